"""A lower bound on the margin after the loss of each element, for all of them at once.

An element touches few buses. Let S(k) be L+ - k L- reduced to those buses, which is the inverse
of a small block of its inverse, and E(k) the element's own part. The rest of the network holds
at k exactly if S(k) - E(k) > 0. The least eigenvalue of that is concave in k, so a straight line
between two values of k crosses zero below the true margin.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pnpcert.core.matrices import Array, frobenius, inverse
from pnpcert.grid.branches import Sparse
from pnpcert.grid.strength.inverse import SelectedInverse
from pnpcert.grid.strength.matrix import StrengthMatrix, stressed

_LEVELS = (0.999, 0.97, 0.88, 0.7, 0.4, 0.0)  # of the highest k; S bends most near the top
_ROUNDING = 64 * np.finfo(float).eps


class _Blocks(NamedTuple):
    """The elements that touch one and the same number of buses."""

    elements: Array
    rows: Array
    """(elements, buses touched)"""
    own: Sparse
    """From the terms' strengths to the entries of each element's own part."""
    is_dark: Array
    """Shaped like `rows`: whether the element's loss leaves that bus without a source."""


class LossScreen:
    def __init__(
        self, matrix: StrengthMatrix, members: Sparse, dark: Mapping[int, list[Array]]
    ) -> None:
        """`members` is (terms, elements); `dark` has the rows that each loss cuts off."""
        self._matrix, self._count = matrix, members.shape[1]
        members = sparse.csc_array(members)
        touches = sparse.csc_array(abs(matrix.incidence) @ members)
        sizes = np.diff(touches.indptr)
        self._groups = [
            _blocks(matrix.incidence, members, touches, np.flatnonzero(sizes == size), dark)
            for size in np.unique(sizes[sizes > 0])  # a line from a bus to itself touches none
        ]
        pairs = [np.broadcast_arrays(g.rows[:, :, None], g.rows[:, None, :]) for g in self._groups]
        rows, columns = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in (0, 1))
        self._splits = np.cumsum([pair[0].size for pair in pairs])[:-1]
        self._inverse = SelectedInverse(matrix, rows, columns)

    def bounds(self, strengths: Array, highest: float) -> Array:
        """For each element, a margin that is left without it. The whole must hold at `highest`."""
        if not (strengths < 0).any():
            return np.where(self._reserve(strengths) > 0, math.inf, 0.0)
        levels = {highest * share for share in _LEVELS} | ({1.0} if highest > 1 else set())
        bounds, is_open = np.zeros(self._count), np.ones(self._count, dtype=bool)
        level_above, reserve_above = highest, np.full(self._count, -math.inf)
        for level in sorted(levels, reverse=True):
            reserve = self._reserve(stressed(strengths, level))
            holds = is_open & (reserve > 0)
            share = reserve[holds] / (reserve[holds] - reserve_above[holds])
            bounds[holds] = level + share * (level_above - level)
            is_open &= ~holds
            if not is_open.any():
                break
            level_above, reserve_above = level, reserve
        return bounds

    def _reserve(self, strengths: Array) -> Array:
        """The least eigenvalue of S - E on the buses that stay supplied, less its rounding."""
        reserve = np.full(self._count, -math.inf)
        if (factors := self._matrix.proved(strengths)) is None:
            return reserve
        entries = np.split(self._inverse(factors), self._splits)
        for group, values in zip(self._groups, entries, strict=True):
            size = group.rows.shape[1]
            z = values.reshape(-1, size, size)
            reduced = inverse(z) if size == 2 else np.linalg.inv(z)
            rest = reduced - (group.own @ strengths).reshape(z.shape)
            scale = _norm(reduced)
            apart = group.is_dark[:, :, None] | group.is_dark[:, None, :]
            rest = np.where(apart, (scale + _norm(rest))[:, None, None] * np.eye(size), rest)
            least = _least_eigenvalue(rest) - _ROUNDING * _norm(z) * scale**2
            reserve[group.elements] = np.where(np.isfinite(least), least, -math.inf)
        return reserve


def _blocks(
    incidence: Sparse,
    members: Sparse,
    touches: Sparse,
    elements: Array,
    dark: Mapping[int, list[Array]],
) -> _Blocks:
    rows = touches[:, elements].indices.reshape(len(elements), -1)
    size, chosen = rows.shape[1], members[:, elements].tocoo()
    terms, owner = chosen.row, chosen.col
    # Each term's incidence on the buses of its element, and from that its outer product.
    u = incidence[rows[owner].ravel(), np.repeat(terms, size)].reshape(-1, size)
    entries = (owner[:, None] * size**2 + np.arange(size**2)).ravel()
    own = sparse.csr_array(
        ((u[:, :, None] * u[:, None, :].conj()).ravel(), (entries, np.repeat(terms, size**2))),
        shape=(len(elements) * size**2, incidence.shape[1]),
    )
    is_dark = np.zeros(rows.shape, dtype=bool)
    for k, element in enumerate(elements.tolist()):
        for group in dark.get(element, ()):
            is_dark[k] |= (rows[k, :, None] == group).any(axis=1)
    return _Blocks(elements, rows, own, is_dark)


def _norm(blocks: Array) -> Array:
    return frobenius(blocks) if blocks.shape[1] == 2 else np.linalg.norm(blocks, axis=(1, 2))


def _least_eigenvalue(blocks: Array) -> Array:
    if blocks.shape[1] != 2:
        return np.linalg.eigvalsh(blocks)[:, 0]
    first, second = blocks[:, 0, 0].real, blocks[:, 1, 1].real
    return (first + second) / 2 - np.hypot((first - second) / 2, np.abs(blocks[:, 0, 1]))
