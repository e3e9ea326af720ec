"""A constant-impedance load."""

from dataclasses import dataclass

import numpy as np

from pnpcert.core.matrices import Array
from pnpcert.models.equations import Equations, cross


@dataclass(frozen=True)
class Load(Equations):
    """A resistance and a reactance in series.

    Parameters:
        r: resistance (pu), 0.7.
        x: reactance (pu), 0.8.
    """

    r: float = 0.7
    x: float = 0.8

    may_be_zero = ("r",)

    def derivative(self, x: Array, v: Array, setpoints: Array) -> Array:
        return self.w0 / self.x * (v - self.r * x - self.x * cross(x))

    def current(self, x: Array) -> Array:
        return x

    def guess(self, exported: Array, v: float) -> tuple[Array, Array]:
        return np.zeros(2), np.zeros(0)
