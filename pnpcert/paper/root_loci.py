"""The paper's picture of a homotopy: two inverters on one line, as their droops rise from zero."""

import numpy as np

from pnpcert.certification.certificate import Record
from pnpcert.grid.branches import Branch, Grid
from pnpcert.grid.modes import Unit, modes
from pnpcert.models.droop import Droop
from pnpcert.models.equations import settle

COUPLINGS = [(0.01, 0.03), (0.01, 0.015)]
LINE = (0.003, 0.01)


class Locus(Record, frozen=True, kw_only=True):
    """Modes are (real part, imaginary part) in 1/s."""

    coupling: tuple[float, float]
    droops: list[float]
    modes: list[list[tuple[float, float]]]
    """For each droop, the slow modes of the upper half plane."""
    critical: tuple[float, float]
    """The least damped of them at the last droop."""
    crossing_droop: float | None
    """The first droop at which a mode is unstable."""


def root_locus(coupling: tuple[float, float], droop: float, steps: int = 100) -> Locus:
    grid = Grid(2, [Branch(0, 1, *LINE)])
    gains = np.linspace(0, droop, steps + 1)[1:].tolist()
    slow_modes = []
    for gain in gains:
        model = settle(Droop(kp=gain, kq=gain, rc=coupling[0], xc=coupling[1])).linearised()
        values = modes(grid, [Unit(0, model), Unit(1, model)])
        slow = values[(values.imag >= 0) & ((np.abs(values) < 250) | (values.real > 0))]
        slow_modes.append([(s.real, s.imag) for s in np.sort_complex(slow).tolist()])
    unstable = (gain for gain, values in zip(gains, slow_modes, strict=True) if values[-1][0] > 0)
    return Locus(
        coupling=coupling,
        droops=gains,
        modes=slow_modes,
        critical=max(slow_modes[-1], key=lambda s: s[0] / np.hypot(*s)),
        crossing_droop=next(unstable, None),
    )
