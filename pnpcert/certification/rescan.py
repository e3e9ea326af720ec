"""Why a part of the band is unresolved, and the few round frequencies that would settle it."""

import math
from typing import Literal

import numpy as np

from pnpcert.certification.margin_curve import MarginCurve
from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array
from pnpcert.core.spectrum import Spectrum, thinned
from pnpcert.core.standard import Standard
from pnpcert.estimation import thresholds
from pnpcert.estimation.scan_fit import fit_of, is_suspect, spacing_at
from pnpcert.estimation.spans import too_wide
from pnpcert.estimation.stiff_source import StiffSource

Cause = Literal["hole", "narrow", "dip", "within error", "known error", "sparse", "noise"]

PER_DECADE = 12
"""Where samples are missing: enough to fit a converter, and to leave no hole once rounded."""
MOST_ADDED = 20
"""Where samples are only too sparse, no more than this are asked for at a time."""


def causes(curve: MarginCurve, point: Spectrum, f0_hz: float) -> dict[Cause, Array]:
    """The unresolved pieces, each under the first cause that applies to it."""
    spans, span, hz = curve.spans, curve.span, point.frequency_hz
    below, above = _samples_beside(hz, curve.hz.mean(axis=1))
    blind, error, least = spans.blind[span], spans.error[span], np.fmin(*curve.margin.T)
    slack = curve.slack.min(axis=1)
    # Whether a sample or a break at either end of the same interval is below zero.
    low = (curve.measured <= 0).any(axis=1)
    beside_low = np.isin(below, below[low])
    tests: dict[Cause, Array] = {
        "hole": blind & (too_wide(below, above, f0_hz) | (len(hz) < thresholds.FEWEST_SAMPLES)),
        "narrow": blind,
        "within error": beside_low,
        "dip": (least <= 0) & (-least > least - slack),
        "known error": (error > 0) & ((slack + error > 0) | (error > least)),
        "sparse": spans.sparse[span] & (least > 0),
        "noise": np.ones(len(span), dtype=bool),
    }
    left, sorted_out = curve.unresolved, {}
    for cause, applies in tests.items():
        if (left & applies).any():
            sorted_out[cause] = left & applies
        left = left & ~applies
    return sorted_out


def rescan_frequencies(
    curve: MarginCurve, point: Spectrum, standard: Standard, alone: StiffSource
) -> list[float]:
    """New frequencies for each doubt that more samples can lift. Noise and error get none."""
    hz, why = point.frequency_hz, causes(curve, point, standard.f0_hz)
    wanted = [filled(band) for band in curve.missing]
    for lo, hi in curve.where(why["hole"]) if "hole" in why else []:
        wanted.append(filled((lo, hi))[1:-1])
    for lo, hi in curve.where(why["dip"]) if "dip" in why else []:
        wanted.append(rounded(np.array([(lo + hi) / 2]), (hi - lo) / 2))
    if "sparse" in why:
        ends = np.unique(_samples_beside(hz, curve.hz[why["sparse"]].mean(axis=1)), axis=1)
        a, b = ends[:, thinned(ends.shape[1], MOST_ADDED // 2)]
        wanted += [rounded(a + (b - a) * share, (b - a) / 3) for share in (1 / 3, 2 / 3)]
    fit = fit_of(point)
    if fit is not None and ("narrow" in why or alone.doubt == "narrow"):
        poles = fit.free.poles[is_suspect(fit.free)][: MOST_ADDED // 5]
        for pole, spacing in zip(poles, spacing_at(hz, poles), strict=True):
            offsets = spacing * np.array([-0.2, -0.05, 0, 0.05, 0.2])
            wanted.append(rounded(pole.imag + offsets, np.maximum(np.abs(offsets), spacing / 40)))
    if alone.doubt == "sparse" and alone.hz:
        wanted.append(filled((alone.hz / 2, 2 * alone.hz))[1:-1])
    if fit is None:
        wanted.append(filled(standard.band_hz, 2 * thresholds.FEWEST_SAMPLES))
    elif alone.doubt == "unexplained":
        middles = rounded((hz[:-1] + hz[1:]) / 2, np.diff(hz) / 2)
        if not fit.has_room:  # the model needs more samples in all
            wanted.append(middles)
        elif fit.needed_error > thresholds.PLAUSIBLE_ERROR:  # detail, and no mere bias
            nearest = np.argsort(np.abs(middles - (alone.hz or 0)))
            wanted.append(middles[nearest[:MOST_ADDED]])
    return _acceptable(np.concatenate([[], *wanted]), hz, standard)


def filled(band: Band, least: int = 4) -> Array:
    """Round frequencies that cover a band which has no samples, and its two ends."""
    lo, hi = band
    if lo == hi:
        return np.array([lo])
    start = lo or hi / 100
    hz = np.geomspace(start, hi, max(least, math.ceil(PER_DECADE * math.log10(hi / start)) + 1))
    return np.concatenate([[lo], rounded(hz[1:-1], np.diff(hz)[:-1] * 0.9), [hi]])


def rounded(hz: Array, step: Array | float | None = None) -> Array:
    """Each frequency as a multiple of the largest 1, 2 or 5 times a power of ten within `step`."""
    step = np.maximum(hz * 1e-3 if step is None else step, 1e-9)
    decade = 10.0 ** np.floor(np.log10(step))
    unit = decade * np.select([step >= 5 * decade, step >= 2 * decade], [5, 2], 1)
    return np.array([float(f"{f:.12g}") for f in np.round(hz / unit) * unit])


def _samples_beside(samples: Array, hz: Array) -> Array:
    above = np.searchsorted(samples, hz).clip(min(1, len(samples) - 1), len(samples) - 1)
    return np.array([samples[above - 1], samples[above]])


def _acceptable(wanted: Array, scanned: Array, standard: Standard) -> list[float]:
    """Scan tools cannot inject at a multiple of the nominal frequency, so step off each."""
    f0_hz, new = standard.f0_hz, np.unique(wanted[wanted >= 0])
    gaps = np.diff(new, prepend=-np.inf, append=np.inf)
    aside = rounded(np.minimum(np.minimum(gaps[:-1], gaps[1:]) / 2, f0_hz / 10).clip(1e-6))
    aside = 10.0 ** np.floor(np.log10(aside))
    on_harmonic = (new % f0_hz == 0) & (new > 0)
    # The ends of the band must still be spanned.
    moved = np.round(new + np.where(new == standard.band_hz[0], -aside, aside), 9)
    new = np.where(on_harmonic, moved, new)
    is_scanned = np.abs(_samples_beside(scanned, new) - new).min(axis=0) <= 1e-6 * new
    return np.unique(new[~is_scanned]).tolist()
