"""How close a verdict is: the scan error that could change it, and the eigenloci."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pnpcert.core.matrices import Array, adjoint, norm
from pnpcert.core.spectrum import thinned
from pnpcert.grid.exact.edges import loop_matrix, stand_ins
from pnpcert.grid.exact.factors import Factors, random_vectors, times
from pnpcert.grid.exact.system import System
from pnpcert.grid.exact.uncertainty import Loop

_ALL_LOCI_UP_TO = 70
"""With more loci than this, only those nearest to -1 are found."""
_NEAREST_LOCI, _ROUNDS, _RESIDUAL = 16, 12, 0.1
_FREQUENCIES_OF_ALL, _FREQUENCIES_OF_NEAREST = 900, 200


class Loci(NamedTuple):
    """The loop gain's eigenvalues, against passive stand-ins. Unstable modes encircle -1."""

    hz: Array
    values: Array
    """(frequencies, loci), in no order. NaN where an iteration did not settle."""
    complete: bool


def error_margin(
    system: System, hz: Array, advance: Callable[[float], None]
) -> tuple[float, float]:
    """The least error of the scans, as a share of each, that could put a mode on the axis at one
    of these frequencies; and that frequency."""
    loop, gains = Loop(system), []
    for batch in system.pattern.batches(len(hz)):
        advance(batch.start / len(hz))
        y = system.admittances(hz[batch])
        gains.append(loop.gain(Factors(system.pattern, system.entries(hz[batch], y)), norm(y)))
    gain = np.concatenate(gains)
    return float(1 / gain.max()), float(hz[gain.argmax()])


def eigenloci(system: System, hz: Array, advance: Callable[[float], None]) -> Loci:
    complete = len(system.device_unknowns) <= _ALL_LOCI_UP_TO
    if complete:
        hz = np.union1d(hz, np.geomspace(*system.band, _FREQUENCIES_OF_ALL // 2))
    hz = hz[thinned(len(hz), _FREQUENCIES_OF_ALL if complete else _FREQUENCIES_OF_NEAREST)]
    values = []
    for batch in system.pattern.batches(len(hz)):
        advance(batch.start / len(hz))
        at = hz[batch]
        values.append(
            np.linalg.eigvals(loop_matrix(system, at)) if complete else _nearest(system, at)
        )
    return Loci(hz, np.concatenate(values), complete)


def _nearest(system: System, hz: Array) -> Array:
    """By subspace iteration on (1 + L)^-1, whose largest eigenvalues they give."""
    pattern, rng = system.pattern, np.random.default_rng(0)
    factors = Factors(pattern, system.entries(hz))
    passive = pattern.stacked(system.entries(hz, stand_ins(system, hz)))
    image = random_vectors(rng, len(hz), pattern.size, _NEAREST_LOCI)
    for _ in range(_ROUNDS):
        basis = np.linalg.qr(image)[0]
        image = factors.solve(times(passive, basis))
    values, vectors = np.linalg.eig(adjoint(basis) @ image)
    residual = np.linalg.norm(image @ vectors - basis @ vectors * values[:, None], axis=1)
    return np.where(residual < _RESIDUAL * np.abs(values), 1 / values - 1, np.nan)
