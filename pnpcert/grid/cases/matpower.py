"""MATPOWER's tables, checked and given names, and the reading of them from a MAT file."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.grid import findings
from pnpcert.grid.cases.tables import ISOLATED, PQ, PV, SLACK, Buses, CaseTables, Generators, Links
from pnpcert.grid.findings import Counted
from pnpcert.scans.formats.matfile import _Audit


def mat_fields(data: bytes) -> dict[str, Any]:
    """The fields of the file's one case: a struct of any name, or its tables side by side."""
    variables = _hdf5_variables(data) if data.startswith(b"\x89HDF", 512) else _variables(data)
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if len(cases) > 1 and "mpc" not in cases:
        raise PnpcertError(f"it holds the cases {', '.join(cases)}: save one of them alone")
    return variables["mpc" if "mpc" in cases else cases[0]] if cases else variables


def _variables(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    _Audit("<" if data[126:128] == b"IM" else ">").variables(memoryview(data)[128:])
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # how SciPy tells of an unreadable variable
        loaded = loadmat(io.BytesIO(data))
    return {name: _plain(value) for name, value in loaded.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    if hasattr(value, "toarray"):
        return value.toarray()
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    return value


def _hdf5_variables(data: bytes) -> dict[str, Any]:
    import h5py

    from pnpcert.scans.formats import hdf5

    def plain(group: Any, name: str, depth: int) -> Any:
        item = hdf5.member(group, name)
        if isinstance(item, h5py.Group):
            return {each: plain(item, each, depth + 1) for each in item} if not depth else {}
        if item is None or item.dtype.kind not in "iuf":
            return "not numbers"
        if hdf5.attributes(item).get("MATLAB_empty"):
            return np.zeros((0, 0))
        limits.at_most(item.size, limits.CELLS, "values")
        return np.transpose(item[()])  # MATLAB stores its axes in reverse

    with hdf5.opened(data) as file:
        return {name: plain(file, name, 0) for name in file if not name.startswith("#")}


_WIDTHS = {"bus": 10, "gen": 9, "branch": 11}
"""The columns of each table that are used."""
_PMAX = 8
_WITHOUT_PLANT = {
    *("version", "baseMVA", "bus", "gen", "branch", "dcline", "gencost", "dclinecost", "areas"),
    *("bus_name", "gentype", "genfuel", "reserves", "if", "softlims", "userfcn", "order"),
    *("success", "et", "iterations", "f", "x", "om", "mu", "var", "lin", "nle", "nli", "qdc"),
    *("raw", "cost", "A", "l", "u", "N", "H", "Cw", "fparm", "z0", "zl", "zu", "name"),
}
"""Fields that are read, or that hold costs, labels, limits or a solver's results."""


def matpower_tables(case: Mapping[str, Any]) -> CaseTables:
    """The tables of a MATPOWER case struct."""
    if missing := [name for name in ("baseMVA", "bus", "branch") if name not in case]:
        raise PnpcertError(f"the case has no {missing[0]}: save it with MATPOWER's savecase")
    base = np.asarray(case["baseMVA"])
    if base.size != 1 or base.dtype.kind not in "iuf" or not 0 < base.item() < np.inf:
        raise PnpcertError("baseMVA must be one number above zero: correct it")
    bus, gen, branch = (_table(case, name) for name in _WIDTHS)
    if not len(bus):
        raise PnpcertError("the case has no buses: check that it is the right file")
    buses = _buses(bus)
    live = buses.kind != ISOLATED
    start, end = (_rows(bus[:, 0], branch[:, k], "branch") for k in (0, 1))
    ratio, charging, kv = branch[:, 8], 0.5j * branch[:, 4], buses.base_kv
    if (ratio < 0).any():
        raise PnpcertError(f"branch row {ratio.argmin() + 1} has a negative tap ratio: correct it")
    if (odd := ~np.isin(branch[:, 10], (0, 1))).any():
        raise PnpcertError(
            f"branch row {odd.argmax() + 1} has a status other than 0 or 1: correct it"
        )
    links = Links(
        start,
        end,
        branch[:, 2] + 1j * branch[:, 3],
        charging,
        charging,
        np.where(ratio == 0, 1, ratio) * np.exp(1j * np.radians(branch[:, 9])),
        (ratio != 0) | (branch[:, 9] != 0) | ((kv[start] != kv[end]) & (kv[start] * kv[end] > 0)),
        (branch[:, 10] > 0) & live[start] & live[end],
    )
    at = _rows(bus[:, 0], gen[:, 0], "gen")
    power, running = gen[:, 1] + 1j * gen[:, 2], (gen[:, 7] > 0) & live[at]
    generators = Generators(at, power, gen[:, 5], gen[:, _PMAX], gen[:, 6], running)
    return CaseTables(float(base.item()), buses, links, generators, _left_out(case))


def _table(case: Mapping[str, Any], name: str) -> Array:
    table, width = np.asarray(case.get(name, np.zeros((0, 0)))), _WIDTHS[name]
    if not table.size:
        return np.zeros((0, width))
    if table.dtype.kind not in "iuf" or table.ndim != 2 or table.shape[1] < width:
        raise PnpcertError(
            f"{name} must be a table of real numbers with at least {width} columns: "
            "save the case with MATPOWER's savecase"
        )
    table = table[:, :width].astype(float)
    unbounded = {"gen": [3, 4, _PMAX], "branch": [5, 6, 7]}.get(name, [])
    bad = ~np.isfinite(table)
    bad[:, unbounded] = np.isnan(table[:, unbounded])
    if bad.any():
        row, column = np.argwhere(bad)[0] + 1
        raise PnpcertError(f"{name} row {row}, column {column} is not a finite number: correct it")
    return table


def _buses(bus: Array) -> Buses:
    numbers, kind = bus[:, 0], bus[:, 1]
    distinct, counts = np.unique(numbers, return_counts=True)
    if counts.max() > 1:
        raise PnpcertError(f"bus {distinct[counts.argmax()]:.0f} is listed twice: keep one row")
    if (odd := (numbers % 1 != 0) | ~np.isin(kind, (PQ, PV, SLACK, ISOLATED))).any():
        raise PnpcertError(
            f"bus row {odd.argmax() + 1} needs a whole number and a type from 1 to 4: correct it"
        )
    return Buses(
        [f"{number:.0f}" for number in numbers.tolist()],
        kind.astype(int),
        bus[:, 2] + 1j * bus[:, 3],
        bus[:, 4] + 1j * bus[:, 5],
        np.where(bus[:, 7] > 0, bus[:, 7], 1) * np.exp(1j * np.radians(bus[:, 8])),
        bus[:, 9],
    )


def _rows(numbers: Array, wanted: Array, table: str) -> Array:
    """The row of the bus table that has each wanted number."""
    order = np.argsort(numbers)
    rows = order[np.minimum(np.searchsorted(numbers[order], wanted), len(order) - 1)]
    if (unknown := numbers[rows] != wanted).any():
        row = unknown.argmax()
        raise PnpcertError(
            f"{table} row {row + 1} names bus {wanted[row]:.12g}, which the bus table lacks: "
            "correct the number, or add the bus"
        )
    return rows


def _left_out(case: Mapping[str, Any]) -> list[Counted]:
    dc = np.asarray(case.get("dcline", np.zeros((0, 3))))
    if dc.size and (dc.ndim != 2 or dc.shape[1] < 3 or dc.dtype.kind not in "iuf"):
        raise PnpcertError("dcline must be a table of numbers: save the case with savecase")
    lines = [f"DC line {row[0]:.0f}-{row[1]:.0f}" for row in dc if dc.size and row[2] > 0]
    return findings.DcLines.of(lines) + findings.UnreadFields.of(
        [name for name in case if name not in _WITHOUT_PLANT]
    )
