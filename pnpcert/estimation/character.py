"""What the size and shape of a scan say of its unit: whether it forms a grid, and on what base."""

import numpy as np

from pnpcert.core.matrices import Array, determinant, norm
from pnpcert.core.spectrum import Device, Spectrum

LEAST_PEAK_PU, MOST_MEDIAN_PU = 0.2, 100.0
"""On its own rating, a converter's admittance peaks at 0.9 per unit or more, and its median is at
most about 35, as behind a reactance of 3%. A resonance may be of any height."""
WRONG_UNIT_PU = 0.02
"""A small load on its plant's base may peak below the figure above. A tenth of that takes a slip of
units: kA for A, kVA for MVA, or secondary currents."""

VOLTAGE_BAND, ANGLE_BAND = (0.04, 0.2), (0.2, 0.6)
"""Shares of the nominal frequency. A former holds its voltage on the first. It gives way in angle
there, to share the load, and holds that too on the second."""
FORMER_PU = 1.0
"""A former is a voltage source behind less than its base impedance. Public scans of formers show
at least 1.4 on both bands, and those of followers at most 0.7 on one of them."""
FORMER_SHARE = 0.35
"""Where the rating is not known, holding the voltage must be this share of the whole admittance."""


def unusual_peak(device: Device) -> float | None:
    """The peak of an admittance in per unit, if no converter has one of its size."""
    sizes = [norm(point.admittance) for point in device.points]
    peak = max(float(each.max()) for each in sizes)
    is_large = peak > MOST_MEDIAN_PU and max(map(_median, sizes)) > MOST_MEDIAN_PU
    return peak if peak < LEAST_PEAK_PU or is_large else None


def forms_grid(device: Device, f0_hz: float) -> bool:
    """Whether it acts as a voltage source at every operating point, as far as its samples show."""
    return all(_forms_grid(point, f0_hz, device.unit == "pu") for point in device.points)


def _forms_grid(point: Spectrum, f0_hz: float, is_per_unit: bool) -> bool:
    nu = point.frequency_hz / f0_hz
    if nu[0] > ANGLE_BAND[1]:
        return False
    slow, fast = (_within(nu, point.admittance, *band) for band in (VOLTAGE_BAND, ANGLE_BAND))
    # Behind a reactance, it answers a dip with reactive current. With an integrator on its
    # terminal voltage, it answers on both axes with a current that lags.
    lagging = np.minimum(-slow[:, 0, 0].imag, -slow[:, 1, 1].imag)
    holding = np.maximum(-slow[:, 1, 0].real, lagging)
    if not is_per_unit:
        return _median(holding - FORMER_SHARE * norm(slow)) > 0
    weakest = np.abs(determinant(fast)) / np.maximum(norm(fast), 1e-150)
    return min(_median(holding), _median(weakest)) > FORMER_PU


def _within(nu: Array, y: Array, lo: float, hi: float) -> Array:
    """The samples on a band, or else the one nearest to its middle."""
    inside = (nu >= lo) & (nu <= hi)
    return y[inside] if inside.any() else y[[np.abs(nu - (lo + hi) / 2).argmin()]]


def _median(values: Array) -> float:
    # NumPy's own median costs more than the rest of this module, and imports its masked arrays.
    return float(np.sort(values)[len(values) // 2])
