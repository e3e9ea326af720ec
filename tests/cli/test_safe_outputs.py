import errno
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import pnpcert
from pnpcert.cli import check
from pnpcert.core.files import Kind, kind_of
from tests.support.devices import ROOT, SAMPLES, THREE_SEGMENT

PASS, FROZEN = SAMPLES / "droop.h5", ROOT / "tests" / "frozen"
M = ("--m", THREE_SEGMENT)
FOREIGN_SCAN = "Freq;A;B;C;D\n" + "1,5;(1,2+3j);(4e-3-1j);(0+1j);(2+2j)\n" * 3
FILES = [
    (Kind.SCAN, PASS.read_bytes()),
    (Kind.SCAN, (SAMPLES / "droop_coarse.csv").read_bytes()),
    (Kind.SCAN, (FROZEN / "model_v1.npz").read_bytes()),
    (Kind.SCAN, FOREIGN_SCAN.encode("utf-16")),
    (Kind.SCAN, ("Made by a scanner\n" * 40 + "10 0.5 -80 0.1 12\n" * 5).encode()),
    (Kind.STANDARD, THREE_SEGMENT.read_bytes()),
    (Kind.CERTIFICATE, (FROZEN / "certificate_v1.json").read_bytes()),
    (Kind.PROOF, (FROZEN / "proof_v1.json").read_bytes()),
    (Kind.NETWORK, (FROZEN / "network_v1.json").read_bytes()),
    (Kind.NETWORK, b"function mpc = two\nmpc.bus = [\n1 3 0 0 0 0;\n];\n"),
    (Kind.RESULTS, b'{"loci": []}'),
    (Kind.HTML, b"<!DOCTYPE html>\n<html></html>"),
    (Kind.JUNIT, b"<?xml version='1.0'?>\n<testsuites/>"),
    (Kind.TEXT, b"## Build\n\n| 1 | 2 | 3 |\n<details>Took 3 s</details>\n"),
    (Kind.TABLE, b"bus,mva,a,b\n1,20.5,3,4\n2,30,5,6\n"),
    (Kind.FREQUENCIES, b"1\n2.5\n"),
    (Kind.PICTURE, b"\x89PNG\r\n\x1a\n\0\0"),
    (Kind.PICTURE, b'<?xml version="1.0"?>\n<!DOCTYPE svg>\n<svg/>'),
    (Kind.UNKNOWN, b'{"f0_hz": 50}'),
    (Kind.UNKNOWN, b"<?xml version='1.0'?>\n<rdf:RDF/>"),
    (Kind.UNKNOWN, b"%PDF-1.4 a datasheet"),
    (Kind.UNKNOWN, b"\x7fELF\0\1\2"),
]
WRITERS = [
    (Kind.CERTIFICATE, "out", ("check", PASS, *M, "--json")),
    (Kind.HTML, "out", ("check", PASS, *M, "--report")),
    (Kind.JUNIT, "out", ("check", PASS, *M, "--junit")),
    (Kind.TEXT, "out", ("check", PASS, *M, "--markdown")),
    (Kind.FREQUENCIES, "out", ("check", PASS, *M, "--rescan-list")),
    (Kind.STANDARD, "out", ("synthesize", PASS, "-o")),
    (Kind.PROOF, "out", ("synthesize", PASS, "--proof")),
    (Kind.RESULTS, "out", ("inspect", PASS, "--json")),
    (Kind.SCAN, "out.csv", ("convert", PASS, "-o")),
    (Kind.SCAN, "out.h5", ("model", "droop", "-o")),
    (Kind.PICTURE, "out.png", ("homotopy", "--plot")),
]


@pytest.mark.parametrize(("kind", "data"), FILES, ids=[kind.name for kind, _ in FILES])
def test_a_kind_is_told_from_the_content(kind, data):
    assert kind_of(data) is kind


@pytest.mark.parametrize(("writes", "name", "command"), WRITERS, ids=[w[0].name for w in WRITERS])
def test_no_output_replaces_a_file_of_another_kind(run, writes, name, command):
    for kind, data in FILES:
        if kind is not writes:
            Path(name).write_bytes(data)
            refused = run(*command, name)
            assert refused.code == 2 and f"{name}: it holds {kind}" in refused.err
            assert Path(name).read_bytes() == data and list(Path().iterdir()) == [Path(name)]


@pytest.mark.parametrize(
    ("writes", "name", "command"),
    [each for each in WRITERS if each[2][0] in ("check", "inspect", "convert", "model")],
)
def test_an_empty_file_and_one_of_the_same_kind_are_written(run, writes, name, command):
    Path(name).touch()
    assert run(*command, name).code == 0 and run(*command, name).code == 0
    assert writes is Kind.FREQUENCIES or kind_of(Path(name).read_bytes()) is writes


def test_a_wildcard_after_json_destroys_no_scan(run):
    scans = [shutil.copy(PASS, name) for name in ("a.h5", "b.h5")]
    assert run("check", *M, "--json", *scans).code == 2
    assert Path("a.h5").read_bytes() == PASS.read_bytes()


def test_write_replaces_its_own_kind_only(tmp_path):
    certificate, standard = pnpcert.check(PASS, THREE_SEGMENT), pnpcert.read_standard(THREE_SEGMENT)
    path = tmp_path / "one.h5"
    pnpcert.write(standard, path)
    pnpcert.write(standard, path)
    for item in (certificate, pnpcert.read_scan(PASS)):
        with pytest.raises(pnpcert.PnpcertError, match="it holds a standard"):
            pnpcert.write(item, path)


def test_a_summary_is_added_to(run, monkeypatch):
    Path("notes.md").write_text("## Build")
    Path("step").write_text("1 2 3\n")
    monkeypatch.setenv("GITHUB_STEP_SUMMARY", str(Path("step").resolve()))
    for name, start in (("notes.md", "## Build\n"), ("step", "1 2 3\n")):
        assert [run("check", PASS, *M, "--markdown", name).code for _ in "12"] == [0, 0]
        text = Path(name).read_text()
        assert text.startswith(start) and text.count("\n## pnpcert: PASS") == 2


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and devices")
class TestOnPosix:
    def test_a_replaced_file_keeps_its_permissions(self, run):
        run("check", PASS, *M, "--json", "c.json")
        Path("c.json").chmod(0o640)
        assert run("check", PASS, *M, "--json", "c.json").code == 0
        assert stat.S_IMODE(Path("c.json").stat().st_mode) == 0o640

    @pytest.mark.parametrize("name", ["locked.json", "x" * 300, "loop"])
    def test_an_unwritable_output_is_found_before_the_work(self, run, monkeypatch, name):
        Path("locked.json").touch(0o444)
        Path("loop").symlink_to("loop/inner")
        monkeypatch.setattr(check, "load", lambda _: pytest.fail("the work was started"))
        refused = run("check", PASS, *M, "--json", name)
        assert refused.code == 2 and name in refused.err

    def test_the_null_device_takes_any_outputs(self, run):
        assert run("check", PASS, *M, "--json", os.devnull, "--junit", os.devnull).code == 0
        assert Path(os.devnull).is_char_device()


def test_a_full_disk_is_named_and_leaves_the_old_file(run, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    shutil.copy(FROZEN / "certificate_v1.json", "c.json")
    monkeypatch.setattr(os, "fsync", full)
    refused = run("check", PASS, *M, "--json", "c.json")
    assert refused.code == 2 and "c.json: the disk is full" in refused.err
    assert Path("c.json").read_bytes() == (FROZEN / "certificate_v1.json").read_bytes()
    assert list(Path().iterdir()) == [Path("c.json")]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_standard_output_is_no_verdict():
    command = [sys.executable, "-m", "pnpcert", "check", PASS, *M, "--json", "-"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2 and "standard output: the disk is full" in done.stderr


def test_json_keeps_a_control_character_but_does_not_send_it_to_the_terminal(run):
    name = "Ω\x9b2J\u202e"
    shown = run("check", PASS, *M, "--product", name, "--json", "-")
    assert shown.json["devices"][0]["identity"]["product"] == name
    assert "\x9b" not in shown.out and "\u202e" not in shown.out
