"""From a case's tables to passive branches, with a count of everything changed on the way.

Both verdicts rest on a network that creates no energy, so nothing negative gets through.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pnpcert.core.matrices import Array
from pnpcert.grid.approximations import Approximation, counted
from pnpcert.grid.branches import GROUND, Branch, renumbered, series
from pnpcert.grid.cases.negative_reactance import Reduction, reductions
from pnpcert.grid.cases.tables import ISOLATED, CaseTables

TIE_IMPEDANCE = 1e-7 + 1e-6j
"""Stands in for none where buses cannot be merged: a tenth of the least in MATPOWER's cases."""


class Modelling(NamedTuple):
    """How a case is to be modelled."""

    base_mva: float
    load_scale: float = 1.0
    shunts: bool = True
    """Whether line charging and shunts are included."""
    scanned_loads: bool = False
    """Whether loads that take real power are left to a scan."""


@dataclass(frozen=True, eq=False)
class CaseBranches:
    """A case as passive branches, per unit on the chosen base."""

    names: list[str]
    place: Array
    """For each bus of the tables, its index in `names`; GROUND if it is isolated."""
    branches: list[Branch]
    links: dict[str, list[int]]
    """The rows of the tables' links that make up each element that has more than its own."""
    star_points: list[int]
    """The buses of the tables that were reduced away."""
    approximations: list[Approximation]


def passive_branches(
    tables: CaseTables, how: Modelling, kept: Collection[str] = ()
) -> CaseBranches:
    """`kept` names the buses that something is placed on, which no reduction may remove."""
    links, names = tables.links, tables.buses.names
    is_tie = links.in_service & (links.z == 0) & (links.tap == 1)
    stays = np.array([name in kept for name in names])
    stays[tables.generators.bus[tables.generators.in_service]] = True
    stays[np.r_[links.start[is_tie], links.end[is_tie]]] = True
    reduced = reductions(tables, links.in_service & (links.z != 0), stays)
    elements, plain = list(tables.link_names), links.in_service & ~is_tie
    for reduction in reduced:
        plain[reduction.links] = False
        for k in reduction.links:
            elements[k] = reduction.branches[0].element

    ratio = how.base_mva / tables.base_mva
    branches, changes = _series_branches(tables, plain, reduced, ratio)
    shunts, shunt_changes = _shunts(tables, how, elements)
    loads, load_changes = _loads(tables, how)
    grounded, moved = _off_star_points(shunts + loads, reduced)
    place, leaders = _places(tables, is_tie, reduced)
    return CaseBranches(
        [names[k] for k in leaders],
        place,
        renumbered(branches + grounded, place)
        if len(leaders) < len(names)
        else branches + grounded,
        {each.branches[0].element: each.links for each in reduced},
        [each.bus for each in reduced],
        [
            *tables.approximations,
            *_out_of_service(tables),
            *counted(
                "ties",
                _named(tables.link_names, is_tie),
                "Branches with no impedance join their two buses into one.",
            ),
            *changes,
            *moved,
            *shunt_changes,
            *load_changes,
        ],
    )


def _named(names: list[str], chosen: Array, form: str = "{}") -> list[str]:
    return [form.format(names[k]) for k in np.flatnonzero(chosen).tolist()]


def _out_of_service(tables: CaseTables) -> list[Approximation]:
    names, generators = tables.buses.names, tables.generators
    parts = _named(names, tables.buses.kind == ISOLATED, "bus {}")
    parts += _named(tables.link_names, ~tables.links.in_service)
    stopped = [f"generator at {names[bus]}" for bus in generators.bus[~generators.in_service]]
    return counted(
        "out of service", parts, "Buses and branches that are out of service are left out."
    ) + counted(
        "generators out of service", stopped, "Generators that are out of service are left out."
    )


def _series_branches(
    tables: CaseTables, plain: Array, reduced: list[Reduction], ratio: float
) -> tuple[list[Branch], list[Approximation]]:
    links, names = tables.links, tables.link_names
    z = ratio * np.where(links.z == 0, TIE_IMPEDANCE, links.z)
    kinds = np.where(links.is_transformer, "transformer", "line")
    kinds = np.where(z.imag < 0, "series capacitor", kinds)
    columns = (links.start, links.end, z.real, np.maximum(z.imag, 0), np.maximum(-z.imag, 0))
    rows = np.flatnonzero(plain)
    branches = [
        Branch(start, end, r, x, xc, names[k], tap, kind, names[k])
        for k, start, end, r, x, xc, tap, kind in zip(
            rows.tolist(), *(a[rows].tolist() for a in (*columns, links.tap, kinds)), strict=True
        )
    ]
    replacing = [branch for each in reduced for branch in each.branches]
    branches += [b._replace(r=ratio * b.r, x=ratio * b.x, xc=ratio * b.xc) for b in replacing]
    active = [k for k, branch in enumerate(branches) if branch.r < 0]
    for k in active:
        branch = branches[k]
        # A negative resistance with no reactance would leave nothing at all.
        x = branch.x if branch.x or branch.xc else ratio * TIE_IMPEDANCE.imag
        branches[k] = branch._replace(r=0.0, x=x)
    capacitive = plain & (z.imag < 0)
    return branches, [
        *counted(
            "ideal transformers",
            _named(names, plain & (links.z == 0)),
            f"Transformers with no impedance are given a reactance of {TIE_IMPEDANCE.imag:g} pu.",
        ),
        *counted(
            "stars",
            list(dict.fromkeys(b.element for b in replacing if b.kind == "transformer")),
            "Transformers with a negative leg are reduced to their terminals, which is exact.",
        ),
        *counted(
            "series capacitors",
            _named(names, capacitive & ~links.is_transformer)
            + [b.element for b in replacing if b.kind == "line"],
            "Lines with a negative reactance are taken to hold a series capacitor.",
        ),
        *counted(
            "negative legs",
            _named(names, capacitive & links.is_transformer),
            "Transformers with a negative reactance that no star explains are taken as series "
            "capacitors. That is right at the fundamental only, and may add a false resonance.",
        ),
        *counted(
            "negative resistances",
            list(dict.fromkeys(branches[k].element for k in active)),
            "Negative resistances, as network equivalents have, are raised to zero.",
        ),
    ]


def _shunts(
    tables: CaseTables, how: Modelling, elements: list[str]
) -> tuple[list[Branch], list[Approximation]]:
    links, buses, ratio = tables.links, tables.buses, tables.base_mva / how.base_mva
    charged = links.in_service & ((links.y_start != 0) | (links.y_end != 0))
    own = np.where(buses.kind == ISOLATED, 0, buses.shunt) / how.base_mva
    if not how.shunts:
        names = _named(buses.names, own != 0, "shunt at {}")
        names += _named(tables.link_names, charged, "charging of {}")
        return [], counted("shunts", names, "Shunts and line charging are left out.")
    rows = np.flatnonzero(charged)
    at = np.flatnonzero(own)
    bus = np.r_[np.c_[links.start, links.end][rows].ravel(), at]
    y = np.r_[ratio * np.c_[links.y_start, links.y_end][rows].ravel(), own[at]]
    tap = np.r_[np.c_[np.abs(links.tap), np.ones(len(charged))][rows].ravel(), np.ones(len(at))]
    labels = [
        (f"charging of {tables.link_names[k]}", "charging", elements[k])
        for k in rows.repeat(2).tolist()
    ]
    labels += [(name, "shunt", name) for name in _named(buses.names, own != 0, "shunt at {}")]
    branches = []
    for place, g, b, turns, (name, kind, element) in zip(
        bus.tolist(), y.real.tolist(), y.imag.tolist(), tap.tolist(), labels, strict=True
    ):
        if g > 0:
            branches.append(Branch(place, GROUND, 1 / g, 0.0, 0.0, name, turns, kind, element))
        if b:
            x, xc = (0.0, 1 / b) if b > 0 else (-1 / b, 0.0)
            branches.append(Branch(place, GROUND, 0.0, x, xc, name, turns, kind, element))
    active = [labels[k][0] for k in np.flatnonzero(y.real < 0)]
    return branches, counted("negative conductances", active, "Negative conductances are left out.")


def _loads(tables: CaseTables, how: Modelling) -> tuple[list[Branch], list[Approximation]]:
    buses = tables.buses
    given = np.where(buses.kind == ISOLATED, 0, buses.load)
    if not how.load_scale:
        names = _named(buses.names, given != 0, "load at {}")
        return [], counted("loads", names, "Loads are left out.")
    load = given * how.load_scale / how.base_mva
    taking, giving = load.real > 0, load.real < 0
    load = np.where(taking, 0 if how.scanned_loads else load, 1j * load.imag)
    at = np.flatnonzero(load)
    branches = [
        series(bus, GROUND, z, f"load at {buses.names[bus]}", "load")
        for bus, z in zip(at.tolist(), (1 / load[at].conj()).tolist(), strict=True)
    ]
    exported = -how.load_scale * given.real[giving].sum()
    return branches, [
        *counted(
            "loads",
            _named(buses.names, taking & (load != 0), "load at {}"),
            "Loads are constant series impedances, which damp high frequencies more than real "
            "loads do.",
        ),
        *counted(
            "reactive loads",
            _named(buses.names, ~taking & (load != 0), "load at {}"),
            "Loads that take only reactive power are reactors or capacitors.",
        ),
        *counted(
            "negative loads",
            _named(buses.names, giving, "load at {}"),
            f"Negative loads are generation of an unknown kind: their {exported:,.4g} MW have no "
            'dynamics here. Place scans of it under "devices".',
        ),
    ]


def _off_star_points(
    grounded: list[Branch], reduced: list[Reduction]
) -> tuple[list[Branch], list[Approximation]]:
    """The loads and shunts, with any on a star point moved across its negative leg."""
    gone = {each.bus: each for each in reduced}
    moved = [
        b._replace(start=gone[b.start].heir, tap=b.tap / abs(gone[b.start].ratio))
        for b in grounded
        if b.start in gone
    ]
    return [b for b in grounded if b.start not in gone] + moved, counted(
        "star point shunts",
        [branch.name for branch in moved],
        "Loads and shunts on a star point are moved to the terminal of its negative leg.",
    )


def _places(tables: CaseTables, is_tie: Array, reduced: list[Reduction]) -> tuple[Array, Array]:
    """Where each bus of the tables goes, and the first bus in each of those places."""
    count, links = len(tables.buses.names), tables.links
    ends = links.start[is_tie], links.end[is_tie]
    ties = sparse.coo_array((np.ones(is_tie.sum()), ends), shape=(count, count))
    group = connected_components(ties, directed=False)[1]
    leader = np.unique(group, return_index=True)[1][group]
    stays = (leader == np.arange(count)) & (tables.buses.kind != ISOLATED)
    stays[[each.bus for each in reduced]] = False
    place = np.where(stays, np.cumsum(stays) - 1, GROUND)[leader]
    for each in reduced:
        place[each.bus] = place[each.heir]
    return place, np.flatnonzero(stays)
