"""Two views of the scans between their samples: as estimated, and as a proof takes them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pnpcert.certification import chords
from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array, norm
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.estimation.spans import joined, sample_doubt, spans_of

CLEAN = 1e-4
"""A fit with no more noise than this has only resolved poles, and so has not followed a glitch."""


class Points(NamedTuple):
    """Places at which Herm(m y) must exceed `allowance`, for m and y of norm one."""

    span: Array
    hz: Array
    y: Array
    allowance: Array
    """The scan's uncertainty: a Hermitian matrix, in coordinates."""
    sampled: Array

    def at(self, index: Array | slice) -> "Points":
        return Points(*(column[index] for column in self))


def _operating_points(devices: Sequence[Device]) -> dict[tuple[int, int], Spectrum]:
    return {(i, k): p for i, device in enumerate(devices) for k, p in enumerate(device.points)}


class Estimated:
    """The spans of every operating point, with the uncertainty that `check` would allow for."""

    def __init__(self, devices: Sequence[Device], f0_hz: float, band: Band, error: float) -> None:
        points = _operating_points(devices)
        parts = [spans_of(point, f0_hz, band, error) for point in points.values()]
        self._spans, self._scans, self._error = joined(parts), points, error
        self.hz, self.blind = self._spans.hz, self._spans.blind
        self.owner = np.repeat(list(points), [len(part.hz) for part in parts], axis=0)
        """For each span: its device and its operating point."""

    def points(self, span: Array, hz: Array) -> Points:
        probes = self._spans.probes(span, hz)
        return Points(span, hz, probes.y, probes.allowance, probes.sampled)

    def size(self, points: Points) -> Array:
        """||Y|| at each point, in the scan's own unit."""
        return norm(self._spans.value(points.span, points.hz)) * self._spans.scale[points.span]

    def doubt(self, points: Points) -> Array:
        """How far the truth may be from each point itself, in Hermitian coordinates."""
        bulge = self._spans.bulge(points.span, points.hz)
        doubt = self._spans.probes(points.span, points.hz, bulge).allowance
        owners, blind = self.owner[points.span], self.blind[points.span]
        sample = self._spans.sample_at(points.span, points.hz)
        for i, k in np.unique(owners, axis=0).tolist():
            own = (owners == (i, k)).all(axis=1)
            by_itself, bias = sample_doubt(self._scans[i, k], self._error)
            # Where the curve is blind, a sample stands alone.
            doubt[own, 0] += bias + np.where(blind[own], by_itself[sample[own]], 0.0)
        return np.minimum(doubt, 1e3)

    def is_clean(self, points: Points) -> bool:
        """Whether the curves follow every sample here so closely that none can be a glitch."""
        span = points.span
        return not (self.blind[span] | (self._spans.noise[span] > CLEAN)).any()


class Sampled:
    """The raw samples, or those that `kept` picks, joined by straight lines and taken as exact."""

    def __init__(
        self, devices: Sequence[Device], f0_hz: float, band: Band, kept: slice = slice(None)
    ) -> None:
        parts = []
        for owner, point in _operating_points(devices).items():
            own = slice(None) if point.model else kept
            hz, y = chords.sample_frequencies(point, band)[own], point.admittance[own]
            ends = np.arange(len(hz) - 1)[:, None] + np.arange(2)
            in_z = chords.z_preference(hz, y) > 0 if len(hz) else np.zeros(0, dtype=bool)
            parts.append((hz[ends], y[ends], in_z, np.tile(owner, (len(ends), 1))))
        self.hz, self._y, self.in_z, self.owner = map(np.concatenate, zip(*parts, strict=True))
        self.blind = chords.is_hole(self.hz[:, 0], self.hz[:, 1], f0_hz)

    def points(self, span: Array, hz: Array) -> Points:
        y = self._value(span, hz)
        y /= np.abs(y).max(axis=(1, 2), keepdims=True, initial=1e-300)
        y /= np.maximum(norm(y), 1e-150)[:, None, None]
        sampled = (hz[:, None] == self.hz[span]).any(axis=1)
        return Points(span, hz, y, np.zeros((len(hz), 4)), sampled)

    def size(self, points: Points) -> Array:
        return norm(self._value(points.span, points.hz))

    def doubt(self, points: Points) -> Array:
        return points.allowance

    def is_clean(self, points: Points) -> bool:
        return False

    def _value(self, span: Array, hz: Array) -> Array:
        lo, hi = self.hz[span].T
        y = self._y[span, (hz == hi).astype(int)]
        between = (hz != lo) & (hz != hi)
        share, span = ((hz - lo) / (hi - lo))[between], span[between]
        y[between] = chords.on_chord(self._y[span], share, self.in_z[span])
        return y
