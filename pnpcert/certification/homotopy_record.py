"""The two ends of the homotopy, as a certificate records them."""

import math
from functools import lru_cache

import msgspec
import numpy as np

from pnpcert.core.matrices import norm
from pnpcert.core.spectrum import Spectrum
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.homotopy import element_admittance, middle_rx
from pnpcert.criterion.margin import margin


class Homotopy(msgspec.Struct, frozen=True):
    """The RL element, with `x` in the inverse of the scan's unit, and the margin at both ends."""

    rx: float
    x: float
    start_margin: float
    end_margin: float | None


def homotopy(point: Spectrum, standard: Standard, end_margin: float | None) -> Homotopy:
    """Start from the element that is as large as the device at its highest sample."""
    rx = middle_rx(standard.rx)
    size = norm(point.admittance[-1]) or np.abs(point.admittance).max()
    # The least singular value of the line's impedance is |R/X + j (f/f0 - 1)|.
    x = 1 / (size * (math.hypot(rx, point.frequency_hz[-1] / standard.f0_hz - 1) or 1))
    return Homotopy(rx, float(x), _element_margin(standard), end_margin)


@lru_cache(maxsize=8)
def _element_margin(standard: Standard) -> float:
    rx, f0 = middle_rx(standard.rx), standard.f0_hz
    least = math.inf
    for lo, hi, m in stretches(standard):
        hz = np.r_[lo, np.geomspace(lo or hi / 1e3, hi, 2000), min(max(f0, lo), hi)]
        least = min(least, float(margin(m, element_admittance(rx, 1, hz, f0)).min()))
    return least
