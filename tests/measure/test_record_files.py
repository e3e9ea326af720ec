"""Every form of a record gives the same scan, and a damaged one a clear error."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import pnpcert
from pnpcert.core import limits
from tests.support.runs import HZ, Bench, relative, write_table

BENCH = Bench(hz=HZ[3:12], length_s=0.75, rate_hz=2560.0, noise=1e-6)
VOLTS, AMPERES = 690 * np.sqrt(2 / 3), 2e6 / 1.5 / (690 * np.sqrt(2 / 3))
RATING = ("--rating", 2, "--voltage", 0.69)
RUNS = [(t, VOLTS * v, AMPERES * i) for t, v, i in BENCH.runs()]
KILO = np.r_[1, [1e-3] * 6]


def table(headings="time,va,vb,vc,ia,ib,ic", scales=1, recode=str.encode, **options):
    def write(stem, run):
        path = write_table(Path(f"{stem}.csv"), run, headings, scales, **options)
        path.write_bytes(recode(path.read_text()))
        return path

    return write


def line_to_line(headings):
    return lambda stem, run: table(headings)(
        stem, (run[0], run[1] - np.roll(run[1], -1, 1), run[2])
    )


def with_rivals(stem, run):
    headings = "Ia_conv,Ib_conv,Ic_conv,t,Va,Vb,Vc,Vdc,Ia,Ib,Ic"
    return write_table(f"{stem}.csv", (2 * run[2], run[0], run[1], run[0], run[2]), headings)


def pscad(stem, run):
    t, v, i = run
    names = [*"pqrstuvw", *(f"{kind}abc:{k}" for kind in "VI" for k in (1, 2, 3))]
    lines = [f'PGB({k}) Output Desc="{n}" Group="Main" Units=""\n' for k, n in enumerate(names, 1)]
    Path(f"{stem}.inf").write_text("".join(lines))
    columns = np.c_[np.ones((len(t), 8)), v / 1e3, i / 1e3]
    for k in (0, 1):
        part = np.c_[t, columns[:, 10 * k : 10 * k + 10]]
        np.savetxt(f"{stem}_0{k + 1}.out", part, header=" ", comments="")
    return f"{stem}.inf"


def comtrade(kind, is_single=False, skew_us=0.0):
    """Secondary values, behind ratios of 6.9 and 2000."""

    def write(stem, run):
        t, v, i = run
        if skew_us:
            from scipy.interpolate import CubicSpline

            i = CubicSpline(t, i)(t + skew_us * 1e-6)
        counts = np.round(np.c_[v / 6.9 / 1e-5, i / 2000 / 1e-6]).astype("<i4")
        rows = [f"{k},U{p},{p},,V,1e-5,0,0,-1e9,1e9,690,100,S" for k, p in enumerate("RST", 1)]
        rows += [
            f"{k},I{p},{p},,A,1e-6,0,{skew_us},-1e9,1e9,2000,1,S" for k, p in enumerate("RST", 4)
        ]
        stamp = "01/01/2020,00:00:00.000000"
        rows = [
            "lab,1,1999",
            "6,6A,0D",
            *rows,
            "50",
            "1",
            f"2560,{len(t)}",
            stamp,
            stamp,
            kind,
            "1",
        ]
        samples = np.c_[1 + np.arange(len(t)), t * 1e6, counts].astype("<i4")
        text = "".join(",".join(map(str, row)) + "\n" for row in samples).encode()
        settings, data = "\n".join(rows).encode(), text if kind == "ASCII" else samples.tobytes()
        if is_single:
            head = f"\n--- file type: DAT {kind}: {len(data)} ---\n".encode()
            Path(f"{stem}.cff").write_bytes(b"--- file type: CFG ---\n" + settings + head + data)
            return f"{stem}.cff"
        Path(f"{stem}.cfg").write_bytes(settings)
        Path(f"{stem}.dat").write_bytes(data)
        return f"{stem}.cfg"

    return write


def mat(variables):
    return lambda stem, run: savemat(f"{stem}.mat", variables(*run)) or f"{stem}.mat"


def hdf5(stem, run):
    with h5py.File(f"{stem}.h5", "w") as file:
        file["time"], file["pcc/voltage"], file["pcc/current"] = run[0], run[1].T / 1e3, run[2].T
        file["pcc/voltage"].attrs["unit"], file["pcc/current"].attrs["unit"] = "kV", "A"
    return f"{stem}.h5"


def npz(stem, run):
    np.savez(stem, v=run[1], i=run[2], fs=2560.0)
    return f"{stem}.npz"


FORMS = {
    "plain": (table(), ()),
    "rounded times": (table(fmt=["%.5f"] + ["%.9g"] * 6), ()),
    "units in headings": (
        table(
            "Time (ms),U_L1 [kV],U_L2 [kV],U_L3 [kV],I_L1 [A],I_L2 [A],I_L3 [A]",
            [1e3, *KILO[1:4], 1, 1, 1],
        ),
        (),
    ),
    "phases that look like units": (table("t,V_A,V_B,V_C,I_A,I_B,I_C"), ()),
    "units as suffixes": (table("t_s,va_kV,vb_kV,vc_kV,ia_A,ib_A,ic_A", [*KILO[:4], 1, 1, 1]), ()),
    "title and a row of units": (
        table("Scope, 1, 2\nt,V1,V2,V3,I1,I2,I3\ns,kV,kV,kV,kA,kA,kA", KILO),
        (),
    ),
    "kV and kA, unstated": (table(scales=KILO), ()),
    "per unit": (table(scales=[1, *[1 / VOLTS] * 3, *[1 / AMPERES] * 3]), ()),
    "decimal commas": (
        table(
            "t;Ua;Ub;Uc;Ia;Ib;Ic",
            delimiter=";",
            recode=lambda s: s.replace(".", ",").encode("utf-16"),
        ),
        (),
    ),
    "no headings": (table("", delimiter=" "), ("--channels", "2,3,4,5,6,7")),
    "other names": (table("x,ch1,ch2,ch3,ch4,ch5,ch6"), ("--channels", "ch1,ch2,ch3,CH4,ch5,ch6")),
    "current out": (table(scales=[1, 1, 1, 1, -1, -1, -1]), ("--current", "out")),
    "line to line": (line_to_line("t,Vab,Vbc,Vca,Ia,Ib,Ic"), ()),
    "line to line, unnamed": (line_to_line("t,v1,v2,v3,i1,i2,i3"), ("--line-to-line",)),
    "line to line, on its own base": (
        lambda stem, run: line_to_line("t,Vab,Vbc,Vca,Ia,Ib,Ic")(
            stem, (run[0], run[1] / VOLTS / np.sqrt(3), run[2] / AMPERES)
        ),
        ("--units", "pu"),
    ),
    "rivals": (with_rivals, ()),
    "PSCAD": (pscad, ("--channels", "Vabc,Iabc")),
    "COMTRADE": (comtrade("ASCII"), ()),
    "COMTRADE, with skew": (comtrade("BINARY32", skew_us=20), ()),
    "COMTRADE, one file": (comtrade("BINARY32", is_single=True), ()),
    "MAT": (mat(lambda t, v, i: {"out": {"tout": t, "Vabc": v, "Iabc": i}}), ()),
    "MAT, structures with time": (
        mat(
            lambda t, v, i: {
                name: {"time": t, "signals": {"values": x}}
                for name, x in (("Vabc", v), ("Iabc", i))
            }
        ),
        (),
    ),
    "MAT, one matrix": (
        mat(lambda *run: {"x": np.column_stack(run)}),
        ("--channels", "2,3,4,5,6,7"),
    ),
    "HDF5": (hdf5, ()),
    "NPZ": (npz, ()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_scan(run, form):
    write, options = FORMS[form]
    paths = [write(f"run{k}", each) for k, each in enumerate(RUNS)]
    found = run("scan", *paths, *RATING, *options, "-o", "unit.h5")
    assert found.code == 0, found.err
    device = pnpcert.read_scan("unit.h5")
    (point,) = device.points
    assert (device.unit, device.f0_hz, point.p_pu, point.q_pu, point.v_pu) == (
        "pu",
        50,
        0.6,
        0.1,
        1,
    )
    assert relative(point.admittance, BENCH.truth()).max() < (0.002 if "skew" in form else 2e-4)
    assert ("Ia_conv" in found.out) == (form == "rivals")


def test_without_a_rating_the_scan_is_in_siemens_and_names_its_operating_point():
    device = pnpcert.scan_records(RUNS, units="V,A").device
    assert device.unit == "S" and device.points[0].label == "P=1200 kW Q=200 kvar V=0.69 kV"
    assert relative(device.points[0].admittance, BENCH.truth() * 2 / 0.69**2).max() < 2e-4


def cut_short(stem, run):
    path = comtrade("ASCII")(stem, run)
    Path(f"{stem}.dat").write_text("".join(Path(f"{stem}.dat").read_text().splitlines(True)[:900]))
    return path


@pytest.mark.parametrize(
    ("write", "options", "cause"),
    [
        (table("t,a,b,c,d,e,f"), (), "--channels VA,VB,VC,IA,IB,IC"),
        (table("t,va1,vb1,vc1,va2,vb2,vc2"), (), "several sets of voltages"),
        (table(), ("--channels", "va,vb,vc,ia,ib,id"), "no channel 'id'"),
        (table(), ("--channels", "va,vb,vc,ia,ib,ib"), "six different"),
        (table(), ("--channels", "1,2,3,4,5,6"), "column 1 is the time"),
        (table("n,va,vb,vc,ia,ib,ic"), (), "no time"),
        (table("t,va [kV],vb [kV],vc [kV],ia,ib,ic"), (), "do not go together"),
        (comtrade("ASCII"), ("--units", "kV,kA"), "but --units says kV"),
        (comtrade("ASCII"), ("--channels", "UR,US,IT,IR,IS,UT"), "a voltage is needed"),
        (table(), ("--channels", "ia,ib,ic,va,vb,vc"), "the currents first"),
        (table(recode=lambda s: s.replace("\n0", "\n10:59:00").encode()), (), "a time of day"),
        (table(scales=[1, 1, 1, 1, 1e3, 1e3, 1e3]), RATING, "times the rated one"),
        (line_to_line("t,v1,v2,v3,i1,i2,i3"), RATING, "--line-to-line"),
        (table(recode=lambda s: s.encode() + b"0.75,1,2\n"), (), "line 1922, column 4"),
        (cut_short, (), "fewer than the 1,920 samples"),
        (lambda stem, run: "absent.csv", (), "no such file"),
        (table(), ("--set", "p=1"), "--set is for a model"),
        (table(), ("--rating", 2), "--voltage"),
    ],
)
def test_a_record_that_cannot_be_read_names_the_cause(run, write, options, cause):
    paths = [write(f"run{k}", each) for k, each in enumerate(RUNS)]
    found = run("scan", *paths, *options, "-o", "unit.h5")
    assert found.code == 2 and cause in found.err and not Path("unit.h5").exists()


@pytest.mark.parametrize(("limit", "code"), [(1920, 0), (1919, 2), (1000, 2)])
def test_a_record_past_the_limit_is_refused(run, monkeypatch, limit, code):
    monkeypatch.setattr(limits, "RECORD_ROWS", limit)
    found = run("scan", *(table()(k, each) for k, each in enumerate(RUNS)), "-o", "unit.h5")
    assert found.code == code and ("about that many" in found.err) == (limit == 1000)


def test_no_part_of_a_record_is_written_over(run):
    paths = [comtrade("ASCII")(f"run{k}", each) for k, each in enumerate(RUNS)]
    assert "also an input" in run("scan", *paths, "-o", "u.h5", "--json", "run0.dat").err


@pytest.mark.parametrize("form", ["plain", "no headings", "PSCAD", "COMTRADE", "MAT", "HDF5"])
def test_inspect_points_a_record_to_scan(run, form):
    found = run("inspect", FORMS[form][0]("run", RUNS[0]))
    assert found.code == 2 and "pnpcert scan" in found.err


def test_records_of_other_tools_are_read_and_refused_for_what_they_lack(run, outside_scans):
    folder = outside_scans.parent / "records"
    if not folder.is_dir():
        pytest.skip("no records from other tools")
    error = run("scan", *folder.glob("pscad/*.inf"), "-o", "unit.h5").err
    assert "41 Hz" in error and "second, independent run" in error
    for path in folder.glob("comtrade/*.cf?"):
        assert "no tones" in run("scan", path, "-o", "unit.h5").err
