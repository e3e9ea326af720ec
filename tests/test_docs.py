"""The manual's commands and examples, run as a reader would from the repository's root."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from pnpcert import ReadOptions, read_scan
from tests.support.devices import ROOT, SAMPLES, THREE_SEGMENT, droop

PAGES = [
    ROOT / "README.md",
    *ROOT.glob("docs/*.md"),
    ROOT / "specs/README.md",
    SAMPLES / "README.md",
]
BLOCK = re.compile(r"(?:<!-- (.+) -->\n)?```(\w+)\n((?s:.*?))```")


def blocks(page):
    # An install line shows its output in a block of its own. Its last part is the command.
    installed = r"```sh\n.* && \.venv/bin/(pnpcert .*)\n```\n\n```text\n"
    return BLOCK.findall(re.sub(installed, r"```console\n$ \1\n", page.read_text(encoding="utf-8")))


def commands(language, body):
    """(command, exit code, the output that is shown) for each command of a block."""
    if language == "yaml":
        job = yaml.safe_load(body)
        job = job.get("jobs", job)["stability"]
        lines = job.get("script") or [step.get("run", "") for step in job["steps"]]
        return [(line, 0, "") for line in lines if line.startswith("pnpcert")]
    found = []
    for entry in body.replace("\\\n", "").split("$ ")[1:] if language == "console" else []:
        line, _, shown = entry.partition("\n")
        command, _, code = line.partition("# exit")
        found.append((command, int(code or 0), shown))
    return found


def follow(page, run, monkeypatch):
    for folder in ("specs", "sample_spectra"):
        shutil.copytree(ROOT / folder, folder)
    for remark, language, body in blocks(page):
        if remark.startswith("file: "):
            Path(remark.removeprefix("file: ")).write_text(body, encoding="utf-8")
        if language == "python":
            exec(body, {})
        for command, code, shown in commands(language, body):
            words = shlex.split(command.replace("$GITHUB_STEP_SUMMARY", "summary.md"))
            if words[:2] == ["python", "-m"]:
                monkeypatch.setattr(sys, "argv", words[2:])
                monkeypatch.delitem(sys.modules, words[2], raising=False)
                runpy.run_module(words[2], run_name="__main__")
                continue
            # The studies are run small here; their full figures are the benchmarks' job.
            small = {
                "validate": ["--cases", 4, "-j", 1],
                "region": ["--rays", 2, "--placements", 1, "--no-synthesis", "-j", 1],
            }
            found = run(*words[1:], *small.get(words[1], []))
            assert found.code == code, (command, found.out, found.err)
            for line in shown.splitlines():
                assert line.removesuffix("...").strip() in found.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_commands_of_a_page_run_and_its_links_lead_somewhere(run, monkeypatch, page):
    follow(page, run, monkeypatch)
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]


def test_the_samples_are_what_their_commands_write_and_their_page_says(run, monkeypatch):
    follow(SAMPLES / "README.md", run, monkeypatch)
    rows = re.findall(r"\| `(.+)` \| .+ \| (\w+) \|", (SAMPLES / "README.md").read_text())
    assert {name for name, _ in rows} == {path.name for path in SAMPLES.iterdir()} - {
        "README.md",
        "grid.json",
    }
    for name, verdict in rows:
        shipped, fresh = (read_scan(folder / name) for folder in (SAMPLES, Path("sample_spectra")))
        for a, b in zip(shipped.points, fresh.points, strict=True):
            assert np.allclose(a.admittance, b.admittance, rtol=1e-6, atol=1e-8)
        assert (
            run("check", SAMPLES / name, "--m", THREE_SEGMENT, "--json", "-").json["verdict"]
            == verdict
        )


def test_every_form_on_the_scans_page_holds_the_same_inverter(run, monkeypatch):
    follow(ROOT / "docs/scans.md", run, monkeypatch)
    paths = [*Path().glob("*.csv"), *Path().glob("*.txt")]
    assert len(paths) == 7
    for path in paths:
        options = ReadOptions(columns="f,ydd,ydq,yqd,yqq" if path.stem == "bench" else None)
        first = read_scan(path, options).points[0].admittance[0]
        assert first == pytest.approx(droop(np.ones(1)).admittance[0], abs=5e-3)
