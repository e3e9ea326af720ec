"""Named arrays and facts in nested groups, as MAT, NPZ and HDF5 files hold them.

Cells and structs become plain arrays or groups as they are added. `--variable` prunes the tree.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pnpcert.core import limits
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues, excerpt, quoted
from pnpcert.scans.tables.columns import names_in
from pnpcert.scans.tables.headings import heading


@dataclass(frozen=True)
class MatlabObject:
    """An object of a MATLAB class. An array of models is a cell array of these."""

    kind: str
    size: tuple[int, ...] = ()
    """The numbers of outputs and inputs, if it is a dynamic system."""
    properties: dict[str, Any] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    """The properties that its user has filled, and that are not unpacked."""


Value = Array | dict[str, Any] | MatlabObject
"""An array, an object, a struct as a dict of values, or a cell array as an array of values."""


@dataclass
class Node:
    arrays: dict[str, Array] = field(default_factory=dict)
    facts: dict[str, object] = field(default_factory=dict)
    children: dict[str, "Node"] = field(default_factory=dict)
    objects: dict[str, MatlabObject] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)
    """The names of members that hold neither numbers nor one text."""

    def add(self, name: str, values: Value) -> None:
        """Keep numbers as arrays, single values as facts too, and records as their fields."""
        if isinstance(values, dict):
            child = self.children.setdefault(name, Node())
            for each, value in values.items():
                child.add(each, value)
        elif isinstance(values, MatlabObject):
            self.objects[name] = values
        elif values.dtype.names:
            self.add(name, {each: values[each] for each in values.dtype.names})
        elif values.dtype.hasobject:
            self._add_cells(name, values)
        elif values.size == 1 and values.dtype.kind in "US":
            value = values.item()
            self.facts[name] = value.decode(errors="replace") if isinstance(value, bytes) else value
        elif values.dtype.kind in "iufc" and values.size:
            self.arrays[name] = values
            if values.size == 1 and values.dtype.kind != "c":
                self.facts[name] = values.item()
        elif values.size:
            self.others.append(name)

    def _add_cells(self, name: str, cells: Array) -> None:
        """A cell or struct array as one plain array if it is one, else as a group for each."""
        elements = list(cells.ravel())
        if not elements:
            return
        if all(isinstance(each, dict) for each in elements) and _is_one_sweep(elements):
            fields = {key: as_cells([each[key] for each in elements]) for key in elements[0]}
            self.add(name, fields)
        elif all(_holds(each, "US") and each.size <= 1 for each in elements):
            if any(each.size for each in elements):
                self.facts[name] = ",".join(str(each.item()) for each in elements if each.size)
        elif (whole := _as_one_array(cells)) is not None:
            self.add(name, whole)
        elif (columns := _as_table(cells)) is not None:
            self.add(name, columns)
        elif name.lower() in ("y", "z") and _is_matrix_of_entries(cells):
            for (row, column), each in np.ndenumerate(cells):
                self.add(f"{name}({row + 1},{column + 1})", each)
        elif all(isinstance(each, MatlabObject) for each in elements):
            limits.at_most(len(elements), limits.POINTS, f"operating points, in {name!r},")
            for k, each in enumerate(cells.ravel(order="F"), 1):
                self.add(name if len(elements) == 1 else f"{name}({k})", each)
        elif heading(name).entry and _are_sweeps(elements):
            limits.at_most(len(elements), limits.POINTS, f"operating points, in {name!r},")
            for k, each in enumerate(cells.ravel(order="F"), 1):
                self.add(f"point({k})", {name: each})
        elif _is_bundle(elements):
            self.add(name, {f"{name}{{{k}}}": each for k, each in enumerate(elements, 1)})
        else:
            limits.at_most(len(elements), limits.POINTS, f"operating points, in {name!r},")
            for k, each in enumerate(elements, 1):
                place = name if len(elements) == 1 else f"{name}({k})"
                self.add(place, each if isinstance(each, dict) else {name: each})


def as_cells(values: list[Value], shape: tuple[int, ...] = (-1,)) -> Array:
    cells = np.empty(len(values), dtype=object)
    for k, value in enumerate(values):
        cells[k] = value
    return cells.reshape(shape)


def without_index(name: str) -> str:
    """The name of the cell or struct array that a member such as Y(2) is an element of."""
    return re.sub(r"\(\d+\)$", "", name)


def as_vector(values: Array) -> Array | None:
    """A row or a column as a flat complex array."""
    return values.astype(complex).ravel() if _is_vector(values) else None


def is_stack(name: str, values: Array) -> bool:
    """Whether an array may hold a matrix for each frequency, and is not to be skipped."""
    return values.ndim >= 3 and not _is_vector(values) and name != "-"


def names_a_model(names: Iterable[str]) -> bool:
    return {"a", "b", "c"} <= {name.lower() for name in names}


def _is_vector(values: Array) -> bool:
    return bool(values.size == max(values.shape, default=1))


def _holds(value: Value, kinds: str) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in kinds


def _is_one_sweep(structs: list[dict[str, Any]]) -> bool:
    """Whether each struct holds one frequency: no field has more than a number or a matrix."""
    values = [value for each in structs for value in each.values()]
    return (
        len(structs) > 1
        and all(each.keys() == structs[0].keys() for each in structs)
        and not names_a_model(structs[0])
        and all(_holds(v, "US") or (_holds(v, "iufc") and _is_square(v)) for v in values)
    )


def _is_square(values: Array) -> bool:
    return bool(values.ndim == 2 and values.shape[0] == values.shape[1])


def _is_matrix_of_entries(cells: Array) -> bool:
    systems = [each for each in cells.ravel() if isinstance(each, MatlabObject)]
    return _is_square(cells) and len(cells) > 1 and all(s.size == (1, 1) for s in systems)


def _as_one_array(cells: Array) -> Array | None:
    """Cells of single numbers, a matrix of cells that are sweeps, or a cell for each frequency."""
    elements = list(cells.ravel())
    if len(elements) < 2 or not all(_holds(each, "iufc") for each in elements):
        return None
    if all(each.size == 1 for each in elements):
        return np.array([each.item() for each in elements]).reshape(cells.shape)
    if _is_square(cells) and all(_is_vector(e) and e.size == elements[0].size for e in elements):
        return np.stack([each.ravel() for each in elements], axis=-1).reshape(-1, *cells.shape)
    if _is_vector(cells) and all(_is_square(e) and e.shape == elements[0].shape for e in elements):
        return np.stack(elements)
    sweeps = all(_is_vector(e) and e.size == elements[0].size and _holds(e, "c") for e in elements)
    return np.stack([each.ravel() for each in elements], axis=-1) if sweeps else None


def _as_table(cells: Array) -> dict[str, Any] | None:
    """Cells with a row of headings over rows of single numbers, as their named columns."""
    if (
        cells.ndim != 2
        or len(cells) < 3
        or not all(_holds(c, "U") and c.size == 1 for c in cells[0])
    ):
        return None
    names, body = [each.item() for each in cells[0]], _as_one_array(cells[1:])
    if body is None or body.shape != cells[1:].shape or len(set(names)) < len(names):
        return None
    return {name: v if v.imag.any() else v.real for name, v in zip(names, body.T, strict=True)}


def _are_sweeps(elements: list[Value]) -> bool:
    """Whether cells such as Ydd{k} hold vectors of one kind, for several operating points."""
    arrays = [each for each in elements if isinstance(each, np.ndarray) and _holds(each, "fc")]
    kinds = {(_is_vector(each) and each.size > 1, each.dtype.kind) for each in arrays}
    return len(arrays) == len(elements) > 1 and kinds in ({(True, "f")}, {(True, "c")})


def _is_bundle(elements: list[Value]) -> bool:
    """Whether a few cells hold the parts of one scan, as {f, Y} does, and not one scan each."""
    arrays = [each for each in elements if isinstance(each, np.ndarray) and _holds(each, "iufc")]
    kinds = {(_is_vector(each), each.dtype.kind == "c") for each in arrays}
    return len(arrays) == len(elements) < 20 and len(kinds) > 1 and (True, False) in kinds


# --- The choice among its scans ---

MemberPath = tuple[str, ...]
"""The names of the groups above a member, and then its own."""


def named_variables(clues: Clues) -> list[str]:
    return list(filter(None, names_in("variable", clues)))


def plain_scans(node: Node) -> list[str]:
    """The plain arrays of a group that are named and shaped as a scan or a model is."""
    is_model = names_a_model(node.arrays)
    return [
        name
        for name, values in node.arrays.items()
        if (is_model and name.lower() in ("a", "b", "c", "d"))
        or (values.size > 1 and heading(name).entry)
        or is_stack(name, values)
    ]


def keep_named_variables(root: Node, clues: Clues) -> None:
    """Take all other scans out of the tree. Frequencies and what the file states stay in it."""
    if not (names := named_variables(clues)):
        return
    paths = list(_paths(root, ()))
    for name in names:
        if not any(_refers_to(name, path) for path in paths):
            raise PnpcertError(
                f"--variable: there is no {name!r:.60}: name some of "
                f"{quoted(sorted(map('.'.join, paths), key=lambda each: each.count('.')))}"
            )
    clues.followed.add("variable")
    if left_out := list(_pruned(root, (), names)):
        clues.note(found.NotReadAsAsked("variable", excerpt(map(".".join, left_out))))


def _refers_to(name: str, path: MemberPath) -> bool:
    """Whether a name such as Z.ZDQ, ZDQ or Y{2} is that of a member or of a group above it."""
    parts = re.split(r"[./]", _bracketed(name).strip("/"))
    pattern = "".join(rf"\.{re.escape(part)}(\([\d,]+\)| \[[^]]*\])?" for part in parts)
    return bool(re.search(rf"{pattern}\.", _bracketed(f".{'.'.join(path)}.")))


def _bracketed(name: str) -> str:
    return name.replace("{", "(").replace("}", ")")


def _scan_parts(node: Node) -> list[str]:
    """The members of a group that might be taken for a scan, under any option."""
    arrays = [
        name
        for name, values in node.arrays.items()
        if not heading(name).frequency and (as_vector(values) is None or values.dtype.kind == "c")
    ]
    return list(dict.fromkeys([*plain_scans(node), *arrays, *node.objects]))


def _paths(node: Node, path: MemberPath) -> Iterator[MemberPath]:
    yield from ((*path, name) for name in [*node.objects, *node.arrays] if name not in node.facts)
    yield from ((*path, name) for name in plain_scans(node) if name in node.facts)
    for name, child in node.children.items():
        yield from _paths(child, (*path, name))


def _pruned(node: Node, path: MemberPath, names: list[str]) -> Iterator[MemberPath]:
    """Remove what is not chosen, and yield its path."""

    def is_chosen(place: MemberPath) -> bool:
        return any(_refers_to(name, place) for name in names)

    for name in _scan_parts(node):
        if not is_chosen((*path, name)):
            for members in (node.arrays, node.facts, node.objects):
                members.pop(name, None)
            yield (*path, name)
    for name, child in list(node.children.items()):
        place = (*path, name)
        has_chosen = any(map(is_chosen, _paths(child, place)))
        left_out = list(_pruned(child, place, names))
        if has_chosen or not any(each[:-1] == place for each in left_out):
            yield from left_out
        else:  # what another scan's group states is not true of this one
            del node.children[name]
            yield place
