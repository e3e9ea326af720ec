"""Each threshold of the estimate, held from both sides by what it does to a scan."""

from unittest import mock

import numpy as np
import pytest

from pnpcert import Spectrum
from pnpcert.estimation import growth, thresholds
from pnpcert.estimation.rational import Rational, Samples
from pnpcert.estimation.scan_fit import fit_of, is_unresolved, simplest_of_the_nearest
from pnpcert.estimation.slow_limit import slow_limit
from pnpcert.estimation.spans import spans_of
from pnpcert.estimation.stiff_source import stiff_source
from tests.support.devices import EYE, J, line, passivity, resonance, result, with_noise

HZ = np.linspace(100, 400, 101)
ONE = np.tile(EYE + 0j, (len(HZ), 1, 1))
BAND = passivity((100, 400))


def noisy(y, share, hz=HZ):
    return Spectrum(
        hz, y + with_noise(np.ones_like(y) * EYE, share, np.random.default_rng(0)) - EYE
    )


def without_poles(y, poles=()):
    samples = Samples(np.linspace(1, 400, len(y)), y.reshape(-1, 4).T.copy(), np.ones(len(y)))
    return Rational(samples, samples.size, np.array(poles, dtype=complex))


def attempts_in_vain(y):
    with mock.patch.object(growth, "_with_another_pair", side_effect=lambda m, _: m) as add:
        list(growth.grown(without_poles(y), growth.anywhere))
    return add.call_count


def a_clean_resonance_gets_its_poles(peak):
    return fit_of(Spectrum(HZ, ONE + peak * resonance(HZ, 250, 0.2))).free.order > 0


def a_resonance_in_noise_gets_its_poles(peak):
    return fit_of(noisy(ONE + peak * resonance(HZ, 250, 0.1), 1e-3)).free.order > 0


def a_ripple_is_told_from_noise(size):
    ripple = size * np.exp(1j * HZ / 10)[:, None, None]
    return not growth.leaves_only_noise(without_poles(noisy(ONE * (1 + ripple), 0.01).admittance))


def noise_is_too_large_to_be_evidence(share):
    return not fit_of(noisy(ONE, share)).explained


def an_outlier_is_tried_at_most(pairs):
    return (
        attempts_in_vain(noisy(ONE * np.where(HZ == 250, 1.01, 1)[:, None, None], 1e-3).admittance)
        < pairs
    )


def a_wide_miss_is_tried_at_most(pairs):
    return attempts_in_vain(ONE + resonance(HZ, 250, 0.1)) < pairs


def samples_allow_six_pairs(count):
    return growth.has_room(
        without_poles(np.ones((int(count), 1, 1)) * (EYE + 0j), -1 + 9j * np.arange(1, 6))
    )


def the_order_is_at_its_limit(order):
    poles = -1 + 2j * np.arange(1, order // 2 + 1)
    return not growth.has_room(without_poles(np.ones((600, 1, 1)) * (EYE + 0j), poles))


def a_scan_is_searched(count):
    hz = HZ[: int(count)]
    return stiff_source(Spectrum(hz, line(hz, 0.5))).status == "assumed"


def noise_has_faded(samples_away):
    y = np.where(
        (HZ < 250)[:, None, None], noisy(ONE, 0.01).admittance, noisy(ONE, 1e-6).admittance
    )
    spans = spans_of(Spectrum(HZ, y), 50)
    return spans.noise[spans.containing(np.array([250 + 3 * samples_away]))[0]] < 1e-3


def a_margin_clears_noise_of_a_percent(margin):
    return result(noisy(ONE * [[1, 0], [0, margin]], 0.01), BAND).verdict == "pass"


def a_narrow_dip_clears_its_standard_error(left):
    y = ONE - (1 - left) * resonance(HZ, 251.5, 0.001) * [[1, 0], [0, 0]]
    return result(noisy(y, 3e-3), BAND).verdict == "pass"


def one_sample_fails_by_itself(depth):
    y = ONE.copy()
    y[50, 1, 1] = -depth
    return result(noisy(y, 0.01), BAND).verdict == "fail"


def an_unstable_pole_stands_out_of_noise(peak):
    scan = noisy(ONE + peak * resonance(HZ, 250, -0.05), 0.03)
    return stiff_source(scan).status == "unstable"


def so_many_bad_samples_are_a_rough_stretch(count):
    errors = np.where(np.arange(len(HZ)) < count, 0.01 * (-1) ** np.arange(len(HZ)), 0)
    return growth.roughness(without_poles(ONE * (1 + errors)[:, None, None])).any()


def _has_a_hole(hz):
    return spans_of(Spectrum(hz, line(hz, 0.5)), 50).blind.any()


def a_gap_is_a_hole(share):
    return _has_a_hole(np.r_[HZ[:20] / HZ[19], HZ[:20] / HZ[0] * (1 + share)] * 100)


def an_even_step_is_a_hole(step_hz):
    return _has_a_hole(1 + step_hz * np.arange(40))


def noise_leaves_a_narrow_resonance_unresolved(share):
    return is_unresolved(fit_of(noisy(ONE + resonance(HZ, 251.5, 4e-4), share)).free).any()


def _greatest_bend(share):
    spans = spans_of(noisy(ONE + 0.1 * resonance(HZ, 250, 0.01), share), 50)
    return spans.bend.max()


def a_clean_curve_bends_less_than(share):
    return _greatest_bend(0) < share


def a_noisy_curve_bends_less_than(share):
    return _greatest_bend(3e-3) < share


def noise_stops_the_extrapolation(share):
    # Negative at 0 Hz, and positive from the first sample on.
    y = ONE * (1 - 2 / (1 + 1j * HZ / 40))[:, None, None]
    scan = noisy(y @ np.linalg.inv(0.5 * EYE + J), share, HZ / 100)
    return np.isinf(slow_limit(scan, 0.5, 50))


def more_poles_are_kept_to_spare_a_miss_of(factor):
    simple, larger = without_poles(ONE), without_poles(ONE, [-5 + 50j])
    return simplest_of_the_nearest({simple: factor * 1e-3, larger: 1e-3}) is larger


def a_weak_unstable_pole_is_a_doubt(peak):
    return not stiff_source(Spectrum(HZ, ONE + peak * resonance(HZ, 250, -0.05))).is_good


def an_unstable_pole_is_a_fail(peak):
    return stiff_source(Spectrum(HZ, ONE + peak * resonance(HZ, 250, -0.05))).status == "unstable"


# For each threshold: a question, a value at which the answer is no, and one at which it is yes.
SIDES = {
    "EXACT": (a_clean_resonance_gets_its_poles, 7.7e-06, 1.5e-05),
    "SIGNIFICANT": (a_resonance_in_noise_gets_its_poles, 0.00067, 0.00079),
    "MOST_CORRELATION": (a_ripple_is_told_from_noise, 0.0048, 0.0094),
    "MOST_NOISE": (noise_is_too_large_to_be_evidence, 0.07, 0.14),
    "PATIENCE": (an_outlier_is_tried_at_most, 3, 4),
    "PERSISTENCE": (a_wide_miss_is_tried_at_most, 10, 11),
    "SAMPLES_PER_POLE": (samples_allow_six_pairs, 23, 24),
    "MOST_POLES": (the_order_is_at_its_limit, 118, 120),
    "FEWEST_SAMPLES": (a_scan_is_searched, 15, 16),
    "WINDOW": (noise_has_faded, 5, 10),
    "NOISE_FACTOR": (a_margin_clears_noise_of_a_percent, 0.019, 0.03),
    "STANDARD_ERRORS": (a_narrow_dip_clears_its_standard_error, 0.066, 0.14),
    "OUTLIER": (one_sample_fails_by_itself, 0.034, 0.066),
    "CONTRAST": (an_unstable_pole_stands_out_of_noise, 0.075, 0.15),
    "ROUGH_SAMPLES": (so_many_bad_samples_are_a_rough_stretch, 4, 5),
    "WIDEST_SPAN": (a_gap_is_a_hole, 0.45, 0.55),
    "WIDEST_SPAN_NEAR_ZERO": (an_even_step_is_a_hole, 4.5, 5.5),
    "RESOLVED": (noise_leaves_a_narrow_resonance_unresolved, 0.0032, 0.0063),
    "STRAIGHT": (a_clean_curve_bends_less_than, 9.5e-05, 0.00019),
    "STRAIGHT_BESIDE_NOISE": (a_noisy_curve_bends_less_than, 0.0005, 0.00093),
    "TRUSTED_EXTRAPOLATION": (noise_stops_the_extrapolation, 0.019, 0.028),
    "NEGLIGIBLE_ERROR": (a_weak_unstable_pole_is_a_doubt, 0.00016, 0.00032),
    "AS_NEAR": (more_poles_are_kept_to_spare_a_miss_of, 1.2, 1.3),
    "PLAUSIBLE_ERROR": (an_unstable_pole_is_a_fail, 0.016, 0.031),
}


def holds(name):
    question, no, yes = SIDES[name]
    return not question(no) and question(yes)


def test_every_threshold_is_held():
    assert set(SIDES) == {name for name in vars(thresholds) if name.isupper()}


@pytest.mark.parametrize("name", SIDES)
def test_a_threshold_lies_between_its_two_sides_and_neither_its_double_nor_its_half_does(
    name, monkeypatch
):
    assert holds(name)
    value = getattr(thresholds, name)
    for factor in (2, 0.5):
        monkeypatch.setattr(thresholds, name, type(value)(factor * value))
        assert not holds(name), factor
