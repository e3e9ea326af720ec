"""Arrays whose columns have no names, until `--columns` lists them.

One array may hold them all. Several with a row for each sample, such as the operating conditions
in one and the entries in another, are joined side by side.
"""

from itertools import islice

from pnpcert.core import as_text
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues
from pnpcert.scans.formats.tree import Node, as_vector
from pnpcert.scans.tables.columns import lists_columns, renamed
from pnpcert.scans.tables.headings import heading

Tables = dict[str, Array]
"""Arrays with the same number of rows, in the file's order."""


def named_columns(node: Node, clues: Clues) -> tuple[list[tuple[str, Array]], list[str]]:
    """The columns that `--columns` lists, if the group's arrays have that many.

    Also the names that it gives in arrays without entries: those are the operating conditions.
    """
    names = renamed([], clues)
    alone = [
        {name: table}
        for name, values in _matrices(node).items()
        for table in (values, values.T)
        if table.shape[1] == len(names)
    ]
    fits = alone or [tables for tables in _joinable(node) if _width(tables) == len(names)]
    if len(fits) > 1:
        raise PnpcertError(
            f"--columns fits its arrays ({', '.join({n: 0 for each in fits for n in each})}) in "
            f"more than one way: name those to read with --variable, or keep one, N by {len(names)}"
        )
    if not fits:
        return [], []
    (tables,) = fits
    left = iter(names)
    parts = [list(islice(left, table.shape[1])) for table in tables.values()]
    entries = [sum(heading(name).entry is not None for name in part) for part in parts]
    if sum(entries) > max(entries) and sum(entries) in map(len, parts):
        raise PnpcertError(
            f"--columns names {_described(tables)}, in that order, so its entries would run over "
            "from one array into the next: list the names in the arrays' order"
        )
    clues.followed.add("columns")
    clues.account_for(tables)
    clues.came_across(names)
    if len(tables) > 1:
        clues.note(f"--columns was taken to name, in this order, {_described(tables)}.")
    columns = [column for table in tables.values() for column in table.T]
    conditions = [n for part, count in zip(parts, entries, strict=True) if not count for n in part]
    return list(zip(names, columns, strict=True)), conditions


def how_to_name(node: Node, clues: Clues) -> str | None:
    """The remedy for a group whose arrays could be joined by row."""
    tables = max(_joinable(node), key=lambda each: len(next(iter(each.values()))), default=None)
    if tables is None or all(heading(name).entry for name in tables):
        return None
    if len(tables) >= 4 and len({table.shape for table in tables.values()}) == 1:
        return (
            "If each array is an entry or a part of one, name them with --columns as NEW=OLD "
            f"pairs, as in --columns ydd={next(iter(tables))},ydq=..."
        )
    return _remedy(tables, clues)


def refuse_if_unnamed(node: Node, rows: int, clues: Clues) -> None:
    """For samples without frequencies: an array beside them, with as many rows, may hold those."""
    tables = {
        n: a if len(a) == rows else a.T for n, a in _matrices(node).items() if rows in a.shape
    }
    if tables.keys() & clues.unread():
        raise PnpcertError(
            f"its frequencies have no name. {_remedy(tables, clues)}; or, if none of these is "
            "the frequency, pass --frequencies"
        )


def _remedy(tables: Tables, clues: Clues) -> str:
    given = f", not {len(renamed([], clues))}" if lists_columns(clues) else ""
    return (
        f"Nothing says what {_described(tables)} hold. To join them by row, give --columns "
        f"{_width(tables)} names{given}, in that order, from among f_hz, ydd_re, ydd_im .. yqq_im "
        "(or ydd .. yqq, if complex), p_pu, q_pu, v_pu, and - to skip one"
    )


def _matrices(node: Node) -> Tables:
    return {name: a for name, a in node.arrays.items() if a.ndim == 2 and min(a.shape) > 1}


def _joinable(node: Node) -> list[Tables]:
    """Each set of arrays that share a length: without the unnamed vectors, and with them."""
    matrices = _matrices(node)
    with_vectors = {
        name: values if name in matrices else values.reshape(-1, 1)
        for name, values in node.arrays.items()
        if name in matrices or (as_vector(values) is not None and not heading(name).frequency)
    }
    sets: dict[tuple[object, ...], Tables] = {}
    for arrays in (matrices, with_vectors):
        for rows in dict.fromkeys(length for each in matrices.values() for length in each.shape):
            tables = {n: a if len(a) == rows else a.T for n, a in arrays.items() if rows in a.shape}
            if len(tables) > 1:
                sets[rows, *tables] = tables
    return list(sets.values())


def _width(tables: Tables) -> int:
    return sum(table.shape[1] for table in tables.values())


def _described(tables: Tables) -> str:
    parts = [f"{name} ({table.shape[1]} wide)" for name, table in tables.items()]
    return f"the columns of {as_text.listed(parts, most=8)}"
