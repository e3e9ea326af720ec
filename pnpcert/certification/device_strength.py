"""A device's strength on each segment of a standard: a lower bound, with the scan's error."""

import math

import numpy as np

from pnpcert.core.matrices import Array, frobenius, hermitian, norm
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.strength import (
    isotropic_part,
    strength_on_interval,
    weakest_line_bounds,
)
from pnpcert.estimation.spans import Spans

STEP = 0.004
"""The relative step in frequency, on which the weakest line changes by about 1%."""


def defines_strength(standard: Standard) -> bool:
    """Strength needs every bus angle, and a weakest line: an unbounded R/X range has none."""
    return standard.angle_spread_deg == 90 and math.isfinite(standard.rx[1])


def fine_frequencies(standard: Standard, lo: float, hi: float) -> Array:
    """Frequencies on [lo, hi] that follow the weakest line, also through its resonance at f0."""
    f0, width = standard.f0_hz, max(standard.rx[0], 1e-6)
    start = lo or hi * STEP
    first, last = np.arcsinh((np.array([lo, hi]) / f0 - 1) / width)
    beside_f0 = f0 * (1 + width * np.sinh(np.arange(first, last, 2 * STEP)))
    hz = np.r_[start * np.exp(np.arange(0, math.log(hi / start), STEP)), beside_f0]
    return np.r_[lo, np.sort(hz[(hz > lo) & (hz < hi)]), hi]


def segment_strengths(spans: Spans, standard: Standard) -> list[float | None]:
    """For each segment that meets the band; None where the scan does not cover all of it."""
    return [
        _least_strength(spans, standard, lo, hi, isotropic_part(m))
        for lo, hi, m in stretches(standard)
    ]


def _least_strength(
    spans: Spans, standard: Standard, lo: float, hi: float, m: Array
) -> float | None:
    starts = spans.hz[:, 0]
    hz = np.sort(np.r_[fine_frequencies(standard, lo, hi), starts[(starts > lo) & (starts < hi)]])
    middle = (hz[:-1] + hz[1:]) / 2
    span = spans.containing(middle)
    if lo < starts[0] or hi > spans.hz[-1, 1] or spans.blind[span].any():
        return None
    left, right = spans.value(span, hz[:-1]), spans.value(span, hz[1:])
    # Herm(m Y) is affine along a chord, so its two ends prove the step, less twice its sag.
    sag = 2 * frobenius(spans.value(span, middle) - (left + right) / 2)
    bounds = weakest_line_bounds(m, standard.rx, hz[:-1] / standard.f0_hz, hz[1:] / standard.f0_hz)
    least = math.inf
    for y, ends in ((left, hz[:-1]), (right, hz[1:])):
        h = hermitian(m, y) - spans.probes(span, ends).allowance * norm(y)[:, None]
        h[:, 0] -= sag
        least = min(least, float(strength_on_interval(h, *bounds).min()))
    return least * float(spans.scale[0])
