"""MAT files that hold objects, as a tree. The library mat-io unpacks them."""

import math
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError, damaged
from pnpcert.scans.formats.tree import MatlabObject, Node, Value, as_cells

_DEPTH = 16
# What is used of a dynamic system, beside the numbers under its property Data_.
_DESCRIPTION = (
    "Version_", "TimeUnit_", "FrequencyUnit", "FrequencyUnit_", "InputName_", "OutputName_",
    "InputUnit_", "OutputUnit_", "Name_", "Notes_",
)  # fmt: skip
_ANNOTATIONS = ("UserData", "SamplingGrid_", "InputGroup_", "OutputGroup_")


def tree(data: bytes) -> Node:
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
        fields = array.dtype.names
        elements = [
            {name: self.plain(each[name], depth + 1) for name in fields}
            if fields
            else self.plain(each, depth + 1)
            for each in array.ravel()
            if each is not None
        ]
        return as_cells(elements, array.shape if len(elements) == array.size else (-1,))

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
