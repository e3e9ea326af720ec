"""How much of a former, at which buses, would certify a grid that falls short.

Buses are chosen one by one: the weakest is made stiff, until nothing falls short. Each matrix is
then reduced to those buses, where the least total is a small linear program.
"""

import math
from collections.abc import Sequence

import numpy as np

from pnpcert.core import as_text
from pnpcert.core.bands import union
from pnpcert.core.matrices import Array
from pnpcert.grid.strength.device_types import strengths_of
from pnpcert.grid.strength.margin import estimated_margin, proved_margin
from pnpcert.grid.strength.matrix import StrengthMatrix, stressed
from pnpcert.grid.strength.result import Addition, Cure, TypeRecord, stated
from pnpcert.grid.strength.terms import Condition, Progress, Terms

TARGET = 1.01
"""The margin that a cure aims at: just clear of the limit."""
MOST_SITES = 50
_STIFF_TARGET = 1.25  # stiff buses must do this much better, or the cure would be all but stiff
_STIFF = 1e4  # times all the strength at the bus
_WORTH_MORE_SITES = 1.5  # fewer buses are preferred, unless they need this many times the MVA
_ROUNDS = 25


def cure(
    terms: Terms, conditions: Sequence[Condition], types: Sequence[TypeRecord], progress: Progress
) -> Cure | str:
    """The smallest cure by one of the formers among `types`, or the reason why there is none.

    `conditions` come with the least margin first.
    """
    matrix = terms.matrix
    short = [c for c in conditions if matrix.proved(stressed(c.strengths, TARGET)) is None]
    segments = [each.segment for each in short]
    formers = [each for each in types if each.is_former and each.status == "usable"]
    able = [each for each in formers if (strengths_of(each)[segments] > 0).all()]
    if not able:
        edges = [(types[0].strength[k].from_hz, types[0].strength[k].to_hz) for k in segments]
        return (
            f"No former of this network gives strength on all of {as_text.hertz(union(edges), 6)}. "
            "Offer another with --hosting, or synthesize a standard for this network."
        )
    # A former at one bus lifts one eigenvalue at most.
    if (needed := max(matrix.weak_patterns(each.strengths) for each in short)) > MOST_SITES:
        return f"The shortfall is widespread: it would take formers at {needed:,} buses or more."
    rows, stiffness = _sites(matrix, short, progress)
    blocks = []
    for each in short:
        if (block := _reduced(matrix, each, rows, stiffness)) is None:
            return f"The shortfall is widespread: formers at {len(rows)} buses would not cure it."
        blocks.append(block)
    plans = []
    for former in able:
        gives = strengths_of(former)[segments]
        amounts = _fewest_sites([block / g for block, g in zip(blocks, gives, strict=True)])
        plans.append((former.unit != "pu", amounts.sum(), former, amounts))
    for *_, former, amounts in sorted(plans, key=lambda plan: plan[:2]):
        if confirmed := _confirmed(terms, conditions, former, rows, amounts, progress):
            return confirmed
    return "The formers that would cure these segments take too much strength on others."


def _sites(
    matrix: StrengthMatrix, short: Sequence[Condition], progress: Progress
) -> tuple[list[int], Array]:
    """The rows to strengthen, most needed first, and a diagonal that makes them stiff."""
    gross = np.max([matrix.gross(each.strengths) for each in short], axis=0)
    rows: list[int] = []
    stiffness = np.zeros(matrix.buses)
    for each in short:
        stiff_target = stressed(each.strengths, _STIFF_TARGET)
        while len(rows) < MOST_SITES and matrix.proved(stiff_target, stiffness) is None:
            progress("Seeking a cure", len(rows) / MOST_SITES)
            mode = estimated_margin(matrix, each.strengths, stiffness).mode
            if mode is None or (row := int(np.abs(mode).argmax())) in rows:
                break
            rows.append(row)
            stiffness[row] = _STIFF * (gross[row] or gross.max() or 1.0)
    return rows, stiffness


def _reduced(
    matrix: StrengthMatrix, condition: Condition, rows: list[int], stiffness: Array
) -> Array | None:
    """L+ - TARGET L- reduced to the rows; None if the rest falls short even with them held."""
    factors = matrix.proved(stressed(condition.strengths, TARGET), stiffness)
    if factors is None or not rows:
        return None
    injections = np.zeros((matrix.buses, len(rows)))
    injections[rows, np.arange(len(rows))] = 1
    return np.linalg.inv(factors.solve(injections)[rows]) - np.diag(stiffness[rows])


def _fewest_sites(blocks: list[Array]) -> Array:
    """Amounts for the first few sites, where those do nearly as well as all of them."""
    count, best = len(blocks[0]), _least_amounts(blocks)
    for kept in range(1, min(count, 6)):
        if all(np.linalg.eigvalsh(b[kept:, kept:])[0] > 0 for b in blocks):
            smaller = [
                b[:kept, :kept]
                - b[:kept, kept:] @ np.linalg.solve(b[kept:, kept:], b[kept:, :kept])
                for b in blocks
            ]
            amounts = _least_amounts(smaller)
            if amounts.sum() <= _WORTH_MORE_SITES * best.sum():
                return np.r_[amounts, np.zeros(count - kept)]
    return best


def _least_amounts(blocks: list[Array]) -> Array:
    """Nearly the least sum of a >= 0 with every block + diag(a) >= 0, by cutting planes."""
    from scipy.optimize import linprog  # slow to import, and a certified grid needs no cure

    amounts = np.zeros(len(blocks[0]))
    best, cuts, needs = None, [], []
    for _ in range(_ROUNDS):
        values, vectors = np.linalg.eigh(np.array(blocks) + np.diag(amounts))
        # The shortfall, added at every site, always makes up a cure.
        shortfall = max(0.0, -values.min())
        if best is None or (amounts + shortfall).sum() < best.sum():
            best = amounts + shortfall
        if best.sum() <= 1.002 * amounts.sum() or len(amounts) == 1:
            break
        weights = np.abs(vectors.swapaxes(1, 2)[values < 0]) ** 2
        cuts.append(weights)
        needs.append(weights @ amounts - values[values < 0])
        scale = best.sum()
        solved = linprog(np.ones(len(amounts)), -np.vstack(cuts), -np.hstack(needs) / scale)
        if not solved.success:
            break
        amounts = scale * solved.x
    assert best is not None
    return best


def _confirmed(
    terms: Terms,
    conditions: Sequence[Condition],
    former: TypeRecord,
    rows: list[int],
    amounts: Array,
    progress: Progress,
) -> Cure | None:
    """The cure, rounded up, if the whole grid with it is certified."""
    network = terms.network
    base = network.base_mva if former.unit == "pu" else None
    order = [k for k in np.argsort(-amounts) if amounts[k] > 0]
    sizes = np.array([_rounded_up(amounts[k] * (base or 1.0)) for k in order])
    buses, units = [int(terms.bus_at[rows[k]]) for k in order], sizes / (base or 1.0)
    matrix, gives, margin = terms.with_devices_at(buses), strengths_of(former), math.inf
    for k, (segment, strengths) in enumerate(conditions):
        progress("Confirming the cure", k / len(conditions))
        cured = np.r_[strengths, gives[segment] * units]
        if math.isinf(margin) or matrix.proved(stressed(cured, margin)) is None:
            margin = min(margin, proved_margin(matrix, cured).value)
        if margin <= 1:
            return None
    additions = [
        Addition(bus=network.bus_names[bus], mva=base and float(size), units=float(each))
        for bus, size, each in zip(buses, sizes, units, strict=True)
    ]
    return Cure(type=former.name, additions=additions, margin=stated(margin))


def _rounded_up(value: float) -> float:
    """To three significant digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / step) * step:.3g}")
