"""A named column of a table or an array file, and the names that a user gives instead."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues
from pnpcert.scans.tables.headings import Heading

NAME_THEM = (
    "if it is a dq admittance or impedance, name each column in order with --columns, "
    "as in --columns f_hz,ydd_re,ydd_im,..."
)


class Column(NamedTuple):
    heading: Heading
    values: Callable[[], Array]
    """Parsed on demand, since a column that is not used may hold anything."""


def renamed(names: Sequence[str], clues: Clues) -> list[str]:
    """The names after `--columns`: a list that replaces them in order, or NEW=OLD pairs."""
    items = [item.strip() for item in (clues.given("columns") or "").split(",")]
    if items == [""]:
        return list(names)
    if not any("=" in item for item in items):
        return items
    pairs = (item.partition("=") for item in items)
    new = {old.strip().lower(): name for name, _, old in pairs}
    return [new.get(name.strip().lower(), name) for name in names]


def lists_columns(clues: Clues) -> bool:
    return bool(clues.given("columns")) and "=" not in clues.given("columns")
