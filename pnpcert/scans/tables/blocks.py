"""Rows of cells, parted into runs of numbers under their headings and titles."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError, located
from pnpcert.scans.clues import Clues
from pnpcert.scans.tables import statements
from pnpcert.scans.tables.cells import Row, is_number, text_at
from pnpcert.scans.tables.grouping import filled_down
from pnpcert.scans.tables.header_rows import header, texts
from pnpcert.scans.tables.headings import heading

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
            names, preamble = header(pending, clues)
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
    items = re.split(r"[,;\s]+", "".join(rest).strip("[]() ,;"))
    if len(items) < _FEWEST_LISTED or not heading(name).frequency or heading(name).tags:
        return None
    try:
        return tuple(map(float, items)), heading(name).frequency_unit
    except ValueError:
        return None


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
