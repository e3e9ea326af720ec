"""What the samples show of each pole of a model, and which poles only chase their flaws.

A resonance moves every sample, by less with their distance from it. A glitch, a run that had not
settled or a ripple that is faster than the spacing leaves the samples around it where they were.
"""

from typing import NamedTuple

import numpy as np

from pnpcert.core.bands import union
from pnpcert.core.matrices import Array
from pnpcert.estimation import growth, thresholds
from pnpcert.estimation.rational import Rational


def spacing_at(hz: Array, poles: Array) -> Array:
    """The distance between the two samples beside each pole; zero beyond the scan.

    A resonance within one step of either end counts as among the samples.
    """
    steps = np.diff(hz)
    spacing = np.concatenate([[0], steps, [0]])[np.searchsorted(hz, poles.imag)]
    is_just_below = (poles.imag > max(hz[0] - steps[0], 0)) & (poles.imag <= hz[0])
    is_just_above = (poles.imag > hz[-1]) & (poles.imag < hz[-1] + steps[-1])
    return np.select([is_just_below, is_just_above], [steps[0], steps[-1]], spacing)


def reach(hz: Array, poles: Array) -> Array:
    """For each pole: how far to either side of its frequency it shapes the samples."""
    return 2 * np.maximum(np.abs(poles.real), spacing_at(hz, poles))


def is_narrow(model: Rational) -> Array:
    """For each pole: whether its resonance fits between two samples."""
    return 2 * np.abs(model.poles.real) < spacing_at(model.hz, model.poles)


def is_sharp(poles: Array) -> Array:
    """For each pole: whether it rings, which no smooth error of a scan imitates."""
    return np.abs(poles.real) < thresholds.RINGING * np.abs(poles)


def has_known_side(model: Rational) -> Array:
    """For each pole: whether the samples fix its damping."""
    damping, error = np.abs(model.poles.real), model.damping_error()
    known = damping >= thresholds.RESOLVED * error
    barely = known & is_narrow(model) & (damping < thresholds.RESOLVED_IF_LARGE * error)
    for index in np.flatnonzero(barely).tolist():
        known[index] = model.share_of(index).max() <= thresholds.PLAUSIBLE_ERROR
    return known


def is_unresolved(model: Rational) -> Array:
    """For each pole: whether it is narrow, and the samples do not fix its damping."""
    narrow = is_narrow(model)
    return narrow & ~has_known_side(model) if narrow.any() else narrow


def is_suspect(model: Rational) -> Array:
    """For each pole: whether it is a narrow resonance that is not shown to be stable."""
    return is_unresolved(model) | (is_narrow(model) & (model.poles.real > 0))


_IGNORED = 1e-9
"""The factor on the weight of a sample that is left out of a fit."""


class Cleared(NamedTuple):
    """A model without such poles. The masks are over its samples."""

    model: Rational
    kept: Array
    """False at each glitch, which has no say in the model."""
    rippled: Array
    """True on a ripple, such as a delay makes between samples that are too far apart for it."""


def without_flaws(model: Rational) -> Cleared:
    model, rippled = _without_ripples(model)
    return Cleared(*_without_glitches(model), rippled)


def _without_ripples(model: Rational) -> tuple[Rational, Array]:
    rippled = np.zeros(len(model.hz), dtype=bool)
    for lo, hi in _doubtful_stretches(model):
        inside = (model.hz >= lo) & (model.hz <= hi)
        within = (model.poles.imag > max(lo, 0)) & (model.poles.imag < hi)
        narrow = is_narrow(model) & within
        doubtful = _is_doubtful(model) & within
        is_chain = np.count_nonzero(doubtful) >= thresholds.RIPPLE_PAIRS
        if not (is_chain or (narrow.any() and _is_still_rough(model, inside))):
            continue
        simpler = _without(model, doubtful | narrow if is_chain else doubtful & narrow, inside)
        is_small = simpler.miss[inside].max() <= thresholds.MOST_NOISE
        is_noisy = growth.local_noise(model)[inside].max() > thresholds.PLAUSIBLE_ERROR
        if (is_small or (is_chain and is_noisy)) and not _is_missed_outside(model, simpler, inside):
            rippled |= inside & (np.count_nonzero(doubtful & ~narrow) >= thresholds.RIPPLE_PAIRS)
            model = simpler
    return model, rippled


def _is_doubtful(model: Rational) -> Array:
    """For each pole: whether it is a resonance among the samples that is not shown to be stable."""
    among = spacing_at(model.hz, model.poles) > 0
    return among & (model.poles.imag > 0) & ((model.poles.real > 0) | is_unresolved(model))


def _doubtful_stretches(model: Rational) -> list[tuple[float, float]]:
    """The frequencies on which such resonances act, joined where they overlap."""
    doubtful = model.poles[_is_doubtful(model)]
    width = reach(model.hz, doubtful)
    return union(list(zip(doubtful.imag - width, doubtful.imag + width, strict=True)))


def _is_still_rough(model: Rational, inside: Array) -> bool:
    """Whether the poles there have only lessened the misfit. A true resonance removes it."""
    usual = max(growth.usual_noise(model), thresholds.NEGLIGIBLE_ERROR)
    return bool(np.count_nonzero(model.miss[inside] > thresholds.CONTRAST * usual) > 1)


def _without(model: Rational, removed: Array, inside: Array) -> Rational:
    """The model without some poles, which trusts a stretch no more than it then meets it."""
    bare = model.with_poles(model.poles[~removed])
    trust = 1 / (model.samples.size * (bare.miss[inside].max() + thresholds.EXACT))
    weights = np.where(inside, np.minimum(trust, model.weights), model.weights)
    return growth.settled(bare.with_weights(weights), growth.anywhere)


def _is_missed_outside(model: Rational, simpler: Rational, inside: Array) -> bool:
    floor = thresholds.NEGLIGIBLE_ERROR**2
    own, other = (each.squared_misfit + floor for each in (model, simpler))
    worse = np.log(other / own)[~inside]
    return bool(worse[worse > np.log(thresholds.CONTRAST**2)].sum() > thresholds.SIGNIFICANT)


def _is_far_off(model: Rational, sample: Array) -> bool:
    """Whether one sample is beyond the noise. At an end, a smaller miss may be all of a mode."""
    times = thresholds.CONTRAST if sample[[0, -1]].any() else thresholds.OUTLIER
    usual = times * growth.usual_noise(model)
    rough = thresholds.CONTRAST * growth.roughness(model)[sample].max()
    return bool(model.miss[sample].max() > max(usual, rough, thresholds.NEGLIGIBLE_ERROR))


def _without_glitches(model: Rational) -> tuple[Rational, Array]:
    """The model without the poles that serve one sample alone, and the samples that it keeps."""
    kept = np.ones(len(model.hz), dtype=bool)
    if not is_narrow(model).any():
        return model, kept
    model = growth.weighed_by_scatter(model)
    for pole in model.poles[is_narrow(model)]:
        is_beside = np.arange(len(kept)) == np.abs(model.hz - pole.imag).argmin()
        others = np.delete(model.poles, np.abs(model.poles - pole).argmin())
        simpler = Rational(model.samples, model.weights * np.where(is_beside, _IGNORED, 1), others)
        if simpler.order:
            simpler = min(simpler, simpler.moved(growth.anywhere, True), key=lambda m: m.cost)
        # The weights make the noise of one sample cost about one.
        if simpler.cost - model.cost < thresholds.SIGNIFICANT:
            is_glitch = _is_far_off(simpler, is_beside)
            model = simpler if is_glitch else simpler.with_weights(model.weights)
            kept &= ~(is_beside & is_glitch)
    return model, kept
