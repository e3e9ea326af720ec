import json
import shutil

import numpy as np
import pytest

from pnpcert import read_scan
from tests.support.devices import SAMPLES, THREE_SEGMENT, line, turned


@pytest.fixture
def issued(run, tmp_path):
    """A folder with a certificate in one subfolder, and its scans in another."""
    for folder in ("job/scans", "job/out"):
        (tmp_path / folder).mkdir(parents=True)
    shutil.copy(THREE_SEGMENT, "job/s.json")
    names = ["droop.h5", "droop_steep.csv", "droop_model.npz"]
    scans = [shutil.copy(SAMPLES / name, tmp_path / "job/scans") for name in names]
    run(
        "check",
        *scans,
        "--m",
        "job/s.json",
        "--json",
        "job/out/c.json",
        "--scan-error",
        0.01,
        "--frame-angle",
        1,
    )
    return tmp_path / "job"


def edited(path, edit):
    document = json.loads(path.read_text())
    edit(document)
    path.write_text(json.dumps(document))


def test_a_certificate_verifies_after_a_move(run, issued):
    moved = shutil.move(issued, issued.parent / "deep" / "er")
    found = run("verify", moved / "out/c.json")
    assert found.code == 0 and "is FAIL" in found.out


def test_the_same_inputs_give_the_same_certificate(run):
    first, second = (
        run("check", SAMPLES / "droop.h5", "--m", THREE_SEGMENT, "--json", "-").json for _ in "12"
    )
    assert first.pop("created") and second.pop("created") and first == second


@pytest.mark.parametrize(
    "edit",
    [
        lambda c: c.update(verdict="pass"),
        lambda c: c.update(scan_error=0.01),
        lambda c: c["devices"][1].update(verdict="pass"),
        lambda c: c["devices"][1].update(verdict="error", sha256=None),
        lambda c: c["devices"][1].update(violations_hz=[]),
        lambda c: c["devices"][0].update(margin=c["devices"][0]["margin"] * 1.0001),
        lambda c: c["devices"][0].update(options={}),
        lambda c: c["devices"][0].update(name="another"),
        lambda c: c["standard"].update(angle_spread_deg=90),
        lambda c: c["assumptions"].pop(2),
    ],
)
def test_a_changed_claim_does_not_verify(run, issued, edit):
    edited(issued / "out/c.json", edit)
    assert run("verify", issued / "out/c.json").code == 1


@pytest.mark.parametrize("name", ["s.json", "scans/droop_steep.csv", "scans/droop.h5"])
def test_a_changed_file_is_a_fail_and_a_missing_one_an_error(run, issued, name):
    (issued / name).write_bytes((issued / name).read_bytes()[:-9])
    assert run("verify", issued / "out/c.json").code == 1
    (issued / name).unlink()
    assert run("verify", issued / "out/c.json").code == 2


def test_a_new_sidecar_does_not_verify(run, issued):
    (issued / "scans/droop.h5.pnpcert.json").write_text('{"q_axis": "lagging"}')
    assert run("verify", issued / "out/c.json").code == 1


def test_a_standard_whose_lines_violate_it_does_not_verify(run, issued):
    assert run("verify", issued / "s.json").code == 0
    edited(issued / "s.json", lambda s: s.update(rx=[0.02, 4]))
    assert run("verify", issued / "s.json").code == 1


def test_claiming_another_release_does_not_hide_the_assumptions(run, issued):
    edited(
        issued / "out/c.json", lambda c: c.update(assumptions=[], tool={"name": "", "version": "0"})
    )
    assert "flat-angle" in run("verify", issued / "out/c.json").out


def test_the_certificate_of_a_synthesis_verifies(run, tmp_path):
    assert run("synthesize", SAMPLES / "droop_steep.csv", "--json", "c.json").code == 0
    assert run("verify", "c.json").code == 0
    edited(tmp_path / "c.json", lambda c: c["synthesis"].update(rx=[0, None]))
    assert run("verify", "c.json").code == 1


@pytest.mark.parametrize("spread", [0, 20, 90])
def test_a_proof_holds_by_plain_arithmetic(run, tmp_path, spread):
    found = run(
        "synthesize",
        SAMPLES / "gfl.h5",
        "--angle-spread",
        spread,
        "--proof",
        "p.json",
        "--band",
        1,
        40,
    )
    assert found.code == 1 and not (tmp_path / "standard.json").exists()
    assert run("verify", "p.json").code == 0
    point, total, weight = read_scan(SAMPLES / "gfl.h5").points[0], 0, 0
    for term in json.loads((tmp_path / "p.json").read_text())["contradictions"][0]["terms"]:
        x = np.array(term["x"]["re"]) + 1j * np.array(term["x"]["im"])
        if term["line"]:
            y = line([term["hz"]], {"min": 0.02, "max": 1}[term["line"]])[0]
        else:
            y = turned(point.admittance[point.frequency_hz == term["hz"]][0], term["angle_deg"])
        assert np.linalg.eigvalsh(x)[0] >= -1e-16 and abs(term["angle_deg"]) <= spread
        total, weight = total + y @ x / np.linalg.norm(y, 2), weight + np.trace(x).real
    assert np.abs(total).max() < 1e-9 and weight == pytest.approx(1)


def scaled(proof, factor, terms=slice(None)):
    for term in proof["contradictions"][0]["terms"][terms]:
        term["x"] = {part: (factor * np.array(rows)).tolist() for part, rows in term["x"].items()}


@pytest.mark.parametrize(
    "edit",
    [
        lambda p: scaled(p, 0),
        lambda p: scaled(p, -1),
        lambda p: scaled(p, 1.001, slice(1)),
        lambda p: p.update(rx=[0.3, 0.4]),
        lambda p: p.update(angle_spread_deg=0),
        lambda p: p.update(band_hz=[100, 200]),
        lambda p: p.update(contradictions=[]),
        lambda p: p["devices"][0].update(name="a rival's"),
        lambda p: p["devices"][0].update(sha256=None),
        lambda p: p["contradictions"][0]["terms"][-1].update(device=7),
    ],
)
def test_a_changed_proof_does_not_verify(run, tmp_path, edit):
    run("synthesize", SAMPLES / "gfl.h5", "--proof", "p.json", "--band", 1, 3)
    edited(tmp_path / "p.json", edit)
    assert run("verify", "p.json").code == 1
