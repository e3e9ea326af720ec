"""The one estimate of a scan: a rational model, and the nearest model that could be certified.

The *free* model has its poles wherever the samples put them. A model is *tame* if its poles are
stable and the samples resolve each narrow one. Where the free model is tame and leaves only noise,
there is no more to say. Otherwise the distance to the nearest tame model is the scan error that
would have to be true for the device to be stable alone.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile
from weakref import WeakKeyDictionary

import numpy as np

from pnpcert.core.blas import one_thread
from pnpcert.core.matrices import Array, determinant, norm
from pnpcert.core.spectrum import Spectrum
from pnpcert.estimation import growth, thresholds
from pnpcert.estimation.rational import Rational, Samples

_IGNORED = 1e-9
"""The factor on the weight of a sample that is left out of the fit."""


@dataclass(frozen=True, eq=False)
class ScanFit:
    """Both models are of the admittance over `scale`."""

    scale: float
    free: Rational
    tame: Rational
    explained: bool
    """Whether the free model leaves nothing but noise."""
    needed_error: float
    """The scan error that the tame model needs, where it exceeds the noise, the samples' known
    errors and what is negligible; else zero."""

    @property
    def has_room(self) -> bool:
        """False if the model stopped growing for want of samples."""
        return self.free.order + 2 <= len(self.free.hz) // thresholds.SAMPLES_PER_POLE

    def is_settled(self, scan_error: float) -> bool:
        """Whether the tame model is within a declared error."""
        return self.needed_error <= scan_error

    def model(self, scan_error: float) -> Rational:
        """The model that stands for the device."""
        return self.tame if self.is_settled(scan_error) else self.free

    @cached_property
    def stable_miss(self) -> Array:
        """How far the best stable model, of a higher order too, is from the free one.

        One with more narrow poles does not count, since those can meet any few samples.
        """
        with one_thread():
            start = _evenly_weighed(self.free).with_poles(growth.stable(self.free.poles))
            first = growth.settled(start, growth.stable)
            larger = islice(growth.grown(first, growth.stable, False), 1, thresholds.PATIENCE + 1)
            most = max(is_narrow(first).sum(), is_narrow(self.free).sum())
            models = [first, *(each for each in larger if is_narrow(each).sum() <= most)]
        misses = (distances(each.misfit - self.free.misfit) for each in models)
        return min(misses, key=lambda miss: miss @ miss)


_FITS: WeakKeyDictionary[Spectrum, ScanFit] = WeakKeyDictionary()


def fit_of(point: Spectrum) -> ScanFit | None:
    """The fit of a scan, made once. None if the scan is too short."""
    if len(point.frequency_hz) < thresholds.FEWEST_SAMPLES:
        return None
    if point not in _FITS:
        with one_thread():
            _FITS[point] = _fitted(point)
    return _FITS[point]


def as_matrices(values: Array) -> Array:
    return values.T.reshape(-1, 2, 2)


def distances(misfit: Array) -> Array:
    """The norm of each sample's misfit."""
    return norm(as_matrices(misfit))


def spacing_at(hz: Array, poles: Array) -> Array:
    """The distance between the two samples beside each pole; zero beyond the scan."""
    return np.concatenate([[0], np.diff(hz), [0]])[np.searchsorted(hz, poles.imag)]


def is_narrow(model: Rational) -> Array:
    """For each pole: whether its resonance fits between two samples."""
    return 2 * np.abs(model.poles.real) < spacing_at(model.hz, model.poles)


def is_unresolved(model: Rational) -> Array:
    """For each pole: whether it is narrow, and the samples do not fix its damping."""
    narrow = is_narrow(model)
    if not narrow.any():
        return narrow
    return narrow & (np.abs(model.poles.real) < thresholds.RESOLVED * model.damping_error())


def is_suspect(free: Rational) -> Array:
    """For each pole: whether it is a narrow resonance that is not shown to be stable."""
    return is_unresolved(free) | (is_narrow(free) & (free.poles.real > 0))


def _is_unfounded(model: Rational, free: Rational) -> Array:
    """The unresolved poles, and the narrow ones that take the place of an unstable one.

    The samples barely notice on which side a narrow pole lies, however high its peak is. So its
    mirror image is no small correction, and no evidence of stability.
    """
    unstable = free.poles[is_narrow(free) & (free.poles.real > 0)]
    beside = np.abs(model.poles.imag[:, None] - unstable.imag) < spacing_at(free.hz, unstable)
    return is_unresolved(model) | (is_narrow(model) & beside.any(axis=1))


def _is_tame(model: Rational, free: Rational) -> bool:
    return not ((model.poles.real > 0).any() or _is_unfounded(model, free).any())


def _fitted(point: Spectrum) -> ScanFit:
    scale = float(np.abs(point.admittance.view(float)).max())
    y = point.admittance / scale
    size = np.maximum(norm(y), 1e-9)
    samples = Samples(point.frequency_hz, y.reshape(-1, 4).T.copy(), size)
    no_poles = np.zeros(0, dtype=complex)
    *_, largest = growth.grown(Rational(samples, 1 / size, no_poles), growth.anywhere)
    free, kept = _without_glitches(largest)
    noise = growth.running_mean(free.squared_misfit * kept) / free.free_share
    is_noise = growth.leaves_only_noise(free) and noise.max() < thresholds.MOST_NOISE**2
    explained = bool(
        free.squared_misfit[kept].max() < thresholds.NEGLIGIBLE_ERROR**2
        or (is_noise and growth.has_room(largest))
    )
    if explained and _is_tame(free, free):
        return ScanFit(scale, free, free, explained, 0.0)

    # Noise is no evidence for either model. A misfit that is not noise counts in full.
    noise *= explained
    # An error that is negligible beside Y may still be all of Y's weaker direction.
    weaker = thresholds.PLAUSIBLE_ERROR * np.abs(determinant(y)) / size**2
    forgiven = np.maximum(
        np.clip(weaker, thresholds.EXACT, thresholds.NEGLIGIBLE_ERROR), point.error
    )

    def needed_error(model: Rational) -> float:
        if explained and not growth.is_better(_mended(free, kept), _mended(model, kept)):
            return 0.0
        miss = distances(model.misfit - explained * free.misfit)
        # The miss adds to the noise in the misfit: it stands out where it is the larger of the two.
        stands_out = growth.running_mean(model.squared_misfit * kept) - noise > noise
        counts = kept & stands_out & (miss > np.maximum(np.sqrt(noise), forgiven))
        return float(miss[counts].max(initial=0.0))

    tame = _tamed(free, free)
    if needed_error(tame):
        # A stable model of a higher order could imitate a weak unstable pole, and is no evidence.
        even = _evenly_weighed(free)
        regrown = growth.grown(even.with_poles(no_poles), growth.stable, reweigh=False)
        rivals = takewhile(lambda model: model.order <= free.order, regrown)
        others = [_tamed(even, free), *(each for each in rivals if _is_tame(each, free))]
        tame = simplest_of_the_nearest({each: needed_error(each) for each in (tame, *others)})
    return ScanFit(scale, free, tame, explained, needed_error(tame))


def simplest_of_the_nearest(misses: dict[Rational, float]) -> Rational:
    """Poles that only trim a model's miss leave the curve beside them in doubt."""
    most = (1 + thresholds.AS_NEAR) * min(misses.values())
    return min((each for each, miss in misses.items() if miss <= most), key=lambda m: m.order)


def _evenly_weighed(model: Rational) -> Rational:
    """The model with no sample trusted beyond what any scan can be."""
    most = 1 / (model.samples.size * thresholds.NEGLIGIBLE_ERROR)
    return model.with_weights(np.minimum(model.weights, most))


def _without_glitches(model: Rational) -> tuple[Rational, Array]:
    """The model without the poles that serve one sample alone, and the samples that it keeps.

    A resonance moves the neighbours too. A lone bad sample stays in the misfit, as error.
    """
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
            model, kept = simpler, kept & ~is_beside
    return model, kept


def _mended(model: Rational, kept: Array) -> Rational:
    """The model, as if it met its glitches, so that they drown no misfit beside them."""
    if kept.all():
        return model
    values = np.where(kept, model.samples.values, model.at(model.hz))
    return Rational(model.samples._replace(values=values), model.weights, model.poles)


def _tamed(model: Rational, free: Rational) -> Rational:
    """The nearest model with its unstable poles mirrored, and its unfounded ones left out."""
    while not _is_tame(model, free):
        unstable = (model.poles.real > 0).any()
        poles = growth.stable(model.poles) if unstable else model.poles[~_is_unfounded(model, free)]
        model = growth.settled(model.with_poles(poles), growth.stable)
    return model
