"""Round numbers, and the one bisection."""

import math
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def rounded(value: float, digits: int = 2) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")


def rounded_down(value: float, digits: int = 2) -> float:
    """To so many significant digits. The last bits of a float, which are noise, do not count."""
    return float(Context(digits, ROUND_FLOOR).create_decimal(f"{value:.13g}"))


def rounded_up(value: float, digits: int = 2) -> float:
    return float(Context(digits, ROUND_CEILING).create_decimal(f"{value:.13g}"))


def halfway(first: float, second: float) -> float:
    return (first + second) / 2


def geometric_mean(first: float, second: float) -> float:
    return math.sqrt(first * second)


def bisected(
    is_good: Callable[[float], bool],
    good: float,
    bad: float,
    steps: int,
    middle: Callable[[float, float], float] = halfway,
) -> float:
    """The good value that is nearest to `bad`, after at most so many trials.

    Neither end is tried. It stops early if `middle` gives one of them, as a rounded one will.
    """
    for _ in range(steps):
        trial = middle(good, bad)
        if trial in (good, bad):
            break
        good, bad = (trial, bad) if is_good(trial) else (good, trial)
    return good
