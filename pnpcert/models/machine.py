"""A synchronous machine with stator flux dynamics, four rotor windings and a static exciter."""

from dataclasses import dataclass

import numpy as np

from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.models.equations import Equations, turn


@dataclass(frozen=True)
class SynchronousMachine(Equations):
    """Ten states, without saturation, governor or power system stabiliser.

    The equations are those of Sauer and Pai, "Power System Dynamics and Stability" (1998),
    chapter 3. The reactances, rotor time constants and inertia default to those of the two-area
    system in Kundur, "Power System Stability and Control" (1994).

    Parameters:
        inertia: the inertia constant H (s), 6.5.
        damping: torque for each unit of speed, beside that of the damper windings (pu), 2.
        ra: stator resistance (pu), 0.0025.
        xl: stator leakage reactance (pu), 0.2.
        xd: synchronous reactance, d axis (pu), 1.8.
        xq: synchronous reactance, q axis (pu), 1.7.
        xd1: transient reactance X'd (pu), 0.3.
        xq1: transient reactance X'q (pu), 0.55.
        xd2: subtransient reactance X''d (pu), 0.25.
        xq2: subtransient reactance X''q (pu), 0.25.
        td1: open-circuit transient time constant T'd0 (s), 8.
        tq1: open-circuit transient time constant T'q0 (s), 0.4.
        td2: open-circuit subtransient time constant T''d0 (s), 0.03.
        tq2: open-circuit subtransient time constant T''q0 (s), 0.05.
        ka: gain of the voltage regulator (pu), 50.
        ta: lag of the exciter (s), 0.05.
        tr: lag of the voltage measurement (s), 0.02.
    """

    inertia: float = 6.5
    damping: float = 2.0
    ra: float = 0.0025
    xl: float = 0.2
    xd: float = 1.8
    xq: float = 1.7
    xd1: float = 0.3
    xq1: float = 0.55
    xd2: float = 0.25
    xq2: float = 0.25
    td1: float = 8.0
    tq1: float = 0.4
    td2: float = 0.03
    tq2: float = 0.05
    ka: float = 50.0
    ta: float = 0.05
    tr: float = 0.02

    may_be_zero = ("damping", "ra", "xl", "ka")

    def __post_init__(self) -> None:
        super().__post_init__()
        for axis in "dq":
            synchronous, transient, subtransient = (
                getattr(self, f"x{axis}{suffix}") for suffix in ("", "1", "2")
            )
            if not self.xl < subtransient <= transient <= synchronous:
                raise PnpcertError(
                    f"the reactances of the {axis} axis are out of order: they must rise as "
                    f"xl < x{axis}2 <= x{axis}1 <= x{axis}"
                )

    def derivative(self, x: Array, v: Array, setpoints: Array) -> Array:
        delta, slip, psi_d, psi_q, eq1, psi_1d, ed1, psi_2q, field, measured = x
        torque, e0 = setpoints  # e0 is the field voltage at a terminal voltage of one
        vd, vq = turn(-delta, v)
        i_d, i_q = self._stator_current(x)
        leak_d, leak_q = self.xd1 - self.xl, self.xq1 - self.xl

        # Each is in proportion to the current of a damper winding, and is zero at rest.
        damper_d = psi_1d + leak_d * i_d - eq1
        damper_q = psi_2q + leak_q * i_q + ed1
        reaction_d = (self.xd - self.xd1) * (i_d - (self.xd1 - self.xd2) / leak_d**2 * damper_d)
        reaction_q = (self.xq - self.xq1) * (i_q - (self.xq1 - self.xq2) / leak_q**2 * damper_q)
        air_gap_torque = psi_d * i_q - psi_q * i_d
        return np.array(
            [
                self.w0 * slip,
                (torque - air_gap_torque - self.damping * slip) / (2 * self.inertia),
                self.w0 * (vd + self.ra * i_d + (1 + slip) * psi_q),
                self.w0 * (vq + self.ra * i_q - (1 + slip) * psi_d),
                (field - eq1 - reaction_d) / self.td1,
                -damper_d / self.td2,
                (reaction_q - ed1) / self.tq1,
                -damper_q / self.tq2,
                (e0 + self.ka * (1 - measured) - field) / self.ta,
                (np.sqrt(vd**2 + vq**2) - measured) / self.tr,
            ]
        )

    def _stator_current(self, x: Array) -> Array:
        """The current out of the machine, on the rotor's axes."""
        psi_d, psi_q, eq1, psi_1d, ed1, psi_2q = x[2:8]
        share_d = (self.xd2 - self.xl) / (self.xd1 - self.xl)
        share_q = (self.xq2 - self.xl) / (self.xq1 - self.xl)
        return np.array(
            [
                (share_d * eq1 + (1 - share_d) * psi_1d - psi_d) / self.xd2,
                (-share_q * ed1 + (1 - share_q) * psi_2q - psi_q) / self.xq2,
            ]
        )

    def current(self, x: Array) -> Array:
        return -turn(x[0], self._stator_current(x))

    def guess(self, exported: Array, v: float) -> tuple[Array, Array]:
        # The voltage behind the q axis's synchronous reactance lies on that axis.
        behind = v + complex(self.ra, self.xq) * complex(*exported)
        delta = np.array(np.angle(behind) - np.pi / 2)
        (i_d, i_q), (vd, vq) = turn(-delta, exported), turn(-delta, np.array([v, 0.0]))
        psi_d, psi_q = vq + self.ra * i_q, -vd - self.ra * i_d
        eq1, ed1 = psi_d + self.xd1 * i_d, (self.xq - self.xq1) * i_q
        psi_1d, psi_2q = psi_d + self.xl * i_d, psi_q + self.xl * i_q
        field = psi_d + self.xd * i_d
        states = np.array([delta, 0, psi_d, psi_q, eq1, psi_1d, ed1, psi_2q, field, v])
        return states, np.array([psi_d * i_q - psi_q * i_d, field - self.ka * (1 - v)])
