"""HDF5 opened safely: nothing outside the file is followed, and no shape is taken on trust."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError, damaged
from pnpcert.core.matrices import Array
from pnpcert.scans.formats.tree import Node, Value, as_cells
from pnpcert.scans.tables.statements import key_of

_DEPTH = 12
_OBJECTS = 50 * limits.POINTS


@contextmanager
def opened(data: bytes) -> Iterator[Any]:
    with damaged("HDF5 file"), h5py.File.in_memory(data) as file:
        yield file


def member(group: Any, name: str) -> Any:
    """A member that is stored in this very file, or None."""
    links, key = group.id.links, name.encode()
    if not links.exists(key):
        return None
    if links.get_info(key).type != h5py.h5l.TYPE_HARD:
        raise PnpcertError(f"{name!r} is a link, and links are not followed: store the data itself")
    return _checked(h5py.h5o.open(group.id, key), name)


def _checked(target: Any, name: str) -> Any:
    if isinstance(target, h5py.h5g.GroupID):
        return h5py.Group(target)
    if not isinstance(target, h5py.h5d.DatasetID):
        return None
    plist = target.get_create_plist()
    layout = plist.get_layout()
    if plist.get_external_count() or layout == h5py.h5d.VIRTUAL:
        raise PnpcertError(f"{name!r} is kept in another file: store the data itself")
    dataset = h5py.Dataset(target, readonly=True)
    for shape in (dataset.shape or (), plist.get_chunk() if layout == h5py.h5d.CHUNKED else ()):
        limits.at_most(math.prod(shape), limits.CELLS, f"values in {name!r}")
    return dataset


def numeric(dataset: Any) -> Array | None:
    """The numbers of a dataset; a pair of fields is a complex number. None for anything else."""
    kind = dataset.dtype
    if dataset.shape is None:
        return None
    if kind.kind in "iufc":
        return np.asarray(dataset[()])
    fields = {name.lower()[0]: name for name in kind.names or () if kind[name].kind in "iuf"}
    if len(kind.names or ()) == 2 and fields.keys() == {"r", "i"} and kind.itemsize <= 64:
        values = np.asarray(dataset[()])
        return values[fields["r"]] + 1j * values[fields["i"]]
    return None


def attributes(owner: Any) -> dict[str, Any]:
    """The attributes that are one number or one text."""
    simple = {}
    for name, value in owner.attrs.items():
        if isinstance(value, np.ndarray | np.generic) and value.size == 1:
            value = value.item()
        if isinstance(value, str | bytes | int | float):
            simple[name] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return simple


def tree(file: Any, matlab: bool) -> Node | None:
    """Every array and short text of a file. None if it holds MATLAB objects.

    Such a file has then been checked as a whole, so that it is safe to hand to their reader.
    """
    walk = _Walk(file, matlab)
    root = walk.group(file, 0)
    if not walk.has_objects:
        return root
    for name in file:
        if name.startswith("#") and name != "#refs#":
            walk.variable(member(file, name), 0)
    return None


class _Walk:
    """Goes through a file, and counts what it has read against the limits."""

    def __init__(self, file: Any, matlab: bool) -> None:
        self.file, self.matlab, self.cells, self.objects = file, matlab, 0, 0
        self.has_objects = False

    def group(self, group: Any, depth: int) -> Node:
        node = Node(facts={} if self.matlab else attributes(group))
        for name in group:
            if self.matlab and name.startswith("#"):
                continue
            target = self.counted(member(group, name), depth)
            if self.matlab and target is not None:
                node.add(name, self.variable(target, depth))
            elif isinstance(target, h5py.Group):
                node.children[name] = self.group(target, depth + 1)
            elif target is not None:
                _add_dataset(node, name, target)
        return node

    def counted(self, target: Any, depth: int) -> Any:
        self.objects += 1
        limits.at_most(self.objects, _OBJECTS, "groups and datasets")
        limits.at_most(depth, _DEPTH, "levels of groups")
        if isinstance(target, h5py.Dataset):
            self.cells += (target.size or 0) * max(1, target.dtype.itemsize // 16)
            limits.at_most(self.cells, limits.CELLS, "values")
        return target

    def variable(self, target: Any, depth: int) -> Value:
        """A MATLAB variable. Its axes are stored in reverse, and its cells as references."""
        facts = attributes(target)
        self.has_objects |= bool(facts.get("MATLAB_object_decode"))
        if "MATLAB_sparse" in facts:
            raise PnpcertError(f"{target.name} is sparse: save it as full(...), or with -v7")
        if isinstance(target, h5py.Group):
            return self.struct(target, depth + 1)
        if facts.get("MATLAB_empty"):  # what it stores is its shape
            limits.at_most(math.prod(np.ravel(target[()]).tolist()), limits.CELLS, "values")
            return np.zeros(0, dtype=str if facts.get("MATLAB_class") == "char" else float)
        if h5py.check_ref_dtype(target.dtype):
            references = np.asarray(target[()]).T
            cells = (_checked(self.file[each].id, target.name) for each in references.ravel())
            elements = [self.variable(self.counted(each, depth), depth + 1) for each in cells]
            return as_cells(elements, references.shape)
        if (values := numeric(target)) is None:
            return np.ones(1, dtype=bool)  # neither numbers nor text, so it is only reported
        if facts.get("MATLAB_class") == "char":
            return np.array("".join(map(chr, values.ravel()[:200])))
        return values.T

    def struct(self, group: Any, depth: int) -> Value:
        members = {name: self.counted(member(group, name), depth) for name in group}
        fields = {name: self.variable(each, depth) for name, each in members.items()}
        # In a struct array, each field is a list of references that has no class of its own.
        lists = [
            values
            for name, values in fields.items()
            if isinstance(values, np.ndarray)
            and values.dtype.hasobject
            and "MATLAB_class" not in members[name].attrs
        ]
        if not lists or len(lists) < len(fields):
            return fields
        rows = zip(*(values.ravel() for values in lists), strict=True)
        return as_cells([dict(zip(fields, row, strict=True)) for row in rows], lists[0].shape)


def _add_dataset(node: Node, name: str, dataset: Any) -> None:
    kind, facts = dataset.dtype, attributes(dataset)
    if (values := numeric(dataset)) is not None:
        unit = next((facts.pop(k) for k in [*facts] if key_of(k) == "unit"), None)
        node.add(f"{name} [{unit}]" if unit else name, values)
        node.facts |= facts
    elif h5py.check_string_dtype(kind) and dataset.shape == ():
        node.facts[name] = dataset.asstr(errors="replace")[()]
    elif kind.names and dataset.shape and not kind.hasobject:
        node.add(name, dataset[()])
    elif kind.names and dataset.shape:
        plain = [each for each in kind.names if not kind[each].hasobject]
        node.add(name, {each: dataset[each] for each in plain})
        node.others += [each for each in kind.names if each not in plain]
    else:
        node.others.append(name)
