"""The proof that no multiplier exists, which anyone can check without a solver.

For positive semidefinite X_i, the sum of tr(Herm(m Y_i) X_i) is Re tr(m sum Y_i X_i). If
sum Y_i X_i = 0 and the X_i are not all zero, no m makes every Herm(m Y_i) positive definite.
"""

import numpy as np

from pnpcert.core.matrices import EYE, Array, adjoint, hermitian, least


def best_possible_margin(y: Array, x: Array) -> float | None:
    """The margin that no multiplier exceeds on all the Y_i, of norm one, as the X_i show.

    None if the X_i show nothing: if one is not positive semidefinite, or all are zero.
    """
    x = x / (np.abs(x).max() or 1.0)
    weight = np.trace(x, axis1=1, axis2=2).real.sum()
    if not weight > 0 or (x != adjoint(x)).any() or (least(hermitian(EYE, x)) < 0).any():
        return None
    return float(np.linalg.norm((y @ x).sum(axis=0), "nuc") / weight)
