"""The only frequencies at which a state-space model can start or cease to obey the condition."""

import numpy as np

from pnpcert.core.matrices import Array, adjoint
from pnpcert.core.statespace import StateSpace


def crossings(model: StateSpace, m: Array) -> Array:
    """Frequencies that include every one at which Herm(m Y) is singular.

    They are the zeros of m Y(s) + Y(-s)^T m^H. Between two of them no eigenvalue changes sign.
    """
    from scipy.linalg import eigvals, matrix_balance

    a, b, c, d, n = model.a, model.b, model.c, model.d, len(model.a)
    pencil = np.block(
        [
            [a, np.zeros((n, n)), b],
            [np.zeros((n, n)), -a.T, -c.T @ adjoint(m)],
            [m @ c, b.T, m @ d + d.T @ adjoint(m)],
        ]
    )
    with np.errstate(all="ignore"):
        zeros = eigvals(matrix_balance(pencil, permute=False)[0], np.diag([1.0] * 2 * n + [0, 0]))
    hz = np.unique(zeros.imag[np.isfinite(zeros) & (zeros.imag > 0)]) / (2 * np.pi)
    return np.r_[hz, (hz[:-1] + hz[1:]) / 2]
