"""Texts that look the same mean the same, whichever characters they are made of."""

import numpy as np
import pytest

from pnpcert import ReadOptions, read_scan
from tests.support import forms
from tests.support.devices import droop
from tests.support.layouts import write_rows

HZ = np.geomspace(1, 400, 8)
Y = droop(HZ, p=0.5, q=0.2).admittance
NAMES = ["f", "Ydd", "Ydq", "Yqd", "Yqq"]
ROWS = [[f, *y.ravel()] for f, y in zip(HZ, Y, strict=True)]
NAME = "é full-load 1"
SPELLINGS = [
    *(NAME.replace(" ", gap) for gap in ("\u00a0", "\u00a0 ", "  ", "\u202f", "\u2009", "\u3000")),
    *(NAME.replace("ll", f"l{sign}l") for sign in "\u200b\u200c\u200d\u2060\u00ad\u200e\ufe0f"),
    NAME.replace("é", "e\u0301"),
    NAME.replace("-", "\u2011"),
    NAME.replace("1", "\uff11"),
    NAME + "\u200b",
]


def read(folder, rows, **options):
    return read_scan(write_rows(folder / "a.csv", rows), ReadOptions(**options))


def labelled(column, labels):
    return [[column, *NAMES], *([label, *row] for label, row in zip(labels, ROWS, strict=True))]


@pytest.mark.parametrize("other", [*SPELLINGS, "\u200b"], ids=ascii)
def test_one_name_is_one_operating_point(tmp_path, other):
    scan = read(tmp_path, labelled("point", [NAME, other, other, *[NAME] * 5]))
    assert scan.labels == [NAME] and scan.points[0].admittance == pytest.approx(Y)


def test_one_number_is_one_operating_point_unless_it_is_a_name(tmp_path):
    cells = ["1.1"] * 4 + ["1.10"] * 4
    assert read(tmp_path, labelled("p_pu", cells)).labels == ["P=1.1"]
    assert read(tmp_path, labelled("case", cells)).labels == ["1.1", "1.10"]


def test_titles_that_look_alike_join_their_tables(tmp_path):
    parts = [(SPELLINGS[0], ROWS[:4]), ("idle", ROWS), (NAME, ROWS[4:])]
    scan = read(tmp_path, [row for title, rows in parts for row in ([title], NAMES, *rows)])
    assert scan.labels == [NAME, "idle"] and scan.points[0].admittance == pytest.approx(Y)


def test_the_entries_of_a_long_table_are_matched_under_any_spelling(tmp_path):
    rows = [
        [SPELLINGS[k], row[0], NAMES[k], row[k]] for row in ROWS for k in range(1, len(NAMES))
    ]  # fmt: skip
    (point,) = read(tmp_path, [["point", "f", "entry", "value"], *rows]).points
    assert point.admittance == pytest.approx(Y)


def test_headings_statements_and_numbers_are_read_as_they_look(tmp_path):
    names = ["f\u00a0(Hz)", "Yd\u200bd", "\u200b-Ydq", "\u200b-Y\u00adqd", "Yqq"]
    rows = [[f"\u200e{float(row[0])!r}\u200b", *row[1:]] for row in ROWS]
    scan = read(tmp_path, [["# q\u00a0axis\u202flags d"], ["# f0:\u200b 60"], names, *rows])
    assert scan.f0_hz == 60 and scan.points[0].admittance == pytest.approx(Y)


def test_an_option_names_a_sheet_or_a_column_as_it_looks(tmp_path):
    rows = labelled("load\u00a0level", ["a"] * 4 + ["b"] * 4)
    assert len(read(tmp_path, rows, group="load level").points) == 2
    sheet = [NAMES, *([row[0], *map(str, map(complex, row[1:]))] for row in ROWS)]
    forms.write_xlsx(tmp_path / "a.xlsx", {SPELLINGS[0]: sheet, "idle": sheet})
    assert len(read_scan(tmp_path / "a.xlsx", ReadOptions(sheets=NAME)).points) == 1
