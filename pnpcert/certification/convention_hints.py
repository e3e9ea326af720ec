"""Signs that a scan was read in the wrong conventions."""

from dataclasses import replace

import numpy as np

from pnpcert.certification.margin_curve import margin_curve
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard

_MISREADINGS = [
    ("the q axis mirrored (--q-axis)", np.array([[1, -1], [-1, 1]])),
    ("the current reversed (--current)", np.array([[-1, -1], [-1, -1]])),
    (
        "both q mirrored and the current reversed (--q-axis, --current)",
        np.array([[-1, 1], [1, -1]]),
    ),
]


def convention_hints(device: Device, standard: Standard) -> list[str]:
    """Say so if another reading of the file would violate nothing. The verdict stands."""
    for reading, signs in _MISREADINGS:
        others = (replace(p, admittance=p.admittance * signs, model=None) for p in device.points)
        if all(
            len(t.hz) and not t.violated.any() for t in (margin_curve(p, standard) for p in others)
        ):
            return [f"With {reading} nothing would be violated: check the scan's conventions."]
    return []
