"""The steady state of a loaded network, by PYPOWER's power flow."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.grid.branches import Grid, Sparse
from pnpcert.grid.cases.tables import PQ, PV, SLACK
from pnpcert.grid.modes import Unit
from pnpcert.models.equations import Equations, settle
from pnpcert.models.gfl import GridFollowing

_MOST_ITERATIONS = 30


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
    kind, injected = np.full(grid.buses, PQ), np.zeros(grid.buses, dtype=complex)
    for bus, device, p in dispatch:
        injected[bus] += p
        if not isinstance(device, GridFollowing):
            kind[bus] = PV if SLACK in kind else SLACK
    admittance = grid.nodal(grid.branch_admittances(np.array([1j]))[0])
    return newton(admittance, injected, np.ones(grid.buses, dtype=complex), kind, 1e-11)


def newton(
    admittance: Sparse, injected: Array, start: Array, kind: Array, tolerance: float
) -> Array | None:
    """The bus voltages, or None if Newton's method finds none. Isolated buses keep their start."""
    from pypower.newtonpf import newtonpf
    from pypower.ppoption import ppoption

    slack, pv, pq = (np.flatnonzero(kind == each) for each in (SLACK, PV, PQ))
    if not len(pv) + len(pq):
        return start
    options = ppoption(VERBOSE=0, PF_TOL=tolerance, PF_MAX_IT=_MOST_ITERATIONS)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a flow that diverges says so in its result
        matrix = sparse.csr_matrix(admittance)
        voltage, converged, _ = newtonpf(matrix, injected, start, slack, pv, pq, options)
    return voltage if converged else None
