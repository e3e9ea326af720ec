"""Whether a device is stable alone on a stiff source, which the homotopy needs."""

from typing import Literal

import msgspec
import numpy as np

from pnpcert.core.matrices import Array
from pnpcert.core.spectrum import Spectrum
from pnpcert.core.statespace import StateSpace
from pnpcert.estimation import growth, thresholds
from pnpcert.estimation.scan_fit import (
    ScanFit,
    distances,
    fit_of,
    is_narrow,
    is_suspect,
    is_unresolved,
)

Doubt = Literal["too short", "unexplained", "narrow", "sparse", "weak"]

_ABSURD = 0.2
"""No scan error as large as this is suggested. It changes a sentence, and no verdict."""


class StiffSource(msgspec.Struct, frozen=True):
    """The finding, with the mode behind it: its growth rate in 1/s and its frequency."""

    status: Literal["stable", "unstable", "marginal", "unresolved", "assumed"]
    evidence: Literal["eigenvalues", "scan"]
    growth_per_s: float | None = None
    hz: float | None = None
    doubt: Doubt | None = None
    """Why it is unresolved: too few samples; no model explains them; a resonance is too narrow for
    them; they are too sparse at an unstable pole; or a scan error could account for that pole."""
    settling_scan_error: float | None = None
    """The declared error, as a share, within which a stable model lies. With "assumed", the
    finding rests on that declaration."""

    @property
    def is_good(self) -> bool:
        return self.status in ("stable", "assumed")


def stiff_source(point: Spectrum, scan_error: float = 0.0) -> StiffSource:
    """By eigenvalues for a model. A scan that shows no unstable pole is "assumed" stable."""
    if point.model is not None:
        return _from_eigenvalues(point.model)
    fit = fit_of(point)
    if fit is None:
        return StiffSource("unresolved", "scan", doubt="too short")
    if fit.is_settled(scan_error):
        needed = _rounded_up(fit.needed_error) if fit.needed_error else None
        return StiffSource("assumed", "scan", settling_scan_error=needed)
    free, needed = fit.free, _rounded_up(fit.needed_error) if fit.needed_error < _ABSURD else None
    unresolved = is_unresolved(free)
    if (unstable := np.flatnonzero((free.poles.real > 0) & ~unresolved)).size:
        worst = max(unstable.tolist(), key=lambda k: _cost_if_stable(fit, k))
        pole = complex(free.poles[worst])
        mode = 2 * np.pi * pole.real, pole.imag
        if fit.needed_error > thresholds.PLAUSIBLE_ERROR:
            if not _is_well_sampled(point.frequency_hz, pole):
                return StiffSource("unresolved", "scan", mode[0], abs(pole), "sparse")
            if _no_stable_model_is_near(fit, scan_error + point.error):
                return StiffSource("unstable", "scan", *mode)
        if fit.explained and not is_narrow(free)[worst]:
            return StiffSource("unresolved", "scan", *mode, "weak", needed)
    if fit.explained and is_suspect(free).any():
        hz = float(free.poles[is_suspect(free)][0].imag)
        return StiffSource("unresolved", "scan", None, hz, "narrow", needed)
    hz = float(free.hz[fit.tame.squared_misfit.argmax()])
    return StiffSource("unresolved", "scan", None, hz, "unexplained", needed)


def _no_stable_model_is_near(fit: ScanFit, known_error: Array) -> bool:
    """Whether every stable model misses by more than any plausible error, and the free one not."""
    beyond = np.sqrt(growth.running_mean(np.maximum(fit.stable_miss - known_error, 0) ** 2))
    own = np.sqrt(growth.running_mean(distances(fit.free.misfit) ** 2))
    return bool((beyond > np.maximum(thresholds.PLAUSIBLE_ERROR, thresholds.CONTRAST * own)).any())


def _cost_if_stable(fit: ScanFit, index: int) -> float:
    poles = fit.free.poles.copy()
    poles[index] = -poles[index].conjugate()
    return fit.free.with_poles(poles).cost


def _is_well_sampled(hz: Array, pole: complex) -> bool:
    """Beyond the scan, or where it is sparse, one or two samples would decide the pole's side."""
    size = abs(pole)
    above = np.searchsorted(hz[1:-1], size) + 1
    within = hz[0] - pole.real <= size <= hz[-1] + pole.real
    return bool(within and hz[above] - hz[above - 1] <= thresholds.WIDEST_SPAN * size)


def _rounded_up(share: float) -> float:
    """To two digits, so that declaring the printed figure is enough."""
    unit = 10.0 ** (np.floor(np.log10(share)) - 1)
    return float(f"{np.floor(share / unit + 1) * unit:.2g}")


def _from_eigenvalues(model: StateSpace) -> StiffSource:
    if not len(model.poles):
        return StiffSource("stable", "eigenvalues")
    pole = complex(model.poles[model.poles.real.argmax()])
    rounding = 1e-12 * max(np.abs(model.poles).max(), 1e3)
    status: Literal["stable", "unstable", "marginal"] = (
        "stable" if pole.real < -rounding else "unstable" if pole.real > rounding else "marginal"
    )
    return StiffSource(status, "eigenvalues", pole.real, abs(pole.imag) / (2 * np.pi))
