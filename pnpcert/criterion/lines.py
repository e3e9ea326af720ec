"""Every line of a standard's R/X range, judged exactly.

Herm(m Z^-1) > 0 is congruent to Herm(Z^H m) > 0, which is affine in R/X and in frequency. The
corners of (R/X range) x (segment) therefore prove all that lies between them.
"""

import math

import msgspec
import numpy as np

from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import EYE, Array, adjoint, line_impedance, unit
from pnpcert.core.numbers import bisected
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.margin import ROUNDING, margin

_WHOLE_AXIS = (0.0, math.inf)


class LineMargin(msgspec.Struct, frozen=True):
    """The least margin of Herm(Z^H m) over the finite corners, and the corner that has it."""

    margin: float
    rx: float
    hz: float


def impedance(rx: float, hz: float, f0_hz: float) -> Array:
    """A line's Z scaled to norm one; for an infinite R/X or frequency, its limit."""
    if math.isinf(rx):
        return EYE.astype(complex)
    if math.isinf(hz):
        return 1j * EYE
    return unit(line_impedance(rx, hz / f0_hz))


def corner_margin(m: Array, rx: float, hz: float, f0_hz: float) -> float:
    return float(margin(adjoint(m), impedance(rx, hz, f0_hz)))


def line_margin(standard: Standard) -> LineMargin:
    """Prove the standard for its own lines, or refuse it with the range that it does support."""
    corners = [
        LineMargin(corner_margin(m, rx, hz, standard.f0_hz), rx, hz)
        for lo, hi, m in stretches(standard, _WHOLE_AXIS)
        for rx in standard.rx
        for hz in (lo, hi)
    ]
    # At infinity the inequality is a direction, and need not be strict.
    finite = [corner for corner in corners if math.isfinite(corner.rx + corner.hz)]
    broken = [corner for corner in finite if corner.margin <= ROUNDING]
    broken += [corner for corner in corners if corner.margin < -ROUNDING]
    if broken:
        raise PnpcertError(_refusal(standard, min(broken, key=lambda corner: corner.margin)))
    return min(finite, key=lambda corner: corner.margin)


def supported_rx(standard: Standard) -> Band | None:
    """The open range of R/X whose lines all pass, if there is one."""
    edges = [(m, hz) for lo, hi, m in stretches(standard, _WHOLE_AXIS) for hz in (lo, hi)]
    if any(math.isinf(hz) and corner_margin(m, 0, hz, 1) < -ROUNDING for m, hz in edges):
        return None
    finite = [(m, hz) for m, hz in edges if math.isfinite(hz)]

    def worst(angle: float) -> float:
        return min(corner_margin(m, math.tan(angle), hz, standard.f0_hz) for m, hz in finite)

    # The passing lines form one interval of the impedance angle atan(R/X).
    trials = [*np.linspace(0, math.pi / 2, 181), *map(math.atan, standard.rx)]
    inside = max(trials, key=worst)
    if worst(inside) <= ROUNDING:
        return None
    ends = [
        math.tan(bisected(lambda angle: worst(angle) > ROUNDING, inside, outside, 40))
        for outside in (0.0, math.pi / 2)
    ]
    return round(ends[0], 8), ends[1] if ends[1] < 1e8 else math.inf


def _refusal(standard: Standard, corner: LineMargin) -> str:
    found = (
        f"the standard's own lines violate it: R/X {corner.rx:g} at {corner.hz:g} Hz has margin "
        f"{corner.margin:.2g}, and it must be above zero"
    )
    if corner.rx == 0 and abs(corner.margin) <= ROUNDING:
        found += " (a lossless line, R/X = 0, cannot pass strictly)"
    supported = supported_rx(standard)
    if supported is None:
        return f"{found}. It supports no R/X range: change that segment, or synthesize it again"
    return (
        f"{found}. It supports R/X above {supported[0]:.3g} and below {supported[1]:.3g}: "
        "keep rx inside that range"
    )
