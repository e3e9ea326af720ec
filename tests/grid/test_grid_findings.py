"""The verdicts of `network` and `strength` follow from the findings in their JSON."""

import numpy as np
import pytest

from pnpcert import Device, Spectrum, read_scan, write
from pnpcert.core.findings import Finding, outcome
from pnpcert.grid.nyquist import count
from pnpcert.grid.nyquist.tracking import tracked
from pnpcert.models.catalogue import spectrum
from pnpcert.models.droop import Droop
from pnpcert.models.equations import settle
from pnpcert.models.gfl import GridFollowing
from pnpcert.models.vsm import VirtualMachine
from tests.support.devices import SAMPLES
from tests.support.network_trials import HZ, with_active_range, write_network
from tests.support.strength_trials import FOLLOWERS

OUTCOMES = {"stable": "pass", "certified": "pass", "unstable": "fail", "not certified": "fail"}
FOLLOWER = spectrum(GridFollowing(), HZ, 0.8)
UNSTABLE_ALONE = spectrum(Droop(kp=0.05), HZ, with_model=True)


def follows(verdict, findings):
    records = [Finding(level=each["level"], blocks=each["blocks"]) for each in findings]
    assert all(each.blocks == (each.level in ("violation", "doubt")) for each in records)
    return OUTCOMES.get(verdict, verdict) == outcome(records)


def codes(findings, blocks=True):
    return {each["code"] for each in findings if each["blocks"] == blocks}


def fed_twice(point, mva):
    """One device, on two lines from a stiff source."""
    scan = "unit.npz" if point.model else "unit.h5"
    write(Device([point], name="unit", f0_hz=50, unit="pu"), scan)
    return write_network(
        "n.json",
        base_mva=100,
        lines=[{"from": "S", "to": "A", "r": 0.02, "x": 0.2}] * 2,
        stiff=["S"],
        devices=[{"bus": "A", "scan": scan, "rating_mva": mva}],
    )


def part_of(point, kept):
    return Spectrum(point.frequency_hz[kept], point.admittance[kept])


@pytest.mark.parametrize(
    ("point", "mva", "options", "verdict", "blocking"),
    [
        (FOLLOWER, 100, [], "stable", set()),
        (FOLLOWER, 100, ["--outages", "--m", FOLLOWERS], "stable", set()),
        (FOLLOWER, 800, [], "unstable", {"growing-modes"}),
        (FOLLOWER, 260, ["--outages"], "unstable", {"growing-modes"}),
        (FOLLOWER, 260, ["--scan-error", 45], "inconclusive", {"scans-too-poor-for-mode"}),
        (
            part_of(FOLLOWER, (HZ < 10) | (HZ > 200)),
            100,
            ["--outages", "--multiplier", "common"],
            "inconclusive",
            {"too-few-samples-for-count"},
        ),
        (UNSTABLE_ALONE, 100, [], "inconclusive", {"may-be-unstable-alone"}),
    ],
)
def test_a_networks_verdict_is_the_outcome_of_its_findings(
    run, point, mva, options, verdict, blocking
):
    result = run("network", fed_twice(point, mva), *options, "-j", 1, "--json", "-").json
    assert result["verdict"] == verdict and blocking <= codes(result["findings"])
    for each in [result, result["nyquist"], *(result["outages"] or [])]:
        assert follows(each["verdict"], each["findings"])
    for each in result["outages"] or []:
        carried = [one for one in result["findings"] if one["subject"] == each["element"]]
        assert codes(carried) == codes(each["findings"])


@pytest.mark.parametrize("is_active_above", [False, True])
def test_a_certificate_settles_only_doubts_on_the_band(run, monkeypatch, is_active_above):
    def doubtful(*arguments):
        track = tracked(*arguments)
        return track._replace(doubtful=np.ones_like(track.doubtful))

    monkeypatch.setattr(count, "tracked", doubtful)
    model = settle(VirtualMachine(), 0.5).linearised()
    model = with_active_range(model, 1500, 0.5) if is_active_above else model
    hz = np.geomspace(1, 5000, 250)
    path = fed_twice(Spectrum(hz, model.admittance(hz)), 30)
    result = run("network", path, "--band", 1, 200, "--multiplier", "common", "--json", "-").json
    assert result["certificate"]["certified"] and result["nyquist"]["verdict"] == "inconclusive"
    assert result["verdict"] == ("inconclusive" if is_active_above else "stable")
    assert follows(result["verdict"], result["findings"])
    assert "scans-too-poor-for-mode" in codes(result["findings"], blocks=is_active_above)


SHIPPED = read_scan(SAMPLES / "follower.h5").points[-1]


@pytest.mark.parametrize(
    ("point", "mva", "verdict", "blocking"),
    [
        (SHIPPED, 300, "certified", set()),
        (SHIPPED, 900, "not certified", {"strength-falls-short"}),
        (UNSTABLE_ALONE, 50, "not certified", {"type-unstable-alone", "segment-not-judged"}),
        (
            part_of(SHIPPED, SHIPPED.frequency_hz < 500),
            50,
            "inconclusive",
            {"strength-unknown", "segment-not-judged"},
        ),
    ],
)
def test_a_grids_verdict_is_the_outcome_of_its_findings(run, point, mva, verdict, blocking):
    path = fed_twice(point, mva)
    result = run("strength", path, "--m", FOLLOWERS, "--outages", "--json", "-").json
    assert (result["verdict"], codes(result["findings"])) == (verdict, blocking)
    assert follows(verdict, result["findings"])
    for each in result["outages"]:
        assert follows("certified" if each["certified"] else "not certified", each["findings"])
    if verdict == "certified":
        assert "outage-falls-short" in codes(result["findings"], blocks=False)


def test_a_hosted_type_that_fails_does_not_block_the_grid(run):
    write(Device([UNSTABLE_ALONE], name="bad", f0_hz=50, unit="pu"), "bad.npz")
    options = ["--m", FOLLOWERS, "--hosting", "bad.npz", "--json", "-"]
    result = run("strength", fed_twice(SHIPPED, 50), *options).json
    assert result["verdict"] == "certified" and not codes(result["findings"])
    of_type = [each for each in result["findings"] if each["subject"] == "bad"]
    assert {"type-unstable-alone", "not-stable-alone"} <= codes(of_type, blocks=False)
    assert result["hosting"]["note"].startswith("No bus is certified to take any bad. It is not")
