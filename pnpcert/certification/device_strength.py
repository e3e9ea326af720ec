"""A device against a standard's weakest line: its strength, and the help of `min_scr` lines."""

import math
from functools import lru_cache

import numpy as np

from pnpcert.core.matrices import Array, frobenius, hermitian
from pnpcert.core.standard import Standard
from pnpcert.criterion import strength as exact
from pnpcert.estimation.spans import Probes, Spans

_STEP = 0.008
"""The step in frequency, as a share of the distance from f0. The weakest line changes by about
twice this on a step, and a strength loses no more than that."""


def defines_strength(standard: Standard) -> bool:
    """Strength needs every bus angle, and a weakest line: an unbounded R/X range has none."""
    return standard.angle_spread_deg == 90 and math.isfinite(standard.rx[1])


@lru_cache(maxsize=64)
def fine_frequencies(standard: Standard, lo: float, hi: float) -> Array:
    """Frequencies on [lo, hi] that follow the weakest line, also through its resonance at f0."""
    f0, width = standard.f0_hz, max(standard.rx[0], 1e-6)
    first, last = np.arcsinh((np.array([lo, hi]) / f0 - 1) / width)
    hz = f0 * (1 + width * np.sinh(np.arange(first, last, _STEP)[1:]))
    return np.concatenate([[lo], hz[(hz > lo) & (hz < hi)], [hi]])


def sag(spans: Spans, span: Array, ends: Array, values: Array) -> Array:
    """How far each piece may be from the chord in Y between its `values`, if its line is in Z."""
    chord = (values[::2] + values[1::2]) / 2
    return 2 * frobenius(spans.value(span, ends.mean(axis=1)) - chord)


def _bounds(m: Array, standard: Standard, hz: Array) -> list[Array]:
    nu = hz / standard.f0_hz
    bounds = exact.weakest_line_bounds(m, standard.rx, nu[::2], nu[1::2])
    return [np.repeat(bound, 2, axis=0) for bound in bounds]


def piece_strengths(m: Array, standard: Standard, probes: Probes, size: Array) -> Array:
    """A lower bound for each piece. `probes` are at their two ends by turns, where ||Y|| is `size`.

    Herm(m Y) is affine along a chord, so its two ends prove the piece.
    """
    m = exact.isotropic_part(m)
    h = (hermitian(m, probes.y) - probes.allowance) * size[:, None]
    at_ends = exact.strength_on_interval(h, *_bounds(m, standard, probes.hz))
    return np.minimum(at_ends[::2], at_ends[1::2])


def help_of_lines(m: Array, standard: Standard, hz: Array, size: Array) -> tuple[Array, Array]:
    """What `min_scr` weakest lines add to Herm(m Y) / ||Y||: at each end, and on all its piece."""
    if not standard.min_scr:
        return np.zeros((len(hz), 4)), np.zeros((len(hz), 4))
    m, lines = exact.isotropic_part(m), standard.min_scr / size[:, None]
    there = exact.weakest_line(m, standard.rx, hz / standard.f0_hz)
    return lines * exact.in_dq(there), lines * exact.in_dq(_bounds(m, standard, hz)[0])
