"""The other side of each ratio. As a script: `references.py read FILE...` or `paper FILE`."""

import sys
from typing import Any

import numpy as np


def read(paths: list[str]) -> list[tuple[Any, Any]]:
    import h5py

    found = []
    for path in paths:
        with h5py.File(path) as file:
            found = [(file["frequency_hz"][()], file["admittance"][()])]
    return found


def papers_program(hz: Any, y: Any) -> Any:
    """One segment as the paper states it, with one `>>` for each sample of device and two lines."""
    import cvxpy as cp

    turn = np.array([[0, -1], [1, 0]])
    lines = [
        np.linalg.inv((rx + 1j * hz / 50)[:, None, None] * np.eye(2) + turn) for rx in (0.02, 1)
    ]
    m, t = cp.Variable((2, 2), complex=True), cp.Variable(len(hz))
    constraints = [cp.norm(m, "fro") <= 1]
    for admittance in (y, *lines):
        for k, each in enumerate(admittance):
            constraints.append(m @ each + each.conj().T @ m.H >> t[k] * np.eye(2))
    cp.Problem(cp.Maximize(cp.sum(t)), constraints).solve(solver=cp.CLARABEL)
    return m.value


if __name__ == "__main__":
    if sys.argv[1] == "read":
        import click  # noqa: F401
        import rich.console  # noqa: F401

        read(sys.argv[2:])
    else:
        papers_program(*read(sys.argv[2:])[0])
