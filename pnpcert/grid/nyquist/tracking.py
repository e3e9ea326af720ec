"""The phase that the determinant gains over a band, and where the scans leave it in doubt."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array, adjoint
from pnpcert.grid.nyquist.determinant import (
    NARROWEST,
    Factors,
    Walk,
    halved,
    random_vectors,
    with_middles,
)
from pnpcert.grid.nyquist.system import SHIFT, System

_VECTORS = 6
_MOST_ROUNDS = 25
_SETTLED = 0.01
"""Subspace iteration stops when a round raises no gain by more than this share."""
_FAR_BELOW = 0.1
"""Random vectors all but never underrate a Frobenius norm tenfold: about once in 10^10."""


class Loop:
    """The network as errors of its scans see it. A port is a device, or a scanned grid's bus."""

    def __init__(self, system: System) -> None:
        blocks, count = system.blocks, len(system.devices)
        others = np.unique(blocks.row_bus[count:])
        buses = np.r_[blocks.row_bus[:count], others]
        self._unknowns = system.unknowns[buses].ravel()
        ports = np.arange(len(self._unknowns))
        self._inject = sparse.csr_array(
            (np.ones(len(ports)), (self._unknowns, ports)), shape=(system.pattern.size, len(ports))
        )
        # The errors of a scanned grid's blocks are bounded by their sums along rows and columns.
        self._sums = []
        for own in (blocks.row_bus, blocks.column_bus):
            port = np.r_[np.arange(count), count + np.searchsorted(others, own[count:])]
            places = (blocks.curve, port)
            shape = (len(system.curves), len(buses))
            self._sums.append(sparse.csr_array((system.scales, places), shape=shape))
        self._rng = np.random.default_rng(0)

    def gain(self, factors: Factors, radii: Array, limit: float = 0.0) -> Array:
        """For errors of these radii, (frequencies, curves): the norm of sqrt(r) Z sqrt(r).

        A gain far below `limit` is only bounded.
        """
        count, size = len(radii), len(self._unknowns)
        root = np.sqrt(np.maximum(*(radii @ sums for sums in self._sums))).repeat(2, axis=1)

        def applied(vectors: Array, back: bool) -> Array:
            currents = (root[..., None] * vectors).swapaxes(0, 1).reshape(size, -1)
            injected = (self._inject @ currents).reshape(-1, count, vectors.shape[-1])
            return root[..., None] * factors.solve(injected.swapaxes(0, 1), back)[:, self._unknowns]

        if size <= 2 * _VECTORS:
            whole = applied(np.tile(np.eye(size), (count, 1, 1)), False)
            return np.linalg.norm(whole, 2, axis=(1, 2))
        image = applied(random_vectors(self._rng, count, size, _VECTORS), False)
        bound = np.linalg.norm(image, axis=(1, 2)) / np.sqrt(_VECTORS)
        if (bound < _FAR_BELOW * limit).all():
            return bound
        gain = np.zeros(count)
        for done in range(_MOST_ROUNDS):
            image = applied(np.linalg.qr(image)[0], back=done % 2 == 0)
            gain, before = np.sqrt(np.linalg.eigvalsh(adjoint(image) @ image)[:, -1]), gain
            # A gain near its limit is wanted to more digits.
            settled = (
                np.where((gain > limit) & (gain < 1), _SETTLED**2, _SETTLED) if limit else _SETTLED
            )
            if done >= 2 and (gain <= (1 + settled) * before).all():
                break
        return gain


_GAIN = 0.8
"""The loop gain allowed at the middle of any step. The peak of a mode two half steps away, or
farther, is within 12% of the nearest middle's."""
_STEPS_PER_DECADE = 16
_MOST_STEPS = 60_000
_TOWARDS_A_POLE = 0.2
"""A half step's share of the way to a branch's pole. The branch is then a parabola within 0.4%."""
_DEPARTURE_WEIGHT = 3.0
"""A curve's departure from its parabola may peak where the gain is twice that at the middle."""
_LEAST_CHANGE = 0.002
"""A loop gain within this share of one counts as one."""


class Track(NamedTuple):
    phase: float | None
    """None if the steps grew too many or too fine."""
    steps: Array
    """(n, 2), in rising order."""
    doubtful: Array
    """For each step, whether the scans' uncertainty could put a mode on the axis there."""
    peak_gain: float
    """The most loop gain that was met on those steps: one over the share of it that would do."""


def tracked(system: System, stretches: Sequence[Band], advance: Callable[[float], None]) -> Track:
    """Follow the phase over each stretch. `advance` is told the share that is done."""
    tracker = _Tracker(system)
    edges = [
        np.geomspace(lo, hi, 2 + int(_STEPS_PER_DECADE * np.log10(hi / lo))) for lo, hi in stretches
    ]
    steps = np.concatenate([np.zeros((0, 2)), *(np.c_[each[:-1], each[1:]] for each in edges)])
    shares = np.full(len(steps), 1 / max(len(steps), 1))
    phase, done, kept, doubts = 0.0, 0.0, [steps[:0]], [np.zeros(0, dtype=bool)]
    while len(steps):
        too_fine = (steps[:, 1] < steps[:, 0] * (1 + NARROWEST)).any()
        if too_fine or len(steps) + sum(map(len, kept)) > _MOST_STEPS:
            kept.append(steps)
            doubts.append(np.ones(len(steps), dtype=bool))
            break
        accepted = np.zeros(len(steps), dtype=bool)
        ready = np.flatnonzero(tracker.clears_branch_poles(steps))
        for batch in system.pattern.batches(len(ready)):
            chosen = ready[batch]
            good, gained, doubtful = tracker.attempt(steps[chosen])
            accepted[chosen], phase = good, phase + gained[good].sum()
            kept.append(steps[chosen[good]])
            doubts.append(doubtful[good])
            done += shares[chosen[good]].sum()
            advance(done)
        steps = halved(steps[~accepted])
        shares = shares[~accepted].repeat(2) / 2
    every = np.concatenate(kept)
    order = np.argsort(every[:, 0])
    doubtful = np.concatenate(doubts)[order]
    return Track(None if len(steps) else phase, every[order], doubtful, tracker.peak_gain)


class _Tracker:
    def __init__(self, system: System) -> None:
        self.system, self.loop = system, Loop(system)
        self.walk = Walk(system.pattern)
        poles = system.grid.branch_poles / (2 * np.pi) - SHIFT * system.grid.f0_hz
        self.poles = KDTree(np.c_[poles.real, poles.imag])
        self.in_doubt, self.peak_gain = False, 0.0

    def clears_branch_poles(self, steps: Array) -> Array:
        distance = self.poles.query(np.c_[np.zeros(len(steps)), steps.mean(axis=1)])[0]
        return np.diff(steps)[:, 0] / 2 <= _TOWARDS_A_POLE * distance

    def attempt(self, steps: Array) -> tuple[Array, Array, Array]:
        """Whether each step is short enough, the phase it gains, and whether it is in doubt."""
        hz = with_middles(steps)
        entries = self.system.entries(hz.ravel()).reshape(3, len(steps), -1)
        factors, good, change = self.walk.probed(hz, entries)
        doubtful = np.zeros(len(steps), dtype=bool)
        if good.any():
            good, doubtful = self._uncertainty(factors, hz, good, change)
        return *self.walk.gained(hz, entries, good), doubtful

    def _uncertainty(
        self, factors: Factors, hz: Array, good: Array, change: Array
    ) -> tuple[Array, Array]:
        """The steps that need no halving for their loop gain's sake, and those in doubt.

        The gain must stay below one. Over a short step it exceeds that at the middle by at most
        the `change` of the matrix, so a gain near one is settled by halving.
        """
        curves = self.system.curves
        doubt, departure = np.stack([curve.over_steps(hz) for curve in curves], axis=2)
        radii = good[:, None] * (doubt + _DEPARTURE_WEIGHT * departure)
        clear = self.loop.gain(factors, radii, _GAIN) < np.maximum(_GAIN, 1 - change)
        if clear.all():
            return good, ~clear
        own = np.stack([curve.radius(hz[1], curve.admittance(hz[1])) for curve in curves], axis=1)
        gain = self.loop.gain(factors, good[:, None] * own, _GAIN)
        self.peak_gain = max(self.peak_gain, float(np.nan_to_num(gain, nan=np.inf).max()))
        too_fine = good & ~clear & (change < _LEAST_CHANGE)
        self.in_doubt |= bool((too_fine | ~(gain < 1)).any())
        # Once the verdict is lost, a gain near one is no longer worth its steps.
        doubtful = too_fine | (~clear & ~(gain < (_GAIN if self.in_doubt else 1)))
        return good & (clear | doubtful), doubtful
