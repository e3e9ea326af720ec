"""What a state-space model adds: samples wherever they are needed, and the whole frequency axis."""

import math

import numpy as np

from pnpcert.certification.margin_curve import MarginCurve, margin_curve
from pnpcert.core import limits
from pnpcert.core.bands import Band
from pnpcert.core.spectrum import Spectrum, resampled
from pnpcert.core.standard import Standard, stretches
from pnpcert.core.statespace import StateSpace, merged
from pnpcert.criterion.angles import is_isotropic
from pnpcert.criterion.crossings import crossings
from pnpcert.criterion.margin import ROUNDING, margin

# Toward 0 and infinity a sound margin fades to nothing, so there it need only not be negative.
_FADED = -1e-9
_MOST_REFINEMENTS = 8


def sampled_margin_curve(
    point: Spectrum, standard: Standard, scan_error: float = 0.0, skew_s: float = 0.0
) -> tuple[Spectrum, MarginCurve]:
    """The margin curve of a scan as it is, or of a model sampled until the band is settled."""
    if point.model is None:
        return point, margin_curve(point, standard, scan_error, skew_s)
    breaks = np.array([edge for lo, hi, _ in stretches(standard) for edge in (lo, hi)])
    hz = merged(breaks, point.model.frequencies(*standard.band_hz))
    for _ in range(_MOST_REFINEMENTS):
        point = resampled(point, hz)
        curve = margin_curve(point, standard)
        if curve.held.all() or curve.violated.any():
            break
        hz = merged(hz, np.linspace(curve.hz[~curve.held, 0], curve.hz[~curve.held, 1], 5).ravel())
        if len(hz) > limits.SAMPLES:
            break
    if scan_error or skew_s:
        curve = margin_curve(point, standard, scan_error, skew_s)
    return point, curve


def reach(model: StateSpace, standard: Standard) -> Band:
    """How far beyond a band that it passes the model is shown to hold, within the segments."""
    lo, hi = standard.band_hz
    corners = np.r_[np.abs(model.poles) / (2 * np.pi), lo or hi, hi]
    strict = (corners.min() * 1e-3, corners.max() * 1e3)
    grid = np.geomspace(strict[0] * 1e-4, strict[1] * 1e4, 600)
    ends = []
    for edge, outside, direction in ((lo, (0.0, lo), -1), (hi, (hi, math.inf), 1)):
        for start, stop, m in list(stretches(standard, outside))[::direction]:
            # The crossings of one angle say nothing of the others.
            if standard.angle_spread_deg and not is_isotropic(m):
                break
            hz = np.r_[start, stop, grid, crossings(model, m)]
            hz = np.unique(hz[(hz >= start) & (hz <= stop)])[::direction]
            finite = np.isfinite(hz)
            y = np.where(finite[:, None, None], model.admittance(np.where(finite, hz, 1)), model.d)
            floor = np.where((hz > strict[0]) & (hz < strict[1]), ROUNDING, _FADED)
            holds = np.logical_and.accumulate(margin(m, y) > floor)
            edge = float(hz[holds][-1]) if holds.any() else edge
            if not holds.all():
                break
        ends.append(edge)
    return ends[0], ends[1]
