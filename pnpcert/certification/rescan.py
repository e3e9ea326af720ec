"""Why a part of the band is unresolved, and the few round frequencies that would settle it."""

import math

import numpy as np

from pnpcert.certification.findings import Cause
from pnpcert.certification.margin_curve import MarginCurve
from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array
from pnpcert.core.spectrum import Spectrum, thinned
from pnpcert.core.standard import Standard
from pnpcert.estimation import thresholds
from pnpcert.estimation.poles import is_suspect, spacing_at
from pnpcert.estimation.scan_fit import ScanFit, fit_of
from pnpcert.estimation.spans import too_wide
from pnpcert.estimation.stiff_source import StiffSource

PER_DECADE = 12
"""Where samples are missing: enough to fit a converter, and to leave no hole once rounded."""
MOST_ADDED = 20
"""Where samples are only too sparse, no more than this are asked for at a time."""


def causes(curve: MarginCurve, point: Spectrum, f0_hz: float) -> dict[Cause, Array]:
    """The unresolved pieces, each under the first cause that applies to it."""
    if not (left := curve.unresolved).any():
        return {}
    spans, span, hz = curve.spans, curve.span, point.frequency_hz
    below, above = _samples_beside(hz, curve.hz.mean(axis=1))
    blind, error, least = spans.blind[span], spans.error[span], np.fmin(*curve.margin.T)
    slack = curve.slack.min(axis=1)
    # Whether a sample or a break at either end of the same interval is below zero.
    low = (curve.measured <= 0).any(axis=1)
    beside_low = np.isin(below, below[low])
    fit = None if point.model else fit_of(point)
    resonant = fit.free.poles[is_suspect(fit.free)].imag if fit else np.zeros(0)
    has_resonance = np.isin(below, _samples_beside(hz, resonant)[0])
    is_misfit = np.isin(below, hz[~fit.is_noise] if fit else [])
    tests: dict[Cause, Array] = {
        "hole": blind & (too_wide(below, above, f0_hz) | ~has_resonance),
        "narrow": blind,
        "within error": beside_low,
        "dip": (least <= 0) & (-least > least - slack),
        "known error": (error > 0) & ((slack + error > 0) | (error > least)),
        "sparse": spans.sparse[span] & (least > 0),
        "misfit": is_misfit,
        "noise": np.ones(len(span), dtype=bool),
    }
    sorted_out = {}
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
    if too_few := [why[cause] for cause in why if cause in ("sparse", "misfit")]:
        middles = curve.hz[np.any(too_few, axis=0)].mean(axis=1)
        ends = np.unique(_samples_beside(hz, middles), axis=1)
        a, b = ends[:, thinned(ends.shape[1], MOST_ADDED // 2)]
        wanted += [rounded(a + (b - a) * share, (b - a) / 3) for share in (1 / 3, 2 / 3)]
    if (fit := fit_of(point)) is None:
        wanted.append(filled(standard.band_hz, 2 * thresholds.FEWEST_SAMPLES))
    elif "narrow" in why:
        wanted.append(_around_resonances(fit))
    wanted.append(to_settle(point, alone))
    return _acceptable(np.concatenate([[], *wanted]), hz, standard)


def to_settle(point: Spectrum, alone: StiffSource) -> Array:
    """The frequencies that would show whether a device is stable alone."""
    hz, near = point.frequency_hz, alone.hz or 0.0
    if alone.doubt is None or (fit := fit_of(point)) is None:
        return np.zeros(0)
    if alone.doubt == "narrow":
        return _around_resonances(fit)
    if alone.doubt == "sparse" and near:
        return np.r_[filled((near / 2, 2 * near))[1:-1], _around_resonances(fit)]
    if alone.doubt == "beyond":
        return np.r_[filled((hz[-1], float(f"{1.5 * near:.2g}")))[1:], rounded(np.array([near]))]
    if alone.doubt in ("slow", "end sample"):
        return np.r_[_past_an_end(hz, at_the_top=near == hz[-1]), _around_resonances(fit)]
    if alone.doubt == "unexplained":
        middles = rounded((hz[:-1] + hz[1:]) / 2, np.diff(hz) / 2)
        # A model that has no room needs more samples in all.
        return middles[np.argsort(np.abs(middles - near))[: MOST_ADDED if fit.has_room else None]]
    return np.zeros(0)


def _around_resonances(fit: ScanFit) -> Array:
    poles = fit.free.poles[is_suspect(fit.free)][: MOST_ADDED // 5]
    spacing = spacing_at(fit.free.hz, poles)[:, None]
    offsets = spacing * np.array([-0.2, -0.05, 0, 0.05, 0.2])
    steps = np.maximum(np.abs(offsets), spacing / 40)
    return rounded((poles.imag[:, None] + offsets).ravel(), steps.ravel())


def _past_an_end(hz: Array, at_the_top: bool) -> Array:
    """Three frequencies beyond one end of a scan, and three more in its step there."""
    end, step = (hz[-1], hz[-2] - hz[-1]) if at_the_top else (hz[0], hz[1] - hz[0])
    quarters = np.array([0.25, 0.5, 0.75])
    beyond = end * (1 + quarters / 3 if at_the_top else quarters)
    return np.r_[rounded(beyond, end / 20), rounded(end + step * quarters, abs(step) / 20)]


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
