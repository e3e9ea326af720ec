"""The figures that a certificate gives of a device, as the least over its operating points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pnpcert.certification.certificate import SegmentValue
from pnpcert.certification.margin_curve import MarginCurve
from pnpcert.certification.own_limit import OwnLimit, own_limit
from pnpcert.core.matrices import Array
from pnpcert.core.standard import Standard, stretches
from pnpcert.estimation.spans import phase_per_second


class PointFigures(NamedTuple):
    """All that is kept of a margin curve. The arrays are by segment, and NaN where unknown."""

    margins: Array
    strengths: Array | None
    least_strength: float
    """Wherever the curve is known; infinite if that is nowhere, or no strength is defined."""
    weakest_segment: int
    own_limit: OwnLimit
    is_whole: bool
    """Whether the curve is known on all of the band."""
    spare_error: float
    """How much more scan error the curve could bear, as a share."""
    tightest_hz: float
    spare_skew_s: float


def of_curve(curve: MarginCurve, standard: Standard) -> PointFigures:
    edges = np.array([(lo, hi) for lo, hi, _ in stretches(standard)])
    margins = np.full(len(edges), np.nan)
    np.fmin.at(margins, curve.segment, np.fmin(*curve.measured.T))
    strengths, least, weakest, limit = None, np.inf, 0, OwnLimit(0.0)
    blind = curve.spans.blind[curve.span]
    if curve.strength is not None:
        if not blind.all():
            piece = np.where(blind, np.inf, curve.strength).argmin()
            least, weakest = float(curve.strength[piece]), int(curve.segment[piece])
            limit = own_limit(curve, standard)
        strengths = np.full(len(edges), np.inf)
        np.minimum.at(strengths, curve.segment, curve.strength)
        strengths[curve.segment[blind]] = np.nan
        for lo, hi in curve.missing:
            strengths[(edges[:, 0] < hi) & (edges[:, 1] > lo)] = np.nan
    figures = margins, strengths, least, weakest, limit, not (blind.any() or curve.missing)
    if not len(curve.hz):
        return PointFigures(*figures, 0.0, 0.0, 0.0)
    tightest = curve.slack.argmin()
    skew = curve.slack.min(axis=1) / phase_per_second(curve.spans.hz[curve.span, 1], standard.f0_hz)
    spare, hz = float(curve.slack.flat[tightest]), float(curve.hz.flat[tightest])
    return PointFigures(*figures, spare, hz, float(skew.min()))


def segment_margins(points: Sequence[PointFigures], standard: Standard) -> list[SegmentValue]:
    return _by_segment(np.fmin.reduce([point.margins for point in points]), standard)


def strengths(points: Sequence[PointFigures], standard: Standard) -> list[SegmentValue] | None:
    """A segment has a strength only if every operating point covers all of it."""
    rows = [point.strengths for point in points if point.strengths is not None]
    return _by_segment(np.min(rows, axis=0), standard) if rows else None


def required_scr(strength: Sequence[SegmentValue] | None) -> float | None:
    values = [each.value for each in strength or [] if each.value is not None]
    return max(0.0, -min(values)) if strength and len(values) == len(strength) else None


def partial_scr(points: Sequence[PointFigures]) -> float | None:
    least = min(point.least_strength for point in points)
    return max(0.0, -least) if np.isfinite(least) else None


def _by_segment(values: Array, standard: Standard) -> list[SegmentValue]:
    return [
        SegmentValue(from_hz=lo, to_hz=hi, value=float(value) if np.isfinite(value) else None)
        for (lo, hi, _), value in zip(stretches(standard), values, strict=True)
    ]
