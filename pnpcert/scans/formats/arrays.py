"""Operating points from a tree of named arrays.

It walks the groups, which inherit frequencies and setpoints, and reads each in the shape that fits.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import starmap
from typing import NamedTuple, TypeVar

import numpy as np

from pnpcert.core import as_text, limits
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues, RawPoint, escaped, excerpt
from pnpcert.scans.formats import array_shapes, matlab_systems, tree
from pnpcert.scans.formats.tree import Node, as_vector
from pnpcert.scans.tables import assembly, grouping, statements
from pnpcert.scans.tables.assembly import assemble
from pnpcert.scans.tables.blocks import text_of
from pnpcert.scans.tables.columns import Column, lists_columns, renamed
from pnpcert.scans.tables.headings import heading

Member = TypeVar("Member")


class _Group(NamedTuple):
    """A group of a file, with the frequencies and the setpoint that it has or inherits."""

    path: tuple[str, ...]
    node: Node
    frequencies: list[Column]
    setpoint: dict[str, float]


def read_tree(root: Node, clues: Clues) -> list[RawPoint]:
    clues.format = "arrays"
    tree.keep_named_variables(root, clues)
    groups = list(_walk(_Group((), root, [], {}), clues))
    nodes = {group.path: group.node for group in groups}
    from_systems = matlab_systems.points_of_each_group(nodes, clues)
    # A file's only frequencies serve every group, wherever they are kept.
    everywhere = list({id(g.frequencies): g.frequencies for g in groups if g.frequencies}.values())
    read: list[RawPoint] = []
    for path, node, frequencies, setpoint in groups:
        frequencies = frequencies or (everywhere[0] if len(everywhere) == 1 else [])
        clues.came_across([*node.arrays, *node.facts, *node.others])
        points = from_systems.get(path, [])
        if not from_systems or tree.plain_scans(node):
            with located("/".join(path)):
                # A model stored beside samples vouches for nothing: both are judged.
                points += array_shapes.take_model(node, clues) + _samples(node, frequencies, clues)
        if path and not points and sum(a.size > 8 for a in node.arrays.values()) >= 4:
            clues.note(found.HoldsNoScan("group", escaped("/".join(path))))
        limits.at_most(len(read) + len(points), limits.POINTS, "operating points")
        for k, point in enumerate(points):
            point.label = " ".join(path) if len(points) == 1 else _point_label(point, path, k)
            point.setpoint = setpoint | _setpoint_of(node, k, len(points), clues) | point.setpoint
        read += points
    if not read:
        raise PnpcertError(_no_scan(nodes, clues))
    if len(read) == 1:
        read[0].label = ""
    return read


def _point_label(point: RawPoint, path: tuple[str, ...], k: int) -> str:
    """That of one among a group's points. A point without a label is shown by its setpoint."""
    setpoint = [f"{name}={value:g}" for name, value in point.setpoint.items()]
    if point.label or not setpoint:
        return " ".join([*path, point.label or f"point {k + 1}"])
    return " ".join([*path, *setpoint]) if path else ""


def _no_scan(nodes: dict[tuple[str, ...], Node], clues: Clues) -> str:
    arrays = [(name, a.shape) for node in nodes.values() for name, a in node.arrays.items()]
    seen = as_text.listed([f"{name} {shape}" for name, shape in arrays], most=8)
    joinable = filter(None, map(array_shapes.unnamed_tables, nodes.values()))
    hints = (array_shapes.how_to_name(tables, clues) for tables in joinable)
    remedy = (
        f"--columns lists {len(renamed([], clues))} names, and no array has so many columns, nor "
        "have arrays of one group with equally many rows: correct the list, drop it, or name "
        "whole arrays with NEW=OLD pairs"
        if lists_columns(clues)
        else "Name vectors with --columns as NEW=OLD pairs, or the columns of a table in order, "
        "as in --columns f_hz,ydd_re,ydd_im,..."
    )
    return (
        assembly.why_no_dq_scan([name for name, _ in arrays])
        or matlab_systems.why_none_is_a_scan(nodes)
        or f"no scan was found among its arrays ({seen or 'none'}): it needs an (N, 2, 2) "
        "array, vectors Ydd .. Yqq, or A, B, C, D. "
        + next(hints, remedy)
    )


def _walk(group: _Group, clues: Clues) -> Iterator[_Group]:
    path, node, setpoint = group.path, group.node, dict(group.setpoint)
    for name, value in node.facts.items():
        key = statements.key_of(name)
        is_own = value is not None and not (key == "name" and path) and key != "label"
        if is_own and statements.absorb(key, value, clues, setpoint):
            clues.account_for([name])
    array_shapes.absorb_signals(node, clues)
    if not lists_columns(clues):
        node.arrays, node.objects = _renamed(node.arrays, clues), _renamed(node.objects, clues)
    array_shapes.gather_parts(node, clues)
    array_shapes.gather_entries(node, clues)
    frequencies = _frequencies(node) or group.frequencies
    yield _Group(path, node, frequencies, setpoint)
    for name, child in node.children.items():
        yield from _walk(
            _Group((*path, name), child, _of_same_index(name, node) or frequencies, setpoint), clues
        )


def _renamed(members: dict[str, Member], clues: Clues) -> dict[str, Member]:
    """A member whose name `--columns` gives to another one makes way for that."""
    names = dict(zip(members, renamed([*members], clues), strict=True))
    taken = {new for old, new in names.items() if new != old}
    if displaced := [old for old, new in names.items() if new == old and old in taken]:
        clues.note(found.NotReadAsAsked("columns", excerpt(displaced)))
    return {new: members[old] for old, new in names.items() if old not in displaced}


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
    return Column.of(heading(name), values)


def _setpoint_of(node: Node, k: int, count: int, clues: Clues) -> dict[str, float]:
    setpoint = {}
    for name, values in node.arrays.items():
        key = statements.key_of(name)
        if key in statements.SETPOINTS and values.size == count and np.isfinite(values).all():
            setpoint[key] = float(values.flat[k].real)
            clues.account_for([name])
    return setpoint


def _samples(node: Node, frequencies: list[Column], clues: Clues) -> list[RawPoint]:
    own = [column for column in _vectors(node) if column.heading.text != "-"]
    conditions: list[str] = []
    if lists_columns(clues):
        columns, conditions = array_shapes.listed_columns(node, clues)
        listed = list(starmap(_column, columns))
        frequencies = [column for column in listed if column.heading.frequency] or frequencies
        named = [column for column in own if column.heading.entry]
        # A table without entries may hold the frequencies of matrices that have names.
        if not listed or any(c.heading.entry for c in listed) or not (_stacks(node) or named):
            rest = [column for column in listed if not column.heading.frequency]
            return _by_row([*frequencies, *rest], conditions, node, clues) if listed else []
        own = listed + named
    count = len(frequencies[0].values()) if frequencies else None
    others = [column for column in own if not column.heading.frequency]
    vectors = [column for column in others if len(column.values()) > 1]
    if array_shapes.holds_only_sweeps(node):
        return [
            replace(assemble([*frequencies, *starmap(_column, arrays.items())], clues), label=label)
            for label, arrays in array_shapes.sweeps_of_each_point(node, count, clues)
        ]
    if whole := _stacks(node):
        unnamed = [column for column in vectors if not column.heading.entry]
        return [
            point
            for entries in array_shapes.stack_entries_of_each_point(whole, count, clues)
            for point in _by_row([*frequencies, *unnamed, *entries], conditions, node, clues)
        ]
    if any(c.heading.entry or (c.heading.quantity and len(c.values()) == count) for c in vectors):
        single = [c for c in others if len(c.values()) == 1 and not c.heading.entry]
        return _by_row([*frequencies, *vectors, *single], conditions, node, clues)
    # Frequencies that repeat belong to several operating points, which another array may name.
    is_one_sweep = bool(frequencies) and len(np.unique(frequencies[0].values())) == count
    for name, values in node.arrays.items():
        is_flat = heading(name).quantity and values.ndim == 2 and 4 in values.shape
        if is_flat and (is_one_sweep or not array_shapes.unnamed_tables(node)):
            order = ",".join(name.lower()[0] + entry for entry in ("dd", "dq", "qd", "qq"))
            raise PnpcertError(
                f"{name!r} has the shape {values.shape}, which leaves the order of its entries "
                f"open: save it as (N, 2, 2), or list them in their order, as in --columns "
                f"{order} (MATLAB's reshape puts qd before dq)"
            )
    return []


def _stacks(node: Node) -> dict[str, Array]:
    return {name: values for name, values in node.arrays.items() if tree.is_stack(name, values)}


def _by_row(
    columns: list[Column], conditions: list[str], node: Node, clues: Clues
) -> list[RawPoint]:
    """One matrix, parted into operating points as a table is by its other columns."""
    if not any(column.heading.frequency for column in columns) and not clues.given("frequencies"):
        array_shapes.refuse_if_unnamed(node, len(columns[-1].values()), clues)
    point = assemble(columns, clues)
    others = {
        name.text: [text_of(value) for value in values.real.tolist()]
        for name, read in columns
        if not (name.entry or name.frequency or name.text == "-")
        and len(values := read()) == len(np.asarray(point.hz)) > 1
        and np.isfinite(values).all()
        and not values.imag.any()
    }
    return grouping.split(point, others, clues, conditions) if others else [point]
