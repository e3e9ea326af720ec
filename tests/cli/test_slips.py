"""Slips of the hand that must not end in a good verdict, or in a lost file, unremarked."""

import json
from pathlib import Path

import pytest

from pnpcert import Spectrum, read_scan, write
from tests.support.devices import ROOT, SAMPLES, device

FOLLOWERS = ("--m", ROOT / "specs" / "followers.json")


@pytest.fixture
def in_siemens(run):
    """The sample follower as a unit of 12.5 kVA at 400 V."""
    point = read_scan(SAMPLES / "follower.h5").points[-1]
    write(device(Spectrum(point.frequency_hz, point.admittance * 0.0125 / 0.16), unit="S"), "d.h5")
    return "d.h5"


@pytest.mark.parametrize(("mva", "warns"), [(0.0125, False), (12.5, True), (1.25e-5, True)])
def test_a_rating_in_the_wrong_unit_is_a_warning_to_vendor_and_operator(
    run, in_siemens, mva, warns
):
    checked = run(
        "check", in_siemens, *FOLLOWERS, "--rating", mva, "--voltage", 0.4, "--json", "c.json"
    )
    hosted = run("strength", SAMPLES / "grid.json", *FOLLOWERS, "--hosting", "c.json")
    assert ["check that the rating" in each.out for each in (checked, hosted)] == [warns, warns]


def test_an_option_that_a_sidecar_overrides_is_noted(run, in_siemens):
    Path("d.h5.pnpcert.json").write_text('{"rating_mva": 0.0125, "voltage_kv": 0.4}')
    for mva, is_noted in ((50, True), (0.0125, False)):
        out = run("check", in_siemens, *FOLLOWERS, "--rating", mva).out
        assert ("the sidecar was followed" in out) == is_noted


def test_a_scan_from_another_tool_is_never_replaced_and_a_native_one_is(run):
    measured = "f,Ydd,Ydq,Yqd,Yqq\n" + "".join(f"{f},1+1j,2j,-2j,1+1j\n" for f in range(1, 9))
    for name in ("a.csv", "b.csv"):
        Path(name).write_text(measured)
    slip = run("convert", "--f0", 50, "-o", "a.csv", "b.csv")
    assert slip.code == 2 and Path("a.csv").read_text() == measured
    for suffix in ("csv", "h5", "npz"):
        assert [run("model", "vsm", "-o", f"c.{suffix}").code for _ in "12"] == [0, 0]


@pytest.mark.parametrize(("case", "is_wide"), [("ieee39", True), (None, False)])
def test_a_shortage_of_the_whole_grid_is_told_from_that_of_a_few_buses(run, case, is_wide):
    shares = {"vsm.h5": 0.2, "follower.h5": 0.8}
    whole = {"format": "pnpcert-network", "version": 2, "f0_hz": 50, "unit": "pu"}
    whole["generators"] = [{"scan": str(SAMPLES / name), "share": s} for name, s in shares.items()]
    Path("n.json").write_text(json.dumps(whole | {"case": {"file": case}}))
    out = run("strength", "n.json" if case else SAMPLES / "grid.json", *FOLLOWERS).out
    assert ("wide area" in out) == is_wide
