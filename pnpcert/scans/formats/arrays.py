"""Operating points from named arrays: stacks of matrices, vectors of entries, or A, B, C, D."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from pnpcert.core import as_text, limits
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues, RawPoint
from pnpcert.scans.formats.tree import Node, as_vector
from pnpcert.scans.tables import statements
from pnpcert.scans.tables.assembly import assemble
from pnpcert.scans.tables.columns import Column, lists_columns, renamed
from pnpcert.scans.tables.headings import heading


def read_tree(root: Node, clues: Clues) -> list[RawPoint]:
    clues.format = "arrays"
    nodes = list(_walk(root, (), [], {}, clues))
    found: list[RawPoint] = []
    # A file's only frequencies serve every group, wherever they are kept.
    everywhere = list({id(each[2]): each[2] for each in nodes if each[2]}.values())
    for path, node, frequencies, setpoint in nodes:
        frequencies = frequencies or (everywhere[0] if len(everywhere) == 1 else [])
        with located("/".join(path)):
            # A model stored beside samples vouches for nothing: both are judged.
            points = _models(node, clues) + _samples(node, frequencies, clues)
        if path and not points and sum(a.size > 8 for a in node.arrays.values()) >= 4:
            clues.note(f"The group {'/'.join(path)!r} holds no scan, and was not read.")
        limits.at_most(len(found) + len(points), limits.POINTS, "operating points")
        for k, point in enumerate(points):
            point.label = " ".join([*path, *([f"point {k + 1}"] if len(points) > 1 else [])])
            point.setpoint = setpoint | _setpoint_of(node, k, len(points))
        found += points
    if not found:
        seen = [f"{n} {a.shape}" for _, node, _, _ in nodes for n, a in node.arrays.items()]
        raise PnpcertError(
            f"no scan was found among its arrays ({as_text.listed(seen, most=8) or 'none'}): "
            "it needs an (N, 2, 2) array, vectors Ydd .. Yqq, or A, B, C, D; "
            "or name them with --columns"
        )
    if len(found) == 1:
        found[0].label = ""
    return found


def _walk(
    node: Node, path: tuple[str, ...], above: list[Column], setpoint: dict[str, float], clues: Clues
) -> Iterator[tuple[tuple[str, ...], Node, list[Column], dict[str, float]]]:
    """Each group, with the frequencies and the setpoint that it has or inherits."""
    setpoint = dict(setpoint)
    for name, value in node.facts.items():
        key = statements.key_of(name)
        if value is not None and not (key == "name" and path):
            statements.absorb(key, value, clues, setpoint)
    if not lists_columns(clues):
        node.arrays = dict(zip(renamed([*node.arrays], clues), node.arrays.values(), strict=True))
    # Groups such as Y/real and Y/imag, or Y/dd, hold the parts of one scan.
    for name, child in list(node.children.items()):
        parts = [heading(each) for each in child.arrays]
        if heading(name).quantity and parts and not any(h.quantity or h.frequency for h in parts):
            node.arrays |= {f"{name} {each}": values for each, values in child.arrays.items()}
            child.arrays = {}
    own = [c for c in _vectors(node) if c.heading.frequency and len(c.values()) > 1]
    yield path, node, own or above, setpoint
    for name, child in node.children.items():
        yield from _walk(child, (*path, name), own or above, setpoint, clues)


def _vectors(node: Node) -> list[Column]:
    vectors = ((name, as_vector(values)) for name, values in node.arrays.items())
    return [_column(name, values) for name, values in vectors if values is not None]


def _column(name: str, values: Array) -> Column:
    return Column(heading(name), partial(np.asarray, values, dtype=complex))


def _setpoint_of(node: Node, k: int, count: int) -> dict[str, float]:
    named = ((statements.key_of(name), values) for name, values in node.arrays.items())
    return {
        key: float(values.flat[k].real)
        for key, values in named
        if key in statements.SETPOINTS and values.size == count and np.isfinite(values).all()
    }


def _models(node: Node, clues: Clues) -> list[RawPoint]:
    found = {name.lower(): values for name, values in node.arrays.items()}
    if not found.keys() >= {"a", "b", "c"}:
        return []
    if any(np.any(found[name]) for name in ("ts", "dt") if name in found):
        raise PnpcertError("the model is in discrete time: export the continuous one")
    a, b, c = found["a"], found["b"], found["c"]
    if "e" in found and found["e"].size and not np.array_equal(found["e"], np.eye(len(a))):
        raise PnpcertError("the model has a descriptor matrix E: export it as plain A, B, C, D")
    if "d" not in found:
        raise PnpcertError("the model has A, B and C but no D: save D too, even if it is zero")
    d = found["d"]
    if b.ndim == 2 and d.size == 1 and not d.any():
        d = np.zeros((b.shape[1],) * 2)
    n, size = len(np.atleast_1d(a)), len(np.atleast_1d(d))
    if [x.shape for x in (a, b, c, d)] != [(n, n), (n, size), (size, n), (size, size)]:
        raise PnpcertError(
            f"A, B, C, D have the shapes {a.shape}, {b.shape}, {c.shape}, {d.shape}: "
            "they must be (n, n), (n, 2), (2, n), (2, 2), from voltage (d, q) to current"
        )
    limits.at_most(n, limits.STATES, "states")
    clues.format = "state-space"
    node.arrays = {k: v for k, v in node.arrays.items() if k.lower() not in ("a", "b", "c", "d")}
    unit = {"pu": "pu", "s": "S", "siemens": "S"}.get(clues.stated("column_unit"))
    return [RawPoint(model=(a, b, c, d), unit=unit)]


def _samples(node: Node, frequencies: list[Column], clues: Clues) -> list[RawPoint]:
    if lists_columns(clues):
        return [_by_position(values, frequencies, clues) for values in _tables(node, clues)]
    count = len(frequencies[0].values()) if frequencies else None
    stacks = {name: values for name, values in node.arrays.items() if values.ndim >= 3}
    stacks = {name: values for name, values in stacks.items() if as_vector(values) is None}
    stacks = {name: values for name, values in stacks.items() if name != "-"}
    vectors = [c for c in _vectors(node) if not c.heading.frequency and len(c.values()) > 1]
    if not stacks:
        if any(
            c.heading.entry or (c.heading.quantity and len(c.values()) == count) for c in vectors
        ):
            return [assemble([*frequencies, *vectors], clues)]
        for name, values in node.arrays.items():
            if heading(name).quantity and values.ndim == 2:
                raise PnpcertError(
                    f"{name!r} has the shape {values.shape}, which leaves the order of its entries "
                    "open: save it as (N, 2, 2), or list them with --columns ydd,ydq,yqd,yqq"
                )
        return []
    stacks = {name: a for name, a in stacks.items() if heading(name).quantity} or stacks
    stacks = {name: _oriented(name, values, count) for name, values in stacks.items()}
    if len({values.shape for values in stacks.values()}) > 1:
        raise PnpcertError(
            f"there are several matrices ({', '.join(stacks)}): keep one in the file"
        )
    points, _, size, _ = next(iter(stacks.values())).shape
    limits.at_most(points, limits.POINTS, "operating points")
    found = []
    for k in range(points):
        columns = list(frequencies)
        for (name, values), (i, j) in product(stacks.items(), product(range(size), repeat=2)):
            # In the name of a whole matrix, such as Ydq, the letters give the frame.
            named = heading(name)
            if named.entry == (1, 0) and not named.numbered:
                raise PnpcertError(
                    f"the name {name!r} may mean the order (q, d): reorder it and call it Y or Z"
                )
            if named.part and np.iscomplexobj(values):  # Y_b is then a name, not a susceptance
                named = replace(named, part=None, tags=(*named.tags, named.part))
            tags = (*named.tags, str(named.entry)) if named.numbered else named.tags
            entry = replace(named, entry=(i, j), numbered=True, tags=tags)
            columns.append(_column(name, values[k, :, i, j])._replace(heading=entry))
        found.append(assemble(columns, clues))
    return found


def _oriented(name: str, values: Array, count: int | None) -> Array:
    """A stack as (points, frequencies, size, size)."""
    shape = values.shape
    layouts: dict[int, list[tuple[int, ...]]] = {
        3: [(0, 1, 2), (2, 0, 1)],
        4: [(0, 1, 2, 3), (3, 2, 0, 1), (3, 0, 1, 2), (1, 0, 2, 3)],
    }
    fits = [
        axes
        for axes in layouts.get(values.ndim, [])
        if shape[axes[-1]] == shape[axes[-2]] <= 9 and count in (None, shape[axes[-3]])
    ]
    if len(fits) != 1 or not values.size:
        raise PnpcertError(
            f"{name!r} has the shape {shape}, and there are {count or 'no'} frequencies: that is "
            "not plainly (N, 2, 2) or (2, 2, N); save it so, with a vector f of N frequencies"
        )
    limits.at_most(shape[fits[0][-3]], limits.SAMPLES, "samples at one operating point")
    return values.transpose(fits[0]).reshape(-1, *(shape[axis] for axis in fits[0][-3:]))


def _tables(node: Node, clues: Clues) -> list[Array]:
    width = len(renamed([], clues))
    tables = [
        a for a in node.arrays.values() if a.ndim == 2 and width in a.shape and min(a.shape) > 1
    ]
    if len(tables) > 1 or any(a.shape == (width, width) for a in tables):
        raise PnpcertError(
            f"--columns fits its arrays in more than one way: keep one, N by {width}"
        )
    return [a if a.shape[1] == width else a.T for a in tables]


def _by_position(table: Array, frequencies: list[Column], clues: Clues) -> RawPoint:
    columns = [_column(name, table[:, k]) for k, name in enumerate(renamed([], clues))]
    own = any(column.heading.frequency for column in columns)
    return assemble(columns if own else [*frequencies, *columns], clues)
