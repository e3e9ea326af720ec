"""The lines on which a device starts to oscillate, from its scan alone.

Behind a line X Z(R/X, f) from a stiff source, a mode lies on the axis exactly where an eigenvalue
of Z Y equals -1/X. So each crossing of the negative real axis is one such line.
"""

import math
from typing import NamedTuple

import numpy as np

from pnpcert.core.matrices import Array, determinant, line_impedance
from pnpcert.estimation.spans import Spans

_SUBDIVISIONS = 8


class Crossing(NamedTuple):
    x: float
    hz: float
    direction: int
    """+1 where a longer line makes a mode unstable, -1 where it makes one stable again."""


def _eigenvalues(spans: Spans, hz: Array, rx: float, f0_hz: float) -> Array:
    loop = line_impedance(rx, hz / f0_hz) @ spans.value(spans.containing(hz), hz)
    half_trace = (loop[:, 0, 0] + loop[:, 1, 1]) / 2
    root = np.sqrt(half_trace**2 - determinant(loop))
    # Keep each locus on one branch of the square root.
    root[1:] *= np.cumprod(np.where((root[1:] * root[:-1].conj()).real < 0, -1, 1))
    return np.stack([half_trace + root, half_trace - root]) * spans.scale[0]


def crossings(spans: Spans, rx: float, f0_hz: float) -> list[Crossing]:
    """Every crossing on the scanned band, from the strongest line to the weakest."""
    hz = np.unique(np.linspace(spans.hz[:, 0], spans.hz[:, 1], _SUBDIVISIONS + 1))
    found = []
    for locus in _eigenvalues(spans, hz, rx, f0_hz):
        for k in np.flatnonzero(np.diff(locus.imag > 0)):
            share = locus[k].imag / (locus[k].imag - locus[k + 1].imag)
            value = locus[k].real + share * (locus[k + 1].real - locus[k].real)
            if value < 0 and max(locus[k].real, locus[k + 1].real) < 0:
                at = float(hz[k] + share * (hz[k + 1] - hz[k]))
                found.append(Crossing(float(-1 / value), at, 1 if locus[k + 1].imag > 0 else -1))
    return sorted(found)


def onsets(found: list[Crossing]) -> list[Crossing]:
    """The crossings at which a stable connection becomes unstable."""
    unstable, starts = 0, []
    for crossing in found:
        if unstable == 0 and crossing.direction > 0:
            starts.append(crossing)
        unstable = max(0, unstable + crossing.direction)
    return starts


def slow_limit(spans: Spans, rx: float, f0_hz: float) -> float:
    """The reactance near which a mode below the scanned band may cross; infinite if none shows.

    It shows as a locus that starts beside the negative real axis, as at the power-flow limit.
    """
    start = _eigenvalues(spans, spans.hz[:1, 0], rx, f0_hz)[:, 0]
    near = start[np.abs(np.angle(start, deg=True)) > 160]
    return float(1 / np.abs(near).max()) if len(near) else math.inf
