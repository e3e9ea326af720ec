"""Plants with a controller delay of 0.1 to 0.2 s, near their limit. Truth is by eigenvalues."""

from collections import Counter
from functools import cache
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.signal import tf2ss

from pnpcert import Spectrum, synthesize
from pnpcert.certification.verdict import judge
from pnpcert.models.equations import settle
from pnpcert.models.gfl import GridFollowing
from pnpcert.models.vsm import VirtualMachine
from tests.support.devices import device, with_noise
from tests.support.field_trials import STEPS_HZ

GRIDS = {
    "1 Hz steps": STEPS_HZ,
    "and three below": np.r_[0.25, 0.5, 0.75, STEPS_HZ],
    "80 a decade from 0.25 Hz": np.geomspace(0.25, 1000, 289),
}
_PADE = [factorial(16 - k) / (factorial(k) * factorial(8 - k)) for k in range(8, -1, -1)]


class Plant(NamedTuple):
    """A virtual machine whose P or Q setpoint follows a delayed PI controller, and a follower."""

    a: np.ndarray
    b: np.ndarray
    """From the voltage (d, q) and the setpoint."""
    c: np.ndarray
    """To the current (d, q) and the measured power."""
    d: np.ndarray
    delay: float
    lag: float
    lead: float
    gain: float
    follower: object
    share: float

    def admittance(self, hz):
        s = 2j * np.pi * np.asarray(hz)[:, None, None]
        g = self.c @ np.linalg.solve(s * np.eye(len(self.a)) - self.a, self.b[None]) + self.d
        control = -self.gain * (self.lead + 1 / s) / (1 + self.lag * s) * np.exp(-s * self.delay)
        closed = g[:, :2, 2:] * control / (1 - control * g[:, 2:, 2:]) * g[:, 2:, :2]
        return g[:, :2, :2] + closed + self.share * self.follower.admittance(np.asarray(hz))

    @property
    def mode(self):
        """The rightmost eigenvalue on a stiff source, with a Pade delay of order eight."""
        behind = np.array(_PADE)
        ahead = behind * (-1.0) ** np.arange(8, -1, -1)
        # In time counted in delays, which keeps the polynomials well scaled.
        a, b, c, _ = tf2ss(
            np.polymul(ahead, [self.lead, self.delay]),
            np.polymul(behind, [self.lag / self.delay, 1, 0]),
        )
        loop = np.block(
            [
                [self.a, -self.gain * self.b[:, 2:] @ c],
                [b @ self.c[2:] / self.delay, a / self.delay],
            ]
        )
        return max(np.linalg.eigvals(loop), key=lambda pole: (pole.real, pole.imag))


def plant(rng, of_limit):
    """A random plant, with its controller's gain at a share of that which makes it oscillate."""
    machine = VirtualMachine(
        inertia=rng.uniform(1, 6),
        damping=rng.uniform(50, 200),
        te=rng.uniform(0.02, 0.2),
        x=rng.uniform(0.2, 0.35),
    )
    rest, channel = settle(machine, rng.uniform(0, 0.9)), rng.integers(2)
    model, nudge = rest.linearised(), 1e-6 * np.eye(2)[channel]
    moved = machine.derivative(rest.x, rest.v, rest.setpoints + nudge) / 1e-6
    i_d, i_q = machine.current(rest.x)
    power = [(-model.c[0], [-i_d, -i_q, 0]), (model.c[1], [i_q, -i_d, 0])][channel]
    whole = Plant(
        model.a,
        np.c_[model.b, moved],
        np.vstack([model.c, power[0]]),
        np.vstack([np.zeros((2, 3)), power[1]]),
        delay=rng.uniform(0.1, 0.2),
        lag=rng.uniform(0.01, 0.1),
        lead=rng.uniform(0, 0.2),
        gain=0.0,
        follower=settle(GridFollowing(pll_hz=rng.uniform(5, 15)), 0.8).linearised(),
        share=rng.uniform(0, 0.5),
    )
    limit = brentq(lambda gain: whole._replace(gain=gain).mode.real, 0.01, 100, xtol=1e-4)
    return whole._replace(gain=of_limit * limit)


@cache
def lenient_standard():
    """One that these plants clear by far, so that only their stability alone is in question."""
    hz = np.geomspace(1, 1000, 200)
    types = [settle(each, 0.5).linearised() for each in (VirtualMachine(), GridFollowing())]
    scans = [device(Spectrum(hz, each.admittance(hz))) for each in types]
    return synthesize(scans, rx=(0.01, 0.3), min_scr=30, breaks_hz=[3, 10, 25, 45, 55]).standard


def plant_case(seed, number):
    """(whether it is stable alone, the plant, its scan on each grid)."""
    rng = np.random.default_rng([seed, number])
    is_stable = bool(number % 2)
    made = plant(rng, rng.uniform(0.2, 0.9) if is_stable else 1 + 10 ** rng.uniform(-2, -0.2))
    assert (made.mode.real < 0) == is_stable
    noise = rng.choice([0, 1e-4, 1e-3, 3e-3])
    scans = {
        name: Spectrum(hz, with_noise(made.admittance(hz), noise, rng))
        for name, hz in GRIDS.items()
    }
    return is_stable, made, scans


def plant_verdicts(count, seed=0, grids=tuple(GRIDS)):
    """By (grid, truth, verdict). A stable plant that is called unstable alone is "accused"."""
    verdicts = Counter()
    for number in range(count):
        is_stable, _, scans = plant_case(seed, number)
        for name in grids:
            result = judge(device(scans[name]), lenient_standard())
            accused = is_stable and result.points[0].stiff_source.status == "unstable"
            truth = "stable" if is_stable else "unstable"
            verdicts[name, truth, "accused" if accused else result.verdict] += 1
    return verdicts
