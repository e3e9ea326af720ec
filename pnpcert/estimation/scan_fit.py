"""The one estimate of a scan: a rational model, and the nearest model that could be certified.

The *free* model has its poles wherever the samples put them, but for those that only chase the
scan's flaws. What it leaves unexplained is error at that frequency. The *stable* model is the
nearest one whose poles are all stable, and resolved by the samples. The distance between the two is
the further error that the scan must have if the device is stable alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np

from pnpcert.core.matrices import Array, determinant, norm
from pnpcert.core.spectrum import Spectrum
from pnpcert.core.workers import one_thread
from pnpcert.estimation import growth, thresholds
from pnpcert.estimation.poles import is_narrow, is_unresolved, spacing_at, without_flaws
from pnpcert.estimation.rational import Rational, Samples, distances

_LONG_SCAN = 2000
_NO_POLES = np.zeros(0, dtype=complex)


@dataclass(frozen=True, eq=False)
class ScanFit:
    """Both models are of the admittance over `scale`. The arrays are by sample."""

    scale: float
    free: Rational
    stable_model: Rational
    kept: Array
    """False at each lone bad sample, which has no say in the models."""
    rippled: Array
    """True on a ripple that is faster than the samples."""
    given_up: Array
    """True where poles that were dropped as flaws had met what may be a mode."""
    has_room: bool
    """False if the model stopped growing for want of samples."""
    needed: Array
    """The scan error that the stable model needs, where it exceeds the free model's misfit, the
    sample's known error and what is negligible; else zero."""

    @property
    def needed_error(self) -> float:
        return float(self.needed.max())

    @property
    def is_noise(self) -> Array:
        """Where the misfit is scatter, which more samples would not lessen."""
        beside_a_glitch = np.convolve(~self.kept, np.ones(3), "same") > 0
        return growth.is_white(_mended(self.free, self.kept)) & ~self.rippled & ~beside_a_glitch

    def is_settled(self, scan_error: float) -> bool:
        """Whether the stable model is within a declared error."""
        return self.needed_error <= scan_error

    def model(self, scan_error: float) -> Rational:
        """The model that stands for the device."""
        return self.stable_model if self.is_settled(scan_error) else self.free

    @property
    def least_error(self) -> Array:
        """How far off the scan must be, if its device is stable alone."""
        # A better stable model than that is worth its search only if much is at stake.
        return self.stable_miss if self.needed_error > thresholds.FAINT_MODE else self.needed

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
        misses = (
            distances(each.misfit - self.free.misfit) for each in [self.stable_model, *models]
        )
        return min(misses, key=lambda miss: miss @ miss)


_FITS: WeakKeyDictionary[Spectrum, ScanFit] = WeakKeyDictionary()


def fit_of(point: Spectrum) -> ScanFit | None:
    """The fit of a scan, made once. None if the scan is too short."""
    if len(point.frequency_hz) < thresholds.FEWEST_SAMPLES:
        return None
    if point not in _FITS:
        with one_thread():
            _FITS[point] = _fitted(point)
        shrink_fit(point)
    return _FITS[point]


def shrink_fit(point: Spectrum) -> None:
    """A fit is kept as long as its scan, so that of a long scan keeps only what it must."""
    if len(point.frequency_hz) > _LONG_SCAN and (fit := _FITS.get(point)):
        fit.free.shrink()
        fit.stable_model.shrink()


def left_out(point: Spectrum) -> dict[float, float]:
    """The frequency of each sample that has no say in the fit, and the share by which it is off."""
    fit = None if point.model else fit_of(point)
    if fit is None:
        return {}
    return dict(
        zip(fit.free.hz[~fit.kept].tolist(), fit.free.miss[~fit.kept].tolist(), strict=True)
    )


def _is_unfounded(model: Rational, free: Rational) -> Array:
    """The unresolved poles, and the narrow ones that take the place of an unstable one.

    The samples barely notice on which side a narrow pole lies, however high its peak is. So its
    mirror image is no small correction, and no evidence of stability.
    """
    unstable = free.poles[is_narrow(free) & (free.poles.real > 0)]
    beside = np.abs(model.poles.imag[:, None] - unstable.imag) < spacing_at(free.hz, unstable)
    return is_unresolved(model) | (is_narrow(model) & beside.any(axis=1))


def _is_certifiable(model: Rational, free: Rational) -> bool:
    return not ((model.poles.real > 0).any() or _is_unfounded(model, free).any())


def _fitted(point: Spectrum) -> ScanFit:
    scale = float(np.abs(point.admittance.view(float)).max())
    y = point.admittance / scale
    size = np.maximum(norm(y), 1e-9)
    samples = Samples(point.frequency_hz, y.reshape(-1, 4).T.copy(), size)
    *_, largest = growth.grown(Rational(samples, 1 / size, _NO_POLES), growth.anywhere)
    free, kept, rippled = without_flaws(largest)
    given_up = _given_up(largest, free, rippled)
    is_met = bool(free.miss[kept].max() < thresholds.NEGLIGIBLE_ERROR)
    has_room = is_met or growth.has_room(largest)
    if _is_certifiable(free, free):
        return ScanFit(scale, free, free, kept, rippled, given_up, has_room, np.zeros(len(size)))

    # What the free model leaves is no evidence for either model.
    noise = growth.running_mean(free.squared_misfit * kept) / free.free_share
    # An error that is negligible beside Y may still be all of Y's weaker direction.
    weaker = thresholds.PLAUSIBLE_ERROR * np.abs(determinant(y)) / size**2
    forgiven = np.maximum(
        np.clip(weaker, thresholds.EXACT, thresholds.NEGLIGIBLE_ERROR), point.error
    )

    def needed(model: Rational) -> Array:
        if not growth.is_better(_mended(free, kept), _mended(model, kept)):
            return np.zeros(len(size))
        miss = distances(model.misfit - free.misfit)
        # The miss adds to the noise in the misfit: it stands out where it is the larger of the two.
        stands_out = growth.running_mean(model.squared_misfit * kept) - noise > noise
        counts = kept & stands_out & (miss > np.maximum(np.sqrt(noise), forgiven))
        return counts * np.minimum(miss, model.miss)

    misses: dict[Rational, float] = {}
    for model in _stable_models(free):
        misses[model] = float(needed(model).max())
        if not misses[model]:
            break
    nearest = simplest_of_the_nearest(misses)
    return ScanFit(scale, free, nearest, kept, rippled, given_up, has_room, needed(nearest))


def _given_up(largest: Rational, free: Rational, rippled: Array) -> Array:
    """Where the model met the samples much better before its flaws were dropped.

    A true ripple does not count. Its misfit turns round and round, and a mode's by half a turn.
    """
    is_worse = growth.local_noise(free) > thresholds.CONTRAST * growth.local_noise(largest)
    turns = np.angle((free.misfit[:, 1:] * free.misfit[:, :-1].conj()).sum(axis=0)) / (2 * np.pi)
    winds = abs(turns[(is_worse & rippled)[1:]].sum()) > thresholds.RIPPLE_PAIRS
    return is_worse & ~(rippled & winds)


def _stable_models(free: Rational) -> Iterator[Rational]:
    """The likeliest first. One of a higher order could imitate a weak unstable pole."""
    yield _made_stable(free, free)
    even = _evenly_weighed(free)
    yield _made_stable(even, free)
    for model in growth.grown(even.with_poles(_NO_POLES), growth.stable, False, free.order):
        if _is_certifiable(model, free):
            yield model


def simplest_of_the_nearest(misses: dict[Rational, float]) -> Rational:
    """Poles that only trim a model's miss leave the curve beside them in doubt."""
    most = (1 + thresholds.AS_NEAR) * min(misses.values())
    return min((each for each, miss in misses.items() if miss <= most), key=lambda m: m.order)


def _evenly_weighed(model: Rational) -> Rational:
    """The model with no sample trusted beyond what any scan can be."""
    most = 1 / (model.samples.size * thresholds.NEGLIGIBLE_ERROR)
    return model.with_weights(np.minimum(model.weights, most))


def _mended(model: Rational, kept: Array) -> Rational:
    """The model, as if it met its glitches, so that they drown no misfit beside them."""
    if kept.all():
        return model
    values = np.where(kept, model.samples.values, model.at(model.hz))
    return Rational(model.samples._replace(values=values), model.weights, model.poles)


def _made_stable(model: Rational, free: Rational) -> Rational:
    """The nearest model with its unstable poles mirrored, and its unfounded ones left out."""
    while not _is_certifiable(model, free):
        unstable = (model.poles.real > 0).any()
        poles = growth.stable(model.poles) if unstable else model.poles[~_is_unfounded(model, free)]
        model = growth.settled(model.with_poles(poles), growth.stable)
    return model
