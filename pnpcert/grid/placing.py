"""Device types placed on buses: by a file's own entries, and on a case's generators and loads."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from pnpcert.certification.findings import OddRating, RatingInDoubt
from pnpcert.core.errors import PnpcertError
from pnpcert.core.findings import Finding
from pnpcert.core.reading import ReadOptions
from pnpcert.core.reading_findings import MadeInDoubt
from pnpcert.core.spectrum import Device, require_same_nominal
from pnpcert.documents import read_certificate
from pnpcert.estimation.character import LEAST_PEAK_PU, MOST_MEDIAN_PU, unusual_peak
from pnpcert.grid import findings
from pnpcert.grid.cases.tables import ISOLATED, SLACK, CaseTables, Omitted
from pnpcert.grid.findings import BaseField, Counted
from pnpcert.grid.model import DeviceType, Placement
from pnpcert.grid.network_format import DeviceEntry, GeneratorEntry, NetworkFile, TypeEntry
from pnpcert.scans.reader import read_scan

_SHARE_ROUNDING = 1e-3 + 1e-12
"""Three thirds written as 0.333 make a whole."""
_FATES = (
    findings.UntypedGenerators,
    findings.SlackIsNoSource,
    findings.UnratedGenerators,
    findings.PartialGenerators,
    findings.DrawingGenerators,
    findings.UnlimitedGenerators,
    findings.ReplacedGenerators,
    findings.StiffGenerators,
)
"""What may become of a generator, in the order in which a result says it."""


SMALL_STAND_IN = 0.5
"""Devices below this share of the plant on their bus stand for their own rating of it alone."""
NEGATIVE_LOADING = 0.5
"""A negative load tells its plant's output, and a follower takes strength by its rating. That plant
is taken to run at this share of it."""
FEW_DRAWING = 0.25
"""Cases enter pumps and the exports of a network equivalent as generators that draw power. Up to
this share of all output they are taken for such plant. Beyond it they are taken for storage, which
the types must have been scanned for."""
_SAME_BASE = 0.01
"""Bases that differ by less are one figure, rounded in two ways."""


class Catalogue:
    """The types of one network file. Each scan is read once, however often it is placed.

    A scan is converted on the base that it states, and on the network file's where it is silent.
    """

    def __init__(self, entry: NetworkFile, folder: Path, options: ReadOptions) -> None:
        self.entry, self.folder, self.options = entry, folder, options
        self.types: list[DeviceType] = []
        self.sources: list[Path] = []
        self.conflicts: list[Finding] = []
        self._scans: dict[tuple[Path, ReadOptions], Device] = {}
        self._numbers: dict[object, int] = {}
        self._bases: dict[tuple[int, float | None], None] = {}
        self._voltages: dict[float, str | None] = {}

    @property
    def base_mva(self) -> float | None:
        if self.entry.unit == "pu":
            return self.entry.base_mva
        return None if self.entry.base_kv is None else self.entry.base_kv**2

    def own_options(self, options: ReadOptions) -> ReadOptions:
        own = msgspec.to_builtins(options)
        if self.options.refuse_declarations:  # no file overrules the operator in that
            own.pop("refuse_declarations", None)
        return msgspec.structs.replace(self.options, **own)

    def placed(self, each: DeviceEntry, bus: int) -> Placement:
        """The placement of one entry of "devices"."""
        number, point = self._number(each)
        name, device, _, certified, *_ = self.types[number]
        own = device or certified
        own_mva, own_kv = (own.rating_mva, own.voltage_kv) if own else (None, None)
        rating, unit = each.rating_mva or own_mva, device.unit if device else "pu"
        kv = own_kv or each.voltage_kv
        scale = self.scale(each.source, unit, rating, kv)
        if unit == "S" and rating and own_mva:
            scale *= rating / own_mva
        self._bases[number, kv if unit == "S" else own_kv] = None
        return Placement(
            bus,
            f"{name} at {each.bus}",
            number,
            each.count * scale,
            rating and each.count * rating,
            each.angle_deg or 0.0,
            point,
            angle_given=each.angle_deg is not None,
        )

    def one_mva(self, each: TypeEntry) -> Placement:
        """A type rated at 1 MVA, on no bus yet."""
        number, point = self._number(each)
        name, device, _, certified, *_ = self.types[number]
        if device and device.unit == "S":
            raise PnpcertError(
                f'{each.scan} is in siemens: give the "rating_mva" and "voltage_kv" of the unit '
                "that was scanned, so that it can be scaled"
            )
        own = device or certified
        self._bases[number, own.voltage_kv if own else None] = None
        # The case gives the size here, so a rating can only be meant as the scan's own.
        self._compare(number, "rating_mva", own.rating_mva if own else None, each.rating_mva)
        scale = self.scale(each.source, device.unit if device else "pu", 1.0, None)
        return Placement(0, name, number, scale, 1.0, point=point)

    def scale(
        self, file: str | None, unit: str | None, mva: float | None, kv: float | None
    ) -> float:
        """The factor from a scan's unit to the network's."""

        def need(value: float | None, field: str) -> float:
            if value is None:
                raise PnpcertError(
                    f'{file} is in {unit} and the network in {self.entry.unit}: give "{field}"'
                )
            return value

        if unit is None:
            raise PnpcertError(
                f'{file}: its unit is not stated: give it "options": {{"unit": ...}}'
            )
        if unit == "S" and self.entry.unit == "ohm" and not (kv and self.entry.base_kv):
            self._require_one_voltage(file, kv)
            return 1.0
        # First to MVA for each per unit of voltage, which an ideal transformer leaves as it is.
        own = need(mva, "rating_mva") if unit == "pu" else need(kv, "voltage_kv") ** 2
        return own / need(self.base_mva, "base_mva" if self.entry.unit == "pu" else "base_kv")

    def _require_one_voltage(self, file: str | None, kv: float | None) -> None:
        """A network in ohms that states no voltage is at that of its scans."""
        for other, its_file in self._voltages.items():
            if kv and differ(kv, other):
                raise PnpcertError(
                    f"{file} is at {kv:g} kV and {its_file} at {other:g} kV, and the network is in "
                    'ohm: give "base_kv", the voltage of its lines'
                )
        self._voltages |= {kv: file} if kv else {}

    def findings(self, placements: Sequence[Placement]) -> list[Finding]:
        """How each type was scaled, and what is odd about its base."""
        ratings: dict[int, list[float | None]] = defaultdict(list)
        for each in placements:
            ratings[each.type].append(each.rating_mva)
        found = list(dict.fromkeys(self.conflicts))
        for number, kv in (each for each in self._bases if not self.types[each[0]].class_name):
            kind, sizes = self.types[number], ratings[number]
            own = kind.device or kind.certified
            total = float(sum(filter(None, sizes))) if sizes and all(sizes) else None
            unit, mva = _own_unit(kind), own.rating_mva if own else None
            found.append(findings.Scaled(unit, mva, kv, total, subject=kind.name))
        for kind in self.types:
            if (peak := _unusual_peak(kind)) is not None:
                found.append(findings.AbsurdSize(peak, subject=kind.name))
        return found + findings.DoubtedScans.of([x.name for x in self.types if _is_doubted(x)])

    def _compare(
        self, number: int, field: BaseField, own: float | None, given: float | None
    ) -> None:
        if own and given and differ(own, given):
            kind = self.types[number]
            finding = findings.ConflictingBase if _own_unit(kind) == "S" else findings.UnusedBase
            self.conflicts.append(finding(field, float(own), float(given), subject=kind.name))

    def _number(self, each: TypeEntry) -> tuple[int, int | None]:
        """The index of an entry's type, and that of the operating point which it names."""
        if [each.scan, each.certificate, each.class_name].count(None) != 2:
            raise PnpcertError(
                'each device and type needs a "scan" or a "certificate" or a "class", and only one'
            )
        if each.class_name is not None:
            return self._number_of_class(each.class_name, each.point), None
        path = self.folder / (each.scan or each.certificate or "")
        device = self._device(each, path) if each.scan else None
        key = device or path.resolve()
        if key not in self._numbers:
            self._numbers[key] = len(self.types)
            name = device.name if device else path.stem
            if name in [other.name for other in self.types]:
                name = each.scan or each.certificate or name
            results = [] if device else read_certificate(path).devices
            certified = results[0] if len(results) == 1 else None
            self.types.append(DeviceType(name, device, None if device else path, certified))
            self.sources.append(path)
        number = self._numbers[key]
        if own := device or self.types[number].certified:
            self._compare(number, "voltage_kv", own.voltage_kv, each.voltage_kv)
        if each.point is None:
            return number, None
        if device is None:
            raise PnpcertError(f'{each.certificate} speaks for all its points: leave "point" out')
        if each.point not in device.labels:
            labels = ", ".join(device.labels[:12])
            raise PnpcertError(f'{each.scan}: name its "point", one of: {labels}')
        return number, device.labels.index(each.point)

    def _number_of_class(self, name: str, point: str | None) -> int:
        if point is not None:
            raise PnpcertError(f'the class {name} speaks for every point: leave "point" out')
        if name not in self._numbers:
            self._numbers[name] = len(self.types)
            is_taken = name in [other.name for other in self.types]
            self.types.append(
                DeviceType(f"class {name}" if is_taken else name, None, class_name=name)
            )
        return self._numbers[name]

    def _device(self, each: TypeEntry, path: Path) -> Device:
        options = self.own_options(each.options)
        device = self._scan(path, options)
        if device.unit == "S" and self.base_mva:
            in_network = self.entry.base_kv if self.entry.unit == "ohm" else None
            rating = device.rating_mva or each.rating_mva
            voltage = device.voltage_kv or each.voltage_kv or in_network
            if rating and voltage:
                rated = msgspec.structs.replace(options, rating_mva=rating, voltage_kv=voltage)
                return self._scan(path, rated)
        return device

    def _scan(self, path: Path, options: ReadOptions) -> Device:
        key = path.resolve(), options
        if key not in self._scans:
            self._scans[key] = scan = read_scan(path, options)
            remedy = "use a standard and scans made for one and the same grid"
            require_same_nominal(scan.f0_hz, self.entry.f0_hz, scan.source, "the network's", remedy)
        return self._scans[key]


def differ(first: float, second: float) -> bool:
    """Whether two ratings or voltages are not the same one."""
    return not math.isclose(first, second, rel_tol=_SAME_BASE)


def _own_unit(kind: DeviceType) -> Literal["pu", "S"]:
    """That of its scan's file."""
    reading = kind.device.reading if kind.device else kind.certified
    stated = reading.conventions.get("unit") if reading else None
    return "S" if stated and stated.value == "S" else "pu"


def _is_doubted(kind: DeviceType) -> bool:
    source = kind.device.reading if kind.device else kind.certified
    return any(isinstance(each, MadeInDoubt) for each in (source.findings if source else ()))


def _unusual_peak(kind: DeviceType) -> float | None:
    if kind.device:
        return unusual_peak(kind.device) if kind.device.unit == "pu" else None
    if kind.certified is None or kind.certified.homotopy is None:
        return None
    if kind.certified.findings or kind.certified.forms_grid is not None:
        odd = (x for x in kind.certified.findings if isinstance(x, OddRating | RatingInDoubt))
        return next((each.peak_pu for each in odd), None)
    # An earlier release stored no findings, but the reactance that is as large as the scan's top.
    size = 1 / kind.certified.homotopy.x
    return size if not LEAST_PEAK_PU < size < MOST_MEDIAN_PU**2 else None


class OnACase(NamedTuple):
    placements: list[Placement]
    omitted: list[Omitted]
    findings: list[Counted]


def on_generators(
    catalogue: Catalogue,
    tables: CaseTables,
    index: dict[str, int],
    stiff: set[int],
    devices: list[Placement],
) -> OnACase:
    """The file's own `devices`, and then each running generator split among the types."""
    generators, names = tables.generators, tables.buses.names
    mixes = _mixes(catalogue.entry.generators, tables)
    units = {
        id(each): catalogue.one_mva(each) for mix in mixes.values() for each in mix if each.share
    }
    held = {each.bus for each in devices if each.kind == "device"}
    placements, omitted = [], _other_plant(catalogue, tables, index)
    untyped: dict[int, list[int]] = defaultdict(list)
    output = generators.power.real * generators.in_service
    are_loads = -output[output < 0].sum() < FEW_DRAWING * output[output > 0].sum()
    fates: dict[type[Counted], list[str]] = defaultdict(list)
    for row in np.flatnonzero(generators.in_service).tolist():
        name = names[generators.bus[row]]
        bus, label = index[name], f"generator at {name}"
        mix = mixes.get(name, mixes.get(names[generators.listed_bus[row]], mixes[None]))
        pmax, is_stated = (column[row].item() for column in tables.ratings)
        size, typed = max(pmax, abs(generators.power[row])), sum(each.share for each in mix)
        parts = [(each, each.share * (each.pmax_mw or pmax)) for each in mix]
        parts = [(each, mva) for each, mva in parts if mva > 0]
        if bus in stiff or index.get(names[generators.listed_bus[row]]) in stiff:
            fates[findings.StiffGenerators].append(label)
            continue
        if not parts:
            fate = findings.UnratedGenerators if typed else findings.UntypedGenerators
            fates[findings.ReplacedGenerators if bus in held else fate].append(label)
            if bus not in held and tables.buses.kind[generators.bus[row]] == SLACK:
                fates[findings.SlackIsNoSource].append(f"bus {name}")
                size = size or abs(tables.buses.load.sum())  # it may have to supply all of that
            untyped[bus].append(row)
            omitted.append(Omitted(bus, label, float(size)))
        elif typed < 1 - _SHARE_ROUNDING:
            fates[findings.PartialGenerators].append(label)
            omitted.append(Omitted(bus, label, float((1 - typed) * size)))
        if not is_stated and any(each.pmax_mw is None for each, _ in parts):
            fates[findings.UnlimitedGenerators].append(label)
        if is_load := bool(parts) and are_loads and generators.power[row].real < 0:
            fates[findings.DrawingGenerators].append(label)
            omitted.append(Omitted(bus, label, float(-generators.power[row].real)))
        for each, mva in parts:
            unit = _rated(units[id(each)], bus, name, mva)._replace(kind="generator")
            placements.append(unit._replace(generators=(row,), share=each.share, draws=is_load))
    omitted = [each for each in omitted if each.mva > 0 and each.bus not in stiff]
    devices, omitted, small = _standing_in(devices, omitted, untyped)
    changes = [each for fate in _FATES for each in fate.of(fates[fate])]
    return OnACase(devices + placements, omitted, changes + findings.SmallStandIns.of(small))


def _other_plant(catalogue: Catalogue, tables: CaseTables, index: dict[str, int]) -> list[Omitted]:
    """The case's negative loads and converters, on the grid's buses."""
    assert catalogue.entry.case is not None
    buses = tables.buses
    exported = -catalogue.entry.case.load_scale * buses.load.real
    plant = [
        Omitted(k, f"negative load at {buses.names[k]}", float(exported[k] / NEGATIVE_LOADING))
        for k in np.flatnonzero(exported > 0).tolist()
    ]
    live = (each for each in plant + tables.omitted if buses.kind[each.bus] != ISOLATED)
    return [each._replace(bus=index[buses.names[each.bus]]) for each in live]


def _standing_in(
    devices: list[Placement], omitted: list[Omitted], untyped: dict[int, list[int]]
) -> tuple[list[Placement], list[Omitted], list[str]]:
    """The devices, each with the generators that it replaces; the plant that is still left out;
    and the names of the devices that are too small for theirs."""
    wanted: dict[int, float] = defaultdict(float)
    offered: dict[int, float] = defaultdict(float)
    for plant in omitted:
        wanted[plant.bus] += plant.mva
    for each in (each for each in devices if each.kind == "device"):
        offered[each.bus] += each.rating_mva or math.inf  # with no rating, its size is not known
    short = {bus for bus, mva in offered.items() if mva < SMALL_STAND_IN * wanted[bus]}
    standing = [
        each._replace(
            generators=tuple(untyped[each.bus]),
            share=each.rating_mva / (wanted if each.bus in short else offered)[each.bus],
        )
        if each.kind == "device" and each.rating_mva and offered[each.bus] < math.inf
        else each
        for each in devices
    ]
    left = [
        each._replace(mva=each.mva * (1 - offered.get(each.bus, 0) / wanted[each.bus]))
        for each in omitted
        if each.bus in short or each.bus not in offered
    ]
    return standing, left, [p.name for p in devices if p.kind == "device" and p.bus in short]


def on_loads(
    catalogue: Catalogue, tables: CaseTables, index: dict[str, int], stiff: set[int]
) -> tuple[list[Placement], list[Counted]]:
    """The case's loads as one scanned type, if the file gives one."""
    case, buses = catalogue.entry.case, tables.buses
    if case is None or case.loads is None or not case.load_scale:
        return [], []
    unit = catalogue.one_mva(case.loads)._replace(kind="load")
    placements = [
        _rated(unit, index[buses.names[k]], buses.names[k], case.load_scale * abs(buses.load[k]))
        for k in np.flatnonzero((buses.load.real > 0) & (buses.kind != ISOLATED))
        if index[buses.names[k]] not in stiff
    ]
    return placements, findings.ScannedLoads.of([each.name for each in placements])


def _rated(unit: Placement, bus: int, bus_name: str, mva: float) -> Placement:
    name = f"{unit.name} at {bus_name}"
    return unit._replace(bus=bus, name=name, scale=float(unit.scale * mva), rating_mva=float(mva))


def _mixes(
    entries: list[GeneratorEntry], tables: CaseTables
) -> dict[str | None, list[GeneratorEntry]]:
    """The entries that apply at each excepted bus, and under None those for all others."""
    rows = np.r_[tables.generators.bus, tables.generators.listed_bus]
    generating = {tables.buses.names[bus] for bus in rows.tolist()}
    mixes: dict[str | None, list[GeneratorEntry]] = {None: []}
    for each in entries:
        named = (tables.aliases.get(str(bus), str(bus)) for bus in each.buses or ())
        for bus in [None] if each.buses is None else dict.fromkeys(named):
            if bus is not None and bus not in generating:
                raise PnpcertError(
                    f'the case has no generator at bus {bus}: correct "buses", or use "devices"'
                )
            mixes.setdefault(bus, []).append(each)
    for bus, mix in mixes.items():
        if (total := sum(each.share for each in mix)) > 1 + _SHARE_ROUNDING:
            place = "" if bus is None else f" at bus {bus}"
            raise PnpcertError(f"the generators' shares{place} add up to {total:g}: make that 1")
    return mixes
