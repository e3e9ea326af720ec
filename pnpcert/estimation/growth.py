"""Grow a rational model, one pair of poles at a time, until it leaves only noise."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pnpcert.core.matrices import Array
from pnpcert.estimation import thresholds
from pnpcert.estimation.rational import Constraint, Rational

# The search for poles ends by itself. These only save time: nothing relies on where it stops.
_MOST_MOVES, _SLOW = 6, 0.9


def anywhere(poles: Array) -> Array:
    return poles


def stable(poles: Array) -> Array:
    return np.where(poles.real > 0, -poles.conj(), poles)


def is_exact(model: Rational) -> bool:
    return bool(model.squared_misfit.max() < thresholds.EXACT**2)


def local_noise(model: Rational) -> Array:
    """The root mean square of the misfit around each sample, and of what the model absorbed."""
    return np.sqrt(running_mean(model.squared_misfit) / model.free_share)


def noise_beside(misses: Array) -> Array:
    """A root mean square around each sample, to which no far one adds more than those next to it.

    So a glitch, or the edge of a rough stretch, costs the clean samples beside it nothing.
    """
    squares = np.concatenate([[0], misses**2, [0]])
    most = thresholds.CONTRAST**2 * np.maximum(squares[1:-1], np.maximum(squares[2:], squares[:-2]))
    return np.sqrt(np.minimum(_around(squares[1:-1]), most[:, None]).mean(axis=1))


def leaves_only_noise(model: Rational) -> bool:
    return bool(is_white(model).all())


def is_white(model: Rational) -> Array:
    """Around each sample: whether the misfit of one says little of the next."""
    width = 2 * thresholds.WINDOW  # a correlation needs more samples than a size does
    most = thresholds.MOST_CORRELATION * running_mean(model.squared_misfit, width)
    return _smooth_part(model, width) <= most + thresholds.NEGLIGIBLE_ERROR**2


def _smooth_part(model: Rational, width: int) -> Array:
    """The mean square of the misfit that neighbouring samples share."""
    together = (model.misfit[:, 1:] * model.misfit[:, :-1].conj()).real.sum(axis=0)
    return running_mean(np.append(together, together[-1]), width)


def is_featureless(model: Rational) -> bool:
    """Whether no sample's misfit stands out from that of its neighbours, or of the whole scan."""
    usual = np.minimum(running_median(model.squared_misfit), usual_noise(model) ** 2)
    most = thresholds.CONTRAST**2 * (usual + thresholds.EXACT**2)
    return bool((model.squared_misfit <= most).all())


def usual_noise(model: Rational) -> float:
    """The median misfit of the whole scan."""
    return float(np.sqrt(np.sort(model.squared_misfit)[len(model.hz) // 2]))


def roughness(model: Rational) -> Array:
    """The noise of each stretch that is much rougher than the scan, and zero elsewhere.

    Real scans have such stretches, as where one run had not settled. There many samples are about
    equally far off, each in its own direction, where a resonance moves few or moves them smoothly.
    """
    squares, noise = _around(model.squared_misfit), local_noise(model)
    alike = thresholds.CONTRAST**2 * squares > squares.max(axis=1, keepdims=True)
    is_rough = alike.sum(axis=1) >= thresholds.ROUGH_SAMPLES
    is_rough &= noise > thresholds.CONTRAST * usual_noise(model)
    is_rough &= noise < thresholds.PLAUSIBLE_ERROR
    is_rough &= _smooth_part(model, thresholds.WINDOW) < thresholds.MOST_CORRELATION * noise**2
    return noise * is_rough


def is_better(model: Rational, other: Rational, pairs: int = 1) -> bool:
    """Whether `model` beats `other` by more than so many pairs of poles do by chance.

    The measure is the likelihood of noise that varies along the scan. Enough narrow poles can fit
    any rough stretch, so lessening one counts for nothing, unless it is gone altogether.
    """
    own, theirs = local_noise(model), local_noise(other)
    gain = np.log((theirs**2 + thresholds.EXACT**2) / (own**2 + thresholds.EXACT**2))
    if gain.sum() <= thresholds.SIGNIFICANT * pairs:
        return False
    is_left = own > thresholds.CONTRAST * (usual_noise(model) + thresholds.EXACT)
    return bool(gain[~(is_left & (roughness(other) > 0))].sum() > thresholds.SIGNIFICANT * pairs)


def has_room(model: Rational) -> bool:
    most = min(len(model.hz) // thresholds.SAMPLES_PER_POLE, thresholds.MOST_POLES)
    return model.order + 2 <= most


def _windows(count: int, width: int) -> tuple[int, Array]:
    """The window around each sample: its width and its start. At the ends it stops moving."""
    width = min(width, count)
    return width, np.clip(np.arange(count) - width // 2, 0, count - width)


def running_mean(values: Array, width: int | None = None) -> Array:
    width, starts = _windows(len(values), width or thresholds.WINDOW)
    return np.convolve(values, np.full(width, 1 / width), "valid")[starts]


def _around(values: Array) -> Array:
    width, starts = _windows(len(values), thresholds.WINDOW)
    return sliding_window_view(values, width)[starts]


def running_median(values: Array) -> Array:
    windows = np.sort(_around(values), axis=1)
    return windows[:, windows.shape[1] // 2]


def scatter(model: Rational) -> Array:
    """The usual change of the misfit from sample to sample, which a smooth misfit lacks."""
    bends = np.linalg.norm(np.diff(model.misfit, 2), axis=0) / np.sqrt(6)
    return running_mean(running_median(np.concatenate([bends[:1], bends, bends[-1:]])))


def weighed_by_scatter(model: Rational) -> Rational:
    """The model with each sample weighed by the scatter around it."""
    noise = scatter(model)
    # Until the model is near the scan, its own misfit is the larger error everywhere.
    least = max(thresholds.EXACT, np.sqrt(np.sort(model.squared_misfit)[len(noise) // 4]))
    noise = np.maximum(noise, roughness(model))
    return model.with_weights(1 / (model.samples.size * np.maximum(noise, least)))


def settled(model: Rational, constrain: Constraint) -> Rational:
    """The best model of the same order that moving the poles finds."""
    return _polished(_relocated(model, constrain, _MOST_MOVES), constrain) if model.order else model


def _relocated(model: Rational, constrain: Constraint, moves: int) -> Rational:
    best = latest = model
    for move in range(moves):
        latest, before = latest.moved(constrain), best.cost
        best = latest if latest.cost < before else best
        if (move and latest.cost > _SLOW * before) or is_exact(best):
            break
    return best


def _polished(model: Rational, constrain: Constraint) -> Rational:
    for _ in range(0 if is_exact(model) else _MOST_MOVES):
        latest, before = model.moved(constrain, polish=True), model.cost
        model = latest if latest.cost < before else model
        if before - latest.cost < before / len(model.hz):
            break
    return model


def grown(
    model: Rational, constrain: Constraint, reweigh: bool = True, most_poles: float = np.inf
) -> Iterator[Rational]:
    """`model`, then each larger one that is significantly better than the one before."""
    while True:
        yield model
        if is_exact(model):
            return
        trial = weighed_by_scatter(model) if reweigh else model
        weights = trial.weights
        for attempt in range(_attempts(model)):
            if not has_room(trial) or trial.order + 2 > most_poles:
                return
            # A cluster of missed resonances looks like scatter, so later attempts heed that less.
            trial = _with_another_pair(_evened(trial) if attempt else trial, constrain)
            if is_better(trial, model, attempt + 1):
                break
        else:
            return
        model = settled(trial.with_weights(weights), constrain) if attempt else trial


def _evened(model: Rational) -> Rational:
    """The model with each sample weighed halfway between as it was and as all others."""
    trust = model.weights * model.samples.size
    return model.with_weights(np.sqrt(trust * np.mean(trust)) / model.samples.size)


def _attempts(model: Rational) -> int:
    """How many pairs may be added in vain before the model is taken to be complete."""
    if usual_noise(model) > thresholds.MOST_NOISE:
        return thresholds.PERSISTENCE
    if not leaves_only_noise(model):
        is_far_off = local_noise(model).max() > thresholds.PLAUSIBLE_ERROR
        return thresholds.PERSISTENCE if is_far_off else thresholds.PATIENCE
    return 1 if is_featureless(model) else thresholds.PATIENCE


def _with_another_pair(model: Rational, constrain: Constraint) -> Rational:
    """Start a narrow resonance at the worst sample; if that is no help, a broad one."""
    hz, weighted = model.hz, model.squared_misfit * (model.weights * model.samples.size) ** 2
    worst, step = weighted.argmax(), np.gradient(hz)
    narrow = -step[worst] / 2 + 1j * (hz[worst] + step[worst] / 4)
    first = _relocated(model.with_poles(np.append(model.poles, narrow)), constrain, 2)
    # A model that is much better and still far from complete is about to be moved again.
    if is_better(first, model, _MOST_MOVES) and not leaves_only_noise(first):
        return first
    first = settled(first, constrain)
    if is_better(first, model):
        return first
    broad = (-0.5 + 1j) * max(hz[running_mean(weighted).argmax()], hz[1])
    second = settled(model.with_poles(np.append(model.poles, broad)), constrain)
    return second if second.cost < first.cost else first
