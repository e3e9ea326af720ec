"""An operator's network: its branches, its types of device, and where those stand."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array
from pnpcert.core.reading import Reading
from pnpcert.core.spectrum import Device, Settled
from pnpcert.grid.branches import GROUND, SERIES_KINDS, Grid
from pnpcert.grid.cases.tables import CaseTables
from pnpcert.grid.findings import Counted


class DeviceType(NamedTuple):
    """One scan with all of its operating points, or else one certificate."""

    name: str
    device: Device | None
    certificate: Path | None = None


class Placement(NamedTuple):
    """Some units of one type on one bus."""

    bus: int
    name: str
    type: int
    """An index into the network's types."""
    scale: float
    """The factor from the type's own unit to the network's."""
    rating_mva: float | None = None
    """Of all its units together."""
    angle_deg: float = 0.0
    point: int | None = None
    """The index of the operating point, where the file names one."""
    kind: Literal["device", "generator", "load"] = "device"
    generator: int | None = None
    """The row of the case's generator that it is a share of."""
    share: float = 1.0
    angle_given: bool = False
    """Whether the file states its angle, which a power flow then leaves alone."""


class PlacedMultiport(NamedTuple):
    """A scanned part of the AC grid, in the network's unit and frame."""

    name: str
    buses: list[int]
    """The bus at each port: GROUND for a stiff one."""
    frequency_hz: Array
    admittance: Array
    """(N, 2P, 2P)."""
    reading: Reading | None = None
    stable_alone: Settled | None = None


class PlacedCase(NamedTuple):
    """The case behind a network, for its power flow."""

    tables: CaseTables
    load_scale: float
    place: Array
    """For each bus of the tables, its bus in the grid; GROUND if it is stiff or left out."""
    links: dict[str, list[int]]
    """The rows of the tables' links that make up each reduced element."""
    star_points: list[int]
    """The buses of the tables that were reduced away."""
    loads: frozenset[str]
    """The elements that are its loads."""
    has_flow: bool


@dataclass(frozen=True, eq=False)
class Network:
    """What a network file describes. No power flow is solved here, and no model is sampled."""

    grid: Grid
    bus_names: list[str]
    bus_index: dict[str, int]
    """The bus of each name, also of one that was merged into another. Stiff buses are absent."""
    base_mva: float | None
    """The MVA of one unit of the network's admittance."""
    types: Sequence[DeviceType]
    placements: Sequence[Placement]
    approximations: list[Counted] = field(default_factory=list)
    sources: list[Path] = field(default_factory=list)
    multiports: Sequence[PlacedMultiport] = ()
    """Scanned parts of the AC grid. They are not among the grid's branches."""
    case: PlacedCase | None = None
    band_hz: Band | None = None
    """The band that was asked for, if one was."""


class Element(NamedTuple):
    """A piece of plant that an outage removes."""

    name: str
    kind: str
    """One of SERIES_KINDS, or "device"."""
    branches: list[int]
    placement: int | None = None


def outage_elements(network: Network) -> list[Element]:
    """Each line, transformer and series capacitor, and then each device that is no load."""
    branches, elements = network.grid.branches, []
    for name, own in network.grid.elements.items():
        kind = next(branches[k].kind for k in own if branches[k].kind in SERIES_KINDS)
        elements.append(Element(name, kind, own))
    placed = enumerate(network.placements)
    return elements + [Element(p.name, "device", [], k) for k, p in placed if p.kind != "load"]


def unserved(network: Network, stiff: set[int]) -> Array:
    """Whether each bus is in an island that has neither a device nor one of the `stiff` buses."""
    islands = network.grid.islands
    ports = [[bus for bus in part.buses if bus != GROUND] for part in network.multiports]
    if pairs := [(buses[0], bus) for buses in ports for bus in buses]:
        joins = sparse.coo_array(
            (np.ones(len(pairs)), tuple(islands[np.array(pairs).T])), shape=(islands.max() + 1,) * 2
        )
        islands = connected_components(joins, directed=False)[1][islands]
    sources = [each.bus for each in network.placements if each.kind != "load"]
    return ~np.isin(islands, islands[[*sources, *stiff]])


def without_buses(network: Network, gone: set[int]) -> Network:
    """The network with the voltage of these buses held, and whatever stood on them removed."""
    if not gone:
        return network
    stays = np.ones(network.grid.buses, dtype=bool)
    stays[list(gone)] = False
    place = np.r_[np.where(stays, np.cumsum(stays) - 1, GROUND), GROUND]
    new = place.tolist()
    return replace(
        network,
        grid=network.grid.pinned(gone),
        bus_names=[name for bus, name in enumerate(network.bus_names) if bus not in gone],
        bus_index={name: new[bus] for name, bus in network.bus_index.items() if bus not in gone},
        placements=[p._replace(bus=new[p.bus]) for p in network.placements if p.bus not in gone],
        multiports=[p._replace(buses=[new[bus] for bus in p.buses]) for p in network.multiports],
        case=network.case and network.case._replace(place=place[network.case.place]),
    )
