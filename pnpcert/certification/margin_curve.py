"""One spectrum against one standard, span by span."""

from typing import NamedTuple

import numpy as np

from pnpcert.core.bands import Band, bands, union, without
from pnpcert.core.matrices import Array, norm
from pnpcert.core.spectrum import Spectrum
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.angles import least_over_angles
from pnpcert.criterion.margin import ROUNDING
from pnpcert.criterion.strength import in_dq, weakest_line
from pnpcert.estimation.spans import Spans, spans_of


class MarginCurve(NamedTuple):
    """One row for each piece of a span that lies in one segment, with a column for each end.

    A span that holds a break gives two pieces, so that both multipliers are tested at the break.
    """

    spans: Spans
    span: Array
    hz: Array
    margin: Array
    """The least over the angles; NaN where it would be interpolated across a hole."""
    angle_deg: Array
    slack: Array
    """What is left of the margin, for certain, after the scan's uncertainty."""
    violated: Array
    missing: list[Band]
    """The parts of the band that the scan does not reach."""

    @property
    def held(self) -> Array:
        return (self.slack > 0).all(axis=1) & ~self.spans.blind[self.span]

    @property
    def unresolved(self) -> Array:
        return ~self.held & ~self.violated.any(axis=1)

    def violations(self) -> list[Band]:
        hz = self.hz.ravel()
        return union(bands(hz, hz, self.violated.ravel()))

    def where(self, pieces: Array) -> list[Band]:
        return bands(self.hz[:, 0], self.hz[:, 1], pieces)


def margin_curve(point: Spectrum, standard: Standard, scan_error: float = 0.0) -> MarginCurve:
    """Test both ends of every piece of the band, at every bus angle of the standard."""
    spans = spans_of(point, standard.f0_hz, standard.band_hz, scan_error)
    spread = standard.angle_spread_deg
    parts = list(stretches(standard))
    inside = [np.flatnonzero((spans.hz[:, 1] > lo) & (spans.hz[:, 0] < hi)) for lo, hi, _ in parts]
    hz = [spans.hz[rows].clip(lo, hi) for rows, (lo, hi, _) in zip(inside, parts, strict=True)]
    span = np.concatenate(inside)
    probes = spans.probes(np.repeat(span, 2), np.concatenate(hz).ravel())
    known = probes.sampled | ~np.repeat(spans.blind[span], 2)
    margin, angle, slack = np.empty((3, len(known)))
    violated: Array = np.empty(len(known), dtype=bool)
    stop = 0
    for rows, (_, _, m) in zip(inside, parts, strict=True):
        here = slice(stop, stop := stop + 2 * len(rows))
        y, allowance = probes.y[here], probes.allowance[here]
        credit = np.zeros((len(y), 4))
        if standard.min_scr:
            size = norm(spans.value(np.repeat(rows, 2), probes.hz[here])) * spans.scale[0]
            g = weakest_line(m, standard.rx, probes.hz[here] / standard.f0_hz)
            credit = standard.min_scr * in_dq(g) / size[:, None]
        _, margin[here], angle[here] = least_over_angles(m, y, spread, -credit)
        slack[here] = least_over_angles(m, y, spread, allowance - credit).bound
        violated[here] = margin[here] <= ROUNDING
        # An interpolated value is a violation only if it stays one with the benefit of the doubt.
        guessed = np.flatnonzero(violated[here] & ~probes.sampled[here])
        if len(guessed):
            best = least_over_angles(m, y[guessed], spread, -(allowance + credit)[guessed]).value
            violated[here][guessed] = (best < 0) & known[here][guessed]
    margin[~known] = np.nan
    ends = probes.hz.reshape(-1, 2)
    reached = [(float(ends[0, 0]), float(ends[-1, 1]))] if len(ends) else []
    margin, angle, slack, violated = (a.reshape(-1, 2) for a in (margin, angle, slack, violated))
    missing = without(standard.band_hz, reached)
    return MarginCurve(spans, span, ends, margin, angle, slack, violated, missing)
