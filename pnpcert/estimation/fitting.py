"""Rational fits of sampled curves with common poles: by vector fitting, and a quick sketch.

Poles are values of s / (2 pi), so that they read in hertz. The fit is real: of each conjugate
pair only the upper pole is kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pnpcert.core.matrices import Array
from pnpcert.core.spectrum import thinned

_SKETCH_SAMPLES = 46
# Weights for the four entries, in which no symmetry of a dq matrix cancels a pole.
_MIX = np.array([1, 0.6 + 0.3j, -0.4 + 0.7j, 0.2 - 0.9j])


class Fit(NamedTuple):
    poles: Array
    error: float
    """The root mean square of the misfit, as a share of the curve at each sample."""


def spread_poles(hz: Array, pairs: int) -> Array:
    """Lightly damped poles spread over the samples, from which a fit can start."""
    return (-0.05 + 1j) * np.quantile(hz, np.linspace(0.03, 0.97, pairs))


def fit(
    hz: Array,
    values: Array,
    poles: Array,
    constrain: Callable[[Array], Array] = np.asarray,
    rounds: int = 6,
) -> Fit:
    """Move the poles to suit `values`, shaped (N, entries). `constrain` acts after each move."""
    weight = 1 / np.maximum(np.linalg.norm(values, axis=1), 1e-12 * np.abs(values).max())
    g = values * weight[:, None]
    best = Fit(poles, np.inf)
    for _ in range(rounds + 1):
        poles = constrain(poles)
        basis = _basis(hz, poles)
        q = np.linalg.qr(_real(np.column_stack([basis, hz**0, 1j * hz]) * weight[:, None]))[0]
        # What the basis cannot explain: of each curve, and of each curve times each fraction.
        terms = _real(g[:, :, None] * np.column_stack([basis, hz**0])[:, None])
        flat = terms.reshape(len(terms), -1)
        left = (flat - q @ (q.T @ flat)).reshape(-1, terms.shape[-1])
        error = float(np.linalg.norm(left[:, -1]) / np.sqrt(len(hz)))
        if error < best.error:
            best = Fit(poles, error)
        scale = np.linalg.norm(terms[..., :-1], axis=(0, 1))
        residues = np.linalg.lstsq(left[:, :-1] / scale, -left[:, -1], rcond=1e-13)[0] / scale
        poles = _zeros(poles, residues)
    return best


def misfit(hz: Array, values: Array, poles: Array) -> float:
    """The error of the best fit on these very poles."""
    return fit(hz, values, poles, rounds=0).error


def residues(hz: Array, values: Array, poles: Array) -> Array:
    """The size of each pole's residue in the best fit on these very poles."""
    columns = _real(np.column_stack([_basis(hz, poles), hz**0, 1j * hz]))
    scale = np.linalg.norm(columns, axis=0)
    square = (np.linalg.lstsq(columns / scale, _real(values), rcond=1e-13)[0].T / scale) ** 2
    size = square[:, : len(poles)].sum(axis=0)
    size[poles.imag > 0] += square[:, len(poles) : -2].sum(axis=0)
    return np.sqrt(size)


def sketch(hz: Array, values: Array) -> tuple[Array, Array, float]:
    """One barycentric curve through a mix of the four entries, at a hundredth of a fit's cost.

    It meets every third of a few samples, and comes as near to the others as it can. Returns its
    poles, unpaired, with the peak of each and the worst miss, both as shares of the curve.
    """
    taken = thinned(len(hz), _SKETCH_SAMPLES)
    f, curve, size = hz[taken], values[taken] @ _MIX, np.linalg.norm(values[taken], axis=1)
    met = np.arange(len(f)) % 3 == 0
    nodes, cauchy = f[met], 1 / (f[~met, None] - f[met])
    loewner = (curve[~met, None] - curve[met]) * cauchy / size[~met, None]
    balanced = loewner * f[~met, None]
    scale = np.linalg.norm(balanced, axis=0)
    try:
        weights = np.linalg.svd(balanced / scale, full_matrices=False)[2][-1].conj() / scale
        shift = weights[1:] * (nodes[1:] - nodes[0]) / weights.sum()
        roots = np.linalg.eigvals(np.diag(nodes[1:]) - shift)
    except np.linalg.LinAlgError:  # a constant curve, or one with zeros
        return np.zeros(0, complex), np.zeros(0), np.inf
    near = 1 / (roots[:, None] - nodes)
    residue = np.abs(near @ (weights * curve[met]) / (near**2 @ weights))
    heights = residue / np.abs(roots.imag) / np.interp(np.abs(roots), f, size)
    return 1j * roots, heights, float(np.abs(loewner @ weights / (cauchy @ weights)).max())


def _real(a: Array) -> Array:
    return np.concatenate([a.real, a.imag])


def _basis(hz: Array, poles: Array) -> Array:
    """Partial fractions with real residues: one for each pole, then a second for each pair."""
    s = 1j * hz[:, None]
    pair = poles.imag > 0
    upper, lower = 1 / (s - poles), pair / (s - poles.conj())
    return np.column_stack([upper + lower, 1j * (upper - lower)[:, pair]])


def _zeros(poles: Array, residues: Array) -> Array:
    """The zeros of 1 + basis . residues, which are the better poles."""
    pair = np.flatnonzero(poles.imag > 0)
    second = len(poles) + np.arange(len(pair))
    a = np.diag(np.r_[poles.real, poles.real[pair]])
    a[pair, second], a[second, pair] = poles.imag[pair], -poles.imag[pair]
    b = np.r_[1.0 + (poles.imag > 0), np.zeros(len(pair))]
    zeros = np.linalg.eigvals(a - np.outer(b, residues)).astype(complex)
    zeros = zeros[zeros.imag >= 0]
    # No pole may sit on a sample.
    least = 1e-9 * (1 + np.abs(zeros))
    return np.where(np.abs(zeros.real) > least, zeros, zeros - 2 * least)
