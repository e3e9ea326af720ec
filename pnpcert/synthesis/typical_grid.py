"""The grid for which multipliers are chosen when the operator names none.

It is one bus with, per unit of its followers' rating, half as much of grid formers behind a
transformer, a load, line charging, and short branches whose R/X is outside any usual range. Only
what the load and those branches take is counted, never what they give: relying on a load's strength
would drive the formers' to zero.
"""

from collections.abc import Sequence

import numpy as np

from pnpcert.core.matrices import Array
from pnpcert.criterion.strength import SEQUENCE_SHIFTS

FORMERS = 0.5
TRANSFORMER_X = 0.15
LOAD, LOAD_RX = 1.0, 3.0
CHARGING = 0.25
STRAY_X, STRAY_RX = 0.02, (0.002, 4.0)
"""Real cases reach R/X 2 on a few branches, and a short one that takes strength takes much."""
SPARE = 0.1
"""A demand that is always there, so that the formers' strength counts where nothing else takes."""
# With no former among the types, the grid is taken to supply what a usual one would.
_USUAL_FORMER = 4.0


def typical_margin(
    sequences: Array, g: Array, nu: Array, strengths: Array, formers: Sequence[int]
) -> Array:
    """Strength given over strength taken, for each multiplier; negative if a former takes.

    `sequences` is (K, 2), the weakest line `g` is (K, len(nu), 2), and `strengths` (K, types).
    """
    reactance = nu[:, None] + SEQUENCE_SHIFTS

    def taken(admittance: Array) -> Array:
        return np.maximum(-((sequences[:, None] * admittance).real / g).min(axis=1), 0)

    load = LOAD * np.hypot(LOAD_RX, 1) / (LOAD_RX + 1j * reactance)
    strays = sum(taken(1 / (STRAY_X * (rx + 1j * reactance))) for rx in STRAY_RX)
    passive = (taken(load) + taken(1j * CHARGING * reactance) + strays).max(axis=1)
    demand = SPARE + passive - np.delete(strengths, list(formers), axis=1).min(axis=1, initial=0.0)
    given = FORMERS * (strengths[:, list(formers)].min(axis=1) if formers else _USUAL_FORMER)
    supply = given / (1 + TRANSFORMER_X * np.maximum(given, 0))
    return np.where(supply > 0, supply / demand, supply - demand)
