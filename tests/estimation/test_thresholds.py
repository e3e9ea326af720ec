"""Each threshold of the estimate, held from both sides by what it does to a scan."""

from unittest import mock

import numpy as np
import pytest

from pnpcert import Spectrum
from pnpcert.estimation import growth, thresholds
from pnpcert.estimation.poles import is_unresolved, without_flaws
from pnpcert.estimation.rational import Rational, Samples
from pnpcert.estimation.scan_fit import fit_of, simplest_of_the_nearest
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
    """Where no pair ever helps. Each attempt first asks whether there is room for one."""
    with (
        mock.patch.object(growth, "is_better", return_value=False),
        mock.patch.object(growth, "has_room", return_value=True) as asked,
    ):
        list(growth.grown(without_poles(y), growth.anywhere))
    return asked.call_count


def a_clean_resonance_gets_its_poles(peak):
    return fit_of(Spectrum(HZ, ONE + peak * resonance(HZ, 250, 0.2))).free.order > 0


def a_resonance_in_noise_gets_its_poles(peak):
    return fit_of(noisy(ONE + peak * resonance(HZ, 250, 0.1), 1e-3)).free.order > 0


def a_ripple_is_told_from_noise(size):
    ripple = size * np.exp(1j * HZ / 10)[:, None, None]
    return not growth.leaves_only_noise(without_poles(noisy(ONE * (1 + ripple), 0.01).admittance))


def noise_is_too_large_to_be_evidence(share):
    return stiff_source(noisy(ONE, share)).doubt == "unexplained"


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
    return growth.local_noise(fit_of(Spectrum(HZ, y)).free)[50 + samples_away] < 1e-3


def a_margin_clears_noise_of_a_percent(margin):
    return result(noisy(ONE * [[1, 0], [0, margin]], 0.01), BAND).verdict == "pass"


def a_narrow_dip_clears_its_standard_error(left):
    y = ONE - (1 - left) * resonance(HZ, 251.5, 0.001) * [[1, 0], [0, 0]]
    return result(noisy(y, 3e-3), BAND).verdict == "pass"


def one_sample_fails_by_itself(depth):
    y = ONE.copy()
    y[50, 1, 1] = -depth
    return result(noisy(y, 0.01), BAND).verdict == "fail"


def _fails_through(noise, peak):
    return stiff_source(noisy(ONE + peak * resonance(HZ, 250, -0.05), noise)).status == "unstable"


def an_unstable_pole_stands_out_of_noise(peak):
    return _fails_through(0.009, peak)


def an_unstable_pole_stands_out_of_a_rough_scan(peak):
    return _fails_through(0.03, peak)


def noise_is_too_large_for_a_modest_pole_to_fail(share):
    return not _fails_through(share, 6 * share + 0.03)


def a_broad_unstable_pole_is_a_fail(peak):
    hz = np.geomspace(1, 1000, 100)
    y = EYE * (1 + peak / (1 - 1j * hz / 30))[:, None, None]
    return stiff_source(Spectrum(hz, y)).status == "unstable"


def a_small_mode_is_too_broad_to_fail(damping):
    hz = np.geomspace(1, 1000, 100)
    y = EYE + 0.03 * resonance(hz, 30, -damping)
    return stiff_source(Spectrum(hz, y)).status != "unstable"


def a_faint_mode_overrules_a_declaration(peak):
    scan = Spectrum(HZ, ONE + peak * resonance(HZ, 250, -0.05), stable_alone=True)
    return not stiff_source(scan).is_good


def so_many_unstable_resonances_are_a_ripple(count):
    centres = 230 + 6 * np.arange(count)
    y = ONE + sum(0.0006 * resonance(HZ, centre, -4 / centre) for centre in centres)
    samples = Samples(HZ, y.reshape(-1, 4).T.copy(), np.ones(len(HZ)))
    model = Rational(samples, samples.size, 4 + 1j * np.sqrt(centres**2 - 16))
    return without_flaws(model).rippled.any()


def so_many_bad_samples_are_a_rough_stretch(count):
    errors = np.where(np.arange(len(HZ)) < count, 0.01 * (-1) ** np.arange(len(HZ)), 0)
    return growth.roughness(without_poles(ONE * (1 + errors)[:, None, None])).any()


def _has_a_hole(hz):
    return spans_of(Spectrum(hz, line(hz, 0.5)), 50).blind.any()


def a_gap_is_a_hole(share):
    return _has_a_hole(np.r_[HZ[:20] / HZ[19], HZ[:20] / HZ[0] * (1 + share)] * 100)


def an_even_step_is_a_hole(step_hz):
    return _has_a_hole(1 + step_hz * np.arange(40))


def noise_leaves_a_large_narrow_resonance_unresolved(share):
    return is_unresolved(fit_of(noisy(ONE + resonance(HZ, 251.5, 4e-4), share)).free).any()


def noise_leaves_a_small_narrow_resonance_unresolved(share):
    return is_unresolved(fit_of(noisy(ONE + 0.1 * resonance(HZ, 251.5, 4e-4), share)).free).any()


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
    "CONTRAST": (an_unstable_pole_stands_out_of_noise, 0.034, 0.06),
    "ROUGH_SAMPLES": (so_many_bad_samples_are_a_rough_stretch, 4, 5),
    "WIDEST_SPAN": (a_gap_is_a_hole, 0.45, 0.55),
    "WIDEST_SPAN_NEAR_ZERO": (an_even_step_is_a_hole, 4.5, 5.5),
    "RESOLVED": (noise_leaves_a_small_narrow_resonance_unresolved, 0.00032, 0.00063),
    "RESOLVED_IF_LARGE": (noise_leaves_a_large_narrow_resonance_unresolved, 0.001, 0.002),
    "STRAIGHT": (a_clean_curve_bends_less_than, 9.5e-05, 0.00019),
    "STRAIGHT_BESIDE_NOISE": (a_noisy_curve_bends_less_than, 0.0005, 0.00093),
    "TRUSTED_EXTRAPOLATION": (noise_stops_the_extrapolation, 0.019, 0.028),
    "NEGLIGIBLE_ERROR": (a_weak_unstable_pole_is_a_doubt, 0.00016, 0.00032),
    "AS_NEAR": (more_poles_are_kept_to_spare_a_miss_of, 1.2, 1.3),
    "PLAUSIBLE_ERROR": (an_unstable_pole_is_a_fail, 0.016, 0.031),
    "SMOOTH_ERROR": (a_broad_unstable_pole_is_a_fail, 0.05, 0.1),
    "RINGING": (a_small_mode_is_too_broad_to_fail, 0.6, 0.8),
    "CLEAN_ERROR": (noise_is_too_large_for_a_modest_pole_to_fail, 0.008, 0.015),
    "FAINT_MODE": (a_faint_mode_overrules_a_declaration, 0.004, 0.008),
    "CLEAN": (an_unstable_pole_stands_out_of_a_rough_scan, 0.3, 0.5),
    "RIPPLE_PAIRS": (so_many_unstable_resonances_are_a_ripple, 2, 3),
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
