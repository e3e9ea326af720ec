from dataclasses import replace

import numpy as np
import pytest

from pnpcert import Segment, Spectrum, check
from tests.support import trials
from tests.support.devices import (
    EYE,
    HZ,
    THREE,
    J,
    dense_margin,
    device,
    droop,
    droop_model,
    line,
    passivity,
    plain_margin,
    resonance,
    result,
    with_noise,
)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.no_cover
def test_no_false_pass_in_500_poor_scans_of_violators(seed):
    verdicts = trials.violator_verdicts(125, seed)
    assert {verdict for _, verdict in verdicts} == {"fail", "inconclusive"}


@pytest.mark.no_cover
def test_no_resonance_that_shows_passes_wherever_it_lies_in_the_scan():
    verdicts = trials.resonance_verdicts(25)
    assert {verdict for *_, verdict in verdicts} == {"fail", "inconclusive"}


@pytest.mark.parametrize(("depth", "verdict"), [(0, "pass"), (1.5, "inconclusive")])
@pytest.mark.parametrize(
    ("hz", "centre", "damping"),
    [(np.linspace(0, 400, 160), 2.72, 0.014), (np.geomspace(1, 400, 157), 395.08, 4e-4)],
    ids=["beside 0 Hz", "last span"],
)
def test_a_narrow_dip_at_an_end_of_the_scan_is_told_from_noise(hz, centre, damping, depth, verdict):
    y = with_noise(EYE - depth * resonance(hz, centre, damping), 1e-3, np.random.default_rng(0))
    assert result(Spectrum(hz, y), passivity()).verdict == verdict


@pytest.mark.no_cover
def test_compliant_devices_pass_at_200_clean_samples():
    verdicts = trials.compliant_verdicts(100)
    assert verdicts["pass"] >= 95 and not verdicts["fail"]


def test_the_margin_is_that_of_a_dense_grid():
    found = result(droop())
    assert found.margin == pytest.approx(dense_margin(droop_model().admittance, THREE), rel=0.01)
    assert found.homotopy.end_margin == found.margin


def test_the_homotopy_holds_between_its_ends():
    point, path = droop(), result(droop()).homotopy
    assert THREE.rx[0] < path.rx < THREE.rx[1]
    assert path.start_margin == pytest.approx(
        dense_margin(lambda f: line(f, path.rx), THREE), rel=1e-3
    )
    for a in np.linspace(0, 1, 11):
        mixed = a * point.admittance + (1 - a) * line(HZ, path.rx, path.x)
        assert plain_margin(THREE.segments[0].m, mixed[HZ <= 20]).min() > 0


@pytest.mark.parametrize("kp", [0.01, 0.03])
@pytest.mark.parametrize("scale", [1e-12, 14.44, 1e12])
def test_units_row_order_and_scaling_change_nothing(kp, scale):
    point, order = droop(kp=kp), np.random.default_rng(0).permutation(len(HZ))
    segments = [replace(s, m=s.m * scale**k) for k, s in enumerate(THREE.segments, -1)]
    plain = result(point)
    other = result(
        Spectrum(HZ[order], scale * point.admittance[order]), replace(THREE, segments=segments)
    )
    assert (other.verdict, other.violations_hz) == (plain.verdict, plain.violations_hz)
    assert other.margin == pytest.approx(plain.margin, rel=1e-9)


def test_a_violation_at_a_break_between_passing_samples_is_not_passed():
    model, hz = droop_model(), np.geomspace(1, 400, 300)
    edge = 1.0001 * hz[plain_margin(EYE, model.admittance(hz)) < 0][-1]
    segments = [
        THREE.segments[0],
        replace(THREE.segments[1], to_hz=edge),
        Segment(edge, np.inf, EYE),
    ]
    assert plain_margin(EYE, model.admittance(hz[hz >= edge])).min() > 0
    assert plain_margin(EYE, model.admittance(np.array([edge])))[0] < 0
    found = result(Spectrum(hz, model.admittance(hz)), replace(THREE, segments=segments))
    assert found.verdict != "pass"
    assert found.worst_hz == edge


@pytest.mark.parametrize("damping", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("centre", [7.77, 133.3, 396.0])
def test_a_resonance_between_samples_is_chased_down_to_a_fail(centre, damping):
    def admittance(hz):
        return line(hz, 0.5) - 2.5 * resonance(hz, centre, damping)

    hz, verdicts = HZ, []
    while (found := result(Spectrum(hz, admittance(hz)), passivity())).verdict == "inconclusive":
        hz = np.r_[hz, found.rescan_hz]
        verdicts.append(found.verdict)
        assert len(verdicts) < 4
    assert found.verdict == "fail"


@pytest.mark.parametrize(
    "hz",
    [
        np.geomspace(1, 400, 12),
        HZ[:150],
        HZ[40:],
        np.r_[HZ[:70], HZ[130:]],
        HZ[:1],
        np.geomspace(500, 900, 20),
    ],
    ids=["coarse", "ends early", "starts late", "hole", "one sample", "elsewhere"],
)
def test_a_poor_scan_is_inconclusive_and_its_rescans_settle_it(hz):
    assert result(droop(hz)).verdict == "inconclusive"
    for _ in range(3):
        hz = np.r_[hz, result(droop(hz)).rescan_hz]
    assert result(droop(hz)).verdict == "pass"


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("count", [1, 2])
def test_narrow_resonances_that_move_a_sample_never_pass_on_a_wide_margin(count, noise):
    rng, tried = np.random.default_rng(count), 0
    while tried < 40:
        centres = np.exp(rng.uniform(0.1, 5.98)) * np.array([1, rng.uniform(0.95, 0.99)])[:count]
        damping, smooth = 10 ** rng.uniform(-3.7, -2.3), line(HZ, 1.0)
        trace = -2 * sum(resonance(HZ, centre, damping) for centre in centres)
        visible = (np.abs(trace[:, 0, 0]) / np.linalg.norm(smooth, 2, axis=(1, 2))).max() > 0.03
        if visible and plain_margin(EYE, smooth + trace).min() > 0:
            tried += 1
            point = Spectrum(HZ, with_noise(smooth + trace, noise, rng))
            assert result(point, passivity()).verdict == "inconclusive"


def test_one_slightly_bad_sample_is_noise_and_no_resonance():
    y = line(HZ, 1.0) * np.where(np.arange(len(HZ)) == 90, 1.01, 1)[:, None, None]
    assert result(Spectrum(HZ, y), passivity()).verdict == "pass"


def test_a_short_scan_says_what_held():
    found = result(droop(HZ[:150]))
    assert found.held_hz == [(1, HZ[149])] and found.unresolved_hz == [(HZ[149], 400)]


@pytest.mark.parametrize(("top", "verdict"), [(399.999, "pass"), (399.9, "inconclusive")])
def test_only_printed_digits_are_forgiven_at_the_band_edge(top, verdict):
    assert result(droop(np.geomspace(1, top, 200))).verdict == verdict


@pytest.mark.parametrize(("share", "verdict"), [(1e-5, "pass"), (1.5e-3, "inconclusive")])
def test_the_margin_must_clear_the_noise(share, verdict):
    noisy = with_noise(droop().admittance, share, np.random.default_rng(3))
    assert result(Spectrum(HZ, noisy)).verdict == verdict


@pytest.mark.parametrize(("factor", "verdict"), [(0.9, "pass"), (1.01, "inconclusive")])
def test_the_margin_must_clear_a_declared_or_measured_error(factor, verdict):
    point = droop(np.geomspace(1, 400, 1500))
    error = factor * result(point).margin
    assert result(point, scan_error=error).verdict == verdict
    twins = Spectrum(
        np.r_[point.frequency_hz, -point.frequency_hz],
        np.r_[(1 + error / 2) * point.admittance, (1 - error / 2) * point.admittance.conj()],
    )
    assert result(twins).verdict == verdict


def test_one_bad_sample_fails_with_a_note():
    y = droop().admittance.copy()
    y[170] -= 0.5 * np.abs(y[170]).max() * EYE
    found = result(Spectrum(HZ, y))
    assert (found.verdict, found.violations_hz) == ("fail", [(HZ[170], HZ[170])])
    assert "isolated" in " ".join(found.notes) and "above the fundamental" in found.warnings[0]


def test_a_margin_of_exactly_zero_fails():
    hz = np.geomspace(60, 400, 100)
    assert result(Spectrum(hz, line(hz, 0)), passivity((60, 400))).verdict == "fail"
    assert result(Spectrum(hz, line(hz, 1e-6)), passivity((60, 400))).verdict == "pass"


def test_a_violation_outside_the_band_is_only_a_note():
    found = result(droop(np.geomspace(0.02, 400, 300), p=1, q=0.3))
    assert found.verdict == "pass" and "Outside the band" in found.notes[0]


def test_a_type_is_as_bad_as_its_worst_point():
    good, poor, bad = (
        droop(),
        replace(droop(HZ[::20]), label="poor"),
        replace(droop(kp=0.03), label="bad"),
    )
    assert result(device(good, poor)).verdict == "inconclusive"
    found = result(device(good, bad, poor))
    assert (found.verdict, found.worst_point, found.margin) == (
        "fail",
        "2: bad",
        result(bad).margin,
    )


@pytest.mark.parametrize(
    ("signs", "hint"), [([[1, -1], [-1, 1]], "q axis mirrored"), (-1, "current reversed")]
)
def test_a_misread_convention_is_a_hint_and_still_a_fail(signs, hint):
    found = result(Spectrum(HZ, droop().admittance * signs))
    assert found.verdict == "fail" and hint in found.hints[0]
    assert result(droop(kp=0.03)).hints == []


def test_a_certificate_says_what_it_assumes():
    text = " ".join(check(droop(), THREE).assumptions)
    for topic in (
        "1-400 Hz",
        "R/X 0.02-1",
        "load",
        "flat-angle",
        "Operating points",
        "Shunt",
        "stiff source",
        "Conventions",
    ):
        assert topic in text
    assert "flat-angle" not in " ".join(check(droop(), passivity()).assumptions)


def skewed(hz, y, seconds):
    """A delay of the phase currents turns each sequence by its own frequency."""
    turn = np.exp(2j * np.pi * hz * seconds)[:, None, None]
    angle = 2 * np.pi * 50 * seconds
    return turn * (np.cos(angle) * EYE + np.sin(angle) * J) @ y


def test_a_pass_survives_the_skew_and_the_error_that_it_states_and_not_much_more():
    y = line(HZ, 0.1)
    judged = result(Spectrum(HZ, y), passivity())

    def least(seconds):
        return min(plain_margin(EYE, skewed(HZ, y, s)).min() for s in (seconds, -seconds))

    assert least(judged.survives_skew_s) > 0 > least(1.4 * judged.survives_skew_s)
    for name, most in (
        ("channel_skew_s", "survives_skew_s"),
        ("scan_error", "survives_gain_error"),
    ):
        declared = [{name: factor * getattr(judged, most)} for factor in (0.99, 1.01)]
        verdicts = [result(Spectrum(HZ, y), passivity(), **each).verdict for each in declared]
        assert verdicts == ["pass", "inconclusive"]


def test_a_skew_that_hides_a_violation_is_more_than_the_pass_survives():
    y = line(HZ, 0.1) - 0.004 * EYE
    hidden = Spectrum(HZ, skewed(HZ, y, 2e-5))
    judged = result(hidden, passivity())
    assert plain_margin(EYE, y).min() < 0
    assert judged.verdict == "pass" and judged.survives_skew_s < 2e-5
    assert result(hidden, passivity(), channel_skew_s=2e-5).verdict == "inconclusive"


@pytest.mark.parametrize(
    "hz",
    [HZ[:150], HZ[40:], np.r_[HZ[:90], HZ[150:]], np.geomspace(1, 400, 12)],
    ids=["low", "high", "hole", "few"],
)
def test_a_rescan_list_is_short_round_and_off_the_harmonics(hz):
    wanted = result(droop(hz)).rescan_hz
    assert 0 < len(wanted) <= 45 and not any(f % 50 == 0 for f in wanted)
    assert all(f == float(f"{f:.3g}") for f in wanted)


def test_more_frequencies_are_not_asked_for_where_noise_is_the_cause():
    noisy = with_noise(droop().admittance, 3e-3, np.random.default_rng(0))
    judged = result(Spectrum(HZ, noisy))
    assert (judged.verdict, judged.rescan_hz) == ("inconclusive", [])


def test_a_certificate_claims_nothing_beyond_its_band_or_of_how_the_scan_was_made():
    low, high = (
        " ".join(check(droop(), replace(THREE, band_hz=(lo, 400))).assumptions) for lo in (1, 10)
    )
    assert "power-flow" in low and "power-flow" not in high and "below 10 Hz" in high
    assert "on 30-400 Hz" in low and "infinity" not in low and "settled" not in low
