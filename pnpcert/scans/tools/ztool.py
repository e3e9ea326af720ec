"""Text files of Z-tool: every cell complex, the matrix row by row, and q lagging."""

import math
import re
from collections.abc import Sequence

import numpy as np

from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import REFERENCE, Clues, RawPoint
from pnpcert.scans.tables.cells import Row, decimal_mark, is_number, numbers

_PORT = re.compile(r".+_(dc|d|q)")
_ENTRY = re.compile(r"(dc|d|q|p|n)-?(dc|d|q|p|n)")
_ORDERS = [["d", "q"], ["p", "n"], ["dc", "d", "q"]]


def _names(rows: Sequence[Row]) -> list[str]:
    return [str(cell).lstrip("# ").lower() for cell in rows[0].cells if cell != ""]


def matches(rows: Sequence[Row]) -> bool:
    """A header that names ports, or one that names bare entries over complex frequencies."""
    if len(rows) < 2 or _names(rows)[:1] != ["f"] or len(names := _names(rows)[1:]) == 0:
        return False
    if all(_PORT.fullmatch(name) for name in names):
        return len(rows[1].cells) > len(names) + 1 or len(names) == 1
    return all(map(_ENTRY.fullmatch, names)) and "j" in str(rows[1].cells[0])


def read(rows: Sequence[Row], clues: Clues) -> list[RawPoint]:
    if len(rows) < 2 or is_number(rows[0].cells[0]):
        raise PnpcertError("a Z-tool file has one header line, then rows of numbers: drop --format")
    names, body = _names(rows)[1:], rows[1:]
    by_entry = all(map(_ENTRY.fullmatch, names))
    size = math.isqrt(len(names)) if by_entry else len(names)
    for row in body:
        if (count := sum(cell != "" for cell in row.cells)) != size**2 + 1:
            raise PnpcertError(
                f"line {row.line} has {count} values where a {size}x{size} scan has "
                f"{size**2 + 1}: the file may be cut short; export it again"
            )
    mark = decimal_mark(body[0].cells)
    hz, *entries = (numbers(body, k, str(k + 1), mark) for k in range(size**2 + 1))
    if hz.imag.any():
        raise PnpcertError("the first column is not a real frequency: export the scan again")
    matrices = np.stack(entries, axis=-1).reshape(-1, size, size)

    if by_entry:
        pairs = [tuple(re.findall("dc|[dqpn]", name)) for name in names]
        axes = [column for _, column in pairs[:size]]
        if pairs != [(row, column) for row in axes for column in axes]:
            raise PnpcertError("the entries are not listed row by row: pass --format table")
    else:
        axes = [name.rpartition("_")[2] for name in names]
    order = next((each for each in _ORDERS if sorted(each) == sorted(axes)), None)
    if order is None and size in (2, 3):
        raise PnpcertError(
            f"the ports {', '.join(names)} are a multi-port, not the d and q of one terminal: "
            "export the scan of one AC terminal"
        )
    if order:
        index = [axes.index(axis) for axis in order]
        matrices = matrices[:, index][:, :, index]
    _recognise(names, bool(matrices[:, 0, -1].any()), clues)
    point = RawPoint(hz.real, matrices, frame="sequence" if "p" in axes else "dq")
    if size > 3 and not by_entry:
        point.axes = tuple(str(cell) for cell in rows[0].cells[1:] if cell != "")
    return [point]


def _recognise(names: Sequence[str], coupled: bool, clues: Clues) -> None:
    """The tool tells its exports apart only by their file names."""
    stem = clues.path.stem.lower()
    known = {**REFERENCE, "q_axis": "lagging", "unit": "S", "frequency_unit": "Hz"}
    if "#z_" not in stem:
        known["quantity"] = "admittance"
    if "pp" in names:
        known["q_axis"] = "leading"
        if "from_ab" in stem and coupled:
            raise PnpcertError("this sequence scan is in the stationary frame: use its dq file")
    elif "dq_leading" in stem:
        known["q_axis"] = "leading"
    elif "dd" in names and "dq_lagging" not in stem:
        del known["q_axis"]
        if clues.given("q_axis") is None:
            raise PnpcertError(
                "Z-tool writes this header with q leading or lagging, and the file's name no "
                "longer says which: pass --q-axis leading or --q-axis lagging"
            )
    clues.recognise("ztool", **known)
