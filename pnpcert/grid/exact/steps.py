"""One step of a determinant's phase, taken only if it cannot skip a turn.

Over a step the matrix is M0 + t M1 + t^2 M2, for t from -1 to 1. Its determinant is det M0 times
the product of 1 - t z over the eigenvalues z of a companion matrix C, so its logarithm gains

    2 trace(M0^-1 M1) - (2/3) sum z^3 - ...

By Schur's inequality, sum |z|^6 is at most the squared Frobenius norm of C^3, which a few random
vectors estimate. While that is small, no mode lies near the step, however lightly damped or often
repeated, and the trace tells which turn the factorisations' exact phase belongs to.
"""

import numpy as np

from pnpcert.core.matrices import Array
from pnpcert.grid.exact.factors import Factors, Pattern, nearest_turn, random_vectors, times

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
