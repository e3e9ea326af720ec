import base64
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from pnpcert import Spectrum, write
from pnpcert.report.blocks import (
    PAGE,
    Banner,
    Bullets,
    Facts,
    Heading,
    Only,
    Paragraph,
    Table,
    Text,
    Title,
)
from pnpcert.report.device_plots import bode_plot
from pnpcert.report.writers import html, markdown, show
from tests.support.devices import HZ, SAMPLES, THREE_SEGMENT, device, droop
from tests.support.followers import write_follower, write_standard

M = ("--m", THREE_SEGMENT)
HOSTILE = "<script>alert(1)</script>|[bold]$\\frac{$ ![x](y) \x1b[2J\x07&"
MIXED = [SAMPLES / "droop_loaded.h5", SAMPLES / "gfl.h5", SAMPLES / "droop_coarse.csv", "absent.h5"]


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def figures(self):
        return [
            base64.b64decode(link.split(",")[1]).decode() for link in self.links if link[0] != "#"
        ]


def test_the_report_is_self_contained_and_leads_with_the_verdict(run, tmp_path):
    certificate = run("check", *MIXED, *M, "--report", "r.html", "--json", "-").json
    page = Parsed(tmp_path / "r.html")
    assert all(link.startswith(("data:", "#")) for link in page.links)
    order = [
        page.text.index(part)
        for part in ("not judged", "Covers", "SHA-256", "What it assumes", "Multipliers")
    ]
    assert order == sorted(order)
    assert all(
        each in page.text
        for each in [*certificate["assumptions"], certificate["devices"][0]["sha256"]]
    )
    drawn = " ".join(page.figures())
    assert len(page.figures()) == 8
    assert all(word in drawn for word in ("violated", "unresolved", "Herm(m Y)", "homotopy", "Ydq"))


def test_a_vendor_can_leave_out_the_spectrum(run, tmp_path):
    run("check", SAMPLES / "droop.h5", *M, "--report", "r.html", "--no-spectrum")
    (only,) = Parsed(tmp_path / "r.html").figures()
    assert "margin" in only and "Ydq" not in only


@pytest.mark.parametrize(
    ("scan", "code", "phrase"), [("droop.h5", 0, "Multipliers"), ("gfl.h5", 1, "Conflict")]
)
def test_synthesis_has_a_report_either_way(run, tmp_path, scan, code, phrase):
    assert run("synthesize", SAMPLES / scan, "--band", 1, 10, "--report", "r.html").code == code
    assert phrase in Parsed(tmp_path / "r.html").text


def test_names_stay_text_everywhere(run, tmp_path):
    points = [Spectrum(HZ, droop(kp=0.02).admittance, label=HOSTILE), droop()]
    write(device(*points, name=HOSTILE), "d.h5")
    found = run("check", "d.h5", *M, "--report", "r.html", "--junit", "j.xml", "--markdown", "s.md")
    shown = HOSTILE.replace("\x1b", "\\x1b").replace("\x07", "\\x07")
    assert shown in found.out and "\x1b" not in found.out
    page = Parsed(tmp_path / "r.html")
    assert "script" not in page.tags and shown in page.text
    assert ElementTree.parse(tmp_path / "j.xml").find(".//testcase").get("name") == shown
    row = next(line for line in (tmp_path / "s.md").read_text().splitlines() if "alert" in line)
    assert "<" not in row and "![" not in row and len(re.findall(r"(?<!\\)\|", row)) == 5


def test_a_terminal_gets_colour_but_no_markup(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    stream = Terminal()
    show([Banner("pass", "[red]name")], stream)
    assert "\x1b[1;32mPASS" in stream.getvalue() and "[red]name" in stream.getvalue()


def test_every_block_keeps_its_text_as_text():
    cell = Text(HOSTILE, link=f'"{HOSTILE}', aside=HOSTILE)
    blocks = [
        Title(HOSTILE, HOSTILE, HOSTILE),
        Banner("pass", HOSTILE),
        Heading(HOSTILE, HOSTILE),
        Paragraph(f"`pnpcert {HOSTILE}`"),
        Facts([(HOSTILE, HOSTILE)]),
        Bullets(HOSTILE, [HOSTILE, cell]),
        Table([[HOSTILE], [HOSTILE], [cell]]),
    ]
    for written in (html(blocks), markdown(blocks)):
        assert b"alert" in written and b"<script" not in written and b"\x1b" not in written


def test_what_is_for_a_page_is_not_made_for_anything_else(capsys):
    blocks = [Paragraph("all"), Only(PAGE, lambda: pytest.fail("it was drawn"))]
    show(blocks, verbose=True)
    assert capsys.readouterr().out == markdown(blocks).decode() == "all\n"


def test_a_long_table_is_cut_for_each_medium(capsys):
    rows = [["n"], *([str(n)] for n in range(9))]
    show([Table(rows, most=(2, 4)), Table(rows, most=(2, 4), keeps_ends=True)])
    assert capsys.readouterr().out.split() == ["n", "0", "1", "n", "0", "...", "8"]
    assert b"The first 4 of 9" in html([Table(rows, most=(2, 4))])


def test_junit_shows_nothing_but_a_pass_as_green(run, tmp_path):
    run("check", *MIXED, *M, "--junit", "j.xml")
    suite = ElementTree.parse(tmp_path / "j.xml").find("testsuite")
    assert [case[0].tag for case in suite.iter("testcase")] == [
        "system-out",
        "failure",
        "error",
        "error",
    ]
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["4", "1", "2"]
    run("check", MIXED[0], *M, "--junit", "j.xml", "--min-margin", 0.1)
    assert "min-margin" in ElementTree.parse(tmp_path / "j.xml").find(".//failure").get("message")


def test_the_report_of_no_standard_shades_the_conflict_and_is_no_certificate(run, tmp_path):
    run("synthesize", SAMPLES / "gfl.h5", "--band", 1, 3, "--report", "r.html", "--no-spectrum")
    page = Parsed(tmp_path / "r.html")
    (only,) = page.figures()
    assert "conflict" in only and "none was found" in page.text
    assert "stability certificate" not in page.text


def test_strength_is_tabled_and_drawn_against_the_limit(run, tmp_path):
    arguments = (write_follower("f.h5", 2.0), "--m", write_standard("s.json"), "--no-spectrum")
    (strength,) = run("check", *arguments, "--report", "r.html", "--json", "-").json["devices"][0][
        "strength"
    ]
    page = Parsed(tmp_path / "r.html")
    assert "takes strength" in page.figures()[1] and "limit, -3" in page.figures()[1]
    assert f"{np.floor(100 * strength['value']) / 100:g}" in page.text


@pytest.mark.parametrize(("share", "is_drawn"), [(1e-35, False), (5e-8, False), (2e-7, True)])
def test_a_bode_plot_ignores_rounding_noise(share, is_drawn):
    y = np.tile([[1, share], [0.1, 1]], (len(HZ), 1, 1)) / (1 + 1j * HZ / 100)[:, None, None]
    svg = bode_plot(Spectrum(HZ, y), "pu").decode()
    lowest = max(map(int, re.findall(r">\u2212(\d+)<", svg)))
    assert ("Ydq is zero" not in svg) == is_drawn == (lowest > 100)


def test_many_devices_leave_the_gravest_on_the_first_page(run, tmp_path):
    scans = [*(f"absent{k}.h5" for k in range(5)), write_follower("f.h5", 2.0)]
    run("check", *scans, "--m", write_standard("s.json"), "--report", "r.html", "--no-spectrum")
    first, rest = Parsed(tmp_path / "r.html").text.split("What it assumes")
    assert "3 worst of 6" in first and "absent4" not in first and "absent4" in rest
