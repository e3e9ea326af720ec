"""From named columns, of a table or of an array file, to frequencies and matrices."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from pnpcert import limits, words
from pnpcert.errors import PnpcertError, located
from pnpcert.matrices import Array
from pnpcert.scans import dialects
from pnpcert.scans.cells import decimal_mark, numbers
from pnpcert.scans.conventions import SCALAR
from pnpcert.scans.headings import HERTZ, UNITS, Heading, heading
from pnpcert.scans.raw import Clues, RawPoint
from pnpcert.scans.text import rows_of

_NAME_THEM = "name the columns with --columns, as in --columns f_hz,ydd_re,ydd_im,..."
# Two forms of one scan may differ by this share, for their printed digits.
_AGREEMENT = 0.02
_ERRORS = {"std", "stdev", "err", "error", "unc", "uncertainty", "sigma", "var", "coherence"}


class Column(NamedTuple):
    heading: Heading
    values: Callable[[], Array]
    """Parsed on demand, since a column that is not used may hold anything."""


def renamed(names: Sequence[str], clues: Clues) -> list[str]:
    """The names after `--columns`: a list that replaces them in order, or NEW=OLD pairs."""
    items = [item.strip() for item in (clues.given("columns") or "").split(",")]
    if items == [""]:
        return list(names)
    if not any("=" in item for item in items):
        return items
    pairs = (item.partition("=") for item in items)
    new = {old.strip().lower(): name for name, _, old in pairs}
    return [new.get(name.strip().lower(), name) for name in names]


def lists_columns(clues: Clues) -> bool:
    return bool(clues.given("columns")) and "=" not in clues.given("columns")


def assemble(columns: Sequence[Column], clues: Clues) -> RawPoint:
    """The one matrix that the columns hold, with its frequencies."""
    groups = _groups(dialects.adjusted(_inherited(columns), clues))
    complete = {key: group for key, group in groups.items() if _missing(group) is None}
    if not complete:
        raise PnpcertError(_refusal(columns, groups))
    for wanted in (
        lambda key: not _ERRORS & {*key[2]},
        lambda key: key[0] == clues.given("quantity"),
    ):
        complete = {key: each for key, each in complete.items() if wanted(key)} or complete
    if len({key[1:] for key in complete}) > 1:
        firsts = words.listed([repr(group[0].heading.text) for group in complete.values()])
        raise PnpcertError(
            f"there are several matrices ({firsts}): keep one, or drop the others with "
            "--columns, as in --columns=-=NAME"
        )
    if unread := [repr(g[0].heading.text) for key, g in groups.items() if key not in complete]:
        clues.note(f"Columns like {words.listed(unread, most=4)} were not read.")
    point, *others = (_matrix(group, key[0], key[1], clues) for key, group in complete.items())
    assert point.matrices is not None
    for other in (np.asarray(each.matrices) for each in others):
        if other.shape != point.matrices.shape or not np.allclose(
            point.matrices @ other, np.eye(other.shape[-1]), rtol=0, atol=_AGREEMENT
        ):
            raise PnpcertError(
                "its admittance is not the inverse of its impedance: choose with --quantity"
            )
    point.hz = _frequencies(columns, len(point.matrices), clues)
    return point


Key = tuple[str | None, str | None, tuple[str, ...]]


def _inherited(columns: Sequence[Column]) -> list[Column]:
    """Let a bare 'Phase' or 'Im' belong to the entry on its left."""
    found = list(columns)
    for k in range(1, len(found)):
        own, left = found[k].heading, found[k - 1].heading
        if own.entry is None and not own.tags and left.entry and own.part in ("phase", "im"):
            unit = own.unit or left.unit
            both = replace(left, text=own.text, part=own.part, phase_unit=own.phase_unit, unit=unit)
            found[k] = found[k]._replace(heading=both)
    return found


def _groups(columns: Sequence[Column]) -> dict[Key, list[Column]]:
    """The entries of each matrix, numbered from zero."""
    entries = [column for column in columns if column.heading.entry]
    quantities = {column.heading.quantity for column in entries} - {None}
    only = quantities.pop() if len(quantities) == 1 else None
    lettered = {c.heading.frame for c in entries} - {None} if len(entries) else set()
    frame = lettered.pop() if len(lettered) == 1 else None
    groups: dict[Key, list[Column]] = defaultdict(list)
    for column in entries:
        each = column.heading
        # An unreadable unit on a phase is no mark of another matrix.
        tags = each.tags
        if each.part == "phase" and each.phase_unit is None:
            tags = tuple(
                tag
                for tag in tags
                if not re.search(rf"[(\[]\s*{re.escape(tag)}", each.text.lower())
            )
        groups[each.quantity or only, each.frame or frame, tags].append(column)
    for group in groups.values():
        digits = [i for c in group if c.heading.numbered for i in c.heading.entry or ()]
        dc = any(-1 in (c.heading.entry or ()) for c in group)
        for k, column in enumerate(group):
            shift = -min(min(digits), 1) if column.heading.numbered else int(dc)
            row, place = column.heading.entry or (0, 0)
            group[k] = column._replace(
                heading=replace(column.heading, entry=(row + shift, place + shift))
            )
    return groups


def _size(group: Sequence[Column]) -> int:
    return max(2, 1 + max(max(column.heading.entry or ()) for column in group))


def _missing(group: Sequence[Column]) -> str | None:
    """The first entry that the columns do not determine."""
    size = _size(group)
    for entry in product(range(size), repeat=2):
        parts = {column.heading.part for column in group if column.heading.entry == entry}
        polar = "phase" in parts and parts & {"mag", "db", None}
        if not (polar or {"re", "im"} <= parts or None in parts):
            axes = "pn" if group[0].heading.frame == "sequence" else "dq"
            name = "".join(axes[i] if size == 2 else str(i + 1) for i in entry)
            return (
                f"only a part of the entry {name}" if parts else f"no column for the entry {name}"
            )
    return None


def _refusal(columns: Sequence[Column], groups: dict[Key, list[Column]]) -> str:
    headings = [column.heading for column in columns if column.heading.text]
    seen = words.listed([repr(each.text) for each in headings], most=10)
    if not groups:
        if any(each.quantity or each.part for each in headings):
            return f"{SCALAR} (the columns are {seen})"
        return f"no column names an entry of a 2x2 matrix (they are {seen}): {_NAME_THEM}"
    (_, frame, _), group = max(groups.items(), key=lambda item: len(item[1]))
    entries = {column.heading.entry for column in group}
    if len(entries) == 1 and _size(group) == 2:
        return SCALAR
    if frame == "sequence" and entries <= {(0, 0), (1, 1)}:
        return (
            "these are scalar sequence scans, which have lost their coupling (pn, np), so the dq "
            "matrix cannot be rebuilt: export the dq scan, or one with its coupling terms"
        )
    return f"there is {_missing(group)} (the columns are {seen}): export it, or {_NAME_THEM}"


def _matrix(
    group: Sequence[Column], quantity: str | None, frame: str | None, clues: Clues
) -> RawPoint:
    if frame == "stationary":
        raise PnpcertError("this scan is in the stationary frame: export it in the dq frame")
    size = _size(group)
    stated = [column.heading.unit for column in group if column.heading.part != "phase"]
    names, common = {name for name in stated if name}, clues.stated("column_unit")
    if None in stated and not common and any(UNITS[name][1] != 1 for name in names):
        raise PnpcertError("only some columns state their scaled unit: state it on every one")
    kinds = {UNITS[name][0] for name in {*names, common if None in stated else None} if name}
    implied = {"S": "admittance", "ohm": "impedance"}
    if len(kinds) > 1 or (names and quantity and implied.get(min(kinds), quantity) != quantity):
        raise PnpcertError(
            f"the units ({', '.join(sorted(kinds))}) do not suit one {quantity or 'matrix'}: "
            "correct the headings"
        )
    entries = [
        _entry([column for column in group if column.heading.entry == entry], common, clues)
        for entry in product(range(size), repeat=2)
    ]
    if len({len(entry) for entry in entries}) > 1:
        raise PnpcertError(
            "the entries have different lengths: export them on the same frequencies"
        )
    matrices = np.stack(entries, axis=-1).reshape(-1, size, size)
    if not matrices.imag.any() and all(column.heading.part is None for column in group):
        raise PnpcertError("the entries are real numbers with no phase: export complex values")
    kind = min(kinds, default="")
    return RawPoint(
        matrices=matrices,
        quantity=quantity or (implied.get(kind) if names else None),
        frame=frame,
        unit="S" if kind in implied else kind or None,
    )


def _entry(columns: Sequence[Column], common_unit: str | None, clues: Clues) -> Array:
    """One entry from whichever forms are given. All of them must agree."""
    parts: dict[str | None, list[Array]] = defaultdict(list)
    cartesian = {"re", "im"} <= {column.heading.part for column in columns}
    for each, read in columns:
        values, part = read(), each.part
        if part is not None and values.imag.any():
            raise PnpcertError(
                f"the column {each.text!r} holds complex numbers: correct its heading"
            )
        if part == "phase":
            unit = each.phase_unit or clues.settle("phase_unit")
            if unit is None and cartesian:
                continue
            if unit is None:
                raise PnpcertError(
                    f"the phase column {each.text!r} has no known unit: "
                    "pass --phase-unit deg or --phase-unit rad"
                )
            if each.phase_unit:
                clues.record("phase_unit", unit, "file")
            parts[part].append(
                np.exp(1j * (np.radians(values.real) if unit == "deg" else values.real))
            )
            continue
        if (
            part is None
            and not values.imag.any()
            and any(c.heading.part == "phase" for c in columns)
        ):
            part = "mag"
        if part == "mag" and (values.real < 0).any():
            raise PnpcertError(
                f"the magnitude {each.text!r} is negative: if it is in dB, say so in its heading"
            )
        if part == "db":
            values, part = 10 ** (values.real / 20), "mag"
        parts[part].append(values * UNITS.get(each.unit or common_unit or "", ("", 1.0))[1])
    if len({len(values) for found in parts.values() for values in found}) > 1:
        raise PnpcertError(f"{columns[0].heading.text!r} and its other part have different lengths")
    forms = [re_ + 1j * im for re_, im in product(parts["re"], parts["im"])] + parts[None]
    forms += [size * turn for size, turn in product(parts["mag"], parts["phase"])]
    for other in forms[1:]:
        if (
            np.abs(other - forms[0]) > _AGREEMENT * np.abs(forms[0]) + 1e-4 * np.abs(forms[0]).max()
        ).any():
            names = words.listed([repr(column.heading.text) for column in columns])
            raise PnpcertError(
                f"the columns {names} give different values for one entry: keep one form"
            )
    return forms[0]


def _frequencies(columns: Sequence[Column], count: int, clues: Clues) -> Array:
    found = [column for column in columns if column.heading.frequency]
    found = [column for column in found if not column.heading.tags] or found
    if not found:
        return _supplied(count, clues)
    readings = []
    for each, read in found:
        unit = each.frequency_unit
        strange = {*each.tags} & {
            "pu",
            "mhz",
            "rpm",
            "log",
            "log10",
            "normalized",
            "normalised",
            "rad",
        }
        if each.frame == "stationary":
            raise PnpcertError(
                f"{each.text!r} is a stationary-frame frequency: give the dq frame's"
            )
        if strange or (
            unit is None
            and each.tags
            and re.search(r"[(\[]", each.text)
            and not clues.given("frequency_unit")
        ):
            raise PnpcertError(f"the unit of {each.text!r} is not known: give Hz, kHz or rad/s")
        if unit:
            clues.record("frequency_unit", unit, "file")
        values = read()
        if len(values) != count:
            raise PnpcertError(f"{each.text!r} has {len(values)} frequencies for {count} samples")
        if values.imag.any() or not np.isfinite(values).all():
            raise PnpcertError(
                f"{each.text!r} holds a NaN, infinite or complex frequency: correct it"
            )
        readings.append(values.real * HERTZ[unit or clues.settle("frequency_unit", "Hz")])
    if not all(np.allclose(other, readings[0], rtol=1e-3) for other in readings[1:]):
        names = words.listed([repr(column.heading.text) for column in found])
        raise PnpcertError(
            f"the frequency columns {names} disagree: {_NAME_THEM}, with - for the rest"
        )
    return readings[0]


def _supplied(count: int, clues: Clues) -> Array:
    """The frequencies of `--frequencies`: a rule, or a file named from the scan's folder."""
    given = clues.given("frequencies")
    if given is None:
        raise PnpcertError(
            "the file has no frequencies: pass --frequencies FILE, log:LO:HI or lin:LO:HI"
        )
    limits.at_most(count, limits.TOTAL_SAMPLES, "samples")
    number = r"([+-]?\d+\.?\d*(?:e[+-]?\d+)?)"
    if (rule := re.fullmatch(rf"(log|lin):{number}:{number}", given)) is not None:
        lo, hi = float(rule[2]), float(rule[3])
        if rule[1] == "log" and min(lo, hi) <= 0:
            raise PnpcertError(f"--frequencies {given}: a log range must lie above zero")
        values, unit = (np.geomspace if rule[1] == "log" else np.linspace)(lo, hi, count), None
    else:
        data = clues.companion("frequencies", clues.path.parent / given)
        with located(given):
            values, unit = _listed(data)
        if len(values) != count:
            raise PnpcertError(f"{given} has {len(values)} frequencies for {count} samples")
    return values * HERTZ[clues.settle("frequency_unit", "Hz", stated=unit)]


def _listed(data: bytes) -> tuple[Array, str | None]:
    rows = rows_of(data)
    title = heading(str(rows[0].cells[0]))
    rows = [row._replace(cells=[c]) for row in rows[title.frequency :] for c in row.cells if c]
    mark = decimal_mark(row.cells[0] for row in rows)
    return numbers(rows, 0, "frequency", mark).real, title.frequency_unit
