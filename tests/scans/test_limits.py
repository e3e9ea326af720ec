"""Each limit from both sides, at sizes made small, and how soon a file beyond one is refused."""

import numpy as np
import pytest

from pnpcert import PnpcertError, read_scan
from pnpcert.core import limits
from pnpcert.scans.formats import text

ROW = "1,2,3,4,5,6,7,9"
HEAD = "f," + ",".join(f"y{e}_{p}" for e in ("dd", "dq", "qd", "qq") for p in ("re", "im"))
FORMS = {
    "plain": (HEAD, f"{{0}},{ROW}"),
    "with a counter": (HEAD + ",index,case", f"{{0}},{ROW},{{0}},idle"),
    "ztool": ("f\tA_d\tA_q", "({0}+0j)" + "\t(1+2j)" * 4),
    "touchstone": ("# Hz Y RI R 1", "{0} " + ROW.replace(",", " ")),
}


def write(path, form, rows):
    head, row = FORMS[form]
    path.write_text("".join([head + "\n", *(row.format(k) + "\n" for k in range(1, rows + 1))]))
    return path


@pytest.fixture
def lines_taken(monkeypatch):
    """Small limits, and a list that counts the lines that are taken apart."""
    for name, value in {"SAMPLES": 100, "TOTAL_SAMPLES": 2000, "POINTS": 10}.items():
        monkeypatch.setattr(limits, name, value)
    taken, row = [], text.Row
    monkeypatch.setattr(text, "Row", lambda *given: taken.append(1) or row(*given))
    return taken


@pytest.mark.parametrize("form", FORMS)
def test_a_sweep_past_the_limit_is_refused_where_it_passes_it(tmp_path, lines_taken, form):
    assert len(read_scan(write(tmp_path / "a.txt", form, 100)).points[0].frequency_hz) == 100
    for rows in (101, 1900):
        lines_taken.clear()
        with pytest.raises(PnpcertError, match=r"101 samples .* thin the frequencies"):
            read_scan(write(tmp_path / "a.txt", form, rows))
        assert len(lines_taken) < 600


def test_too_many_rows_are_refused_before_any_is_taken_apart(tmp_path, lines_taken):
    with pytest.raises(PnpcertError, match=r"rows .* several files"):
        read_scan(write(tmp_path / "a.txt", "plain", 2300))
    assert not lines_taken


def test_many_short_sweeps_are_not_one_long_one(tmp_path, lines_taken):
    rows = [f"{f},{ROW},{case}\n\n" for case in range(10) for f in range(1, 101)]
    (tmp_path / "a.csv").write_text("".join([HEAD + ",case\n", *rows]))
    assert len(read_scan(tmp_path / "a.csv").points) == 10


@pytest.mark.parametrize(("limit", "size"), [("COLUMNS", 9), ("TABLES", 3)])
def test_the_width_and_the_number_of_tables(tmp_path, monkeypatch, limit, size):
    (path := tmp_path / "a.csv").write_text("".join(f"{HEAD}\n{f},{ROW}\n" for f in (1, 2, 3)))
    monkeypatch.setattr(limits, limit, size)
    assert len(read_scan(path).points[0].frequency_hz) == 3
    monkeypatch.setattr(limits, limit, size - 1)
    with pytest.raises(PnpcertError, match=f"{size} {limit.lower()}"):
        read_scan(path)


def test_each_limit_has_a_remedy_of_its_own(tmp_path):
    n = limits.STATES + 1
    np.savez(tmp_path / "m.npz", A=-np.eye(n), B=np.ones((n, 2)), C=np.ones((2, n)), D=0)
    with pytest.raises(PnpcertError, match=r"501 states .* reduce the model's order"):
        read_scan(tmp_path / "m.npz")
    (tmp_path / "a.csv").write_text("1," * 600_000)
    with pytest.raises(PnpcertError, match="one line for each frequency"):
        read_scan(tmp_path / "a.csv")
