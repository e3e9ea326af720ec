import numpy as np
import pytest
import scipy.io
from pypower.case9 import case9

from pnpcert.models.droop import Droop
from pnpcert.models.equations import settle
from pnpcert.paper.placements import read_case
from tests.support.devices import THREE_SEGMENT, droop, result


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
    assert read_case("c.m", 100).lines[0].x == read_case("c.mat", 100).lines[0].x / 16
    (tmp_path / "c.m").write_text(text + "mpc = scale_load(2, mpc);\n")
    assert "no code is run" in run("validate", "c.m", "--device", "droop").err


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
