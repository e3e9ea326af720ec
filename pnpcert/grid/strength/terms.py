"""A network as the terms of its strength matrices: every branch, then every placed device."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pnpcert.certification.device_strength import fine_frequencies
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.strength import isotropic_part
from pnpcert.grid.branches import GROUND, SERIES_KINDS, Sparse
from pnpcert.grid.model import Network
from pnpcert.grid.strength.branch_strength import BranchShapes
from pnpcert.grid.strength.matrix import StrengthMatrix

Progress = Callable[[str, float], None]


class Condition(NamedTuple):
    """One matrix that must be positive definite: one sequence on one segment."""

    segment: int
    strengths: Array
    """Of every term."""


@dataclass(frozen=True, eq=False)
class Terms:
    network: Network

    def __post_init__(self) -> None:
        if parts := self.network.multiports:
            raise PnpcertError(
                f"{parts[0].name} is a scanned part of the grid with several ports, which has no "
                "strength: give its lines instead, or judge this case with `pnpcert network`"
            )

    @cached_property
    def matrix(self) -> StrengthMatrix:
        return self.with_devices_at([])

    def with_devices_at(self, buses: Sequence[int]) -> StrengthMatrix:
        """The matrix with one more term on each of these buses."""
        grid, placed = self.network.grid, [each.bus for each in self.network.placements]
        return StrengthMatrix(sparse.hstack([grid.incidence, _at([*placed, *buses], grid.buses)]))

    @cached_property
    def bus_at(self) -> Array:
        """The bus of each row of the matrix."""
        return np.argsort(self.matrix.row_of)

    @cached_property
    def scales(self) -> Array:
        return np.array([each.scale for each in self.network.placements])

    @cached_property
    def reaches_stiff_bus(self) -> Array:
        """For each branch: whether it joins its bus to a stiff one."""
        grid = self.network.grid
        each = grid.columns
        in_series = np.array([branch.kind in SERIES_KINDS for branch in grid.branches], dtype=bool)
        held_third = (each.third == GROUND) & (each.coupling != 0)
        return in_series & ((each.start == GROUND) | (each.end == GROUND) | held_third)

    def name(self, term: int) -> str:
        branches = self.network.grid.branches
        if term < len(branches):
            return branches[term].name
        return self.network.placements[term - len(branches)].name

    def conditions(
        self, standard: Standard, placed: Array, progress: Progress, r: Array | None = None
    ) -> list[Condition]:
        """Both sequences of each segment on which every device's strength is known.

        `placed` is (segments, placements), in each type's own unit. `r` replaces the resistances.
        """
        each, conditions = self.network.grid.columns, []
        shapes = BranchShapes.of(each.r if r is None else r, each.x, each.xc, standard.rx)
        for segment, (lo, hi, m) in enumerate(stretches(standard)):
            progress("Strength of the branches", segment / len(placed))
            if not np.isnan(placed[segment]).any():
                steps = fine_frequencies(standard, lo, hi) / standard.f0_hz
                for passive in shapes.strengths(isotropic_part(m), standard.rx, steps):
                    conditions.append(
                        Condition(segment, np.r_[passive, placed[segment] * self.scales])
                    )
        return conditions


def _at(buses: Sequence[int], size: int) -> Sparse:
    count = len(buses)
    return sparse.csc_array((np.ones(count), (buses, np.arange(count))), shape=(size, count))
