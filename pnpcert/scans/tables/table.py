"""Rows of cells, from text or from a sheet, read as operating points."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import zip_longest

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues, RawPoint
from pnpcert.scans.tables import grouping, statements
from pnpcert.scans.tables.assembly import assemble
from pnpcert.scans.tables.cells import Cell, Row, decimal_mark, is_number, numbers
from pnpcert.scans.tables.columns import Column, lists_columns, renamed
from pnpcert.scans.tables.headings import heading, plain

_COMMENT = ("#", "%", "!", "//")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0|VALUE|REF|NAME|NUM|NULL)[!?]?|#{3,}")


@dataclass
class Block:
    """A run of data rows under one header."""

    names: list[str]
    title: str
    setpoint: dict[str, float]
    rows: list[Row] = field(default_factory=list)


def read_sheets(sheets: Sequence[tuple[str, Sequence[Row]]], clues: Clues) -> list[RawPoint]:
    """The operating points of every sheet. A text file is one sheet without a name."""
    clues.format = "table"
    # Statements are gathered from all sheets first, since any may hold for the whole file.
    wanted = [name.strip() for name in (clues.given("sheets") or "").split(",") if name.strip()]
    if unknown := set(wanted) - {name for name, _ in sheets}:
        raise PnpcertError(f"--sheets: there is no sheet {unknown.pop()!r}: check its spelling")
    found = []
    for name, rows in sheets:
        if name in wanted or not wanted:
            with located(name and f"sheet {name!r}"):
                blocks = list(_blocks(rows, clues))
                found.append((name, blocks if len(sheets) == 1 else _if_scan(blocks, rows)))
    scans = [(name, blocks) for name, blocks in found if blocks]
    if not scans:
        raise PnpcertError(
            "no table of a scan was found: it needs rows of numbers under headings such as "
            "f_hz,ydd_re,ydd_im,..., or --columns to name them"
        )
    points = []
    for name, blocks in found:
        if not blocks:
            clues.note(f"The sheet {name!r} holds no scan, and was not read.")
            continue
        with located(name and f"sheet {name!r}"):
            read = grouping.stacked([point for block in blocks for point in _points(block, clues)])
        prefix = [name] if len(scans) > 1 else []
        points += [replace(p, label=" ".join(filter(None, [*prefix, p.label]))) for p in read]
    return points


def _if_scan(blocks: list[Block], rows: Sequence[Row]) -> list[Block]:
    """A sheet of notes is passed over, but never one that could be another operating point."""
    if any(heading(name).entry for block in blocks for name in block.names):
        return blocks
    if sum(sum(map(is_number, row.cells)) >= 5 for row in rows[:300]) >= 5:
        raise PnpcertError(
            "it holds a table, but no heading names an entry of a 2x2 matrix: correct its "
            "headings, or list the sheets to read with --sheets"
        )
    return []


def _blocks(rows: Sequence[Row], clues: Clues) -> Iterator[Block]:
    block: Block | None = None
    pending: list[Row] = []
    for row in rows:
        if not _is_data(row, block):
            pending.append(row)
            continue
        if pending or block is None:
            names, preamble = _header(pending, clues)
            setpoint = _absorbed(preamble, clues)
            title = " ".join(map(str, preamble[-1].cells)).strip("#%!/ ") if preamble else ""
            if block and not names:
                _passed_over(pending, clues)
            if names or block:
                if block:
                    yield block
                    setpoint = setpoint if names else block.setpoint | setpoint
                block = Block(names or (block.names if block else []), title, setpoint)
            else:
                _absorbed([row], clues)
            pending = []
        if block:
            block.rows.append(row)
    _absorbed(pending, clues)
    if block:
        _passed_over(pending, clues)
        yield block
    elif any(
        sum(heading(str(c)).entry is not None for c in row.cells) >= 4 for row in pending[:200]
    ):
        raise PnpcertError("there are headings, but no rows of numbers under them: export it again")


def _is_comment(row: Row) -> bool:
    first = str(row.cells[0])
    return first.startswith(_COMMENT) and not _SPREADSHEET_ERROR.fullmatch(first)


def _is_data(row: Row, block: Block | None) -> bool:
    if _is_comment(row):
        return False
    if block is None:
        count = sum(map(is_number, row.cells))
        return count >= 2 and count > len(_texts(row)) / 3
    # One number makes a row data, so that a damaged row is refused and not passed over.
    if is_number(row.cells[0]):
        return True
    return any(map(is_number, row.cells)) and not any(statements.in_row(_texts(row)))


def _texts(row: Row) -> list[str]:
    return [_text(cell) for cell in row.cells if cell != ""]


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.12g}"


def _absorbed(rows: Sequence[Row], clues: Clues) -> dict[str, float]:
    setpoint: dict[str, float] = {}
    for row in rows:
        for key, value in statements.in_row(_texts(row)):
            with located(f"line {row.line}"):
                statements.absorb(key, value, clues, setpoint)
    return setpoint


def _passed_over(rows: Sequence[Row], clues: Clues) -> None:
    if not all(map(_is_comment, rows)):
        clues.note("Lines of text among or below the numbers were passed over.")


def _names_index(row: Row) -> bool:
    """Whether a row holds only the frequency's name, as pandas writes it under the headings."""
    found = heading(_text(row.cells[0]))
    return len(_texts(row)) == 1 and found.frequency and not found.tags


def _header(pending: Sequence[Row], clues: Clues) -> tuple[list[str] | None, Sequence[Row]]:
    """The column names among the rows before the data, and the rows that are left."""
    if lists_columns(clues):
        return renamed([], clues), pending
    index = [len(pending) - 1] if pending and _names_index(pending[-1]) else []
    wide = ([k for k, row in enumerate(pending) if len(_texts(row)) > 1] + index)[-4:]
    lines = {k: renamed([_text(c).lstrip("#%!/ ") for c in pending[k].cells], clues) for k in wide}

    def entries(k: int) -> int:
        return sum(heading(name).entry is not None for name in lines[k])

    def qualifies(k: int) -> bool:
        """Whether a row holds only words, such as units, that qualify the names beside it."""
        found = [heading(name) for name in lines[k] if name.strip("-[]() ")]
        known = [each for each in found if not each.tags]
        return k in index or (len(known) > max(1, len(found) / 2) and not entries(k))

    named = [k for k in wide if entries(k) or any(heading(name).frequency for name in lines[k])]
    if not named:
        return None, pending
    main = max(reversed(named), key=entries)
    if not entries(main) and len(lines[main]) < 3:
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


def _points(block: Block, clues: Clues) -> list[RawPoint]:
    rows, names = block.rows, block.names
    limits.at_most(len(rows), limits.TOTAL_SAMPLES, "rows")
    for row in rows:
        if len(row.cells) > len(names) and any(map(is_number, row.cells[len(names) :])):
            raise PnpcertError(
                f"line {row.line} has {len(row.cells)} values under {len(names)} headings: "
                "check the separator and the decimal mark, or name each column with --columns"
            )
    for k, key in enumerate(map(statements.key_of, names)):
        if key in ("unit", "frequency_unit"):
            for cell in sorted({str(row.cells[k]) for row in rows if k < len(row.cells)} - {""}):
                statements.absorb(key, cell, clues, {})
    used = [k for k, name in enumerate(names) if heading(name).entry]
    mark = decimal_mark(row.cells[k] for row in rows for k in used if k < len(row.cells))

    @cache
    def values(k: int) -> Array:
        # motulator's operating point fills the first row only.
        found = numbers(rows[:1] if plain(names[k]) == "ug0" else rows, k, names[k], mark)
        # Minus infinity is how a zero is written in dB.
        bad = ~np.isfinite(found) & ~((heading(names[k]).part == "db") & (found.real == -np.inf))
        if bad.any():
            raise PnpcertError(
                f"line {rows[bad.argmax()].line}, column {names[k]!r}: the value is NaN or "
                "infinite: scan that frequency again, or remove the row"
            )
        return found

    point = assemble([Column(heading(n), partial(values, k)) for k, n in enumerate(names)], clues)
    point.title, point.setpoint = block.title, block.setpoint
    if "scan_error" in names:
        point.error = values(names.index("scan_error")).real
    others = {
        name: [_text(row.cells[k]) if k < len(row.cells) else "" for row in rows]
        for k, name in enumerate(names)
        if name and k not in used and name != "scan_error" and not heading(name).frequency
    }
    return grouping.split(point, others, clues)
