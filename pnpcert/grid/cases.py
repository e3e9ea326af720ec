"""MATPOWER cases as networks: the built-in IEEE 39-bus case, or a file."""

import re
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pnpcert.core import files
from pnpcert.core.errors import PnpcertError, damaged, located
from pnpcert.core.matrices import Array
from pnpcert.grid.branches import GROUND, Branch, Grid

IEEE39 = "ieee39"


@dataclass(frozen=True)
class Case:
    """A case, per unit on a chosen base. Transformer taps are left out."""

    names: list[str]
    lines: list[Branch]
    load: Array
    """The complex power that each bus takes at a voltage of one."""
    shunt: Array
    """The admittance to ground at each bus: its shunt, and half the charging of its lines."""

    def grid(self, f0_hz: float, load_scale: float = 0.0, shunts: bool = False) -> Grid:
        branches = list(self.lines)
        for k, name in enumerate(self.names):
            if load_scale and self.load[k].real > 0:
                z = 1 / (load_scale * self.load[k].conjugate())
                branches.append(series(k, GROUND, z, f"load at {name}"))
            for y in (self.shunt[k].real, 1j * self.shunt[k].imag) if shunts else ():
                if y:
                    branches.append(series(k, GROUND, 1 / y, f"shunt at {name}"))
        return Grid(len(self.names), branches, f0_hz)


def series(start: int, end: int, z: complex, name: str) -> Branch:
    """The branch of an impedance: a negative reactance is a capacitor."""
    return Branch(
        start, end, float(z.real) + 0.0, max(float(z.imag), 0.0), max(-float(z.imag), 0.0), name
    )


def read_case(source: str, base_mva: float) -> Case:
    with located(source), damaged("MATPOWER case"):
        own_base, bus, branch = _ieee39() if source == IEEE39 else _matpower(Path(source))
        bus = bus[bus[:, 1] != 4]
        index = {number: k for k, number in enumerate(bus[:, 0])}
        ratio = base_mva / own_base
        shunt = (bus[:, 4] + 1j * bus[:, 5]) / base_mva
        lines = []
        for start, end, r, x, b, status in branch[:, [0, 1, 2, 3, 4, 10]]:
            if status and start in index and end in index:
                name = f"line {start:.0f}-{end:.0f}"
                lines.append(series(index[start], index[end], ratio * complex(r, x), name))
                shunt[[index[start], index[end]]] += 0.5j * b / ratio
        names = [f"{number:.0f}" for number in index]
        case = Case(names, lines, (bus[:, 2] + 1j * bus[:, 3]) / base_mva, shunt)
        if case.grid(50.0).islands.max():
            raise PnpcertError("the case falls into several islands: give one connected network")
    return case


def _ieee39() -> tuple[float, Array, Array]:
    """Buses 1 to 29, as in the paper: the rest are generators' terminals."""
    from pypower.case39 import case39

    case = case39()
    return case["baseMVA"], case["bus"][:29], case["branch"]


def _matpower(path: Path) -> tuple[float, Array, Array]:
    data = files.read_bytes(path)
    case: Any
    if path.suffix.lower() == ".mat":
        from pnpcert.scans.formats.matfile import mat_tree

        root = mat_tree(data)
        case = root.children.get("mpc", root).arrays
        return (
            float(case["baseMVA"].item()),
            case["bus"].astype(float),
            case["branch"].astype(float),
        )
    from matpowercaseframes import CaseFrames

    text = files.decode(data)
    # Some cases convert ohms and kilowatts in code after their tables, and that code is not run.
    if re.search(r"^\s*mpc\.(bus|branch)\s*\(.*\)\s*=", text, re.MULTILINE):
        raise PnpcertError("the case changes its tables in code: save it with savecase first")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        copy = Path(folder, "case.m")
        copy.write_text(text.encode("ascii", "replace").decode())
        case = CaseFrames(str(copy))
    return float(case.baseMVA), case.bus.to_numpy(float), case.branch.to_numpy(float)
