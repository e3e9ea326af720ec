"""The margin at the bare samples: quick, and enough to rule a pass out but never in."""

import numpy as np

from pnpcert.certification.device_strength import help_of_lines
from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array, norm
from pnpcert.core.spectrum import Spectrum
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.angles import least_over_angles


def sample_margins(point: Spectrum, standard: Standard, band: Band | None = None) -> Array:
    """For each sample; NaN outside the band, which is the standard's by default."""
    hz, size = point.frequency_hz, np.maximum(norm(point.admittance), 1e-150)
    margins = np.full(len(hz), np.nan)
    for lo, hi, m in stretches(standard, band):
        if (here := (hz >= lo) & (hz <= hi)).any():
            lines = help_of_lines(m, standard, np.repeat(hz[here], 2), np.repeat(size[here], 2))[0]
            y = point.admittance[here] / size[here, None, None]
            own = least_over_angles(m, y, standard.angle_spread_deg, -lines[::2]).value
            margins[here] = np.fmin(margins[here], own)
    return margins
