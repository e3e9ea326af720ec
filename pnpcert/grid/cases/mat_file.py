"""The case in a MAT file, of any version."""

import io
import warnings
from typing import Any

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError
from pnpcert.scans.formats.matfile import _Audit


def mat_fields(data: bytes) -> dict[str, Any]:
    """The fields of the file's one case: a struct of any name, or its tables side by side."""
    variables = _hdf5_variables(data) if data.startswith(b"\x89HDF", 512) else _variables(data)
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if len(cases) > 1 and "mpc" not in cases:
        raise PnpcertError(f"it holds the cases {', '.join(cases)}: save one of them alone")
    return variables["mpc" if "mpc" in cases else cases[0]] if cases else variables


def _variables(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    _Audit("<" if data[126:128] == b"IM" else ">").variables(memoryview(data)[128:])
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # how SciPy tells of an unreadable variable
        loaded = loadmat(io.BytesIO(data))
    return {name: _plain(value) for name, value in loaded.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    if hasattr(value, "toarray"):
        return value.toarray()
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    return value


def _hdf5_variables(data: bytes) -> dict[str, Any]:
    import h5py

    from pnpcert.scans.formats import hdf5

    def plain(group: Any, name: str, depth: int) -> Any:
        item = hdf5.member(group, name)
        if isinstance(item, h5py.Group):
            return {each: plain(item, each, depth + 1) for each in item} if not depth else {}
        if item is None or item.dtype.kind not in "iuf":
            return "not numbers"
        if hdf5.attributes(item).get("MATLAB_empty"):
            return np.zeros((0, 0))
        limits.at_most(item.size, limits.CELLS, "values")
        return np.transpose(item[()])  # MATLAB stores its axes in reverse

    with hdf5.opened(data) as file:
        return {name: plain(file, name, 0) for name in file if not name.startswith("#")}
