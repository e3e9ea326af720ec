"""The margin as release 0.1.0 defined it, so that its certificates can be rechecked exactly.

It was the least over the samples and the breaks, as now. At a break it took the straight line
between the two neighbouring samples, in Y or in Z. Both lines are drawn here, so no estimate and
no loose tolerance is needed. These numbers describe that release, and never change.
"""

import math

import numpy as np

from pnpcert.core.matrices import Array, inverse, unit
from pnpcert.core.spectrum import Spectrum
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.angles import least_over_angles

VERSION = "0.1.0"
_EDGE_TOLERANCE = 1e-5
_FEWEST_SAMPLES = 10
# A model was sampled until it was straight to 5e-5, which moves a margin by a few times that.
_MODEL_SAMPLING = 2e-4


def is_its_margin(
    margin: float | None, worst_hz: float | None, point: Spectrum, standard: Standard
) -> bool:
    """Whether that release could have given a scan this margin, at this frequency."""
    hz, in_y, in_z, counted = _candidates(point, standard)
    ceiling = np.fmax(in_y, in_z)[counted].min(initial=math.inf)
    if margin is None or worst_hz is None:
        return not counted.any()
    attained = _same(hz, worst_hz) & (_same(in_y, margin) | _same(in_z, margin))
    return bool(attained.any() and (margin <= ceiling or _same(ceiling, margin)))


def is_its_model_margin(
    margin: float, worst_hz: float, point: Spectrum, standard: Standard, margin_now: float
) -> bool:
    """A model has that very margin at that frequency, and nowhere one that is clearly less."""
    assert point.model is not None
    attained = [
        _margins(m, point.model.admittance(np.array([worst_hz])), standard)
        for lo, hi, m in stretches(standard)
        if lo <= worst_hz <= hi
    ]
    # That release stopped refining at the first violation, so a negative margin may be deeper.
    is_least = margin <= margin_now + _MODEL_SAMPLING or max(margin, margin_now) < 0
    return is_least and bool(_same(np.ravel(attained), margin).any())


def _candidates(point: Spectrum, standard: Standard) -> tuple[Array, ...]:
    """Each sample and break: its frequency, its margin by either line, and whether it counted."""
    hz, band = point.frequency_hz.copy(), standard.band_hz
    y = point.admittance / np.abs(point.admittance).max()
    if len(hz) == 1:
        hz, y = np.repeat(hz, 2), np.repeat(y, 2, axis=0)
    elif hz[1] > band[0] and hz[-2] < band[1]:
        for end, edge in ((0, band[0]), (-1, band[1])):
            hz[end] = edge if abs(hz[end] - edge) <= _EDGE_TOLERANCE * edge else hz[end]
    widest = np.maximum(0.5 * hz[:-1], 0.1 * standard.f0_hz) * (1 + 1e-6)
    is_hole = (np.diff(hz) > widest) | (len(hz) < _FEWEST_SAMPLES)
    columns = []
    for lo, hi, m in stretches(standard):
        span = np.tile(np.flatnonzero((hz[1:] > lo) & (hz[:-1] < hi)), 2)
        at = hz[span + (np.arange(len(span)) >= len(span) / 2)].clip(lo, hi)
        is_sample = (at == hz[span]) | (at == hz[span + 1])
        with np.errstate(all="ignore"):
            u = np.nan_to_num((at - hz[span]) / (hz[span + 1] - hz[span]))[:, None, None]
            line = (1 - u) * y[span] + u * y[span + 1]
            dual = inverse((1 - u) * inverse(y[span]) + u * inverse(y[span + 1]))
        is_drawn = ~is_sample & np.isfinite(dual).all(axis=(1, 2))
        dual = np.where(is_drawn[:, None, None], dual, line)
        margins = (_margins(m, each, standard) for each in (line, dual))
        columns.append((at, *margins, is_sample | ~is_hole[span]))
    return tuple(map(np.concatenate, zip(*columns, strict=True)))


def _margins(m: Array, y: Array, standard: Standard) -> Array:
    return least_over_angles(m, unit(y), standard.angle_spread_deg).value


def _same(values: Array, value: float) -> Array:
    return np.isclose(values, value, rtol=1e-6, atol=1e-11)
