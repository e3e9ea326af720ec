"""No name or label acts on a spreadsheet or a terminal."""

import csv
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pnpcert import Spectrum, read_scan, write
from pnpcert.core.as_text import csv_cell, from_csv_cell, without_controls
from tests.support.devices import THREE_SEGMENT, device, droop

POINT = droop(np.geomspace(1, 400, 60))
FORMULAS = [
    "=1+1",
    "+A1",
    "-0.5 pu",
    "@SUM(A1)",
    "a,=1",
    'b;"=1"',
    "'=1",
    "q axis lags d",
    "c: d=1",
]
HOSTILE = "x\x1b[2J\x9b31m\u202e\x07\ry"
CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]|\\\\u001b")


@given(st.text(st.sampled_from("=+-@',;\" a\t\x1b") | st.characters(), max_size=8))
@settings(derandomize=True, database=None, max_examples=300, deadline=None)
def test_a_cell_is_no_formula_and_reads_back(text):
    cell = csv_cell(text)
    assert not re.search(r'(^|[,;\t])[\s"]*[=+\-@]', cell)
    assert from_csv_cell(cell) == without_controls(text)


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize("text", FORMULAS)
def test_names_and_labels_stay_text_in_a_csv(tmp_path, text, several):
    labels = [text, "other"][: 1 + several]
    points = [Spectrum(POINT.frequency_hz, POINT.admittance, label=label) for label in labels]
    write(device(*points, name=text), path := tmp_path / "a.csv")
    for delimiter in ",;":
        for row in csv.reader(path.read_text().splitlines(), delimiter=delimiter):
            assert not [cell for cell in row if re.match(r"\s*([=+@]|-(?![\d.e+,-]+$))", cell)]
    scan = read_scan(path)
    assert (scan.name, scan.labels) == (text, labels)
    assert np.array_equal(scan.points[0].admittance, POINT.admittance)


@pytest.mark.parametrize(
    "command",
    [
        ("inspect", "--json", "o.json", "--plot", "o.svg"),
        ("convert", "-o", "o.csv", "--name", HOSTILE),
        ("check", "--m", THREE_SEGMENT, "--json", "o.json", "--junit", "o.xml"),
    ],
)
def test_control_characters_reach_no_terminal_and_no_output(run, command):
    with h5py.File("a.h5", "w") as file:
        file.attrs.update({"name": HOSTILE, "f0": 50, HOSTILE: 1})
        for k in "12":
            file.create_group(HOSTILE + k).update({"f": POINT.frequency_hz, "Y": POINT.admittance})
    Path("b.csv").write_text(f"f,{HOSTILE[:-2]},c\n1,2,3\n", encoding="utf-8")
    for name, codes in (("a.h5", (0, 3)), ("b.csv", (2,))):
        ran = run(command[0], name, *command[1:])
        assert ran.code in codes
        outputs = [path.read_bytes().decode() for path in Path().glob("o.*")]
        assert not CONTROL.search("".join([ran.out, ran.err, *outputs]))
