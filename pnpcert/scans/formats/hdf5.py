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
from pnpcert.scans.formats.tree import Node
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
    found = h5py.h5o.open(group.id, key)
    if isinstance(found, h5py.h5g.GroupID):
        return h5py.Group(found)
    if not isinstance(found, h5py.h5d.DatasetID):
        return None
    plist = found.get_create_plist()
    layout = plist.get_layout()
    if plist.get_external_count() or layout == h5py.h5d.VIRTUAL:
        raise PnpcertError(f"{name!r} is kept in another file: store the data itself")
    dataset = h5py.Dataset(found, readonly=True)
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
    found = {}
    for name, value in owner.attrs.items():
        if isinstance(value, np.ndarray | np.generic) and value.size == 1:
            value = value.item()
        if isinstance(value, str | bytes | int | float):
            found[name] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return found


def tree(file: Any, matlab: bool) -> Node:
    """Every array and short text of a file. MATLAB stores its axes in reverse."""
    cells, objects = 0, 0

    def walk(group: Any, depth: int) -> Node:
        nonlocal objects
        node = Node(facts=attributes(group))
        for name in group:
            objects += 1
            limits.at_most(objects, _OBJECTS, "groups and datasets")
            limits.at_most(depth, _DEPTH, "levels of groups")
            found = None if matlab and name.startswith("#") else member(group, name)
            if isinstance(found, h5py.Group):
                node.children[name] = walk(found, depth + 1)
            elif isinstance(found, h5py.Dataset):
                add(node, name, found)
        return node

    def add(node: Node, name: str, dataset: Any) -> None:
        nonlocal cells
        kind, facts = dataset.dtype, attributes(dataset)
        cells += (dataset.size or 0) * max(1, kind.itemsize // 16)
        limits.at_most(cells, limits.CELLS, "values")
        if matlab and facts.get("MATLAB_empty"):
            return
        if matlab and h5py.check_ref_dtype(kind):
            raise PnpcertError(
                f"{name!r} is a cell or struct array, which is not read from a v7.3 file: "
                "save it with -v7, or as plain arrays"
            )
        if (values := numeric(dataset)) is not None:
            if matlab and facts.get("MATLAB_class") == "char":
                node.facts[name] = "".join(map(chr, values.ravel()[:200]))
            else:
                unit = next((facts.pop(k) for k in [*facts] if key_of(k) == "unit"), None)
                node.add(f"{name} [{unit}]" if unit else name, values.T if matlab else values)
                node.facts |= facts
        elif h5py.check_string_dtype(kind) and dataset.shape == ():
            node.facts[name] = dataset.asstr(errors="replace")[()]
        elif kind.names and dataset.shape:
            node.add(name, dataset[()])

    return walk(file, 0)
