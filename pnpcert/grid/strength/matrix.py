"""The sparse strength matrix L = sum of sigma u u^H, and the proof that it is positive definite.

The negative sequence sees each tap conjugated. That conjugates L, which changes neither its
eigenvalues nor the size of any entry of its inverse, so one incidence serves both sequences.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pnpcert.core.matrices import Array
from pnpcert.grid.branches import Sparse

Factors = Any

ROUNDING_GUARD = 1e-12
"""The share of all strength at a bus that is taken off its diagonal before factorising.

A factorisation is exact for a matrix that differs by a few times 1e-16 of that, so without the
guard a singular matrix could pass on its rounding errors.
"""


class StrengthMatrix:
    """L for any strengths of a fixed set of terms, each of which touches a few buses.

    Rows are in an order that keeps the factors sparse: bus b has the row `row_of[b]`.
    """

    def __init__(self, incidence: Sparse) -> None:
        """`incidence` is (buses, terms)."""
        self.buses = n = incidence.shape[0]
        touches = abs(incidence)
        linked = touches @ touches.T
        dominant = sparse.diags_array(linked.sum(axis=1) + 1.0) + linked
        self.row_of: Array = _factorised(dominant.tocsc(), "MMD_AT_PLUS_A").perm_c
        self.incidence = u = sparse.csr_array(incidence)[np.argsort(self.row_of)].tocsc()
        u.sort_indices()
        if np.iscomplexobj(u.data) and not u.data.imag.any():
            self.incidence = u = u.real.tocsc()

        # Each term adds to one entry for every pair of the buses that it touches.
        ends = np.diff(u.indptr)
        partners = np.repeat(ends, ends)
        left = np.repeat(np.arange(u.nnz), partners)
        right = ranges(np.repeat(u.indptr[:-1], ends), partners)
        term = np.repeat(np.arange(u.shape[1]), ends**2)
        keys = u.indices[right].astype(np.int64) * n + u.indices[left]
        keys, entry = np.unique(np.r_[np.arange(n) * (n + 1), keys], return_inverse=True)
        self._diagonal = entry[:n]
        self._rows = (keys % n).astype(np.int32)
        self._starts = np.searchsorted(keys, np.arange(n + 1) * n).astype(np.int32)
        self._entries = sparse.csr_array(
            (u.data[left] * u.data[right].conj(), (entry[n:], term)), shape=(len(keys), u.shape[1])
        )
        self._squares = abs(u).power(2).tocsr()

    def assembled(self, strengths: Array, added: Array | float = 0.0) -> Sparse:
        """L, with `added` on its diagonal."""
        data = self._entries @ strengths
        data[self._diagonal] += added
        return sparse.csc_array((data, self._rows, self._starts), shape=(self.buses, self.buses))

    def gross(self, strengths: Array) -> Array:
        """For each row, all the strength that is given or taken there."""
        return self._squares @ np.abs(strengths)

    def proved(self, strengths: Array, added: Array | float = 0.0) -> Factors | None:
        """The factors of L if they prove it positive definite: no pivoting, and every pivot > 0."""
        guarded = self.assembled(strengths, added - ROUNDING_GUARD * self.gross(strengths))
        if not (np.isfinite(guarded.data).all() and (guarded.data[self._diagonal].real > 0).all()):
            return None
        try:
            factors = _factorised(guarded, "NATURAL")
        except RuntimeError:  # exactly singular
            return None
        in_order = np.arange(self.buses)
        unpivoted = (factors.perm_r == in_order).all() and (factors.perm_c == in_order).all()
        return factors if unpivoted and (factors.U.diagonal().real > 0).all() else None

    def weak_patterns(self, strengths: Array) -> int:
        """How many eigenvalues of L are negative, by its pivots. An estimate, and 0 if in doubt."""
        try:
            factors = _factorised(self.assembled(strengths), "NATURAL")
        except RuntimeError:
            return 0
        unpivoted = (factors.perm_r == factors.perm_c).all()
        return int((factors.U.diagonal().real < 0).sum()) if unpivoted else 0


def stressed(strengths: Array, factor: float) -> Array:
    """The strengths of L+ - factor L-: whatever takes strength takes `factor` times as much."""
    return np.where(strengths < 0, factor * strengths, strengths)


def ranges(starts: Array, lengths: Array) -> Array:
    """The ranges of these starts and lengths, end to end."""
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)


def _factorised(matrix: Sparse, ordering: str) -> Factors:
    # A grid's factors have few supernodes, so gathering columns into panels only costs time.
    return splu(
        matrix,
        permc_spec=ordering,
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True, "Equil": False},
    )
