"""The loop gain around the scans' uncertainty. Below one, no true curve changes the count."""

import numpy as np
from scipy import sparse

from pnpcert.core.matrices import Array, adjoint
from pnpcert.grid.exact.factors import Factors, random_vectors
from pnpcert.grid.exact.system import System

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
