"""Read an operator's network from its JSON file, with the case and the scans that it names."""

from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pnpcert.core import files
from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.core.reading import ReadOptions
from pnpcert.documents.envelope import opened_document
from pnpcert.grid.approximations import counted, numbered
from pnpcert.grid.branches import GROUND, Branch, Grid, series
from pnpcert.grid.cases.passive import Modelling, passive_branches
from pnpcert.grid.cases.reader import IEEE39, paper_tables, read_tables
from pnpcert.grid.cases.tables import CaseTables
from pnpcert.grid.model import Network, PlacedCase, PlacedMultiport, Placement
from pnpcert.grid.network_format import Bus, NetworkFile, require_consistent
from pnpcert.grid.placing import Catalogue, on_generators, on_loads

__all__ = ["Network", "NetworkFile", "read_network"]


def read_network(
    path: files.PathLike, options: ReadOptions | None = None, band: Band | None = None
) -> Network:
    """The network of a file of either version. `options` apply to every scan in it."""
    with located(path):
        if band and not 0 < band[0] < band[1] < float("inf"):
            raise PnpcertError("the band must lie above 0 Hz and be finite, low end first")
        entry = files.typed(opened_document(files.read_bytes(path), "network"), NetworkFile)
        require_consistent(entry)
        network = _network(entry, Path(path).parent, options or ReadOptions())
    return replace(network, sources=[Path(path), *network.sources], band_hz=band)


def _network(entry: NetworkFile, folder: Path, options: ReadOptions) -> Network:
    names: list[str] = []
    index: dict[str, int] = {}
    branches, approximations, sources, case = [], [], [], None
    ends = [str(bus) for line in entry.lines for bus in (line.start, line.to)]
    ends += [str(bus) for part in entry.multiports for bus in part.buses]
    if given := entry.case:
        tables = _tables(entry, given.file, folder)
        entry = msgspec.structs.replace(entry, base_mva=entry.base_mva or _own_base(entry, tables))
        how = Modelling(entry.base_mva or 0.0, given.load_scale, given.shunts, bool(given.loads))
        used = [each.bus for each in (*entry.devices, *entry.loads)] + entry.stiff
        used += [each.bus for each in entry.shunts]
        passive = passive_branches(tables, how, {*ends, *map(str, used)})
        names, branches, approximations = passive.names, passive.branches, passive.approximations
        places = zip(tables.buses.names, passive.place.tolist(), strict=True)
        index = {name: place for name, place in places if place != GROUND}
        case = PlacedCase(tables, given.load_scale, passive.place, passive.links)
        sources = [folder / given.file]
    case_buses = len(names)
    for name in ends or ([] if case else [str(entry.devices[0].bus)]):
        if index.setdefault(name, len(names)) == len(names):
            names.append(name)

    taken = case.tables.link_names if case else []
    grid = Grid(len(names), branches + _written_branches(entry, index, taken), entry.f0_hz)
    stiff = {_bus(index, bus) for bus in entry.stiff}
    catalogue = Catalogue(entry, folder, options)
    placements: list[Placement] = []
    for each in [*entry.devices, *(load for load in entry.loads if load.scan or load.certificate)]:
        if _bus(index, each.bus) in stiff:
            file = each.scan or each.certificate
            raise PnpcertError(f"{file} is on {each.bus!r}, a stiff bus: leave it out")
        placement = catalogue.placed(each, _bus(index, each.bus))
        is_load = len(placements) >= len(entry.devices)
        placements.append(placement._replace(kind="load") if is_load else placement)
    if case:
        held = {each.bus for each in placements if each.kind == "device"}
        generators, generator_changes = on_generators(catalogue, case.tables, index, stiff, held)
        loads, load_changes = on_loads(catalogue, case.tables, index, stiff)
        placements += generators + loads
        approximations = generator_changes + approximations + load_changes
    if all(each.kind == "load" for each in placements):
        raise PnpcertError(
            'no generator is left to give a type to: place "devices", or check "stiff"'
        )
    labels = numbered([each.name for each in placements])
    placements = [each._replace(name=name) for each, name in zip(placements, labels, strict=True)]
    multiports: list[PlacedMultiport] = []
    sources += catalogue.sources + [folder / each.scan for each in entry.multiports]
    whole = Network(
        grid,
        names,
        index,
        catalogue.base_mva,
        catalogue.types,
        placements,
        approximations,
        sources,
        multiports,
        case,
    )
    dead = unserved(whole, stiff)
    if dead[case_buses:].any():
        name = names[case_buses + dead[case_buses:].argmax()]
        raise PnpcertError(f"the bus {name!r} is connected to no device: remove that part")
    whole.approximations.extend(
        counted(
            "dead islands",
            [f"bus {names[k]}" for k in np.flatnonzero(dead)],
            "Buses in islands with no device and no stiff bus are left out, with their loads.",
        )
    )
    return without_buses(whole, stiff | set(np.flatnonzero(dead).tolist()))


def _tables(entry: NetworkFile, file: str, folder: Path) -> CaseTables:
    if file == IEEE39:
        return paper_tables() if entry.version == 1 else read_tables(IEEE39)
    tables = read_tables(folder / file)
    if tables.f0_hz and abs(tables.f0_hz - entry.f0_hz) > 1e-6:
        raise PnpcertError(
            f"{file} has a nominal frequency of {tables.f0_hz:g} Hz, and the network's is "
            f'{entry.f0_hz:g} Hz: correct "f0_hz", or the case'
        )
    return tables


def _own_base(entry: NetworkFile, tables: CaseTables) -> float:
    """The case's base, which serves unless the file has per unit values of its own."""
    if entry.lines or entry.shunts or any(load.r or load.x for load in entry.loads):
        raise PnpcertError('lines, loads and shunts beside a case need their "base_mva"')
    return tables.base_mva


def _bus(index: dict[str, int], bus: Bus) -> int:
    if str(bus) not in index:
        raise PnpcertError(f"no line reaches the bus {bus!r}: check its name, or add the line")
    return index[str(bus)]


def _written_branches(entry: NetworkFile, index: dict[str, int], taken: list[str]) -> list[Branch]:
    """The file's own lines, loads and shunts. `taken` are the names of the case's lines."""
    branches = []
    labels = [f"line {line.start}-{line.to}" for line in entry.lines]
    labels = numbered([name.partition(" #")[0] for name in taken] + labels)[len(taken) :]
    for line, name in zip(entry.lines, labels, strict=True):
        start, end = _bus(index, line.start), _bus(index, line.to)
        tap = complex(line.tap * np.exp(1j * np.radians(line.shift_deg)))
        kind = "line" if tap == 1 else "transformer"
        branches.append(Branch(start, end, line.r, line.x, line.xc, name, tap, kind, name))
        for bus, turns in ((start, line.tap), (end, 1.0)) if line.b else ():
            label = f"charging of {name}"
            branches.append(
                Branch(bus, GROUND, 0.0, 0.0, 2 / line.b, label, turns, "charging", name)
            )
    for load in (each for each in entry.loads if not (each.scan or each.certificate)):
        z = complex(load.r, load.x)
        branches.append(series(_bus(index, load.bus), GROUND, z, f"load at {load.bus}", "load"))
    for shunt in (each for each in entry.shunts if each.b):
        z = 1 / (1j * shunt.b)
        branches.append(series(_bus(index, shunt.bus), GROUND, z, f"shunt at {shunt.bus}", "shunt"))
    return branches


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
