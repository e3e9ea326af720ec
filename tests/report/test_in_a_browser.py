"""The report as a real browser lays it out, on paper and on a phone."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.devices import ROOT, SAMPLES, THREE_SEGMENT

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
PHONE = """<iframe src="r.html" style="width: 390px; border: 0" onload="
  const page = this.contentDocument, shown = [...page.images].filter(each => each.offsetWidth);
  document.title = JSON.stringify([
    page.documentElement.scrollWidth, shown[0].width, shown.every(each => each.naturalWidth)])
"></iframe>"""

# CI sets the variable where it has installed both, so that a missing one fails and is not skipped.
pytestmark = pytest.mark.skipif(
    not (os.environ.get("PNPCERT_NEEDS_BROWSER") or (BROWSER and shutil.which("pdftotext"))),
    reason="needs Chromium and Poppler",
)


def browse(*arguments):
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [BROWSER, *QUIET.split(), *as_root, f"--user-data-dir={Path('profile').resolve()}"]
    return subprocess.run(
        [*command, *arguments], capture_output=True, text=True, timeout=120, check=True
    ).stdout


def printed_pages():
    browse("--no-pdf-header-footer", "--print-to-pdf=r.pdf", Path("r.html").resolve().as_uri())
    subprocess.run(["pdftotext", "r.pdf"], check=True)
    return Path("r.txt").read_text().split("\f")[:-1]


def test_a_first_page_of_several_devices_stands_alone_too(run):
    scans = [
        SAMPLES / name for name in ("gfl.h5", "droop_steep.csv", "droop_coarse.csv", "droop.h5")
    ]
    run("check", *scans, "--m", THREE_SEGMENT, "--report", "r.html", "--no-spectrum")
    first, second, *_ = printed_pages()
    assert "3 worst of 4" in first and "To recheck it" in first and "What it assumes" in second


def test_the_first_page_stands_alone_and_a_phone_needs_no_scrolling(run):
    arguments = (
        "check",
        SAMPLES / "droop_loaded.h5",
        "--m",
        ROOT / "tests/frozen/standard_v1.json",
    )
    identity = ("--manufacturer", "Acme", "--product", "GF-200", "--firmware", "4.2.1")
    run(*arguments, "--json", "base.json")
    certificate = run(
        *arguments, *identity, "--baseline", "base.json", "--report", "r.html", "--json", "-"
    ).json

    pages = printed_pages()
    hashes = [certificate["standard"]["sha256"], certificate["devices"][0]["sha256"]]
    for part in ("PASS", "It is stable on", "GF-200", "dq frequency", *hashes):
        assert part in pages[0]
    assert "What it assumes" in pages[1]
    assert all(f"Page {k} of {len(pages)}" in page for k, page in enumerate(pages, 1))

    Path("phone.html").write_text(PHONE)
    frame = Path("phone.html").resolve().as_uri()
    document = browse("--allow-file-access-from-files", "--dump-dom", frame)
    width, plot_width, all_load = json.loads(re.search("<title>(.*)</title>", document)[1])
    assert width <= 390 and 300 < plot_width <= 390 and all_load
