"""The 13-state droop inverter of Pogaku, Prodanovic and Green (2007)."""

from dataclasses import dataclass

import numpy as np

from pnpcert.core.matrices import Array
from pnpcert.models.equations import Equations, cross, power, turn

_BASE_OHM = 14.44  # 10 kVA, 380 V


@dataclass(frozen=True)
class Droop(Equations):
    """Droops and coupling are per unit. The filter and the gains keep their published SI values.

    The source is Pogaku, Prodanovic and Green, "Modeling, analysis and testing of autonomous
    operation of an inverter-based microgrid", IEEE Transactions on Power Electronics 22(2), 2007.

    Parameters:
        kp: frequency droop (pu), 0.01.
        kq: voltage droop (pu), 0.005.
        rc: resistance of the coupling inductor (pu), 0.0025.
        xc: reactance of the coupling inductor (pu), 0.025.
        lf: filter inductance (H), 0.00135.
        rf: resistance of the filter inductor (ohm), 0.1.
        cf: filter capacitance (F), 5e-05.
        kpv: proportional gain of the voltage loop (S), 0.05.
        kiv: integral gain of the voltage loop (S/s), 390.
        kpc: proportional gain of the current loop (ohm), 10.5.
        kic: integral gain of the current loop (ohm/s), 16000.
        feedforward: share of the output current that is fed forward (pu), 0.75.
        wc: cut-off of the filter on the measured powers (rad/s), 31.41.
    """

    kp: float = 0.01
    kq: float = 0.005
    rc: float = 0.0025
    xc: float = 0.025
    lf: float = 1.35e-3
    rf: float = 0.1
    cf: float = 50e-6
    kpv: float = 0.05
    kiv: float = 390.0
    kpc: float = 10.5
    kic: float = 16000.0
    feedforward: float = 0.75
    wc: float = 31.41

    may_be_zero = ("kp", "kq", "rc", "rf", "kpv", "kpc", "feedforward")

    def derivative(self, x: Array, v: Array, setpoints: Array) -> Array:
        delta, p, q = x[:3]
        phi, gamma, il, vo, io = x[3:5], x[5:7], x[7:9], x[9:11], x[11:13]
        p0, e0 = setpoints  # e0 holds the reactive setpoint too
        w0, z = self.w0, _BASE_OHM
        xf, rf, bf = w0 * self.lf / z, self.rf / z, w0 * self.cf * z

        # The droops act on filtered power.
        p_now, q_now = power(vo, io)
        w = 1 - self.kp * (p - p0)
        # The voltage loop sets the filter current.
        e = np.array([e0 - self.kq * q - vo[0], -vo[1]])
        iref = self.feedforward * io + bf * cross(vo) + z * (self.kpv * e + self.kiv * phi)
        # The current loop sets the bridge voltage.
        vi = xf * cross(il) + (self.kpc * (iref - il) + self.kic * gamma) / z
        return np.array(
            [
                w0 * (w - 1),
                self.wc * (p_now - p),
                self.wc * (q_now - q),
                *e,
                *(iref - il),
                *(w0 / xf * (vi - vo - rf * il - w * xf * cross(il))),
                *(w0 / bf * (il - io - w * bf * cross(vo))),
                *(w0 / self.xc * (vo - turn(-delta, v) - self.rc * io - w * self.xc * cross(io))),
            ]
        )

    def current(self, x: Array) -> Array:
        return -turn(x[0], x[11:13])

    def guess(self, exported: Array, v: float) -> tuple[Array, Array]:
        p = v * exported[0]
        return np.r_[0, p, 0, 0, 0, 0, 0, exported, v, 0, exported], np.array([p, v])
