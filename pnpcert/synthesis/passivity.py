"""Where the types are passive, and where they are not although m = I is held."""

from typing import NamedTuple

import numpy as np

from pnpcert.core.bands import Band, bands
from pnpcert.core.matrices import EYE, Array
from pnpcert.core.numbers import rounded_down, rounded_up
from pnpcert.criterion.margin import ROUNDING
from pnpcert.synthesis.inequalities import Inequalities

EDGE_MARGIN = 0.02
"""Passivity begins with no margin at all, so m = I begins where it has this, or half its best."""


class PassiveRun(NamedTuple):
    """A band on which every type is passive, and the round-edged part that has some margin."""

    band_hz: Band
    inner_hz: Band


def is_passive(inequalities: Inequalities, lo: float, hi: float) -> bool:
    """Whether every type is passive on the interval, by more than its scan's uncertainty."""
    return inequalities.at_scr(None).slack(EYE, lo, hi) > ROUNDING


def passive_runs(inequalities: Inequalities, band: Band) -> list[PassiveRun]:
    hz, slack = _slack_of_identity(inequalities.at_scr(None), band)
    runs = []
    for lo, hi in bands(hz, hz, slack > ROUNDING):
        inside = (hz >= lo) & (hz <= hi)
        clear = hz[inside & (slack >= min(EDGE_MARGIN, slack[inside].max() / 2))]
        start = lo if lo == band[0] else rounded_up(clear[0])
        stop = hi if hi == band[1] else rounded_down(clear[-1])
        if start < stop and is_passive(inequalities, start, stop):
            runs.append(PassiveRun((lo, hi), (start, stop)))
    return runs


def active_band(inequalities: Inequalities, band: Band) -> Band | None:
    """From the first to the last sample of a band that violates m = I, if that is beyond doubt.

    It is if two samples do so even with every error in their favour: one may be a glitch.
    """
    points = inequalities.on(*band)[1]
    points = points.at(points.sampled)
    favoured = points._replace(allowance=-inequalities.curves.doubt(points))
    if len(np.unique(points.hz[inequalities.slacks(EYE, favoured)[0] <= ROUNDING])) < 2:
        return None
    active = points.hz[inequalities.as_measured().slacks(EYE, points)[0] <= ROUNDING]
    return float(active.min()), float(active.max())


def passive_from(inequalities: Inequalities, lo: float) -> float:
    """A round frequency from `lo` on, above which every type passes m = I; or the band's top."""
    top = inequalities.request.band_hz[1]
    hz, slack = _slack_of_identity(inequalities, (lo, top))
    short = hz[slack <= ROUNDING]
    return min(rounded_up(1.1 * short[-1]), top) if len(short) else lo


def _slack_of_identity(inequalities: Inequalities, band: Band) -> tuple[Array, Array]:
    """Rising frequencies, and the least slack of any type at each."""
    points = inequalities.on(*band)[1]
    hz, place = np.unique(points.hz, return_inverse=True)
    slack = np.full(len(hz), np.inf)
    np.minimum.at(slack, place, inequalities.slacks(EYE, points)[0])
    return hz, slack
