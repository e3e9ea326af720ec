"""Many sparse matrices of one pattern, factorised together as one block-diagonal matrix.

A small network then costs one call for all its frequencies, and a large one a call for each few.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pnpcert.core.matrices import Array
from pnpcert.grid.branches import Sparse

_ENTRIES_AT_ONCE = 150_000
"""Keeps a batch's factors within some tens of megabytes."""
_PIVOT_THRESHOLD = 0.05
"""A diagonal pivot is kept, and with it the sparsity, down to this share of its column."""


class Pattern(NamedTuple):
    """Where a matrix has entries, by compressed columns, in an order that keeps factors sparse."""

    rows: Array
    starts: Array

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def batches(self, count: int) -> Iterator[slice]:
        step = max(1, _ENTRIES_AT_ONCE // len(self.rows))
        return (slice(k, k + step) for k in range(0, count, step))

    def stacked(self, entries: Array) -> Sparse:
        """The block-diagonal matrix that has one block for each row of `entries`."""
        count, filled = entries.shape
        block = np.arange(count, dtype=np.int32)[:, None]
        rows = (self.rows + self.size * block).ravel()
        starts = np.append(self.starts[:-1] + filled * block, np.int32(count * filled))
        return sparse.csc_array((entries.ravel(), rows, starts), shape=(count * self.size,) * 2)


def times(stacked: Sparse, vectors: Array) -> Array:
    """Each block times its own vectors, which are (blocks, size, columns)."""
    return (stacked @ vectors.reshape(-1, vectors.shape[-1])).reshape(vectors.shape)


class Factors:
    """The LU factors of each matrix. Raises LinAlgError if one is exactly singular."""

    def __init__(self, pattern: Pattern, entries: Array, pivoting: bool = True) -> None:
        self._shape = len(entries), pattern.size
        try:
            self._lu = splu(
                pattern.stacked(entries),
                permc_spec="NATURAL",
                diag_pivot_thresh=_PIVOT_THRESHOLD if pivoting else 0.0,
                relax=1,  # a grid's factors have no dense blocks to gain from
                panel_size=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error

    def solve(self, vectors: Array, adjoint: bool = False) -> Array:
        flat = np.asarray(vectors, dtype=complex).reshape(-1, vectors.shape[-1])
        return self._lu.solve(flat, "H" if adjoint else "N").reshape(vectors.shape)

    @cached_property
    def log_determinant(self) -> Array:
        """Of each matrix. Its imaginary part, the phase, is known up to whole turns.

        Without pivoting, a matrix whose Hermitian part is positive has every pivot in the right
        half plane. The phase is then the one that is continuous over all such matrices.
        """
        (count, size), lu = self._shape, self._lu
        pivots = lu.U.diagonal()[lu.perm_c].reshape(count, size)
        logarithm = np.log(np.abs(pivots)).sum(axis=1) + 1j * np.angle(pivots).sum(axis=1)
        if (lu.perm_r == lu.perm_c).all():
            return logarithm
        # Each cycle of the row exchanges takes one swap fewer than it has rows.
        partner, every = np.argsort(lu.perm_c)[lu.perm_r], np.arange(count * size + 1)
        cycle = connected_components(sparse.csr_array((np.ones(len(partner)), partner, every)))[1]
        cycles = np.bincount(np.unique(cycle, return_index=True)[1] // size, minlength=count)
        return logarithm + 1j * np.pi * ((size - cycles) % 2)


def nearest_turn(logarithm: Array, estimate: Array) -> Array:
    """The logarithm with the whole turns that bring it nearest to an estimate."""
    return logarithm + 2j * np.pi * np.round((estimate - logarithm).imag / (2 * np.pi))


def random_vectors(rng: np.random.Generator, *shape: int) -> Array:
    """Complex Gaussian entries of unit variance."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)
