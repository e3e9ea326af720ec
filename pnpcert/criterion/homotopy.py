"""The path a Y + (1 - a) Y_pass, from a passive RL element (a = 0) to the device (a = 1).

Herm(m Y) is affine in a, so the two ends prove the whole path. The RL end is one of the
standard's own lines, which its corners prove at every frequency.
"""

import math

from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array, inverse, line_impedance


def middle_rx(rx: Band) -> float:
    """An R/X well inside a range."""
    lo, hi = rx
    return 10 * lo + 0.1 if math.isinf(hi) else math.sqrt(lo * hi) or hi / 2


def element_admittance(rx: float, x: float, hz: Array, f0_hz: float) -> Array:
    """The RL element at the passive end of the path, of reactance `x`."""
    return inverse(line_impedance(rx, hz / f0_hz)) / x
