"""What no model explains costs margin only where it lies, and a hole leaves the other figures."""

from dataclasses import replace

import numpy as np
import pytest

from pnpcert import Spectrum, synthesize
from pnpcert.estimation.spans import spans_of
from pnpcert.models.equations import settle
from pnpcert.models.gfl import GridFollowing
from tests.support.devices import EYE, HZ, device, line, passivity, resonance, result, with_noise
from tests.support.field_trials import STEPS_HZ


def bench_scan(seed):
    """Noise that grows to 20% at the top, and a smooth error there that no causal model has."""
    rng, hz = np.random.default_rng(seed), np.geomspace(10, 10_000, 130)
    y = line(hz, 0.5) + 0.3 * EYE
    wander = np.cumsum(with_noise(y, 1, rng) - y, axis=0) / 8
    size = (0.2 * (hz / 10_000) ** 2)[:, None, None]
    return Spectrum(hz, with_noise(y, 3e-3, rng) + size * (with_noise(y, 1, rng) - y + wander))


@pytest.mark.parametrize("seed", range(6))
def test_roughness_above_the_band_blocks_nothing(seed):
    scan = bench_scan(seed)
    judged = result(scan, passivity((10, 1000)))
    assert judged.verdict == "pass" and judged.survives_gain_error > judged.margin - 0.03
    assert result(scan, passivity((10, 10_000))).points[0].stiff_source.status != "unstable"


def test_a_glitch_costs_only_the_steps_beside_it():
    y = with_noise(line(HZ, 0.5), 1e-4, np.random.default_rng(0))
    y[100] *= 1.3
    spans = spans_of(Spectrum(HZ, y), 50)
    beside, apart = (spans.noise[spans.containing(HZ[k] * 1.01)] for k in ([99, 100], [96, 103]))
    assert beside.min() > 0.2 and apart.max() < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_the_allowance_holds_the_truth_where_the_curve_follows_a_smooth_misfit(seed, monkeypatch):
    monkeypatch.setattr("pnpcert.estimation.thresholds.MOST_POLES", 2)
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 7)

    def truth(hz):
        return line(hz, 0.5) * (1 + 0.05 * np.sin(4 * np.log(hz) + phase))[:, None, None]

    spans = spans_of(Spectrum(HZ, with_noise(truth(HZ), 1e-3, rng), stable_alone=True), 50)
    hz = np.geomspace(1, 400, 3000)
    span = spans.containing(hz)
    off = np.linalg.norm(spans.value(span, hz) * spans.scale[0] - truth(hz), 2, axis=(1, 2))
    assert (off < spans.noise[span] * np.linalg.norm(truth(hz), 2, axis=(1, 2))).all()
    assert np.median(spans.noise) < 0.01


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("delay", [0.1, 0.13, 0.17, 0.2])
def test_the_ripple_of_a_plant_controllers_delay_is_no_unstable_pole(delay, noise):
    s = 2j * np.pi * STEPS_HZ
    y = line(STEPS_HZ, 0.5) + EYE * (0.5 + 0.015 * np.exp(-s * delay))[:, None, None]
    scan = Spectrum(STEPS_HZ, with_noise(y, noise, np.random.default_rng(0)))
    assert result(scan, passivity((1, 1000))).verdict != "fail"
    assert result(replace(scan, stable_alone=True), passivity((1, 1000))).verdict != "fail"


def test_a_hole_leaves_every_figure_for_the_rest_and_marks_it_as_partial():
    hz, model = np.geomspace(2, 1000, 220), settle(GridFollowing(), 0.8).linearised()
    whole = device(Spectrum(hz, model.admittance(hz)))
    standard = synthesize(whole, rx=(0.01, 0.3), min_scr=4).standard
    kept = hz[(hz < 300) | (hz > 600)]
    full = result(whole, standard)
    part = result(device(Spectrum(kept, model.admittance(kept))), standard)
    assert (full.partial, full.partial_scr, part.partial) == (False, None, True)
    assert (part.verdict, part.required_scr) == ("inconclusive", None)
    assert part.partial_scr == pytest.approx(full.required_scr, rel=0.01)
    assert part.critical_scr == pytest.approx(full.critical_scr, rel=0.01)
    ((lo, hi),) = part.unresolved_hz
    assert 290 < lo < hi < 620 and all(lo < f < hi for f in part.rescan_hz) and part.rescan_hz
    known = [each.value is not None for each in part.strength]
    assert known == [each.to_hz <= lo or each.from_hz >= hi for each in part.strength]


@pytest.mark.parametrize(("noise", "is_hole"), [(1e-3, False), (0.04, True)])
def test_a_leap_between_two_samples_is_a_hole_unless_the_model_meets_the_scan(noise, is_hole):
    hz = np.r_[np.geomspace(2, 42, 30), np.geomspace(58, 400, 30)]
    peak = 0.1 + 5 * resonance(hz, 50, 0.1)[:, :1, :1]
    y = with_noise(
        peak * [[1, 0], [0, 0]] + [[0, 0], [0, 1]] / peak * 4, noise, np.random.default_rng(0)
    )
    assert spans_of(Spectrum(hz, y), 50).is_blind_at(50.0) == is_hole
