"""From runs in time to a scan: its accuracy, its stated error, and what it refuses."""

import json
import shutil
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import pnpcert
from pnpcert import PnpcertError, scan_records
from pnpcert.measure.admittance import Measured, direction_checked
from tests.support import outside, simulators
from tests.support.devices import ROOT
from tests.support.runs import (
    D_AND_Q,
    FLAWS,
    HZ,
    SEQUENCES,
    SHIFTS,
    Bench,
    phases,
    relative,
    write_table,
)

FOLLOWERS = ROOT / "specs" / "followers.json"
QUICK = Bench(length_s=2.0, rate_hz=2500.0)


def judged(result, bench):
    """The one point, its true error, and the share of its samples that the stated error covers."""
    (point,) = result.device.points
    error = relative(point.admittance, bench.truth(point.frequency_hz))
    return point, error, np.mean(error <= point.error)


def codes(result):
    return {each.code for each in result.findings}


@pytest.mark.parametrize("is_listed", [True, False])
def test_flawed_records_are_as_good_as_least_squares_and_their_error_covers_the_truth(is_listed):
    ratios, covered = [], []
    for seed, unit in enumerate(("gfl", "vsm", "droop", "gfl")):
        bench = Bench(unit, grid_x=0.1 * (seed % 2), seed=seed, **FLAWS | {"noise": 3e-4})
        runs = bench.runs(SEQUENCES if seed > 1 else [(1, 0.4), (0.5j, 1)])
        result = scan_records(runs, tones=HZ if is_listed else None, units="pu")
        point, error, share = judged(result, bench)
        assert result.verdict == "pass" and point.frequency_hz == pytest.approx(HZ, abs=0.02)
        assert (point.p_pu, point.q_pu, point.v_pu) == (0.6, 0.1, 1.0)
        assert point.stable_alone == (None if bench.grid_x else "scanner")
        assert np.median(point.error / error) < 5
        ratios.append(
            np.median(error) / np.median(relative(bench.least_squares(runs), bench.truth()))
        )
        covered.append(share)
    assert np.mean(ratios) < 1.5 and np.mean(covered) >= 0.95


def test_one_tone_to_a_run_and_runs_of_different_lengths():
    benches = [
        replace(QUICK, hz=np.array([f]), amplitude=0.01, length_s=0.2 + 3 / f) for f in HZ[3:]
    ]
    runs = [run for bench in benches for run in bench.runs(SEQUENCES)]
    for tones in (None, HZ[3:]):
        point, error, _ = judged(scan_records(runs, tones=tones), QUICK)
        assert point.frequency_hz == pytest.approx(HZ[3:], abs=0.01)
        assert error.max() < 2e-3 and point.stable_alone == "scanner"


def turned(signal, angle):
    return phases(2 / 3 * (signal @ SHIFTS.conj()) * np.exp(1j * angle))


def wandering(run, size=0.3):
    t, *signals = run
    return t, *(turned(each, size * np.sin(0.8 * t)) for each in signals)


def with_rounded_times(digits):
    return lambda run: (np.round(7.5 + run[0], digits), *run[1:])


def thinned_at_random(run):
    kept = np.random.default_rng(0).random(len(run[0])) < 0.5
    return tuple(each[kept] for each in run)


@pytest.mark.parametrize(
    ("changes", "recorded"),
    [
        ({"gate": lambda t: t > 1.6, "transient": 1}, None),
        ({"gate": lambda t: (t > 0.3) & (t < 2.8)}, None),
        ({"gate": lambda t: np.clip(t, 0, 1) * np.clip(15 - 5 * t, 0, 1)}, None),
        ({"extra": lambda t, i: -30 * i * np.abs(i) ** 2}, None),
        ({"extra": lambda t, i: 0.003 * t}, None),
        ({"extra": lambda t, i: 0.05 * np.exp(2j * np.pi * 1930 * t)}, None),
        ({"hz": np.array([21.0]), "amplitude": 0.02, "extra": lambda t, i: -3 * i.real**3}, None),
        ({}, wandering),
        ({}, lambda run: (run[0] * 1.0002, *run[1:])),
        ({}, lambda run: (run[0], *(np.round(x * 1024) / 1024 for x in run[1:]))),
        ({"rate_hz": 10_000}, thinned_at_random),
        ({"rate_hz": 100_000, "hz": HZ[::4]}, None),
    ],
    ids=[
        "late",
        "stops",
        "fades",
        "cubic",
        "drift",
        "ripple",
        "limiter",
        "wander",
        "clock",
        "rounded",
        "random",
        "fast",
    ],
)
def test_other_flaws_leave_an_error_that_is_small_and_covered(changes, recorded):
    bench = Bench(**{"noise": 1e-4} | changes)
    result = scan_records([*map(recorded or tuple, bench.runs())], tones=bench.hz)
    point, error, covered = judged(result, bench)
    assert result.verdict == "pass" and len(error) == len(bench.hz)
    assert np.median(point.error) < 0.04 and covered >= 0.9


@pytest.mark.parametrize("is_listed", [True, False])
@pytest.mark.parametrize(
    "recorded",
    [
        lambda run: wandering(run, 0.015),
        lambda run: wandering(run, 0.06),
        with_rounded_times(4),
        with_rounded_times(3),
    ],
    ids=["2 mHz", "8 mHz", "four decimals", "three decimals"],
)
def test_a_small_wander_or_rounded_times_cost_nothing(recorded, is_listed):
    bench = Bench(noise=1e-4, rate_hz=6400.0)
    plain, flawed = (
        scan_records(runs, tones=HZ if is_listed else None)
        for runs in (bench.runs(), [*map(recorded, bench.runs())])
    )
    point, _, covered = judged(flawed, bench)
    assert flawed.verdict == "pass" and len(point.error) == len(HZ) and covered >= 0.9
    assert np.median(point.error / plain.device.points[0].error) < 1.3


def test_a_missing_row_is_not_taken_for_rounding():
    bench = Bench(noise=1e-5, rate_hz=10_000.0, length_s=2.0)
    runs = [[np.delete(x, 10_000, axis=0) for x in with_rounded_times(4)(r)] for r in bench.runs()]
    assert judged(scan_records(runs, tones=HZ), bench)[1].max() < 1e-3


def test_one_slow_tone_is_not_taken_for_a_wander():
    bench = replace(QUICK, hz=np.array([2.0]), amplitude=0.01, length_s=0.8)
    assert judged(scan_records(bench.runs(SEQUENCES)), bench)[1].max() < 2e-4


def test_a_run_that_is_named_twice_counts_once():
    once, twice = (scan_records(QUICK.runs() * count, tones=HZ) for count in (1, 2))
    assert len(twice.points[0].runs) == 2
    assert (once.device.points[0].error == twice.device.points[0].error).all()


@pytest.mark.parametrize(
    ("unit", "degrees", "is_doubted"),
    [("droop", 120, True), ("vsm", -120, True), ("vsm", 30, True), ("vsm", 10, False)],
)
def test_currents_that_are_turned_against_their_voltages_are_doubted(unit, degrees, is_doubted):
    runs = [(t, v, turned(i, np.radians(degrees))) for t, v, i in replace(QUICK, unit=unit).runs()]
    result = scan_records(runs, tones=HZ)
    assert ("currents-shifted" in codes(result)) == (result.verdict != "pass") == is_doubted


def test_no_scan_by_other_people_looks_miswired(outside_scans):
    for name in outside.RATED:
        point = outside.at_50_hz(name).points[0]
        hz, y = point.frequency_hz, point.admittance
        made = Measured(hz, y, 0 * hz, 0 * hz, 1.0, 0j, [], False, [])
        assert not direction_checked(made, 50, "in").findings, name


def test_an_oscillation_beside_a_tone_is_not_its_own_scale():
    bench = replace(QUICK, length_s=4.0, extra=lambda t, i: 0.05 * np.cos(2 * np.pi * 13.015 * t))
    assert "lasting-oscillation" in codes(scan_records(bench.runs(), tones=HZ))


def test_more_runs_that_disagree_raise_the_error():
    louder = replace(QUICK, amplitude=4e-3, extra=lambda t, i: -0.05 * i)
    _, error, covered = judged(scan_records(QUICK.runs() + louder.runs()), QUICK)
    assert covered == 1 and error.min() > 0.02


def test_runs_that_are_nearly_dependent_carry_a_large_error():
    apart, alike = (scan_records(QUICK.runs(d)) for d in (D_AND_Q, [(1, 0), (1, 0.06)]))
    point, _, covered = judged(alike, QUICK)
    assert covered > 0.9 and np.median(point.error / apart.device.points[0].error) > 10


def oscillating(size, growth=0.0):
    return replace(QUICK, extra=lambda t, i: size * np.exp(growth * t) * np.sin(2 * np.pi * 17 * t))


@pytest.mark.parametrize(
    ("bench", "verdict", "code"),
    [
        (oscillating(1e-5), "pass", None),
        (oscillating(3e-4), "pass", "not-shown-stable-alone"),
        (oscillating(2e-3), "inconclusive", "lasting-oscillation"),
        (oscillating(0.03), "fail", "does-not-settle"),
        (oscillating(1e-4, 0.7), "fail", "does-not-settle"),
        (oscillating(1e-30, 33), "fail", "does-not-settle"),
        (oscillating(0.3, -1), "fail", "does-not-settle"),
        (replace(QUICK, extra=lambda t, i: 0.003 * t), "pass", "not-shown-stable-alone"),
        (replace(QUICK, extra=lambda t, i: 0.1 * t), "fail", "does-not-settle"),
        (replace(QUICK, grid_x=0.0002), "pass", None),
        (replace(QUICK, grid_x=0.02), "pass", "not-shown-stable-alone"),
        (replace(QUICK, hz=HZ[:3]), "pass", "not-shown-stable-alone"),
    ],
)
def test_only_a_unit_at_rest_on_a_stiff_source_is_vouched_for(bench, verdict, code):
    result = scan_records(bench.runs(), units="pu")
    assert result.verdict == verdict and (code in codes(result) if code else not result.findings)
    assert (result.device is None) == (verdict == "fail")
    assert (result.device and result.device.points[0].stable_alone) == (None if code else "scanner")


@pytest.mark.parametrize("tones", [None, HZ])
@pytest.mark.parametrize(("current", "verdict"), [(-0.02, "inconclusive"), (0.02, "pass")])
def test_behind_an_impedance_a_line_that_the_unit_feeds_is_doubted(tones, current, verdict):
    runs = replace(QUICK, grid_x=0.2).runs()
    line = phases(np.exp(2j * np.pi * 77.5 * runs[0][0]))
    runs = [(t, v + 0.004 * line, i + current * line) for t, v, i in runs]
    assert scan_records(runs, tones=tones).verdict == verdict


def test_exactly_one_period_of_listed_tones_is_enough():
    bench = replace(QUICK, hz=np.array([1.0, 2, 3, 5, 10, 20, 70]), length_s=1.0)
    _, error, covered = judged(scan_records(bench.runs(), tones=bench.hz), bench)
    assert len(error) == 7 and error.max() < 0.002 and covered == 1


def stepped_sweep(direction):
    steps = [replace(QUICK, hz=HZ[k : k + 1], length_s=0.5).run(direction) for k in range(4, 12)]
    _, v, i = map(np.concatenate, zip(*steps, strict=True))
    return np.arange(len(v)) / QUICK.rate_hz, v, i


def in_volts_and(amperes):
    return [(t, 563.4 * v, 2367 * i / amperes) for t, v, i in QUICK.runs()]


def noise_for_current():
    noise = np.random.default_rng(0).standard_normal
    return [(t, v, 1e-4 * noise(i.shape)) for t, v, i in QUICK.runs()]


def second(change):
    first, (t, v, i) = QUICK.runs()
    return [first, change(t, v, i)]


@pytest.mark.parametrize(
    ("runs", "options", "cause"),
    [
        (lambda: QUICK.runs()[:1], {}, "second, independent run"),
        (lambda: QUICK.runs([(1, 0.5), (2, 1)]), {}, "dependent"),
        (lambda: QUICK.runs([(1, 0), (1, 0.02)]), {}, "dependent"),
        (lambda: [QUICK.run((1, 0)), replace(QUICK, hz=HZ + 1).run((0, 1))], {}, "only one run"),
        (lambda: replace(QUICK, amplitude=0, background=1).runs(), {}, "no tones"),
        (lambda: replace(QUICK, length_s=0.7).runs(), {"tones": HZ}, "too short"),
        (lambda: replace(QUICK, length_s=0.05).runs(), {}, "too short"),
        (QUICK.runs, {"tones": HZ[5:] + 50}, "list dq frequencies"),
        (QUICK.runs, {"f0_hz": 60}, "not near 60 Hz"),
        (lambda: [(1e3 * t, v, i) for t, v, i in QUICK.runs()], {"tones": HZ}, "in seconds"),
        (lambda: [*map(stepped_sweep, D_AND_Q)], {"tones": HZ[4:12]}, "run 1: .* stepped sweep"),
        (lambda: [*map(stepped_sweep, D_AND_Q)], {}, "a run of its own"),
        (lambda: in_volts_and(1e3), {"rating_mva": 2, "voltage_kv": 0.69}, "as in V,kA"),
        (noise_for_current, {"tones": HZ}, "does not answer"),
        (lambda: second(lambda t, v, i: (t, v, i * [1, 1, 1e-3])), {}, "missing"),
        (QUICK.runs, {"units": "V,A", "voltage_kv": 0.4}, "--units"),
        (lambda: second(lambda t, v, i: (t, v, i.clip(-0.6, 1))), {}, "run 2: 'ia' is clipped"),
        (lambda: second(lambda t, v, i: (t, v[:, ::-1], i[:, ::-1])), {}, "phase order is"),
        (lambda: second(lambda t, v, i: (t, v, i[:, ::-1])), {}, "another phase order"),
        (lambda: second(lambda t, v, i: (t, v, i * [1, -1, 1])), {}, "reversed"),
        (lambda: second(lambda t, v, i: (t, v * [1, -1, 1], i)), {}, "far from a balanced"),
        (lambda: second(lambda t, v, i: (t, v, 1.1 * i)), {}, "another operating point"),
        (lambda: second(lambda t, v, i: (t, 1.02 * v, i)), {}, "its voltage differs"),
        (lambda: second(lambda t, v, i: (t, v, 0 * i)), {}, "never changes"),
        (lambda: second(lambda t, v, i: (t, v, i * np.nan)), {}, "NaN"),
        (lambda: second(lambda t, v, i: (t % 1, v, i)), {}, "backwards"),
        (lambda: second(lambda t, v, i: (t + (t > 1), v, i)), {}, "no samples for 1 s"),
        (lambda: second(lambda t, v, i: (t, v)), {}, "a tuple of time"),
    ],
)
def test_the_cause_of_a_refusal_is_named(runs, options, cause):
    with pytest.raises(PnpcertError, match=cause):
        scan_records(runs(), **options)


def test_listed_tones_that_are_not_measured_are_reported():
    result = scan_records(QUICK.runs(), tones=np.r_[HZ[1:], 100, 300.5], units="pu")
    lost = {(each.why, each.hz) for each in result.findings}
    assert lost == {("unlisted", (2,)), ("unresolved", (100,)), ("absent", (300.5,))}


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """Two files of a unit that passes the followers' standard, with the current counted in."""
    plan, folder = pnpcert.tones(band=(4, 1000)), tmp_path_factory.mktemp("runs")
    bench = replace(QUICK, hz=np.r_[1.5, 2, plan.hz[1:]], amplitude=plan.amplitude, rate_hz=5000)
    return [write_table(folder / f"{k}.csv", run) for k, run in enumerate(bench.runs())]


@pytest.mark.parametrize("output", ["unit.h5", "unit.csv"])
def test_a_stored_scan_declares_that_it_settled_and_gets_a_certificate(run, planned, output):
    made = run("scan", *planned, "-o", output, "--json", "-")
    assert made.code == 0 and made.json["current"] == "in" and "taken as counted into" in made.err
    (point,) = pnpcert.read_scan(output).points
    assert point.stable_alone == "declared"
    assert point.error.tolist() == made.json["points"][0]["error"]
    assert run("check", output, "--m", FOLLOWERS, "--json", "c.json").code == 0
    assert run("verify", "c.json", "--m", FOLLOWERS).code == 0
    assert run("verify", "c.json", "--m", FOLLOWERS, "--refuse-declarations").code == 1


def test_a_doubt_exits_3_and_goes_with_the_scan_wherever_it_is_converted(run, planned):
    reversed_ = run("scan", *planned, "--current", "out", "-o", "out.h5")
    assert reversed_.code == 3 and "--current in" in reversed_.out
    assert pnpcert.read_scan("out.h5").points[0].error.min() > 2
    assert run("check", "out.h5", "--m", FOLLOWERS).code == 3
    tables = [np.loadtxt(path, delimiter=",", skiprows=1) for path in planned]
    runs = [(x[:, 0], x[:, 1:4], x[:, 4:] + phases(5e-4 * np.exp(416j * x[:, 0]))) for x in tables]
    result = scan_records(runs, units="pu")
    assert result.verdict == pnpcert.check(result.device, FOLLOWERS).verdict == "inconclusive"
    pnpcert.write(result.device, "doubted.h5")
    assert run("convert", "doubted.h5", "-o", "doubted.csv").code == 0
    checked = run("check", "doubted.csv", "--m", FOLLOWERS, "--stable-alone", "--json", "c.json")
    assert checked.code == 3 and "lasting-oscillation" in checked.out
    assert run("verify", "c.json", "--m", FOLLOWERS).code == 0
    network = {"format": "pnpcert-network", "version": 3, "f0_hz": 50, "unit": "pu"}
    network["base_mva"] = 100
    network |= {"stiff": ["grid"], "lines": [{"from": "grid", "to": "a", "r": 0.01, "x": 0.1}]}
    network["devices"] = [{"bus": "a", "scan": "doubted.h5", "rating_mva": 100}]
    Path("grid.json").write_text(json.dumps(network))
    for command in (["network"], ["strength", "--m", FOLLOWERS]):
        found = run(*command, "grid.json", "--json", "-")
        assert found.code == 3
        assert "types-scanned-in-doubt" in [each["code"] for each in found.json["findings"]]


def test_a_unit_that_does_not_settle_exits_1_and_gets_no_scan(run):
    paths = [write_table(f"{k}.csv", each) for k, each in enumerate(oscillating(1e-3, 2).runs())]
    found = run("scan", *paths, "-o", "unit.h5", "--json", "-")
    assert found.code == 1 and "does not settle" in found.err and not Path("unit.h5").exists()
    assert found.json["findings"][0]["hz"] == pytest.approx(17, abs=0.2)


def test_a_rescan_joins_a_scan_whose_power_was_measured_a_little_differently(run):
    for name, bench in {
        "a": QUICK,
        "b": replace(QUICK, hz=HZ + 1.5, current=-0.602 + 0.1j),
    }.items():
        pnpcert.write(scan_records(bench.runs()).device, f"{name}.h5")
    assert run("convert", "a.h5", "b.h5", "--rescan", "-o", "both.h5").code == 0
    (point,) = pnpcert.read_scan("both.h5").points
    assert len(point.frequency_hz) == 2 * len(HZ) and point.stable_alone == "declared"


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_a_circuit_in_ngspice_gives_its_closed_form(run):
    Path("list.txt").write_text("".join(f"{hz}\n" for hz in (4, 12, 36, 60, 132, 236, 412, 580)))
    run(
        "tones", "--tones", "list.txt", "--settle", 0.2, "--step", 1e-4, "--voltage", 0.4, "-o", "."
    )
    paths = [simulators.spice_run(f"source_{axis}.csv", f"{axis}.txt") for axis in "dq"]
    assert run("scan", *paths, "--channels", simulators.SPICE_CHANNELS, "-o", "rlc.h5").code == 0
    (point,) = pnpcert.read_scan("rlc.h5").points
    error = relative(point.admittance, simulators.circuit_admittance(point.frequency_hz))
    assert len(error) == 8 and error.max() < 0.003 and point.stable_alone is None


@pytest.mark.skipif(not find_spec("motulator"), reason="needs motulator, and so Python 3.12")
@pytest.mark.parametrize("kind", ["psc", "gfl"])
def test_a_converter_in_motulator_gives_the_scan_of_its_own_scanner(outside_scans, kind):
    result, theirs = simulators.motulator_trial(kind, outside_scans, band=(4, 900), per_decade=4)
    (point,) = result.device.points
    assert result.verdict == "pass" and point.frequency_hz[-1] > 900
    assert relative(point.admittance, theirs(point.frequency_hz)).max() < 0.003
