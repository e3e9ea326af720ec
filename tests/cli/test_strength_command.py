"""`pnpcert strength` as an operator uses it."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pnpcert import Device, Spectrum, read_scan, read_standard, write
from pnpcert.api.strength import strength
from pnpcert.models.catalogue import spectrum
from pnpcert.models.droop import Droop
from pnpcert.report.strength import margin_text
from tests.support.devices import SAMPLES, THREE_SEGMENT, device, passivity
from tests.support.strength_trials import FOLLOWERS

LINE = {"from": "a", "to": "b", "r": 0.01, "x": 0.1, "b": 0.05}
FORMER = {"bus": "a", "scan": "vsm.h5", "rating_mva": 200}
FOLLOWER = {"bus": "b", "scan": "follower.h5", "rating_mva": 50}
ONE_POINT = {name: read_scan(SAMPLES / name).points[-1] for name in ("vsm.h5", "follower.h5")}


@pytest.fixture
def certify(run):
    """Run the command on a former and a follower at the ends of a line, with some changes."""
    for name, point in ONE_POINT.items():
        write(device(point, name=Path(name).stem), name)
    shutil.copy(FOLLOWERS, "standard.json")

    def command(*options, standard="standard.json", **changes):
        network = {"format": "pnpcert-network", "version": 2, "f0_hz": 50, "unit": "pu"}
        network |= {"base_mva": 100, "lines": [LINE], "devices": [FORMER, FOLLOWER], **changes}
        Path("grid.json").write_text(json.dumps(network))
        return run("strength", "grid.json", "--m", standard, *options)

    return command


def from_certificate(entry, file):
    return {"bus": entry["bus"], "certificate": file, "rating_mva": entry["rating_mva"]}


def test_the_shipped_grid_is_certified_with_every_output(run):
    arguments = [SAMPLES / "grid.json", "--m", FOLLOWERS, "--hosting", SAMPLES / "follower.h5"]
    outputs = ["--outages", "--json", "r.json", "--csv", "h.csv", "--report", "r.html"]
    done = run("strength", *arguments, *outputs)
    result, page = json.loads(Path("r.json").read_text()), Path("r.html").read_text()
    assert done.code == 0 and done.out.startswith("CERTIFIED") and result["verdict"] == "certified"
    assert result["margin"] == min(s["margin"] for s in result["segments"] if s["margin"]) > 1
    assert (
        result["weakest"][0] == "Wind" == min(result["hosting_mva"], key=result["hosting_mva"].get)
    )
    assert result["weak_buses"][0]["takers"][0]["name"] == "follower at Wind"
    assert len(result["outages"]) == 9 + 2 and len(result["inputs"]) == 3
    rows = list(csv.DictReader(Path("h.csv").read_text().splitlines()))
    written = {row["bus"]: float(row["hosting_mva"]) for row in rows}
    assert written == pytest.approx(result["hosting_mva"], rel=1e-5)
    assert page.count("<img") == 3 and result["standard"]["sha256"] in page
    assert all(title in page for title in ("Weakest buses", "Outages", "Assumptions"))


def test_the_shipped_grid_is_stable_by_the_exact_count_too(run):
    assert run("network", SAMPLES / "grid.json").code == 0


def test_the_api_gives_what_the_command_does_and_reports_progress(certify):
    printed, stages = certify("--json", "-").json, []
    result = strength("grid.json", "standard.json", progress=lambda *step: stages.append(step))
    assert (result.margin, result.weakest) == (printed["margin"], printed["weakest"])
    assert "Margins" in dict(stages) and all(0 <= share <= 1 for _, share in stages)


def test_a_grid_that_falls_short_gets_a_cure_and_is_not_called_unstable(certify):
    done = certify("--json", "-", devices=[FORMER, FOLLOWER | {"rating_mva": 300}])
    result = done.json
    assert (done.code, result["verdict"]) == (1, "not certified") and 0 < result["margin"] < 1
    assert "no proof of instability" in done.err and "pnpcert network" in done.err
    short = [each for each in result["segments"] if each["verdict"] == "not certified"]
    assert result["certified_from_hz"] == short[-1]["to_hz"]
    assert f"from {short[-1]['to_hz']:.4g} Hz up" in done.err
    (addition,) = result["cure"]["additions"]
    assert f"add vsm: {addition['mva']:g} MVA at bus b" in done.err
    cured = FORMER | {"bus": addition["bus"], "rating_mva": addition["mva"]}
    assert certify(devices=[FORMER, FOLLOWER | {"rating_mva": 300}, cured]).code == 0


def test_where_nothing_takes_strength_the_margin_is_null(certify):
    done = certify("--json", "-", "--report", "r.html", lines=[], devices=[FORMER])
    assert (done.code, done.json["margin"], done.json["weakest"]) == (0, None, [])


def test_certificates_alone_give_the_same_result_as_scans(certify, run):
    by_scans = certify("--json", "-", "--hosting", "follower.h5").json
    for name in ("vsm", "follower"):
        run("check", f"{name}.h5", "--m", "standard.json", "--json", f"{name}.json")
        Path(f"{name}.h5").unlink()
    devices = [from_certificate(FORMER, "vsm.json"), from_certificate(FOLLOWER, "follower.json")]
    done = certify("--json", "-", "--hosting", "follower.json", devices=devices)
    assert done.code == 0 and "taken as issued" in done.err
    assert done.json["margin"] == pytest.approx(by_scans["margin"])
    assert done.json["hosting_mva"] == pytest.approx(by_scans["hosting_mva"])


def test_a_certificate_that_does_not_fit_is_refused(certify, run):
    run("check", "follower.h5", "--m", "standard.json", "--json", "c.json")
    issued = Path("c.json").read_text()
    devices = [from_certificate(FOLLOWER, "c.json"), FORMER]
    changes = {
        "this very file": lambda c, d: c["standard"].update(sha256="0" * 64),
        "2 devices": lambda c, d: c["devices"].append(d),
        "no strengths": lambda c, d: d.update(strength=None),
        "no verdict": lambda c, d: d.update(verdict="error"),
        "not on the standard's segments": lambda c, d: d["strength"].pop(),
        "disagree": lambda c, d: [each.update(value=1.0) for each in d["strength"]],
    }
    for cause, change in changes.items():
        certificate = json.loads(issued)
        change(certificate, certificate["devices"][0])
        Path("c.json").write_text(json.dumps(certificate))
        done = certify(devices=devices)
        assert done.code == 2 and "c.json" in done.err and cause in done.err
    Path("c.json").write_text(issued)
    assert "less scan error" in certify("--scan-error", 1, devices=devices).err


def test_a_device_that_is_unstable_alone_certifies_no_grid_however_small(certify, run):
    wild = spectrum(Droop(kp=0.05), np.geomspace(1, 1000, 200), with_model=True)
    write(device(wild), "wild.npz")
    run("check", "wild.npz", "--m", "standard.json", "--json", "wild.json")
    for source in ({"scan": "wild.npz"}, {"certificate": "wild.json"}):
        small = {"bus": "b", "rating_mva": 1e-3, **source}
        done = certify("--json", "-", "--outages", devices=[FORMER, small])
        assert (done.code, done.json["margin"], done.json["certified_from_hz"]) == (1, 0, None)
        assert "not stable alone" in done.err and "None can be judged" in done.err
    hosted = certify("--json", "-", "--hosting", "wild.npz")
    assert hosted.code == 1 and set(hosted.json["hosting_mva"].values()) == {0}


def test_a_scan_that_stops_short_of_the_band_is_inconclusive(certify):
    point = ONE_POINT["follower.h5"]
    kept = point.frequency_hz < 400
    write(device(Spectrum(point.frequency_hz[kept], point.admittance[kept])), "follower.h5")
    done = certify("--json", "-", "--report", "r.html")
    assert (done.code, done.json["verdict"], done.json["margin"]) == (3, "inconclusive", 0)
    segments = done.json["segments"]
    assert segments[0]["verdict"] == "certified" and segments[-1]["verdict"] == "inconclusive"


def test_a_device_weaker_than_the_standard_admits_counts_with_its_own_strength(certify):
    write(replace(read_standard("standard.json"), min_scr=1.0), "strict.json")
    done = certify(standard="strict.json")
    assert done.code == 0 and "follower: It does not pass the standard by itself" in done.out


def test_a_declared_error_and_the_worst_operating_point_only_lower_the_margin(certify):
    clean = certify("--json", "-").json["margin"]
    assert 0.7 * clean < certify("--json", "-", "--scan-error", 0.2).json["margin"] < clean
    every_point = FOLLOWER | {"scan": str(SAMPLES / "follower.h5")}
    named = every_point | {"point": "P=1 Q=0 V=1"}
    assert certify("--json", "-", devices=[FORMER, named]).json["margin"] == pytest.approx(clean)
    assert certify("--json", "-", devices=[FORMER, every_point]).json["margin"] <= clean


def test_a_network_in_ohms_with_scans_in_siemens_has_the_same_margin(certify):
    in_per_unit, ohms = certify("--json", "-", "--hosting", "follower.h5").json, 20**2 / 100
    for entry in (FORMER, FOLLOWER):
        point = ONE_POINT[entry["scan"]]
        y = point.admittance * entry["rating_mva"] / 20**2
        write(Device([Spectrum(point.frequency_hz, y)], f0_hz=50, unit="S"), entry["scan"])
    network = {
        "unit": "ohm",
        "lines": [LINE | {"r": 0.01 * ohms, "x": 0.1 * ohms, "b": 0.05 / ohms}],
        "devices": [{"bus": each["bus"], "scan": each["scan"]} for each in (FORMER, FOLLOWER)],
    }
    hosting = ["--hosting", "follower.h5", "--rating", 50, "--voltage", 20]
    result = certify("--json", "-", *hosting, **network, base_kv=20).json
    assert result["margin"] == pytest.approx(in_per_unit["margin"], rel=1e-3)
    assert result["hosting_mva"] == pytest.approx(in_per_unit["hosting_mva"], rel=1e-3)
    assert "--rating MVA" in certify(*hosting[:2], **network, base_kv=20).err
    assert '"base_kv"' in certify(*hosting, **network).err


def test_a_machine_is_a_former_and_only_its_swing_modes_fall_short(certify, run):
    run("model", "machine", "--p", 0.8, "--band", 0.5, 1000, "--samples", 300, "-o", "machine.h5")
    scope = ["--min-scr", 20, "--rx", 0.01, 0.3, "--band", 1, 1000]
    assert run("synthesize", "machine.h5", "follower.h5", *scope, "-o", "slow.json").code == 0
    devices = [FORMER | {"scan": "machine.h5"}, FOLLOWER]
    result = certify("--json", "-", standard="slow.json", devices=devices).json
    assert [each["is_former"] for each in result["types"]] == [True, False]
    assert result["verdict"] == "not certified" and 1 < result["certified_from_hz"] <= 3
    assert "No former of this network gives strength on all of 1-" in result["no_cure"]


def test_a_device_that_takes_strength_at_the_top_of_the_band_gets_a_note(certify):
    assert "last segment" not in certify().out
    write(replace(read_standard("standard.json"), band_hz=(2, 30)), "low.json")
    assert "follower: It takes strength on the band's last" in certify(standard="low.json").out


def test_a_lossless_line_is_counted_and_stated(certify):
    done = certify("--json", "-", lines=[LINE | {"r": 0}])
    (record,) = done.json["approximations"]
    assert (record["kind"], record["count"]) == ("lossless branches", 1)
    assert record["sentence"] in done.err and not done.json["rests_on_added_resistance"]


def test_a_certificate_that_rests_on_an_added_resistance_says_so(certify):
    # With m = I a lossless line gives nothing, and below 42 Hz the follower takes a little.
    write(passivity(band=(40, 60), rx=(0.01, 0.3)), "passive.json")
    devices = [FORMER, FOLLOWER | {"rating_mva": 5}]
    done = certify("--json", "-", standard="passive.json", lines=[LINE | {"r": 0}], devices=devices)
    assert done.code == 0 and done.json["rests_on_added_resistance"] and "Caution" in done.err


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"devices": [FOLLOWER]}, "has no former"),
        (
            {
                "lines": [LINE, LINE | {"from": "c", "to": "d"}],
                "devices": [FORMER, FOLLOWER | {"bus": "d"}],
            },
            "the island of bus c, d has no former",
        ),
        ({"devices": [FORMER, {"bus": "b", "scan": "follower.h5"}]}, '"rating_mva"'),
        ({"f0_hz": 60}, "nominal frequency"),
        ({"standard": THREE_SEGMENT}, "any bus angle"),
    ],
)
def test_bad_input_gets_its_own_message(certify, changes, cause):
    done = certify(**changes)
    assert done.code == 2 and cause in done.err


def test_a_standard_for_another_frequency_or_every_resistance_is_refused(certify):
    write(replace(passivity(), f0_hz=60), "sixty.json")
    write(passivity(rx=(0.02, np.inf)), "open.json")
    assert "the standard's is 60 Hz" in certify(standard="sixty.json").err
    assert "has a top" in certify(standard="open.json").err


def test_followers_on_a_stiff_bus_need_no_former(certify):
    assert certify(devices=[FOLLOWER], stiff=["a"]).code == 0


def test_outputs_replace_no_input_and_keep_names_harmless(certify):
    assert certify("--hosting", "vsm.h5", "--json", "follower.h5").code == 2
    assert "needs --hosting" in certify("--csv", "h.csv").err
    name = "=1+<b>$x$ 北"
    network = {"lines": [LINE | {"to": name}], "devices": [FORMER, FOLLOWER | {"bus": name}]}
    certify("--hosting", "follower.h5", "--csv", "h.csv", "--report", "r.html", **network)
    assert f"\n'{name}," in Path("h.csv").read_text(encoding="utf-8")
    assert "<b>" not in Path("r.html").read_text(encoding="utf-8")


def test_a_margin_is_never_shown_on_the_wrong_side_of_one():
    assert [margin_text(m) for m in (0.9999, 1.0004, 2.678, 12345.6)] == [
        "0.999",
        "1.0004",
        "2.67",
        "12300",
    ]
