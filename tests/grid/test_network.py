import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from pnpcert import Spectrum, write
from pnpcert.grid.branches import Branch, Grid
from pnpcert.grid.modes import is_stable, modes
from pnpcert.models.droop import Droop
from tests.support import network_trials as trials
from tests.support.devices import SAMPLES, THREE_SEGMENT, device, droop, plain_margin

WIDE = np.geomspace(1, 1000, 300)


def network(**fields):
    document = {"format": "pnpcert-network", "version": 1, "f0_hz": 50, "unit": "pu", "base_mva": 1}
    Path("n.json").write_text(json.dumps(document | fields))
    return "n.json"


def pair(scan, **fields):
    devices = [{"bus": bus, "scan": str(scan), "rating_mva": 1} for bus in "AB"]
    return network(
        **{"lines": [{"from": "A", "to": "B", "r": 0.01, "x": 0.05}], "devices": devices} | fields
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.no_cover
def test_nyquist_agrees_with_eigenvalues_on_200_networks(seed):
    verdicts = Counter()
    for values, found in trials.nyquist_against_eigenvalues(50, seed):
        verdicts[found.verdict] += 1
        if found.verdict != "inconclusive":
            assert (found.verdict == "stable") == is_stable(values)
        if found.verdict == "unstable" and found.critical_hz is not None:
            growing = values[values.real > 0] / (2 * np.pi)
            assert (np.abs(growing.imag - found.critical_hz) < 0.05 * np.abs(growing)).any()
    assert verdicts["stable"] >= 10 and verdicts["unstable"] >= 3 and verdicts["inconclusive"] <= 10


def test_near_the_boundary_a_poor_scan_cannot_tell_and_a_dense_one_can():
    grid = Grid(2, [Branch(0, 1, 0.01, 0.1, 0.0)])

    def case(compensation):
        changed = Grid(2, [grid.branches[0]._replace(xc=0.1 * compensation)])
        return changed, trials.unloaded_units([Droop(kp=0.02), Droop(kp=0.015)])

    good, bad = 0.01, 0.95
    assert is_stable(modes(*case(good))) and not is_stable(modes(*case(bad)))
    for _ in range(20):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if is_stable(modes(*case(middle))) else (good, middle)
    for compensation, truth in ((0.995 * good, "stable"), (1.005 * bad, "unstable")):
        changed, units = case(compensation)
        rng = np.random.default_rng(0)
        coarse, dense = (
            trials.judged(
                changed, trials.attached(units, np.geomspace(1, 1000, n), noise, rng), (1, 1000)
            )
            for n, noise in ((60, 0.015), (1500, 0))
        )
        assert (coarse.verdict, dense.verdict) == ("inconclusive", truth) and coarse.rescan_hz


def test_bases_change_nothing(run):
    base_ohm, point = 20**2 / 5, droop(WIDE, kp=0.02)
    write(device(point), "pu.h5")
    write(device(Spectrum(WIDE, point.admittance / (0.69**2 / 0.5)), unit="S"), "si.h5")
    per_unit = run("network", pair("pu.h5"), "--json", "-").json["nyquist"]
    in_ohms = network(
        unit="ohm",
        base_kv=20,
        lines=[{"from": 1, "to": 2, "r": 0.01 * base_ohm, "x": 0.05 * base_ohm}],
        devices=[
            {"bus": 1, "scan": "pu.h5", "rating_mva": 5},
            {"bus": 2, "scan": "si.h5", "voltage_kv": 0.69, "count": 10},
        ],
    )
    other = run("network", in_ohms, "--json", "-").json["nyquist"]
    assert other["critical_growth_per_s"] == pytest.approx(
        per_unit["critical_growth_per_s"], rel=1e-3
    )


def test_what_lies_outside_a_standard_is_listed(run):
    lines = [
        {"from": "A", "to": "B", "r": 0.01, "x": 0.05},
        {"from": "B", "to": "C", "r": 0.3, "x": 0.1, "b": 0.01},
    ]
    path = pair(
        SAMPLES / "droop.h5",
        lines=lines,
        loads=[{"bus": "C", "r": 1, "x": 0.2}, {"bus": "A", "r": 1, "x": 1}],
        shunts=[{"bus": "A", "b": 0.02}],
    )
    found = run("network", path, "--m", THREE_SEGMENT, "--json", "-").json["outside"]
    assert [each["element"] for each in found] == [
        "line B-C",
        "charging of line B-C",
        "load at C",
        "shunt at A",
    ]


@pytest.mark.parametrize("sharing", ["common", "per-bus"])
def test_the_fixed_network_certificate_holds_by_plain_eigenvalues(run, sharing):
    loads = [{"bus": "A", "r": 1, "x": 0.6}, {"bus": "B", "r": 2, "x": 2}]
    path = pair(SAMPLES / "droop.h5", loads=loads)
    found = run("network", path, "--multiplier", sharing, "--json", "-").json["certificate"]
    assert (
        found["certified"]
        and len(found["segments"][0]["m"]) == {"common": 1, "per-bus": 2}[sharing]
    )
    grid = Grid(2, [Branch(0, 1, 0.01, 0.05), Branch(0, -1, 1, 0.6), Branch(1, -1, 2, 2)])
    for segment in found["segments"]:
        hz = np.linspace(*segment["band_hz"], 60)
        first, last = (
            np.array(m["re"]) + 1j * np.array(m["im"]) for m in (segment["m"][0], segment["m"][-1])
        )
        whole = np.block([[first, 0 * first], [0 * last, last]])
        assert plain_margin(whole, grid.admittance(hz, shift=0)).min() > 0
        assert min(plain_margin(m, droop(hz).admittance).min() for m in (first, last)) > 0


def test_an_unstable_network_has_no_certificate(run):
    write(device(droop(WIDE, kp=0.02)), "d.h5")
    path = pair("d.h5", lines=[{"from": "A", "to": "B", "r": 0.01, "x": 0.1, "xc": 0.09}])
    found = run("network", path, "--multiplier", "per-bus", "--json", "-")
    assert found.code == 1 and not found.json["certificate"]["certified"]
    assert found.json["certificate"]["multiplier"] == "common"


def test_a_matpower_case_can_be_the_network(run):
    devices = [
        {"bus": bus, "scan": str(SAMPLES / "droop.h5"), "rating_mva": 200} for bus in (2, 19)
    ]
    path = network(
        base_mva=100, case={"file": "ieee39", "load_scale": 0.05, "shunts": False}, devices=devices
    )
    assert run("network", path, "--band", 1, 100).code == 0


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"devices": [{"bus": "A", "scan": str(SAMPLES / "droop.h5")}]}, "rating_mva"),
        ({"devices": [{"bus": "Z", "scan": str(SAMPLES / "droop.h5")}]}, "no line reaches"),
        (
            {"devices": [{"bus": "A", "scan": str(SAMPLES / "droop_loaded.h5"), "rating_mva": 1}]},
            "point",
        ),
        ({"lines": [{"from": "A", "to": "B"}]}, "all zero"),
        ({"line": []}, "unknown field"),
        ({"stiff": ["A"]}, "stiff bus"),
        ({"f0_hz": 60}, "nominal frequency"),
    ],
)
def test_a_bad_network_is_refused(run, fields, cause):
    found = run("network", pair(SAMPLES / "droop.h5", **fields))
    assert found.code == 2 and cause in found.err
