"""A linear device model: x' = A x + B v, i = C x + D v, with time in seconds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array, frobenius, inverse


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
        step = max(1, 2**20 // max(1, n * n))
        for k in range(0, len(s), step):
            shifted = s[k : k + step, None, None] * np.eye(n) - self.a
            try:
                y[k : k + step] = self.c @ np.linalg.solve(shifted, self.b[None]) + self.d
            except np.linalg.LinAlgError:
                # Exactly on an undamped pole: step off it, where Y is large but finite.
                nudge = 1e-9 * (1 + np.abs(s[k : k + step, None, None])) * np.eye(n)
                y[k : k + step] = self.c @ np.linalg.solve(shifted + nudge, self.b[None]) + self.d
        return y

    def frequencies(self, lo: float, hi: float, tolerance: float = 5e-5) -> Array:
        """Frequencies on [lo, hi] Hz between which Y or Z is straight to within `tolerance`."""
        start = lo or hi * 1e-5
        hz = np.geomspace(start, hi, max(16, int(40 * np.log10(hi / start))))
        hz = merged(np.r_[lo, hi], np.r_[hz, around(self.poles, lo, hi)])
        left, right = hz[:-1], hz[1:]
        found = [hz]
        for _ in range(10):
            middle = (left + right) / 2
            y = [self.admittance(f) for f in (left, middle, right)]
            bent = np.fmin(_bend(*y), _bend(*map(inverse, y))) > tolerance
            found.append(middle[bent])
            left, right = np.r_[left[bent], middle[bent]], np.r_[middle[bent], right[bent]]
            if not 0 < len(left) < limits.SAMPLES // 20:
                break
        return np.unique(np.concatenate(found))


def around(poles: Array, lo: float, hi: float) -> Array:
    """Frequencies inside (lo, hi) Hz that resolve each pole's resonance, however narrow it is."""
    offsets = np.array([-4, -2, -1, -0.5, 0.5, 1, 2, 4])
    width = np.maximum(np.abs(poles.real), 1e-7 * np.abs(poles))
    near = (np.abs(poles.imag)[:, None] + width[:, None] * offsets) / (2 * np.pi)
    return near[(near > lo) & (near < hi)]


def _bend(left: Array, middle: Array, right: Array) -> Array:
    with np.errstate(all="ignore"):
        return frobenius(middle - (left + right) / 2) / frobenius(middle)


def merged(kept: Array, added: Array) -> Array:
    """The sorted union of two sets of frequencies, less any added one that all but repeats."""
    kept, added = np.unique(kept), np.unique(added)
    added = added[np.diff(added, prepend=-np.inf) > 1e-8 * added]
    fence = np.r_[-np.inf, kept, np.inf]
    above = np.searchsorted(fence, added)
    distance = np.minimum(fence[above] - added, added - fence[above - 1])
    return np.union1d(kept, added[distance > 1e-8 * added])
