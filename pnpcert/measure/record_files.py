"""The files that hold records in time: text tables, PSCAD, COMTRADE, and MAT, HDF5 or NPZ arrays.

Each lists its channels first, so that only the six that are chosen need to be read.
"""

import io
import re
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

import comtrade
import numpy as np
from scipy.interpolate import CubicSpline

from pnpcert.core import files, limits
from pnpcert.core.errors import PnpcertError, damaged, located
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import quoted
from pnpcert.scans.formats import hdf5, matfile, npz, text, workbook
from pnpcert.scans.formats.tree import Node
from pnpcert.scans.tables.blocks import Row, decimal_mark, is_number, numbers, text_of

THIN_OUT = "record a shorter run, or at a lower rate: five samples to a cycle of the top tone do"

_HEAD = 1 << 18
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SECONDS |= {"µs": 1e-6, "μs": 1e-6, "second": 1.0}
_TIME = re.compile(r"(?i)(.*[./])?(t|time|tout|times|timestamp|zeit|domain|x_value|x-axis)")
_UNIT = r"[kKmM]?[VA]|k[va]|pu|p\.u\.?|[mun\u00b5\u03bc]?s|[Vv]olts?|[Aa]mp(?:s|ere)?|sec(?:onds?)?"
_PSCAD_CHANNEL = re.compile(r'PGB\((\d+)\).*?Desc="([^"]*)".*?Units="([^"]*)"')
_PSCAD_COLUMNS = 10
# Where Simulink keeps the samples of a named signal.
_SAMPLES = re.compile(r"\.(signals\.values|(Values\.)?Data)$")


class Channel(NamedTuple):
    name: str
    unit: str = ""
    ratio: float = 1.0
    """Primary over secondary, for a channel that holds secondary values."""


class Source(NamedTuple):
    channels: Sequence[Channel]
    read: Callable[[Sequence[int]], tuple[Array, Sequence[Array]]]
    """Gives the time in seconds, and the channels at some places."""


def titled(heading: str, siblings: Container[str] = ()) -> Channel:
    """The name and unit in a heading such as 'Va [kV]' or 'ia_A'. Beside 'I_B', 'I_A' has none."""
    heading = heading[:200].strip().lstrip("#%").strip()
    match = re.fullmatch(rf"(.+?)\s*(?:[\[(]({_UNIT})[\])]|(?:[_/ ]| in )({_UNIT}))", heading)
    match = match or re.fullmatch(
        r"(.+?)\s*(?:\[([^\W\d]{2,}\S*)\]| \(([^\W\d]{2,}\S*)\))", heading
    )
    if match is None:
        return Channel(heading)
    unit, at = match[match.lastindex or 0], match.start(match.lastindex or 0)
    is_phase = f"{heading[:at]}{chr(ord(unit[0]) + 1)}{heading[at + 1 :]}" in siblings
    return Channel(heading) if is_phase and len(unit) == 1 else Channel(match[1], unit)


def opened(path: files.PathLike) -> Source:
    path = _pscad_index(Path(path)) or _beside(Path(path), ".dat", ".cfg") or Path(path)
    suffix, head = path.suffix.lower(), _head(path)
    if suffix == ".inf":
        return _pscad(path)
    if suffix in (".cfg", ".cff"):
        return _comtrade(path)
    if any(head.startswith(b"\x89HDF\r\n\x1a\n", at) for at in (0, 512)):
        data = files.read_bytes(path)
        with hdf5.opened(data) as file:
            root = hdf5.tree(file, matlab=head.startswith(b"MATLAB"))
        return _arrays(root or matfile.tree_with_objects(data))
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return _arrays(matfile.mat_tree(files.read_bytes(path)))
    if suffix in (".npz", ".npy"):
        return _arrays((npz.npz_tree if suffix == ".npz" else npz.npy_tree)(files.read_bytes(path)))
    if suffix in (".xlsx", ".xls"):
        read = workbook.xlsx_sheets if suffix == ".xlsx" else workbook.xls_sheets
        return _sheet([list(rows) for _, rows in read(files.read_bytes(path))])
    return _table(path)


def companions(path: Path) -> list[Path]:
    """The other files that reading a record may open."""
    stem = (_pscad_index(path) or path).stem
    is_part = re.compile(rf"{re.escape(stem)}(\.(cfg|dat|inf)|_\d+\.out)", re.IGNORECASE).fullmatch
    return [each for each in path.parent.glob("*") if is_part(each.name)]


def _beside(path: Path, own: str, other: str) -> Path | None:
    """The file of the same name with another suffix, if this one has the suffix `own`."""
    if path.suffix.lower() != own:
        return None
    return next(filter(Path.is_file, map(path.with_suffix, (other, other.upper()))), None)


def _head(path: Path) -> bytes:
    try:
        if path.is_file() and path.stat().st_size > _HEAD:
            limits.at_most(path.stat().st_size, limits.RECORD_BYTES, "bytes", THIN_OUT)
            with path.open("rb") as file:
                return file.read(_HEAD)
    except OSError as error:
        raise PnpcertError(f"cannot be read ({error.strerror}): check the path") from error
    return files.read_bytes(path)


def _time_column(channels: Sequence[Channel]) -> tuple[int, float]:
    """The place of the time, which is the first if none is named so, and its unit in seconds."""
    place = next((k for k, each in enumerate(channels) if _TIME.fullmatch(each.name)), 0)
    name, unit, _ = channels[place]
    if unit.lower() not in _SECONDS or re.fullmatch(r"(?i)n|no\.?|index|samples?|[vui]\w\w?", name):
        raise PnpcertError(f"{name!r:.40} is no time in seconds: add a column that is named time")
    return place, _SECONDS[unit.lower()]


# --- Tables ---


def _headed(rows: Sequence[Row]) -> tuple[list[Channel], Sequence[Row]]:
    """The channels that the headings name, and the rows of numbers below them."""

    def width(row: Row) -> int:
        return max(k for k, cell in enumerate(row.cells, 1) if cell != "")

    def is_sample(row: Row) -> bool:
        return width(row) > 1 and 2 * sum(map(is_number, row.cells)) > width(row)

    full = width(rows[-1]) if rows else 0
    first = next((k for k, row in enumerate(rows) if is_sample(row) and width(row) >= full), None)
    if first is None:
        raise PnpcertError("it holds no table of numbers: export the time and six channels")
    count = width(rows[first])
    above = [[text_of(c) for c in row.cells] for row in rows[:first] if len(row.cells) >= count]
    units = [""] * count
    if len(above) > 1:
        bare = [cell.strip("[]() ") for cell in above[-1]]
        if 2 * sum(bool(re.fullmatch(_UNIT, cell)) for cell in bare) > min(count, 7):
            units, above = bare, above[:-1]
    names = above[-1] if above else [""] * count
    channels = [titled(names[k] or f"column {k + 1}", names) for k in range(count)]
    return [
        c._replace(unit=c.unit or unit) for c, unit in zip(channels, units, strict=False)
    ], rows[first:]


def _sheet(sheets: Sequence[Sequence[Row]]) -> Source:
    if len(filled := [rows for rows in sheets if rows]) != 1:
        raise PnpcertError("a record is one sheet: save each run in a file of its own")
    channels, rows = _headed(filled[0])

    def read(places: Sequence[int]) -> tuple[Array, Sequence[Array]]:
        place, seconds = _time_column(channels)
        time, *values = (numbers(rows, k, channels[k].name, ".").real for k in (place, *places))
        return time * seconds, values

    return Source(channels, read)


def _table(path: Path) -> Source:
    """Its head is taken apart as a scan's is. NumPy reads the rest, at the speed of a bare read."""
    head, size = _head(path), path.stat().st_size
    recoded = files.decode(files.read_bytes(path)).encode() if b"\0" in head else None
    head = recoded[:_HEAD] if recoded else head
    head = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1] or head
    rows, separator = text.rows_of(head)
    channels, body = _headed(list(islice(rows, 300)))
    has_commas = separator != "," and decimal_mark(c for row in body for c in row.cells) == ","
    expected = (head.count(b"\n") or head.count(b"\r")) * size // len(head)
    if expected > 1.5 * limits.RECORD_ROWS:  # its first rows may be shorter than the rest
        limits.at_most(expected, limits.RECORD_ROWS, "rows, or about that many,", THIN_OUT)

    def lines(stack: ExitStack) -> Iterable[str]:
        raw: BinaryIO = io.BytesIO(recoded) if recoded else path.open("rb")
        stream = stack.enter_context(io.TextIOWrapper(raw, "utf-8-sig", errors="replace"))
        return (line.replace(",", ".") for line in stream) if has_commas else stream

    def read(places: Sequence[int]) -> tuple[Array, Sequence[Array]]:
        place, seconds = _time_column(channels)
        if place in places:
            raise PnpcertError(f"column {place + 1} is the time: count the channels from there on")
        columns, delimiter = [place, *places], None if separator == " " else separator
        try:
            with ExitStack() as stack:
                table = np.loadtxt(
                    lines(stack),
                    delimiter=delimiter,
                    skiprows=body[0].line - 1,
                    usecols=columns,
                    quotechar='"',
                    ndmin=2,
                )
        except ValueError as error:
            if re.search(r"\d:\d\d", stamp := text_of(body[0].cells[place])):
                raise PnpcertError(
                    f"its time is a time of day, as in {stamp!r:.40}: export it as a number of "
                    "seconds"
                ) from error
            with ExitStack() as stack:
                fault = _first_fault(lines(stack), body[0].line, delimiter, columns) or error
            raise PnpcertError(
                f"{fault}: correct it, or export the file again if it was cut short"
            ) from error
        return table[:, 0] * seconds, list(table.T[1:])

    return Source(channels, read)


def _first_fault(
    lines: Iterable[str], first: int, delimiter: str | None, columns: Sequence[int]
) -> str | None:
    for number, line in islice(enumerate(lines, 1), first - 1, None):
        cells = line.partition("#")[0].split(delimiter)
        for k in columns if "".join(cells).strip() else ():
            cell = cells[k].strip().strip('"') if k < len(cells) else ""
            try:
                float(cell)
            except ValueError:
                cause = f"{cell!r:.40} is not a number" if cell else "the value is missing"
                return f"line {number}, column {k + 1}: {cause}"
    return None


# --- PSCAD: an .inf names the channels, and each .out holds the time and ten of them ---


def _pscad_index(path: Path) -> Path | None:
    part = re.fullmatch(r"(.+)_\d+(\.out)", path.name, re.IGNORECASE)
    return _beside(path.with_name(part[1] + part[2]), ".out", ".inf") if part else None


def _pscad(path: Path) -> Source:
    listed = _PSCAD_CHANNEL.findall(files.decode(files.read_bytes(path)))
    if not listed or [int(each[0]) for each in listed] != list(range(1, len(listed) + 1)):
        raise PnpcertError(
            "it does not list channels PGB(1), PGB(2) and so on, as PSCAD's does: for a COMTRADE "
            "record, name its .cfg"
        )

    def read(places: Sequence[int]) -> tuple[Array, Sequence[Array]]:
        times, values = [], dict[int, Array]()
        for number in sorted({k // _PSCAD_COLUMNS for k in places}):
            own = [k for k in places if k // _PSCAD_COLUMNS == number]
            part = path.with_name(f"{path.stem}_{number + 1:02d}.out")
            with located(part.name):
                time, columns = _table(part).read([k % _PSCAD_COLUMNS + 1 for k in own])
                times.append(time)
                if not np.array_equal(time, times[0]):
                    raise PnpcertError("its times are not those of the other parts: run it again")
            values.update(zip(own, columns, strict=True))
        return times[0], [values[k] for k in places]

    return Source([Channel(name, unit) for _, name, unit in listed], read)


# --- COMTRADE ---


def _comtrade(path: Path) -> Source:
    if path.suffix.lower() == ".cff":
        parts = re.split(rb"(?im)^--- file type: (\w+).*---[ \t]*\r?\n", files.read_bytes(path))
        sections = dict(zip((name.upper() for name in parts[1::2]), parts[2::2], strict=True))
        settings, data = sections.get(b"CFG", b""), sections.get(b"DAT", b"")
    else:
        settings, samples = files.read_bytes(path), _beside(path, ".cfg", ".dat")
        with located(f"{path.stem}.dat"):
            data = files.read_bytes(samples or path.with_suffix(".dat"))
    with damaged("COMTRADE record"):
        stated = files.decode(settings)
        # The library allocates whatever the file declares.
        for count in re.findall(r"\d+", stated.splitlines()[1]):
            limits.at_most(int(count), limits.COLUMNS, "channels", "export fewer")
        cfg = comtrade.Cfg(ignore_warnings=True)
        cfg.read(stated)
        declared = cfg.sample_rates[-1][1]
        limits.at_most(declared * cfg.channels_count, 4 * limits.CELLS, "values", THIN_OUT)
        analog = cfg.analog_channels
        ratios = [c.primary / c.secondary if c.pors.strip().upper() == "S" else 1.0 for c in analog]
    if len(analog) < 6:
        raise PnpcertError(
            f"like a relay's record, it has only {quoted(c.name.strip() for c in analog)} and no "
            "tones to measure: record three voltages and three currents while tones are injected"
        )

    def read(places: Sequence[int]) -> tuple[Array, Sequence[Array]]:
        with damaged("COMTRADE record"), warnings.catch_warnings(action="ignore"):
            record = comtrade.Comtrade(use_numpy_arrays=True, use_double_precision=True)
            record.read(stated, data)
            time = np.asarray(record.time)
            if declared > 1 and not time[-1]:
                raise ValueError(f"it holds fewer than the {declared:,} samples that it declares")
            values = [np.asarray(record.analog[k]) for k in places]
            skews = np.array([analog[k].skew for k in places]) * 1e-6
            if np.ptp(skews) and np.isfinite(values).all():
                pairs = zip(skews, values, strict=True)
                values = [CubicSpline(time + skew, each)(time) for skew, each in pairs]
        return time, values

    named = zip(analog, ratios, strict=True)
    return Source([Channel(c.name.strip(), c.uu.strip(), ratio) for c, ratio in named], read)


# --- Arrays ---


def _vectors(node: Node, prefix: str = "") -> Iterator[tuple[Channel, Array]]:
    """Each real vector, and each column of a matrix, under the path of its groups."""
    for heading, array in node.arrays.items():
        name, unit, _ = titled(heading, node.arrays)
        name, values = _SAMPLES.sub("", prefix + name), np.squeeze(array)
        if values.ndim == 1 and not np.iscomplexobj(values):
            yield Channel(name, unit), values
        elif values.ndim == 2 and not np.iscomplexobj(values):
            for k, column in enumerate(values.T if len(values) > values.shape[1] else values, 1):
                yield Channel(f"{name}:{k}", unit), column
    for name, child in node.children.items():
        yield from _vectors(child, f"{prefix}{name}.")


def _arrays(root: Node) -> Source:
    vectors = list(_vectors(root))
    limits.at_most(len(vectors), limits.COLUMNS, "channels", "save only the time and six channels")
    if not vectors:
        raise PnpcertError("it holds no vectors of real numbers: save the time and six channels")
    channels = [channel for channel, _ in vectors]

    def read(places: Sequence[int]) -> tuple[Array, Sequence[Array]]:
        values = [np.asarray(vectors[k][1], dtype=float) for k in places]
        count = len(values[0])
        if any(len(each) != count for each in values):
            raise PnpcertError("its six channels differ in length: save them on one time base")
        fitting = [
            pair for k, pair in enumerate(vectors) if len(pair[1]) == count and k not in places
        ]
        times = [pair for pair in fitting if _TIME.fullmatch(pair[0].name)]
        times = times or [pair for pair in fitting[:1] if pair[0].name.endswith(":1")]
        if any(not np.array_equal(each, times[0][1]) for _, each in times):
            raise PnpcertError("it holds several time vectors: save one run, on one time base")
        if times:
            return times[0][1].astype(float) * _time_column([times[0][0]])[1], values
        for name, value in root.facts.items():
            if name.lower() in ("dt", "ts", "fs") and isinstance(value, int | float) and value > 0:
                return np.arange(count) * (1 / value if name.lower() == "fs" else value), values
        raise PnpcertError("it holds no time: add a vector that is named time, or the step as dt")

    return Source(channels, read)
