"""Rows of cells: the numbers in them, the headings above those, and the blocks that they form.

A block is a run of numbers under one header. The text between blocks is read for what it states.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues
from pnpcert.scans.tables import statements
from pnpcert.scans.tables.columns import lists_columns, renamed
from pnpcert.scans.tables.grouping import filled_down
from pnpcert.scans.tables.headings import Heading, heading, visible

Cell = str | float


class Row(NamedTuple):
    line: int
    cells: Sequence[Cell]


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.12g}"


def text_at(row: Row, index: int) -> str:
    """A cell's text; empty where it shows nothing, or the row is too short to have it."""
    text = text_of(row.cells[index]) if index < len(row.cells) else ""
    return text if text.isascii() or visible(text) else ""


# --- Numbers as people write them ---

_PLAIN = str.maketrans({"−": "-", "–": "-", "’": "'"})
_REAL = r"(?:(?:\d[\d.,]*|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)"
_IMAGINARY = rf"(?:({_REAL}) ?\*? ?(?:[ij]|im)|[ij] ?\*? ?({_REAL})|[ij])"
_NUMBER = re.compile(rf"(?:([+-]?) ?({_REAL}))?(?: ?((?:[+-] ?){{1,2}}|^)({_IMAGINARY}))?")
# Two numbers in one cell, as circuit simulators write them: (dB, degrees), or real and imaginary.
_SIGNED = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_POINTED = r"[+-]?\d+\.\d+(?:e[+-]?\d+)?"
_POLAR = re.compile(rf"({_SIGNED}|-inf) ?(db)? ?[,∠<] ?({_SIGNED}) ?(°|o|\u030a|\ufffd|deg|rad)")
_CARTESIAN = re.compile(rf"({_POINTED}), ?({_POINTED})")
_GROUPED = {
    ",": re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED = re.compile(r"(?<=\d)[ '](?=\d{3}(?!\d))")
_DIGITS = re.compile(r"[\d.,]+(?:[ed][+-]?\d+)?")
_OTHER = {",": ".", ".": ","}


def _tidy(cell: str) -> str:
    text = (
        cell if cell.isascii() else unicodedata.normalize("NFKC", visible(cell)).translate(_PLAIN)
    )
    text = text.strip().lower().removeprefix("'")
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1]
    return _SPACED.sub("", " ".join(text.split()))


def is_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return True
    text = _tidy(cell)
    if _NUMBER.fullmatch(text):
        return text not in ("", "i", "j", "im")
    return _pair(text) is not None


def _pair(text: str) -> complex | None:
    if cartesian := _CARTESIAN.fullmatch(text):
        return complex(float(cartesian[1]), float(cartesian[2]))
    if polar := _POLAR.fullmatch(text):
        size, angle = float(polar[1]), float(polar[3])
        with np.errstate(all="ignore"):
            size = np.power(10.0, size / 20) if polar[2] else size
            return complex(size * np.exp(1j * (angle if polar[4] == "rad" else np.radians(angle))))
    return None


def decimal_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark that the first telling cell shows. '1,000' and '1.000' tell nothing."""
    for cell in cells:
        if isinstance(cell, str) and "," in cell and _pair(_tidy(cell)) is not None:
            return "."
        for digits in _DIGITS.findall(_tidy(cell)) if isinstance(cell, str) else ():
            marks = [mark for mark in digits if mark in ",."]
            if len(set(marks)) == 2:
                return marks[-1]
            if len(marks) > 1:
                return _OTHER[marks[0]]
            if marks and not _GROUPED[marks[0]].fullmatch(digits):
                return marks[0]
    return None


def numbers(rows: Sequence[Row], index: int, heading: str, table_mark: str | None) -> Array:
    """One column as complex numbers. Its own decimal mark leads, then the table's."""
    cells = [row.cells[index] if index < len(row.cells) else "" for row in rows]
    if table_mark == ".":
        try:
            return np.array(cells, dtype=float).astype(complex)
        except ValueError:
            pass
    mark = decimal_mark(cells) or table_mark
    values = np.empty(len(cells), dtype=complex)
    for k, cell in enumerate(cells):
        try:
            values[k] = number(cell, mark)
        except ValueError as error:
            cause = f"{cell!r:.40} is not a number" if str(cell).strip() else "the value is missing"
            if isinstance(error, PnpcertError):
                cause = str(error)
            raise PnpcertError(
                f"line {rows[k].line}, column {heading!r}: {cause}; "
                "correct it, or export the file again if it was cut short"
            ) from error
    return values


def number(cell: Cell, mark: str | None) -> complex:
    if not isinstance(cell, str):
        return cell
    text = _tidy(cell)
    if (pair := _pair(text)) is not None:
        return pair
    match = _NUMBER.fullmatch(text)
    if not text or match is None:
        raise ValueError(cell)
    sign, real, signs, imaginary, before, after = match.groups()
    if cell.strip().startswith("(") and not (sign or imaginary):
        raise PnpcertError(f"{cell!r} may be a negative number in brackets: write it with its sign")
    re_part = _real(real, mark) * (-1 if sign == "-" else 1) if real else 0.0
    im_part = _real(before or after or "1", mark) * (-1) ** signs.count("-") if imaginary else 0.0
    return complex(re_part, im_part)


def _real(text: str, mark: str | None) -> float:
    if mark is None and "," in text:
        raise PnpcertError(f"in {text!r} the comma may be a decimal mark or a thousands separator")
    grouping = _OTHER[mark or "."]
    if grouping in text:
        if not _GROUPED[grouping].fullmatch(text):
            raise PnpcertError(f"{text!r} does not use the decimal mark {mark!r} of its column")
        text = text.replace(grouping, "")
    return float(text.replace(",", ".").replace("d", "e"))


# --- Headings ---


def texts(row: Row) -> list[str]:
    return [text_of(cell) for cell in row.cells if cell != ""]


def is_value(name: Heading) -> bool:
    """Whether a heading such as 'Re', '|Y|' or 'Value' stands over a part of some entry."""
    if name.frequency or not any(map(str.isalpha, name.text)):
        return False
    return bool(name.entry or name.part or name.quantity) or not name.tags


def _names_index(row: Row) -> bool:
    """Whether a row holds only the frequency's name, as pandas writes it under the headings."""
    first = heading(text_of(row.cells[0]))
    return len(texts(row)) == 1 and first.frequency and not first.tags


def _header(pending: Sequence[Row], clues: Clues) -> tuple[list[str] | None, Sequence[Row]]:
    """The column names among the rows before the data, and the rows that are left."""
    if lists_columns(clues):
        clues.followed.add("columns")
        return renamed([], clues), pending
    index = [len(pending) - 1] if pending and _names_index(pending[-1]) else []
    wide = ([k for k, row in enumerate(pending) if 1 < len(texts(row)) <= limits.COLUMNS] + index)[
        -4:
    ]
    lines = {
        k: renamed([text_of(c).lstrip("#%!/ ") for c in pending[k].cells], clues) for k in wide
    }

    def entries(k: int) -> int:
        return sum(heading(name).entry is not None for name in lines[k])

    def qualifies(k: int) -> bool:
        """Whether a row holds only words, such as units, that qualify the names beside it."""
        words = [heading(name) for name in lines[k] if name.strip("-[]() ")]
        known = [each for each in words if not each.tags]
        return k in index or (len(known) > max(1, len(words) / 2) and not entries(k))

    named = [k for k in wide if entries(k) or any(heading(name).frequency for name in lines[k])]
    if not named:
        return None, pending
    main = max(reversed(named), key=entries)
    valued = any(is_value(heading(name)) for name in lines[main])
    if not entries(main) and len(lines[main]) < 3 and not valued:
        return None, pending
    used = [k for k in wide if k == main or (abs(k - main) <= 2 and qualifies(k))]
    for row in pending[main + 1 :]:
        if is_number(row.cells[0]):
            raise PnpcertError(f"line {row.line} is neither headings nor numbers: correct it")
    names = [""] * max(len(lines[k]) for k in used)
    for k in used:
        cells = lines[k] + [""] * (len(names) - len(lines[k]))
        for i in range(1, len(cells) if k != used[-1] else 0):
            # A merged cell leaves blanks to its right.
            if not cells[i] and not heading(cells[i - 1]).frequency:
                cells[i] = cells[i - 1]
        names = [f"{a} {b}".strip() for a, b in zip_longest(names, cells, fillvalue="")]
    return names, [row for k, row in enumerate(pending) if k not in used]


# --- Blocks ---

_COMMENT = ("#", "%", "!", "//")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0|VALUE|REF|NAME|NUM|NULL)[!?]?|#{3,}")
# A file that has shown no heading after this many rows is not a table that can be read.
_ROWS_BEFORE_HEADINGS = 5000
# Fewer numbers after "frequencies:" may be the ends and the length of a sweep.
_FEWEST_LISTED = 4


@dataclass
class Block:
    """A run of data rows under one header."""

    names: list[str]
    title: str
    setpoint: dict[str, float]
    rows: list[Row] = field(default_factory=list)


def upright(rows: list[Row]) -> list[Row]:
    """A table that has a row for the frequencies and one for each entry, turned into columns."""
    lines = [
        row
        for row in rows
        if len(row.cells) > 2 and not is_comment(row) and is_number(row.cells[1])
    ]
    names = [heading(text_at(row, 0)) for row in lines[:100] if not is_number(row.cells[0])]
    entries = [name.text for name in names if name.entry]
    if not any(name.frequency for name in names) or not len(entries) == len(set(entries)) >= 4:
        return rows
    turned = zip_longest(*(row.cells for row in lines), fillvalue="")
    numbers = {row.line for row in lines}
    titles = [row for row in rows if row.line not in numbers]
    return titles + [Row(lines[0].line, cells) for cells in turned if any(c != "" for c in cells)]


def blocks_of(rows: Iterable[Row], clues: Clues) -> Iterator[Block]:
    block: Block | None = None
    pending: list[Row] = []
    tables = 1
    for count, row in enumerate(rows):
        if block is None and count > _ROWS_BEFORE_HEADINGS:
            break
        if not _is_data(row, block):
            pending.append(row)
            limits.at_most(len(pending), limits.SAMPLES, "rows of text", "delete them")
            continue
        if pending or block is None:
            limits.at_most(len(texts(row)), limits.COLUMNS, "columns")
            limits.at_most(tables := tables + (block is not None), limits.TABLES, "tables or more")
            names, preamble = _header(pending, clues)
            setpoint = absorbed(preamble, clues)
            title = _as_title(preamble[-1]) if preamble else ""
            if names or block:
                if block:
                    yield block
                    setpoint = setpoint if names else block.setpoint | setpoint
                block = Block(names or (block.names if block else []), title, setpoint)
            else:
                absorbed([row], clues)
            pending = []
        if block:
            block.rows.append(row)
            if len(block.rows) % (limits.SAMPLES + 1) == 0:
                _require_short_sweeps(block)
    absorbed(pending, clues)
    if block:
        yield block
    elif any(
        sum(heading(str(c)).entry is not None for c in row.cells) >= 4 for row in pending[:200]
    ):
        raise PnpcertError("there are headings, but no rows of numbers under them: export it again")


def absorbed(rows: Sequence[Row], clues: Clues) -> dict[str, float]:
    """Take in what lines of text state, and report the rest. Returns any operating point."""
    setpoint: dict[str, float] = {}
    for row in rows:
        if listed := _listed_frequencies(row):
            if clues.listed_frequencies not in (None, listed):
                raise PnpcertError(
                    f"line {row.line} lists other frequencies than a line above it: "
                    "give each table a column of frequencies"
                )
            clues.listed_frequencies = listed
            continue
        with located(f"line {row.line}"):
            stated = statements.in_row(texts(row))
            understood = [statements.absorb(key, value, clues, setpoint) for key, value in stated]
        if not (understood and all(understood)) and any(map(str.isalnum, _as_title(row))):
            clues.passed_over(_as_title(row))
    return setpoint


def _listed_frequencies(row: Row) -> tuple[tuple[float, ...], str | None] | None:
    """The numbers and the unit of a line such as '# frequencies [Hz]: 1, 2, 5, 10'."""
    name, *rest = re.split("[:=]", " ".join(texts(row)).lstrip("#%!/ "), maxsplit=1)
    items = list_items("".join(rest))
    if len(items) < _FEWEST_LISTED or not heading(name).frequency or heading(name).tags:
        return None
    try:
        return tuple(map(float, items)), heading(name).frequency_unit
    except ValueError:
        return None


def list_items(text: str) -> list[str]:
    """The items of a list such as '[1, 2.5; 10]'."""
    return re.split(r"[,;\s]+", text.strip("[]() ,;"))


def _as_title(row: Row) -> str:
    return " ".join(map(str, row.cells)).strip("#%!/ ")


def is_comment(row: Row) -> bool:
    first = str(row.cells[0])
    return first.startswith(_COMMENT) and not _SPREADSHEET_ERROR.fullmatch(first)


def _is_data(row: Row, block: Block | None) -> bool:
    if is_comment(row) or (block is None and _listed_frequencies(row)):
        return False
    if block is None:
        count = sum(map(is_number, row.cells))
        return count >= 2 and count > len(texts(row)) / 3
    # One number makes a row data, so that a damaged row is refused and not passed over.
    if is_number(row.cells[0]):
        return True
    return any(map(is_number, row.cells)) and not any(statements.in_row(texts(row)))


def _require_short_sweeps(block: Block) -> None:
    """Refuse a long table as soon as no column could part it into short enough sweeps."""
    recent = (
        block.rows[-limits.SAMPLES - 1 :] if len(block.rows) > 4 * limits.SAMPLES else block.rows
    )
    others = (
        filled_down([text_at(row, k) for row in recent])
        for k, name in enumerate(map(heading, block.names))
        if not (name.entry or name.frequency)
    )
    grouping = [cells for cells in others if len(set(cells)) <= limits.POINTS]
    longest = max(Counter(zip(*grouping, strict=True)).values(), default=len(recent))
    limits.at_most(longest, limits.SAMPLES, "samples or more at one operating point")
