"""Scan the nonlinear equations as an EMT tool does: inject a tone, wait, and measure."""

import math
from collections.abc import Callable

import numpy as np

from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.models.equations import SteadyState

AMPLITUDE = 1e-3
"""Of each tone, in per unit of voltage."""
_MOST_STEPS = 2_000_000


def scan(
    state: SteadyState,
    hz: Array,
    noise: float = 0.0,
    seed: int = 0,
    progress: Callable[[str, float], None] | None = None,
) -> Array:
    """The admittance from one run for each frequency and axis, all integrated side by side.

    `noise` is the standard deviation, in per unit, added to every recorded current.
    """
    # The linear model only sets the step and the wait, as an engineer's trial run would.
    poles = state.linearised().poles
    if poles.real.max() > -1e-6:
        raise PnpcertError("the device does not settle on a stiff source, so it cannot be scanned")
    dt = min(1 / np.abs(poles).max(), 1 / (16 * hz.max()))
    waited = math.ceil(14 / -poles.real.max() / dt)
    steps = waited + math.ceil(max(0.5 / hz.min(), 0.1) / dt)
    if steps > _MOST_STEPS:
        raise PnpcertError(
            f"the scan would take {steps:,} steps: narrow --band, or damp the slowest mode"
        )

    w = 2 * np.pi * hz
    axes = AMPLITUDE * np.eye(2)[:, :, None]
    setpoints, rng = state.setpoints[:, None, None], np.random.default_rng(seed)
    x = np.tile(state.x[:, None, None], (1, 2, len(hz)))  # state, injected axis, frequency

    def slope(t: float, x: Array) -> Array:
        v = state.v[:, None, None] + axes * np.sin(w * t)
        return state.equations.derivative(x, v, setpoints)

    # The normal equations of a least-squares fit of a sine, a cosine and an offset.
    gram, moments = np.zeros((3, 3, len(hz))), np.zeros((3, 2, 2, len(hz)))
    for step in range(steps):
        t = step * dt
        if step >= waited:
            basis = np.array([np.sin(w * t), np.cos(w * t), np.ones(len(hz))])
            current = state.equations.current(x)
            if noise:
                current = current + noise * rng.standard_normal(current.shape)
            gram += basis[:, None] * basis
            moments += basis[:, None, None] * current
        if progress and step % 500 == 0:
            progress("Scanning in time", step / steps)
        k1 = slope(t, x)
        k2 = slope(t + dt / 2, x + dt / 2 * k1)
        k3 = slope(t + dt / 2, x + dt / 2 * k2)
        x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + slope(t + dt, x + dt * k3))
    fitted = np.linalg.solve(gram.transpose(2, 0, 1), moments.reshape(3, 4, -1).transpose(2, 0, 1))
    return (fitted[:, 0] + 1j * fitted[:, 1]).reshape(-1, 2, 2) / AMPLITUDE
