"""How much of one type each bus can still take, one bus at a time.

Adding s units of strength sigma < 0 at bus i keeps L positive definite while
s < 1 / (-sigma (L^-1)_ii).
"""

import math
from collections.abc import Sequence

import numpy as np

from pnpcert.core.matrices import Array
from pnpcert.grid.strength.device_types import strengths_of
from pnpcert.grid.strength.inverse import SelectedInverse
from pnpcert.grid.strength.margin import PRECISION
from pnpcert.grid.strength.result import Hosting, TypeRecord, stated
from pnpcert.grid.strength.terms import Condition, Progress, Terms


def hosting_capacity(
    terms: Terms,
    conditions: Sequence[Condition],
    hosted: TypeRecord,
    is_certified: bool,
    progress: Progress,
) -> tuple[dict[str, float | None], Hosting]:
    """The MVA for each bus, and what goes with it."""
    network = terms.network
    units, limiting = np.zeros(network.grid.buses), np.full(network.grid.buses, -1)
    if hosted.status != "usable":
        note = f"No bus is certified to take any {hosted.name}. {hosted.notes[0]}"
    elif not is_certified:
        note = "The grid is not certified as it stands, so no bus is certified to take more."
    else:
        units, limiting = _limits(terms, conditions, strengths_of(hosted), progress)
        note = (
            "Each figure is for that bus alone: additions at several buses share the same strength."
            if np.isfinite(units).any()
            else f"{hosted.name} takes no strength on any segment, so strength sets it no limit."
        )
    mva, limits = (units * (network.base_mva or math.nan)).tolist(), limiting.tolist()
    edges = [(each.from_hz, each.to_hz) for each in hosted.strength]
    buses = network.bus_index.items()
    limited = {name: edges[limits[bus]] for name, bus in buses if limits[bus] >= 0}
    record = Hosting(type=hosted, limited_on_hz=limited, note=note)
    return {name: stated(mva[bus]) for name, bus in buses}, record


def _limits(
    terms: Terms, conditions: Sequence[Condition], hosted: Array, progress: Progress
) -> tuple[Array, Array]:
    """For each bus: the most units of the type, and the segment that sets it."""
    matrix = terms.matrix
    units, limiting = np.full(matrix.buses, math.inf), np.full(matrix.buses, -1)
    taking = [each for each in conditions if hosted[each.segment] < 0]
    if not taking:
        return units, limiting
    diagonal = SelectedInverse(matrix, matrix.row_of, matrix.row_of)
    for k, (segment, strengths) in enumerate(taking):
        progress("Hosting capacity", k / len(taking))
        factors = matrix.proved(strengths)
        here = np.zeros(matrix.buses)
        if factors is not None:
            here = (1 - PRECISION) / (-hosted[segment] * diagonal(factors).real)
        limiting[here < units] = segment
        units = np.minimum(units, here)
    return units, limiting
