"""Tables that give one entry at a time, laid side by side as one ordinary table.

An entry may have rows of its own in a long table, a table under its own title, or a sheet. Its
name then goes in front of the headings, so that 'Re' on the sheet 'Ydq' becomes 'Ydq Re'.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import Clues, quoted
from pnpcert.scans.tables import statements
from pnpcert.scans.tables.blocks import (
    Block,
    Cell,
    Row,
    decimal_mark,
    is_number,
    is_value,
    numbers,
    text_at,
)
from pnpcert.scans.tables.grouping import filled_down
from pnpcert.scans.tables.headings import Heading, as_it_looks, heading, plain

_ROW = r"i|row|out|output|to|response|(row|out|output|response)(axis|index|port|channel)"
_COLUMN = (
    r"j|col|column|in|input|from|excitation|injection|perturbation"
    r"|(col|column|in|input|excitation|injection|perturbation)(axis|index|port|channel)"
)
# The most pieces of one matrix: 4x4 entries, in two parts, as admittance and as impedance.
_PIECES = 64

Piece = tuple[str, Block]
"""A table of a part of the matrix, and what is to go in front of its headings."""


def label_of_piece(name: str, block: Block) -> str | None:
    """What a sheet's name or a title adds to a table of part of a matrix. None if it is whole."""
    own = [each for each in map(heading, block.names) if is_value(each)]
    entries, named = {each.entry for each in own} - {None}, heading(name)
    if not own or not block.rows:
        return None
    if named.entry and not entries:
        return name
    if named.part and not named.tags and entries and not any(each.part for each in own):
        return name
    return "" if len(entries) == 1 else None


def widened(block: Block, clues: Clues) -> Block:
    """A long table, in which a column names each row's entry, as a wide one; any other as it is."""
    if any(heading(name).entry for name in block.names):
        return block
    places, labels = _labels(block)
    if not places:
        return block
    clues.account_for(block.names[k] for k in places)
    # The name of a column of entries may be 'Y' or 'Part', which must not be taken for values.
    names = ["-" if k in places else name for k, name in enumerate(block.names)]
    # A frequency or an operating point may be written only on the first of its rows.
    cells: list[Sequence[Cell]] = []
    for k, name in enumerate(names):
        column = [row.cells[k] if k < len(row.cells) else "" for row in block.rows]
        cells.append(column if is_value(heading(name)) else filled_down(column))
    pieces: dict[str, list[Row]] = defaultdict(list)
    spellings: dict[Heading, str] = {}
    usual = {
        label: spellings.setdefault(replace(heading(label), text=""), label)
        for label in dict.fromkeys(labels)
    }
    for row, label, filled in zip(
        block.rows, map(usual.__getitem__, labels), zip(*cells, strict=True), strict=True
    ):
        pieces[label].append(Row(row.line, [*filled, *row.cells[len(names) :]]))
    parts = [(label, replace(block, names=names, rows=rows)) for label, rows in pieces.items()]
    return replace(joined(parts, clues), title=block.title)


def joined(pieces: Sequence[Piece], clues: Clues) -> Block:
    """The pieces side by side, with their rows matched by frequency and operating point."""
    for label, block in pieces:
        require_headed(block)
        if not any(is_value(heading(name)) for name in block.names):
            raise PnpcertError(
                f"no column holds the values of {label!r} (they are {quoted(block.names)}): "
                "head them re and im, magnitude and phase, or value"
            )
        for k, name in enumerate(block.names):
            if heading(name).frequency:  # a damaged frequency is named as such, not as unmatched
                numbers(
                    block.rows, k, name, decimal_mark(text_at(row, k) for row in block.rows) or "."
                )
    shared = _shared_columns([block for _, block in pieces])
    keyed = [_keyed(block, places) for (_, block), places in zip(pieces, shared, strict=True)]
    titles = [label or next(n for n in b.names if heading(n).entry) for label, b in pieces]
    for k, other in [(k, 0) for k in range(len(keyed))] + [(0, k) for k in range(len(keyed))]:
        if lone := next((row for key, row in keyed[other].items() if key not in keyed[k]), None):
            raise PnpcertError(
                f"line {lone.line} gives {titles[other]!r} at a frequency or an operating point "
                f"that {titles[k]!r} lacks: export every entry on the same frequencies"
            )
    first = pieces[0][1]
    names, sources = [first.names[k] for k in shared[0]], [(0, k) for k in shared[0]]
    setpoint: dict[str, float] = {}
    for piece, (label, block) in enumerate(pieces):
        setpoint |= block.setpoint
        clues.account_for([label])
        for k, name in enumerate(block.names):
            if is_value(heading(name)):
                names.append(f"{label} {name}".strip())
                sources.append((piece, k))
            elif name and k not in shared[piece]:
                clues.came_across([name])
    rows = []
    for key, row in keyed[0].items():
        cells = [rows_by_key[key].cells for rows_by_key in keyed]
        rows.append(Row(row.line, [cells[p][k] if k < len(cells[p]) else "" for p, k in sources]))
    return Block(names, "", setpoint, rows)


def require_headed(block: Block) -> None:
    """Refuse a row with more numbers than there are headings."""
    width = len(block.names)
    for row in block.rows:
        if len(row.cells) > width and any(map(is_number, row.cells[width:])):
            raise PnpcertError(
                f"line {row.line} has {len(row.cells)} values under {width} headings "
                f"({quoted(block.names)}): check the separator and the decimal mark, and give "
                "each column a heading"
            )


def _labels(block: Block) -> tuple[list[int], list[str]]:
    """The columns that name each row's entry or its part, and that name for each row."""
    columns = {
        k: filled_down([text_at(row, k) for row in block.rows])
        for k, name in enumerate(block.names)
        if not heading(name).frequency
    }
    few = {k: set(cells) for k, cells in columns.items() if len(set(cells)) <= _PIECES}
    entry = [k for k, cells in few.items() if _names_entries(cells)]
    row, column = (
        [k for k in few if re.fullmatch(pattern, plain(block.names[k]))]
        for pattern in (_ROW, _COLUMN)
    )
    if len(row) == len(column) == 1 and not entry:
        entry = row + column
        labels = [
            _entry_between(*pair) for pair in zip(columns[row[0]], columns[column[0]], strict=True)
        ]
    elif len(entry) == 1:
        labels = columns[entry[0]]
    else:
        return [], []
    if not any(heading(label).entry for label in set(labels)):
        return [], []
    for each, label in zip(block.rows, labels, strict=True):
        if not heading(label).entry:
            raise PnpcertError(
                f"line {each.line}: {label!r:.40} names no entry, as the other rows do: "
                "correct it, or remove the rows that are not of the matrix"
            )
    for k, cells in few.items():
        if k not in entry and all(
            (h.part or h.quantity) and not h.tags for h in map(heading, cells)
        ):
            entry, labels = (
                [*entry, k],
                [f"{a} {b}" for a, b in zip(labels, columns[k], strict=True)],
            )
    return entry, labels


def _names_entries(cells: set[str]) -> bool:
    """Whether a column's cells are entries. Numbers are, only if all of them are."""
    entries = [cell for cell in cells if heading(cell).entry]
    return len(entries) > 1 and (len(entries) == len(cells) or not any(map(is_number, entries)))


def _entry_between(output: str, source: str) -> str:
    """The entry's name, from its axes (d and q, or 1 and 2) or its signals (Id and Vq)."""
    return f"{output}/{source}" if heading(f"{output}/{source}").quantity else output + source


def _comparable(block: Block, index: int) -> list[Cell]:
    """A column's cells, with 1 and 1.0 alike."""
    cells: list[Cell] = []
    for text in map(as_it_looks, filled_down([text_at(row, index) for row in block.rows])):
        try:
            cells.append(f"{float(text):.9g}")
        except ValueError:
            cells.append(text)
    return cells


def _shared_columns(blocks: Sequence[Block]) -> list[list[int]]:
    """In each table, the frequency and the columns that hold the same in all, such as 'case'."""
    shared: list[list[int]] = [[] for _ in blocks]
    first = blocks[0]
    for index, name in enumerate(first.names):
        own = heading(name)
        if is_value(own) or name in ("", "-"):
            continue
        places = [_place_of(name, block) for block in blocks]
        if own.frequency and None in places:
            raise PnpcertError(
                f"only some entries have the column {name!r}: head the frequencies of all alike"
            )
        wanted = set(_comparable(first, index))
        alike = (
            k is not None and set(_comparable(block, k)) == wanted
            for block, k in zip(blocks, places, strict=True)
        )
        if own.frequency or all(alike):
            for columns, k in zip(shared, places, strict=True):
                columns.append(k or 0)
        elif statements.key_of(name) in ("unit", "frequency_unit"):
            raise PnpcertError(
                f"the column {name!r} differs from one entry to another: use one unit for all"
            )
    return shared


def _place_of(name: str, block: Block) -> int | None:
    """The column of that name, or the only one of frequencies if its unit is the same."""
    if name in block.names:
        return block.names.index(name)
    wanted = replace(heading(name), text="")
    alike = [k for k, other in enumerate(block.names) if replace(heading(other), text="") == wanted]
    return alike[0] if len(alike) == 1 else None


def _keyed(block: Block, places: Sequence[int]) -> dict[tuple[object, ...], Row]:
    """Each row by its shared cells, and by how often those have come before."""
    columns = [_comparable(block, k) for k in places] or [[""] * len(block.rows)]
    seen: Counter[tuple[Cell, ...]] = Counter()
    rows: dict[tuple[object, ...], Row] = {}
    for row, key in zip(block.rows, zip(*columns, strict=True), strict=True):
        seen[key] += 1
        rows[*key, seen[key]] = row
    return rows
