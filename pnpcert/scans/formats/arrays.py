"""Operating points from named arrays: stacks of matrices, vectors of entries, or A, B, C, D."""

import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pnpcert.core import as_text, limits
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues, RawPoint
from pnpcert.scans.formats import stacks, state_space, structs
from pnpcert.scans.formats.tree import Node, as_vector
from pnpcert.scans.tables import refusals, statements
from pnpcert.scans.tables.assembly import assemble
from pnpcert.scans.tables.columns import Column, lists_columns, renamed
from pnpcert.scans.tables.headings import heading


class _Group(NamedTuple):
    """A group of a file, with the frequencies and the setpoint that it has or inherits."""

    path: tuple[str, ...]
    node: Node
    frequencies: list[Column]
    setpoint: dict[str, float]


def read_tree(root: Node, clues: Clues) -> list[RawPoint]:
    clues.format = "arrays"
    groups = list(_walk(_Group((), root, [], {}), clues))
    # A file's only frequencies serve every group, wherever they are kept.
    everywhere = list({id(g.frequencies): g.frequencies for g in groups if g.frequencies}.values())
    read: list[RawPoint] = []
    for path, node, frequencies, setpoint in groups:
        frequencies = frequencies or (everywhere[0] if len(everywhere) == 1 else [])
        names = [*node.arrays, *node.facts, *node.others]
        with located("/".join(path)):
            # A model stored beside samples vouches for nothing: both are judged.
            points = state_space.models(node, clues) + _samples(node, frequencies, clues)
        if path and not points and sum(a.size > 8 for a in node.arrays.values()) >= 4:
            clues.note(f"The group {'/'.join(path)!r} holds no scan, and was not read.")
        clues.came_across(names)
        limits.at_most(len(read) + len(points), limits.POINTS, "operating points")
        for k, point in enumerate(points):
            point.label = " ".join([*path, *([f"point {k + 1}"] if len(points) > 1 else [])])
            point.setpoint = setpoint | _setpoint_of(node, k, len(points), clues)
        read += points
    if not read:
        arrays = [(name, a.shape) for group in groups for name, a in group.node.arrays.items()]
        seen = as_text.listed([f"{name} {shape}" for name, shape in arrays], most=8)
        raise PnpcertError(
            refusals.another_thing([name for name, _ in arrays])
            or f"no scan was found among its arrays ({seen or 'none'}): it needs an (N, 2, 2) "
            "array, vectors Ydd .. Yqq, or A, B, C, D. Name vectors with --columns as NEW=OLD "
            "pairs, or the columns of a table in order, as in --columns f_hz,ydd_re,ydd_im,..."
        )
    if len(read) == 1:
        read[0].label = ""
    return read


def _walk(group: _Group, clues: Clues) -> Iterator[_Group]:
    path, node, setpoint = group.path, group.node, dict(group.setpoint)
    for name, value in node.facts.items():
        key = statements.key_of(name)
        is_own = value is not None and not (key == "name" and path) and key != "label"
        if is_own and statements.absorb(key, value, clues, setpoint):
            clues.account_for([name])
    structs.absorb_signals(node, clues)
    if not lists_columns(clues):
        node.arrays = dict(zip(renamed([*node.arrays], clues), node.arrays.values(), strict=True))
    structs.gather_parts(node, clues)
    structs.gather_entries(node, clues)
    frequencies = _frequencies(node) or group.frequencies
    yield _Group(path, node, frequencies, setpoint)
    for name, child in node.children.items():
        yield from _walk(
            _Group((*path, name), child, _of_same_index(name, node) or frequencies, setpoint), clues
        )


def _of_same_index(name: str, node: Node) -> list[Column]:
    """The frequencies f{k} that go with the matrices Y{k} of a cell array."""
    if index := re.search(r"\(\d+\)$", name):
        for other, sibling in node.children.items():
            if other.endswith(index[0]) and heading(other.removesuffix(index[0])).frequency:
                return _frequencies(sibling)
    return []


def _frequencies(node: Node) -> list[Column]:
    return [c for c in _vectors(node) if c.heading.frequency and len(c.values()) > 1]


def _vectors(node: Node) -> list[Column]:
    vectors = ((name, as_vector(values)) for name, values in node.arrays.items())
    return [_column(name, values) for name, values in vectors if values is not None]


def _column(name: str, values: Array) -> Column:
    return Column(heading(name), partial(np.asarray, values, dtype=complex))


def _setpoint_of(node: Node, k: int, count: int, clues: Clues) -> dict[str, float]:
    setpoint = {}
    for name, values in node.arrays.items():
        key = statements.key_of(name)
        if key in statements.SETPOINTS and values.size == count and np.isfinite(values).all():
            setpoint[key] = float(values.flat[k].real)
            clues.account_for([name])
    return setpoint


def _samples(node: Node, frequencies: list[Column], clues: Clues) -> list[RawPoint]:
    if lists_columns(clues):
        return [_by_position(values, frequencies, clues) for values in _tables(node, clues)]
    count = len(frequencies[0].values()) if frequencies else None
    others = [c for c in _vectors(node) if not c.heading.frequency and c.heading.text != "-"]
    vectors = [column for column in others if len(column.values()) > 1]
    if whole := {
        name: values
        for name, values in node.arrays.items()
        if values.ndim >= 3 and as_vector(values) is None and name != "-"
    }:
        unnamed = [column for column in vectors if not column.heading.entry]
        return [
            assemble([*frequencies, *unnamed, *entries], clues)
            for entries in stacks.columns_of_each_point(whole, count, clues)
        ]
    if any(c.heading.entry or (c.heading.quantity and len(c.values()) == count) for c in vectors):
        single = [c for c in others if len(c.values()) == 1 and not c.heading.entry]
        return [assemble([*frequencies, *vectors, *single], clues)]
    for name, values in node.arrays.items():
        if heading(name).quantity and values.ndim == 2 and 4 in values.shape:
            entries = ",".join(name.lower()[0] + entry for entry in ("dd", "dq", "qd", "qq"))
            raise PnpcertError(
                f"{name!r} has the shape {values.shape}, which leaves the order of its entries "
                f"open: save it as (N, 2, 2), or list them in their order, as in --columns "
                f"{entries} (MATLAB's reshape puts qd before dq)"
            )
    return []


def _tables(node: Node, clues: Clues) -> list[Array]:
    width = len(renamed([], clues))
    tables = {
        name: a
        for name, a in node.arrays.items()
        if a.ndim == 2 and width in a.shape and min(a.shape) > 1
    }
    if len(tables) > 1 or any(a.shape == (width, width) for a in tables.values()):
        raise PnpcertError(
            f"--columns fits its arrays ({', '.join(tables)}) in more than one way: "
            f"keep one, N by {width}"
        )
    clues.account_for(tables)
    return [a if a.shape[1] == width else a.T for a in tables.values()]


def _by_position(table: Array, frequencies: list[Column], clues: Clues) -> RawPoint:
    names = renamed([], clues)
    clues.came_across(names)
    columns = [_column(name, table[:, k]) for k, name in enumerate(names)]
    own = any(column.heading.frequency for column in columns)
    return assemble(columns if own else [*frequencies, *columns], clues)
