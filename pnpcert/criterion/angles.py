"""The least eigenvalue over a whole range of bus angles, proved rather than sampled.

Turning the device by t is turning the multiplier by -t, which gives H = A + B cos 2t + C sin 2t.
The least eigenvalue is concave in (cos 2t, sin 2t), so on an arc it is no less than at the three
corners of the triangle around that arc. Arcs are halved until this bound meets a value attained.
"""

from typing import NamedTuple

import numpy as np

from pnpcert.core.matrices import Array, J, hermitian, least

# The bound is proved whatever these are. They only say how tight it is made, and in what batches.
_RELATIVE_GAP, _ABSOLUTE_GAP = 2e-4, 5e-7
_BATCH = 2000


class Least(NamedTuple):
    """For each Y: a proved lower bound, the least value attained, and the angle that attains it."""

    bound: Array
    value: Array
    angle_deg: Array


def is_isotropic(m: Array) -> bool:
    """Whether m = a I + b J, which gives the same eigenvalues at every angle."""
    return bool(m[0, 0] == m[1, 1] and m[0, 1] == -m[1, 0])


def least_over_angles(
    m: Array, y: Array, spread_deg: float, offset: Array | float = 0.0, enough: float = np.inf
) -> Least:
    """Bracket lambda_min(Herm(m R(t) Y R(-t)) - offset) over |t| <= spread, for each Y.

    `offset` is in Hermitian coordinates and turns with Y. A bound that has reached `enough` is
    not tightened further.
    """
    if spread_deg == 0 or is_isotropic(m):
        value = least(hermitian(m, y) - offset)
        return Least(value, value, np.zeros(len(y)))
    turning = (m + J @ m @ J) / 2
    a, b, c = hermitian(m - turning, y) - offset, hermitian(turning, y), hermitian(turning @ J, y)
    reach = 2 * np.radians(spread_deg)
    batches = [
        _bracket(a[k : k + _BATCH], b[k : k + _BATCH], c[k : k + _BATCH], reach, enough)
        for k in range(0, max(len(y), 1), _BATCH)
    ]
    return Least(*map(np.concatenate, zip(*batches, strict=True)))


def _bracket(a: Array, b: Array, c: Array, reach: float, enough: float) -> Least:
    def at(row: Array, phi: Array, radius: float = 1.0) -> Array:
        cos, sin = radius * np.cos(phi)[:, None], radius * np.sin(phi)[:, None]
        return least(a[row] + b[row] * cos + c[row] * sin)

    n, arcs = len(a), int(np.ceil(reach / 0.5)) * 2
    half = reach / arcs
    row = np.repeat(np.arange(n), arcs)
    centre = np.tile(-reach + half * (2 * np.arange(arcs) + 1), n)
    left, right = at(row, centre - half), at(row, centre + half)
    bound, value, angle = np.full(n, np.inf), np.full(n, np.inf), np.zeros(n)

    def attain(found: Array, phi: Array) -> None:
        np.minimum.at(value, row, found)
        best = found == value[row]
        angle[row[best]] = phi[best]

    attain(left, centre - half)
    attain(right, centre + half)
    while len(row):
        corner = np.minimum(np.minimum(left, right), at(row, centre, 1 / np.cos(half)))
        gap = np.maximum(_RELATIVE_GAP * np.abs(value), _ABSOLUTE_GAP)
        loose = corner < np.minimum(value - gap, enough)[row]
        np.minimum.at(bound, row[~loose], corner[~loose])
        row, centre, left, right = row[loose], centre[loose], left[loose], right[loose]
        middle = at(row, centre)
        attain(middle, centre)
        half /= 2
        row, centre = np.tile(row, 2), np.concatenate([centre - half, centre + half])
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
    return Least(np.minimum(bound, value), value, np.degrees(angle) / 2)
