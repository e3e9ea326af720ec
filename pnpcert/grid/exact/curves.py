"""One type at one operating point, estimated once however often it is placed."""

from functools import cached_property

import numpy as np

from pnpcert.core.bands import Band, bands, union
from pnpcert.core.matrices import EYE, Array, frobenius, greatest, hermitian, least, norm
from pnpcert.core.spectrum import Spectrum
from pnpcert.estimation.rational import as_matrices
from pnpcert.estimation.scan_fit import fit_of
from pnpcert.estimation.spans import spans_of

SEQUENCES: Array = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)
"""From (d, q) to the positive and negative sequence, in which every branch is diagonal."""
_ACTIVE = 1e-6
"""A model's conductance counts as negative below this share of its admittance, not by rounding."""
_MODEL_REACH_HZ = 1e5
"""No averaged model means anything above this, unless its own poles lie there."""


def in_sequences(y: Array) -> Array:
    return SEQUENCES @ y @ SEQUENCES.conj().T


def model_activity(point: Spectrum, lo: float, hi: float = np.inf) -> list[Band]:
    """Where a model is not passive, between two frequencies or to well past its fastest pole."""
    assert point.model is not None
    reach = max(_MODEL_REACH_HZ, 2 * np.abs(point.model.poles).max(initial=0), 2 * lo)
    hz = point.model.frequencies(lo, min(hi, reach), tolerance=1e-3)
    y = point.model.admittance(hz)
    return bands(hz, hz, least(hermitian(EYE, y)) < -_ACTIVE * norm(y))


class Curve:
    """A spectrum's estimated curve, and how far the truth may lie from it."""

    def __init__(self, point: Spectrum, f0_hz: float, band: Band, scan_error: float) -> None:
        self.point, self.band, self._scan_error = point, band, scan_error
        self.spans = spans_of(point, f0_hz, band, scan_error)

    def admittance(self, hz: Array) -> Array:
        """In the sequence frame."""
        spans = self.spans
        return in_sequences(spans.value(spans.containing(hz), hz) * spans.scale[0])

    def smooth(self, hz: Array) -> Array:
        """The same by the scan's rational model alone, which can be continued off the axis."""
        if self.point.model or (fit := fit_of(self.point)) is None:
            return self.admittance(hz)
        return in_sequences(as_matrices(fit.model(self._scan_error).at(hz)) * fit.scale)

    def radius(self, hz: Array, y: Array, of_noise: float = 1.0) -> Array:
        """How far the truth may be from the estimate `y`, with a share of the noise allowed for."""
        spans, scale = self.spans, self.spans.scale[0]
        span, size = spans.containing(hz), norm(y)
        # A bend of Z is one of Y times Y twice over.
        bend = spans.bend[span] * np.where(spans.in_z[span], size**2 / scale, scale)
        unknown = of_noise * spans.noise[span] + spans.error[span]
        return spans.bulge(span, hz) * bend + unknown * size

    @cached_property
    def knots(self) -> tuple[Array, Array, Array]:
        """The ends and middle of each span, with the admittance and the doubt about it there."""
        hz = np.union1d(self.spans.hz, self.spans.hz.mean(axis=1))
        y = self.admittance(hz)
        return hz, y, self.radius(hz, y)

    def over_steps(self, hz: Array) -> tuple[Array, Array]:
        """The most doubt on each step, and the most that the curve departs from a parabola.

        `hz` is (3, steps): their starts, middles and ends, which the parabola goes through.
        """
        y = self.admittance(hz.ravel())
        doubt = self.radius(hz.ravel(), y).reshape(hz.shape).max(axis=0)
        knots, values, radii = self.knots
        first, last = np.searchsorted(knots, hz[0]), np.searchsorted(knots, hz[2])
        step = np.repeat(np.arange(len(first)), last - first)
        knot = np.arange(len(step)) + (last - np.cumsum(last - first))[step]
        t = ((knots[knot] - hz[1, step]) / (hz[2] - hz[1])[step])[:, None, None]
        start, middle, end = y.reshape(3, -1, 2, 2)[:, step]
        parabola = middle + t * (end - start) / 2 + t**2 * ((start + end) / 2 - middle)
        departure = np.zeros(len(first))
        np.maximum.at(departure, step, frobenius(values[knot] - parabola))
        np.maximum.at(doubt, step, radii[knot])
        return doubt, departure

    @cached_property
    def _conductance(self) -> tuple[Array, Array]:
        """At both ends of each span: the least and the most that the lower conductance may be."""
        spans = self.spans
        probes = spans.probes(np.arange(len(spans.hz)).repeat(2), spans.hz.ravel())
        h = hermitian(EYE, probes.y)
        most = least(h) + greatest(probes.allowance)
        return least(h - probes.allowance).reshape(-1, 2), most.reshape(-1, 2)

    @property
    def not_surely_passive(self) -> list[Band]:
        lo, hi = self.spans.hz.T
        return bands(lo, hi, ~(self._conductance[0] > 0).all(axis=1) | self.spans.blind)

    def activity(self, lo: float, hi: float = np.inf) -> list[Band]:
        """Where it is known not to be passive, between two frequencies."""
        if self.point.model is not None:
            return model_activity(self.point, lo, hi)
        spans, sampled = self.spans, self.point.frequency_hz
        active = (self._conductance[1] < 0).any(axis=1) & ~spans.blind
        active &= (spans.hz[:, 1] >= lo) & (spans.hz[:, 0] <= hi)
        starts, ends = spans.hz.clip(lo, hi).T
        # Where the samples are too sparse for an estimate, they still speak for themselves.
        y, span = self.point.admittance, spans.containing(sampled)
        below_zero = least(hermitian(EYE, y)) < -(spans.error[span] + _ACTIVE) * norm(y)
        lone = below_zero & spans.blind[span] & (sampled >= lo) & (sampled <= hi)
        return union(bands(starts, ends, active) + bands(sampled, sampled, lone))
