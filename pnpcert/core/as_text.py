"""Numbers and lists, as the verdicts say them."""

import math
from collections.abc import Sequence

from pnpcert.core.bands import Band


def number(value: float) -> str:
    if math.isinf(value):
        return "infinity"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


def interval(band: Band) -> str:
    lo, hi = map(number, band)
    return lo if lo == hi else f"{lo}-{hi}"


def hertz(bands: Sequence[Band], most: int | None = None) -> str:
    """Such as '1-49, 60 Hz'."""
    return listed([interval(band) for band in bands], most, " Hz")


def listed(items: Sequence[str], most: int | None = None, unit: str = "") -> str:
    shown = items[:most]
    rest = f" and {len(items) - len(shown)} more" if len(shown) < len(items) else ""
    return ", ".join(shown) + unit + rest


def percent(share: float) -> str:
    return f"{100 * share:.2g}%" if abs(share) < 0.1 else f"{100 * share:.0f}%"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def angles(spread_deg: float) -> str:
    if spread_deg == 0:
        return "flat angles only"
    return "any bus angle" if spread_deg == 90 else f"bus angles within +-{spread_deg:g} deg"
