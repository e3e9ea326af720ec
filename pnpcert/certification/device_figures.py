"""The figures that a certificate gives of a device, as the least over its operating points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pnpcert.certification.certificate import SegmentValue
from pnpcert.certification.margin_curve import MarginCurve
from pnpcert.core.matrices import Array
from pnpcert.core.standard import Standard, stretches
from pnpcert.estimation.spans import phase_per_second


class PointFigures(NamedTuple):
    """All that is kept of a margin curve. The arrays are by segment, and NaN where unknown."""

    margins: Array
    strengths: Array | None
    spare_error: float
    """How much more scan error the curve could bear, as a share."""
    tightest_hz: float
    spare_skew_s: float


def of_curve(curve: MarginCurve, standard: Standard) -> PointFigures:
    edges = np.array([(lo, hi) for lo, hi, _ in stretches(standard)])
    margins = np.full(len(edges), np.nan)
    np.fmin.at(margins, curve.segment, np.fmin(*curve.measured.T))
    strengths = None
    if curve.strength is not None:
        strengths = np.full(len(edges), np.inf)
        np.minimum.at(strengths, curve.segment, curve.strength)
        strengths[curve.segment[curve.spans.blind[curve.span]]] = np.nan
        for lo, hi in curve.missing:
            strengths[(edges[:, 0] < hi) & (edges[:, 1] > lo)] = np.nan
    if not len(curve.hz):
        return PointFigures(margins, strengths, 0.0, 0.0, 0.0)
    tightest = curve.slack.argmin()
    skew = curve.slack.min(axis=1) / phase_per_second(curve.spans.hz[curve.span, 1], standard.f0_hz)
    spare, hz = float(curve.slack.flat[tightest]), float(curve.hz.flat[tightest])
    return PointFigures(margins, strengths, spare, hz, float(skew.min()))


def segment_margins(points: Sequence[PointFigures], standard: Standard) -> list[SegmentValue]:
    return _by_segment(np.fmin.reduce([point.margins for point in points]), standard)


def strengths(points: Sequence[PointFigures], standard: Standard) -> list[SegmentValue] | None:
    """A segment has a strength only if every operating point covers all of it."""
    rows = [point.strengths for point in points if point.strengths is not None]
    return _by_segment(np.min(rows, axis=0), standard) if rows else None


def required_scr(strength: Sequence[SegmentValue] | None) -> float | None:
    values = [each.value for each in strength or [] if each.value is not None]
    return max(0.0, -min(values)) if strength and len(values) == len(strength) else None


def _by_segment(values: Array, standard: Standard) -> list[SegmentValue]:
    return [
        SegmentValue(from_hz=lo, to_hz=hi, value=float(value) if np.isfinite(value) else None)
        for (lo, hi, _), value in zip(stretches(standard), values, strict=True)
    ]
