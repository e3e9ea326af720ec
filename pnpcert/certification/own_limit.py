"""A unit's own limit: the strongest line that makes it oscillate, whatever the multipliers."""

from typing import NamedTuple

import numpy as np

from pnpcert.certification.margin_curve import MarginCurve
from pnpcert.core.matrices import line_impedance
from pnpcert.core.standard import Standard
from pnpcert.criterion.eigenloci import axis_crossings, eigenloci

RX_VALUES = 9
"""So many ratios are tried, evenly in the line's angle. The limit mostly lies at an end of the
range, and elsewhere these find it to about a percent."""


class OwnLimit(NamedTuple):
    scr: float
    """1 / X, in the scan's unit. Zero if no line makes it oscillate."""
    hz: float | None = None


def own_limit(curve: MarginCurve, standard: Standard) -> OwnLimit:
    """On the part of the band where the curve is known, over the standard's R/X range."""
    spans, limit = curve.spans, OwnLimit(0.0)
    hz = np.append(np.unique(spans.hz[curve.span, 0]).clip(min=curve.hz[0, 0]), curve.hz[-1, 1])
    y = spans.value(spans.containing(hz), hz) * spans.scale[0]
    lossless = line_impedance(0.0, hz / standard.f0_hz) @ y
    lo, hi = np.arctan(standard.rx)
    for rx in np.tan(np.linspace(lo, hi, RX_VALUES)):
        for crossing in axis_crossings(hz, eigenloci(lossless + rx * y)):
            if crossing.direction > 0 and not spans.is_blind_at(crossing.hz):
                if 1 / crossing.x > limit.scr:
                    limit = OwnLimit(1 / crossing.x, crossing.hz)
                break
    return limit
