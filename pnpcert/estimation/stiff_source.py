"""Whether a device is stable alone on a stiff source, which the homotopy needs."""

from typing import Literal

import msgspec
import numpy as np

from pnpcert.core.matrices import Array
from pnpcert.core.spectrum import Spectrum, thinned
from pnpcert.core.statespace import StateSpace
from pnpcert.estimation import differences, fitting

_ORDER = 4
_FIT_SAMPLES = 240
_EXACT = 1e-7
# A stable fit must be this many times worse than a free one, and off by this share of the scan.
_CONTRAST, _VISIBLE = 3.0, 1e-4


class StiffSource(msgspec.Struct, frozen=True):
    """The finding, with the mode behind it: its growth rate in 1/s and its frequency."""

    status: Literal["stable", "unstable", "marginal", "unresolved", "assumed"]
    evidence: Literal["eigenvalues", "scan"]
    growth_per_s: float | None = None
    hz: float | None = None


def stiff_source(point: Spectrum) -> StiffSource:
    if point.model is not None:
        return _from_eigenvalues(point.model)
    pole = unstable_resonance(point.frequency_hz, point.admittance)
    if pole is None:
        return StiffSource("assumed", "scan")
    growth = 2 * np.pi * pole.real
    k = np.searchsorted(point.frequency_hz[1:-1], abs(pole)) + 1
    if point.frequency_hz[k] - point.frequency_hz[k - 1] > abs(pole) / 2:
        # Where samples are this sparse, one or two of them decide the pole's side.
        return StiffSource("unresolved", "scan", growth, abs(pole))
    return StiffSource("unstable", "scan", growth, pole.imag)


def _from_eigenvalues(model: StateSpace) -> StiffSource:
    if not len(model.poles):
        return StiffSource("stable", "eigenvalues")
    pole = complex(model.poles[model.poles.real.argmax()])
    rounding = 1e-12 * max(np.abs(model.poles).max(), 1e3)
    status: Literal["stable", "unstable", "marginal"] = (
        "stable" if pole.real < -rounding else "unstable" if pole.real > rounding else "marginal"
    )
    return StiffSource(status, "eigenvalues", pole.real, abs(pole.imag) / (2 * np.pi))


def unstable_resonance(hz: Array, y: Array) -> complex | None:
    """A right-half-plane pole that the samples show, as s / (2 pi).

    Two quick searches name suspects. One counts only if a rational fit needs it: if no fit with
    stable poles, and more of them, comes near the free one.
    """
    if len(hz) < 16:
        return None
    y = y * (1 / np.abs(y.view(float)).max())
    with np.errstate(all="ignore"):
        suspects = np.r_[_local_suspects(hz, y), _broad_suspects(hz, y)]
        if not len(suspects):
            return None
        # Each counts once: several stable poles in one place can imitate an unstable one.
        same = np.abs(suspects[:, None] - suspects) < 0.1 * suspects.real
        suspects = suspects[~np.tril(same, -1).any(axis=1)]
        near = np.searchsorted(hz, suspects.imag)[:, None] + np.arange(-8, 8)
        kept = np.union1d(thinned(len(hz), _FIT_SAMPLES), near.clip(0, len(hz) - 1))
        return _needed_pole(hz[kept], y[kept].reshape(-1, 4), suspects)


def _local_suspects(hz: Array, y: Array) -> Array:
    """The clearest local estimates of a pole that lie on the unstable side.

    A pole stands out where the samples are about as far apart as it is wide, so the scan is
    searched whole, then at every second sample, every fourth, and so on.
    """
    last = len(hz) - 1
    counts = [last // 2**k + 1 for k in range(20) if len(hz) // 2**k >= _ORDER + 4]
    # Each pass holds both ends of the scan. The passes lie end to end, with one spare place
    # between them, whose NaN spoils each window that reaches from one into the next.
    taken = np.concatenate([np.arange(-1, n) * last // (n - 1) for n in counts])[1:]
    f, curve = hz.take(taken, mode="clip"), y.take(taken, axis=0, mode="clip")
    f[taken < 0] = np.nan
    poles = differences.local_poles(f, differences.divided(f, curve[None], _ORDER), _ORDER)
    growth = -poles.hz.imag
    # A pole far narrower than the spacing is left to a finer pass, which can see its side.
    resolved = (poles.first < len(hz)) | (growth > 0.1 * poles.step_hz)
    doubt = poles.doubt_hz / np.maximum(growth, 0.1 * poles.step_hz)
    shown = np.flatnonzero(resolved & (growth > 0) & (doubt < 1))
    return 1j * poles.hz[shown[np.argsort(doubt[shown])[:2]]]


def _broad_suspects(hz: Array, y: Array) -> Array:
    """Poles too broad for a local search, from one rational curve through the whole scan.

    Only a curve that matches to rounding clears a scan. Noise blinds both quick searches, above
    all at the ends, so otherwise the fit must look there.
    """
    poles, heights, error = fitting.sketch(hz, y.reshape(-1, 4))
    # Positive frequencies say little of poles far below the real axis.
    shown = _visible(hz, poles) & (poles.imag > -poles.real / 2) & (heights > _VISIBLE)
    highest = poles[shown][np.argsort(-heights[shown])[:2]]
    ends = np.zeros(0) if error < _EXACT else np.diff(hz)[[1, -1]] + 1j * hz[[1, -2]]
    return np.concatenate([highest.real + 1j * np.abs(highest.imag), ends])


def _visible(hz: Array, poles: Array) -> Array:
    """The unstable poles within the scan, or so near it that a fit cannot tell."""
    size, doubt = np.abs(poles), 0.1 * poles.real
    return (poles.real > 0) & (size + doubt > hz[0]) & (size - doubt < hz[-1])


def _needed_pole(hz: Array, values: Array, suspects: Array) -> complex | None:
    def mirrored(poles: Array) -> Array:
        return np.where(_visible(hz, poles), -poles.conj(), poles)

    pairs = min(7, len(hz) // 6)
    free = fitting.fit(hz, values, np.r_[fitting.spread_poles(hz, pairs), suspects])
    unstable = np.flatnonzero(_visible(hz, free.poles))
    if not len(unstable):
        return None
    stable = fitting.fit(hz, values, np.r_[free.poles, fitting.spread_poles(hz, 2)], mirrored)
    if stable.error < max(_CONTRAST * free.error, _VISIBLE):
        return None
    needed = max(unstable, key=lambda k: fitting.misfit(hz, values, np.delete(free.poles, k)))
    return complex(free.poles[needed])
