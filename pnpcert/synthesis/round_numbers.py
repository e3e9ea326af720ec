"""Round numbers, for the edges of segments and for suggestions."""

import math
from collections.abc import Sequence

from pnpcert.core.bands import Band

_STEPS = (10, 12, 14, 16, 18, 20, 22, 25, 28, 30, 35, 40, 45, 50, 55, 60, 65, 70, 80, 90)
# An edge this close to the end of a band, as a factor, would only leave a sliver.
_SLIVER = 1.02


def round_edges(band: Band, steps: Sequence[int] = _STEPS, sliver: float = _SLIVER) -> list[float]:
    """The ends of a band, and each of `steps` in every decade between them."""
    lo, hi = band
    powers = range(math.floor(math.log10(lo or hi / 1e4)) - 2, math.ceil(math.log10(hi)))
    numbers = {float(f"{digits}e{power}") for power in powers for digits in steps}
    start = lo * sliver or hi / 1e4
    return [lo, *sorted(hz for hz in numbers if start < hz < hi / sliver), hi]


def round_between(lo: float, hi: float, digits: int = 3) -> float | None:
    """The roundest number in the middle half of an interval, if `digits` digits can name one."""
    middle, quarter = (lo + hi) / 2, (hi - lo) / 4
    numbers = (float(f"{middle:.{count}g}") for count in range(1, digits + 1))
    return next((each for each in numbers if lo + quarter <= each <= hi - quarter), None)


def rounded_up(value: float, digits: int = 2) -> float:
    """The least number of so many significant digits that is not below a positive value."""
    power = math.floor(math.log10(value)) + 1 - digits
    return float(f"{math.ceil(value / 10.0**power - 1e-9)}e{power}")


def rounded_down(value: float, digits: int = 2) -> float:
    """The greatest number of so many significant digits that is not above a positive value."""
    power = math.floor(math.log10(value)) + 1 - digits
    return float(f"{math.floor(value / 10.0**power + 1e-9)}e{power}")
