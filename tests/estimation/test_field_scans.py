"""Scans as laboratories and EMT tools make them."""

import numpy as np
import pytest

from pnpcert import Spectrum, read_scan
from pnpcert.estimation.scan_fit import fit_of
from pnpcert.estimation.stiff_source import stiff_source
from tests.support import field_trials as field
from tests.support.devices import (
    EYE,
    HZ,
    droop,
    droop_model,
    line,
    passivity,
    resonance,
    result,
    with_noise,
)

WIDE_HZ = field.GRIDS["80 a decade"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.no_cover
def test_no_false_pass_and_no_false_fail_on_plants_delays_stitches_bias_and_noise(seed):
    seen = {(truth, verdict) for _, truth, verdict in field.field_verdicts(40, seed)}
    assert {("compliant", "pass"), ("unstable", "fail"), ("violates", "fail")} <= seen
    assert {verdict for truth, verdict in seen if truth != "compliant"} <= {"fail", "inconclusive"}
    assert {verdict for truth, verdict in seen if truth == "compliant"} <= {"pass", "inconclusive"}


@pytest.mark.no_cover
def test_a_step_between_two_sweeps_hides_no_unstable_mode():
    verdicts = field.stepped_verdicts(30)
    assert not verdicts[False, False, "pass"] and verdicts[False, False, "fail"]
    assert verdicts[True, True, "pass"]


@pytest.mark.parametrize(
    "number",
    [121, 124, 230, 454, 757, 1294],
    ids=["ripple", "narrow", "dropped", "noisy", "noisy ripple", "beside the seam"],
)
def test_an_unstable_mode_is_not_dropped_with_the_poles_that_a_step_makes(number):
    is_stable, scan = field.stepped_case(0, number)
    assert not is_stable and result(scan, passivity(band=(1, 1000))).verdict != "pass"


@pytest.mark.parametrize(("damping", "verdict"), [(0.1, "pass"), (-0.1, "inconclusive")])
def test_a_step_does_not_excuse_an_unstable_pole_of_the_fit_that_is_far_from_it(damping, verdict):
    y = line(HZ, 0.5) + 0.5 * EYE + 0.15 * resonance(HZ, 8, damping)
    y = with_noise(y * (1 + 0.06 * (HZ > 200))[:, None, None], 1e-3, np.random.default_rng(0))
    assert result(Spectrum(HZ, y, stable_alone="declared"), passivity()).verdict == verdict


def test_compliant_units_pass_their_own_standard_through_noise():
    verdicts = field.compliant_noisy_verdicts(9)
    assert {verdict for *_, verdict in verdicts} == {"pass"} and verdicts.total() == 42


def test_a_weak_real_pole_in_the_last_span_never_passes_and_its_stable_twin_does():
    seen = {(sign, verdict) for _, sign, verdict in field.weak_real_pole_verdicts(5)}
    assert seen == {(1, "pass"), (-1, "inconclusive")}


@pytest.mark.parametrize("kp", [0.01, 0.04])
def test_a_plant_with_six_filters_is_judged_by_its_own_eigenvalues(kp):
    units = [droop_model(), droop_model(kp=kp)]
    y = 3 * units[0].admittance(WIDE_HZ) + units[1].admittance(WIDE_HZ)
    for order in (2.9, 4.8, 6.8, 10.7, 12.6, 16.5):
        y = y + field.in_dq(field.tuned_filter(order, 0.1, 30), WIDE_HZ)
    mode = stiff_source(Spectrum(WIDE_HZ, with_noise(y, 1e-3, np.random.default_rng(0))))
    pole = max(units[1].poles, key=np.real)
    assert mode.status == ("unstable" if pole.real > 0 else "assumed")
    if pole.real > 0:
        assert mode.growth_per_s == pytest.approx(pole.real, rel=0.02)


@pytest.mark.parametrize("step", [1e-3, -1e-3, 6e-3j])
@pytest.mark.parametrize("seam_hz", [3, 30, 300])
def test_a_step_between_two_sweeps_is_no_fail_and_the_error_that_is_named_settles_it(step, seam_hz):
    scan = Spectrum(HZ, line(HZ, 0.3) * np.where(seam_hz < HZ, 1 + step, 1)[:, None, None])
    first = result(scan, passivity())
    assert first.verdict == "inconclusive" and first.settling_scan_error <= 1.05 * abs(step)
    assert f"--scan-error {100 * first.settling_scan_error:g} " in first.notes[0]
    settled = result(scan, passivity(), scan_error=first.settling_scan_error)
    assert settled.verdict == "pass" and "taken to be the declared error" in settled.warnings[0]
    assert result(scan, passivity(), scan_error=0.9 * first.settling_scan_error).verdict != "pass"


def test_a_resistance_that_grows_with_frequency_is_no_unstable_pole():
    y = field.in_dq(lambda s: 1 / (0.1 * (1 + 0.02 * np.abs(s) ** 0.5) + s), WIDE_HZ)
    assert stiff_source(Spectrum(WIDE_HZ, y)).status != "unstable"


def test_a_noisy_stretch_is_noise_and_costs_only_its_own_frequencies():
    hz = np.arange(1, 200, 0.5)
    rough = with_noise(line(hz, 0.5), 0.01, np.random.default_rng(0))
    scan = Spectrum(hz, np.where((hz < 6)[:, None, None], rough, line(hz, 0.5)))
    judged = result(scan, passivity((1, 199)))
    assert judged.verdict == "pass" and fit_of(scan).free.order <= 6
    assert judged.survives_gain_error == pytest.approx(judged.margin, abs=2e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_run_that_had_not_settled_is_not_fitted_with_a_pole_for_each_sample(seed):
    rng, hz = np.random.default_rng(seed), np.arange(1, 200, 0.5)
    y = with_noise(droop_model().admittance(hz), 1e-5, rng)
    y[:8] = with_noise(y[:8], 0.008, rng)
    assert stiff_source(Spectrum(hz, y)).status == "assumed"


@pytest.mark.parametrize("noise", [1e-6, 1e-5])
def test_a_narrow_unstable_pole_does_not_pass_as_its_mirror_image(noise):
    hz = np.linspace(1, 400, 119)
    y = line(hz, 0.5) + 0.1 * resonance(hz, 2.3, -0.017)
    judged = result(Spectrum(hz, with_noise(y, noise, np.random.default_rng(0))), passivity())
    assert judged.verdict == "inconclusive" and min(abs(f - 2.3) for f in judged.rescan_hz) < 0.05


def test_a_fit_that_does_not_explain_its_scan_is_no_evidence(monkeypatch):
    monkeypatch.setattr("pnpcert.estimation.thresholds.MOST_POLES", 2)
    y = EYE + sum(0.05 * resonance(HZ, centre, 0.1) for centre in (5, 30, 150))
    judged = result(Spectrum(HZ, y), passivity())
    assert judged.verdict == "inconclusive" and "No model explains" in judged.notes[0]


def test_a_short_scan_of_an_unstable_plant_is_not_assumed_stable_where_its_fit_misses_it():
    for count in range(17, 32, 2):
        hz = np.geomspace(2, 1000, count)
        y = droop_model().admittance(hz) + 0.1 * droop_model(kp=0.045).admittance(hz)
        for order in (2.9, 4.8, 6.8):
            y = y + field.in_dq(field.tuned_filter(order, 0.3, 30), hz)
        assert not stiff_source(Spectrum(hz, y)).is_good


@pytest.mark.parametrize(("damping", "verdict"), [(0.1, "pass"), (-0.1, "inconclusive")])
def test_an_unstable_mode_of_the_weaker_axis_is_not_negligible(damping, verdict):
    y = np.zeros((len(HZ), 2, 2), dtype=complex)
    y[:, 0, 0] = 1 / (1 + 1j * HZ / 3000)
    y[:, 1, 1] = (1 + 0.2 * resonance(HZ, 30, damping)[:, 0, 0]) / 1000
    assert result(Spectrum(HZ, y), passivity()).verdict == verdict


def test_a_glitch_does_not_hide_a_weak_unstable_resonance_beside_it():
    for seed in range(12):
        y = EYE + 0.012 * resonance(HZ, np.sqrt(HZ[120] * HZ[121]), -0.008)
        y = with_noise(y, 1e-3, np.random.default_rng(seed))
        y[116 + seed % 2 * 9] *= 1.1
        assert not stiff_source(Spectrum(HZ, y)).is_good


def test_a_scan_too_short_to_search_says_so():
    hz = np.linspace(100, 110, 15)
    judged = result(Spectrum(hz, line(hz, 0.5)), passivity((100, 110)))
    assert judged.verdict == "inconclusive" and "too short to search" in judged.notes[0]
    hz = np.r_[hz, judged.rescan_hz]
    assert result(Spectrum(hz, line(hz, 0.5)), passivity((100, 110))).verdict == "pass"


def test_the_standard_error_is_the_spread_of_fits_to_fresh_noise():
    rng, between = np.random.default_rng(0), np.array([7.3, 48.1, 51.0, 222.0])
    fits = [fit_of(Spectrum(HZ, with_noise(line(HZ, 0.1), 1e-3, rng))) for _ in range(60)]
    values = np.array([fit.free.at(between) * fit.scale for fit in fits])
    spread = np.sqrt((np.abs(values - line(between, 0.1).reshape(-1, 4).T) ** 2).sum(1).mean(0))
    said = np.mean([fit.free.standard_error(between) * fit.scale for fit in fits], axis=0)
    assert said == pytest.approx(spread, rel=0.25)


@pytest.mark.parametrize(
    ("name", "standard", "error", "verdicts"),
    [
        ("plant_with_filters", "example", 0, {"fail"}),
        ("two_sweeps_reactor", "example", 0, {"pass", "inconclusive"}),
        ("two_sweeps_reactor", "example", 1e-3, {"pass"}),
        ("two_sweeps_droop", "example", 0, {"pass", "inconclusive"}),
        ("ripple", "example", 0, {"pass", "inconclusive"}),
        ("noise_1pct", "example", 0.01, {"inconclusive"}),
    ],
)
def test_reported_faults(outside_scans, name, standard, error, verdicts):
    folder = outside_scans.parent / "faults" / "verdicts"
    if not folder.is_dir():
        pytest.skip("no reported faults beside the scans")
    scan = read_scan(folder / f"{name}.csv")
    assert result(scan, folder / f"{standard}.json", scan_error=error).verdict in verdicts


def test_a_violation_fails_only_beyond_the_declared_error():
    steep = droop(kp=0.02)
    margin = result(steep).margin
    within, beyond = (result(steep, scan_error=-factor * margin) for factor in (1.1, 0.9))
    assert (within.verdict, beyond.verdict) == ("inconclusive", "fail")
    assert within.rescan_hz == [] and any("by less than the scan's" in n for n in within.notes)
