"""The certificate for one known network: Herm(M Y_N) > 0, with M = diag(m_1, ..., m_n).

Each bus's devices, and the RL element that their homotopy starts from, must pass its own m.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array, adjoint, norm
from pnpcert.core.spectrum import thinned
from pnpcert.core.statespace import around
from pnpcert.core.workers import Progress
from pnpcert.synthesis.cone_program import GENERAL, above, solved, within_unit_norm
from pnpcert.synthesis.inequalities import FEASIBLE, Inequalities
from pnpcert.synthesis.segmenting import share_done

_PROBES = 120
_NARROWEST = 1e-3


class Passive(NamedTuple):
    """A network's matrix at any frequencies, with two rows for each bus; and its poles in 1/s."""

    admittance: Callable[[Array], Array]
    poles: Array


class Window(NamedTuple):
    """The multipliers on one interval: one in common, or one for each bus."""

    band_hz: Band
    m: Array


def certify_network(
    network: Passive, buses: Sequence[Inequalities], band: Band, progress: Progress
) -> tuple[list[Window], float | None]:
    """Windows that cover the band, or those found before the frequency where there is none."""
    windows: list[Window] = []
    lo, growth = band[0], 1.0
    while lo < band[1]:
        progress("Certifying the network", share_done(lo, band))
        hi = min(float(f"{lo * (1 + growth):.6g}"), band[1])
        m = _multipliers(network, buses, lo, hi)
        if m is not None:
            windows.append(Window((lo, hi), m))
            lo, growth = hi, min(1.5 * growth, 3.0)
        elif growth < _NARROWEST or _solve(network, buses, lo, lo, [lo]) is None:
            return windows, lo
        else:
            growth /= 3
    return windows, None


def _multipliers(
    network: Passive, buses: Sequence[Inequalities], lo: float, hi: float
) -> Array | None:
    frequencies = [lo, hi]
    for _ in range(3):
        m = _solve(network, buses, lo, hi, frequencies)
        if m is None or any(
            b.slack(each, lo, hi) <= 0
            for b, each in zip(buses, m / norm(m)[:, None, None], strict=True)
        ):
            return None
        if (weak := _weakest(network, m, lo, hi)) is None:
            return m
        frequencies.append(weak)
    return None


def _solve(
    network: Passive, buses: Sequence[Inequalities], lo: float, hi: float, frequencies: list[float]
) -> Array | None:
    x, t = cp.Variable(8 * len(buses)), cp.Variable()
    constraints = []
    for k, bus in enumerate(buses):
        own, probes = x[8 * k : 8 * k + 8], bus.on(lo, hi)[1]
        kept = thinned(len(probes.hz), _PROBES)
        rows = np.concatenate([bus.line_rows(lo, hi), bus.rows(probes.y[kept], np.zeros(0))])
        offsets = np.concatenate([np.zeros((len(rows) - len(kept), 4)), probes.allowance[kept]])
        constraints += [above(rows.reshape(-1, 8) @ own - offsets.ravel(), t)]
        constraints += within_unit_norm(GENERAL, own)
    for y in _balanced(network.admittance(np.array(frequencies))):
        if size := 2 * len(y):
            units = np.eye(x.size).reshape(-1, len(buses), 8)
            h = np.array([_hermitian_part(np.tensordot(each, GENERAL, 1), y) for each in units])
            real = np.block([[h.real, -h.imag], [h.imag, h.real]]).reshape(x.size, -1)
            constraints.append(cp.reshape(real.T @ x, (size, size), order="C") >> t * np.eye(size))
    if not solved(cp.Problem(cp.Maximize(t), constraints)) or t.value < FEASIBLE:
        return None
    return np.tensordot(x.value.reshape(-1, 8), GENERAL, 1)


def _weakest(network: Passive, m: Array, lo: float, hi: float) -> float | None:
    """A frequency at which the network's inequality is not shown, or None if it holds throughout.

    An interval holds if its ends clear twice the distance from its middle to its chord.
    """
    edges = np.union1d(np.linspace(lo, hi, 33), around(network.poles, lo, hi))
    left, right = edges[:-1], edges[1:]
    for _ in range(16):
        hz = np.stack([left, (left + right) / 2, right])
        y = network.admittance(hz.ravel())
        if not y.size:
            return None
        h = _hermitian_part(m, y).reshape(*hz.shape, *y.shape[1:])
        smallest = np.linalg.eigvalsh(h)[..., 0]
        if smallest.min() <= 0:
            return float(hz.flat[smallest.argmin()])
        bend = np.linalg.norm(h[1] - (h[0] + h[2]) / 2, axis=(1, 2))
        loose = smallest.min(axis=0) <= 2 * bend
        if not loose.any():
            return None
        left, right = np.r_[left[loose], hz[1, loose]], np.r_[hz[1, loose], right[loose]]
        if len(left) > 4096:
            break
    return float(left[0])


def _hermitian_part(m: Array, y: Array) -> Array:
    """Herm(M Y), where M repeats one m down its diagonal or holds one for each bus."""
    rows = y.reshape(*y.shape[:-2], y.shape[-2] // 2, 2, y.shape[-1])
    product = (m @ rows).reshape(y.shape)
    return (product + adjoint(product)) / 2


def _balanced(y: Array) -> Array:
    """Each bus scaled to the same size, by a congruence that commutes with M."""
    size = np.linalg.norm(y, axis=2).reshape(len(y), y.shape[1] // 2, 2).max(axis=2, initial=0)
    scale = np.repeat(size, 2, axis=1) ** -0.5
    return y * scale[:, :, None] * scale[:, None, :]
