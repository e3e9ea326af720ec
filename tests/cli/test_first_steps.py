"""What a new user meets first: the examples, percentages, and accepting a certificate."""

import base64
import json
import re
import shutil
from pathlib import Path

import pytest

from tests.support import pages
from tests.support.devices import ROOT, SAMPLES

STANDARD = ROOT / "specs" / "synthesized.json"


@pytest.fixture
def in_examples(run):
    shutil.copytree(pages.examples(), ".", dirs_exist_ok=True)


def test_the_two_main_commands_work_word_for_word_and_leave_room(run, in_examples):
    assert run("synthesize", "types/*.h5").code == 0
    (device,) = run("check", "device.h5", "--m", "standard.json", "--json", "-").json["devices"]
    assert device["verdict"] == "pass"
    assert device["survives_gain_error"] > 0.1 and device["survives_skew_s"] > 50e-6


def test_the_page_of_the_examples_names_every_file(in_examples):
    page = Path("README.md").read_text()
    assert all(f"`{path.name}" in page for path in Path().iterdir() if path.name != "README.md")


def test_the_examples_overwrite_nothing(run):
    Path("demo").mkdir()
    Path("demo/device.h5").write_text("mine")
    found = run("examples", "demo")
    assert found.code == 2 and "device.h5" in found.err
    assert [path.read_text() for path in Path("demo").iterdir()] == ["mine"]
    assert run("examples", "demo/device.h5").code == 2


def test_the_help_points_to_the_examples(run):
    assert "pnpcert examples" in run("--help").out


@pytest.mark.parametrize(("limit", "code"), [("0.3%", 0), ("0.31%", 1), (0.003, 0), (0.0031, 1)])
def test_a_least_margin_is_a_share_or_a_percentage(run, limit, code):
    assert run("check", SAMPLES / "droop.h5", "--m", STANDARD, "--min-margin", limit).code == code


@pytest.mark.parametrize("error", ["0.1", "0.1%", "0.1 %"])
def test_a_scan_error_is_a_percentage_with_or_without_its_sign(run, error):
    found = run(
        "check", SAMPLES / "droop.h5", "--m", STANDARD, "--scan-error", error, "--json", "-"
    )
    assert found.json["scan_error"] == pytest.approx(0.001)


def test_a_loss_is_a_percentage_with_or_without_its_sign(run):
    run("check", SAMPLES / "droop.h5", "--m", STANDARD, "--json", "base.json")
    run("model", "droop", "--kp", 0.015, "-o", "later.h5")
    gate = ("check", "later.h5", "--m", STANDARD, "--baseline", "base.json", "--max-loss")
    assert [run(*gate, each).code for each in ("2", "2%", "99", "99%")] == [1, 1, 0, 0]


@pytest.mark.parametrize("value", ["%", "two%", "nan%", "101%", "-1%", "2%%"])
@pytest.mark.parametrize("flag", ["--min-margin", "--scan-error"])
def test_what_is_no_percentage_is_a_usage_error(run, flag, value):
    found = run("check", SAMPLES / "droop.h5", "--m", STANDARD, flag, value)
    assert found.code == 2 and flag in found.err


@pytest.mark.parametrize(
    ("scan", "code"), [("droop.h5", 0), ("gfl.h5", 1), ("droop_coarse.csv", 3)]
)
def test_a_true_certificate_verifies_and_only_a_pass_is_accepted(run, scan, code):
    run("check", SAMPLES / scan, "--m", STANDARD, "--json", "c.json")
    assert run("verify", "c.json", "--m", STANDARD).code == 0
    assert run("verify", "c.json", "--m", STANDARD, "--require-pass").code == code


def test_a_pass_is_accepted_only_for_its_class_with_its_scan_and_unchanged(run, in_examples):
    run("check", "follower.h5", "--m", "classes.json", "--class", "follower", "--json", "c.json")
    accept = ("verify", "c.json", "--m", "classes.json", "--require-pass")
    assert [run(*accept, "--class", name).code for name in ("follower", "former")] == [0, 1]
    assert run("verify", "c.json", "--require-pass").code == 2
    assert run("verify", "classes.json", *accept[2:]).code == 2
    Path("follower.h5").rename("gone.h5")
    assert run(*accept).code == 3
    shutil.copy("device.h5", "follower.h5")
    assert run(*accept).code == 1


def report(run, scan, standard, *options):
    run(
        "check", SAMPLES / scan, "--m", standard, *options, "--report", "r.html", "--json", "c.json"
    )
    return Path("r.html").read_text()


def test_the_homotopy_is_drawn_only_where_it_is_the_proof_and_the_scan_shows_it(run):
    caption = "an RL element changes gradually"
    assert caption in report(run, "droop.h5", STANDARD)
    assert caption not in report(run, "follower.h5", ROOT / "specs" / "followers.json")
    assert caption not in report(run, "droop_coarse.csv", STANDARD)


def test_a_report_lists_every_frequency_to_scan_next(run):
    page = report(run, "droop_coarse.csv", STANDARD)
    wanted = json.loads(Path("c.json").read_text())["devices"][0]["rescan_hz"]
    assert len(wanted) > 30 and ", ".join(f"{hz:.6g}" for hz in wanted) in page


def test_a_missed_gate_is_not_headed_as_a_fail_of_the_standard(run):
    page = report(run, "droop.h5", STANDARD, "--min-margin", "50%")
    assert re.search("<title>GATE MISSED", page) and "FAIL" not in re.sub('"data:.*?"', "", page)


def test_check_and_advise_print_the_same_own_limit(run):
    checked, advised = (
        run(x, SAMPLES / "gfl.h5", "--m", STANDARD).out for x in ("check", "advise")
    )
    ratio = re.search(r"ratio of about ([\d.]+),", checked)[1]
    x, printed = map(float, re.search(r"^ +1 +(\S+) +\S+ +(\S+) ", advised, re.MULTILINE).groups())
    assert 1 / x <= printed < 1.1 / x
    assert re.search(rf"^ +0\.02 +\S+ +\S+ +{re.escape(ratio)} ", advised, re.MULTILINE)


@pytest.mark.parametrize("command", ["strength", "network"])
def test_a_grid_report_names_its_band_once_and_has_plain_axes(run, command):
    standard = ROOT / "specs" / "followers.json"
    assert run(command, SAMPLES / "grid.json", "--m", standard, "--report", "r.html").code == 0
    page = Path("r.html").read_text()
    banner = re.search(r'<div class="verdict pass">.*?</div>', page)[0]
    assert banner.count("-1000 Hz") == 1
    figures = [base64.b64decode(each) for each in re.findall(r"svg\+xml;base64,([\w+/=]+)", page)]
    assert figures and not any(b"mathdefault" in each for each in figures)


def test_a_terminal_lists_the_tightest_of_many_segments(run, in_examples):
    done = run("strength", "grid.json", "--m", "classes.json", "--json", "s.json")
    segments = json.loads(Path("s.json").read_text())["segments"]
    least, most = (pick(segments, key=lambda each: each["margin"]) for pick in (min, max))
    assert f"tightest of {len(segments)}" in done.out
    assert f"  {least['from_hz']:g}-{least['to_hz']:g} " in done.out
    assert f"  {most['from_hz']:g}-{most['to_hz']:g} " not in done.out


def test_a_report_of_an_error_has_the_cause_and_claims_nothing(run):
    page = report(run, "absent.h5", STANDARD)
    assert "no such file" in page and "What it assumes" not in page and "recheck" not in page
