import io
import re
import shlex
from pathlib import Path

import click
import msgspec
import numpy as np
import pytest

import pnpcert
from pnpcert.certification.gates import gated
from pnpcert.cli import cli, output
from pnpcert.core.numbers import rounded_down, rounded_up
from pnpcert.report import facts
from pnpcert.report.certificate import certificate_layout
from pnpcert.report.writers import show
from tests.support.devices import SAMPLES, THREE_SEGMENT
from tests.support.followers import write_follower, write_standard

PASS, FAIL = SAMPLES / "droop.h5", SAMPLES / "droop_steep.csv"
COARSE = SAMPLES / "droop_coarse.csv"
M = ("--m", THREE_SEGMENT)


def told(scan, **changes):
    """What a terminal says of a scan, with some fields of its result changed."""
    certificate = pnpcert.check(scan, THREE_SEGMENT)
    result = msgspec.structs.replace(certificate.devices[0], **changes)
    certificate, stream = msgspec.structs.replace(certificate, devices=[result]), io.StringIO()
    show(certificate_layout(certificate, gated(certificate)), stream)
    return stream.getvalue()


def test_a_pass_takes_a_few_lines_and_the_rest_is_on_request(run):
    result = run("check", PASS, *M, "--json", "-").json["devices"][0]
    brief, verbose = run("check", PASS, *M).out, run("check", PASS, *M, "--verbose").out
    assert len(brief.splitlines()) <= 10 and "stable on 1-400 Hz" in brief
    assert "only if all bus angles are equal" in brief
    percent, skew = re.search(r"below (\S+)%, or channel skew below (\S+) ", brief).groups()
    assert 0.9 < float(percent) / 100 / result["survives_gain_error"] <= 1
    assert 0.9 < float(skew) / 1e6 / result["survives_skew_s"] <= 1
    assert f"tightest at {result['tightest_hz']:.4g} Hz" in brief
    for word in ("homotopy", "Passivity", "Assumptions", "20-30 Hz"):
        assert word in verbose and word not in brief
    assert "fails" not in brief + verbose


def test_a_brief_pass_still_says_what_was_assumed_of_the_file(run):
    point = pnpcert.read_scan(PASS).points[0]
    rows = np.c_[point.frequency_hz, point.admittance.reshape(-1, 4).view(float)]
    names = [f"Y{entry}_{part}" for entry in ("dd", "dq", "qd", "qq") for part in ("re", "im")]
    np.savetxt("bare.csv", rows, delimiter=",", header=",".join(["Hz", *names]), comments="")
    for count in (1, 11):
        shown = run("check", *["bare.csv"] * count, *M)
        assert shown.code == 0 and re.search("Assumed .*q leading", shown.out)


def test_a_fail_is_no_proof_and_gives_a_command_that_reads_the_scan_alike(run):
    Path("a scan.csv").write_bytes(FAIL.read_bytes())
    options = ("--frame-angle", 1.5, "--f0", 50, "--rating", 2, "--voltage", 0.4, "--unit", "pu")
    shown = run("check", "a scan.csv", *M, "--scan-error", 0.01, *options)
    assert shown.code == 1 and "no proof of instability" in shown.out
    words = shlex.split(re.search(r"pnpcert advise (.*)", shown.out)[1])
    given = cli.get_command(click.Context(cli), "advise").make_context("advise", words).params
    assert (given["scan"], given["standard"]) == ("a scan.csv", THREE_SEGMENT)
    assert (given["frame_angle_deg"], given["rating_mva"], given["scan_error"]) == (1.5, 2, 1e-4)


def test_every_reading_option_has_the_flag_that_the_advice_names():
    certificate = pnpcert.check(FAIL, THREE_SEGMENT)
    flags = {each.name: each.opts for each in cli.get_command(click.Context(cli), "advise").params}
    for name in pnpcert.ReadOptions.__struct_fields__:
        options = pnpcert.ReadOptions(**{name: "x"})
        result = msgspec.structs.replace(certificate.devices[0], options=options)
        assert shlex.split(facts.advise_command(result, certificate))[-2] in flags[name]


def test_a_follower_is_stable_above_a_ratio_that_is_rounded_up(run):
    m = ("--m", write_standard("s.json"))
    shown = run(
        "check", write_follower("f.h5", 2.51), *m, "--report", "r.html", "--markdown", "s.md"
    )
    assert shown.out.startswith("PASS: stable where the short-circuit ratio is above 2.6\n")
    for text in (shown.out, Path("r.html").read_text(), Path("s.md").read_text()):
        assert "ratio is above 2.6" in text and "share that strength" in text
        assert "in any grid" not in text
    assert "At the standard's ratio of 3, the pass stands for" in shown.out
    former = run("check", write_follower("f.h5", -1), *m).out
    assert "however weak" in former and "in any grid" not in former
    refused = run("check", write_follower("f.h5", 3.51), *m)
    assert refused.code == 1 and "ratio above 3.6; the standard allows 3" in refused.out


@pytest.mark.parametrize(
    ("value", "down", "up"),
    [(2.6, "2.6", "2.6"), (2.601, "2.6", "2.7"), (0.00999, "0.0099", "0.01"), (129, "120", "130")],
)
def test_figures_are_rounded_to_the_safe_side(value, down, up):
    assert (facts.decimal(rounded_down(value)), facts.decimal(rounded_up(value))) == (down, up)
    assert facts.decimal(rounded_down(-value)) == f"-{up}"


def test_a_ratio_is_not_rounded_past_the_limit_that_it_meets():
    assert [facts.ratio_text(2.641, limit) for limit in (None, 2.7, 2.65)] == [
        "2.7",
        "2.7",
        "2.65",
    ]


def test_the_error_that_would_settle_a_doubt_is_named():
    assert "--scan-error 0.13:" in told(COARSE, settling_scan_error=0.00121)


def test_a_fail_on_part_of_the_band_says_what_is_left_open():
    left_open = {"unresolved_hz": [(200.0, 400.0)], "rescan_hz": [250.0, 300.0]}
    text = told(FAIL, partial=True, **left_open)
    assert "Unresolved  200-400 Hz" in text and "Scan next   250, 300 Hz" in text
    assert "Holds" not in text and "Unresolved" not in told(FAIL, partial=False, **left_open)


@pytest.mark.parametrize("status", ["assumed", "unstable", "unresolved"])
def test_a_declaration_is_named_only_where_the_device_is_taken_to_be_stable_alone(status):
    (point,) = pnpcert.check(COARSE, THREE_SEGMENT).devices[0].points
    alone = msgspec.structs.replace(point.stiff_source, status=status, ground="declared")
    text = told(COARSE, points=[msgspec.structs.replace(point, stiff_source=alone)])
    assert ("rests on the user's declaration" in text) == (status == "assumed")


@pytest.mark.parametrize(
    ("unresolved", "held", "line"),
    [
        ((50.0, 50.0), [(1.0, 400.0)], None),
        ((50.0, 50.0001), [(1.0, 50.0), (50.0001, 400.0)], None),
        ((50.0, 60.0), [(1.0, 50.0), (60.0, 400.0)], "1-50, 60-400 Hz"),
        ((1.0, 400.0), [], "nowhere yet"),
    ],
)
def test_where_it_holds_is_not_said_of_the_whole_band(unresolved, held, line):
    text = told(COARSE, unresolved_hz=[unresolved], held_hz=held)
    assert "Unresolved" in text and re.findall("Holds +(.*)", text) == ([line] if line else [])


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_once_a_run_proves_long(monkeypatch, is_terminal):
    clock, stream = [0.0], io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(output, "monotonic", lambda: clock[0])
    with output.progress_bar(after_s=1) as progress:
        progress("Early", 0.1)
        assert stream.getvalue() == ""
        clock[0] = 6
        progress("Judging", 0.5)
    assert "Judging" in stream.getvalue() and "50%" in stream.getvalue()
