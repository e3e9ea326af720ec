import hashlib
import itertools
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pnpcert.api import checking
from pnpcert.cli import COMMANDS, output
from pnpcert.synthesis import cone_program
from tests.support.devices import ROOT, SAMPLES, THREE_SEGMENT

PASS, FAIL, COARSE = (
    SAMPLES / name for name in ("droop.h5", "droop_steep.csv", "droop_coarse.csv")
)
M = ("--m", THREE_SEGMENT)


@pytest.mark.parametrize(
    ("scans", "code", "verdicts"),
    [
        ([PASS], 0, ["pass"]),
        ([PASS, COARSE], 3, ["pass", "inconclusive"]),
        ([COARSE, FAIL, PASS], 1, ["inconclusive", "fail", "pass"]),
        ([FAIL, "absent.h5", PASS], 2, ["fail", "error", "pass"]),
        (["none*.h5"], 2, ["error"]),
    ],
)
def test_exit_codes_and_order(run, scans, code, verdicts):
    found = run("check", *scans, *M, "--json", "-")
    assert (found.code, [each["verdict"] for each in found.json["devices"]]) == (code, verdicts)


def test_the_certificate_has_its_fixed_fields(run):
    found = run("check", FAIL, *M, "--json", "-").json
    assert (found["format"], found["version"], found["verdict"]) == (
        "pnpcert-certificate",
        1,
        "fail",
    )
    entry = found["devices"][0]
    assert entry.keys() >= {"name", "file", "margin", "worst_hz", "violations_hz", "rescan_hz"}
    assert entry["sha256"] == hashlib.sha256(FAIL.read_bytes()).hexdigest()


def test_wildcards_are_expanded_without_a_shell_and_skip_sidecars(run, tmp_path):
    for name in ("b.h5", "a.h5"):
        shutil.copy(PASS, name)
    (tmp_path / "a.h5.pnpcert.json").write_text("{}")
    assert [each["name"] for each in run("check", "*", *M, "--json", "-").json["devices"]] == [
        "a",
        "b",
    ]


def test_a_large_batch_is_judged_as_its_scans_are_alone(run):
    scans = [PASS, FAIL, "absent.h5", COARSE]
    alone = run("check", *scans, *M, "--json", "-").json["devices"]
    count = checking.PARALLEL_FROM // len(scans) + 1
    command = [sys.executable, "-m", "pnpcert", "check", *scans * count, *M, "--json", "c.json"]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 2
    assert json.loads(Path("c.json").read_text())["devices"] == alone * count


def test_another_nominal_frequency_is_an_error(run):
    run("model", "droop", "--f0", 60, "-o", "sixty.h5")
    for arguments in (("check", "sixty.h5", *M), ("synthesize", PASS, "sixty.h5")):
        found = run(*arguments)
        assert found.code == 2 and "60 Hz" in found.err


@pytest.mark.parametrize("flag", ["--json", "--report", "--junit", "--markdown"])
def test_no_output_replaces_an_input(run, tmp_path, flag):
    shutil.copy(PASS, "d.h5")
    assert run("check", "d.h5", *M, flag, "./d.h5").code == 2
    assert (tmp_path / "d.h5").read_bytes() == PASS.read_bytes()


def test_one_bad_output_leaves_no_other(run, tmp_path):
    assert run("check", PASS, *M, "--json", "c.json", "--junit", "no/j.xml").code == 2
    assert list(tmp_path.iterdir()) == []


def test_the_default_standard_is_not_overwritten(run, tmp_path):
    shutil.copy(THREE_SEGMENT, "standard.json")
    assert run("synthesize", PASS).code == 2
    assert (tmp_path / "standard.json").read_bytes() == THREE_SEGMENT.read_bytes()
    assert run("synthesize", PASS, "-o", "standard.json").code == 0
    assert run("check", PASS, "--m", "standard.json").code == 0
    assert run("synthesize", COARSE, "-o", "coarse.json").code == 3
    assert not (tmp_path / "coarse.json").exists()


def test_an_extension_that_changes_nothing_keeps_every_byte(run, tmp_path):
    (tmp_path / "old.json").write_text(THREE_SEGMENT.read_text().replace("\n", ""))
    assert run("synthesize", PASS, "--extend", "old.json", "-o", "new.json").code == 0
    assert (tmp_path / "new.json").read_bytes() == (tmp_path / "old.json").read_bytes()


@pytest.mark.parametrize("error", [RuntimeError("bug"), KeyboardInterrupt()])
def test_a_crash_is_never_a_verdict(run, monkeypatch, error):
    def crash(*_):
        raise error

    monkeypatch.setattr(checking, "judge", crash)
    monkeypatch.setattr(cone_program, "solved", crash)
    for arguments in (("check", PASS, *M), ("synthesize", PASS)):
        assert run(*arguments, internal_error=isinstance(error, RuntimeError)).code == 2


@pytest.mark.parametrize(
    "arguments", [(), ("nothing",), ("check", PASS), ("check", PASS, *M, "--scan-error", "nan")]
)
def test_bad_usage_is_exit_2(run, arguments):
    assert run(*arguments).code == 2


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_an_example(run, name):
    found = run(name, "--help")
    assert found.code == 0 and f"pnpcert {name}" in found.out.split("Example:")[1]


@pytest.mark.parametrize(
    "arguments",
    [("check", PASS, FAIL, *M), ("verify", ROOT / "tests/frozen/proof_v1.json")],
    ids=["check", "verify"],
)
def test_no_solver_is_imported(arguments):
    code = (
        "import sys, pnpcert.cli as c; c.main(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    )
    found = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True
    )
    modules = set(found.stderr.split())
    assert "numpy" in modules and not modules & {"cvxpy", "clarabel", "scipy", "matplotlib"}
    assert "\x1b" not in found.stdout


@pytest.mark.parametrize("flag", ["--m", "-m", "--standard"])
def test_the_standard_has_three_spellings(run, flag):
    assert run("check", PASS, flag, THREE_SEGMENT).code == 0


def test_help_groups_commands_by_user_and_options_by_purpose(run):
    commands = run("--help").out
    order = ["For vendors:", "  advise", "operators:", "  strength", "the paper:", "  region"]
    places = [commands.rindex(each) for each in order]
    assert places == sorted(places)
    groups = run("check", "--help").out.split("\n\n")
    for title, flag in (
        ("Gates", "--max-scr"),
        ("How to read", "--f0"),
        ("What to write", "--json"),
    ):
        assert flag in next(group for group in groups if group.startswith(title))
    assert "How to read" not in run("model", "--help").out


def test_the_rescan_list_holds_plain_numbers_or_is_said_to_be_empty(run, tmp_path):
    wanted = run("check", COARSE, *M, "--rescan-list", "f.txt", "--json", "-").json["devices"][0]
    lines = (tmp_path / "f.txt").read_text().splitlines()
    assert lines and all(re.fullmatch(r"\d+(\.\d+)?", line) for line in lines)
    assert list(map(float, lines)) == pytest.approx(wanted["rescan_hz"], abs=1e-9)
    assert "no frequencies to scan" in run("check", PASS, *M, "--rescan-list", "f.txt").out
    assert (tmp_path / "f.txt").read_bytes() == b""


def test_strength_is_left_out_where_the_standard_defines_none(run):
    flat, any_angle = (
        run("check", PASS, "--m", standard, "--json", "-").json["devices"][0]
        for standard in (THREE_SEGMENT, ROOT / "tests/frozen/standard_v1.json")
    )
    assert not {"strength", "required_scr"} & set(flat)
    assert any_angle["required_scr"] == 0 and any_angle["strength"][0]["value"] > 0


def test_a_declared_skew_is_allowed_for_and_verifies(run):
    survived_s = run("check", PASS, *M, "--json", "-").json["devices"][0]["survives_skew_s"]
    for factor, code in ((0.9, 0), (1.1, 3)):
        microseconds = factor * 1e6 * survived_s
        shown = run("check", PASS, *M, "--channel-skew", microseconds, "--json", "c.json")
        stored = json.loads(Path("c.json").read_text())["channel_skew_s"]
        assert shown.code == code and stored == pytest.approx(factor * survived_s)
        assert run("verify", "c.json").code == 0


def test_a_long_check_shows_its_progress_apart_from_the_result(run, monkeypatch):
    monkeypatch.setattr(output, "monotonic", itertools.count(step=10).__next__)
    shown = run("check", PASS, FAIL, *M)
    assert re.search(r"droop_steep: .*: \d+%", shown.err) and "%\n" not in shown.out
