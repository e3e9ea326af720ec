"""One spectrum against one standard, span by span."""

from typing import NamedTuple

import numpy as np

from pnpcert.certification import device_strength
from pnpcert.core.bands import Band, bands, union, without
from pnpcert.core.matrices import Array, norm
from pnpcert.core.spectrum import Spectrum
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.angles import least_over_angles
from pnpcert.criterion.margin import ROUNDING
from pnpcert.estimation.spans import Probes, Spans, sample_doubt, spans_of


class MarginCurve(NamedTuple):
    """One row for each piece of a span that lies in one segment, with a column for each end.

    A span that holds a break gives two pieces, so that both multipliers are tested at the break.
    Under a standard with `min_scr`, every margin counts the help of so many weakest lines.
    """

    spans: Spans
    span: Array
    segment: Array
    """Counted among the segments that meet the band."""
    hz: Array
    margin: Array
    """Of the estimated curve: the least over the angles. NaN in a hole."""
    measured: Array
    """The same of the samples themselves, and of the curve at the breaks. NaN elsewhere."""
    angle_deg: Array
    slack: Array
    """What is left of the margin, for certain, after the scan's uncertainty."""
    violated: Array
    """Where `measured` is not above zero, on a run that is somewhere beyond all doubt."""
    strength: Array | None
    """For each piece, a lower bound in the scan's unit; None if the standard defines none."""
    missing: list[Band]
    """The parts of the band that the scan does not reach."""

    @property
    def held(self) -> Array:
        return (self.slack > 0).all(axis=1) & ~self.spans.blind[self.span]

    @property
    def unresolved(self) -> Array:
        """The pieces that do not hold, and lie in no violation."""
        inside = np.zeros(len(self.hz), dtype=bool)
        for lo, hi in self.violations():
            inside |= (self.hz[:, 1] >= lo) & (self.hz[:, 0] <= hi)
        return ~self.held & ~inside

    def violations(self) -> list[Band]:
        shown = ~np.isnan(self.measured)
        return union(bands(self.hz[shown], self.hz[shown], self.violated[shown]))

    def where(self, pieces: Array) -> list[Band]:
        return bands(self.hz[:, 0], self.hz[:, 1], pieces)


def margin_curve(
    point: Spectrum, standard: Standard, scan_error: float = 0.0, skew_s: float = 0.0
) -> MarginCurve:
    """Test both ends of every piece of the band, at every bus angle of the standard."""
    spans = spans_of(point, standard.f0_hz, standard.band_hz, scan_error, skew_s)
    parts, spread = list(stretches(standard)), standard.angle_spread_deg
    breaks = np.array([*(lo for lo, _, _ in parts), standard.band_hz[1]])
    span, ends = _pieces(spans, breaks, standard)
    segment = np.searchsorted(breaks, ends[:, 0], side="right") - 1

    # From here on there is a row for each end of each piece.
    rows, hz = np.repeat(span, 2), ends.ravel()
    values = spans.value(rows, hz)
    probes, size = spans.probes_of(values, rows, hz), np.maximum(norm(values), 1e-150)
    if has_strength := device_strength.defines_strength(standard):
        sagging = probes.allowance.copy()
        sagging[:, 0] += np.repeat(device_strength.sag(spans, span, ends, values), 2) / size
    allowance = sagging if has_strength and standard.min_scr else probes.allowance
    size *= spans.scale[0]
    known, sample = probes.sampled | ~spans.blind[rows], spans.sample_at(rows, hz)
    shown = probes.sampled | (known & (breaks[np.searchsorted(breaks, hz)] == hz))
    raw = probes.y * size[:, None, None]
    if point.model is None:
        raw[probes.sampled] = point.admittance[sample[probes.sampled]]
    raw_size = np.maximum(norm(raw), 1e-150)

    margin, measured, angle, slack, at_best = np.full((5, len(hz)), np.nan)
    strength = np.empty(len(span))
    starts = 2 * np.searchsorted(segment, np.arange(len(parts) + 1))
    for (_, _, m), start, stop in zip(parts, starts, starts[1:], strict=False):
        here = slice(start, stop)
        y, places = probes.y[here], start + np.flatnonzero(shown[here])
        lines, sure_lines = device_strength.help_of_lines(m, standard, hz[here], size[here])
        margin[here] = least_over_angles(m, y, spread, -lines).value
        slack[here] = least_over_angles(m, y, spread, allowance[here] - sure_lines).bound
        lines, own_size = lines[places - start], raw_size[places, None]
        _, measured[places], angle[places] = least_over_angles(
            m, raw[places] / own_size[..., None], spread, -lines * size[places, None] / own_size
        )
        if (low := measured[places] <= ROUNDING).any():
            favour = -(allowance[places] + lines)[low]
            at_best[places[low]] = least_over_angles(m, probes.y[places[low]], spread, favour).value
        if has_strength:
            part = Probes(hz[here], y, sagging[here], probes.sampled[here])
            strength[start // 2 : stop // 2] = device_strength.piece_strengths(
                m, standard, part, size[here]
            )
    margin[~known] = np.nan

    # A violation is beyond doubt if the curve keeps it with every error in the device's favour,
    # or if a sample does so by itself.
    doubt, bias = sample_doubt(point, scan_error)
    by_curve = ~spans.blind[rows] & (at_best + bias <= 3 * ROUNDING)
    by_sample = probes.sampled & (measured + doubt[sample] + spans.error[rows] + bias <= ROUNDING)
    violated = _runs_with(measured <= ROUNDING, by_curve | by_sample, shown)
    reached = [(float(ends[0, 0]), float(ends[-1, 1]))] if len(ends) else []
    return MarginCurve(
        spans=spans,
        span=span,
        segment=segment,
        hz=ends,
        margin=margin.reshape(-1, 2),
        measured=measured.reshape(-1, 2),
        angle_deg=angle.reshape(-1, 2),
        slack=slack.reshape(-1, 2),
        violated=violated.reshape(-1, 2),
        strength=strength if has_strength else None,
        missing=without(standard.band_hz, reached),
    )


def _pieces(spans: Spans, breaks: Array, standard: Standard) -> tuple[Array, Array]:
    """The span of each piece, and its two ends."""
    lo, hi = max(spans.hz[0, 0], breaks[0]), min(spans.hz[-1, 1], breaks[-1])
    if len(spans.hz) == 1 and breaks[0] < lo == hi < breaks[-1]:  # a lone sample
        return np.zeros(1, dtype=int), spans.hz
    cuts = np.concatenate([spans.hz[:, 0], breaks, [lo, hi]])
    if device_strength.defines_strength(standard):
        cuts = np.append(cuts, device_strength.fine_frequencies(standard, *standard.band_hz))
    cuts = np.sort(cuts[(cuts >= lo) & (cuts <= hi)])
    cuts = cuts[np.diff(cuts, prepend=-np.inf) > 0]
    ends = np.stack([cuts[:-1], cuts[1:]], axis=1)
    return spans.containing(ends[:, 1]), ends


def _runs_with(marked: Array, anchors: Array, shown: Array) -> Array:
    """Among the `shown` places: each run of marked ones that holds an anchor."""
    marked, result = marked[shown], np.zeros(len(shown), dtype=bool)
    run = np.cumsum(~marked)
    anchored = np.bincount(run, marked & anchors[shown]) > 0
    result[shown] = marked & anchored[run]
    return result
