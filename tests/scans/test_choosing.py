"""`--side`, `--columns` and `--variable` are followed, refused or reported: never ignored."""

import json
from pathlib import Path

import numpy as np
import pytest

from pnpcert import PnpcertError, ReadOptions, read_scan
from tests.support import forms
from tests.support.layouts import PLACES, entry, write_columns, write_mat5, write_rows, write_ztool

HZ = np.geomspace(1, 400, 9)
_rng = np.random.default_rng(0)
DEVICE, GRID = _rng.standard_normal((2, 9, 2, 2)) + 1j * _rng.standard_normal((2, 9, 2, 2))
PARTS = {"re": np.real, "im": np.imag, "abs": np.abs, "pha_rad": np.angle}


def imtb(**sides):
    return {"f": HZ} | {
        f"Z{side}_dq_{i + 1}{j + 1}_{part}": of(np.linalg.inv(y)[:, i, j])
        for side, y in sides.items()
        for i, j in PLACES
        for part, of in PARTS.items()
    }


def named(form, y):
    return {form.format(entry("", i, j)): y[:, i, j] for i, j in PLACES}


def pairs(new, parts=("re", "im"), places=PLACES):
    return ",".join(
        f"{new.format(entry('', i, j), i + 1, j + 1)}_{part}=Znet_dq_{i + 1}{j + 1}_{part}"
        for i, j in places
        for part in parts
    )


def table(columns):
    return lambda: write_columns(Path("a.csv"), columns)


def mat(**variables):
    return lambda: write_mat5(Path("a.mat"), variables) or "a.mat"


def lines(columns):
    texts = [[str(complex(each)) for each in values] for values in columns.values()]
    return [["f", *columns], *map(list, zip(HZ.tolist(), *texts, strict=True))]


def workbook(**sheets):
    return lambda: forms.write_xlsx("a.xlsx", {n: lines(s) for n, s in sheets.items()}) or "a.xlsx"


def read(path, **options):
    (point,) = read_scan(path, ReadOptions(**options)).points
    assert point.frequency_hz == pytest.approx(HZ)
    return point.admittance


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


BOTH_SIDES = {
    "imtb": table(imtb(dut=DEVICE, net=GRID)),
    "columns": table({"f": HZ} | named("Y{} inverter", DEVICE) | named("Y{} grid", GRID)),
    "subscripts": table({"f": HZ} | named("Ygrid_{}", GRID) | named("Y_{}", DEVICE)),
    "grid-forming": table(
        {"f": HZ} | named("Y{} grid-forming", DEVICE) | named("Z{} network", np.linalg.inv(GRID))
    ),
    "two tables": lambda: write_rows(
        Path("a.csv"), lines(named("Ydut_{}", DEVICE)) + lines(named("Ynet_{}", GRID))
    ),
    "arrays": mat(f=HZ, Y_dut=DEVICE, Y_grid=GRID),
    "vectors": mat(f=HZ, **named("Ydut_{}", DEVICE), **named("Ynet_{}", GRID)),
    "structs": mat(f=HZ, scan={"converter": {"Y": DEVICE}, "grid": {"Y": GRID}}),
    "sheets": workbook(Device=named("Y{}", DEVICE), Grid=named("Y{}", GRID)),
    "headings of sheets": workbook(A=named("Ydut_{}", DEVICE), B=named("Ynet_{}", GRID)),
}


@pytest.mark.parametrize("form", BOTH_SIDES)
def test_side_chooses_and_is_offered(run, form):
    path = BOTH_SIDES[form]()
    assert read(path, side="device") == pytest.approx(DEVICE)
    assert read(path, side="grid") == pytest.approx(GRID)
    unasked = run("inspect", path)
    assert "--side grid" in " ".join((unasked.out + unasked.err).split())
    assert run("convert", path, "--f0", 50, "--side", "grid", "-o", "grid.h5").code == 0
    assert read("grid.h5") == pytest.approx(GRID)


@pytest.mark.parametrize(
    ("write", "side", "cause"),
    [
        (table(imtb(dut=DEVICE)), "grid", "holds the device alone"),
        (table({"f": HZ} | named("Y{}", DEVICE)), "grid", "drop --side"),
        (mat(f=HZ, Y_grid=GRID), "device", "drop --side"),
        (lambda: write_ztool(Path("a.txt"), "f\tA-1_d\tA-1_q", HZ, GRID), "grid", "drop --side"),
    ],
)
def test_a_side_that_is_not_there_is_refused(write, side, cause):
    with pytest.raises(PnpcertError, match=rf"^a\.\w+: .*{cause}"):
        read(write(), side=side)


def test_the_strength_of_a_grid_is_not_its_side():
    path = workbook(**{"weak grid": named("Y{}", DEVICE), "stiff grid": named("Y{}", GRID)})()
    assert len(read_scan(path, ReadOptions(side="device")).points) == 2


@pytest.mark.parametrize(
    "columns",
    [
        pairs("z{}"),
        pairs("Z{}", ("abs", "pha_rad")),
        pairs("Z{1}{2}"),
        pairs("Z({1},{2})"),
        pairs("Zdut_dq_{1}{2}"),
        pairs("z{}").lower(),
        ",".join(f"-={name}" for name in imtb(dut=DEVICE) if name != "f"),
        "f" + ",-" * 16 + "".join(f",z{e}_re,z{e}_im,-,-" for e in ("dd", "dq", "qd", "qq")),
    ],
)
def test_named_columns_prevail_over_a_tools_own_choice(columns):
    assert read(BOTH_SIDES["imtb"](), columns=columns) == pytest.approx(GRID)


@pytest.mark.parametrize("write", [table, lambda members: mat(**members)])
@pytest.mark.parametrize("new", ["Y{}", "y{}"])
def test_named_columns_prevail_over_well_named_ones(write, new):
    path = write(
        {"f": HZ} | named("Y{}", DEVICE) | dict(zip("klmn", GRID.reshape(-1, 4).T, strict=True))
    )()
    columns = ",".join(f"{a}={b}" for a, b in zip(named(new, GRID), "klmn", strict=True))
    assert read(path, columns=columns) == pytest.approx(GRID)


@pytest.mark.parametrize(
    "columns",
    [
        pairs("z{}", places=PLACES[:3]),
        pairs("z{}", parts=["re"]),
        pairs("z{}").replace("Znet", "Zgrid"),
        pairs("z{}").replace("Znet_dq_22_im", "Znet_dq_22_imag"),
        pairs("z{}") + ",zdd",
    ],
)
def test_columns_that_name_no_whole_matrix_are_refused(columns):
    with pytest.raises(PnpcertError, match=r"^a\.csv: .*--columns"):
        read(BOTH_SIDES["imtb"](), columns=columns)


@pytest.mark.parametrize("columns", ["f,ydd,ydq,yqd,yqq", "ydd=a,ydq=b,yqd=c,yqq=d"])
def test_columns_that_are_meant_for_another_file_of_the_run_are_reported(run, columns):
    run("convert", table({"f": HZ} | named("Y{}", DEVICE))(), "--f0", 50, "-o", "a.h5")
    for path in ("a.h5", write_ztool(Path("a.txt"), "f\tA-1_d\tA-1_q", HZ, DEVICE)):
        assert "--columns" in " ".join(read_scan(path, ReadOptions(columns=columns)).reading.notes)


def test_variable_chooses_among_plain_arrays_and_is_refused_for_a_table():
    assert read(mat(f=HZ, Ya=DEVICE, Y_2=GRID)(), variable="Y_2") == pytest.approx(GRID)
    with pytest.raises(PnpcertError, match="--variable chooses among the arrays"):
        read(BOTH_SIDES["imtb"](), variable="Znet")


def test_a_network_file_takes_both_sides_from_one_scan(run, outside_scans):
    if not (folder := outside_scans.parent / "faults/scans/imtb-grid-side").is_dir():
        pytest.skip("no recreated files beside the outside scans")
    network = json.loads((folder / "two_sides_cols.json").read_text())
    for device, side in zip(network["devices"], ("device", "grid"), strict=True):
        device |= {"scan": str(folder / device["scan"]), "options": {"f0_hz": 60, "side": side}}
    Path("sides.json").write_text(json.dumps(network))
    for path in (folder / "by_hand.json", folder / "two_sides_cols.json", "sides.json"):
        assert run("network", path).code == 0
