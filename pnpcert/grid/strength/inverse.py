"""Chosen entries of the inverse of a strength matrix, for about the cost of factorising it.

With L = F D F^H and F unit lower triangular, the inverse Z obeys Takahashi's equations

    Z[i, j] = -sum over k of Z[i, k] F[k, j]
    Z[j, j] = 1 / D[j] - sum over k of conj(Z[k, j]) F[k, j]

where i and k run over the entries of column j of F. They need no entry of Z outside the pattern
of F, and all columns at one depth of the elimination tree can be done at once. SciPy has no
such routine.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pnpcert.core.matrices import Array
from pnpcert.grid.strength.matrix import Factors, StrengthMatrix, ranges

MOST_PRODUCTS = 40_000_000
"""Their indices take 4 bytes each. A denser network is solved column by column instead."""
_VALUES_AT_ONCE = 2_000_000


class _Depth(NamedTuple):
    """The columns at one depth. Entries are counted below the diagonal, column by column."""

    columns: Array
    column_starts: Array
    entries: Array
    needed: Array
    """For each product, where its Z[i, k] is kept."""


class SelectedInverse:
    """The entries (rows[k], columns[k]) of the inverse, for any factors of one matrix."""

    def __init__(self, matrix: StrengthMatrix, rows: Array, columns: Array) -> None:
        self._n = n = matrix.buses
        self._rows, self._columns = rows, columns
        touches = abs(matrix.incidence)
        wanted = sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(n, n))
        filled = _filled(sparse.tril(touches @ touches.T + wanted + wanted.T, -1, format="csc"))
        self._depths: list[_Depth] | None = None
        if filled is None:
            return
        self._counts = counts = np.array([len(column) for column in filled])
        self._starts = starts = np.r_[0, np.cumsum(counts)]
        below = np.array([row for column in filled for row in column], dtype=np.int64)
        self._keys = np.repeat(np.arange(n), counts) * n + below
        depth = np.zeros(n, dtype=int)
        for column in np.flatnonzero(counts)[::-1]:
            depth[column] = depth[filled[column][0]] + 1
        order = np.argsort(depth, kind="stable")
        edges = np.searchsorted(depth[order], np.arange(1, depth.max() + 2))
        self._depths = []
        for first, last in pairwise(edges):
            here = order[first:last]
            entries = ranges(starts[here], counts[here])
            partners, lengths = self._partners(here)
            needed = self._place(np.repeat(below[entries], lengths), below[partners])
            column_starts = np.cumsum(counts[here]) - counts[here]
            self._depths.append(_Depth(here, column_starts, entries, needed.astype(np.int32)))
        self._wanted = self._place(rows, columns)

    def __call__(self, factors: Factors) -> Array:
        if self._depths is None:
            return self._by_solving(factors)
        n, size, lower = self._n, len(self._keys), factors.L.tocoo()
        strictly = (lower.row > lower.col) & (lower.data != 0)
        f = np.zeros(size, dtype=lower.dtype)
        f[self._place(lower.row[strictly], lower.col[strictly]) - n] = lower.data[strictly]
        # The diagonal, then the entries below it, then their conjugates above it.
        z = np.zeros(n + 2 * size, dtype=lower.dtype)
        z[:n] = 1 / factors.U.diagonal().real
        for columns, column_starts, entries, needed in self._depths:
            partners, lengths = self._partners(columns)
            values = -np.add.reduceat(z[needed] * f[partners], np.cumsum(lengths) - lengths)
            z[n + entries], z[n + size + entries] = values, values.conj()
            z[columns] -= np.add.reduceat(values.conj() * f[entries], column_starts).real
        return z[self._wanted]

    def _partners(self, columns: Array) -> tuple[Array, Array]:
        """For each entry of these columns in turn: all entries of its column, and their number."""
        counts = self._counts[columns]
        lengths = np.repeat(counts, counts)
        return ranges(np.repeat(self._starts[columns], counts), lengths), lengths

    def _place(self, rows: Array, columns: Array) -> Array:
        keys = np.minimum(rows, columns).astype(np.int64) * self._n + np.maximum(rows, columns)
        below = self._n + np.searchsorted(self._keys, keys)
        return np.where(rows == columns, rows, below + len(self._keys) * (rows < columns))

    def _by_solving(self, factors: Factors) -> Array:
        values = np.zeros(len(self._rows), dtype=factors.U.dtype)
        width = max(1, _VALUES_AT_ONCE // self._n)
        for start in range(0, self._n, width):
            here = (self._columns >= start) & (self._columns < start + width)
            block = factors.solve(np.eye(self._n, min(width, self._n - start), -start))
            values[here] = block[self._rows[here], self._columns[here] - start]
        return values


def _filled(lower: sparse.csc_array) -> list[list[int]] | None:
    """The rows of each column of F below its diagonal, or None if there are too many."""
    rows, starts = lower.indices.tolist(), lower.indptr.tolist()
    pending = [set(rows[first:last]) for first, last in pairwise(starts)]
    filled, products = [], 0
    for column in pending:
        ordered = sorted(column)
        column.clear()
        filled.append(ordered)
        if ordered:
            pending[ordered[0]].update(ordered[1:])
        products += len(ordered) ** 2
        if products > MOST_PRODUCTS:
            return None
    return filled
