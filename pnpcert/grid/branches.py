"""A passive network of series RLC branches, and its nodal admittance."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import EYE, Array, J

GROUND = -1
"""The neutral, and any stiff bus: their voltage does not move."""
MOST_BUSES = 500


class Branch(NamedTuple):
    """Resistance, and inductive and capacitive reactance at the nominal frequency, in series."""

    start: int
    end: int
    r: float
    x: float
    xc: float = 0.0
    name: str = ""


@dataclass(frozen=True)
class Grid:
    """Buses are numbered from zero. Loads and shunts are branches to GROUND."""

    buses: int
    branches: Sequence[Branch]
    f0_hz: float = 50.0

    def __post_init__(self) -> None:
        if self.buses > MOST_BUSES:
            raise PnpcertError(
                f"{self.buses} buses exceed the limit of {MOST_BUSES}: reduce the network"
            )
        for branch in self.branches:
            values = (branch.r, branch.x, branch.xc)
            if not (np.isfinite(values).all() and min(values) >= 0 and max(values) > 0):
                raise PnpcertError(f"{branch.name}: r, x and xc must not be negative, nor all zero")

    @property
    def incidence(self) -> Array:
        """(buses, branches): +1 where a branch starts and -1 where it ends."""
        matrix = np.zeros((self.buses + 1, len(self.branches)))
        for k, branch in enumerate(self.branches):
            matrix[branch.start, k] += 1
            matrix[branch.end, k] -= 1
        return matrix[:-1]

    @property
    def islands(self) -> Array:
        """For each bus, the number of the connected part that it is in."""
        touches = np.abs(self.incidence)
        return connected_components(touches @ touches.T, directed=False)[1]

    def pinned(self, buses: Collection[int]) -> "Grid":
        """The grid with these buses stiff. The others keep their order."""
        place = {old: new for new, old in enumerate(k for k in range(self.buses) if k not in buses)}
        moved = (
            b._replace(start=place.get(b.start, GROUND), end=place.get(b.end, GROUND))
            for b in self.branches
        )
        return Grid(len(place), [b for b in moved if b.start != b.end], self.f0_hz)

    @property
    def branch_poles(self) -> Array:
        """The poles of the branches' own admittances, in 1/s and in the dq frame."""
        roots = np.concatenate([[0.0], *(np.roots([b.x, b.r, b.xc]) for b in self.branches)])
        return 2 * np.pi * self.f0_hz * np.r_[roots + 1j, roots - 1j]

    def phasor_admittance(self, s: Array) -> Array:
        """The classical nodal matrix, at stationary-frame frequencies s in units of w0."""
        r, x, xc = np.array([(b.r, b.x, b.xc) for b in self.branches]).reshape(-1, 3).T
        s = s[:, None]
        y = 1 / (r + s * x + np.where(xc > 0, xc / np.where(s == 0, 1e-300, s), 0))
        incidence = self.incidence
        return (incidence * y[:, None, :]) @ incidence.T

    def admittance(self, hz: Array, shift: float = 1e-7) -> Array:
        """The dq matrix, two rows for each bus. `shift` steps right of any undamped pole."""
        s = shift + 1j * hz / self.f0_hz
        ahead, behind = self.phasor_admittance(s + 1j), self.phasor_admittance(s - 1j)
        return np.kron((ahead + behind) / 2, EYE) + np.kron((ahead - behind) / 2j, J)
