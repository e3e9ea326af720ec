"""Text files of Z-tool: a header, then the frequency and a matrix row by row, every cell complex.

The header says what most of them hold. Its admittances and its loop gain share one header, as do
its two sequence exports, and only the ending that it gives the file's name tells those apart.
"""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from pnpcert.core import limits
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import REFERENCE, Clues, RawPoint, quoted
from pnpcert.scans.tables.blocks import Row, absorbed, decimal_mark, is_comment, is_number, numbers
from pnpcert.scans.tables.headings import HERTZ, heading

_PORT = r"(?:.+_)?(?:dc|d|q)"
_ENTRY = r"(dc|d|q|p|n)[-,]?(dc|d|q|p|n)"
# The data saved beside a Bode plot of any matrix: each heading is a row's and a column's name.
_PLOTTED = rf"({_PORT}|\d+), ({_PORT}|\d+)"
_USE_THE_SCAN = "use the device's own scan, which Z-tool names like case#Y_AC#bus-1#.txt"
# Its other outputs, by their whole header.
_OTHER_OUTPUTS = {
    r"f\ttheta2p\tv2p\ttheta2q\tv2q": "a power-flow Jacobian",
    r"f\talpha\tbeta": "a matrix in the stationary frame (alpha, beta)",
    r"f(\tlambda_\d+)+": "the eigenvalues of a loop gain",
    r"f\tpassivity_index": "a passivity index",
    r"f(\tmax_sigma_\w+)+|f\t\\sigma_\{m..\}": "singular values",
    r"frequency \[hz\]\t.*\+det\[i \+ l\(s\)\]": "the determinant of a closed loop",
    r"frequency \[hz\](\t\d+)+": "the eigenvalues of a closed loop",
    r"frequency \[hz\](\t[^\t]+_(dc|d|q))+": "participation factors or sensitivities",
    r"block\t\[kv\]\t.*": "a power flow",
    r"bus\tarea\tangle \[rad\]": "the angles of the buses",
}


def _names(row: Row) -> list[str]:
    return [str(cell).lstrip("# ") for cell in row.cells if cell != ""]


def _all(pattern: str, names: Sequence[str]) -> bool:
    return bool(names) and all(re.fullmatch(pattern, name, re.IGNORECASE) for name in names)


def _other_output(header: Row) -> str | None:
    names = _names(header)
    if any(heading(name).entry for name in names[:50]) or len(names) > 10_000:
        return None
    line = "\t".join(names).lower()
    return next((what for form, what in _OTHER_OUTPUTS.items() if re.fullmatch(form, line)), None)


def header_place(start: Sequence[Row]) -> int | None:
    """Where the tool's header is among a file's first rows: someone may have added a title."""
    # Its power flow and its angles start each row with a name, and so follow the header at once.
    first = next((k for k, row in enumerate(start) if _is_numbers(row)), min(1, len(start) - 1))
    return next((k for k in reversed(range(first)) if _matches([start[k], start[first]])), None)


def _is_numbers(row: Row) -> bool:
    return len(row.cells) > 1 and is_number(row.cells[0]) and is_number(row.cells[1])


def _matches(start: Sequence[Row]) -> bool:
    """Whether two rows are one of the tool's headers over numbers in its form."""
    if not _names(start[0]) or is_number(start[0].cells[0]):
        return False
    (first, *names), width = _names(start[0]), len(_names(start[1]))
    is_complex = "j" in str(start[1].cells[0]) and is_number(start[1].cells[0])
    if _other_output(start[0]):
        # Anyone may number the columns of a table, but not write the frequency as complex.
        return is_complex or not _all(r"\d+", names)
    if first.lower() != "f":
        return False
    if _all(_PORT, names) and width == len(names) ** 2 + 1:
        return any(re.search(r"\d[ij]", str(cell).lower()) for cell in start[1].cells)
    is_ports = _all(_PORT, names) and not any(heading(name).entry for name in names)
    return is_complex and (is_ports or _all(_ENTRY, names) or _all(_PLOTTED, names) or width == 2)


def read(rows: Iterable[Row], titles: int, clues: Clues) -> list[RawPoint]:
    """`titles` is the number of rows above the header."""
    table: list[Row] = []
    remarks: list[Row] = []
    for k, row in enumerate(rows):
        is_remark = is_comment(row) or (len(table) == 1 and not any(map(is_number, row.cells)))
        (remarks if k < titles or (table and is_remark) else table).append(row)
        limits.at_most(len(table) - 1, limits.SAMPLES, "samples or more at one operating point")
    if len(table) < 2 or is_number(table[0].cells[0]):
        raise PnpcertError("a Z-tool file has one header line, then rows of numbers: drop --format")
    if what := _other_output(table[0]):
        raise PnpcertError(f"this Z-tool file holds {what}, not a dq scan: {_USE_THE_SCAN}")
    setpoint = absorbed(remarks, clues)
    names, body = _names(table[0])[1:], table[1:]
    axes, size = _axes(names)
    _recognise(names, axes, clues)
    for row in body:
        if (count := sum(cell != "" for cell in row.cells)) != size**2 + 1:
            raise PnpcertError(
                f"line {row.line} has {count} values where a {size}x{size} scan has "
                f"{size**2 + 1}: the file may be cut short; export it again"
            )
    mark = decimal_mark(body[0].cells)
    hz, *entries = (numbers(body, k, str(k + 1), mark) for k in range(size**2 + 1))
    if hz.imag.any() or not np.isfinite(hz).all():
        raise PnpcertError("the first column is not a real frequency: export the scan again")
    matrices = np.stack(entries, axis=-1).reshape(-1, size, size)
    said = clues.given("frequency_unit") or clues.stated("frequency_unit")
    unit = clues.settle("frequency_unit") if said else "Hz"
    if clues.stated("column_unit") not in (None, "s", "siemens"):
        raise PnpcertError(
            "a line above it states a unit that Z-tool does not write: convert the values to "
            "siemens or per unit, delete that line, and pass --unit"
        )
    frame = "sequence" if axes and "p" in axes else "dq"
    return [RawPoint(hz.real * HERTZ[unit], matrices, frame=frame, axes=axes, setpoint=setpoint)]


def _axes(names: Sequence[str]) -> tuple[tuple[str, ...] | None, int]:
    """The axes that the header names, if it does, and their number."""
    form = next((each for each in (_ENTRY, _PLOTTED) if _all(each, names)), None)
    if form:
        pairs = [re.findall(f"(?i)^{form}$", name)[0] for name in names]
        names = [column for _, column in pairs[: math.isqrt(len(pairs))]]
        if pairs != list(product(names, repeat=2)):
            raise PnpcertError(
                "its entries are not a square matrix listed row by row, as Z-tool's are: pass "
                "--format table, with --q-axis to say whether q is leading or lagging"
            )
        if _all(r"\d+", names):
            return None, len(names)
    elif not _all(_PORT, names):
        what = "a scalar transfer function" if len(names) == 1 else "no names of ports"
        raise PnpcertError(f"this Z-tool file holds {what} ({quoted(names)}): {_USE_THE_SCAN}")
    ports, _, axes = zip(*(name.rpartition("_") for name in names), strict=True)
    axes = tuple(axis.lower() for axis in axes)
    if set(axes) == {"dc"}:
        raise PnpcertError(
            f"this is a scan of DC terminals alone ({quoted(names)}): use the scan of the AC side"
        )
    ac_ports = {port for port, axis in zip(ports, axes, strict=True) if axis != "dc"}
    return (axes if len(ac_ports) == 1 and len(set(axes)) == len(axes) else tuple(names)), len(
        names
    )


def _recognise(names: Sequence[str], axes: Sequence[str] | None, clues: Clues) -> None:
    # A copy of a file gains a few characters, such as " (2)", after the tool's own ending.
    stem = re.sub(r"( - copy| copy| ?\(\d+\))+$", "", clues.path.stem.lower())
    known = {**REFERENCE, "q_axis": "lagging", "unit": "S", "frequency_unit": "Hz"}
    is_scan = re.search(r"#y_(ac|dc|acdc)#", stem)
    if "minor_loop_gain" in stem.rpartition("#")[2]:
        raise PnpcertError(
            f"by its name this is Z-tool's minor loop gain, not an admittance: {_USE_THE_SCAN}"
        )
    if is_scan or not (re.search(r"#z_(ac|dc|acdc)#", stem) or _all(_PLOTTED, names)):
        known["quantity"] = "admittance"
    # What the tool saves beside a plot may be any matrix, such as that of a closed loop.
    if is_scan or not _all(_PLOTTED, names):
        known["stable_alone"] = "scanner"
    if axes and "p" in axes:
        known["q_axis"] = "leading"
        clues.may_lack_coupling = stem.endswith(("_msd_from_dq", "_msd_from_3x3"))
        if not clues.may_lack_coupling and re.search(r"pn_from_ab(?![a-z])", stem):
            raise PnpcertError(
                "this Z-tool sequence scan is in the stationary frame, without the coupling to "
                f"the mirror frequency: {_USE_THE_SCAN}"
            )
    elif _all(_ENTRY, names):
        del known["q_axis"]
        if q_axis := _q_axis_of_export(stem, len(names), clues):
            known["q_axis"] = q_axis
    clues.recognise("ztool", **known)


def _q_axis_of_export(stem: str, entries: int, clues: Clues) -> str | None:
    """Z-tool heads its q-leading export by entries, and its relatives their q-lagging data."""
    if ending := re.search(r"dq_(leading|lagging)$", stem):
        return ending[1]
    if entries == 9 and "dq_leading" not in stem:
        if clues.given("q_axis") is None:
            clues.reminders.append(found.LayoutAssumed("q lagging"))
        return "lagging"
    if clues.given("q_axis") is None:
        raise PnpcertError(
            "Z-tool writes this header with q leading or lagging, and the file's name no "
            "longer says which: pass --q-axis leading or --q-axis lagging"
        )
    return None
