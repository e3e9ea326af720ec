"""A scan's frequencies in hertz, from its own column or from the user."""

import re
from collections.abc import Sequence

import numpy as np

from pnpcert.core import as_text, limits
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues
from pnpcert.scans.formats.text import rows_of
from pnpcert.scans.tables.cells import decimal_mark, numbers
from pnpcert.scans.tables.columns import NAME_THEM, Column
from pnpcert.scans.tables.headings import HERTZ, heading

# Any other word beside a frequency may be a unit or a scale, such as MHz, pu or log.
_HARMLESS = {
    "axis", "data", "excitation", "inj", "injected", "injection", "list", "pert", "perturbation",
    "points", "scan", "sweep", "test", "vec", "vector",
}  # fmt: skip
_SCALES = {"k", "m", "kilo", "log", "log10"}


def frequencies_of(columns: Sequence[Column], count: int, clues: Clues) -> Array:
    found = [column for column in columns if column.heading.frequency]
    found = [column for column in found if not column.heading.tags] or found
    if not found:
        return _supplied(count, clues)
    readings = []
    for each, read in found:
        unit = each.frequency_unit
        if each.frame == "stationary":
            raise PnpcertError(
                f"{each.text!r} is a stationary-frame frequency: give the dq frame's"
            )
        strange = set(each.tags) - _HARMLESS
        if strange & _SCALES or (strange and not unit and not clues.given("frequency_unit")):
            raise PnpcertError(
                f"the unit of {each.text!r} is not known: give it in Hz, kHz or rad/s, "
                "and pass --frequency-unit"
            )
        values = read()
        if len(values) != count:
            raise PnpcertError(f"{each.text!r} has {len(values)} frequencies for {count} samples")
        if values.imag.any() or not np.isfinite(values).all():
            raise PnpcertError(
                f"{each.text!r} holds a NaN, infinite or complex frequency: correct it"
            )
        readings.append(values.real * HERTZ[clues.settle("frequency_unit", "Hz", stated=unit)])
    if not all(np.allclose(other, readings[0], rtol=1e-3) for other in readings[1:]):
        names = as_text.listed([repr(column.heading.text) for column in found])
        raise PnpcertError(
            f"the frequency columns {names} disagree: {NAME_THEM}, with - for the rest"
        )
    return readings[0]


def _supplied(count: int, clues: Clues) -> Array:
    """The frequencies of `--frequencies`: a rule, or a file named from the scan's folder."""
    given = clues.given("frequencies")
    if given is None:
        raise PnpcertError(
            "no frequencies were found: name their column with --columns, or if there is none, "
            "pass --frequencies FILE, log:LO:HI or lin:LO:HI"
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
