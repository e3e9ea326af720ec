"""A standard: one multiplier for each frequency segment, and the grids it speaks for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pnpcert.core import limits
from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array, determinant, unit


@dataclass(frozen=True, eq=False)
class Segment:
    """The 2x2 multiplier `m` on the closed interval [from_hz, to_hz]; `to_hz` may be infinite."""

    from_hz: float
    to_hz: float
    m: Array

    def __post_init__(self) -> None:
        where = f"the segment from {self.from_hz:g} to {self.to_hz:g} Hz"
        if not 0 <= self.from_hz < self.to_hz:
            raise PnpcertError(f"{where} must start at 0 Hz or above, and end above its start")
        m = np.array(self.m, dtype=complex)
        if m.shape != (2, 2) or not np.isfinite(m).all():
            raise PnpcertError(f"m of {where} must be a 2x2 matrix of finite numbers")
        if abs(determinant(unit(m))) < 1e-12:
            raise PnpcertError(f"m of {where} is singular: a multiplier must be invertible")
        m.flags.writeable = False
        object.__setattr__(self, "m", m)

    @cached_property
    def _unit_m(self) -> Array:
        return unit(self.m)


@dataclass(frozen=True, eq=False)
class Standard:
    """What an operator publishes. The top of `rx` may be infinite."""

    segments: Sequence[Segment]
    _: KW_ONLY
    f0_hz: float
    rx: Band
    band_hz: Band
    angle_spread_deg: float
    name: str = "standard"
    min_scr: float | None = None
    issuer: str | None = None
    revision: int | None = None

    def __post_init__(self) -> None:
        segments = tuple(self.segments)
        object.__setattr__(self, "segments", segments)
        limits.at_most(len(segments), limits.SEGMENTS, "segments")
        faults = scope_faults(self.f0_hz, self.rx, self.band_hz, self.angle_spread_deg)
        for below, above in pairwise(segments):
            if below.to_hz != above.from_hz:
                kind = "a gap" if below.to_hz < above.from_hz else "an overlap"
                faults.append(
                    f"there is {kind} between the segment that ends at {below.to_hz:g} Hz and the "
                    f"next, from {above.from_hz:g} Hz: segments must rise and touch"
                )
        lo, hi = self.band_hz
        if not segments or segments[0].from_hz > lo or segments[-1].to_hz < hi:
            faults.append(f"the segments must cover the band, {lo:g}-{hi:g} Hz")
        if faults:
            raise PnpcertError("; ".join(faults))


def stretches(standard: Standard, band: Band | None = None) -> Iterator[tuple[float, float, Array]]:
    """(lo, hi, m scaled to norm one) for each segment, cut to a band: the standard's by default."""
    bottom, top = band or standard.band_hz
    for segment in standard.segments:
        lo, hi = max(segment.from_hz, bottom), min(segment.to_hz, top)
        if lo < hi:
            yield lo, hi, segment._unit_m


def scope_faults(f0_hz: float, rx: Band, band_hz: Band, angle_spread_deg: float) -> list[str]:
    """Everything that is wrong with the numbers that say which grids a standard covers."""
    rules = [
        (0 < f0_hz < math.inf, f"the nominal frequency {f0_hz:g} must be above 0 Hz"),
        (
            0 <= rx[0] <= rx[1] and rx[0] < math.inf,
            f"the R/X range {rx[0]:g} to {rx[1]:g} must start at 0 or above, least value first",
        ),
        (
            0 <= band_hz[0] < band_hz[1] < math.inf,
            f"the band {band_hz[0]:g} to {band_hz[1]:g} Hz must be finite, from 0 Hz up, low first",
        ),
        (
            0 <= angle_spread_deg <= 90,
            f"the angle spread {angle_spread_deg:g} must be 0 to 90 degrees (90 is any angle)",
        ),
    ]
    return [fault for holds, fault in rules if not holds]
