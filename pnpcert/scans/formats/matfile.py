"""MATLAB files as trees: SciPy reads plain variables, and mat-io any file that holds objects.

A file's tags are checked before either library sees it. One of v7.3 is HDF5, which `hdf5.py`
checks, and reads too unless it holds objects.
"""

import io
import math
import struct
import tempfile
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError, damaged
from pnpcert.core.matrices import Array
from pnpcert.scans.formats.tree import MatlabObject, Node, Value, as_cells

# --- Files with objects ---

_DEPTH = 16
# What is used of a dynamic system, beside the numbers under its property Data_.
_DESCRIPTION = (
    "Version_", "TimeUnit_", "FrequencyUnit", "FrequencyUnit_", "InputName_", "OutputName_",
    "InputUnit_", "OutputUnit_", "Name_", "Notes_",
)  # fmt: skip
_ANNOTATIONS = ("UserData", "SamplingGrid_", "InputGroup_", "OutputGroup_")


def tree_with_objects(data: bytes) -> Node:
    """Every variable of a file whose sizes and links have been checked."""
    try:
        from matio import load_from_mat
        from matio.utils.matclass import MatConvertWarning
    except ImportError as error:
        raise PnpcertError(
            "it holds MATLAB objects, such as frd or ss, which are read by mat-io, and that is not "
            "installed: pip install 'pnpcert[matlab]', or save plain arrays, as from ssdata or "
            "[Y, w] = frdata(sys), where the name w means rad/s"
        ) from error
    with damaged("MAT file"), warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("error")  # how mat-io tells of what it could not read
        for harmless in (DeprecationWarning, FutureWarning, MatConvertWarning):
            warnings.simplefilter("ignore", harmless)
        warnings.filterwarnings("ignore", "Opaque object of type")  # Java's and COM's
        # It reads only from a path, and must read the very bytes that were checked and hashed.
        (copy := Path(folder) / "scan.mat").write_bytes(data)
        root, unpacking = Node(), _Unpacking()
        for name, value in load_from_mat(str(copy)).items():
            if not name.startswith("__"):
                root.add(name, unpacking.plain(value, 0))
    return root


def _is_set(value: Any) -> bool:
    """Whether a property is neither [] nor a struct without fields."""
    if isinstance(value, np.ndarray):
        return value.size > 0 and type(value).__name__ != "EmptyMatStruct"
    return value is not None and type(value).__name__ != "MatlabCanonicalEmpty"


class _Unpacking:
    """Counts what it unpacks, since one object may be referred to many times, or by itself."""

    def __init__(self) -> None:
        self.cells = 0

    def plain(self, value: Any, depth: int) -> Value:
        limits.at_most(depth, _DEPTH, "levels of groups")
        if hasattr(value, "toarray"):
            limits.at_most(math.prod(value.shape), limits.CELLS, "values")
            value = value.toarray()
        if not isinstance(value, np.ndarray):
            return self.one_object(value, depth)
        # A small array costs as much time as many numbers do.
        self.cells += max(value.size, 30)
        limits.at_most(self.cells, limits.CELLS, "values")
        if type(value).__name__ == "MatlabFunction":
            return MatlabObject("function handle")
        if type(value).__name__ in ("MatlabObject", "MatlabEnumerationArray"):
            return MatlabObject(str(getattr(value, "classname", "")))
        array = np.asarray(value)
        if array.dtype.kind == "T":  # MATLAB's strings
            texts = [np.array([each if isinstance(each, str) else ""]) for each in array.ravel()]
            return texts[0] if len(texts) == 1 else as_cells([*texts], array.shape)
        if not array.dtype.hasobject:
            return array.astype(np.uint8) if array.dtype.kind == "b" else array
        return _cells(array, lambda each: self.plain(each, depth + 1))

    def one_object(self, value: Any, depth: int) -> Value:
        kind = str(getattr(value, "classname", type(value).__name__))
        if kind == "MatlabCanonicalEmpty":
            return np.zeros(0)
        properties = getattr(value, "properties", None) if hasattr(value, "classname") else None
        if not isinstance(properties, dict) or "IOSize_" not in properties:
            return MatlabObject("table" if kind == "DataFrame" else kind)
        size = tuple(int(each) for each in np.ravel(properties["IOSize_"]))
        if kind not in ("frd", "ss"):
            return MatlabObject(kind, size)
        shared = {n: self.plain(properties[n], depth + 1) for n in _DESCRIPTION if n in properties}
        unused = tuple(name.rstrip("_") for name in _ANNOTATIONS if _is_set(properties.get(name)))
        # An array of models has one element of Data_ for each, counted as MATLAB does.
        models: list[Value] = []
        for model in np.ravel(np.asarray(properties.get("Data_", value)), order="F"):
            stored = model.properties if model is not value else {}
            own = {name: self.plain(each, depth + 1) for name, each in stored.items()}
            models.append(MatlabObject(kind, size, shared | own, unused))
        return models[0] if len(models) == 1 else as_cells(models)


# --- Files up to v7 ---

_MATRIX, _COMPRESSED = 14, 15
_NUMERIC = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17


def mat_tree(data: bytes) -> Node:
    from scipy.io import loadmat

    with damaged("MAT file"), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # how SciPy tells of an unreadable variable
        warnings.simplefilter("ignore", DeprecationWarning)
        audit = _Audit("<" if data[126:128] == b"IM" else ">")
        audit.variables(memoryview(data)[128:])
        if audit.has_objects:
            audit.subsystem(memoryview(data))
            return tree_with_objects(data)
        root = Node()
        for name, value in loadmat(io.BytesIO(data)).items():
            if not name.startswith("__"):
                root.add(name, _plain(value))
    return root


def _plain(value: Any) -> Value:
    """SciPy's form of a variable, with each struct as a dict."""
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    return _cells(array, _plain) if array.dtype.hasobject else array


def _cells(array: Array, unpack: Callable[[Any], Value]) -> Array:
    """A cell or struct array with each element unpacked."""
    fields = array.dtype.names
    elements = [
        {name: unpack(each[name]) for name in fields} if fields else unpack(each)
        for each in array.ravel()
        if each is not None
    ]
    return as_cells(elements, array.shape if len(elements) == array.size else (-1,))


class _Audit:
    """Walk the tags first: SciPy's reader allocates what they declare, and crashes on bad ones."""

    def __init__(self, order: str) -> None:
        self.order, self.cells, self.unpacked = order, 0, 0
        self.has_objects = False

    def subsystem(self, data: memoryview) -> None:
        """The objects' properties are a file within the file, stored as one variable of bytes."""
        (start,) = struct.unpack_from(self.order + "Q", data, 116)
        if start and data[116:124] != b" " * 8:
            _flags, _dims, _name, (_, inner) = self.elements(self.variables(data[start:])[0])
            if inner[:4] != data[124:128]:
                raise ValueError("the objects' properties have a bad header")
            self.variables(inner[8:])

    def variables(self, data: memoryview) -> list[memoryview]:
        bodies = []
        for kind, body in self.elements(data):
            if kind == _COMPRESSED:
                room = 2 * limits.FILE_BYTES - self.unpacked
                head = zlib.decompressobj().decompress(body, 8)
                size = struct.unpack(self.order + "II", head)[1]
                limits.at_most(size, room, "bytes, unpacked,")
                self.unpacked += size
                inner = memoryview(zlib.decompressobj().decompress(body, size + 8))
                (kind, body), *_ = self.elements(inner)
            self.matrix(kind, body, 0)
            bodies += [body] if self.has_objects else []
        return bodies

    def elements(self, data: memoryview) -> list[tuple[int, memoryview]]:
        elements, at = [], 0
        while at < len(data):
            kind, size = struct.unpack_from(self.order + "II", data, at)
            start = at + 8
            if kind >> 16:  # a small element keeps its data inside its tag
                kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
                if size > 4:
                    raise ValueError("a bad tag")
            else:
                at = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > len(data):
                raise ValueError("an element runs past the end")
            elements.append((kind, data[start : start + size]))
        return elements

    def matrix(self, kind: int, body: memoryview, depth: int) -> None:
        if kind != _MATRIX or depth > 12:
            raise ValueError("a variable is not a matrix")
        if not len(body):
            return
        (_, flags), (_, dims), _name, *parts = self.elements(body)
        word = struct.unpack_from(self.order + "I", flags)[0]
        family, is_complex = word & 0xFF, bool(word & 0x800)
        self.has_objects |= family in (_OBJECT, _FUNCTION, _OPAQUE)
        if family == _FUNCTION and not parts and not any(dims):  # an empty array of handles
            return
        if family >= _FUNCTION:  # one matrix follows the names
            if family > _OPAQUE or len(flags) != 8 or len(parts) != 1 + (family == _OPAQUE):
                raise ValueError("an object has the wrong parts")
            self.matrix(*parts[-1], depth + 1)
            return
        if family == _OBJECT:  # a struct, after the name of its class
            family, parts = _STRUCT, parts[1:]
        shape = struct.unpack(f"{self.order}{len(dims) // 4}i", dims)
        self.cells += math.prod(max(abs(n), 1) for n in shape)
        limits.at_most(self.cells, limits.CELLS, "values")
        if len(flags) != 8 or len(shape) < 2:
            raise ValueError("a bad array header")
        if family in (_CELL, _STRUCT):
            fields = 1
            if family == _STRUCT:
                (_, width), (_, names), *parts = parts
                fields = len(names) // struct.unpack(self.order + "i", width)[0]
            limits.at_most(math.prod(shape), limits.SAMPLES, "samples or other elements of a cell")
            if len(parts) != fields * math.prod(shape):
                raise ValueError("a cell or struct array is incomplete")
            for part in parts:
                self.matrix(*part, depth + 1)
            return
        expected = 1 if family == _CHAR else 1 + is_complex + 2 * (family == _SPARSE)
        if len(parts) != expected or any(each not in _NUMERIC for each, _ in parts):
            raise ValueError("an array has the wrong parts")
