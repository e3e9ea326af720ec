"""Whether a device is stable alone on a stiff source, which the homotopy needs, and on what ground.

A model's eigenvalues decide it. If the unit is known to have settled on a stiff source, its scan
may only object, to a mode that it shows plainly. Otherwise the scan's shape must show it, strictly.
"""

import math
from typing import Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from pnpcert.core.matrices import Array
from pnpcert.core.numbers import rounded_up
from pnpcert.core.spectrum import Spectrum
from pnpcert.core.statespace import StateSpace
from pnpcert.estimation import growth, poles, thresholds
from pnpcert.estimation.rational import Samples, distances
from pnpcert.estimation.scan_fit import ScanFit, fit_of

Ground = Literal["eigenvalues", "declared", "scanner", "shape"]
AloneDoubt = Literal[
    "too short", "unexplained", "narrow", "sparse", "weak", "end sample", "slow", "beyond"
]
# On each side. A parabola and a jump have four unknowns, and as many samples are left to test them.
_BESIDE_A_JUMP = 4


class StiffSource(msgspec.Struct, frozen=True):
    """The finding, with the mode behind it: its growth rate in 1/s and its frequency.

    With "assumed", a mode is one that the fit suggests, on too little evidence to block a pass.
    """

    status: Literal["stable", "unstable", "marginal", "unresolved", "assumed"]
    evidence: Literal["eigenvalues", "scan"]
    growth_per_s: float | None = None
    hz: float | None = None
    doubt: AloneDoubt | None = None
    """Why it is unresolved: too few samples; no model explains them; a resonance is too narrow for
    them; they are too sparse at an unstable pole; a scan error could account for that pole; the
    first or last sample had to be left out; or a mode that may grow lies at the bottom of the scan,
    or beyond its top."""
    settling_scan_error: float | None = None
    """The declared error, as a share, within which a stable model lies. With "assumed", the
    finding rests on that declaration."""
    ground: Ground | None = None
    """What it rests on: a model's eigenvalues; the user's declaration, or the scanner's method,
    that the unit settled on a stiff source; or the shape of the scan alone. Releases before 0.3.0
    named none."""
    declaration_settles: bool = False
    """Whether the doubt would go if the unit were declared to have settled on a stiff source."""

    @property
    def named_ground(self) -> Ground:
        return self.ground or ("shape" if self.evidence == "scan" else "eigenvalues")

    @property
    def is_good(self) -> bool:
        return self.status in ("stable", "assumed")

    @property
    def may_be_good(self) -> bool:
        return self.is_good or self.status == "unresolved"


def stiff_source(point: Spectrum, scan_error: float = 0.0, top_hz: float = math.inf) -> StiffSource:
    """The finding for a band that ends at `top_hz`. Above it, only evidence counts."""
    if point.model is not None:
        return _from_eigenvalues(point.model)
    ground: Ground = point.stable_alone or "shape"
    fit, known = fit_of(point), np.maximum(point.error, scan_error)
    if fit is not None and (objection := _objection(fit, point.error, scan_error)):
        return replace(objection, ground=ground)
    doubt = _doubt("too short") if fit is None else _doubt_of_shape(fit, known, top_hz)
    if doubt and ground == "shape":
        return replace(doubt, ground=ground, declaration_settles=True)
    if fit is None:
        return StiffSource("assumed", "scan", ground=ground)
    rests_on_error = ground == "shape" and 0 < fit.needed_error <= scan_error
    return StiffSource(
        "assumed",
        "scan",
        *_mode(_suggested(fit, scan_error)),
        settling_scan_error=_to_declare(fit) if rests_on_error else None,
        ground=ground,
    )


def is_plainly_unstable(fit: ScanFit, known_error: Array) -> bool:
    """Whether a well sampled unstable pole stands out of a clean scan by more than any error."""
    pole = _evident_pole(fit, thresholds.PLAUSIBLE_ERROR)
    if pole is None or not _is_well_sampled(fit.free.hz, pole) or _is_a_step(fit):
        return False
    beyond = np.maximum(fit.stable_miss - known_error, 0)
    if not poles.is_sharp(np.array(pole)) and beyond.max() <= thresholds.SMOOTH_ERROR:
        return False
    miss = np.sqrt(growth.running_mean(beyond**2))
    # A miss far from the pole would only show that the search for a stable model had failed.
    is_beside = np.abs(fit.free.hz - abs(pole)) <= abs(pole)
    return bool(((miss > thresholds.PLAUSIBLE_ERROR) & _is_clean(fit, miss) & is_beside).any())


def _objection(fit: ScanFit, error: Array, scan_error: float) -> StiffSource | None:
    """What stands against the device on any ground."""
    pole = _evident_pole(fit, thresholds.FAINT_MODE)
    if pole is None:
        return None
    if _is_a_step(fit):
        # A seam accounts only for the poles that reach it.
        seam_hz = fit.free.hz[_jumps(fit).argmax()]
        is_apart = np.abs(fit.free.poles.imag - seam_hz) > poles.reach(fit.free.hz, fit.free.poles)
        other = _large_resonance(fit, _grows(fit) & is_apart, error + scan_error)
        return _doubt("weak", other) if other else None
    if is_plainly_unstable(fit, error + scan_error):
        return StiffSource("unstable", "scan", *_mode(pole))
    if is_plainly_unstable(fit, error):
        return _doubt("weak", pole)
    free, noise = fit.free, growth.local_noise(fit.free)
    if pole.imag > free.hz[-1] or pole.real > free.hz[-1]:
        return None
    # Where the samples are sparse or end, a stable model can imitate even a large mode.
    index, rings = int(np.argmax(free.poles == pole)), bool(poles.is_sharp(np.array(pole)))
    least = thresholds.PLAUSIBLE_ERROR if rings else thresholds.SMOOTH_ERROR
    is_large = free.share_of(index).max() > least and (rings or fit.needed_error > least)
    is_clean = noise[np.abs(free.hz - abs(pole)).argmin()] <= thresholds.CLEAN_ERROR
    if is_large and is_clean and poles.has_known_side(free)[index]:
        is_slow = pole.imag < free.hz[1] and abs(pole) < 2 * free.hz[1]
        return _doubt("slow", pole) if is_slow else _sparse(pole)
    if not rings:
        return None
    beyond = fit.stable_miss - error - scan_error
    is_faint = (beyond > np.maximum(thresholds.CLEAN * noise, thresholds.FAINT_MODE)).any()
    return _doubt("weak", pole, fit) if is_faint and _is_well_sampled(free.hz, pole) else None


def _grows(fit: ScanFit) -> Array:
    """For each pole: whether it is a resonance within the scan that the samples show to grow."""
    found = fit.free.poles
    is_within = np.abs(found) <= fit.free.hz[-1]
    return (found.real > 0) & is_within & poles.is_sharp(found) & poles.has_known_side(fit.free)


def _jumps(fit: ScanFit) -> Array:
    return distances(np.diff(fit.stable_model.misfit))


def _is_a_step(fit: ScanFit) -> bool:
    """Whether the stable model's miss is a jump between two samples, as at the seam of two sweeps.

    No mode does that. Even the narrowest moves the next samples by a third as much.
    """
    jumps = _jumps(fit)
    k = int(jumps.argmax())
    beside = np.delete(jumps[max(k - 2, 0) : k + 3], min(k, 2)).max()
    # A large mode's peak dwarfs the samples beside it, and so hides their own jumps.
    is_modest = 0 < k < len(jumps) - 1 and jumps[k] <= thresholds.MOST_NOISE
    if not is_modest or jumps[k] <= fit.needed_error / 2:
        return False
    # The stable model may have smoothed the jump over, which the samples themselves then show.
    return bool(jumps[k] > thresholds.OUTLIER * beside) or samples_jump(fit.free.samples, k)


def samples_jump(samples: Samples, k: int) -> bool:
    """Whether the samples around the span `k` lie on one parabola but for a jump in that span.

    The narrowest mode in mid-span comes nearest to that shape, so they must fit it far better.
    """
    near = slice(k + 1 - _BESIDE_A_JUMP, k + 1 + _BESIDE_A_JUMP)
    if near.start < 0 or near.stop > len(samples.hz):
        return False
    x = samples.hz[near] - samples.hz[k : k + 2].mean()
    shapes = np.column_stack([np.vander(x / np.ptp(x), 3), x > 0])

    def left_over(values: Array) -> float:
        """What those shapes leave, as a share of the jump."""
        weights = np.linalg.lstsq(shapes, values, rcond=None)[0]
        return float(np.linalg.norm(values - shapes @ weights) / np.linalg.norm(weights[-1]))

    with np.errstate(divide="ignore", invalid="ignore"):
        return thresholds.CONTRAST * left_over(samples.values[:, near].T) < left_over(1 / x)


def _doubt_of_shape(fit: ScanFit, known: Array, top_hz: float) -> StiffSource | None:
    """Why the scan by itself does not show that the device is stable alone."""
    free, hz = fit.free, fit.free.hz
    if (pole := _slow_pole(fit)) is not None:
        return _doubt("slow", pole)
    for end in (0, -1):
        counts = hz[end] <= top_hz or _is_clean(fit, free.miss)[end]
        if not fit.kept[end] and free.miss[end] > known[end] and counts:
            return StiffSource("unresolved", "scan", None, float(hz[end]), "end sample")
    if (pole := _pole_beyond(fit)) is not None:
        return _doubt("beyond", pole)
    if doubt := _doubt_of_poles(fit, fit.needed > known, top_hz):
        return doubt
    # A flaw beside such a pole can hide how much worse the stable model is.
    is_in_band = free.poles.imag <= top_hz
    if not fit.needed_error and (pole := _large_resonance(fit, _grows(fit) & is_in_band, known)):
        return _doubt("weak", pole)
    unexplained = _unexplained(fit, known) & (hz <= top_hz)
    if unexplained.any() or not fit.has_room:
        worst = (free.miss * (unexplained if unexplained.any() else fit.kept)).argmax()
        return StiffSource("unresolved", "scan", None, float(hz[worst]), "unexplained")
    return None


def _doubt_of_poles(fit: ScanFit, missed: Array, top_hz: float) -> StiffSource | None:
    """For a scan that the stable model misses at some samples: which poles it lacks."""
    free = fit.free
    is_evident = missed & _is_clean(fit, fit.needed)
    if not (is_evident | (missed & (free.hz <= top_hz))).any():
        return None
    # Above the band, a narrow resonance that seems to be stable is mere lack of evidence.
    counts = (free.poles.imag <= top_hz) | ((free.poles.real > 0) & is_evident.any())
    suspect = poles.is_suspect(free) & counts
    pole = _evident_pole(fit, 0.0, must_be_known=bool(suspect.any()))
    if pole is not None and (pole.imag <= top_hz or is_evident.any()):
        if fit.needed_error > thresholds.PLAUSIBLE_ERROR and not _is_well_sampled(free.hz, pole):
            return _sparse(pole)
        if abs(pole) < free.hz[1] and pole.imag:
            return _doubt("slow", pole)
        if 2 * pole.real >= poles.spacing_at(free.hz, np.array([pole]))[0]:
            return _doubt("weak", pole, fit)
    if not suspect.any():
        return None
    large = _large_resonance(fit, suspect)
    doubt = _doubt("narrow", large) if large else _doubt("narrow", free.poles[suspect][0], fit)
    return replace(doubt, growth_per_s=None)


def _doubt(
    doubt: AloneDoubt, pole: complex | None = None, fit: ScanFit | None = None
) -> StiffSource:
    """With the fit, it names the declared error that would settle it, if scans have as much."""
    needed = _to_declare(fit) if fit and fit.needed_error < thresholds.SMOOTH_ERROR else None
    return StiffSource("unresolved", "scan", *_mode(pole), doubt, needed)


def _sparse(pole: complex) -> StiffSource:
    """Its frequency is that at which the pole shows most, which for a real one is its corner."""
    return StiffSource("unresolved", "scan", 2 * np.pi * pole.real, abs(pole), "sparse")


def _to_declare(fit: ScanFit) -> float:
    """The error that settles it, with room for the rounding of a printed percentage."""
    return rounded_up(fit.needed_error * (1 + 1e-9))


def _mode(pole: complex | None) -> tuple[float | None, float | None]:
    return (None, None) if pole is None else (2 * np.pi * float(pole.real), float(pole.imag))


def _evident_pole(fit: ScanFit, least_error: float, must_be_known: bool = False) -> complex | None:
    """The resolved unstable pole that the scan can least do without, if it needs so much error."""
    if fit.needed_error <= least_error:
        return None
    free = fit.free

    def cost_if_stable(index: int) -> float:
        mirrored = free.poles.copy()
        mirrored[index] = -mirrored[index].conjugate()
        return free.with_poles(mirrored).cost

    is_resolved = poles.has_known_side(free) if must_be_known else ~poles.is_unresolved(free)
    unstable = np.flatnonzero((free.poles.real > 0) & is_resolved).tolist()
    return complex(free.poles[max(unstable, key=cost_if_stable)]) if unstable else None


def _large_resonance(fit: ScanFit, among: Array, known: Array | float = 0.0) -> complex | None:
    """The first of some poles that makes more of a sample than a plausible or a known error."""
    for index in np.flatnonzero(among & (fit.free.poles.imag > 0)).tolist():
        if (fit.free.share_of(index) > np.maximum(thresholds.PLAUSIBLE_ERROR, known)).any():
            return complex(fit.free.poles[index])
    return None


def _slow_pole(fit: ScanFit) -> complex | None:
    """A resonance below the second sample that is not shown to be stable."""
    free = fit.free
    slow = (free.poles.imag > 0) & (np.abs(free.poles) < free.hz[1])
    if not slow.any():
        return None
    return _large_resonance(fit, slow & ((free.poles.real > 0) | poles.is_unresolved(free)))


def _pole_beyond(fit: ScanFit) -> complex | None:
    """A resonance above a clean scan, whose flank is enough to show that it is unstable."""
    free = fit.free
    above = (free.poles.imag > free.hz[-1]) & (free.poles.real > 0) & poles.is_sharp(free.poles)
    if not above.any() or not growth.is_better(free, fit.stable_model):
        return None
    # Stable resonances above the scan are often fitted by an unstable one, but hardly any better.
    own, stable = (growth.local_noise(each)[-1] for each in (free, fit.stable_model))
    if own > thresholds.CLEAN_ERROR or not (fit.needed[-1] or stable > thresholds.CLEAN * own):
        return None
    return _large_resonance(fit, above & poles.has_known_side(free))


def _suggested(fit: ScanFit, scan_error: float) -> complex | None:
    """An unstable mode for which there is evidence, though too little to block a pass."""
    free = fit.free
    # A pole far above the scan only stands for a delay between its channels.
    unstable = (free.poles.real > 0) & (np.abs(free.poles) < 2 * free.hz[-1])
    if not unstable.any() or (fit.needed_error and _is_a_step(fit)):
        return None
    is_shown = poles.has_known_side(free) | (poles.is_narrow(free) & bool(fit.needed_error))
    large = _large_resonance(fit, unstable & is_shown) or _slow_pole(fit)
    if large and large.real > 0:
        return large
    pole = _evident_pole(fit, max(scan_error, thresholds.FAINT_MODE), must_be_known=True)
    return pole if pole and pole in free.poles[unstable] else None


def _unexplained(fit: ScanFit, known: Array) -> Array:
    """The samples at which the misfit is too large, sudden or smooth to be taken for error."""
    miss = fit.free.miss * fit.kept
    is_large = growth.running_mean(miss**2) > thresholds.MOST_NOISE**2
    is_sudden = miss > np.maximum(thresholds.OUTLIER * growth.running_median(miss), known)
    # A mode that was dropped with the poles of a flaw beside it leaves a misfit with no scatter.
    is_smooth = miss > np.maximum(thresholds.CONTRAST * growth.scatter(fit.free), known)
    is_odd = (is_smooth & fit.given_up) | (is_sudden & ~fit.rippled)
    return is_large | (is_odd & (miss > thresholds.PLAUSIBLE_ERROR))


def _is_clean(fit: ScanFit, miss: Array) -> Array:
    """The samples around which the free model is accurate, and much more so than another."""
    own = np.sqrt(growth.running_mean(fit.free.squared_misfit * fit.kept))
    factor = np.where(own <= thresholds.CLEAN_ERROR, thresholds.CONTRAST, thresholds.CLEAN)
    return miss > factor * own


def _is_well_sampled(hz: Array, pole: complex) -> bool:
    """Beyond the scan, or where it is sparse, one or two samples would decide the pole's side."""
    size = abs(pole)
    above = np.searchsorted(hz[1:-1], size) + 1
    within = hz[0] - pole.real <= size <= hz[-1] + pole.real
    return bool(within and hz[above] - hz[above - 1] <= thresholds.WIDEST_SPAN * size)


def _from_eigenvalues(model: StateSpace) -> StiffSource:
    if not len(model.poles):
        return StiffSource("stable", "eigenvalues", ground="eigenvalues")
    pole = complex(model.poles[model.poles.real.argmax()])
    rounding = 1e-12 * max(np.abs(model.poles).max(), 1e3)
    status: Literal["stable", "unstable", "marginal"] = (
        "stable" if pole.real < -rounding else "unstable" if pole.real > rounding else "marginal"
    )
    hz = abs(pole.imag) / (2 * np.pi)
    return StiffSource(status, "eigenvalues", pole.real, hz, ground="eigenvalues")
