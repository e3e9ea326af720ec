import numpy as np
import pytest
import scipy.io
from pypower.case9 import case9

from pnpcert.models.droop import Droop
from pnpcert.models.equations import settle
from pnpcert.studies.cases import read_case
from pnpcert.studies.flow import Dispatch, loaded_units
from pnpcert.studies.grid import GROUND, Branch, Grid
from pnpcert.studies.modes import Unit, modes, state_matrix
from tests.support import trials
from tests.support.devices import EYE, THREE_SEGMENT, J, droop, result, turned


def test_every_mode_makes_the_nodal_matrix_singular():
    for seed in range(25):
        grid, units, islanded = trials.random_network(np.random.default_rng(seed))
        values = modes(grid, units, islanded)
        assert len(values) == len(state_matrix(grid, units)) - islanded
        for s in sorted(values[np.abs(values.real) > 1e-3], key=lambda s: -s.real)[:3]:
            matrix, turn = (
                np.zeros((2 * grid.buses,) * 2, dtype=complex),
                s / (2 * np.pi * 50) * EYE + J,
            )
            for branch, ends in zip(grid.branches, grid.incidence.T, strict=True):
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


def test_200_loaded_networks_of_mixed_certified_types_are_stable():
    rightmost, angles = trials.loaded_network_modes(200).T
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


def test_the_two_inverter_homotopy(run, tmp_path):
    stable, unstable = run("homotopy", "--json", "-", "--plot", "l.svg").json["loci"]
    assert (
        stable["critical"] == pytest.approx([-8.7, 75.0], abs=0.05) and not stable["crossing_droop"]
    )
    assert (
        unstable["critical"] == pytest.approx([7.3, 89.7], abs=0.05) and unstable["crossing_droop"]
    )
    assert "crosses the axis" in (tmp_path / "l.svg").read_text()


def test_the_39_bus_case_is_the_papers():
    case = read_case("ieee39", 200)
    assert (len(case.names), len(case.lines)) == (29, 35)
    assert (case.lines[0].r, case.lines[0].x) == pytest.approx((2 * 0.0035, 2 * 0.0411))


@pytest.mark.parametrize(
    ("kp", "kq", "least", "most"),
    [(0.05, 0.01, 1, 8), (0.04, 0.01, 22, 50), (0.025, 0.01, 200, 200)],
)
def test_stable_placements_on_the_39_bus_case(run, kp, kq, least, most):
    found = run("validate", "ieee39", "--kp", kp, "--kq", kq, "--json", "-", "-j", 1)
    assert found.json["cases"] == 200 and least <= found.json["stable"] <= most
    assert found.code == (found.json["stable"] < 200)


def test_placements_depend_on_the_seed_and_not_on_the_workers(run):
    def placements(*arguments):
        mix = (
            "--device",
            "vsm",
            "--device",
            "gfl:pll_hz=20",
            "--kp",
            0.02,
            "--kq",
            0.01,
            "--loading",
            0.5,
        )
        return run("validate", "ieee39", *mix, "--cases", 12, "--json", "-", *arguments).json[
            "placements"
        ]

    alone = placements("-j", 1)
    assert alone == placements("-j", 2) != placements("-j", 1, "--seed", 1)
    assert all(each["widest_angle_deg"] > 0.5 for each in alone)


def test_matpower_files_give_the_same_case(run, tmp_path):
    case = {key: case9()[key] for key in ("version", "baseMVA", "bus", "gen", "branch")}
    scipy.io.savemat("c.mat", {"mpc": case})
    tables = "".join(
        f"mpc.{key} = [\n"
        + "".join("\t" + "\t".join(map(str, row)) + ";\n" for row in case[key])
        + "];\n"
        for key in ("bus", "gen", "branch")
    )
    text = f"function mpc = c\nmpc.version = '2';\nmpc.baseMVA = 100;\n{tables}"
    (tmp_path / "c.m").write_text(text)
    assert read_case("c.m", 100).lines == read_case("c.mat", 100).lines
    assert (
        run("validate", "c.m", "--device", "droop", "--count", 3, "--cases", 5, "-j", 1).code == 0
    )
    (tmp_path / "c.m").write_text(text + "mpc.branch(:, [3 4]) = mpc.branch(:, [3 4]) / 16;\n")
    assert "in code" in run("validate", "c.m", "--device", "droop").err


def test_regions_nest_inside_the_stiff_source_limit(run):
    arguments = (
        "--rays",
        2,
        "--angle-spread",
        0,
        "--placements",
        2,
        "-j",
        1,
        "--plot",
        "r.png",
        "--json",
        "-",
    )
    limit, paper, reached, sampled = run("region", "--m", THREE_SEGMENT, *arguments).json["regions"]
    assert (
        0.3 < paper["area_share"] < 0.6 and 0.95 < reached["area_share"] < limit["area_share"] == 1
    )
    assert sampled["area_share"] > 1
    for kp, kq in limit["outer"]:
        inside, beyond = (
            settle(Droop(kp=k * kp, kq=k * kq)).linearised().poles.real.max()
            for k in (0.999, 1.001)
        )
        assert inside < 0 < beyond
    for kp, kq in paper["outer"]:
        hz = np.geomspace(1, 400, 3000)
        assert [result(droop(hz, kp=k * kp, kq=k * kq)).verdict for k in (0.98, 1.03)] == [
            "pass",
            "fail",
        ]
