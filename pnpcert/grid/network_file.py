"""An operator's network as a JSON file, with scans placed on its buses."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from pnpcert.certification.verdict import require_nominal
from pnpcert.core import files
from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import rotated, rotation
from pnpcert.core.reading import Positive, ReadOptions
from pnpcert.core.spectrum import Device, sampled, shared_band
from pnpcert.core.statespace import StateSpace
from pnpcert.documents.envelope import opened_document
from pnpcert.grid.branches import GROUND, Branch, Grid
from pnpcert.grid.cases import IEEE39, read_case, series
from pnpcert.grid.nyquist import Attached
from pnpcert.scans.reader import read_scan

Bus = str | int
Size = Annotated[float, msgspec.Meta(ge=0, le=1e12)]


class _Strict(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A misspelt field would silently change the network, so none may be unknown."""


class LineEntry(_Strict, frozen=True, kw_only=True):
    start: Bus = msgspec.field(name="from")
    to: Bus
    r: Size = 0.0
    x: Size = 0.0
    xc: Size = 0.0
    """The reactance of a series capacitor."""
    b: Size = 0.0
    """The total charging susceptance, half at each end."""


class LoadEntry(_Strict, frozen=True, kw_only=True):
    bus: Bus
    r: Size = 0.0
    x: Size = 0.0


class ShuntEntry(_Strict, frozen=True, kw_only=True):
    bus: Bus
    b: float
    """Positive for a capacitor, negative for a reactor."""


class DeviceEntry(_Strict, frozen=True, kw_only=True):
    bus: Bus
    scan: str
    point: str | None = None
    count: Positive = 1.0
    rating_mva: Positive | None = None
    voltage_kv: Positive | None = None
    angle_deg: float = 0.0
    options: ReadOptions = ReadOptions()


class CaseEntry(_Strict, frozen=True, kw_only=True):
    file: str
    load_scale: Size = 1.0
    shunts: bool = True


class NetworkFile(_Strict, frozen=True, kw_only=True):
    format: Literal["pnpcert-network"]
    version: Literal[1]
    f0_hz: Positive
    unit: Literal["pu", "ohm"]
    base_mva: Positive | None = None
    base_kv: Positive | None = None
    case: CaseEntry | None = None
    lines: list[LineEntry] = []
    loads: list[LoadEntry] = []
    shunts: list[ShuntEntry] = []
    stiff: list[Bus] = []
    devices: Annotated[list[DeviceEntry], msgspec.Meta(min_length=1)]


@dataclass(frozen=True)
class Network:
    """`attached` is in the network's unit and frame; `devices` are the same scans as read."""

    grid: Grid
    bus_names: list[str]
    attached: list[Attached]
    devices: list[Device]
    angles_deg: list[float]
    band_hz: Band
    sources: list[Path]


def read_network(path: files.PathLike, options: ReadOptions, band: Band | None = None) -> Network:
    folder = Path(path).parent
    with located(path):
        entry = files.typed(opened_document(files.read_bytes(path), "network"), NetworkFile)
        names, grid = _grid(entry, folder)
        devices = [_device(each, entry, folder, options) for each in entry.devices]
        band = band or shared_band(devices)
        if not 0 < band[0] < band[1] < float("inf"):
            raise PnpcertError("the band must lie above 0 Hz and be finite, low end first")
        attached = []
        for each, device in zip(entry.devices, devices, strict=True):
            if str(each.bus) not in names:
                raise PnpcertError(f"{each.scan} is on {each.bus!r}, a stiff bus: leave it out")
            point, scale = sampled(device, band).points[0], _scale(each, entry, device)
            model, turn = point.model, rotation(each.angle_deg)
            if model is not None:
                d = scale * rotated(model.d, each.angle_deg)
                model = StateSpace(model.a, model.b @ turn.T, scale * turn @ model.c, d)
            y = scale * rotated(point.admittance, each.angle_deg)
            point = replace(point, admittance=y, model=model)
            attached.append(
                Attached(names.index(str(each.bus)), point, f"{device.name} at {each.bus}")
            )
        _require_anchored(grid, names, attached)
    sources = [Path(path), *(folder / each.scan for each in entry.devices)]
    sources += [folder / entry.case.file] if entry.case else []
    angles = [each.angle_deg for each in entry.devices]
    return Network(grid, names, attached, devices, angles, band, sources)


def _grid(entry: NetworkFile, folder: Path) -> tuple[list[str], Grid]:
    names: list[str] = []
    branches: list[Branch] = []
    if entry.case:
        if entry.unit != "pu" or entry.base_mva is None:
            raise PnpcertError('a MATPOWER case needs "unit": "pu" and "base_mva"')
        source = IEEE39 if entry.case.file == IEEE39 else str(folder / entry.case.file)
        case = read_case(source, entry.base_mva)
        names += case.names
        branches += case.grid(entry.f0_hz, entry.case.load_scale, entry.case.shunts).branches
    ends = [str(bus) for line in entry.lines for bus in (line.start, line.to)]
    names = list(dict.fromkeys(names + ends or [str(entry.devices[0].bus)]))

    def index(bus: Bus) -> int:
        if str(bus) not in names:
            raise PnpcertError(f"no line reaches the bus {bus!r}: check its name, or add the line")
        return names.index(str(bus))

    for line in entry.lines:
        name, start, end = f"line {line.start}-{line.to}", index(line.start), index(line.to)
        branches.append(Branch(start, end, line.r, line.x, line.xc, name))
        for bus in (start, end) if line.b else ():
            branches.append(series(bus, GROUND, 2 / (1j * line.b), f"charging of {name}"))
    for load in entry.loads:
        branches.append(Branch(index(load.bus), GROUND, load.r, load.x, name=f"load at {load.bus}"))
    for shunt in (each for each in entry.shunts if each.b):
        branches.append(
            series(index(shunt.bus), GROUND, 1 / (1j * shunt.b), f"shunt at {shunt.bus}")
        )
    for device in entry.devices:
        index(device.bus)

    stiff = {index(bus) for bus in entry.stiff}
    grid = Grid(len(names), branches, entry.f0_hz).pinned(stiff)
    return [name for k, name in enumerate(names) if k not in stiff], grid


def _device(each: DeviceEntry, entry: NetworkFile, folder: Path, options: ReadOptions) -> Device:
    own = msgspec.structs.replace(options, **msgspec.to_builtins(each.options))
    device = read_scan(folder / each.scan, own)
    require_nominal(device, entry.f0_hz, "the network's")
    labels = device.labels
    if each.point not in labels and (each.point is not None or len(labels) > 1):
        raise PnpcertError(f'{each.scan}: name its "point", one of: {", ".join(labels[:12])}')
    return replace(device, points=[device.points[labels.index(each.point or labels[0])]])


def _scale(each: DeviceEntry, entry: NetworkFile, device: Device) -> float:
    """The factor from the scan's unit to the network's."""

    def need(value: float | None, field: str) -> float:
        if value is None:
            raise PnpcertError(
                f'{each.scan} is in {device.unit} and the network in {entry.unit}: give "{field}"'
            )
        return value

    if device.unit is None:
        raise PnpcertError(
            f'{each.scan}: its unit is not stated: give it "options": {{"unit": ...}}'
        )
    if device.unit == "S" and entry.unit == "ohm" and each.voltage_kv is None:
        return each.count
    # First to MVA for each per unit of voltage, which an ideal transformer leaves as it is.
    if device.unit == "pu":
        mva = need(each.rating_mva, "rating_mva")
    else:
        mva = need(each.voltage_kv, "voltage_kv") ** 2
    base = (
        need(entry.base_mva, "base_mva")
        if entry.unit == "pu"
        else need(entry.base_kv, "base_kv") ** 2
    )
    return each.count * mva / base


def _require_anchored(grid: Grid, names: list[str], attached: list[Attached]) -> None:
    islands = grid.islands
    served = {islands[device.bus] for device in attached}
    if empty := [name for name, island in zip(names, islands, strict=True) if island not in served]:
        raise PnpcertError(f"the bus {empty[0]!r} is connected to no device: remove that part")
