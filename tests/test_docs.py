"""The manual's commands and examples, each block alone in a fresh folder, as a reader runs it."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from pnpcert import ReadOptions, read_scan
from tests.support import pages
from tests.support.devices import ROOT, SAMPLES, THREE_SEGMENT, droop

README = ROOT / "README.md"
IN_THE_EXAMPLES = [
    README,
    ROOT / "pnpcert/examples/README.md",
    *(ROOT / "docs" / name for name in ("vendor.md", "scanning.md", "operator.md")),
]
IN_THE_CLONE = [
    *sorted(set(ROOT.glob("docs/*.md")) - set(IN_THE_EXAMPLES)),
    ROOT / "specs/README.md",
    SAMPLES / "README.md",
]
PAGES = IN_THE_EXAMPLES + IN_THE_CLONE
# The studies are run small here; their full figures are the benchmarks' job.
SMALL = {
    "validate": ["--cases", 4, "-j", 1],
    "region": ["--rays", 2, "--placements", 1, "--no-synthesis", "-j", 1],
}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def set_up(page):
    """What the reader starts from, and the files that the page shows."""
    if page in IN_THE_EXAMPLES:
        shutil.copytree(pages.examples(), ".", dirs_exist_ok=True)
    else:
        for folder in ("specs", "sample_spectra"):
            shutil.copytree(ROOT / folder, folder)
    for remark, _, body in pages.blocks(page):
        if remark.startswith("file: "):
            Path(remark.removeprefix("file: ")).write_text(body, encoding="utf-8")


def follow(block, run, monkeypatch):
    if block.language == "python":
        exec(block.body, {})
    for command, code, shown in block.commands:
        words = shlex.split(command.replace("$GITHUB_STEP_SUMMARY", "summary.md"))
        if words[:2] == ["python", "-m"]:
            monkeypatch.setattr(sys, "argv", words[2:])
            monkeypatch.delitem(sys.modules, words[2], raising=False)
            runpy.run_module(words[2], run_name="__main__")
            continue
        found = run(*words[1:], *SMALL.get(words[1], []))
        assert found.code == code, (command, found.out, found.err)
        for line in shown.splitlines():
            assert line.removesuffix("...").strip() in found.out


@pytest.mark.parametrize(
    ("page", "block"),
    [
        pytest.param(page, block, id=f"{name_of(page)}-{number}")
        for page in PAGES
        for number, block in enumerate(pages.blocks(page), 1)
        if (block.commands or block.language == "python") and page.parent != SAMPLES
    ],
)
def test_each_block_runs_alone(run, monkeypatch, page, block):
    set_up(page)
    follow(block, run, monkeypatch)


def test_the_first_command_of_the_readme_prints_what_it_shows(run, monkeypatch):
    line, shown, *_ = pages.blocks(README)
    for step in re.split(r" && \(?", line.body.strip().removesuffix(")")):
        program, *words = shlex.split(step)
        if program == "cd":
            monkeypatch.chdir(*words)
        elif program == "pnpcert":
            assert (found := run(*words)).code == 0
    assert all(each.removesuffix("...").strip() in found.out for each in shown.body.splitlines())


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_of_a_page_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]


def test_the_samples_are_what_their_commands_write_and_their_page_says(run, monkeypatch):
    set_up(SAMPLES / "README.md")
    follow(pages.blocks(SAMPLES / "README.md")[0], run, monkeypatch)
    rows = re.findall(r"\| `(.+)` \| .+ \| (\w+) \|", (SAMPLES / "README.md").read_text())
    assert {name for name, _ in rows} == {path.name for path in SAMPLES.iterdir()} - {
        "README.md",
        "grid.json",
        "baseline.json",
    }
    for name, verdict in rows:
        shipped, fresh = (read_scan(folder / name) for folder in (SAMPLES, Path("sample_spectra")))
        for a, b in zip(shipped.points, fresh.points, strict=True):
            assert np.allclose(a.admittance, b.admittance, rtol=1e-6, atol=1e-8)
        assert (
            run("check", SAMPLES / name, "--m", THREE_SEGMENT, "--json", "-").json["verdict"]
            == verdict
        )


def test_every_form_on_the_scans_page_holds_the_same_inverter(run):
    set_up(ROOT / "docs/scans.md")
    paths = [*Path().glob("*.csv"), *Path().glob("*.txt")]
    assert len(paths) == 7
    for path in paths:
        options = ReadOptions(columns="f,ydd,ydq,yqd,yqq" if path.stem == "bench" else None)
        first = read_scan(path, options).points[0].admittance[0]
        assert first == pytest.approx(droop(np.ones(1)).admittance[0], abs=5e-3)
