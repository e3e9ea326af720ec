"""The four extreme lines of an interval, and two ways to weigh them against the devices."""

from typing import NamedTuple

import numpy as np

from pnpcert.core.bands import Band
from pnpcert.core.matrices import EYE, Array, adjoint, hermitian, least
from pnpcert.criterion import lines


class Corners(NamedTuple):
    """Each corner asks for Herm(left m right) > 0, which is congruent to Herm(Z^H m) > 0."""

    left: Array
    right: Array

    def slack(self, m: Array) -> float:
        return float(least(hermitian(EYE, self.left @ m @ self.right)).min())

    def rows(self, basis: Array) -> Array:
        """The coordinates of each corner's matrix, for each basis multiplier."""
        return np.moveaxis(hermitian(EYE, self.left @ basis[:, None] @ self.right), 0, -1)


def _impedances(f0_hz: float, rx: Band, lo: float, hi: float) -> Array:
    return np.array([lines.impedance(ratio, hz, f0_hz) for ratio in rx for hz in (lo, hi)])


def by_margin(f0_hz: float, rx: Band, lo: float, hi: float) -> Corners:
    """The lines' slack is their margin, as a device's is."""
    # No line has a margin above half its R/X at f0. Lines are exact and need none, so a nearly
    # lossless one is scaled up, lest it drag the devices' margins down with it.
    weight = np.clip(0.02 / (rx[0] or 1), 1, 1e3)
    return Corners(weight * adjoint(_impedances(f0_hz, rx, lo, hi)), EYE)


def by_phase(f0_hz: float, rx: Band, lo: float, hi: float, yardsticks: Array) -> Corners:
    """The lines' slack is that of their phases alone, over a yardstick for each end."""
    z = _impedances(f0_hz, rx, lo, hi)
    _, sizes, axes = np.linalg.svd(z)
    inverse_root = adjoint(axes) * np.maximum(sizes, 1e-6)[:, None] ** -0.5 @ axes
    return Corners(inverse_root @ adjoint(z) / np.tile(yardsticks, 2)[:, None, None], inverse_root)
