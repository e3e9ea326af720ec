import numpy as np
import pytest

from pnpcert.grid.branches import GROUND, Branch, Grid
from pnpcert.grid.modes import Unit, modes, state_matrix
from pnpcert.grid.power_flow import Dispatch, loaded_units
from pnpcert.models.droop import Droop
from pnpcert.models.equations import settle
from tests.support import network_trials, trials
from tests.support.devices import EYE, J, droop, result, turned


def test_every_mode_makes_the_nodal_matrix_singular():
    for seed in range(25):
        grid, units, islanded = network_trials.random_network(np.random.default_rng(seed))
        values = modes(grid, units, islanded)
        assert len(values) == len(state_matrix(grid, units)) - islanded
        for s in sorted(values[np.abs(values.real) > 1e-3], key=lambda s: -s.real)[:3]:
            matrix, turn = (
                np.zeros((2 * grid.buses,) * 2, dtype=complex),
                s / (2 * np.pi * 50) * EYE + J,
            )
            for branch, ends in zip(grid.branches, grid.incidence.toarray().T, strict=True):
                z = branch.r * EYE + branch.x * turn + branch.xc * np.linalg.inv(turn)
                matrix += np.kron(np.outer(ends, ends), np.linalg.inv(z))
            for bus, model, angle, _ in units:
                y = model.c @ np.linalg.solve(s * np.eye(len(model.a)) - model.a, model.b)
                matrix[2 * bus : 2 * bus + 2, 2 * bus : 2 * bus + 2] += turned(y, angle)
            assert np.linalg.cond(matrix) > 1e6


def test_random_networks_of_passing_inverters_are_stable():
    rng = np.random.default_rng(0)
    droops = [{"kp": rng.uniform(0.002, 0.02), "kq": rng.uniform(0.002, 0.012)} for _ in range(40)]
    passing = [
        settle(Droop(**each)).linearised()
        for each in droops
        if result(droop(**each)).verdict == "pass"
    ]
    assert 5 < len(passing) < 40
    for _ in range(100):
        buses = int(rng.integers(2, 9))
        places = rng.choice(buses, rng.integers(2, buses + 2))
        units = [
            Unit(bus, passing[rng.integers(len(passing))], scale=rng.uniform(0.2, 5))
            for bus in places
        ]
        assert modes(Grid(buses, trials.meshed_lines(buses, rng, (1e-3, 1))), units).real.max() < 0


@pytest.mark.no_cover
def test_80_loaded_networks_of_mixed_certified_types_are_stable():
    rightmost, angles = trials.loaded_network_modes(80).T
    assert rightmost.max() < 0 and 25 < angles.max() <= 30


def test_a_real_unstable_mode_is_counted():
    grid, model = Grid(2, [Branch(0, 1, 0.04, 2.0)]), Droop()
    voltage = np.exp(1j * np.radians([100, 0]))
    power = voltage * (grid.phasor_admittance(np.array([1j]))[0] @ voltage).conj()
    units = [
        Unit(k, settle(model, s.real, s.imag).linearised(), 100.0 * (k == 0))
        for k, s in enumerate(power)
    ]
    values = modes(grid, units)
    (unstable,) = values[values.real > 0]
    assert unstable.imag == 0 and unstable.real > 0.1


def test_an_impossible_power_flow_is_no_verdict():
    grid = Grid(2, [Branch(0, 1, 0.1, 2.0), Branch(0, GROUND, 1, 1)])
    assert loaded_units(grid, [Dispatch(0, Droop(), 0), Dispatch(1, Droop(), 3)]) is None
