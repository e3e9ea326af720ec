"""The margin after the loss of each line, transformer or former, worst first."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pnpcert.core.matrices import Array
from pnpcert.grid.branches import SERIES_KINDS, Sparse
from pnpcert.grid.strength.after_loss import LossScreen
from pnpcert.grid.strength.islanding import cut_off
from pnpcert.grid.strength.margin import proved_margin
from pnpcert.grid.strength.result import Outage, stated
from pnpcert.grid.strength.terms import Condition, Progress, Terms

ALL_EXACT_UP_TO = 500
"""With more outages than this, only the worst are computed afresh; the rest keep their bounds."""
WORST_EXACT = 20
_HEADROOM = 1.5  # bounds stop at this multiple of the intact margin, where they matter no more
_NAMED_BUSES = 5


class _Elements(NamedTuple):
    names: list[str]
    kinds: list[str]
    members: Sparse
    """(terms, elements)"""
    is_source: Array


def outage_margins(
    terms: Terms,
    conditions: Sequence[Condition],
    margins: Sequence[float],
    is_former: Array,
    progress: Progress,
) -> list[Outage]:
    """`margins` are those of the intact grid's conditions; `is_former` is for each placement."""
    elements, matrix = _elements(terms, is_former), terms.matrix
    touches = abs(matrix.incidence) @ elements.members
    dark, splitting = cut_off(touches, elements.is_source), _splitting(terms, touches)
    screen = LossScreen(matrix, elements.members, dark)
    bounds = np.empty((len(conditions), len(elements.names)))
    for k, (condition, margin) in enumerate(zip(conditions, margins, strict=True)):
        progress("Screening outages", k / len(conditions))
        bounds[k] = screen.bounds(condition.strengths, min(margin, _HEADROOM * min(margins)))

    after, is_exact = bounds.min(axis=0), np.zeros(len(elements.names), dtype=bool)
    islands = terms.network.grid.islands[terms.bus_at]
    island_sizes = np.bincount(islands)
    for element, groups in dark.items():
        # The margin of a remnant would hide that the grid is lost.
        if 2 * sum(map(len, groups)) >= island_sizes[islands[groups[0][0]]]:
            after[element], is_exact[element] = 0.0, True
    ranked = [k for k in np.argsort(after, kind="stable") if not is_exact[k]]
    chosen = ranked if len(after) <= ALL_EXACT_UP_TO else ranked[:WORST_EXACT]
    for done, element in enumerate(chosen):
        progress("Margins after the worst outages", done / len(chosen))
        lost, rows = elements.members[:, [element]].indices, dark.get(element, [])
        after[element] = _margin_without(terms, conditions, bounds[:, element], lost, rows)
        is_exact[element] = True

    def record(element: int) -> Outage:
        groups = dark.get(element, [])
        named = [row for group in groups for row in group[:_NAMED_BUSES]][:_NAMED_BUSES]
        return Outage(
            element=elements.names[element],
            kind=elements.kinds[element],
            margin=stated(after[element]),
            certified=bool(after[element] > 1),
            exact=bool(is_exact[element]),
            splits=element in splitting,
            unsupplied=sum(map(len, groups)),
            unsupplied_buses=[terms.network.bus_names[terms.bus_at[row]] for row in named],
        )

    return [record(element) for element in np.argsort(after, kind="stable").tolist()]


def _elements(terms: Terms, is_former: Array) -> _Elements:
    grid, placements = terms.network.grid, terms.network.placements
    lines, formers = grid.elements, np.flatnonzero(is_former).tolist()
    groups = [*lines.values(), *([len(grid.branches) + k] for k in formers)]
    kinds = [
        next(kind for k in group if (kind := grid.branches[k].kind) in SERIES_KINDS)
        for group in lines.values()
    ]
    owner = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    members = sparse.csc_array(
        (np.ones(len(owner)), ([term for group in groups for term in group], owner)),
        shape=(len(grid.branches) + len(placements), len(groups)),
    )
    return _Elements(
        [*lines, *(placements[k].name for k in formers)],
        kinds + ["former"] * len(formers),
        members,
        np.r_[terms.reaches_stiff_bus, is_former].astype(float) @ members > 0,
    )


def _splitting(terms: Terms, touches: Sparse) -> set[int]:
    """The elements whose loss parts an island: with one source in each, they cut buses off."""
    islands, (buses, count) = terms.network.grid.islands[terms.bus_at], touches.shape
    firsts = np.unique(islands, return_index=True)[1]
    roots = sparse.eye_array(buses, format="csc")[:, firsts]
    lost = cut_off(sparse.hstack([touches, roots]), np.arange(count + len(firsts)) >= count)
    return {element for element in lost if element < count}


def _margin_without(
    terms: Terms, conditions: Sequence[Condition], bounds: Array, lost: Array, dark: list[Array]
) -> float:
    """Computed afresh, from the condition with the lowest bound until none can be lower."""
    matrix, is_dark = terms.matrix, np.zeros(terms.matrix.buses)
    for rows in dark:
        is_dark[rows] = 1.0
    stays = abs(matrix.incidence).T @ is_dark == 0
    stays[lost] = False
    least = math.inf
    for k in np.argsort(bounds):
        if bounds[k] >= least:
            break
        # A dark bus keeps its row, with a strength of one and nothing else on it.
        least = min(least, proved_margin(matrix, conditions[k].strengths * stays, is_dark).value)
    return least
