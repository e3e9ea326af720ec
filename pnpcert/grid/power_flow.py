"""The steady state of a loaded network, by PYPOWER's power flow."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.grid.branches import GROUND, Grid
from pnpcert.grid.modes import Unit
from pnpcert.models.equations import Equations, settle
from pnpcert.models.gfl import GridFollowing


class Dispatch(NamedTuple):
    """A device on a bus of its own, and the power that it is asked to export."""

    bus: int
    device: Equations
    p: float


def loaded_units(grid: Grid, dispatch: Sequence[Dispatch]) -> list[Unit] | None:
    """Each device linearised where the power flow puts it, or None if there is no solution.

    Grid-forming devices hold a voltage of one, and the first of them takes up the balance.
    """
    voltage = _voltages(grid, dispatch)
    if voltage is None:
        return None
    exported = voltage * (grid.phasor_admittance(np.array([1j]))[0] @ voltage).conj()
    units = []
    for bus, device, _ in dispatch:
        try:
            state = settle(device, exported[bus].real, exported[bus].imag, abs(voltage[bus]))
        except PnpcertError:
            return None
        units.append(Unit(bus, state.linearised(), float(np.angle(voltage[bus], deg=True))))
    return units


def _voltages(grid: Grid, dispatch: Sequence[Dispatch]) -> Array | None:
    from pypower.api import ppoption, runpf

    bus = np.zeros((grid.buses, 13))
    bus[:, 0], bus[:, [1, 6, 7, 9, 10]] = np.arange(1, grid.buses + 1), 1
    branch: list[list[float]] = []
    gen: list[list[float]] = []
    for start, end, r, x, xc, _ in grid.branches:
        if end == GROUND:
            y = 1 / complex(r, x - xc)
            bus[start, 4:6] += y.real, y.imag
        else:
            branch.append([start + 1, end + 1, r, x - xc, 0, 0, 0, 0, 0, 0, 1, -360, 360])
    for place, device, p in dispatch:
        if isinstance(device, GridFollowing):
            bus[place, 2] -= p
        else:
            bus[place, 1] = 2 if gen else 3
            gen.append([place + 1, p, 0, 99, -99, 1, 1, 1, 99, -99] + [0] * 11)
    case = {"version": "2", "baseMVA": 1.0, "bus": bus}
    case |= {"gen": np.array(gen, dtype=float), "branch": np.array(branch, dtype=float)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a flow that diverges says so in its result
        result, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11, PF_MAX_IT=30))
    return result["bus"][:, 7] * np.exp(1j * np.radians(result["bus"][:, 8])) if converged else None
