"""The lines on which a device starts to oscillate, as far as its scan shows them."""

import math
from typing import NamedTuple

import numpy as np

from pnpcert.core.matrices import line_impedance, norm
from pnpcert.core.spectrum import Spectrum
from pnpcert.criterion.eigenloci import Crossing, axis_crossings, eigenloci, onsets
from pnpcert.estimation.slow_limit import slow_limit
from pnpcert.estimation.spans import Spans


class Limits(NamedTuple):
    """What a scan shows for lines of one R/X."""

    certain: list[Crossing]
    """The lines at which a stable connection starts to oscillate, the strongest first."""
    doubtful: list[Crossing]
    """The same, where the scan has a hole or the eigenvalue is within its error."""
    slow: float
    """The reactance near which a mode slower than the scan goes first; infinite if none shows."""
    is_clear: bool
    """Whether the scan shows that there is no such line."""

    @property
    def shortest(self) -> float:
        return min([self.slow, *(each.x for each in self.certain + self.doubtful)])


def limits(point: Spectrum, spans: Spans, rx: float, f0_hz: float) -> Limits:
    hz = np.append(spans.hz[:, 0], spans.hz[-1, 1])
    span = spans.containing(hz)
    y, z = spans.value(span, hz) * spans.scale[0], line_impedance(rx, hz / f0_hz)
    loci = eigenloci(z @ y)
    doubt = (spans.noise + spans.error)[span] * norm(y) * norm(z)
    doubt[spans.blind[span]] = np.inf
    crossings, slow = axis_crossings(hz, loci), slow_limit(point, rx, f0_hz)
    first = [each for each in onsets(crossings) if each.x < slow]
    certain = [each for each in first if 1 / each.x > doubt[np.searchsorted(hz, each.hz)]]
    near_the_axis = (loci.real < 0) & (np.abs(loci.imag) <= doubt)
    is_clear = not (crossings or near_the_axis.any() or spans.blind.any() or math.isfinite(slow))
    return Limits(certain, [each for each in first if each not in certain], slow, is_clear)
