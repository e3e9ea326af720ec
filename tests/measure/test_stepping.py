"""Scans of what can be stepped: functions in Python, and a converter that is compiled from C."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import pnpcert
from pnpcert import PnpcertError, Segment, Standard, scan_model
from tests.support import compiled
from tests.support.compiled import RATING
from tests.support.devices import ROOT, line
from tests.support.runs import relative

TONES = [4, 11, 37, 61, 133, 263, 511, 991]
STEP_S, R, X = 2e-4, 0.06, 0.2


def reactor(timing="held", conductance=0.0, limit=np.inf, r=R):
    """An RL branch in per unit, stepped in one of the usual ways, with a resistance across it."""
    rate = 100 * np.pi * STEP_S / X
    decay, state = np.exp(-r * rate), [np.zeros(3)] * 3

    def step(t, v):
        i, last_v, last_answer = state
        if "interpolated" in timing:
            i = ((1 - r * rate / 2) * i + rate * (v + last_v) / 2) / (1 + r * rate / 2)
        else:
            i = decay * i + (1 - decay) / r * v
        state[:] = i, v, i + conductance * v
        if limit < np.inf:  # it acts on the voltage's departure from its rated size
            away = np.sqrt(2 / 3 * v @ v) - 1
            return i + v * limit * np.tanh(away / limit)
        return last_answer if timing.startswith("late") else state[2]

    return step


@pytest.mark.parametrize(
    ("timing", "conductance"),
    [("held", 0), ("held", 0.5), ("late", 0.1), ("interpolated", 0), ("late-interpolated", 0)],
)
def test_the_steps_own_delay_is_measured_and_taken_out(timing, conductance):
    result = scan_model(reactor(timing, conductance), tones=TONES[:6], step_s=STEP_S)
    (point,) = result.device.points
    error = relative(point.admittance, line(point.frequency_hz, R / X, X) + conductance * np.eye(2))
    assert result.verdict == "pass" and result.points[0].timing == timing
    assert error.max() < 0.002 and (error <= point.error).all() and point.error.max() < 0.01
    assert point.p_pu == pytest.approx(-R / (R**2 + X**2) - conductance, abs=1e-3)
    assert point.stable_alone == "scanner"


def test_a_timing_between_the_known_ones_is_a_doubt_until_it_is_stated():
    def mixed():
        held, interpolated = reactor(), reactor("interpolated")
        return lambda t, v: 0.6 * held(t, v) + 0.4 * interpolated(t, v)

    result = scan_model(mixed(), tones=TONES[:6], step_s=STEP_S)
    (point,) = result.device.points
    assert result.verdict == "inconclusive"
    assert (relative(point.admittance, line(point.frequency_hz, R / X, X)) < point.error).all()
    assert scan_model(mixed(), tones=TONES[:6], step_s=STEP_S, timing="held").verdict == "pass"


def with_a_mode(growth, hz, gain=0.1):
    """The reactor, and a weak mode that the size of the voltage drives once that has risen."""
    branch, pole, state = reactor(), complex(growth, 2 * np.pi * hz), [0j]

    def step(t, v):
        away = (np.sqrt(2 / 3 * v @ v) - 1) * (t > 0.15)
        state[0] = np.exp(pole * STEP_S) * state[0] + gain * STEP_S * away
        return branch(t, v) + state[0].real * v

    return step


@pytest.mark.parametrize("hz", [0, 0.4, 12.4])
@pytest.mark.parametrize(("growth", "verdict"), [(0.08, "fail"), (-0.08, "pass")])
def test_a_mode_that_only_the_tones_strike_must_decay_after_them(growth, hz, verdict):
    result = scan_model(with_a_mode(growth, hz), tones=TONES[:5], step_s=STEP_S)
    assert result.verdict == verdict
    assert verdict == "fail" or result.device.points[0].stable_alone == "scanner"


def with_a_current(size, hz):
    """The reactor, and a current of its own at a frequency of the phases."""
    branch, shifts = reactor(), 2 * np.pi / 3 * np.arange(3)
    return lambda t, v: branch(t, v) + size * np.cos(2 * np.pi * hz * (t + STEP_S) - shifts)


@pytest.mark.parametrize(
    ("size", "hz", "verdict"),
    [
        (0.045, 350, "pass"),
        (0.055, 350, "inconclusive"),
        (0.018, 0, "pass"),
        (0.022, 0, "inconclusive"),
    ],
)
def test_a_large_harmonic_on_an_ideal_source_is_a_doubt(size, hz, verdict):
    assert scan_model(with_a_current(size, hz), tones=TONES[:5], step_s=STEP_S).verdict == verdict


def test_ripple_does_not_spoil_the_measurement_of_the_steps_delay():
    (point,) = scan_model(with_a_current(0.1, 1262), tones=TONES[:5], step_s=STEP_S).device.points
    assert relative(point.admittance, line(point.frequency_hz, R / X, X)).max() < 0.003


def test_a_standard_with_several_classes_needs_the_one_that_is_meant():
    with pytest.raises(PnpcertError, match="former, follower"):
        scan_model(lambda t, v: v, ROOT / "specs" / "classes.json")


def test_a_limiter_lowers_the_amplitude_and_what_is_left_of_it_is_stated():
    result = scan_model(reactor(limit=0.004), tones=TONES[:6], step_s=STEP_S)
    (point,) = result.device.points
    error = relative(point.admittance, line(point.frequency_hz, R / X, X) + np.diag([1, 0]))
    assert result.points[0].amplitude == 0.0025 and "not-linear" in {
        f.code for f in result.findings
    }
    assert error.max() > 0.01 and (error <= point.error).all()


def test_a_standard_adds_frequencies_where_its_verdict_is_open():
    passive = Standard(
        [Segment(0, np.inf, np.eye(2))],
        f0_hz=50,
        rx=(0.02, 1),
        band_hz=(4, 300),
        angle_spread_deg=90,
    )
    result = scan_model(reactor(), passive, tones=TONES[:6], step_s=STEP_S)
    assert len(result.device.points[0].frequency_hz) >= 16
    assert pnpcert.check(result.device, passive).verdict == "pass"


@pytest.mark.parametrize(
    ("step", "options", "cause"),
    [
        (lambda t, v: 1.0, {}, "three currents"),
        (lambda t, v: 0 * v, {}, "does not answer"),
        (lambda t, v: v, {"step_s": 1e-3}, "too long"),
        (lambda t, v: v, {"units": "V,A"}, "--voltage"),
        (lambda t, v: v, {"parameters": {"p": 1}}, "one operating point"),
    ],
)
def test_what_cannot_be_stepped_is_refused(step, options, cause):
    with pytest.raises(PnpcertError, match=cause):
        scan_model(step, **{"tones": TONES[:6], "step_s": 5e-4} | options)


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    if not compiled.CAN_BUILD:
        pytest.skip("needs a C compiler and FMPy")
    folder = tmp_path_factory.mktemp("models")
    (folder / "tones.txt").write_text("".join(f"{hz}\n" for hz in TONES))
    return {version: compiled.build(folder / f"fmi{version}.fmu", version) for version in (2, 3)}


def scanned(run, model, *options):
    return run("scan", model, "--tones", model.with_name("tones.txt"), *options, "-o", "unit.h5")


def require_right_to_1_percent(path, powers):
    points = pnpcert.read_scan(path).points
    assert [point.p_pu for point in points] == powers
    for point in points:
        error = relative(point.admittance, compiled.truth(point.frequency_hz, point.p_pu))
        assert error.max() < 0.01 and np.mean(error <= point.error) >= 0.95
        assert point.stable_alone == "declared" and point.frequency_hz[-1] > 990


def test_the_loop_of_the_ci_guide_takes_a_compiled_model_to_a_gate(run, models, monkeypatch):
    # Worker processes outlive a call, and stay in the folder in which they started.
    assert run("validate", "ieee39", "--device", "vsm", "--cases", 4).code != 2
    Path("job").mkdir()
    monkeypatch.chdir("job")
    shutil.copy(models[2], "controller.fmu")
    shutil.copytree(ROOT / "specs", "specs")
    loop = re.search(r"```sh\n(.*?)```", (ROOT / "docs/ci.md").read_text(), re.DOTALL)[1]
    commands = re.findall(r"^pnpcert (.*)", loop.replace("\\\n", ""), re.MULTILINE)
    assert [run(*each.split()).code for each in commands] == [0, 0]
    require_right_to_1_percent("controller.h5", [0.2, 0.6])
    assert json.loads(Path("scan.json").read_text())["points"][0]["simulated_s"] < 60


def test_a_model_of_fmi_3_with_arrays_that_answers_a_step_late(run, models):
    found = scanned(run, models[3], *RATING, "--set", f"fault={compiled.LATE}")
    assert found.code == 0 and "a step late" in found.out
    require_right_to_1_percent("unit.h5", [0.5])


@pytest.mark.parametrize("setting", ["r=-0.6", "power_hz=-0.02"])
def test_a_model_that_does_not_settle_exits_1_and_gets_no_scan(run, models, setting):
    found = scanned(run, models[2], *RATING, "--set", setting, "--settle", 2)
    assert found.code == 1 and "does not settle" in found.out and not Path("unit.h5").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--set", f"fault={compiled.CRASH}"), "the model crashed"),
        (("--set", f"fault={compiled.HANG}", "--timeout", 1), "the model hangs"),
        (("--set", f"fault={compiled.REFUSE}"), "the DC link is empty"),
        (("--set", "pl_hz=3"), "set one of 'pll_hz'"),
        (("--set", "p=much"), "its type, Real"),
        (("--set", "p=0,1", "--set", "r=1,2,3"), "one for each operating point"),
        (("--channels", "va,vb,ia,vc,ib,ic"), "three phase voltages in"),
    ],
)
def test_a_fault_of_a_model_is_a_clear_error(run, models, options, cause):
    found = scanned(run, models[2], *RATING, *options)
    assert found.code == 2 and cause in found.err and not found.out


def test_a_model_runs_only_for_scan_and_only_on_its_own_platform(run, models):
    assert "pnpcert scan" in run("inspect", models[2]).err
    assert "--voltage" in scanned(run, models[2]).err
    foreign = compiled.build(models[2].with_name("foreign.fmu"), platform="win32")
    assert "it was built for" in scanned(run, foreign, *RATING).err
    Path("cut.fmu").write_bytes(models[2].read_bytes()[:500])
    assert "not a readable FMU" in run("scan", "cut.fmu", "-o", "unit.h5").err
