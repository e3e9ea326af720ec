"""The curve that a scan supports, and how far the truth may lie from it, frequency by frequency.

The model averages the noise, and follows each resonance between the samples. Where it misses the
scan smoothly, the samples know better, and the curve goes through them. Either way, what is left
unexplained is error at that frequency alone.
"""

import numpy as np

from pnpcert.core.matrices import Array, inverse, norm
from pnpcert.core.spectrum import Spectrum
from pnpcert.estimation import growth, thresholds
from pnpcert.estimation.poles import is_unresolved
from pnpcert.estimation.rational import as_matrices, distances
from pnpcert.estimation.scan_fit import ScanFit
from pnpcert.estimation.stiff_source import is_plainly_unstable


class LocalCurve:
    """Of the admittance over the fit's scale. Errors are shares of its norm."""

    def __init__(self, point: Spectrum, fit: ScanFit, scan_error: float) -> None:
        self.model = model = fit.model(scan_error)
        self._point = point
        self._noise = noise = growth.noise_beside(model.miss) / np.sqrt(model.free_share)
        self._correction, left = None, model.miss
        if not growth.leaves_only_noise(model):
            jitter = _jitter(model.hz, model.misfit)
            scatter = growth.noise_beside(jitter) / np.sqrt(model.free_share)
            # White noise has a jitter above its own size. At half of it, the misfit is a curve.
            followed = np.clip(2 * (1 - scatter / (noise + 1e-300)), 0, 1) * fit.kept
            self._correction = followed * model.misfit * model.samples.size
            noise = noise + followed * (scatter - noise)
            left = left + followed * (jitter - left)
        # The truth may also go through the very sample, however far off that is.
        radius = np.maximum(thresholds.NOISE_FACTOR * noise, left)
        if not fit.is_settled(scan_error) and not is_plainly_unstable(fit, point.error):
            radius = np.maximum(radius, fit.least_error - np.maximum(point.error, scan_error))
        self._left = noise / (self._noise + 1e-300)
        self.scatter: Array = np.maximum(radius[:-1], radius[1:])
        """Between each two samples: the allowance for what the curve leaves unexplained."""

    def at(self, hz: Array) -> Array:
        values = self.model.at(hz)
        if self._correction is not None:
            values += [np.interp(hz, self.model.hz, entry) for entry in self._correction]
        return as_matrices(values)

    def model_error(self, hz: Array) -> Array:
        """The allowance for the model's own error, absolute. `hz` holds every sample's."""
        model, errors = self.model, self.model.standard_error(hz)
        # That figure takes the misfit to be alike all along. No fit is less sure than its samples.
        at_samples = errors[np.searchsorted(hz, model.hz).clip(max=len(hz) - 1)]
        local = growth.local_noise(model) * model.samples.size * self._left
        share = np.minimum(local / (at_samples + 1e-300), 1)
        return thresholds.STANDARD_ERRORS * errors * np.interp(hz, model.hz, share)

    @property
    def is_unresolved(self) -> Array:
        """Between each two samples: whether something happens there that they do not show."""
        model, y = self.model, self._point.admittance
        is_rough = self._noise > thresholds.PLAUSIBLE_ERROR
        unresolved = is_rough[:-1] | is_rough[1:]
        if unresolved.any():
            with np.errstate(all="ignore"):
                unresolved &= _leaps(y) & _leaps(inverse(y))
        above = np.searchsorted(model.hz, model.poles[is_unresolved(model)].imag, side="right")
        unresolved[np.clip(above - 1, 0, len(unresolved) - 1)] = True
        return unresolved


def _jitter(hz: Array, misfit: Array) -> Array:
    """How far each sample's misfit is from the line through its two neighbours'."""
    share = (hz[1:-1] - hz[:-2]) / (hz[2:] - hz[:-2])
    inner = distances(misfit[:, 1:-1] - (1 - share) * misfit[:, :-2] - share * misfit[:, 2:])
    # An end has one neighbour, and an error of its own shows there at half of its size.
    return np.concatenate([2 * inner[:1], inner, 2 * inner[-1:]])


def _leaps(values: Array) -> Array:
    """Where they change by more than their own size in one step."""
    size = norm(values)
    return ~(norm(np.diff(values, axis=0)) <= np.minimum(size[:-1], size[1:]))
