"""Where strength runs out first, and what takes it there."""

from collections import Counter

import numpy as np

from pnpcert.core.matrices import Array
from pnpcert.grid.strength.result import Taker, WeakBus
from pnpcert.grid.strength.terms import Terms

MOST_BUSES = 20
_MOST_TAKERS = 3
_LEAST_WEIGHT = 1e-3  # a bus or a taker below this has no part in the weakest pattern
_CHARGING = "line charging"


def weak_buses(terms: Terms, strengths: Array, mode: Array) -> list[WeakBus]:
    """The buses whose voltage moves most in the weakest pattern, weakest first."""
    weights, shares = np.abs(mode / np.abs(mode).max()) ** 2, _shares(terms, strengths, mode)
    by_row, branches, buses = terms.matrix.incidence.tocsr(), terms.network.grid.branches, []
    # A bare spur moves just as the bus that feeds it does, and that one is the cause.
    taken = abs(by_row) @ shares
    for row in np.lexsort((-taken, -weights.round(6)))[:MOST_BUSES]:
        if weights[row] < _LEAST_WEIGHT:
            break
        here: Counter[str] = Counter()
        for term in by_row.indices[by_row.indptr[row] : by_row.indptr[row + 1]]:
            is_charging = term < len(branches) and branches[term].kind == "charging"
            here[_CHARGING if is_charging else terms.name(term)] += shares[term]
        name = terms.network.bus_names[terms.bus_at[row]]
        buses.append(WeakBus(bus=name, weight=float(weights[row]), takers=_largest(here)))
    return buses


def taken_by(terms: Terms, strengths: Array, mode: Array) -> list[Taker]:
    """The types of device and the kinds of branch that take the most in that pattern."""
    network, shares = terms.network, _shares(terms, strengths, mode)
    labels = [_CHARGING if b.kind == "charging" else f"{b.kind}s" for b in network.grid.branches]
    labels += [network.types[each.type].name for each in network.placements]
    total: Counter[str] = Counter()
    for term in np.flatnonzero(shares).tolist():
        total[labels[term]] += shares[term]
    return _largest(total, most=None)


def _shares(terms: Terms, strengths: Array, mode: Array) -> Array:
    across = np.abs(terms.matrix.incidence.T @ mode.conj()) ** 2
    taken = np.maximum(-strengths, 0) * across
    return taken / (taken.sum() or 1.0)


def _largest(shares: Counter[str], most: int | None = _MOST_TAKERS) -> list[Taker]:
    ranked = shares.most_common(most)
    return [Taker(name=name, share=float(share)) for name, share in ranked if share > _LEAST_WEIGHT]
