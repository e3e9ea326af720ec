"""The margin of one strength matrix: the largest k with L+ - k L- positive definite."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, eigh
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from pnpcert.core.matrices import Array
from pnpcert.grid.strength.matrix import Factors, StrengthMatrix, stressed

PRECISION = 1e-6
"""A margin is proved at this share below its eigenvalue, where the pivots are clearly positive."""
_DENSE_UP_TO = 130  # buses; the dense eigenvalue solver is the quicker one up to about here
_LEAST_MARGIN = 1e-9  # anything lower is reported as zero
_SUPPORT = 1e-9  # of a bus's strength: enough to factorise a singular L+, too little to move it


class Margin(NamedTuple):
    """Infinite if nothing takes strength, and zero if even L+ is singular."""

    value: float
    mode: Array | None
    """By row of the matrix: the pattern of voltages in which strength runs out first."""


def proved_margin(matrix: StrengthMatrix, strengths: Array, added: Array | float = 0.0) -> Margin:
    """A margin at which a factorisation succeeded. The eigenvalue only says where to try."""
    value, mode = estimated_margin(matrix, strengths, added)
    if not 0 < value < math.inf:
        return Margin(value, mode)

    def holds(factor: float) -> bool:
        return matrix.proved(stressed(strengths, factor), added) is not None

    # An iterative solver can only overestimate: slightly, or by missing the extreme eigenvalue.
    fails, gap = value, PRECISION
    while not holds(proved := fails / (1 + gap)):
        fails, gap = proved, min(100 * gap, 100.0)
        if fails < _LEAST_MARGIN:
            return Margin(0.0, mode)
    while fails > proved * (1 + 200 * PRECISION):
        middle = math.sqrt(proved * fails)
        proved, fails = (middle, fails) if holds(middle) else (proved, middle)
    if proved < 0.99 * value:
        mode = _softest(matrix, matrix.proved(stressed(strengths, proved), added))
    return Margin(proved, mode)


def estimated_margin(
    matrix: StrengthMatrix, strengths: Array, added: Array | float = 0.0
) -> Margin:
    """The margin as an eigenvalue solver finds it. `added` must not be negative."""
    gives, takes = np.maximum(strengths, 0), np.maximum(-strengths, 0)
    factors = matrix.proved(gives, added)
    if factors is None:
        gross = matrix.gross(gives) + added
        support = _SUPPORT * np.where(gross > 0, gross, 1.0)
        return Margin(0.0, _softest(matrix, matrix.proved(gives, added + support), support))
    if not matrix.gross(takes).any():
        return Margin(math.inf, None)
    given, taken = matrix.assembled(gives, added), matrix.assembled(takes)
    try:
        if matrix.buses <= _DENSE_UP_TO:
            last = [matrix.buses - 1] * 2
            values, vectors = eigh(taken.toarray(), given.toarray(), subset_by_index=last)
        else:
            values, vectors = eigsh(
                taken,
                k=1,
                M=given,
                Minv=LinearOperator(given.shape, factors.solve, dtype=given.dtype),
                which="LA",
                v0=_start(matrix),
                ncv=12,
                tol=1e-4,
                maxiter=200,
            )
    except (ArpackError, LinAlgError):
        values = np.zeros(0)
    if len(values) and values[0] > 0:
        return Margin(1 / float(values[0]), vectors[:, 0])
    # No margin exceeds that of one bus with all the others held, so the search can start there.
    with np.errstate(divide="ignore"):
        alone = given.diagonal().real / taken.diagonal().real
    return Margin(float(alone.min()), (alone == alone.min()).astype(float))


def _start(matrix: StrengthMatrix) -> Array:
    return np.random.default_rng(0).uniform(0.5, 1.5, matrix.buses)


def _softest(
    matrix: StrengthMatrix, factors: Factors | None, weights: Array | float = 1.0
) -> Array | None:
    """The vector that a nearly singular matrix resists least, by inverse iteration."""
    if factors is None:
        return None
    vector = _start(matrix)
    for _ in range(8):
        vector = factors.solve(weights * vector)
        vector /= np.abs(vector).max()
    return vector
