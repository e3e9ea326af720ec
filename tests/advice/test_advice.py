import numpy as np
import pytest

from pnpcert import Spectrum, read_scan, write
from pnpcert.grid.branches import GROUND, Branch, Grid
from pnpcert.grid.modes import Unit, modes
from pnpcert.models.equations import settle
from pnpcert.models.gfl import GridFollowing
from tests.support.devices import SAMPLES, THREE_SEGMENT, device, droop, line, result

M = ("--m", THREE_SEGMENT)


@pytest.mark.parametrize("suffix", ["h5", "npz"])
def test_each_witness_is_where_the_eigenvalues_cross(run, suffix):
    run("model", "gfl", "--p", 0.8, "--set", "pll_hz=40", "-o", f"d.{suffix}")
    advice = run("advise", f"d.{suffix}", *M, "--json", "-").json
    unit = Unit(0, settle(GridFollowing(pll_hz=40), 0.8).linearised())
    assert len(advice["witnesses"]) >= 3 and advice["another_standard"] == "fail"

    def rightmost(witness, factor):
        x = factor * witness["x"]
        grid = Grid(1, [Branch(0, GROUND, witness["rx"] * x, x)])
        return max(modes(grid, [unit], islanded=False), key=np.real)

    for each in advice["witnesses"]:
        shorter, longer = rightmost(each, 0.995), rightmost(each, 1.005)
        assert shorter.real < 0 < longer.real
        assert abs(longer.imag) / (2 * np.pi) == pytest.approx(each["hz"], rel=0.01)
        assert each["scr"] == pytest.approx(1 / abs(each["x"] * (each["rx"] + 1j)))
    for each in advice["slow_limits"]:
        assert [rightmost(each, k).real < 0 for k in (0.9, 1.1)] == [True, False]
    assert len(advice["witnesses"] + advice["slow_limits"]) == 6 and advice["series"] is None


def test_a_strict_standard_is_told_from_an_instability_and_has_a_least_series_remedy(run):
    scan = SAMPLES / "droop_steep.csv"
    advice = run(
        "advise", scan, *M, "--series-rx", 0.3, "--save-series", "r.h5", "--json", "-"
    ).json
    assert advice["witnesses"] == [] and advice["another_standard"] == "pass"
    assert "strictness" in advice["notes"][0] and "operating point fixed" in advice["notes"][-1]
    assert run("check", "r.h5", *M).code == 0
    point = read_scan(scan).points[0]

    def behind(x):
        z = np.linalg.inv(point.admittance) + np.linalg.inv(line(point.frequency_hz, 0.3, x))
        return Spectrum(point.frequency_hz, np.linalg.inv(z))

    assert read_scan("r.h5").points[0].admittance == pytest.approx(
        behind(advice["series"]["x"]).admittance
    )
    assert result(behind(0.98 * advice["series"]["x"])).verdict != "pass"


def test_a_parallel_share_does_not_depend_on_units_and_needs_ratings_across_them(run):
    hz = np.geomspace(1, 1000, 333)
    write(device(droop(hz)), "pu.h5")
    write(device(Spectrum(hz, droop(hz).admittance * 2 / 0.4**2), unit="S"), "si.h5")
    arguments = ("advise", SAMPLES / "gfl.h5", *M, "--json", "-", "--with")
    share = run(*arguments, "pu.h5", "--save-plant", "plant.csv").json["parallel"]["share"]
    assert run("check", "plant.csv", *M).code == 0
    assert "--with-rating" in run(*arguments, "si.h5").err
    rated = run(
        *arguments, "si.h5", "--with-rating", 2, "--with-voltage", 0.4, "--rating", 10
    ).json["parallel"]
    assert (rated["share"], rated["rating_mva"]) == pytest.approx((share, 10 * share))


def test_a_partner_must_be_certified(run):
    found = run("advise", SAMPLES / "gfl.h5", *M, "--with", SAMPLES / "droop_steep.csv")
    assert found.code == 2 and "needs a unit that passes" in found.err


def test_an_unstable_device_gets_no_remedy(run):
    write(device(droop(kp=0.035)), "d.h5")
    advice = run("advise", "d.h5", *M, "--json", "-").json
    assert advice["series"] is None and "unstable alone" in advice["notes"][0]
