"""The lines on which a device starts to oscillate.

Behind a line X Z(R/X, f) from a stiff source, a mode lies on the axis exactly where an eigenvalue
of Z Y equals -1/X. So each crossing of the negative real axis is one such line.
"""

from typing import NamedTuple

import numpy as np

from pnpcert.core.matrices import Array, determinant


class Crossing(NamedTuple):
    x: float
    hz: float
    direction: int
    """+1 where a longer line makes a mode unstable, -1 where it makes one stable again."""


def eigenloci(loop: Array) -> Array:
    """(2, N): both eigenvalues of Z Y along the frequencies."""
    half_trace = (loop[:, 0, 0] + loop[:, 1, 1]) / 2
    root = np.sqrt(half_trace**2 - determinant(loop))
    # Keep each locus on one branch of the square root.
    root[1:] *= np.cumprod(np.where((root[1:] * root[:-1].conj()).real < 0, -1, 1))
    return np.stack([half_trace + root, half_trace - root])


def axis_crossings(hz: Array, values: Array) -> list[Crossing]:
    """Where the loci cross the negative real axis, from the strongest line to the weakest."""
    crossings = []
    for locus in values:
        for k in np.flatnonzero(np.diff(locus.imag > 0)):
            share = locus[k].imag / (locus[k].imag - locus[k + 1].imag)
            value = locus[k].real + share * (locus[k + 1].real - locus[k].real)
            if max(locus[k].real, locus[k + 1].real) < 0:
                at = float(hz[k] + share * (hz[k + 1] - hz[k]))
                direction = 1 if locus[k + 1].imag > 0 else -1
                crossings.append(Crossing(float(-1 / value), at, direction))
    return sorted(crossings)


def onsets(crossings: list[Crossing]) -> list[Crossing]:
    """The crossings at which a stable connection becomes unstable."""
    unstable, starts = 0, []
    for crossing in crossings:
        if unstable == 0 and crossing.direction > 0:
            starts.append(crossing)
        unstable = max(0, unstable + crossing.direction)
    return starts
