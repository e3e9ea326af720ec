"""The count and the modes, against the eigenvalues of assembled state-space networks."""

from collections import Counter

import numpy as np
import pytest
import scipy.linalg

from pnpcert import Spectrum
from pnpcert.grid.branches import GROUND, Branch, Grid
from pnpcert.grid.modes import Unit, is_stable, modes, state_matrix
from pnpcert.grid.nyquist import edges
from pnpcert.grid.nyquist.determinant import Factors
from pnpcert.grid.nyquist.edges import eigenloci
from pnpcert.grid.nyquist.system import Attached, System
from pnpcert.grid.nyquist.tracking import Loop
from pnpcert.models.equations import settle
from pnpcert.models.gfl import GridFollowing
from pnpcert.models.vsm import VirtualMachine
from tests.support import network_trials as trials
from tests.support.devices import turned
from tests.support.trials import meshed_lines

BAND = (1.0, 1000.0)
FOLLOWER = settle(GridFollowing(), 1.0).linearised()
FORMER = settle(VirtualMachine(), 0.5).linearised()
SCANS = {model: Spectrum(trials.HZ, model.admittance(trials.HZ)) for model in (FOLLOWER, FORMER)}


def judged(grid, units, scan_error=0.0):
    placed = [
        Attached(u.bus, SCANS[u.model], f"{k}", u.scale, u.angle_deg) for k, u in enumerate(units)
    ]
    return trials.judged(grid, placed, BAND, scan_error)


def feeders(x, count=1):
    """Followers that each have a line of their own to a stiff source."""
    lines = [Branch(k, GROUND, 0.1 * x, x) for k in range(count)]
    return Grid(count, lines), [Unit(k, FOLLOWER) for k in range(count)]


@pytest.fixture(scope="module")
def critical_x():
    good, bad = 0.1, 0.8
    for _ in range(30):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if is_stable(modes(*feeders(middle), False)) else (good, middle)
    return good


@pytest.fixture(scope="module")
def mesh():
    rng = np.random.default_rng(1)
    lines = meshed_lines(12, rng, (0.05, 0.3))
    lines[0] = lines[0]._replace(tap=1.05 * np.exp(0.4j))
    lines[1] = lines[1]._replace(third=11, coupling=0.3j)
    shunts = [Branch(k, GROUND, 0, 0, 30) for k in range(0, 12, 2)] + [Branch(3, GROUND, 0.01, 0.1)]
    units = [
        Unit(k, (FORMER, FOLLOWER)[k % 2], rng.uniform(-30, 30), rng.uniform(0.2, 1))
        for k in range(9)
    ]
    return Grid(12, lines + shunts), units


def system_of(grid, units):
    return System(
        grid, [Attached(u.bus, SCANS[u.model], "", u.scale, u.angle_deg) for u in units], BAND
    )


def dense_matrix(grid, units, hz):
    matrix = grid.admittance(hz)
    for bus, model, angle, scale in units:
        own = slice(2 * bus, 2 * bus + 2)
        matrix[:, own, own] += scale * turned(model.admittance(hz), angle)
    return matrix


def test_the_sparse_determinant_and_loop_gain_equal_the_dense_ones(mesh):
    system, hz = system_of(*mesh), trials.HZ[::9]
    factors, dense = Factors(system.pattern, system.entries(hz)), dense_matrix(*mesh, hz)
    assert np.exp(factors.log_determinant) == pytest.approx(np.linalg.det(dense), rel=1e-5)
    root = np.sqrt([unit.scale for unit in mesh[1]]).repeat(2)
    loop = root[:, None] * np.linalg.inv(dense)[:, :18, :18] * root
    gain = Loop(system).gain(factors, np.ones((len(hz), 2)))
    assert gain == pytest.approx(np.linalg.norm(loop, 2, axis=(1, 2)), rel=0.02)


def test_the_determinant_survives_row_exchanges(mesh):
    pattern = system_of(*mesh).pattern
    entries = np.exp(np.random.default_rng(0).normal(0, 3, (20, len(pattern.rows), 2)) @ [1, 1j])
    expected = [np.linalg.det(pattern.stacked(each[None]).toarray()) for each in entries]
    assert np.exp(Factors(pattern, entries).log_determinant) == pytest.approx(expected, rel=1e-6)


def test_modes_and_participation_are_those_of_the_eigenvectors(mesh):
    grid, units = mesh
    # With capacitance on every bus the devices' states stay states of the whole.
    grid = Grid(12, [*grid.branches, *(Branch(k, GROUND, 0, 0, 40) for k in range(1, 12, 2))])
    values, left, right = scipy.linalg.eig(state_matrix(grid, units), left=True)
    result = judged(grid, units)
    assert result.unstable_pairs == trials.growing_pairs(values) and len(result.modes) >= 5
    sizes = [len(unit.model.a) for unit in units]
    starts = len(values) - 24 - sum(sizes) + np.cumsum([0, *sizes])
    for mode in result.modes:
        s = complex(mode.growth_per_s, 2 * np.pi * mode.hz)
        k = np.abs(values - s).argmin()
        assert s == pytest.approx(values[k], rel=1e-3)
        assert mode.damping_ratio == pytest.approx(-values[k].real / abs(values[k]), abs=1e-3)
        parts = np.abs(np.add.reduceat(left[:, k].conj() * right[:, k], starts)[:-1])
        for each in mode.devices:
            assert each.share == pytest.approx(parts[int(each.name)] / parts.sum(), abs=0.01)


@pytest.mark.parametrize("count", [2, 150])
def test_many_identical_modes_that_cross_together_are_all_counted(critical_x, count):
    assert judged(*feeders(0.995 * critical_x, count)).verdict == "stable"
    assert judged(*feeders(1.005 * critical_x, count)).unstable_pairs == count


def test_one_growing_mode_among_many_that_barely_decay_is_found_and_named(critical_x):
    grid, units = feeders(0.995 * critical_x, 100)
    units[37] = units[37]._replace(scale=1.01)
    result = judged(grid, units)
    assert result.unstable_pairs == 1 and result.critical_growth_per_s > 0
    assert result.participation[0].bus == "37" and result.participation[0].share > 0.99


@pytest.mark.parametrize("side", [0.95, 1.05])
def test_the_error_to_instability_is_the_scan_error_that_the_verdict_survives(critical_x, side):
    result = judged(*feeders(side * critical_x))
    assert result.verdict == ("stable" if side < 1 else "unstable")
    assert judged(*feeders(side * critical_x), 0.9 * result.error_margin).verdict == result.verdict
    assert judged(*feeders(side * critical_x), 1.1 * result.error_margin).verdict == "inconclusive"


def test_a_mode_that_surely_grows_settles_doubt_about_another(critical_x):
    grid, units = feeders(critical_x, 2)
    assert judged(grid, units, 0.005).verdict == "inconclusive"
    result = judged(grid, [units[0], units[1]._replace(scale=1.5)], 0.005)
    assert (result.verdict, result.unstable_pairs) == ("unstable", None) and result.warnings


def test_active_devices_among_barely_damped_resonances_agree_with_eigenvalues():
    verdicts = Counter()
    for values, result in trials.resonant_against_eigenvalues(16):
        verdicts[result.verdict] += 1
        assert result.verdict == "inconclusive" or result.unstable_pairs == trials.growing_pairs(
            values
        )
    assert verdicts["stable"] >= 6 and verdicts["unstable"] >= 3


@pytest.mark.parametrize("count", [1, 40])
def test_an_eigenlocus_goes_through_minus_one_at_the_boundary(critical_x, count):
    grid, units = feeders(critical_x, count)
    units[1:] = [unit._replace(scale=0.2) for unit in units[1:]]
    values = modes(grid, units, False)
    hz = abs(values[values.real.argmax()].imag) / (2 * np.pi)
    loci = eigenloci(system_of(grid, units), np.array([hz / 2, hz]), lambda share: None)
    distance = np.fmin.reduce(np.abs(1 + loci.values), axis=1)
    assert loci.complete == (count == 1)
    assert loci.hz[np.nanargmin(distance)] == hz and np.nanmin(distance) < 1e-3


@pytest.mark.parametrize("stiff", [True, False])
@pytest.mark.parametrize(("angle", "verdict"), [(70, "stable"), (100, "inconclusive")])
def test_a_power_flow_beyond_its_limit_is_not_called_stable(stiff, angle, verdict):
    grid, voltage = Grid(2, [Branch(0, 1, 0.04, 1.5)]), np.exp(1j * np.radians([angle, 0]))
    power = voltage * (grid.phasor_admittance(np.array([1j]))[0] @ voltage).conj()
    models = [settle(VirtualMachine(), s.real, s.imag).linearised() for s in power]
    units = [Unit(0, models[0], angle), Unit(1, models[1])]
    grid, units = (grid.pinned([1]), units[:1]) if stiff else (grid, units)
    assert is_stable(modes(grid, units, not stiff)) == (verdict == "stable")
    assert trials.judged(grid, trials.attached(units, trials.HZ), BAND).verdict == verdict


def test_a_large_networks_edges_agree_with_their_eigenloci(mesh, monkeypatch):
    grid, units = mesh
    system = system_of(
        grid, [unit._replace(scale=unit.scale * (1, 9)[unit.bus % 2]) for unit in units]
    )
    hz = np.geomspace(1, 60, 9)
    dense = [edges.edge(system, each, False) for each in hz]
    monkeypatch.setattr(edges, "DENSE_UP_TO", 0)
    assert {each.is_clear for each in dense} == {True, False}
    assert [edges.edge(system, each, False) for each in hz] == pytest.approx(np.array(dense))
