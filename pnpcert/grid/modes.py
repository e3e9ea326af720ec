"""The modes of modelled devices on a network, with the dynamics of every line."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from pnpcert.core.matrices import EYE, Array, J, rotation
from pnpcert.core.statespace import StateSpace
from pnpcert.grid.branches import Branch, Grid

_NO_STATES = (np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((2, 0)))


class Unit(NamedTuple):
    """A strictly proper model on a bus. `scale` is its rating on the network's base."""

    bus: int
    model: StateSpace
    angle_deg: float = 0.0
    scale: float = 1.0


def modes(grid: Grid, units: Sequence[Unit], islanded: bool = True) -> Array:
    """Every eigenvalue, in 1/s. An island loses one: that of all its angles turning together."""
    values = np.linalg.eigvals(state_matrix(grid, units)).astype(complex)
    nearest = np.abs(values).argmin()
    return np.delete(values, nearest) if islanded and abs(values[nearest]) < 1e-3 else values


def is_stable(values: Array) -> bool:
    """Whether no mode grows. A lossless loop or a trapped charge sits exactly on the axis."""
    return bool(values.real.max(initial=-np.inf) < 1e-6)


def state_matrix(grid: Grid, units: Sequence[Unit]) -> Array:
    """Eliminate the bus voltages from x' = A x + B v and 0 = C x + G v + K (v'/w0 + J v)."""
    w0, n = 2 * np.pi * grid.f0_hz, grid.buses
    parts = [(*_NO_STATES, np.zeros(n))]
    r, x, xc = grid.columns.r, grid.columns.x, grid.columns.xc
    is_capacitor = (x == 0) & (r == 0)
    conductance = grid.nodal(1 / np.where((x == 0) & (r > 0), r, np.inf)).toarray()
    capacitance = grid.nodal(1 / np.where(is_capacitor, xc, np.inf)).toarray()
    incidence = grid.incidence.toarray()
    for place in np.flatnonzero(~is_capacitor).tolist():
        parts.append((*_branch_model(grid.branches[place], w0), incidence[:, place]))
    for bus, model, angle_deg, scale in units:
        turn = rotation(angle_deg)
        parts.append((model.a, model.b @ turn.T, scale * turn @ model.c, np.eye(n)[bus]))
    a = block_diag(*(part[0] for part in parts))
    across = [_in_dq(part[3][None]) for part in parts]
    b = np.vstack([part[1] @ ends for part, ends in zip(parts, across, strict=True)])
    c = np.hstack([ends.T @ part[2] for part, ends in zip(parts, across, strict=True)])

    # A voltage is a state where there is capacitance, follows from the currents where there is
    # conductance, and elsewhere is whatever keeps the inductive currents adding up to zero.
    stored, rest = _range_and_null(capacitance)
    resistive, free = (rest @ each for each in _range_and_null(rest.conj().T @ conductance @ rest))
    v1, v2, v3, g, k = map(_in_dq, (stored, resistive, free, conductance, capacitance))
    states = len(a)
    current = np.hstack([c, g @ v1])
    voltage = np.hstack([np.zeros((2 * n, states)), v1])
    followed = -v2 @ np.linalg.solve(v2.T @ g @ v2, v2.T @ current)
    charging = -w0 * np.linalg.solve(v1.T @ k @ v1, v1.T @ (current + g @ followed))
    f = np.vstack([b @ (voltage + followed), charging])
    f += block_diag(a, -w0 * np.kron(np.eye(stored.shape[1]), J))
    if not v3.size:
        return f
    push = np.vstack([b @ v3, np.zeros((v1.shape[1], v3.shape[1]))])
    constraint = v3.T @ current
    basis = null_space(constraint)
    return basis.T @ (f - push @ np.linalg.solve(constraint @ push, constraint @ f)) @ basis


def _branch_model(branch: Branch, w0: float) -> tuple[Array, Array, Array]:
    """A, B, C from the voltage across a branch to the part of its current that has states."""
    r, x, xc = branch.r, branch.x, branch.xc
    if x == 0 and xc == 0:
        return _NO_STATES
    if x == 0:
        a, b, c = [[-xc / r]], [[xc / r]], [[-1 / r]]
    elif xc == 0:
        a, b, c = [[-r / x]], [[1 / x]], [[1.0]]
    else:
        a, b, c = [[-r / x, -1 / x], [xc, 0]], [[1 / x], [0]], [[1.0, 0]]
    rotating = np.kron(a, EYE) - np.kron(np.eye(len(a)), J)
    return w0 * rotating, w0 * np.kron(b, EYE), np.kron(c, EYE)


def _in_dq(phasor: Array) -> Array:
    """The real matrix that acts on (d, q) pairs as this one does on complex phasors."""
    real = np.zeros((len(phasor), 2, phasor.shape[1], 2))
    real[:, 0, :, 0] = real[:, 1, :, 1] = phasor.real
    real[:, 1, :, 0], real[:, 0, :, 1] = phasor.imag, -phasor.imag
    return real.reshape(2 * len(phasor), 2 * phasor.shape[1])


def _range_and_null(hermitian: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(hermitian)
    positive = values > 1e-11 * max(values.max(initial=0), 1e-3)
    return vectors[:, positive], vectors[:, ~positive]
