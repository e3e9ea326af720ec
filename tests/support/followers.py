"""A device whose required short-circuit ratio is known in closed form, and standards for it."""

import dataclasses

import numpy as np

from pnpcert import Spectrum, write
from tests.support.devices import EYE, device, passivity

BAND_HZ, RX = (10, 100), (0.1, 0.3)
# Under m = I the weakest line gives rho / (rho^2 + (f/f0 + 1)^2), which is least at the band's top.
_WEAKEST = RX[0] / (RX[0] ** 2 + (BAND_HZ[1] / 50 + 1) ** 2)


def write_follower(path, required_scr, unit="pu"):
    """A negative conductance that takes just so much strength. Below zero, it gives some."""
    hz = np.geomspace(*BAND_HZ, 80)
    admittance = np.tile(-required_scr * _WEAKEST * EYE + 0j, (len(hz), 1, 1))
    write(device(Spectrum(hz, admittance), name="unit", unit=unit), path)
    return path


def write_standard(path, min_scr=3.0, **fields):
    write(dataclasses.replace(passivity(BAND_HZ, RX), min_scr=min_scr, **fields), path)
    return path
