"""A known curve of 2x2 matrices, cut until it is straight on each piece, in Y or in its inverse."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pnpcert.core import limits
from pnpcert.core.matrices import Array, frobenius, inverse

_MOST_HALVINGS = 12


class StraightPieces(NamedTuple):
    hz: Array
    """(n + 1): the ends of the pieces."""
    y: Array
    """(n + 1, 2, 2): the curve there."""
    in_z: Array
    """(n): True where the inverse is the straighter."""
    bend: Array
    """(n): the distance from the middle of each chord to the curve, in the straighter quantity."""


def straight_pieces(
    curve: Callable[[Array], Array], hz: Array, tolerance: float | Callable[[Array], Array]
) -> StraightPieces:
    """Halve each interval of `hz` until it bends by less than `tolerance`, as a share of its size.

    A piece that cannot be made so straight keeps its true bend.
    """
    y = curve(hz)
    lo, hi, y_lo, y_hi = hz[:-1], hz[1:], y[:-1], y[1:]
    done = []
    for halving in range(_MOST_HALVINGS + 1):
        middle = (lo + hi) / 2
        y_middle = curve(middle)
        with np.errstate(all="ignore"):
            size, z_middle = frobenius(y_middle), inverse(y_middle)
            bend_y = frobenius(y_middle - (y_lo + y_hi) / 2)
            bend_z = frobenius(z_middle - (inverse(y_lo) + inverse(y_hi)) / 2)
            # An error of Z moves Y by at most ||Y|| squared times as much.
            in_z = bend_z * size < bend_y / size
            share, bend = np.where(in_z, [bend_z * size, bend_z], [bend_y / size, bend_y])
        bent = share > (tolerance(middle) if callable(tolerance) else tolerance)
        bent &= halving < _MOST_HALVINGS and np.count_nonzero(bent) < limits.SAMPLES // 10
        done.append((lo[~bent], y_lo[~bent], in_z[~bent], bend[~bent]))
        if not bent.any():
            break
        lo, hi = np.concatenate([lo[bent], middle[bent]]), np.concatenate([middle[bent], hi[bent]])
        y_lo = np.concatenate([y_lo[bent], y_middle[bent]])
        y_hi = np.concatenate([y_middle[bent], y_hi[bent]])
    lo, y_lo, in_z, bend = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(lo)
    return StraightPieces(
        np.append(lo[order], hz[-1]),
        np.concatenate([y_lo[order], y[-1:]]),
        in_z[order],
        bend[order],
    )
