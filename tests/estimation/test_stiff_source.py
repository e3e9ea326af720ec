from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from pnpcert import Spectrum, check
from pnpcert.core.statespace import StateSpace
from pnpcert.estimation.stiff_source import stiff_source
from pnpcert.models.equations import settle
from pnpcert.models.load import Load
from tests.support import trials
from tests.support.devices import (
    EYE,
    HZ,
    THREE,
    droop_model,
    line,
    passivity,
    plain_margin,
    resonance,
    result,
    white_box,
    with_noise,
)

LOAD = settle(Load(r=0.5, x=1)).linearised()


def with_mode(model, a, b, c):
    return StateSpace(
        block_diag(model.a, a), np.vstack([model.b, b]), np.hstack([model.c, c]), model.d
    )


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("damping", [0.003, 0.02, 0.15])
@pytest.mark.parametrize("centre", [6.1, 83.0, 270.0])
def test_a_scan_that_looks_passive_but_resonates_unstably_never_passes(centre, damping, noise):
    def scan(sign, hz=HZ):
        y = line(hz, 0.5) + resonance(hz, centre, sign * damping)
        return Spectrum(hz, with_noise(y, noise, np.random.default_rng(0)))

    assert plain_margin(EYE, scan(-1).admittance).min() > 0
    assert result(scan(-1), passivity()).verdict != "pass"
    assert result(scan(+1), passivity()).verdict != "fail"
    if damping > 0.01:
        found = result(scan(-1), passivity()).points[0].stiff_source
        assert found.hz == pytest.approx(centre, rel=0.03)
        assert result(scan(+1, np.geomspace(1, 400, 1500)), passivity()).verdict == "pass"


@pytest.mark.parametrize(("sign", "verdict"), [(1, "pass"), (-1, "fail")])
@pytest.mark.parametrize(("centre", "damping"), [(1.03, 0.06), (393.0, 0.04), (398.0, 0.03)])
def test_an_unstable_resonance_is_found_in_the_first_and_last_samples(
    centre, damping, sign, verdict
):
    hz = np.geomspace(1, 400, 380)
    y = line(hz, 0.5) + 0.2 * resonance(hz, centre, sign * damping)
    assert result(Spectrum(hz, y), passivity()).verdict == verdict


@pytest.mark.parametrize(("centre", "damping"), [(399.8, -0.02), (400.0, -0.1)])
def test_noise_does_not_hide_a_broad_unstable_resonance_at_the_top_of_a_scan(centre, damping):
    hz, verdicts = np.linspace(0, 400, 219), set()
    for seed in range(8):
        y = EYE + 0.13 * resonance(hz, centre, damping)
        y = with_noise(y, 1e-3, np.random.default_rng(seed))
        verdicts.add(result(Spectrum(hz, y), passivity()).verdict)
    assert verdicts == {"fail"}


@pytest.mark.parametrize("noise", [0, 1e-8, 1e-5])
@pytest.mark.parametrize("damping", [0.25, 0.7, None], ids=["broad", "very broad", "real"])
def test_a_broad_pole_beside_a_sharp_stable_one_is_judged_by_its_side(damping, noise):
    hz, rng = np.geomspace(1, 400, 300), np.random.default_rng(0)

    def judged(sign):
        lag = EYE / (1 + sign * 1j * hz / 54)[:, None, None]
        term = resonance(hz, 54, sign * damping) if damping else lag
        y = with_noise(line(hz, 0.5) + 0.1 * term, noise, rng)
        return result(Spectrum(hz, y), passivity())

    stable, unstable = judged(1), judged(-1)
    assert (stable.verdict, unstable.verdict) == ("pass", "fail")
    growth = unstable.points[0].stiff_source.growth_per_s
    assert growth == pytest.approx(2 * np.pi * 54 * (damping or 1), rel=0.01)


def test_a_weak_real_pole_at_the_top_of_a_noisy_scan_is_inconclusive():
    hz = np.geomspace(1, 400, 300)

    def verdicts(sign):
        y = line(hz, 0.5) + 0.01 * EYE / (1 + sign * 1j * hz / 395)[:, None, None]
        scans = [with_noise(y, 1e-3, np.random.default_rng(seed)) for seed in range(4)]
        return {result(Spectrum(hz, scan), passivity()).verdict for scan in scans}

    assert (verdicts(1), verdicts(-1)) == ({"pass"}, {"inconclusive"})


@pytest.mark.parametrize(
    ("peak", "damping", "verdict"),
    [(0.01, 0.1, "pass"), (0.01, -0.1, "inconclusive"), (0.2, 0.1, "pass"), (0.2, -0.1, "fail")],
)
def test_a_pole_fails_a_device_only_beyond_a_plausible_scan_error(peak, damping, verdict):
    hz = np.linspace(0, 400, 219)
    y = EYE + peak * resonance(hz, 12, damping)
    assert result(Spectrum(hz, y), passivity()).verdict == verdict


def test_a_pole_among_sparse_samples_is_inconclusive_until_it_is_rescanned():
    def judged(hz, sign):
        return result(Spectrum(hz, EYE + 0.3 * resonance(hz, 6.0, sign * 0.4)), passivity())

    hz = np.linspace(0, 400, 90)
    first = judged(hz, -1)
    assert first.verdict == "inconclusive" and "too far apart to tell" in first.notes[0]
    denser = np.r_[hz, first.rescan_hz]
    assert [judged(denser, sign).verdict for sign in (-1, 1)] == ["fail", "pass"]


def test_a_fit_that_breaks_down_is_an_error_and_no_pass(monkeypatch):
    def broken(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("pnpcert.estimation.growth.settled", broken)
    y = line(HZ, 0.5) + resonance(HZ, 83.0, -0.15)
    assert result(Spectrum(HZ, y), passivity()).verdict == "error"


@pytest.mark.no_cover
def test_no_stable_device_is_accused():
    rng = np.random.default_rng(0)
    for _ in range(120):
        model, hz = trials.random_droop(rng), np.geomspace(1, 1000, rng.integers(16, 500))
        delayed = (
            model.admittance(hz) * np.exp(-2j * np.pi * hz * rng.uniform(0, 1e-3))[:, None, None]
        )
        if model.poles.real.max() < 0:
            scan = Spectrum(hz, with_noise(delayed, 10 ** rng.uniform(-7, -1), rng))
            assert stiff_source(scan).status != "unstable"


def test_the_scanned_pole_is_the_models_eigenvalue():
    model = droop_model(kp=0.03)
    mode = stiff_source(Spectrum(HZ, model.admittance(HZ)))
    pole = mode.growth_per_s + 2j * np.pi * mode.hz
    assert np.abs(model.poles - pole).min() < 1e-3
    assert pole == pytest.approx(10.5 + 142j, abs=0.6)


@pytest.mark.parametrize(
    ("rate", "verdict"), [(-1e-3, "pass"), (0, "inconclusive"), (1e-3, "fail")]
)
def test_eigenvalues_decide_for_a_model_even_of_a_hidden_mode(rate, verdict):
    hidden = with_mode(LOAD, [[rate]], np.zeros((1, 2)), np.zeros((2, 1)))
    assert result(white_box(hidden), passivity()).verdict == verdict


@pytest.mark.parametrize(("factor", "verdict"), [(0.99, "pass"), (1.01, "fail")])
def test_a_model_is_sampled_into_its_narrowest_resonance(factor, verdict):
    w, damping = 2 * np.pi * 137.0, 1e-6
    conductance = (
        np.linalg.eigvalsh((y := LOAD.admittance(np.array([137.0]))[0]) + y.conj().T)[0] / 2
    )
    a, b = np.kron([[0, w], [-w, -2 * damping * w]], EYE), np.kron([[0], [1]], EYE)
    notch = with_mode(LOAD, a, b, -factor * conductance * 2 * damping * w * b.T)
    assert result(white_box(notch), passivity()).verdict == verdict


def test_a_model_that_holds_everywhere_says_so_and_still_assumes_the_band_of_other_devices():
    def holds_everywhere(model, standard=THREE):
        certificate = check(white_box(model), standard)
        assert certificate.verdict == "pass" and certificate.assumptions[0].startswith("Band")
        return certificate.devices[0].points[0].reach_hz == (0, None)

    assert holds_everywhere(droop_model())
    assert not holds_everywhere(droop_model(p=1, q=0.3))
    short = [*THREE.segments[:2], replace(THREE.segments[2], to_hz=5000)]
    assert not holds_everywhere(droop_model(), replace(THREE, segments=short))
    assert not holds_everywhere(StateSpace(LOAD.a, LOAD.b, LOAD.c, -1e-4 * EYE), passivity())


def test_the_reach_of_a_loaded_model_ends_where_its_margin_does():
    model = droop_model(p=1, q=0.3)
    lo, hi = result(white_box(model)).points[0].reach_hz
    below, above = plain_margin(
        THREE.segments[0].m, model.admittance(np.array([0.9 * lo, 1.01 * lo]))
    )
    assert hi is None and below < 0 < above
