"""The power flow of a case as it was read: loads take constant power, and no limit is enforced."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.grid.branches import GROUND
from pnpcert.grid.cases.passive import TIE_IMPEDANCE
from pnpcert.grid.cases.tables import ISOLATED, PQ, PV, SLACK
from pnpcert.grid.model import PlacedCase
from pnpcert.grid.power_flow import newton

_TOLERANCE = 1e-8
"""On the power mismatch, per unit: MATPOWER's own."""


class NoPowerFlow(PnpcertError):
    """Newton's method found no steady state."""


class Flow(NamedTuple):
    voltage: Array
    """At each bus of the tables, per unit."""
    power: Array
    """What each generator exports, in MW and Mvar."""


def case_flow(case: PlacedCase) -> Flow:
    """`load_scale` scales the generators' set points along with the loads."""
    tables, scale = case.tables, case.load_scale
    buses, generators, count = tables.buses, tables.generators, len(tables.buses.names)
    admittance = tables.admittance(TIE_IMPEDANCE)
    running = np.flatnonzero(generators.in_service)
    at, power = generators.bus[running], scale * generators.power * generators.in_service
    sizes = np.clip(generators.pmax_mw[running], 1e-3, 1e6)
    capacity = np.bincount(at, sizes, count)
    kind = _bus_kinds(case, connected_components(abs(admittance), directed=False)[1], capacity)
    planned = scale * (tables.injected - buses.load)
    np.add.at(planned, at, power[running])

    # Across a branch of almost no impedance, rounding alone leaves a mismatch.
    tolerance = max(_TOLERANCE, 10 * np.finfo(float).eps * abs(admittance).max())
    for start in (buses.voltage.copy(), np.ones(count, dtype=complex)):
        held = np.where(kind[at] == PQ, np.abs(start[at]), generators.voltage[running])
        start[at] = held * np.exp(1j * np.angle(start[at]))
        voltage = newton(admittance, planned / tables.base_mva, start, kind, tolerance)
        if voltage is not None:
            # What a bus exports beyond its plan is shared among its generators by their size.
            extra = tables.base_mva * voltage * (admittance @ voltage).conj() - planned
            power[running] += extra[at] * sizes / capacity[at]
            return Flow(voltage, power)
    raise NoPowerFlow(
        "the case's power flow does not converge, from its stored voltages or from a flat start: "
        'solve the case and save it again, or lower "load_scale". With "power_flow": false in '
        '"case", angles are zero and each "point" is as you name it'
    )


def _bus_kinds(case: PlacedCase, islands: Array, capacity: Array) -> Array:
    """As in the case, but each island that has a generator has a slack, and no other is solved."""
    given = case.tables.buses.kind
    is_stiff_slack = (given == SLACK) & (case.place == GROUND)
    kind = np.where(((capacity > 0) & np.isin(given, (PV, SLACK))) | is_stiff_slack, given, PQ)
    for island in np.setdiff1d(islands[capacity > 0], islands[kind == SLACK]):
        kind[np.where(islands == island, capacity, 0).argmax()] = SLACK
    return np.where(np.isin(islands, islands[kind == SLACK]), kind, ISOLATED)
