"""What a scan says about the frequencies between its samples.

If both ends of a span pass under one multiplier, so does the straight line between them, drawn
in Y or in Z. The true curve is taken to lie within a radius of that line, made of its estimated
bend and the scan's estimated noise. A span holds when both of its ends clear that radius.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pnpcert.core.bands import Band
from pnpcert.core.matrices import EYE_COORDINATES, Array, frobenius, gram, greatest, inverse
from pnpcert.core.spectrum import Spectrum
from pnpcert.criterion.margin import ROUNDING
from pnpcert.estimation import differences
from pnpcert.estimation.peaks import hidden_peaks

SAFETY = 2.0
"""The factor on both estimates."""
# A scan that stops this close to a band edge, relatively, reaches it but for printed digits.
_EDGE_TOLERANCE = 1e-5


class Probes(NamedTuple):
    """Points at which Herm(m y) must exceed `allowance`, for m and y of norm one."""

    hz: Array
    y: Array
    allowance: Array
    """A Hermitian matrix, in coordinates."""
    sampled: Array
    """False where y is interpolated."""


class Spans(NamedTuple):
    """One row for each interval between neighbouring samples."""

    hz: Array
    """(n, 2): the two ends."""
    y: Array
    """(n, 2, 2, 2): the admittance at the two ends, over `scale`."""
    scale: Array
    in_z: Array
    """True where the line is drawn in Z, which is the smoother there."""
    bend: Array
    """How far the middle of the curve may be from the line, in the line's own quantity."""
    noise: Array
    """How far the samples may be from the curve, in the same quantity."""
    error: Array
    """The declared or measured error, as a share of ||Y||."""
    blind: Array
    """True where nothing can be said: too wide, or too few samples to estimate anything."""
    peak_hz: Array
    """Where a resonance hides inside the span; zero where none shows."""
    smooth: Array
    """True where `noise` is known to be the curve's own sharpness, and not error."""

    @property
    def size(self) -> Array:
        """The size of the line's own quantity, at the start of each span."""
        start = self.y[:, 0]
        return np.fmax(frobenius(np.where(self.in_z[:, None, None], inverse(start), start)), 1e-150)

    def value(self, span: Array, hz: Array) -> Array:
        """The admittance over `scale` at each frequency, on the line of its span."""
        lo, hi = self.hz[span, 0], self.hz[span, 1]
        y = self.y[span, (hz == hi).astype(int)]
        between = np.flatnonzero((hz != lo) & (hz != hi))
        if len(between):
            u = ((hz - lo)[between] / (hi - lo)[between])[:, None, None]
            ends, in_z = self.y[span[between]], self.in_z[span[between], None, None]
            ends = np.where(in_z[:, None], inverse(ends), ends)
            line = (1 - u) * ends[:, 0] + u * ends[:, 1]
            y[between] = np.nan_to_num(np.where(in_z, inverse(line), line), posinf=0, neginf=0)
        return y

    def probes(self, span: Array, hz: Array, bend: Array | float = 1.0) -> Probes:
        """The probes at the given frequencies of the given spans; `bend` weighs that estimate."""
        y = self.value(span, hz)
        square = gram(y)
        size = np.maximum(np.sqrt(greatest(square)), 1e-150)
        radius = (bend * self.bend[span] + self.noise[span]) / size
        # Herm(m^H Z) > r I is congruent to Herm(m Y) > r Y^H Y.
        allowance = radius[:, None] * np.where(self.in_z[span, None], square, EYE_COORDINATES)
        allowance[:, 0] += self.error[span] + ROUNDING
        sampled = (hz == self.hz[span, 0]) | (hz == self.hz[span, 1])
        return Probes(hz, y * (1 / size)[:, None, None], allowance, sampled)

    def bulge(self, span: Array, hz: Array) -> Array:
        """The share of the bend at each frequency: one in mid-span, none at the ends."""
        u = (hz - self.hz[span, 0]) / (self.hz[span, 1] - self.hz[span, 0])
        return np.maximum(4 * u * (1 - u), 0)

    def is_blind_at(self, hz: float) -> bool:
        return bool(self.blind[self.containing(np.array([hz]))[0]])

    def containing(self, hz: Array) -> Array:
        """For the spans of one spectrum: the one that holds each frequency, or the nearest."""
        return np.minimum(np.searchsorted(self.hz[:, 1], hz), len(self.hz) - 1)


def joined(parts: Sequence[Spans]) -> Spans:
    return Spans(*map(np.concatenate, zip(*parts, strict=True)))


def spans_of(
    point: Spectrum, f0_hz: float, band: Band | None = None, scan_error: float = 0.0
) -> Spans:
    """Estimate the radius of every span of a spectrum, for use on a band."""
    hz = point.frequency_hz.copy()
    if band and len(hz) > 1 and hz[1] > band[0] and hz[-2] < band[1]:
        for end, edge in ((0, band[0]), (-1, band[1])):
            if abs(hz[end] - edge) <= _EDGE_TOLERANCE * edge:
                hz[end] = edge
    scale = np.abs(point.admittance.view(float)).max()
    y = point.admittance * (1 / scale)
    if len(hz) == 1:  # a lone sample is a span of no width
        hz, y = np.repeat(hz, 2), np.repeat(y, 2, axis=0)
    n = len(hz) - 1
    ends = np.arange(n)[:, None] + np.arange(2)
    enough = n > differences.ORDER + 2
    in_z, bend, noise, *peaks = _estimates(hz, y) if enough else np.zeros((5, n), dtype=bool)
    blind = ~np.isfinite(bend + noise) | too_wide(hz[:-1], hz[1:], f0_hz) | (not enough)
    error = np.maximum(point.error.take(ends, mode="clip").max(axis=1), scan_error)
    bend, noise = np.fmin(bend, 1e100), np.fmin(noise, 1e100)
    return Spans(hz[ends], y[ends], np.full(n, scale), in_z, bend, noise, error, blind, *peaks)


def _estimates(hz: Array, y: Array) -> tuple[Array, ...]:
    """Whether Z is the smoother on each span; then the smoother's bend, noise, peak and smooth."""
    with np.errstate(all="ignore"):
        both = np.array([y, inverse(y)])
        size = frobenius(both)
        high = differences.divided(hz, both, differences.ORDER)
        scatter = differences.noise_share(hz, high, size)
        peaks = hidden_peaks(hz, both, high, scatter)
        bend = SAFETY * np.maximum(differences.bend(hz, both), peaks.height)
        noise = SAFETY * scatter * np.maximum(size[:, :-1], size[:, 1:])
        share = (bend + noise) / np.minimum(size[:, :-1], size[:, 1:])
        # A peak of one curve is escaped through the other only if that is far smoother there.
        binding = (peaks.height > 0) & (peaks.height[::-1] == 0) & ~(scatter[::-1] < 0.2 * scatter)
    in_z = np.where(binding.any(axis=0), binding[1], share[1] < share[0])
    columns = (bend, noise, peaks.hz, peaks.smooth)
    return in_z, *(np.where(in_z, of_z, of_y) for of_y, of_z in columns)


def too_wide(lo: Array, hi: Array, f0_hz: float) -> Array:
    """Whether a span is a hole, which no smoothness at its ends can vouch for."""
    return hi - lo > np.maximum(0.5 * lo, 0.1 * f0_hz) * (1 + 1e-6)
