"""A network's margin under a trial multiplier, for the search that makes the most of one grid."""

from collections.abc import Callable, Sequence

import numpy as np

from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array
from pnpcert.criterion.strength import isotropic_part
from pnpcert.grid.model import Network
from pnpcert.grid.strength.branch_strength import BranchShapes
from pnpcert.grid.strength.margin import estimated_margin
from pnpcert.grid.strength.terms import Terms

Objective = Callable[[Array, float, float, Sequence[float] | Array], float]

_FREQUENCIES = 7
_BESIDE_F0 = np.array([-10, -3, -1, -0.3, 0, 0.3, 1, 3, 10])
"""Where lines resonate: offsets of f / f0 from one, as multiples of the least R/X."""


def network_objective(network: Network, rx: Band) -> Objective:
    """`(m, lo_hz, hi_hz, strengths) -> margin`, with a strength for each of the network's types.

    The margin is infinite where nothing takes strength. It is an estimate from a few frequencies
    and an eigenvalue, and certifies nothing.
    """
    terms, each = Terms(network), network.grid.columns
    shapes = BranchShapes.of(each.r, each.x, each.xc, rx)
    types = np.array([placement.type for placement in network.placements])

    def margin(m: Array, lo_hz: float, hi_hz: float, strengths: Sequence[float] | Array) -> float:
        lo, hi = lo_hz / network.grid.f0_hz, hi_hz / network.grid.f0_hz
        beside = 1 + rx[0] * _BESIDE_F0
        steps = np.r_[np.linspace(lo, hi, _FREQUENCIES), beside[(beside > lo) & (beside < hi)]]
        devices = np.asarray(strengths, dtype=float)[types] * terms.scales
        return min(
            estimated_margin(terms.matrix, np.concatenate([passive, devices])).value
            for passive in shapes.estimated_strengths(isotropic_part(m), rx, steps)
        )

    return margin
