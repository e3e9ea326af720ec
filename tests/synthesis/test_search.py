import cvxpy as cp
import numpy as np
import pytest

from pnpcert import PnpcertError, Spectrum, check, synthesize
from pnpcert.models.catalogue import spectrum
from pnpcert.models.droop import Droop
from pnpcert.models.gfl import GridFollowing
from pnpcert.models.vsm import VirtualMachine
from pnpcert.paper.droops import stiff_source_limit
from pnpcert.synthesis import inequalities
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
    white_box,
    with_noise,
)

WIDE = np.geomspace(1, 1000, 400)
RAYS = [((0.03, 0.005), 0.915), ((0.025, 0.01), 1.097), ((0.01, 0.0175), 1.705)]


def semidefinite_optimum(admittances, hz, rx=(0.02, 1.0)):
    """The best least margin, by a plain SDP that shares nothing with the cone program."""
    m, t = cp.Variable((2, 2), complex=True), cp.Variable()
    impedances = [(r + 1j * f / 50) * EYE + J for r in rx for f in hz]
    terms = [m @ (y / np.linalg.norm(y, 2)) for y in admittances]
    terms += [(z.conj().T / np.linalg.norm(z, 2)) @ m for z in impedances]
    constraints = [(each + each.H) / 2 >> t * EYE for each in terms]
    cp.Problem(cp.Maximize(t), [*constraints, cp.bmat([[EYE, m], [m.H, EYE]]) >> 0]).solve(
        cp.CLARABEL
    )
    return t.value


@pytest.mark.parametrize(
    ("spread", "fewest"), [(0, True), (25, True), (90, True), (25, False), (90, False)]
)
def test_types_on_their_own_frequencies_and_units_hold_on_a_dense_grid(spread, fewest):
    models = [
        droop_model(),
        droop_model(p=1, q=0.3, kp=0.02),
        spectrum(VirtualMachine(), HZ, with_model=True).model,
    ]
    grids = [np.geomspace(0.5, 500, 150), np.geomspace(1, 900, 233), np.r_[1:500:0.8, 500]]
    types = [
        device(Spectrum(hz, scale * model.admittance(hz)))
        for model, hz, scale in zip(models, grids, (1, 1e-4, 50), strict=True)
    ]
    standard = synthesize(types, angle_spread_deg=spread, fewest_segments=fewest).standard
    assert standard.band_hz == (1, 500) and len(standard.segments) <= (7 if fewest else 20)
    for admittance in [m.admittance for m in models] + [
        lambda f, r=r: line(f, r) for r in (0.02, 0.3, 1)
    ]:
        assert dense_margin(admittance, standard, 200, np.linspace(-spread, spread, 13)) > 0


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_fixed_breaks_reach_the_optimum_of_the_plain_sdp():
    hz = np.linspace(5, 15, 300)
    found = synthesize(device(droop(hz, kp=0.02)), breaks_hz=[], angle_spread_deg=0)
    best = semidefinite_optimum(droop(hz[::13], kp=0.02).admittance, (5, 15))
    assert found.certificate.devices[0].margin == pytest.approx(best, rel=0.03)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_fewest_segments_keep_half_of_the_ceiling():
    point = droop(WIDE, kp=0.016, kq=0.028)
    found = synthesize(device(point), angle_spread_deg=0, fewest_segments=True)
    near = np.flatnonzero((WIDE > 24) & (WIDE < 60))[::2]
    ceiling = min(semidefinite_optimum(point.admittance[k : k + 2], WIDE[k : k + 2]) for k in near)
    assert found.certificate.devices[0].margin >= ceiling / 2 > 0
    assert len(found.standard.segments) <= 5


@pytest.mark.parametrize(("ray", "limit"), RAYS)
@pytest.mark.no_cover
def test_synthesis_reaches_the_stiff_source_limit_and_no_further(ray, limit):
    exact = stiff_source_limit(Droop(), ray)
    assert exact == pytest.approx(limit, abs=1e-3)

    def verdict(share, spread):
        point = droop(WIDE, kp=ray[0] * exact * share, kq=ray[1] * exact * share)
        return synthesize(device(point), angle_spread_deg=spread).verdict

    assert verdict(0.98, 0) == verdict(0.88, 90) == "pass"
    assert verdict(1.001, 0) == verdict(1.05, 90) == "fail"
    barely = droop_model(kp=ray[0] * exact * 1.001, kq=ray[1] * exact * 1.001)
    assert synthesize(device(white_box(barely)), band_hz=(100, 200)).verdict == "fail"


def test_breaks_and_passive_above_are_honoured():
    segments = synthesize(
        device(droop()), breaks_hz=[20, 10], passive_above_hz=40
    ).standard.segments
    assert [(s.from_hz, s.to_hz) for s in segments] == [(1, 10), (10, 20), (20, 40), (40, np.inf)]
    assert (segments[-1].m == EYE).all()


def test_passive_above_too_low_names_the_band():
    found = synthesize(device(droop()), passive_above_hz=10)
    assert found.verdict == "fail"
    assert found.certificate.synthesis.conflicts[0].band_hz == pytest.approx((10, 22.7), rel=0.03)


def test_bad_breaks_are_told_apart_from_no_standard():
    found = synthesize(device(droop()), breaks_hz=[300])
    assert (found.verdict, found.standard) == ("fail", None)
    assert "with these breaks" in found.certificate.synthesis.message


def test_models_and_an_unbounded_rx():
    machine = white_box(spectrum(VirtualMachine(), HZ, with_model=True).model)
    assert synthesize(device(machine), band_hz=(0.5, 3000)).standard.band_hz == (0.5, 3000)
    assert synthesize(device(machine), rx=(0.1, np.inf), band_hz=(10, 400)).standard.rx == (
        0.1,
        np.inf,
    )


@pytest.mark.parametrize(
    ("point", "options", "more_helps"),
    [
        (droop(HZ[::18]), {}, True),
        (droop(), {"band_hz": (1, 800)}, True),
        (droop(), {"scan_error": 0.2}, False),
        (Spectrum(HZ, with_noise(droop().admittance, 0.05, np.random.default_rng(0))), {}, False),
    ],
    ids=["coarse", "short", "inaccurate", "noisy"],
)
def test_poor_scans_give_no_standard_and_no_fail(point, options, more_helps):
    found = synthesize(device(point), **options)
    assert (found.verdict, found.standard, found.proof) == ("inconclusive", None, None)
    # More frequencies are asked for only where they would help.
    (result,) = found.certificate.devices
    assert bool(result.rescan_hz) == more_helps and result.notes


@pytest.mark.parametrize("seed", range(4))
def test_noise_at_the_low_end_or_one_glitch_proves_no_conflict(seed):
    rng, y = np.random.default_rng(seed), droop().admittance
    noisy = np.where((HZ < 1.5)[:, None, None], with_noise(y, 0.1, rng), with_noise(y, 1e-3, rng))
    glitched = y * np.where(np.arange(len(HZ)) == 30 + 40 * seed, -1, 1)[:, None, None]
    for each in (noisy, glitched):
        assert synthesize(device(Spectrum(HZ, each))).verdict == "inconclusive"


def test_a_conflict_names_its_type_and_each_remedy_works():
    follower = device(spectrum(GridFollowing(), HZ, 0.5), name="follower")
    found = synthesize([device(droop(), name="former"), follower])
    record = found.certificate.synthesis
    assert found.verdict == "fail" and {name for c in record.conflicts for name in c.types} == {
        "follower"
    }
    assert record.remedies[0] == "Leave out follower."
    band = tuple(map(float, record.remedies[-1].split("--band ")[1].split(". ")[0].split()))
    assert synthesize([device(droop()), follower], band_hz=band).verdict == "pass"


def test_two_types_that_conflict_only_together_are_both_named():
    hz = np.geomspace(7, 7.3, 30)
    # Lines behind all-pass filters: one lags by about 90 degrees, and the other leads.
    a, b = (
        device(
            Spectrum(hz, sign * line(hz, 0.3) * ((f - 1j * hz) / (f + 1j * hz))[:, None, None]),
            name=name,
        )
        for name, sign, f in (("a", -1, 7.4), ("b", 1, 7.0))
    )
    bystander = device(Spectrum(hz, line(hz, 0.3)), name="c")
    assert synthesize([a, bystander]).verdict == synthesize([b, bystander]).verdict == "pass"
    record = synthesize([a, bystander, b]).certificate.synthesis
    assert record.conflicts[0].types == ["a", "b"]
    assert record.remedies[:2] == ["Leave out a.", "Leave out b."]
    assert synthesize([a, bystander, b], min_scr=record.lowest_scr).verdict == "pass"


def test_a_wrong_answer_from_the_solver_is_never_published(monkeypatch):
    monkeypatch.setattr(inequalities, "best_multiplier", lambda *_: (EYE.astype(complex), 0.5))
    monkeypatch.setattr(inequalities, "MOST_ROUNDS", 2)
    assert synthesize(device(droop(HZ[::4])), breaks_hz=[20]).standard is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rx": (0, 1)}, "R/X = 0"),
        ({"rx": (1, 0.1)}, "least value first"),
        ({"band_hz": (400, 1)}, "low first"),
        ({"band_hz": (0, 400)}, "0 Hz"),
        ({"breaks_hz": [900]}, "not inside"),
        ({"extend": THREE, "rx": (0.1, 1)}, "--extend keeps"),
    ],
)
def test_a_bad_request_is_refused(options, cause):
    with pytest.raises(PnpcertError, match=cause):
        synthesize(device(droop()), **options)


def test_extending_keeps_all_that_it_can():
    old, new = device(droop(), name="old"), device(droop(kp=0.005, kq=0.03), name="new")
    assert synthesize(old, extend=THREE).certificate.synthesis.changes == []
    failing = check(new, THREE).devices[0].violations_hz
    # The new type is not passive just above 30 Hz, where the old m = I begins.
    found = synthesize([old, new], extend=THREE, passive_above_hz=35)
    assert failing and check([old, new], found.standard).verdict == "pass"
    changed = [change.segment_hz for change in found.certificate.synthesis.changes]
    assert 0 < len(changed) < 3
    for before in THREE.segments:
        kept = [
            s
            for s in found.standard.segments
            if (s.from_hz, s.to_hz) == (before.from_hz, before.to_hz)
        ]
        untouched = bool(kept) and (kept[0].m == before.m).all()
        assert untouched == all(lo != before.from_hz for lo, _ in changed)
    assert (found.standard.segments[-1].m == EYE).all()


def test_a_solver_that_fails_on_the_widest_margins_still_leaves_a_standard_and_says_so(monkeypatch):
    def fails(*_):
        raise PnpcertError("the solver failed")

    fewest = synthesize(device(droop()), fewest_segments=True).standard
    monkeypatch.setattr("pnpcert.synthesis.search.widest_margin_segments", fails)
    found = synthesize(device(droop()))
    assert len(found.standard.segments) == len(fewest.segments)
    assert "stopped (the solver failed)" in found.certificate.synthesis.notes[0]
