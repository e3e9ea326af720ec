"""The determinants of many sparse matrices, and steps of their phase that cannot skip a turn.

The matrices are factorised together, as the blocks of one. A small network then costs one call for
all its frequencies, and a large one a call for each few.

Over a step the matrix is M0 + t M1 + t^2 M2, for t from -1 to 1. Its determinant is det M0 times
the product of 1 - t z over the eigenvalues z of a companion matrix C, so its logarithm gains

    2 trace(M0^-1 M1) - (2/3) sum z^3 - ...

By Schur's inequality, sum |z|^6 is at most the squared Frobenius norm of C^3, which a few random
vectors estimate. While that is small, no mode lies near the step, however lightly damped or often
repeated, and the trace tells which turn the factorisations' exact phase belongs to.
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


NARROWEST = 1e-11
"""The shortest step, relative to its place. Rounding takes over below."""
_CUBE_NORM = 0.1
"""On the norm of C^3: it keeps every mode more than two half steps from the middle."""
_CUBE_SUM = 2.0
"""On the bound for sum |z|^3: it keeps the trace within half of the pi that would mislead."""
_PROBES = 4
_BALANCE = 0.15
"""Scales the companion's second half to the size of a typical z, so that its norm is tight."""


class Walk:
    """What the steps along one path share."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, self.rng = pattern, np.random.default_rng(0)
        self.logarithms: dict[float, complex] = {}
        """Of the determinant, at each place that has been factorised."""

    def _logarithms(self, places: Array, entries: Array) -> Array:
        new = np.array([each not in self.logarithms for each in places.tolist()])
        if new.any():
            values = Factors(self.pattern, entries[new]).log_determinant
            self.logarithms.update(zip(places[new].tolist(), values, strict=True))
        return np.array([self.logarithms[each] for each in places.tolist()])

    def probed(self, places: Array, entries: Array) -> tuple[Factors, Array, Array]:
        """The factors at each step's middle, whether it is short enough, and its largest |z|.

        `places` is (3, steps): their starts, middles and ends. `entries` are the matrix's there.
        """
        pattern, (start, middle, end) = self.pattern, entries
        factors = Factors(pattern, middle)
        self.logarithms.update(zip(places[1].tolist(), factors.log_determinant, strict=True))
        first = pattern.stacked((end - start) / 2)
        second = pattern.stacked(((start + end) / 2 - middle) / _BALANCE)
        upper, lower = random_vectors(self.rng, 2, len(middle), pattern.size, _PROBES)
        for _ in range(3):
            pushed = times(first, upper) + times(second, lower)
            upper, lower = -factors.solve(pushed), _BALANCE * upper
        halves = (np.linalg.norm(each, axis=(1, 2)) for each in (upper, lower))
        cube_norm = np.hypot(*halves) / np.sqrt(_PROBES)
        is_short = cube_norm <= min(_CUBE_NORM, _CUBE_SUM / np.sqrt(2 * pattern.size))
        return factors, is_short, np.cbrt(cube_norm)

    def gained(self, places: Array, entries: Array, short: Array) -> tuple[Array, Array]:
        """Which of the probed, `short` steps agree with their trace, and the phase those gain."""
        agreed, phase = short.copy(), np.zeros(len(short))
        if short.any():
            places, entries = places[:, short], entries[:, short]
            before, centre, after = map(self._logarithms, places, entries)
            # So small a nudge turns the determinant by less than half a turn.
            nudge = 1 / (2 * self.pattern.size + 100)
            nudged = Factors(self.pattern, entries[1] + nudge * (entries[2] - entries[0]) / 2)
            estimate = 2 * (nearest_turn(nudged.log_determinant, centre) - centre) / nudge
            exact = nearest_turn(after - before, estimate)
            agreed[short], phase[short] = np.abs(exact - estimate) < np.pi / 2, exact.imag
        return agreed, phase * agreed


def with_middles(steps: Array) -> Array:
    return np.stack([steps[:, 0], steps.mean(axis=1), steps[:, 1]])


def halved(steps: Array) -> Array:
    return with_middles(steps)[[0, 1, 1, 2]].T.reshape(-1, 2)


def phase_along_line(pattern: Pattern, start: Array, end: Array) -> float | None:
    """What the determinant gains from one matrix straight to another; None if it passes zero."""
    walk, steps, phase = Walk(pattern), np.array([[0.0, 1.0]]), 0.0
    while len(steps):
        if (np.diff(steps) < NARROWEST).any():
            return None
        taken = np.zeros(len(steps), dtype=bool)
        for batch in pattern.batches(len(steps)):
            places = with_middles(steps[batch])
            entries = start + places[..., None] * (end - start)
            taken[batch], gained = walk.gained(places, entries, walk.probed(places, entries)[1])
            phase += gained.sum()
        steps = halved(steps[~taken])
    return phase
