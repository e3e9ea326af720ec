"""A refusal names its true cause and what it found, and its remedy gives the right spectrum."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from pnpcert import read_scan
from tests.support import forms, layouts
from tests.support.devices import droop, turned
from tests.support.layouts import in_sequence, write_columns, write_rows, write_ztool

HZ = np.geomspace(1, 400, 9)
Y = droop(HZ, p=0.5, q=0.2).admittance
FLAT = Y.reshape(-1, 4)
REAL = np.c_[HZ, FLAT.view(float)]
AXES = ("dd", "dq", "qd", "qq")
IN_ORDER = "f_hz," + ",".join(f"y{e}_{p}" for e in AXES for p in ("re", "im"))
THREE = layouts.with_axis(Y, np.random.default_rng(0), coupled=True)
ZERO = layouts.with_axis(Y, np.random.default_rng(0), coupled=False)
DC_FIRST = np.roll(THREE, (1, 1), axis=(1, 2))


def named(form, y=Y, axes=AXES):
    return dict(zip(map(form.format, axes), y.reshape(-1, 4).T, strict=True))


def table(columns):
    return lambda: write_columns(Path("a.csv"), columns)


def rows(lines):
    return lambda: write_rows(Path("a.csv"), lines)


def arrays(**members):
    return lambda: np.savez("a.npz", **members) or "a.npz"


def ztool(header, values):
    return lambda: write_ztool(Path("a.txt"), header.replace(" ", "\t"), HZ, values)


def mat(**variables):
    return lambda: layouts.write_mat5(Path("a.mat"), variables) or "a.mat"


def workbook():
    scan = [IN_ORDER.split(","), *REAL.tolist()]
    forms.write_xlsx("a.xlsx", {"scan": scan, "raw": [list("abcdefghi"), *REAL.tolist()]})
    return "a.xlsx"


SEQUENCE = named("Y{}", in_sequence(Y), ("pp", "pn", "np", "nn"))
LONG = [
    [f, *axes, v] for f, y in zip(HZ, FLAT, strict=True) for axes, v in zip(AXES, y, strict=True)
]
POLAR = named("|Y{}|", np.abs(Y)) | named("Y{} phase", np.angle(Y))
# A file, what its refusal must show of it, and an option that the refusal offers. Where the
# message leaves a value to the user, the true one follows it.
CASES = [
    (table({"f": HZ} | named("H_{}")), "admittance or an impedance", "--quantity admittance"),
    (table({"f": HZ} | POLAR), "'Ydd phase'", "--phase-unit rad"),
    (table({"f (MHz)": HZ / 1e6} | named("Y{}")), "'f (MHz)'", "--frequency-unit MHz"),
    (table({"omega/2pi": HZ} | named("Y{}")), "'omega/2pi'", "--frequency-unit| Hz"),
    (table({"tone": HZ} | named("Y{}")), "'tone'", "--columns=f=tone"),
    (table(named("Y{}")), "no frequencies", "--frequencies| log:1:400"),
    (table({"f": HZ, "freq": 3 * HZ} | named("Y{}")), "'freq'", "--columns=-=freq"),
    (table({"fp": HZ + 50} | SEQUENCE), "'fp'", "--frequency-frame stationary"),
    (table({"f_inj": HZ + 50} | SEQUENCE), "'f_inj'", "--frequency-frame stationary"),
    (table({"fp": HZ} | SEQUENCE), "'fp'", "--frequency-frame dq"),
    (
        table({"f": HZ} | named("Y{} inv") | named("Y{} grid", 2 * Y) | named("Y{} sum", 3 * Y)),
        "'Ydd grid'",
        "'--columns=-=Ydd grid,-=Ydd sum'",
    ),
    (
        table({"f": HZ} | named("Y{}", 2 * Y) | named("Z{}", np.linalg.inv(Y))),
        "'Ydd', 'Zdd'",
        "--quantity impedance",
    ),
    (table({"f_e": HZ} | named("Y_{}")), "motulator", "--format table"),
    (table({"f_e": HZ} | named("Y_{}", Y.swapaxes(1, 2))), "motulator", "--format motulator"),
    (arrays(f_e=HZ, **named("Y_{}")), "motulator", "--format arrays"),
    (rows(REAL), "9 columns have no headings", f"--columns| {IN_ORDER}"),
    (rows([list("abcdefghi"), *REAL]), "'a', 'b'", f"--columns| {IN_ORDER}"),
    (rows([["f", *(f"ch{k}" for k in range(8))], *REAL]), "'ch0'", f"--columns| {IN_ORDER}"),
    (rows([["f", *["Re", "Im"] * 4], *REAL]), "no column names an entry", f"--columns| {IN_ORDER}"),
    (arrays(data=np.r_[REAL, REAL[:1]]), "data (10, 9)", f"--columns| {IN_ORDER}"),
    (arrays(f=HZ, Y=FLAT), "(9, 4)", "--columns ydd,ydq,yqd,yqq"),
    (arrays(f=HZ, Z=np.linalg.inv(Y).reshape(-1, 4)), "(9, 4)", "--columns zdd,zdq,zqd,zqq"),
    (arrays(tones=HZ, Y=Y), "'tones'", "--columns=f=tones"),
    (arrays(f=HZ, Y_inv=Y, Y_load=2 * Y), "'Y_load'", "--columns=-=Y_load"),
    (arrays(f=HZ, Y_inv=Y, Y_grid=2 * Y), "'Y_grid'", "--side device"),
    (arrays(f=HZ, Y_inv=Y, Y_full=THREE), "'Y_full'", "--columns=-=Y_full"),
    (arrays(f=HZ, **named("{}", axes="abxe")), "'x'", "NEW=OLD|--columns ydd=a,ydq=b,yqd=x,yqq=e"),
    (arrays(f=HZ, Y=THREE), "3x3", "--axis-order d,q,dc| --dc voltage"),
    (arrays(f=HZ, Y=DC_FIRST), "3x3", "--axis-order dc,d,q| --dc voltage"),
    (arrays(f=HZ, Y=ZERO), "3x3", "--axis-order d,q,0"),
    (arrays(f=HZ, Y_dqdc=THREE), "(d, q, dc)", "--dc voltage"),
    (arrays(f=HZ, Yqd=turned(Y, 90)[:, ::-1, ::-1]), "'Yqd'", "--axis-order q,d"),
    (mat(c=layouts.cells([HZ, Y])), "'c{1}'", "'--columns=f=c{1}'| --quantity admittance"),
    (ztool("f dd dq qd qq", Y * layouts.MIRROR), "name", "--q-axis lagging"),
    (ztool("f dd qd dq qq", Y.swapaxes(1, 2)), "by row", "--format table| --quantity admittance"),
    (rows([["f", "k", "l", "Y"], *LONG]), "'k', 'l'", "--columns row=|k,col=l"),
    (table({"f1": HZ + 50, "f2": HZ - 50} | SEQUENCE), "'f1'", "--columns=f=f1"),
    (mat(f=HZ, Y=layouts.cells(list(FLAT.T))), "(9, 4)", "--columns ydd,ydq,yqd,yqq"),
    (workbook, "'a', 'b'", "--sheets| scan"),
]  # fmt: skip


@pytest.mark.parametrize(
    ("write", "shown", "remedy"), CASES, ids=lambda v: v if isinstance(v, str) else ""
)
def test_following_a_remedy_gives_the_right_spectrum(run, write, shown, remedy):
    convert = ("convert", write(), "--f0", 50, "-o", "out.h5")
    refusal = run(*convert)
    assert refusal.code == 2 and shown in refusal.err
    assert remedy.partition("|")[0] in refusal.err
    followed = run(*convert, *shlex.split(remedy.replace("NEW=OLD", "").replace("|", "")))
    assert followed.code == 0, followed.err
    (point,) = read_scan("out.h5").points
    assert point.frequency_hz == pytest.approx(HZ) and point.admittance == pytest.approx(Y)


@pytest.mark.parametrize("name", ["f [pu]", "f [krad/s]", "f (mHz)", "log10 f", "f [GHz]"])
def test_no_option_is_offered_or_taken_for_a_unit_that_it_cannot_name(run, name):
    path = table({name: HZ} | named("Y{}"))()
    for options in ((), ("--frequency-unit", "Hz"), ("--frequency-unit", "MHz")):
        refusal = run("inspect", path, *options)
        assert refusal.code == 2 and "convert the column" in refusal.err


@pytest.mark.parametrize(
    ("sidecar", "options", "allowed"),
    [
        ('{"q_axis": "behind"}', (), "leading, lagging"),
        ('{"q-axis": "lagging"}', (), "q_axis"),
        ('{"format": "pscad"}', (), "ztool"),
        ("{}", ("--axis-order", "x,y"), "d,q,dc"),
        ("{}", ("--group", "load"), "'Power'"),
        ("{}", ("--sheets", "A"), "text file has none"),
        ("{}", ("--format", "imtb"), "'Ydd'"),
    ],
)
def test_a_wrong_value_is_refused_with_the_right_ones(run, sidecar, options, allowed):
    path = table({"f": HZ, "Power": 0 * HZ} | named("Y{}"))()
    Path("a.csv.pnpcert.json").write_text(sidecar)
    assert allowed in run("inspect", path, *options).err


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        ("# Hz H RI R 1", "hybrid"),
        ("# Hz Y RI R 0", "resistance '0'"),
        ("# Hz Y XY R 1", "'xy'.*RI, MA or DB"),
        ("! nothing", "lacks Touchstone's option line"),
        ("# Hz Y RI R 1\n# kHz Y RI R 1", "second option line"),
        ("# Hz Y RI R 1\n! f Y11 Y12 Y21 Y22", r"\[Two-Port Data Order\]"),
        ("[Version] 2.0\n# Hz Y RI\n[Matrix Format] Lower", "symmetric"),
        ("[Version] 2.0\n# Hz Y RI\n[Number of Frequencies] 10", "ends before"),
        ("[Version] 2.0\n# Hz Y RI\n[Number of Ports] 3", "do not fit"),
        ("[Version] 2.0\n# Hz Y RI\n[Mixed-Mode Order] D1,2 C1,2", "Mixed-Mode"),
    ],
)
def test_touchstone_refusals(run, head, cause):
    write_rows(Path("a.y2p"), [[head], *REAL], " ")
    assert re.search(cause, run("inspect", "a.y2p").err)


def test_a_touchstone_file_in_row_order_is_read_once_it_says_so(run):
    head = "# Hz Y RI R 1\n! f Y11 Y12 Y21 Y22\n! f0 = 60 Hz\n[Two-Port Data Order] 12_21"
    scan = read_scan(write_rows(Path("a.y2p"), [[head], *REAL], " "))
    assert scan.f0_hz == 60 and scan.points[0].admittance == pytest.approx(Y)
