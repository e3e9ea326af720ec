"""Raw samples and the straight lines between them: all that a proof may rest on.

Nothing here is estimated, so a proof means the same in every release.
"""

import numpy as np

from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array, frobenius, inverse
from pnpcert.core.spectrum import Spectrum

# A scan that stops this close to a band edge, relatively, reaches it but for printed digits.
_EDGE_TOLERANCE = 1e-5


def sample_frequencies(point: Spectrum, band: Band) -> Array:
    """The frequencies of the samples, with an end that all but meets a band edge put on it."""
    hz = point.frequency_hz.copy()
    if len(hz) > 1 and hz[1] > band[0] and hz[-2] < band[1]:
        for end, edge in ((0, band[0]), (-1, band[1])):
            if abs(hz[end] - edge) <= _EDGE_TOLERANCE * edge:
                hz[end] = edge
    return hz


def is_hole(lo: Array, hi: Array, f0_hz: float) -> Array:
    """Whether two neighbouring samples are too far apart for a line to stand for the curve."""
    return hi - lo > np.maximum(0.5 * lo, 0.1 * f0_hz) * (1 + 1e-6)


def on_chord(ends: Array, share: Array, in_z: Array) -> Array:
    """The admittance a `share` of the way between each pair of `ends`, straight in Y or in Z."""
    u, in_z = share[:, None, None], in_z[:, None, None]
    drawn = np.where(in_z[:, None], inverse(ends), ends)
    with np.errstate(invalid="ignore"):
        line = (1 - u) * drawn[:, 0] + u * drawn[:, 1]
    between = np.nan_to_num(np.where(in_z, inverse(line), line), posinf=0, neginf=0)
    return np.where(u == 0, ends[:, 0], np.where(u == 1, ends[:, 1], between))


def z_preference(hz: Array, y: Array) -> Array:
    """For each span: the logarithm of how many times straighter the samples are in Z than in Y."""
    if len(hz) < 3:
        return np.zeros(len(hz) - 1)
    with np.errstate(all="ignore"):
        both = np.array([y, inverse(y)])
        slope = np.diff(both, axis=1) / np.diff(hz)[:, None, None]
        turn = frobenius(np.diff(slope, axis=1)) / frobenius(both[:, 1:-1])
        turn = np.pad(np.nan_to_num(turn, nan=1e300), ((0, 0), (1, 1)), mode="edge")
        in_y, in_z = np.log(np.maximum(turn[:, :-1], turn[:, 1:]) + 1e-300)
    return in_y - in_z
