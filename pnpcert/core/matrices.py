"""Closed forms for stacks of 2x2 matrices, shaped (..., 2, 2).

A Hermitian [[a, b], [b*, c]] is kept as four real coordinates ((a+c)/2, (a-c)/2, Re b, Im b).
Its eigenvalues are the first coordinate plus and minus the length of the other three.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

EYE: Array = np.eye(2)
J: Array = np.array([[0.0, -1.0], [1.0, 0.0]])
EYE_COORDINATES: Array = np.array([1.0, 0.0, 0.0, 0.0])

# The Hermitian matrices that the four coordinates multiply.
_BASIS: Array = np.array([EYE, [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, 1j], [-1j, 0]]])


def hermitian(m: Array, y: Array) -> Array:
    """Coordinates of Herm(m y), for one matrix m and a stack y."""
    # Coordinate k is Re tr(basis_k m y) / 2: one real product for the whole stack.
    weights = (_BASIS @ m).conj().swapaxes(1, 2).reshape(4, 4) / 2
    flat = np.ascontiguousarray(y, dtype=complex).reshape(-1, 4).view(float)
    return (flat @ weights.view(float).T).reshape(*y.shape[:-2], 4)


def from_coordinates(h: Array) -> Array:
    """The Hermitian matrices with coordinates h."""
    return np.tensordot(h, _BASIS, axes=1)


def _radius(h: Array) -> Array:
    return np.sqrt(h[..., 1] ** 2 + h[..., 2] ** 2 + h[..., 3] ** 2)


def least(h: Array) -> Array:
    """The smaller eigenvalue, from coordinates."""
    return h[..., 0] - _radius(h)


def greatest(h: Array) -> Array:
    """The larger eigenvalue, from coordinates."""
    return h[..., 0] + _radius(h)


def gram(a: Array) -> Array:
    """Coordinates of a^H a."""
    square = a.real**2 + a.imag**2
    left, right = square[..., 0, 0] + square[..., 1, 0], square[..., 0, 1] + square[..., 1, 1]
    cross = a[..., 0, 0].conj() * a[..., 0, 1] + a[..., 1, 0].conj() * a[..., 1, 1]
    h = np.empty((*a.shape[:-2], 4))
    h[..., 0], h[..., 1] = (left + right) / 2, (left - right) / 2
    h[..., 2], h[..., 3] = cross.real, cross.imag
    return h


def norm(a: Array) -> Array:
    """The largest singular value."""
    return np.sqrt(greatest(gram(a)))


def frobenius(a: Array) -> Array:
    """The Frobenius norm, a cheap bound on `norm` from above."""
    flat = np.ascontiguousarray(a, dtype=complex).reshape(*a.shape[:-2], 4).view(float)
    return np.sqrt(np.einsum("...i,...i->...", flat, flat))


def unit(a: Array) -> Array:
    """Each matrix scaled to norm one; a zero matrix stays zero."""
    a = a / (np.abs(a).max(initial=0.0) or 1.0)  # keeps the squares within range
    size = norm(a)
    return a / np.where(size > 0, size, 1.0)[..., None, None]


def is_identity(m: Array) -> bool:
    return bool(np.abs(m - EYE).max() < 1e-12)


def determinant(a: Array) -> Array:
    return a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]


def inverse(a: Array) -> Array:
    """The inverse; not finite where a matrix is singular."""
    adjugate = np.empty(a.shape, dtype=complex)
    adjugate[..., 0, 0], adjugate[..., 1, 1] = a[..., 1, 1], a[..., 0, 0]
    adjugate[..., 0, 1], adjugate[..., 1, 0] = -a[..., 0, 1], -a[..., 1, 0]
    with np.errstate(all="ignore"):
        return adjugate * (1 / determinant(a))[..., None, None]


def adjoint(a: Array) -> Array:
    return a.conj().swapaxes(-1, -2)


def rotation(angle_deg: ArrayLike) -> Array:
    """R(t) = cos t I + sin t J."""
    t = np.radians(angle_deg)[..., None, None]
    return np.cos(t) * EYE + np.sin(t) * J


def rotated(y: Array, angle_deg: ArrayLike) -> Array:
    """R(t) y R(-t): what a device presents to the network from a bus at angle t."""
    r = rotation(angle_deg)
    return r @ y @ r.swapaxes(-1, -2)


def line_impedance(rx: ArrayLike, per_unit_frequency: ArrayLike) -> Array:
    """Z = (R/X + j f/f0) I + J, for a line of unit reactance."""
    diagonal = np.asarray(np.asarray(rx) + 1j * np.asarray(per_unit_frequency))
    return diagonal[..., None, None] * EYE + J
