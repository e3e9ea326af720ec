"""What divided differences tell of a sampled curve: its bend, its noise and its nearby poles.

Curves are 2x2 matrices along the frequencies, shaped (..., N, 2, 2).
"""

from typing import NamedTuple

import numpy as np

from pnpcert.core.matrices import Array, frobenius

ORDER = 6
"""Differences of this order are blind to a smooth curve, and leave what is sharp or random."""
_NOISE_WINDOW = 7


def divided(hz: Array, a: Array, order: int) -> Array:
    """The divided differences over each `order` + 1 neighbours."""
    flat = np.ascontiguousarray(a).reshape(*a.shape[:-2], 4).view(float)
    for k in range(1, order + 1):
        flat = flat[..., 1:, :] - flat[..., :-1, :]
        flat /= (hz[k:] - hz[:-k])[:, None]
    return flat.view(complex).reshape(*flat.shape[:-1], 2, 2)


def bend(hz: Array, a: Array) -> Array:
    """For each span, the distance from the middle of its chord to the curve.

    That is h^2/4 times a second divided difference: the larger, with a neighbour on either side.
    """
    h = np.diff(hz)
    slope = divided(hz, a, 1)
    # A neighbour much closer than the span is wide would only magnify the noise.
    below = np.maximum(np.searchsorted(hz, hz[:-1] - h / 4, side="right") - 1, 0)
    above = np.minimum(np.searchsorted(hz, hz[1:] + h / 4), len(h))
    found = []
    for k in (below, above):
        off_chord = a.take(k, axis=-3) - a[..., :-1, :, :]
        off_chord -= slope * (hz[k] - hz[:-1])[:, None, None]
        lever = (hz[k] - hz[:-1]) * (hz[k] - hz[1:])
        found.append(frobenius(off_chord) / np.where(lever > 0, lever, np.inf))
    return np.maximum(*found) * h**2 / 4


def noise_share(hz: Array, high: Array, size: Array) -> Array:
    """For each span, the noise as a share of `size`, from the differences `high` around it."""
    count = len(hz) - ORDER
    window = np.arange(count) + np.arange(ORDER + 1)[:, None]
    x = hz[window]
    weights = 1 / (x[:, None] - x + np.eye(ORDER + 1)[..., None]).prod(axis=1)
    # Scaled so that white noise of a given share comes out as that share.
    square = frobenius(high) ** 2 / ((weights * size[..., window]) ** 2).sum(axis=-2)
    # The mean over the windows centred on the span and beside it: fewer, at the ends of a scan.
    half = _NOISE_WINDOW // 2
    padded = np.zeros((*square.shape[:-1], count + 2 * half))
    padded[..., half:-half] = square
    k = np.arange(count)
    terms = np.minimum(k + half, count - 1) - np.maximum(k - half, 0) + 1
    mean = sum(padded[..., shift : shift + count] for shift in range(_NOISE_WINDOW)) / terms
    return np.sqrt(mean).take(np.arange(len(hz) - 1) - ORDER // 2, axis=-1, mode="clip")


class Poles(NamedTuple):
    """Estimates of a pole p, in complex hertz: s = j 2 pi p, so it is unstable where Im p < 0."""

    hz: Array
    doubt_hz: Array
    """How far the neighbouring estimates, and the four entries, disagree."""
    step_hz: Array
    """The mean spacing of the samples behind the estimate."""
    first: Array
    """The first of those samples."""
    curve: Array
    """Which of the curves it belongs to."""


def local_poles(hz: Array, high: Array, order: int) -> Poles:
    """The poles that stand out of the differences `high`, shaped (curves, N - order, 2, 2).

    For a polynomial plus r / (f - p), the difference over f_i .. f_k is +-r / prod(f - p). So
    two neighbouring differences obey D_i (f_i - p) = D_i+1 (f_k+1 - p), which gives p.
    """
    d = high.reshape(*high.shape[:2], 4)
    width = hz[order + 1 :] - hz[: -order - 1]
    change, after = d[:, 1:] - d[:, :-1], d[:, 1:]
    change_square = np.vecdot(change, change).real
    ratio = np.vecdot(change, after) / change_square
    p = hz[: -order - 1] + width * ratio
    curve, i = np.nonzero((np.abs(ratio.real - 0.4) < 0.6) & (np.abs(ratio.imag) < 0.6))
    last = p.shape[1] - 1
    if last < 2:
        curve, i = curve[:0], i[:0]
    misfit = after[curve, i] - ratio[curve, i, None] * change[curve, i]
    doubt = width[i] * np.sqrt(np.vecdot(misfit, misfit).real / change_square[curve, i])
    centre = np.clip(i, 1, max(last - 1, 1))
    for shift in (-1, 0, 1):
        doubt = np.fmax(doubt, np.abs(p[curve, centre + shift] - p[curve, i]))
    return Poles(p[curve, i], doubt, width[i] / (order + 1), i, curve)
