"""Frequencies that are no column: a list in a comment, or what `--frequencies` gives."""

import re

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues
from pnpcert.scans.formats import text
from pnpcert.scans.tables.cells import decimal_mark, is_number, numbers
from pnpcert.scans.tables.headings import HERTZ, heading

OWN_FREQUENCIES = "The file has its own frequencies, so those of --frequencies were not used."
_NUMBER = r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)"


def in_hertz(count: int, clues: Clues) -> Array:
    limits.at_most(count, limits.TOTAL_SAMPLES, "samples")
    given, unit, source = clues.given("frequencies"), None, "--frequencies"
    if clues.listed_frequencies:
        if given is not None:
            clues.note(OWN_FREQUENCIES)
        (given, unit), source = clues.listed_frequencies, "its list of frequencies"
    if not isinstance(given, str):
        values = np.array(given, dtype=float)
    elif rule := re.fullmatch(rf"(log|lin):{_NUMBER}:{_NUMBER}", given):
        lo, hi = float(rule[2]), float(rule[3])
        if rule[1] == "log" and min(lo, hi) <= 0:
            raise PnpcertError(f"--frequencies {given}: a log range must lie above zero")
        values = (np.geomspace if rule[1] == "log" else np.linspace)(lo, hi, count)
    elif all(re.fullmatch(_NUMBER, each) for each in _items(given)):
        values = np.array(_items(given), dtype=float)
    elif re.match(r"(log|lin):|[\d\[].*[,;]", given):
        raise PnpcertError(
            f"--frequencies {given:.60} is not understood: give a list such as 1,2.5,10, "
            "a file, log:LO:HI or lin:LO:HI"
        )
    else:
        data, source = clues.companion("frequencies", clues.path.parent / given), given
        with located(given):
            values, unit = _listed(data)
    if len(values) != count:
        raise PnpcertError(
            f"{source} has {len(values)} frequencies for {count} samples: list one for each"
        )
    return values * HERTZ[clues.settle("frequency_unit", "Hz", stated=unit)]


def _items(given: str) -> list[str]:
    return re.split(r"[,;\s]+", given.strip("[]() ,;"))


def _listed(data: bytes) -> tuple[Array, str | None]:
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
