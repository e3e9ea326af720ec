"""A state-space model among named arrays: A, B, C and D."""

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import Clues, RawPoint
from pnpcert.scans.formats.tree import Node


def models(node: Node, clues: Clues) -> list[RawPoint]:
    """The group's model, if it has one. Its arrays are taken out of the group."""
    arrays = {name.lower(): values for name, values in node.arrays.items()}
    if not arrays.keys() >= {"a", "b", "c"}:
        return []
    if any(np.any(arrays[name]) for name in ("ts", "dt") if name in arrays):
        raise PnpcertError("the model is in discrete time: export the continuous one")
    if any(np.any(values) for name, values in arrays.items() if name.endswith("delay")):
        raise PnpcertError("the model has a delay: export its frequency response as a scan")
    a, b, c = arrays["a"], arrays["b"], arrays["c"]
    if "e" in arrays and not np.array_equal(arrays["e"], np.eye(len(np.atleast_1d(a)))):
        raise PnpcertError("the model has a descriptor matrix E: export it as plain A, B, C, D")
    if "d" not in arrays:
        raise PnpcertError("the model has A, B and C but no D: save D too, even if it is zero")
    d = arrays["d"]
    if b.ndim == 2 and d.size == 1 and not d.any():
        d = np.zeros((min(b.shape[1], limits.STATES),) * 2)
    n, size = len(np.atleast_1d(a)), len(np.atleast_1d(d))
    if [x.shape for x in (a, b, c, d)] != [(n, n), (n, size), (size, n), (size, size)]:
        raise PnpcertError(
            f"A, B, C, D have the shapes {a.shape}, {b.shape}, {c.shape}, {d.shape}: "
            "they must be (n, n), (n, 2), (2, n), (2, 2), from voltage (d, q) to current"
        )
    if not all(np.isfinite(x).all() for x in (a, b, c, d)):
        raise PnpcertError("the model holds a NaN or an infinite value: linearise it again")
    limits.at_most(n, limits.STATES, "states")
    clues.format = "state-space"
    own = [name for name in node.arrays if name.lower() in ("a", "b", "c", "d", "e", "ts", "dt")]
    clues.account_for(own)
    node.arrays = {name: values for name, values in node.arrays.items() if name not in own}
    unit = {"pu": "pu", "s": "S", "siemens": "S"}.get(clues.stated("column_unit"))
    if unit is None and clues.stated("column_unit"):
        clues.passed_over(f"unit: {clues.stated('column_unit')}")
    return [RawPoint(model=(a, b, c, d), unit=unit)]
