"""NumPy's .npz and .npy files. Nothing is ever unpickled."""

import io
import math
from pathlib import PurePosixPath
from typing import IO

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError, damaged
from pnpcert.core.matrices import Array
from pnpcert.scans.formats.tree import Node
from pnpcert.scans.formats.workbook import bounded_archive


def npz_tree(data: bytes) -> Node:
    root, cells = Node(), 0
    with damaged("NPZ archive"), bounded_archive(data) as archive:
        for name in archive.namelist():
            path, node = PurePosixPath(name), root
            if path.suffix == ".npy":
                with archive.open(name) as stream:
                    values = _array(stream, name)
                limits.at_most(cells := cells + values.size, limits.CELLS, "values")
                for folder in path.parent.parts:
                    node = node.children.setdefault(folder, Node())
                node.add(path.stem, values)
            elif not name.endswith("/"):
                root.others.append(name)
    return root


def npy_tree(data: bytes) -> Node:
    root = Node()
    with damaged("NPY file"):
        root.add("data", _array(io.BytesIO(data), "the array"))
    return root


def _array(stream: IO[bytes], name: str) -> Array:
    formats = np.lib.format
    old = formats.read_magic(stream) == (1, 0)
    shape, _, kind = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        stream
    )
    if kind.hasobject:
        raise PnpcertError(
            f"{name} holds pickled objects, which are never loaded: save plain arrays"
        )
    limits.at_most(
        math.prod(shape) * max(1, kind.itemsize // 16), limits.CELLS, f"values in {name}"
    )
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)
