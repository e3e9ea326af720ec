import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from pnpcert import __version__, read_scan, read_standard, verify
from pnpcert.documents import read_certificate
from pnpcert.verification.first_release import is_its_margin
from tests.support.devices import ROOT, SAMPLES, THREE_SEGMENT, line, plain_margin, turned
from tests.support.followers import write_follower, write_standard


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


def test_no_margin_is_said_to_be_rechecked_for_a_scan_that_was_not_judged(run):
    Path("broken.csv").write_text("no scan\n")
    run("check", "broken.csv", "--m", THREE_SEGMENT, "--json", "one.json")
    run("check", "broken.csv", SAMPLES / "droop.h5", "--m", THREE_SEGMENT, "--json", "two.json")
    one, two = (run("verify", name) for name in ("one.json", "two.json"))
    assert one.code == two.code == 0
    assert "1 scan cannot be judged" in one.out and "margin of" not in one.out
    assert "1 scan cannot be judged" in two.out and "margin of 1 scan" in two.out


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


@pytest.fixture
def received(run, tmp_path):
    """A follower's certificate as an operator gets it: alone, with the standard renamed."""
    (tmp_path / "vendor").mkdir()
    standard = write_standard("vendor/s.json", name="north", issuer="North Grid", revision=2)
    identity = ("--manufacturer", "Acme", "--product", "PV-9", "--firmware", "4.2")
    arguments = (
        "--scan-method",
        "EMT",
        "--rating",
        5,
        "--voltage",
        0.69,
        "--json",
        "vendor/c.json",
    )
    run("check", write_follower("vendor/f.h5", 2.51), "--m", standard, *identity, *arguments)
    shutil.copy(standard, "ours.json")
    return shutil.copy(tmp_path / "vendor/c.json", tmp_path / "c.json")


WHO = (
    "Acme",
    "PV-9",
    "4.2",
    "EMT",
    "5 MVA",
    "north, revision 2, issued by North Grid",
    "above 2.6",
)


def test_without_the_scan_it_says_who_and_what_and_does_not_exit_0(run, received):
    for arguments, code in (((), 2), (("--m", "ours.json"), 3)):
        shown = run("verify", received, *arguments)
        assert shown.code == code and all(each in shown.out for each in WHO)
        assert "vendor's own statement" in shown.out
    assert "Rechecked" in shown.out and "without the scan" in shown.out
    outcome = verify(received, read_standard("ours.json"))
    assert (outcome.verified, outcome.problems, outcome.missing) == (False, [], ["unit"])
    shutil.copy("vendor/f.h5", ".")
    assert run("verify", received, "--m", "ours.json").code == 0


def test_another_standard_of_the_same_name_is_exit_1(run, received, tmp_path):
    other = write_standard("s.json", min_scr=3.5, name="north", issuer="North Grid", revision=2)
    for certificate in (received, "vendor/c.json"):
        shown = run("verify", certificate, "--m", other)
        assert shown.code == 1 and "for another standard" in shown.out
    assert [run("verify", "ours.json", "--m", each).code for each in ("ours.json", other)] == [0, 1]
    (tmp_path / "crlf.json").write_bytes(Path("ours.json").read_bytes().replace(b"\n", b"\r\n"))
    assert run("verify", "vendor/c.json", "--m", "crlf.json").code == 0


def test_each_scan_that_is_there_is_rechecked(run, issued):
    (issued / "scans/droop_steep.csv").unlink()
    arguments = ("verify", issued / "out/c.json", "--m", THREE_SEGMENT)
    assert run(*arguments).code == 3
    edited(issued / "out/c.json", lambda c: scale_margins(c["devices"][0], 2))
    assert run(*arguments).code == 1


@pytest.mark.parametrize(
    "edit",
    [
        lambda c: c.update(verdict="fail"),
        lambda c: c["standard"].update(min_scr=2.0),
        lambda c: c["standard"].update(issuer="South Grid"),
        lambda c: c["assumptions"].pop(),
        lambda c: c["devices"][0].update(required_scr=1.0),
        lambda c: c["devices"][0].update(margin=0.9),
        lambda c: c["devices"][0].update(points=[]),
        lambda c: c["devices"][0].update(violations_hz=[[10, 20]]),
        lambda c: c["devices"][0]["points"][0].update(verdict="fail"),
        lambda c: c["devices"][0]["strength"][0].update(to_hz=50),
        lambda c: scale_strength(c["devices"][0], 1.5),
    ],
)
def test_without_the_scan_a_certificate_must_still_agree_with_itself(run, received, edit):
    edited(received, edit)
    assert run("verify", received, "--m", "ours.json").code == 1


def scale_strength(result, factor):
    result["required_scr"] *= factor
    for each in result["strength"]:
        each["value"] *= factor


def scale_margins(result, factor):
    for each in (result, *result["points"]):
        each["margin"] *= factor
    result["homotopy"]["end_margin"] *= factor


@pytest.mark.parametrize("release", [__version__, "0.1.0"])
@pytest.mark.parametrize(("factor", "code"), [(0.995, 0), (0.985, 1)])
def test_a_strength_may_differ_as_fits_do_and_no_more(run, received, release, factor, code):
    path = Path("vendor/c.json")
    edited(path, lambda c: scale_strength(c["devices"][0], factor))
    edited(path, lambda c: c["tool"].update(version=release))
    assert run("verify", path).code == code


@pytest.mark.parametrize("release", [__version__, "0.1.0"])
@pytest.mark.parametrize("k", range(3), ids=["at a break", "at a sample", "of a model"])
def test_no_release_lets_a_margin_be_raised(run, issued, release, k):
    edited(issued / "out/c.json", lambda c: c["tool"].update(version=release))
    assert run("verify", issued / "out/c.json").code == 0
    rests_on_the_fit = k == 0
    if rests_on_the_fit and release == __version__:
        edited(issued / "out/c.json", lambda c: scale_margins(c["devices"][k], 1.005))
        assert run("verify", issued / "out/c.json").code == 0
    factor = 1.01 if rests_on_the_fit else 1.0001
    edited(issued / "out/c.json", lambda c: scale_margins(c["devices"][k], factor))
    assert run("verify", issued / "out/c.json").code == 1


def test_a_different_verdict_from_an_earlier_release_is_said_exactly(run, issued):
    def forge(certificate):
        certificate.update(verdict="pass", tool={"name": "pnpcert", "version": "0.1.0"})
        for each in (certificate["devices"][1], *certificate["devices"][1]["points"]):
            each.update(verdict="pass", violations_hz=[])

    edited(issued / "out/c.json", forge)
    shown = run("verify", issued / "out/c.json")
    assert shown.code == 1 and "of release 0.1.0, gives droop_steep the verdict PASS" in shown.out
    assert f"this release ({__version__}) reaches a different verdict: FAIL" in shown.out


RELEASED = ROOT / "tests" / "frozen" / "release_0.1.0"
"""Written by that release, from a noisy scan in ohms. The margin and a term lie between samples."""


@pytest.mark.parametrize("name", ["certificate", "model_certificate", "proof"])
def test_what_the_first_release_wrote_verifies(run, name):
    assert run("verify", RELEASED / f"{name}.json").code == 0


@pytest.mark.parametrize(
    "edit",
    [
        lambda c: scale_margins(c["devices"][0], 1.00001),
        lambda c: c["devices"][0].update(options={**c["devices"][0]["options"], "unit": "pu"}),
        lambda c: c["devices"][0].update(name="another"),
        lambda c: c["devices"][0].update(survives_gain_error=0.05),
        lambda c: c["devices"][0].update(required_scr=0.0),
        lambda c: c["devices"][0].update(rating_mva=100.0),
        lambda c: c["devices"][0]["points"][0].update(p_pu=1.0),
        lambda c: c["standard"].update(band_hz=[1, 1000]),
    ],
)
def test_a_changed_certificate_of_the_first_release_does_not_verify(run, tmp_path, edit):
    path = shutil.copytree(RELEASED, tmp_path / "old") / "certificate.json"
    edited(path, edit)
    assert run("verify", path).code == 1


SECOND = ROOT / "tests" / "frozen" / "release_0.2.0"
"""Written by that release, from a noisy follower and from the same scan with a hole."""


@pytest.mark.parametrize("name", ["certificate", "synthesis", "proof"])
def test_what_the_second_release_wrote_verifies(run, name):
    assert run("verify", SECOND / f"{name}.json").code == 0


@pytest.mark.parametrize("name", ["certificate", "synthesis"])
def test_what_the_third_release_wrote_for_classes_verifies(run, name):
    assert run("verify", ROOT / "tests" / "frozen" / "release_0.3.0" / f"{name}.json").code == 0


@pytest.mark.parametrize(("factor", "code"), [(1.05, 0), (0.995, 0), (0.98, 1)])
def test_an_earlier_release_may_have_claimed_less_and_never_more(run, tmp_path, factor, code):
    def scale(certificate):
        result = certificate["devices"][0]
        result["required_scr"] *= factor
        for each in result["strength"]:
            each["value"] *= factor if each["value"] < 0 else 1

    path = shutil.copytree(SECOND, tmp_path / "old") / "certificate.json"
    edited(path, scale)
    assert run("verify", path).code == code


def test_the_true_margin_of_another_sample_is_not_the_first_releases_margin():
    stored = read_certificate(RELEASED / "certificate.json").devices[0]
    point = read_scan(RELEASED / stored.file, stored.options).points[0]
    standard = read_standard(RELEASED / "standard.json")
    assert is_its_margin(stored.margin, stored.worst_hz, point, standard)
    higher = plain_margin(standard.segments[-1].m, point.admittance[-1])
    assert higher > stored.margin and not is_its_margin(higher, 400.0, point, standard)
    assert not is_its_margin(None, None, point, standard)
