"""PSS/E RAW, CGMES and the other formats that pypowsybl reads, as a case's tables.

Its own MATPOWER export keeps the largest island alone and renumbers the buses, so is not used.
"""

import contextlib
import io
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from pnpcert.core.errors import PnpcertError
from pnpcert.grid import findings
from pnpcert.grid.cases.tables import PQ, PV, SLACK, Buses, CaseTables, Generators, Links

BASE_MVA = 100.0
_ROUNDING = 1e-11
"""A shunt below this share of its line's series admittance is left by converting units."""
_READ = {
    *("NETWORK", "SUBSTATION", "VOLTAGE_LEVEL", "AREA", "BUS", "BUSBAR_SECTION", "SWITCH", "LINE"),
    *("TWO_WINDINGS_TRANSFORMER", "THREE_WINDINGS_TRANSFORMER", "GENERATOR", "BATTERY", "LOAD"),
    *("SHUNT_COMPENSATOR", "DANGLING_LINE", "BOUNDARY_LINE", "TIE_LINE", "HVDC_LINE"),
    *("STATIC_VAR_COMPENSATOR", "HVDC_CONVERTER_STATION", "OVERLOAD_MANAGEMENT_SYSTEM"),
}
_TERMINAL = "connected{0} bus_breaker_bus{0}_id "
_WINDING = "rho{0} alpha{0} " + "".join(f"{part}{{0}}_at_current_tap " for part in "rxgb")
_ONE_END, _TWO_ENDS = _TERMINAL.format(""), _TERMINAL.format(1) + _TERMINAL.format(2)
# Only the columns that are used are asked for, since pypowsybl warns of each deprecated one.
_COLUMNS = {
    "bus_breaker_view_buses": "voltage_level_id bus_id v_mag v_angle",
    "lines": _TWO_ENDS + "r x g1 b1 g2 b2",
    "2_windings_transformers": _TWO_ENDS + _WINDING.format(""),
    "3_windings_transformers": "".join(map((_TERMINAL + _WINDING).format, "123")) + "rated_u0",
    "boundary_lines": _ONE_END + "r x g b p0 q0 pairing_key tie_line_id",
    "dangling_lines": _ONE_END + "r x g b p0 q0 pairing_key tie_line_id",
    "loads": _ONE_END + "p0 q0",
    "shunt_compensators": _ONE_END + "g b",
    "static_var_compensators": _ONE_END + "q",
    "vsc_converter_stations": _ONE_END + "q",
    "lcc_converter_stations": _ONE_END + "q",
    "hvdc_lines": (
        "connected1 connected2 target_p converters_mode converter_station1_id converter_station2_id"
    ),
    "generators": _ONE_END + "target_p max_p rated_s bus_id regulated_bus_id",
    "batteries": _ONE_END + "target_p max_p",
}


def powsybl_tables(path: Path) -> CaseTables:
    try:
        # Importing it prints a notice about its own extras.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            import pypowsybl
    except ImportError as error:
        raise PnpcertError(
            "PSS/E and CGMES cases are read by pypowsybl, which is not installed: "
            "pip install 'pnpcert[grids]'"
        ) from error
    return _Converter(pypowsybl.network.load(str(path))).tables()


class _Converter:
    """Collects the rows of the tables. pypowsybl's values are in kV, ohm, siemens and MW."""

    def __init__(self, network: Any) -> None:
        self.network = network
        self.names: list[str] = []
        self.kv: list[float] = []
        self.voltage: list[complex] = []
        self.index: dict[str, int] = {}
        self.links: list[tuple[Any, ...]] = []
        self.stopped: list[str] = []

    def rows(self, kind: str) -> list[Any]:
        get = getattr(self.network, f"get_{kind}")
        table = get(attributes=["name", *_COLUMNS[kind].split()])
        if kind in ("generators", "batteries"):
            table = table.assign(**_targets(get, holds_voltage=kind == "generators"))
        return list(table.itertuples())

    def live(self, kind: str) -> list[tuple[int, Any]]:
        """Each connected element of a kind that has one terminal, with its bus."""
        placed = [(self.terminal(row), row) for row in self.rows(kind)]
        self.stopped += [row.name or row.Index for bus, row in placed if bus is None]
        return [(bus, row) for bus, row in placed if bus is not None]

    def terminal(self, row: Any, side: str = "") -> int | None:
        connected = getattr(row, f"connected{side}")
        return self.index.get(getattr(row, f"bus_breaker_bus{side}_id")) if connected else None

    def add_bus(self, key: str, name: str, kv: float, voltage: complex) -> int:
        if key not in self.index:
            self.index[key] = len(self.names)
            self.names.append(name)
            self.kv.append(kv)
            self.voltage.append(voltage if np.isfinite(voltage) and voltage else 1.0)
        return self.index[key]

    def add_link(
        self,
        row: Any,
        ends: tuple[int | None, int | None],
        pi: tuple[complex, ...],
        ratio: Any = None,
    ) -> None:
        """`pi` is z and the two shunts, behind an ideal transformer of `ratio` if there is one."""
        start, end = ends
        if start is None or end is None:
            self.stopped.append(row.name or row.Index)
            return
        ohm = self.kv[end] ** 2 / BASE_MVA
        z, shunts = pi[0] / ohm, np.array(pi[1:]) * ohm
        tap = self.kv[end] / self.kv[start] / (ratio or 1)
        if ratio is None and tap != 1 and z:
            # Between two nominal voltages, a line may be stored with shunts that undo their ratio.
            plain = (1 / z + shunts) / np.array([tap**2, 1]) - 1 / (z * tap)
            if np.abs(plain).sum() < np.abs(shunts).sum():
                z, shunts, tap = z * tap, plain, 1.0
        parts = shunts.astype(complex).view(float)
        parts[(np.abs(parts * z) < _ROUNDING) & bool(z)] = 0
        self.links.append((start, end, z, *parts.view(complex), tap, ratio is not None, True))

    def tables(self) -> CaseTables:
        self._add_buses()
        self._add_lines_and_transformers()
        boundaries = self._add_boundary_lines()
        load, shunt, injected = np.zeros((3, len(self.names)), dtype=complex)
        for bus, row in self.live("loads") + boundaries:
            load[bus] += complex(row.p0, row.q0)
        for bus, row in self.live("shunt_compensators"):
            shunt[bus] += complex(row.g, row.b) * self.kv[bus] ** 2
        kinds = ("static_var_compensators", "vsc_converter_stations", "lcc_converter_stations")
        converters, sent = [each for kind in kinds for each in self.live(kind)], self._dc_powers()
        for bus, row in converters:
            injected[bus] += sent.get(row.Index, 0.0) - 1j * np.nan_to_num(row.q)
        kind = np.full(len(self.names), PQ)
        generators, remote = self._generators(kind)
        repeats = Counter(self.names)
        names = [
            key if repeats[name] > 1 else name
            for key, name in zip(self.index, self.names, strict=True)
        ]
        types = self.network.get_identifiables()["type"]
        approximations = [
            *findings.Converters.of([row.name or row.Index for _, row in converters]),
            *findings.Boundaries.of([row.name or row.Index for _, row in boundaries]),
            *findings.RemoteControl.of(remote),
            *findings.Disconnected.of(self.stopped),
            *findings.UnreadEquipment.of(
                [f"{each} {key}" for key, each in types.items() if each not in _READ]
            ),
        ]
        buses = Buses(
            names, kind, load, shunt, np.array(self.voltage, dtype=complex), np.array(self.kv)
        )
        links = Links(
            *_columns(self.links, int, int, complex, complex, complex, complex, bool, bool)
        )
        if not all(np.isfinite(each).all() for each in (load, shunt, *links, generators.power)):
            raise PnpcertError(
                "an impedance or a set point is missing: for CGMES, include the SSH file"
            )
        return CaseTables(BASE_MVA, buses, links, generators, approximations, injected=injected)

    def _add_buses(self) -> None:
        nominal = self.network.get_voltage_levels()["nominal_v"]
        joined: dict[str, int] = {}
        for row in self.rows("bus_breaker_view_buses"):
            kv = float(nominal[row.voltage_level_id])
            number = re.fullmatch(r"(?:B|BUS-)(\d+)", row.Index)
            voltage = row.v_mag / kv * np.exp(1j * np.radians(row.v_angle))
            bus = self.add_bus(
                row.Index, number[1] if number else row.name or row.Index, kv, voltage
            )
            if row.bus_id and joined.setdefault(row.bus_id, bus) != bus:  # by closed switches
                self.links.append((joined[row.bus_id], bus, 0, 0, 0, 1, False, True))

    def _add_lines_and_transformers(self) -> None:
        def winding(row: Any, side: str, ends: tuple[int | None, int | None]) -> None:
            r, x, g, b = (getattr(row, f"{name}{side}_at_current_tap") for name in "rxgb")
            shift = np.exp(1j * np.radians(getattr(row, f"alpha{side}")))
            pi = complex(r, x), complex(g, b), 0j
            self.add_link(row, ends, pi, getattr(row, f"rho{side}") * shift)

        for row in self.rows("lines"):
            pi = complex(row.r, row.x), complex(row.g1, row.b1), complex(row.g2, row.b2)
            self.add_link(row, (self.terminal(row, "1"), self.terminal(row, "2")), pi)
        for row in self.rows("2_windings_transformers"):
            winding(row, "", (self.terminal(row, "1"), self.terminal(row, "2")))
        for row in self.rows("3_windings_transformers"):
            near = self.voltage[self.terminal(row, "1") or 0]
            star = self.add_bus(row.Index, f"star of {row.name or row.Index}", row.rated_u0, near)
            for side in "123":
                winding(row, side, (self.terminal(row, side), star))

    def _add_boundary_lines(self) -> list[tuple[int, Any]]:
        """Those with no partner, each with the bus at its far end."""
        unpaired = []
        renamed = hasattr(self.network, "get_boundary_lines")
        for bus, row in self.live("boundary_lines" if renamed else "dangling_lines"):
            key = row.tie_line_id or row.Index
            far = self.add_bus(key, row.pairing_key or key, self.kv[bus], self.voltage[bus])
            self.add_link(row, (bus, far), (complex(row.r, row.x), complex(row.g, row.b), 0j))
            unpaired += [] if row.tie_line_id else [(far, row)]
        return unpaired

    def _dc_powers(self) -> dict[str, float]:
        """The MW that each converter station exports, without losses."""
        powers: dict[str, float] = {}
        for row in self.rows("hvdc_lines"):
            sent = row.target_p * (1 if row.converters_mode.startswith("SIDE_1_RECTIFIER") else -1)
            if row.connected1 and row.connected2:
                powers |= {row.converter_station1_id: -sent, row.converter_station2_id: sent}
        return powers

    def _generators(self, kind: Any) -> tuple[Generators, list[str]]:
        """The generators, and the names of those that control a remote bus. Fills in `kind`."""
        rows, remote = [], []
        for bus, row in self.live("generators") + self.live("batteries"):
            voltage = abs(self.voltage[bus])
            if getattr(row, "voltage_regulator_on", False):
                kind[bus] = PV
                if row.regulated_bus_id == row.bus_id:
                    voltage = row.target_v / self.kv[bus]
                else:
                    remote.append(row.name or row.Index)
            power = complex(row.target_p, np.nan_to_num(row.target_q))
            base = np.nan_to_num(getattr(row, "rated_s", BASE_MVA), nan=BASE_MVA)
            rows.append((bus, power, voltage, row.max_p, base, True))
        slack = set(self.network.get_extensions("slackTerminal")["bus_id"])
        for row in self.rows("bus_breaker_view_buses"):
            if row.bus_id in slack and kind[self.index[row.Index]] == PV:
                kind[self.index[row.Index]] = SLACK
                slack.remove(row.bus_id)
        return Generators(*_columns(rows, int, complex, float, float, float, bool)), remote


def _targets(get: Any, holds_voltage: bool) -> dict[str, Any]:
    """The set points of generators or batteries, under the names of pypowsybl's older releases."""
    names = ["target_q", "target_v", "voltage_regulator_on"] if holds_voltage else ["target_q"]
    newer = [
        "regulating",
        "regulation_mode",
        "regulation_value",
        "local_target_q",
        "local_target_v",
    ]
    try:
        table = get(attributes=newer)
    except KeyError:
        return dict(get(attributes=names))
    # A set point for another terminal than the unit's own is its regulation value.
    mode, value = table.regulation_mode, table.regulation_value
    targets = {
        "target_q": table.local_target_q.fillna(value.where(mode == "REACTIVE_POWER")),
        "target_v": value.where(mode == "VOLTAGE").fillna(table.local_target_v),
        "voltage_regulator_on": table.regulating & (mode == "VOLTAGE"),
    }
    return {name: targets[name] for name in names}


def _columns(rows: list[tuple[Any, ...]], *kinds: type) -> list[Any]:
    return [np.array([row[k] for row in rows], dtype=kind) for k, kind in enumerate(kinds)]
