import numpy as np
import pytest

from pnpcert import Spectrum, read_scan, write
from pnpcert.advice import Rated, advise
from pnpcert.core.numbers import bisected
from pnpcert.grid.branches import GROUND, Branch, Grid
from pnpcert.grid.modes import Unit, modes
from pnpcert.models.equations import settle
from pnpcert.models.gfl import GridFollowing
from tests.support.devices import (
    ROOT,
    SAMPLES,
    THREE,
    THREE_SEGMENT,
    device,
    droop,
    line,
    result,
    with_noise,
)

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


def first_unstable_x(model, rx):
    """By eigenvalues: the shortest line of this R/X behind which the model is unstable."""

    def is_stable(x):
        grid = Grid(1, [Branch(0, GROUND, rx * x, x)])
        return modes(grid, [Unit(0, model)], islanded=False).real.max() < 0

    bad = next(x for x in np.geomspace(0.05, 5, 30) if not is_stable(x))
    return bisected(is_stable, bad / 1.18, bad, 6)


def test_a_coarse_scan_is_never_said_to_have_no_unstable_line(run):
    model, hz = settle(GridFollowing(), 0.8).linearised(), np.geomspace(1, 1000, 16)
    write(device(Spectrum(hz, model.admittance(hz))), "d.h5")
    advice = run("advise", "d.h5", *M, "--json", "-").json
    notes = " ".join(advice["notes"])
    assert "strictness" not in notes and "too coarse" in notes
    (line_,) = [each for each in advice["doubtful_witnesses"] if each["rx"] == 0.1]
    assert line_["x"] == pytest.approx(first_unstable_x(model, 0.1), rel=0.03)


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("p", [-1.0, 1.0])
def test_no_line_is_given_as_the_limit_where_a_slow_mode_goes_first(p, noise):
    model, hz = settle(GridFollowing(power_hz=2), p).linearised(), np.geomspace(1, 1000, 240)
    y = with_noise(model.admittance(hz), noise, np.random.default_rng(0))
    advice = advise(Rated(device(Spectrum(hz, y))), THREE, 0.1)[0]
    for rx in (0.1, 1.0):
        shortest = min(each.x for each in advice.witnesses + advice.slow_limits if each.rx == rx)
        assert shortest == pytest.approx(first_unstable_x(model, rx), rel=0.1)


def test_nothing_is_prescribed_for_a_violation_within_the_error(run):
    point = droop()
    noisy = with_noise(point.admittance, 0.01, np.random.default_rng(0))
    write(device(Spectrum(point.frequency_hz, noisy)), "d.h5")
    advice = run("advise", "d.h5", *M, "--with", SAMPLES / "droop.h5", "--json", "-").json
    assert advice["margin"] < 0 and advice["verdict"] == "inconclusive"
    assert (advice["series"], advice["parallel"], advice["another_standard"]) == (None, None, None)


def test_a_follower_that_is_too_weak_for_a_standard_is_told_its_ratio_and_drawn(run, tmp_path):
    run("model", "gfl", "--p", 1, "--set", "pll_hz=40", "-o", "d.h5")
    followers = ("--m", ROOT / "specs" / "followers.json", "--with", SAMPLES / "vsm.h5")
    advice = run("advise", "d.h5", *followers, "--report", "r.html", "--json", "-").json
    critical = max(1 / each["x"] for each in advice["witnesses"])
    assert advice["verdict"] == "fail" and critical < advice["lowest_scr"] < advice["required_scr"]
    page = (tmp_path / "r.html").read_text()
    assert page.count("<figure>") == 2 and f"at {advice['parallel']['share']:g} times" in page
