"""Numbers as people and programs write them: decimal commas, grouping, complex forms."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.scans.tables.spelling import visible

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
