"""A device's strength, against dense eigenvalues and against the grid on which it is unstable."""

from dataclasses import replace

import numpy as np
import pytest

from pnpcert import PnpcertError, Spectrum, check, read_standard
from pnpcert.grid.branches import GROUND, Branch, Grid
from pnpcert.grid.modes import Unit, modes
from pnpcert.models.equations import settle
from pnpcert.models.gfl import GridFollowing
from pnpcert.models.vsm import VirtualMachine
from tests.support.devices import (
    ROOT,
    THREE,
    device,
    droop,
    droop_model,
    passivity,
    result,
    white_box,
    with_noise,
)

FOLLOWERS = read_standard(ROOT / "specs" / "followers.json")
PLAIN = read_standard(ROOT / "specs" / "synthesized.json")
HZ = np.geomspace(1, 1000, 300)
FOLLOWER = settle(GridFollowing(), 1.0).linearised()
MODELS = {"follower": FOLLOWER, "vsm": settle(VirtualMachine(), 0.8).linearised()}


def scan(model, noise=0.0, seed=0, hz=HZ):
    return device(
        Spectrum(hz, with_noise(model.admittance(hz), noise, np.random.default_rng(seed)))
    )


def true_strengths(model, standard):
    to_sequence, values = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2), []
    for segment in standard.segments:
        lo, hi = np.clip([segment.from_hz, segment.to_hz], *standard.band_hz)
        hz = np.geomspace(lo, hi, 300)
        m, y = (to_sequence @ a @ to_sequence.conj().T for a in (segment.m, model.admittance(hz)))
        x = hz[:, None] / 50 + [1, -1]
        root = np.min([(np.diag(m) / (rx + 1j * x)).real for rx in standard.rx], axis=0) ** -0.5
        h = root[:, :, None] * (m @ y) * root[:, None, :]
        values += [np.linalg.eigvalsh(h + h.conj().swapaxes(1, 2))[:, 0].min() / 2] * int(lo < hi)
    return np.array(values)


def strengths(judged):
    return np.array([each.value for each in judged.strength])


@pytest.mark.parametrize("standard", [FOLLOWERS, PLAIN], ids=["version 2", "version 1"])
@pytest.mark.parametrize("kind", MODELS)
def test_strengths_are_lower_bounds_and_within_a_tenth_on_a_clean_scan(kind, standard):
    truth = true_strengths(MODELS[kind], standard)
    for subject in (scan(MODELS[kind]), device(white_box(MODELS[kind]))):
        judged = result(subject, standard)
        assert (strengths(judged) <= truth).all()
        assert strengths(judged) == pytest.approx(truth, rel=0.1, abs=0.01)
        assert judged.required_scr == max(0, -strengths(judged).min())
    for seed in range(3):
        assert (strengths(result(scan(MODELS[kind], 3e-3, seed), standard)) <= truth).all()


def test_a_declared_error_lowers_the_strengths_below_those_of_any_device_within_it():
    declared = strengths(result(scan(FOLLOWER), FOLLOWERS, scan_error=0.01))
    for turn in (1, 1j, -1, -1j):

        class Biased:
            def admittance(self, hz, turn=turn):
                return FOLLOWER.admittance(hz) * (1 + 0.01 * turn)

        assert (declared <= true_strengths(Biased(), FOLLOWERS)).all()


def test_the_required_ratio_is_no_less_than_the_one_at_which_it_oscillates():
    required = result(scan(FOLLOWER), FOLLOWERS).required_scr

    def rightmost(scr, rx):
        grid = Grid(1, [Branch(0, GROUND, rx / scr, 1 / scr)])
        return modes(grid, [Unit(0, FOLLOWER)], islanded=False).real.max()

    assert max(rightmost(required, rx) for rx in np.geomspace(*FOLLOWERS.rx, 9)) < 0
    assert rightmost(2.4, FOLLOWERS.rx[0]) > 0 and required < FOLLOWERS.min_scr


@pytest.mark.parametrize(("factor", "verdict"), [(1.001, "pass"), (0.9, "fail")])
def test_a_follower_passes_just_where_the_standard_admits_its_ratio(factor, verdict):
    required = result(scan(FOLLOWER), FOLLOWERS).required_scr
    assert result(scan(FOLLOWER), replace(FOLLOWERS, min_scr=factor * required)).verdict == verdict


@pytest.mark.parametrize(("unit", "cause"), [("S", "--rating"), (None, "--unit pu")])
def test_a_ratio_needs_a_scan_in_per_unit(unit, cause):
    subject = replace(scan(FOLLOWER), unit=unit)
    assert cause in result(subject, FOLLOWERS).message
    assert result(subject, PLAIN).strength is None


def test_what_cannot_be_vouched_for_has_no_strength():
    assert result(scan(droop_model(kp=0.04)), FOLLOWERS).strength is None  # unstable alone
    assert result(device(droop()), THREE).strength is None  # flat angles
    assert result(device(droop()), passivity(rx=(0.02, np.inf))).strength is None
    short = result(scan(FOLLOWER, hz=HZ[HZ > 20]), FOLLOWERS)
    assert short.required_scr is None and short.verdict == "inconclusive"
    assert [each.value is None for each in short.strength] == [
        each.from_hz < 20.1 for each in short.strength
    ]


def test_a_slow_mode_that_needs_a_higher_ratio_than_the_band_is_a_warning():
    judged = result(scan(FOLLOWER), replace(FOLLOWERS, band_hz=(50, 1000)))
    (warning,) = [each for each in judged.warnings if "Below the band" in each]
    estimate = float(warning.split("about ")[1].split()[0])

    def rightmost(scr):
        grids = (Grid(1, [Branch(0, GROUND, rx / scr, 1 / scr)]) for rx in FOLLOWERS.rx)
        return max(modes(each, [Unit(0, FOLLOWER)], islanded=False).real.max() for each in grids)

    assert judged.required_scr < estimate and rightmost(1.1 * estimate) < 0 < rightmost(
        estimate / 1.1
    )
    assert not any("Below" in each for each in result(scan(FOLLOWER), FOLLOWERS).warnings)


def test_a_pass_that_may_lean_on_the_grid_claims_no_cover_for_capacitance():
    for standard, is_covered in ((PLAIN, True), (FOLLOWERS, False)):
        assumptions = " ".join(check(scan(MODELS["vsm"]), standard).assumptions)
        assert ("covered only where m = I" in assumptions) == is_covered


def test_a_skew_outside_its_range_is_refused():
    with pytest.raises(PnpcertError, match="channel skew"):
        check(droop(), THREE, channel_skew_s=-1e-6)


@pytest.mark.parametrize(
    ("kind", "peak", "specs", "verdict", "code"),
    [
        ("follower", 0.21, "followers", "pass", None),
        ("follower", 0.19, "followers", "pass", "odd-rating"),
        ("follower", 0.021, "followers", "pass", "odd-rating"),
        ("follower", 0.019, "followers", "inconclusive", "rating-in-doubt"),
        ("follower", 0.002, "classes", "inconclusive", "rating-in-doubt"),
        ("vsm", 0.019, "followers", "pass", "odd-rating"),
    ],
)
def test_a_size_that_no_converter_has_blocks_a_pass_that_rests_on_it(
    kind, peak, specs, verdict, code
):
    y = MODELS[kind].admittance(HZ)
    scan = device(Spectrum(HZ, y * peak / np.linalg.norm(y, 2, (1, 2)).max()))
    named = "follower" if specs == "classes" else None
    (judged,) = check(scan, ROOT / "specs" / f"{specs}.json", class_name=named).devices
    assert judged.verdict == verdict
    assert [x.code for x in judged.findings if "rating" in x.code] == [code] * bool(code)
