"""On which ground a scanned unit is stable alone, and what each ground may and may not settle."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pnpcert import (
    PnpcertError,
    ReadOptions,
    Spectrum,
    check,
    network,
    read_scan,
    strength,
    synthesize,
    verify,
    write,
)
from pnpcert.estimation.rational import Samples
from pnpcert.estimation.stiff_source import samples_jump, stiff_source
from tests.support import plant_trials
from tests.support.devices import (
    EYE,
    HZ,
    device,
    droop_model,
    line,
    passivity,
    resonance,
    result,
    white_box,
    with_noise,
)
from tests.support.field_trials import STEPS_HZ

DECLARED, REFUSING = ReadOptions(stable_alone=True), ReadOptions(refuse_declarations=True)
M = ("--m", "s.json")


def drifting(hz=HZ):
    """A reactor, scanned through a probe whose gain drifts by 1%: no stable model does that."""
    return Spectrum(hz, line(hz, 0.5) * (1 + 0.01 * np.sin(1.5 * np.log(hz)))[:, None, None])


@pytest.fixture
def files(run):
    write(passivity(), "s.json")
    write(device(drifting(), name="unit"), "unit.csv")


def ground(certificate):
    return certificate["devices"][0]["points"][0]["stiff_source"]["ground"]


def test_the_message_says_when_only_the_flag_is_missing_and_what_is_signed(run, files):
    bare = run("check", "unit.csv", *M)
    assert bare.code == 3 and "--stable-alone is all that is missing" in bare.out
    assert "you sign that this unit" in bare.out
    declared = run("check", "unit.csv", *M, "--stable-alone", "--json", "c.json")
    assert declared.code == 0 and "rests on the user's declaration" in declared.out
    certificate = json.loads(Path("c.json").read_text())
    assert ground(certificate) == "declared"
    assert any("the user declares that unit" in each for each in certificate["assumptions"])


def test_it_does_not_say_so_where_something_else_is_missing_too():
    judged = result(drifting(HZ[HZ < 300]), passivity())
    assert judged.verdict == "inconclusive" and judged.points[0].stiff_source.declaration_settles
    assert not any("all that is missing" in note for note in judged.notes)


@pytest.mark.parametrize("place", ["sidecar", "csv", "h5"])
def test_a_file_can_declare_it_and_an_operator_can_refuse_that(run, files, place):
    scan = "unit.csv" if place == "sidecar" else f"declared.{place}"
    if place == "sidecar":
        Path("unit.csv.pnpcert.json").write_text('{"stable_alone": true}')
    else:
        assert run("convert", "unit.csv", "--stable-alone", "-o", scan).code == 0
    assert run("check", scan, *M).code == 0
    refused = run("check", scan, *M, "--refuse-declarations")
    assert refused.code == 3 and "was refused" in refused.out
    assert "all that is missing" not in refused.out


@pytest.mark.parametrize("said", ["stable_alone: scanner", "settled_on: stiff source"])
def test_no_line_in_a_native_file_gives_it_the_ground_of_a_scanner(run, files, said):
    Path("edited.csv").write_text(f"# {said}\n" + Path("unit.csv").read_text())
    assert run("check", "edited.csv", *M).code in (2, 3)
    write(device(replace(drifting(), stable_alone="scanner")), "written.csv")
    assert read_scan("written.csv").points[0].stable_alone == "declared"
    assert run("check", "written.csv", *M, "--refuse-declarations").code == 3


def test_a_declaration_that_is_also_denied_is_an_error(run, files):
    Path("unit.csv.pnpcert.json").write_text('{"stable_alone": false}')
    with pytest.raises(PnpcertError, match="both declared and denied"):
        read_scan("unit.csv", DECLARED)


def test_points_of_which_only_some_are_declared_are_converted_with_a_note(run, files):
    write(device(replace(drifting(), stable_alone=True)), "other.csv")
    assert "Only some points" in run("convert", "unit.csv", "other.csv", "-o", "both.h5").out
    assert [point.stable_alone for point in read_scan("both.h5").points] == [None, None]


def test_each_ground_is_named():
    plain = Spectrum(HZ, line(HZ, 0.5))
    scans = [white_box(droop_model()), plain, replace(plain, stable_alone=True)]
    assert [result(each).grounds for each in scans] == [["eigenvalues"], ["shape"], ["declared"]]
    assert result(scans[2], options=REFUSING).grounds == ["shape"]


def test_verify_checks_the_ground_and_can_refuse_a_declaration(run, files):
    run("check", "unit.csv", *M, "--stable-alone", "--json", "c.json")
    assert run("verify", "c.json").code == 0
    refused = run("verify", "c.json", "--refuse-declarations")
    assert refused.code == 1 and "declarations are refused" in refused.out
    write(device(Spectrum(HZ, line(HZ, 0.5))), "plain.csv")
    run("check", "plain.csv", *M, "--json", "plain.json")
    assert verify("plain.json", refuse_declarations=True).verified


@pytest.mark.parametrize("has_scan", [True, False])
@pytest.mark.parametrize("release", [None, "0.2.0"])
@pytest.mark.parametrize("forged", ["shape", "scanner", "eigenvalues", None])
def test_a_declaration_cannot_be_passed_off_as_another_ground(
    run, files, forged, release, has_scan
):
    certificate = run("check", "unit.csv", *M, "--stable-alone", "--json", "-").json
    certificate["devices"][0]["points"][0]["stiff_source"]["ground"] = forged
    certificate["tool"]["version"] = release or certificate["tool"]["version"]
    Path("c.json").write_text(json.dumps(certificate))
    if not has_scan:
        Path("unit.csv").unlink()
    assert run("verify", "c.json", *M).code == 1


def test_synthesize_strength_and_network_take_the_ground_and_name_it(run, files):
    entry = {"bus": "A", "scan": "unit.csv", "rating_mva": 1}
    grid = {"format": "pnpcert-network", "version": 2, "f0_hz": 50, "unit": "pu", "base_mva": 1}
    grid |= {"stiff": ["G"], "lines": [{"from": "G", "to": "A", "r": 0.05, "x": 0.2}]}

    def placed(**fields):
        Path("n.json").write_text(json.dumps(grid | {"devices": [entry | fields]}))
        return "n.json"

    assert synthesize("unit.csv").verdict == "inconclusive"
    assert synthesize("unit.csv", options=DECLARED).verdict == "pass"
    bare = network(placed())
    assert (bare.verdict, bare.nyquist.unstable_pairs) == ("inconclusive", 0)
    assert run("network", "n.json", "--multiplier", "common").code == 3
    assert strength("n.json", "s.json").verdict == "inconclusive"
    placed(options={"stable_alone": True, "refuse_declarations": False})
    for found in (network("n.json"), strength("n.json", "s.json")):
        assert found.verdict in ("stable", "certified")
        assert any("the user declares" in each for each in found.assumptions)
    assert network("n.json", options=REFUSING).verdict == "inconclusive"
    run("check", "unit.csv", *M, "--stable-alone", "--json", "c.json")
    del entry["scan"]
    assert strength(placed(certificate="c.json"), "s.json").verdict == "certified"
    with pytest.raises(PnpcertError, match="declarations are refused"):
        strength("n.json", "s.json", options=REFUSING)


@pytest.mark.parametrize("scan_error", [0, 0.01, 0.5])
@pytest.mark.parametrize("share", [0.05, 0.3])
def test_a_plain_unstable_mode_does_not_pass_whatever_is_declared(share, scan_error):
    mistuned = droop_model(kp=0.05)
    assert mistuned.poles.real.max() > 0
    y = line(HZ, 0.5, 0.05) + 10 * EYE + share * mistuned.admittance(HZ)
    y = with_noise(y, 1e-4, np.random.default_rng(0))
    judged = result(Spectrum(HZ, y), passivity(), options=DECLARED, scan_error=scan_error)
    assert not judged.points[0].stiff_source.is_good
    assert judged.verdict == "fail" or scan_error


@pytest.mark.no_cover
def test_no_barely_unstable_plant_passes_and_samples_below_the_band_let_stable_ones():
    counts = plant_trials.plant_verdicts(10, grids=("1 Hz steps", "and three below"))
    seen = {(truth, verdict) for _, truth, verdict in counts}
    assert seen <= {
        ("stable", "pass"),
        ("stable", "inconclusive"),
        ("unstable", "inconclusive"),
        ("unstable", "fail"),
    }
    assert counts["and three below", "stable", "pass"] >= 4


@pytest.mark.parametrize("scan_error", [0, 0.02])
def test_a_slow_growing_mode_asks_for_samples_below_the_band_and_for_no_declared_error(scan_error):
    y = line(STEPS_HZ, 0.5) + 0.2 * resonance(STEPS_HZ, 0.95, -0.2)
    scan = Spectrum(STEPS_HZ, with_noise(y, 2e-3, np.random.default_rng(0)))
    judged = result(scan, passivity(), scan_error=scan_error)
    assert judged.verdict == "inconclusive" and judged.settling_scan_error is None
    assert {0.25, 0.5, 0.75} <= set(judged.rescan_hz)
    assert not any("--s" in note for note in judged.notes)


@pytest.mark.parametrize(
    ("sample", "verdict"), [(0, "inconclusive"), (-1, "inconclusive"), (90, "pass")]
)
def test_a_sample_that_is_left_out_is_named_and_at_an_end_it_is_a_doubt(sample, verdict):
    y = with_noise(line(HZ, 0.5) + 2 * EYE, 1e-4, np.random.default_rng(0))
    y[sample] *= 1.1
    judged = result(Spectrum(HZ, y), passivity())
    assert judged.verdict == verdict and judged.points[0].left_out_hz == [HZ[sample]]
    assert f"{HZ[sample]:.4g} Hz (9.1% off)" in judged.warnings[0]
    if verdict != "pass":
        assert any(not HZ[0] <= hz <= HZ[-1] for hz in judged.rescan_hz)
        assert result(Spectrum(HZ, y), passivity(), options=DECLARED).warnings == judged.warnings


@pytest.mark.parametrize("damping", [-0.002, 0.002])
def test_an_unstable_mode_above_the_scan_is_reported_on_any_ground(damping):
    scan = Spectrum(HZ, line(HZ, 0.5) + 5 * resonance(HZ, 455, damping))
    bare, declared = (check(scan, passivity(), options=o).devices[0] for o in (None, DECLARED))
    assert bare.verdict == ("pass" if damping > 0 else "inconclusive")
    assert declared.verdict == "pass"
    assert any("near 455 Hz (+5.7/s" in each for each in declared.warnings) == (damping < 0)
    assert (455 in bare.rescan_hz) == (damping < 0)


def test_a_last_sample_that_a_pole_beyond_the_scan_could_meet_is_not_dropped_in_silence():
    y = with_noise(line(STEPS_HZ, 0.5) + 0.5 * EYE, 2e-3, np.random.default_rng(0))
    y[-1] *= 2
    judged = result(Spectrum(STEPS_HZ, y), passivity())
    assert judged.points[0].stiff_source.doubt == "end sample" and "(50% off)" in judged.warnings[0]


@pytest.mark.parametrize("seam_hz", [10, 30, 100])
@pytest.mark.parametrize("step", [0.03, 0.05])
def test_a_large_step_between_two_sweeps_is_no_unstable_mode(step, seam_hz):
    y = (line(HZ, 0.5) + 0.5 * EYE) * np.where(seam_hz < HZ, 1 + step, 1)[:, None, None]
    bare, declared = (result(Spectrum(HZ, y), passivity(), options=o) for o in (None, DECLARED))
    assert "fail" not in (bare.verdict, declared.verdict)
    assert declared.points[0].stiff_source.is_good
    # With no noise, rounding decides whether the fit puts a narrow resonance on the seam itself.
    assert all(seam_hz / 1.1 < lo < hi < 1.1 * seam_hz for lo, hi in declared.unresolved_hz)
    assert declared.verdict == ("inconclusive" if declared.unresolved_hz else "pass")


def test_a_step_is_no_unstable_mode_even_where_a_stable_model_smooths_it_over():
    rng = np.random.default_rng(0)
    for step, seam_hz in [(0.059, 285), (-0.056, 170)] * 10:
        y = (line(HZ, 0.5) + 0.5 * EYE) * np.where(seam_hz < HZ, 1 + step, 1)[:, None, None]
        assert stiff_source(Spectrum(HZ, with_noise(y, 1e-3, rng))).status != "unstable"


def test_the_samples_jump_at_a_step_and_at_no_mode_however_they_are_spaced():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        spans = np.exp(rng.uniform(0, rng.choice([0, 1, 3]), 8))
        hz = 100 + np.cumsum(spans)
        curve = np.polyval(rng.normal(size=3), hz / 100)
        pole = rng.uniform(*hz[rng.choice([[3, 4], [0, 7]])]) + 1j * 10 ** rng.uniform(-3, 1.5)
        mode, step = (
            Samples(hz, (curve + each)[None], np.ones(8)) for each in (1 / (hz - pole), hz > hz[3])
        )
        assert samples_jump(step, 3) and not samples_jump(mode, 3)
    assert not samples_jump(step, 2) and not samples_jump(step, 4)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("corner_hz", [0.8, 1.3])
def test_a_large_real_pole_at_the_bottom_of_a_clean_scan_overrules_a_declaration(corner_hz, sign):
    y = line(HZ, 0.5) + EYE * (0.5 + 0.5 / (1 + sign * 1j * HZ / corner_hz))[:, None, None]
    assert (result(Spectrum(HZ, y), passivity(), options=DECLARED).verdict == "pass") == (sign > 0)
