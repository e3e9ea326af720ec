"""What a reading has to say, as records that a certificate can store."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from pnpcert import ReadOptions, read_scan
from tests.support.devices import THREE_SEGMENT, droop

POINT = droop(np.geomspace(1, 400, 60))
HEAD = ["f_hz", *(f"y{e}_{p}" for e in ("dd", "dq", "qd", "qq") for p in ("re", "im"))]
ROWS = np.c_[POINT.frequency_hz, POINT.admittance.reshape(-1, 4).view(float)].tolist()


def table(path, rows, delimiter=","):
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    return path


def test_a_certificate_stores_the_findings_and_verifies_elsewhere(run):
    Path("here").mkdir()
    remarks = [[f"# remark {letter}"] for letter in "abcdef"]
    table("here/a.csv", [*remarks, [*HEAD, "gain"], *([*row, 1] for row in ROWS + ROWS[:2])])
    Path("here/a.csv.pnpcert.json").write_text('{"f0_hz": 50}')
    run("check", "here/a.csv", "--m", THREE_SEGMENT, "--f0", 60, "--json", "here/c.json")
    (device,) = json.loads(Path("here/c.json").read_text())["devices"]
    repeats, overruled, members, text = device["findings"][:4]
    assert (repeats["code"], repeats["repeats"], repeats["samples"]) == ("repeated-samples", 2, 62)
    assert (overruled["value"], overruled["overruled_value"]) == (50, 60)
    assert members["names"] == {"first": ["gain"], "more": 0}
    assert text["names"] == {"first": [f"remark {letter}" for letter in "abcd"], "more": 2}
    notes = run("inspect", "here/a.csv", "--f0", 60, "--json", "-").json["notes"]
    assert notes == device["notes"][:4] and notes[-1].endswith("'remark d' and 2 more.")
    Path("here").rename("there")
    assert run("verify", "there/c.json", "--m", THREE_SEGMENT).code == 0


@pytest.mark.parametrize("name", ["it's", "it's 5\"", "C:\\runs", "a\x1bb\u202ec", "größe"])
def test_a_name_is_quoted_as_an_error_would_quote_it(tmp_path, name):
    path = table(tmp_path / "a.csv", [[*HEAD, name], *([*row, 1] for row in ROWS)])
    reading = read_scan(path, ReadOptions(f0_hz=50)).reading
    assert reading.notes == [f"Not read: {name!r}."]
    assert reading.findings[0].names.first[0].isprintable()


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("place", [0, 9])
def test_a_quoted_label_may_hold_line_breaks(tmp_path, delimiter, place):
    def row(cells, label):
        return [*cells[:place], label, *cells[place:]]

    labels = ["full load\nweak grid", 'full load\n"stiff"\ngrid']
    rows = [row(HEAD, "case"), *(row(each, label) for label in labels for each in ROWS)]
    scan = read_scan(table(tmp_path / "a.csv", rows, delimiter))
    assert scan.labels == [label.replace("\n", "\\n") for label in labels]
    assert all(np.array_equal(each.admittance, POINT.admittance) for each in scan.points)
    assert scan.reading.notes == []


@pytest.mark.parametrize("mark", ['"', '5" cable', '"open'])
def test_stray_quotation_marks_hide_no_row(tmp_path, mark):
    lines = [[*HEAD, "remark"], *([*map(repr, row), mark] for row in ROWS)]
    (path := tmp_path / "a.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    assert np.array_equal(read_scan(path).points[0].admittance, POINT.admittance)
