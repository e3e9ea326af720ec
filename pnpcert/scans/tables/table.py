"""Rows of cells, from text or from the sheets of a workbook, read as operating points."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice

import numpy as np

from pnpcert.core import limits
from pnpcert.core import reading_findings as found
from pnpcert.core.as_text import from_csv_cell
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues, RawPoint, escaped, excerpt, quoted
from pnpcert.scans.tables import assembly, grouping, pivoting, statements
from pnpcert.scans.tables.assembly import assemble
from pnpcert.scans.tables.blocks import (
    Block,
    Row,
    blocks_of,
    decimal_mark,
    is_number,
    numbers,
    text_at,
    texts,
    upright,
)
from pnpcert.scans.tables.columns import NAME_THEM, Column
from pnpcert.scans.tables.headings import as_it_looks, heading, plain

Sheet = tuple[str, list[Block]]
# This many rows show what a sheet is.
_START = 300


def read_sheets(sheets: Sequence[tuple[str, Iterable[Row]]], clues: Clues) -> list[RawPoint]:
    """The operating points of every sheet. A text file is one sheet without a name."""
    clues.format = "table"
    # Statements are gathered from all sheets first, since any may hold for the whole file.
    parted: list[Sheet] = []
    starts: dict[str, list[Row]] = {}
    for name, rows in _wanted(sheets, clues):
        with located(name and f"sheet {name!r}"):
            starts[name] = list(islice(rest := iter(rows), _START))
            if len(starts[name]) < _START:
                starts[name] = upright(starts[name])
            blocks = _with_titled_entries(list(blocks_of(chain(starts[name], rest), clues)), clues)
            parted.append((name, [pivoting.widened(block, clues) for block in blocks]))
    parted = _with_entry_sheets(parted, clues)
    scans = [
        (name, blocks)
        for name, blocks in parted
        if blocks and (len(parted) == 1 or _is_scan(name, blocks))
    ]
    for name, _ in parted:
        if name not in dict(scans) and len(parted) > 1:
            _pass_over(name, starts[name], clues)
    if not scans:
        raise PnpcertError(_no_table([row for rows in starts.values() for row in rows]))
    points = []
    for name, blocks in scans:
        with located(name and f"sheet {name!r}"):
            read = grouping.stacked(
                [point for block in blocks for point in _points(block, clues)], clues
            )
        prefix = [name] if len(scans) > 1 else []
        points += [replace(p, label=" ".join(filter(None, [*prefix, p.label]))) for p in read]
    if clues.format == "native":
        clues.name = clues.name and from_csv_cell(clues.name)
        return [replace(p, label=from_csv_cell(p.label or clues.label)) for p in points]
    if clues.label:
        clues.passed_over(f"label: {clues.label}")
    return points


def named_sheets(names: Sequence[str], clues: Clues) -> list[str]:
    """The names that `--sheets` lists, each as the workbook spells it."""
    spelled = {as_it_looks(name): name for name in names}
    typed = [name.strip() for name in (clues.given("sheets") or "").split(",") if name.strip()]
    return [name if name in names else spelled.get(as_it_looks(name), name) for name in typed]


def _wanted(
    sheets: Sequence[tuple[str, Iterable[Row]]], clues: Clues
) -> list[tuple[str, Iterable[Row]]]:
    names = [name for name, _ in sheets]
    wanted = named_sheets(names, clues)
    if unknown := [name for name in wanted if name not in names]:
        remedy = f"name some of {quoted(names)}" if any(names) else "a text file has none: drop it"
        raise PnpcertError(f"--sheets: there is no sheet {unknown[0]!r}: {remedy}")
    if left_out := [name for name in names if wanted and name not in wanted]:
        clues.note(found.NotReadAsAsked("sheets", excerpt(left_out)))
    return [(name, rows) for name, rows in sheets if name in wanted or not wanted]


def _with_titled_entries(blocks: list[Block], clues: Clues) -> list[Block]:
    """Tables of one entry each, one below the other, as one."""
    labels = [pivoting.label_of_piece(block.title, block) for block in blocks]
    pieces = [
        (label, block) for label, block in zip(labels, blocks, strict=True) if label is not None
    ]
    return [pivoting.joined(pieces, clues)] if len(pieces) == len(blocks) > 1 else blocks


def _with_entry_sheets(sheets: list[Sheet], clues: Clues) -> list[Sheet]:
    """Sheets of one entry each, as one sheet."""
    pieces = {
        name: (label, blocks[0])
        for name, blocks in sheets
        if len(blocks) == 1
        for title in (blocks[0].title, name)
        if (label := pivoting.label_of_piece(title, blocks[0])) is not None
    }
    if len(pieces) < 2:
        return sheets
    whole = (", ".join(pieces), [pivoting.joined(list(pieces.values()), clues)])
    return [whole, *(sheet for sheet in sheets if sheet[0] not in pieces)]


def _is_scan(name: str, blocks: Sequence[Block]) -> bool:
    names = [name, *(each for block in blocks for each in block.names)]
    return any(heading(each).entry for each in names)


def _pass_over(name: str, rows: Sequence[Row], clues: Clues) -> None:
    """A sheet of notes is passed over, but never one that could be another operating point."""
    if sum(sum(map(is_number, row.cells)) >= 5 for row in rows) >= 5:
        raise PnpcertError(
            f"sheet {name!r}: it holds a table, but no heading names an entry of a 2x2 matrix "
            f"(it starts with {quoted(texts(rows[0]))}): correct its headings, or list the "
            "sheets to read with --sheets"
        )
    clues.note(found.HoldsNoScan("sheet", escaped(name)))


def _no_table(rows: Sequence[Row]) -> str:
    first = next((k for k, row in enumerate(rows) if sum(map(is_number, row.cells)) >= 2), None)
    if first is None:
        start = f" (it starts with {quoted([' '.join(texts(rows[0]))])})" if rows else ""
        return f"it holds no rows of numbers{start}: check that it is the right file"
    count = len(texts(rows[first]))
    if first == 0:
        return f"its {count} columns have no headings: {NAME_THEM}"
    names = texts(rows[first - 1])
    return assembly.why_no_dq_scan(names) or (
        f"no heading above its {count} columns names a frequency or an entry of a 2x2 matrix "
        f"(they are {quoted(names)}): {NAME_THEM}"
    )


def _points(block: Block, clues: Clues) -> list[RawPoint]:
    rows, names = block.rows, block.names
    limits.at_most(len(rows), limits.TOTAL_SAMPLES, "rows")
    pivoting.require_headed(block)
    clues.came_across(
        name or f"column {k + 1}"
        for k, name in enumerate(names)
        if name or any(text_at(row, k) for row in rows)
    )
    _absorb_columns(block, clues)
    used = [k for k, name in enumerate(names) if heading(name).entry]
    mark = decimal_mark(row.cells[k] for row in rows for k in used if k < len(row.cells))

    @cache
    def values(k: int) -> Array:
        # motulator's operating point fills the first row only.
        column = numbers(rows[:1] if plain(names[k]) == "ug0" else rows, k, names[k], mark)
        # Minus infinity is how a zero is written in dB.
        bad = ~np.isfinite(column) & ~((heading(names[k]).part == "db") & (column.real == -np.inf))
        if bad.any():
            raise PnpcertError(
                f"line {rows[bad.argmax()].line}, column {names[k]!r}: the value is NaN or "
                "infinite: scan that frequency again, or remove the row"
            )
        return column

    point = assemble([Column(heading(n), partial(values, k)) for k, n in enumerate(names)], clues)
    point.title, point.setpoint = block.title, block.setpoint
    if "scan_error" in names:
        point.error = values(names.index("scan_error")).real
        clues.account_for(["scan_error"])
    others = {
        name: [text_at(row, k) for row in rows]
        for k, name in enumerate(names)
        if name not in ("", "-", "scan_error") and k not in used and not heading(name).frequency
    }
    return grouping.split(point, others, clues)


def _absorb_columns(block: Block, clues: Clues) -> None:
    """A column such as 'unit' or 'q_axis' states a convention on every row."""
    for k, name in enumerate(block.names):
        if (key := statements.key_of(name)) in statements.CONVENTIONS:
            cells = sorted({text_at(row, k) for row in block.rows} - {""})
            with located(f"column {name!r}"):
                if sum(statements.absorb(key, cell, clues, {}) for cell in cells) == len(cells):
                    clues.account_for([name])
