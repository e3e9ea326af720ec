"""Tools whose files are ordinary tables or arrays, each known by the whole set of its names."""

from collections.abc import Sequence

from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import Clues, quoted
from pnpcert.scans.tables.columns import Column
from pnpcert.scans.tools import imtb, motulator, native_table, siad

_TOOLS = {"motulator": motulator, "imtb": imtb, "siad": siad, "native": native_table}


def adjusted(columns: Sequence[Column], clues: Clues) -> list[Column]:
    """The columns in the usual meaning of their names, with the tool's conventions noted."""
    forced = clues.given("format")
    for name, tool in _TOOLS.items():
        if forced in (None, name) and tool.matches(columns, clues):
            return list(tool.adjusted(columns, clues))
    if forced in _TOOLS:
        names = quoted(dict.fromkeys(column.heading.text for column in columns))
        raise PnpcertError(
            f"it does not have the columns of the {forced} format, but {names}: drop --format"
        )
    return list(columns)
