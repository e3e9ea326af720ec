"""The column names among the rows above a table's numbers."""

from collections.abc import Sequence
from itertools import zip_longest

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import Clues
from pnpcert.scans.tables.cells import Row, is_number, text_of
from pnpcert.scans.tables.columns import lists_columns, renamed
from pnpcert.scans.tables.headings import Heading, heading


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


def header(pending: Sequence[Row], clues: Clues) -> tuple[list[str] | None, Sequence[Row]]:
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
