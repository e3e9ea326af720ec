"""A network at one steady state.

The case's power flow gives each device its angle, and chooses among its operating points.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from pnpcert.certification.certificate import Record
from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.core.numbers import rounded
from pnpcert.core.spectrum import Device, Spectrum, sampled, shared_band
from pnpcert.grid import findings
from pnpcert.grid.branches import GROUND, Grid
from pnpcert.grid.cases.passive import TIE_IMPEDANCE
from pnpcert.grid.cases.tables import ISOLATED, PQ, PV, SLACK
from pnpcert.grid.findings import Counted
from pnpcert.grid.model import Network, PlacedCase, Placement
from pnpcert.grid.nyquist.system import Attached, System, model_activity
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


_NEAR_PU = 0.15
"""Points on a grid of 0.2 in P and Q leave no dispatch farther than this from one of them."""
_VOLTAGE_WEIGHT = 3.0
"""So that 5% in voltage, the usual band, counts as much as _NEAR_PU in power."""
_PAST_ACTIVITY = 1.5


class DeviceState(Record, frozen=True, kw_only=True):
    """Where one device operates. The power flow's values are per unit of its own rating."""

    name: str
    bus: str
    point: str
    """The label of the scan that is used."""
    angle_deg: float
    p_pu: float | None = None
    q_pu: float | None = None
    v_pu: float | None = None
    distance_pu: float | None = None
    """From the power flow to the scanned point, where both are known."""


@dataclass(frozen=True, eq=False)
class SteadyState:
    """`network` has each placement's angle and point filled in, and its loads at their voltage."""

    network: Network
    states: list[DeviceState]
    approximations: list[Counted]
    has_flow: bool

    @property
    def points(self) -> list[Spectrum]:
        """For each placement, as it was read."""
        network = self.network
        return [_device(network, each).points[each.point or 0] for each in network.placements]

    @property
    def far_devices(self) -> int:
        return sum((state.distance_pu or 0) > _NEAR_PU for state in self.states)

    @property
    def widest_band(self) -> Band:
        """What all scans share. Models alone are judged up to where all of them are passive."""
        points = list(dict.fromkeys(self.points))
        parts = [
            Spectrum(part.frequency_hz, np.tile(np.eye(2), (len(part.frequency_hz), 1, 1)))
            for part in self.network.multiports
        ]
        lo, hi = shared_band([Device([point]) for point in points + parts])
        if all(point.model for point in points + parts):
            tops = [top for point in points for _, top in model_activity(point, hi)]
            hi = rounded(_PAST_ACTIVITY * max(tops)) if tops else hi
        return lo, hi

    def system(self, band: Band, scan_error: float) -> System:
        devices = [
            Attached(each.bus, _on_band(point, band), each.name, each.scale, each.angle_deg)
            for each, point in zip(self.network.placements, self.points, strict=True)
        ]
        return System(self.network.grid, devices, band, scan_error, self.network.multiports)


@lru_cache(maxsize=64)
def _on_band(point: Spectrum, band: Band) -> Spectrum:
    """One object for every placement and outage, so that it is estimated once."""
    return sampled(Device([point]), band).points[0]


def _device(network: Network, placement: Placement) -> Device:
    name, device, certificate = network.types[placement.type]
    if device is None:
        raise PnpcertError(
            f"{name} is known only by its certificate, {certificate}, which holds no spectrum: "
            'give its "scan", or use `pnpcert strength`'
        )
    return device


def steady_state_of(network: Network) -> SteadyState:
    """Solve the case's power flow, if the file asks for one, and choose each device's point."""
    case, grid = network.case, network.grid
    voltage: Array | None = None
    powers: dict[int, complex] = {}
    if case and case.has_flow:
        flow = case_flow(case)
        voltage, powers = _bus_voltages(grid, case, flow), _powers(network, case, flow)
        grid = _with_loads_at(grid, case, np.abs(voltage))
    placements, states, far = [], [], []
    unstated: list[str] = []
    outside: list[str] = []
    labels = [each.device.labels if each.device else [] for each in network.types]
    for k, each in enumerate(network.placements):
        device, power, v = _device(network, each), powers.get(k), None
        if voltage is not None:
            v = float(abs(voltage[each.bus]))
            if not each.angle_given:
                each = each._replace(angle_deg=float(np.angle(voltage[each.bus], deg=True)))
        point, distance = _nearest_point(device, each, power, v)
        placements.append(each._replace(point=point))
        p, q = (None, None) if power is None else (power.real, power.imag)
        states.append(
            DeviceState(
                name=each.name,
                bus=network.bus_names[each.bus],
                point=labels[each.type][point],
                angle_deg=each.angle_deg,
                p_pu=p,
                q_pu=q,
                v_pu=v,
                distance_pu=distance,
            )
        )
        if distance is not None and distance > _NEAR_PU:
            far.append((-distance, f"{each.name} (P={p:.2f} Q={q:.2f} V={v:.2f})"))
        elif distance is None and voltage is not None and each.kind != "load":
            (outside if power is None else unstated).append(each.name)
    approximations = [
        *findings.FarPoints.of([name for _, name in sorted(far)], near_pu=_NEAR_PU),
        *findings.UnstatedPoints.of(sorted(unstated)),
        *findings.OutsideTheFlow.of(sorted(outside)),
    ]
    steady = replace(network, grid=grid, placements=placements)
    return SteadyState(steady, states, approximations, voltage is not None)


def _nearest_point(
    device: Device, placement: Placement, power: complex | None, v: float | None
) -> tuple[int, float | None]:
    """The point to use, and its distance from the power flow's if that is known."""
    allowed = range(len(device.points)) if placement.point is None else [placement.point]
    distances = {}
    for k in allowed:
        point = device.points[k]
        if power is not None and v is not None and point.p_pu is not None:
            off = power - complex(point.p_pu, power.imag if point.q_pu is None else point.q_pu)
            distances[k] = float(np.hypot(abs(off), _VOLTAGE_WEIGHT * (v - (point.v_pu or v))))
    if distances:
        return min(distances.items(), key=lambda pair: pair[1])
    if len(allowed) > 1:
        labels = ", ".join(device.labels[:12])
        raise PnpcertError(f'{device.source}: name its "point", one of: {labels}')
    return allowed[0], None


def _bus_voltages(grid: Grid, case: PlacedCase, flow: Flow) -> Array:
    """At each bus of the grid. One that the file adds takes that of the case's nearest bus."""
    rows = np.flatnonzero(case.place != GROUND)[::-1]
    voltage = np.zeros(grid.buses, dtype=complex)
    voltage[case.place[rows]] = flow.voltage[rows]
    # A star point shares its place with a terminal, whose own voltage is the one wanted.
    own = rows[~np.isin(rows, case.star_points)]
    voltage[case.place[own]] = flow.voltage[own]
    if voltage.all():
        return voltage
    neighbours = abs(grid.incidence) @ abs(grid.incidence).T
    while (reached := (voltage == 0) & (neighbours @ np.abs(voltage) > 0)).any():
        voltage[reached] = (neighbours @ voltage)[reached] / (neighbours @ (voltage != 0))[reached]
    return np.where(voltage == 0, 1, voltage)


def _powers(network: Network, case: PlacedCase, flow: Flow) -> dict[int, complex]:
    """Per unit of its rating, for each placement that stands for generators of the case."""
    generators, placements = case.tables.generators, network.placements
    powers = {
        k: complex(each.share * flow.power[each.generator] / (each.rating_mva or 1))
        for k, each in enumerate(placements)
        if each.generator is not None
    }
    untyped = generators.in_service.copy()
    untyped[[each.generator for each in placements if each.generator is not None]] = False
    exported: dict[int, complex] = defaultdict(complex)
    for row in np.flatnonzero(untyped):
        exported[int(case.place[generators.bus[row]])] += complex(flow.power[row])
    for bus, power in exported.items():
        here = [k for k, each in enumerate(placements) if each.bus == bus and each.kind == "device"]
        ratings = [placements[k].rating_mva or 0.0 for k in here]
        powers |= dict.fromkeys(here, power / sum(ratings)) if here and all(ratings) else {}
    return powers


def _with_loads_at(grid: Grid, case: PlacedCase, magnitude: Array) -> Grid:
    """The case's loads, which were impedances at a voltage of one, at their solved voltage."""
    branches = [
        b._replace(tap=b.tap * magnitude[b.start]) if b.element in case.loads else b
        for b in grid.branches
    ]
    return Grid(grid.buses, branches, grid.f0_hz)
