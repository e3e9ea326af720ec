"""The AAA rational approximation (Nakatsukasa, Sete and Trefethen, 2018) of several functions.

SciPy's takes one function at a time. Here they share their poles, as a matrix's entries do.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from pnpcert.core.matrices import Array


class Barycentric(NamedTuple):
    support: Array
    values: Array
    weights: Array

    def __call__(self, z: Array) -> Array:
        gap = z[:, None] - self.support
        terms = self.weights / np.where(gap == 0, 1e-100, gap)
        return terms @ self.values / terms.sum(axis=1)[:, None]

    @property
    def poles(self) -> Array:
        pencil = np.diag(np.r_[0j, self.support])
        pencil[0, 1:], pencil[1:, 0] = self.weights, 1
        roots = eigvals(pencil, np.diag(np.r_[0.0, np.ones(len(self.support))]))
        return roots[np.isfinite(roots)]


def approximated(z: Array, values: Array, tolerance: float, most: int) -> Barycentric:
    """`values` is (points, functions). Terms are added until each point's relative error is met."""
    size = np.maximum(np.linalg.norm(values, axis=1), 1e-150)
    miss, chosen = np.linalg.norm(values - values.mean(axis=0), axis=1) / size, []
    free = np.ones(len(z), dtype=bool)
    for _ in range(max(1, min(most, len(z) // 2))):
        chosen.append(int(np.where(free, miss, -1).argmax()))
        free[chosen[-1]] = False
        cauchy = 1 / ((z[free, None] - z[chosen]) * size[free, None])
        loewner = (values[free, :, None] - values[chosen].T) * cauchy[:, None]
        loewner = loewner.reshape(-1, len(chosen))
        columns = np.maximum(np.linalg.norm(loewner, axis=0), 1e-150)
        least = np.linalg.svd(np.linalg.qr(loewner / columns, mode="r"))[2][-1].conj() / columns
        fit = Barycentric(z[chosen], values[chosen], least / np.abs(least).max())
        miss = np.nan_to_num(np.linalg.norm(fit(z) - values, axis=1) / size, nan=1.0)
        if (miss <= tolerance).all():
            break
    return fit
