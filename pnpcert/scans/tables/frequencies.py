"""A scan's frequencies in hertz: from a list or a rule, or from its own columns.

The columns may also show the frame of the frequencies, and the nominal frequency.
"""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pnpcert.core import limits
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues, quoted
from pnpcert.scans.formats import text
from pnpcert.scans.tables.blocks import decimal_mark, is_number, list_items, numbers
from pnpcert.scans.tables.columns import Column
from pnpcert.scans.tables.headings import HERTZ, Heading, heading, words_of

# --- From a list or a rule ---

_NUMBER = r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)"


def supplied_hertz(count: int, clues: Clues) -> Array:
    """The frequencies that a line above the table lists, or else those of `--frequencies`."""
    limits.at_most(count, limits.TOTAL_SAMPLES, "samples")
    given, unit, source = clues.given("frequencies"), None, "--frequencies"
    if clues.listed_frequencies:
        if given is not None:
            clues.note(found.FrequenciesUnused("option"))
        (given, unit), source = clues.listed_frequencies, "its list of frequencies"
    if not isinstance(given, str):
        values = np.array(given, dtype=float)
    elif rule := re.fullmatch(rf"(log|lin):{_NUMBER}:{_NUMBER}", given):
        lo, hi = float(rule[2]), float(rule[3])
        if rule[1] == "log" and min(lo, hi) <= 0:
            raise PnpcertError(f"--frequencies {given}: a log range must lie above zero")
        values = (np.geomspace if rule[1] == "log" else np.linspace)(lo, hi, count)
    elif all(re.fullmatch(_NUMBER, each) for each in list_items(given)):
        values = np.array(list_items(given), dtype=float)
    elif re.match(r"(log|lin):|[\d\[].*[,;]", given):
        raise PnpcertError(
            f"--frequencies {given:.60} is not understood: give a list such as 1,2.5,10, "
            "a file, log:LO:HI or lin:LO:HI"
        )
    else:
        data, source = clues.companion("frequencies", clues.path.parent / given), given
        with located(given):
            values, unit = _listed_in_file(data)
    if len(values) != count:
        raise PnpcertError(
            f"{source} has {len(values)} frequencies for {count} samples: list one for each"
        )
    return values * HERTZ[clues.settle("frequency_unit", "Hz", stated=unit)]


def _listed_in_file(data: bytes) -> tuple[Array, str | None]:
    rows = []
    for row in text.rows_of(data)[0]:
        rows.append(row)
        limits.at_most(len(rows), limits.TOTAL_SAMPLES, "rows")
    title = heading(" ".join(map(str, rows[0].cells)) if rows else "")
    if rows and not is_number(rows[0].cells[0]) and (title.tags or not title.frequency):
        raise PnpcertError(
            f"its first line, {title.text!r:.60}, is not a plain heading: "
            "list only the frequencies, under f [Hz], f [kHz] or f [rad/s]"
        )
    rows = [row._replace(cells=[c]) for row in rows[title.frequency :] for c in row.cells if c]
    mark = decimal_mark(row.cells[0] for row in rows)
    return numbers(rows, 0, "frequency", mark).real, title.frequency_unit


# --- From columns ---

# Any other word beside a frequency may be a unit or a scale, such as MHz, pu or log.
_HARMLESS = {
    "axis", "excitation", "inj", "injected", "injection", "list", "pert", "perturbation",
    "points", "scan", "sweep", "test", "vec", "vector", "frame", "abc", "ab", "stationary",
    "alpha", "beta", "alphabeta", "pos", "positive", "neg", "negative", "seq", "sequence",
    "mirror", "coupled",
}  # fmt: skip
_SCALES = {"k", "m", "kilo", "log", "log10", "ln", "ghz", "mhz", "kradps", "pu", "rpm"}
# The two frequencies of a sequence scan: the injected one, and its mirror about the nominal one.
_POSITIVE, _NEGATIVE = r"fp(os)?(k?hz)?|pos|positive", r"fn(eg)?(k?hz)?|neg|negative|mirror|coupled"
_INJECTED = rf"{_POSITIVE}|f?(inj|pert)\w*"
# Two columns of the same frequencies may differ by this share, for their printed digits.
_AGREEMENT = 1e-3


def frequencies_of(columns: Sequence[Column], count: int, frame: str | None, clues: Clues) -> Array:
    """The frequencies as the file has them; `clues` learns if they are the stationary frame's."""
    named = [column for column in columns if column.heading.frequency]
    if not named:
        return _without_column(columns, count, clues)
    if clues.given("frequencies") is not None:
        clues.note(found.FrequenciesUnused("option"))
    if clues.listed_frequencies:
        clues.note(found.FrequenciesUnused("text"))
    positive, negative = ([c for c in named if _says(c.heading, w)] for w in (_POSITIVE, _NEGATIVE))
    stationary = [column for column in named if column.heading.frame == "stationary"]
    rotating = [
        c for c in named if not any(c is other for other in positive + negative + stationary)
    ]
    says_dq = any(_says(column.heading, "f?dq(k?hz)?") for column in rotating)
    if positive and negative and not says_dq:
        return _from_both_sequences(positive[0], negative[0], count, clues)
    if not rotating and not (positive or stationary):
        raise PnpcertError(
            f"{negative[0].heading.text!r} is the frequency of the negative sequence alone: "
            "add a column fp with that of the positive sequence, or one with the dq frame's"
        )
    chosen = rotating or positive or stationary
    if len(chosen) > 1:  # each entry or trace may have a column of its own, and all must agree
        chosen = [column._replace(heading=_without_owner(column.heading)) for column in chosen]
    chosen = [column for column in chosen if not column.heading.tags] or chosen
    name = chosen[0].heading.text
    if frame == "sequence" and not says_dq and _has_mirror(chosen[0], columns, count, clues):
        return _column_hertz(chosen[0], count, clues)
    if says_dq:
        clues.state("frequency_frame", "dq")
    elif "stationary" in (chosen[0].heading.frame, clues.stated("frequency_frame")):
        if frame is None:
            raise PnpcertError(
                f"{name!r} is a stationary-frame frequency, so the matrix may be in that frame "
                "too: export the scan in the dq frame, or name its entries by their axes"
            )
        clues.state("frequency_frame", "stationary")
    elif frame == "sequence" and _says(chosen[0].heading, _INJECTED) and not _frame_is_known(clues):
        raise PnpcertError(
            f"{name!r} may be the frequency of the positive sequence or of the dq frame: pass "
            "--frequency-frame stationary with --f0, or --frequency-frame dq"
        )
    first, *others = (_column_hertz(column, count, clues) for column in chosen)
    if not all(np.allclose(other, first, rtol=_AGREEMENT) for other in others):
        names = [column.heading.text for column in chosen]
        remedy = "export every entry on the same frequencies"
        if len(set(names)) == len(names):
            option = shlex.quote("--columns=" + ",".join(f"-={other}" for other in names[1:]))
            remedy = f"if the first is the dq frequency of every entry, pass {option}"
        raise PnpcertError(f"the frequency columns {quoted(names)} disagree: {remedy}")
    return first


def _says(heading: Heading, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words_of(heading.text[:200]))


def _without_owner(heading: Heading) -> Heading:
    tags = (tag for tag in heading.tags if not re.fullmatch(r"[dqpn]{2}|\d|[12]{2}", tag))
    return replace(heading, tags=tuple(tags))


def _frame_is_known(clues: Clues) -> bool:
    return bool(clues.given("frequency_frame") or clues.stated("frequency_frame"))


def _column_hertz(column: Column, count: int, clues: Clues) -> Array:
    name, unit, given = (
        column.heading.text,
        column.heading.frequency_unit,
        clues.given("frequency_unit"),
    )
    strange = set(column.heading.tags) - _HARMLESS
    unknown = f"the unit of {name!r} is not known"
    if strange == {"mhz"} and "mHz" not in name:
        if given != "MHz":
            raise PnpcertError(
                f"{unknown} to be meant, since a scan ends at some kHz: if it is megahertz, "
                "pass --frequency-unit MHz"
            )
    elif strange & _SCALES:
        raise PnpcertError(f"{unknown}: convert the column to Hz, kHz or rad/s, and head it so")
    elif strange and not (unit or given):
        raise PnpcertError(f"{unknown}: pass --frequency-unit with Hz, kHz, MHz or rad/s")
    values = column.values()
    if len(values) != count:
        raise PnpcertError(
            f"{name!r} has {len(values)} frequencies for {count} samples: save one for each"
        )
    if values.imag.any() or not np.isfinite(values).all():
        raise PnpcertError(f"{name!r} holds a NaN, infinite or complex frequency: correct it")
    clues.account_for([name])
    return values.real * HERTZ[clues.settle("frequency_unit", "Hz", stated=unit)]


def _nominal_between(fp: Array, fn: Array) -> float | None:
    """The f0 for which fp = f + f0 and fn = f - f0, whose sign a file may drop or reverse."""
    printed = 1e-4 * np.abs(fp) + 0.011
    lowest = np.abs(fp).argsort()[:2]
    for twice_f0 in (*(fp - fn)[lowest], *(fp + fn)[lowest]):
        if twice_f0 > 1 and (np.abs(np.abs(fp - twice_f0) - np.abs(fn)) <= printed).all():
            return float(twice_f0 / 2)
    return None


def _usual_nominal(f0_hz: float, clues: Clues) -> float | None:
    usual = (clues.stated("f0_hz"), clues.given("f0_hz"), 50.0, 60.0)
    return next((each for each in usual if each and abs(each - f0_hz) < 0.02), None)


def _has_mirror(first: Column, columns: Sequence[Column], count: int, clues: Clues) -> bool:
    """Whether a column of any name mirrors this one about f0, which makes it the injection's."""
    hertz = HERTZ[first.heading.frequency_unit or clues.given("frequency_unit") or "Hz"]
    fp = hertz * first.values().real
    for other in columns:
        if other.heading.entry or other.heading.text == first.heading.text:
            continue
        try:
            fn = hertz * other.values().real
        except PnpcertError:  # a column of words is no frequency
            continue
        between = _nominal_between(fp, fn) if len(fp) == len(fn) == count > 1 else None
        if f0_hz := between and _usual_nominal(between, clues):
            clues.account_for([other.heading.text])
            clues.state("f0_hz", f0_hz)
            clues.state("frequency_frame", "stationary")
            return True
    return False


def _from_both_sequences(positive: Column, negative: Column, count: int, clues: Clues) -> Array:
    fp, fn = (_column_hertz(column, count, clues) for column in (positive, negative))
    if f0_hz := _nominal_between(fp, fn):
        clues.state("f0_hz", _usual_nominal(f0_hz, clues) or round(f0_hz, 2))
        clues.state("frequency_frame", "stationary")
        return fp
    raise PnpcertError(
        f"the columns {quoted([positive.heading.text, negative.heading.text])} are not twice the "
        "nominal frequency apart, as those of one coupled pair are: export the dq scan"
    )


def _without_column(columns: Sequence[Column], count: int, clues: Clues) -> Array:
    if clues.listed_frequencies or clues.given("frequencies") is not None:
        return supplied_hertz(count, clues)
    others = [c.heading.text for c in columns if c.heading.text and not c.heading.entry]
    remedy = "pass --frequencies with a list such as 1,2,5, a file, log:LO:HI or lin:LO:HI"
    if others:
        raise PnpcertError(
            f"none of {quoted(others)} is named like a frequency: name the one that is, as in "
            f"{shlex.quote(f'--columns=f={others[0]}')}, or {remedy}"
        )
    raise PnpcertError(f"it holds no frequencies: {remedy}")
