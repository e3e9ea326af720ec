"""A linear device model: x' = A x + B v, i = C x + D v, with time in seconds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array, adjoint
from pnpcert.core.straight_pieces import straight_pieces

_LARGE = 32
"""Beyond this many states a triangular form repays its cost."""


@dataclass(frozen=True, eq=False)
class StateSpace:
    """Real matrices from terminal voltage (d, q) to the current into the device."""

    a: Array
    b: Array
    c: Array
    d: Array

    def __post_init__(self) -> None:
        given = [np.asarray(x) for x in (self.a, self.b, self.c, self.d)]
        n = given[0].shape[0] if given[0].ndim else 0
        limits.at_most(n, limits.STATES, "states")
        shapes = [x.shape for x in given]
        if shapes != [(n, n), (n, 2), (2, n), (2, 2)]:
            raise PnpcertError(
                f"A, B, C, D have the shapes {shapes}: they must be (n, n), (n, 2), (2, n), (2, 2)"
            )
        for name, matrix in zip("abcd", given, strict=True):
            if not np.isfinite(matrix).all() or (np.iscomplexobj(matrix) and matrix.imag.any()):
                raise PnpcertError(f"{name.upper()} must hold real, finite numbers")
            object.__setattr__(self, name, matrix.real.astype(float))

    @cached_property
    def poles(self) -> Array:
        """The modes on a stiff source, in 1/s."""
        return np.linalg.eigvals(self.a).astype(complex)

    def admittance(self, hz: Array) -> Array:
        """Y = C (sI - A)^-1 B + D at each frequency."""
        n = len(self.a)
        s = 2j * np.pi * np.asarray(hz, dtype=float)
        y = np.empty((len(s), 2, 2), dtype=complex)
        response = self._by_triangle if n > _LARGE else self._by_solving
        step = max(1, 2**20 // max(1, n * min(n, _LARGE)))
        for k in range(0, len(s), step):
            y[k : k + step] = response(s[k : k + step]) + self.d
        return y

    def _by_solving(self, s: Array) -> Array:
        eye = np.eye(len(self.a))
        try:
            return self.c @ np.linalg.solve(s[:, None, None] * eye - self.a, self.b[None])
        except np.linalg.LinAlgError:
            nudged = _off_the_pole(s)[:, None, None]
            return self.c @ np.linalg.solve(nudged * eye - self.a, self.b[None])

    @cached_property
    def _triangular(self) -> tuple[Array, Array, Array]:
        """A, B and C in a basis that makes A triangular, which is exact for repeated poles too."""
        from scipy.linalg import matrix_balance, rsf2csf, schur

        balanced, (scale, _) = matrix_balance(self.a, permute=False, separate=True)
        triangle, basis = rsf2csf(*schur(balanced))
        return triangle, adjoint(basis) @ (self.b / scale[:, None]), (self.c * scale) @ basis

    def _by_triangle(self, s: Array) -> Array:
        """Back substitution at all frequencies at once: n squared each, not n cubed."""
        triangle, b, c = self._triangular
        poles = np.diag(triangle)
        s = np.where(np.isin(s, poles), _off_the_pole(s), s)
        x, both = np.tile(b, len(s)), np.repeat(s, 2)
        for stop in range(len(x), 0, -_LARGE):
            start = max(stop - _LARGE, 0)
            x[start:stop] += triangle[start:stop, stop:] @ x[stop:]
            for k in reversed(range(start, stop)):
                x[k] += triangle[k, k + 1 : stop] @ x[k + 1 : stop]
                x[k] /= both - poles[k]
        return (c @ x).reshape(2, len(s), 2).swapaxes(0, 1)

    def frequencies(self, lo: float, hi: float, tolerance: float = 5e-5) -> Array:
        """Frequencies on [lo, hi] Hz between which Y or Z is straight to within `tolerance`."""
        start = lo or hi * 1e-5
        hz = np.geomspace(start, hi, max(16, int(40 * np.log10(hi / start))))
        hz = merged(np.r_[lo, hi], np.r_[hz, around(self.poles, lo, hi)])
        return straight_pieces(self.admittance, hz, tolerance).hz


def _off_the_pole(s: Array) -> Array:
    """Exactly on an undamped pole: step off it, where Y is large but finite."""
    return s + 1e-9 * (1 + np.abs(s))


def around(poles: Array, lo: float, hi: float) -> Array:
    """Frequencies inside (lo, hi) Hz that resolve each pole's resonance, however narrow it is."""
    offsets = np.array([-4, -2, -1, -0.5, 0.5, 1, 2, 4])
    width = np.maximum(np.abs(poles.real), 1e-7 * np.abs(poles))
    near = (np.abs(poles.imag)[:, None] + width[:, None] * offsets) / (2 * np.pi)
    return near[(near > lo) & (near < hi)]


def merged(kept: Array, added: Array) -> Array:
    """The sorted union of two sets of frequencies, less any added one that all but repeats."""
    kept, added = np.sort(kept), np.sort(added)
    kept = kept[np.diff(kept, prepend=-np.inf) > 0]
    added = added[np.diff(added, prepend=-np.inf) > 1e-8 * added]
    fence = np.concatenate([[-np.inf], kept, [np.inf]])
    above = np.searchsorted(fence, added)
    distance = np.minimum(fence[above] - added, added - fence[above - 1])
    return np.sort(np.concatenate([kept, added[distance > 1e-8 * added]]))
