"""The only frequencies at which a state-space model can start or cease to obey the condition."""

import numpy as np

from pnpcert.core.matrices import Array, adjoint
from pnpcert.core.statespace import StateSpace


def crossings(model: StateSpace, m: Array) -> Array:
    """Frequencies that include every one at which Herm(m Y) is singular.

    They are the zeros of m Y(s) + Y(-s)^T m^H. Between two of them no eigenvalue changes sign.
    """
    from scipy.linalg import matrix_balance

    a, b, c, d, n = model.a, model.b, model.c, model.d, len(model.a)
    pencil = np.block(
        [
            [a, np.zeros((n, n)), b],
            [np.zeros((n, n)), -a.T, -c.T @ adjoint(m)],
            [m @ c, b.T, m @ d + d.T @ adjoint(m)],
        ]
    )
    # With a shift that is no zero, the zeros are those of a plain eigenvalue problem, which is
    # many times quicker than the pencil's own.
    pencil = matrix_balance(pencil, permute=False)[0]
    shift = (1 + 1j) * np.median(np.append(np.abs(model.poles), 1.0))
    pencil[: 2 * n, : 2 * n] -= shift * np.eye(2 * n)
    with np.errstate(all="ignore"):
        zeros = shift + 1 / np.linalg.eigvals(np.linalg.inv(pencil)[: 2 * n, : 2 * n])
    hz = np.unique(zeros.imag[np.isfinite(zeros) & (zeros.imag > 0)]) / (2 * np.pi)
    return np.r_[hz, (hz[:-1] + hz[1:]) / 2]
