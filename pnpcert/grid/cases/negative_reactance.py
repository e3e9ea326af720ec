"""What a negative reactance in a case stands for: a transformer's leg, or a series capacitor.

The star equivalent of a three-winding transformer often has one negative leg, though the
transformer as a whole is inductive. Its star point is removed, which leaves two coupled RL
branches with the same terminal behaviour at every frequency. Any other negative reactance is a
capacitor, and makes one RLC branch with its line where nothing lies between them.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from pnpcert.core.matrices import Array
from pnpcert.grid.branches import GROUND, Branch
from pnpcert.grid.cases.tables import CaseTables


class Reduction(NamedTuple):
    """A bus that goes, and the branches that replace the links which met there."""

    bus: int
    links: list[int]
    branches: list[Branch]
    """Their resistance may still be negative."""
    heir: int
    """The bus across the negative link, which takes over any load or shunt."""
    ratio: complex
    """The voltage of `bus` over that of its heir, at no load."""


class _Leg(NamedTuple):
    """A link as its inner bus sees it: z, from that bus to ratio * v[terminal]."""

    terminal: int
    ratio: complex
    z: complex


def reductions(tables: CaseTables, live: Array, kept: Array) -> list[Reduction]:
    """Every removable bus beside a negative reactance, among the `live` links.

    `kept` marks the buses that must stay, because something is placed on them.
    """
    links, reduced = tables.links, []
    negative = np.flatnonzero(live & (links.z.imag < 0))
    near = np.zeros(len(kept), dtype=bool)
    near[np.r_[links.start[negative], links.end[negative]]] = True
    meeting = defaultdict(list)
    for k in np.flatnonzero(live & (near[links.start] | near[links.end])).tolist():
        meeting[int(links.start[k])].append(k)
        meeting[int(links.end[k])].append(k)
    used: set[int] = set()
    for k in negative.tolist():
        ends = int(links.start[k]), int(links.end[k])
        # A star point is tried before the winding's own terminal, which may also be unloaded.
        for bus in sorted(ends, key=lambda end: (_is_loaded(tables, end), -len(meeting[end]))):
            group = [k, *(other for other in meeting[bus] if other != k)]
            if kept[bus] or len(group) not in (2, 3) or used.intersection(group):
                continue
            if reduction := _reduced(tables, bus, group):
                reduced.append(reduction)
                used.update(group)
                break
    return reduced


def _is_loaded(tables: CaseTables, bus: int) -> bool:
    return bool(tables.buses.load[bus] or tables.buses.shunt[bus])


def _reduced(tables: CaseTables, bus: int, group: list[int]) -> Reduction | None:
    """`group` holds the links that meet at the bus, the negative one first."""
    links, legs = tables.links, [_leg(tables, bus, k) for k in group]
    if bus in [leg.terminal for leg in legs]:
        return None
    terminals = "-".join(tables.buses.names[leg.terminal] for leg in legs[::-1])
    through = f"{terminals} via {tables.buses.names[bus]}"
    if _is_winding(tables, group):
        branches = _windings(legs, f"transformer {through}")
    else:
        charged = any((links.y_start if links.start[k] == bus else links.y_end)[k] for k in group)
        bare = len(group) == 2 and not charged and not _is_loaded(tables, bus)
        branches = _compensated(legs, f"line {through}") if bare else []
    return Reduction(bus, group, branches, legs[0].terminal, legs[0].ratio) if branches else None


def _leg(tables: CaseTables, bus: int, k: int) -> _Leg:
    links = tables.links
    tap, z = complex(links.tap[k]), complex(links.z[k])
    if links.start[k] == bus:
        return _Leg(int(links.end[k]), tap, z * abs(tap) ** 2)
    return _Leg(int(links.start[k]), 1 / tap, z)


def _is_winding(tables: CaseTables, group: list[int]) -> bool:
    """Whether the negative link is part of a transformer, and so no capacitor."""
    links, (first, *others) = tables.links, group
    kv, is_star = tables.buses.base_kv, len(others) == 2 and links.is_transformer[others].all()
    changes_voltage = (links.tap[group] != 1) | (kv[links.start[group]] != kv[links.end[group]])
    # Some cases give every branch a ratio of one. Only a line has charging.
    is_line = (links.y_start[others].imag > 0) & ~changes_voltage[1:]
    is_plain_winding = (links.is_transformer[first] or is_star) and not is_line.any()
    return bool(is_plain_winding or (links.is_transformer[first] and changes_voltage[0]))


def _windings(legs: list[_Leg], name: str) -> list[Branch]:
    """Uncoupled RL branches that equal the star, or none if it is not inductive as a whole."""
    # Loop k runs from terminal k + 1 to terminal 0, so the first leg is common to all loops.
    z = np.diag([leg.z for leg in legs[1:]]) + legs[0].z
    if np.linalg.eigvalsh(z.imag)[0] <= 1e-9 * np.abs(z).max():
        return []
    # With V^T X V = I and V^T R V = diag(rx), each column of V is a branch of unit reactance.
    ratios, vectors = eigh(z.real, z.imag)
    return [
        _branch(legs, np.r_[-vector.sum(), vector], complex(rx, 1), 0.0, name, "transformer")
        for rx, vector in zip(ratios, vectors.T, strict=True)
    ]


def _compensated(legs: list[_Leg], name: str) -> list[Branch]:
    capacitor, line = legs
    if line.z.imag <= 0:
        return []
    z = line.z + capacitor.z.real
    return [_branch(legs, np.array([-1.0, 1.0]), z, -capacitor.z.imag, name, "line")]


def _branch(
    legs: list[_Leg], weights: Array, z: complex, xc: float, name: str, kind: str
) -> Branch:
    """The branch across which lies the weighted sum of the legs' terminal voltages."""
    entries = weights * np.array([leg.ratio for leg in legs])
    end, start, *rest = np.argsort(-np.abs(weights), kind="stable")
    size, entries = float(abs(entries[end]) ** 2), entries / -entries[end]
    third, coupling = (legs[rest[0]].terminal, complex(entries[rest[0]])) if rest else (GROUND, 0j)
    ends, values = (legs[start].terminal, legs[end].terminal), (z.real, z.imag, xc)
    r, x, xc = (value / size for value in values)
    return Branch(*ends, r, x, xc, name, complex(1 / entries[start]), kind, name, third, coupling)
