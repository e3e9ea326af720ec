"""What a state-space model adds: samples wherever they are needed, and the whole frequency axis."""

import math

import numpy as np

from pnpcert.certification.margin_curve import MarginCurve, margin_curve
from pnpcert.certification.rescan import rescan_frequencies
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


def sampled_margin_curve(
    point: Spectrum, standard: Standard, scan_error: float
) -> tuple[Spectrum, MarginCurve]:
    """The trace of a scan as it is, or of a model sampled until the band is settled."""
    if point.model is None:
        return point, margin_curve(point, standard, scan_error)
    hz = point.model.frequencies(*standard.band_hz)
    for lo, hi, m in stretches(standard):
        critical = crossings(point.model, m)
        hz = merged(np.r_[lo, hi], np.r_[hz, critical[(critical > lo) & (critical < hi)]])
    for _ in range(8):
        point = resampled(point, hz)
        found = margin_curve(point, standard)
        if found.held.all() or found.violated.any():
            break
        hz = merged(hz, rescan_frequencies(found, standard.f0_hz))
        if len(hz) > limits.SAMPLES:
            break
    return point, margin_curve(point, standard, scan_error) if scan_error else found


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
            holds = np.logical_and.accumulate([margin(m, each) for each in y] > floor)
            edge = float(hz[holds][-1]) if holds.any() else edge
            if not holds.all():
                break
        ends.append(edge)
    return ends[0], ends[1]
