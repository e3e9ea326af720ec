import json
from functools import partial

import numpy as np
import pytest
import scipy.io

from pnpcert import PnpcertError, ReadOptions, Spectrum, read_scan, write
from pnpcert.scans.tables.blocks import number
from tests.support import forms
from tests.support.devices import SAMPLES, THREE_SEGMENT, device, droop, droop_model, turned

HZ = np.geomspace(1, 2000, 12)
Y = droop(HZ, p=0.5, q=0.2).admittance
FLAT = Y.reshape(-1, 4)
ENTRIES = ("dd", "dq", "qd", "qq")
NAMES = "f,Ydd,Ydq,Yqd,Yqq"


def text(header=NAMES, table=None, extra="", delimiter=","):
    table = np.c_[HZ, FLAT] if table is None else table
    cells = ([repr(c if c.imag else c.real) for c in row] for row in table.astype(complex).tolist())
    return "".join(
        [header and header + "\n", *(delimiter.join(row) + extra + "\n" for row in cells)]
    )


@pytest.fixture
def read(tmp_path):
    def reader(content, name="scan.csv", **options):
        if isinstance(content, str):
            (tmp_path / name).write_text(content, encoding="utf-8")
        else:
            np.savez(tmp_path / (name := "scan.npz"), **content)
        return read_scan(tmp_path / name, ReadOptions(**options))

    return reader


def same(point, y=Y):
    return np.allclose(point.frequency_hz, HZ, rtol=1e-9) and np.allclose(
        point.admittance, y, rtol=1e-7, atol=1e-9
    )


@pytest.mark.parametrize("block", range(4))
def test_random_combinations_of_forms_read_back(tmp_path, block):
    for seed in range(100 * block, 100 * block + 100):
        path, options = forms.write_random(tmp_path, HZ, Y, np.random.default_rng(seed))
        (point,) = read_scan(path, ReadOptions(**options)).points
        assert same(point), seed


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1,5", ",", 1.5),
        ("1.234,5", ",", 1234.5),
        ("1,234.5", ".", 1234.5),
        ("1 234,5", ",", 1234.5),
        ("−1.5D-3", ".", -0.0015),
        ("1+-2i", ".", 1 - 2j),
        ("1e-3-2e+1j", ".", 0.001 - 20j),
        ("-2i", ".", -2j),
        ("2.5j", ".", 2.5j),
        ("1 - j*2", ".", 1 - 2j),
        ("1.0 + 2.0im", ".", 1 + 2j),
    ],
)
def test_numbers(cell, mark, value):
    assert number(cell, mark) == value


@pytest.mark.parametrize(
    ("cell", "mark"), [("1,000", None), ("(1.5)", "."), ("1.5", ","), ("1 2", "."), ("1+2", ".")]
)
def test_doubtful_numbers_are_refused(cell, mark):
    with pytest.raises(ValueError, match="1"):
        number(cell, mark)


REAL = np.c_[HZ, FLAT.view(float)]


@pytest.mark.parametrize(
    "content",
    [
        text(",Ydd,,Ydq,,Yqd,,Yqq,\nf,Re,Im,Re,Im,Re,Im,Re,Im", REAL),
        text(f"{NAMES}\n[kHz],[mS],[S],[S],[µS]", np.c_[HZ / 1e3, FLAT * [1e3, 1, 1, 1e6]]),
        text("# f Gdd Bdd Gdq Bdq Gqd Bqd Gqq Bqq", REAL, delimiter=" "),
        text("f (Hz) Y(1,1) Y(1,2) Y(2,1) Y(2,2)", delimiter=" "),
        text("f,Y(1,1),Y(1,2),Y(2,1),Y(2,2)"),
        text("f|Y00|Y01|Y10|Y11", delimiter="|"),
        text("index,f,Ydd,Ydq,Yqd,Yqq", np.c_[np.arange(12), HZ, FLAT]),
        text("f,Ydd,Ydq,Yqd,Yqq,Zdd,Zdq,Zqd,Zqq", np.c_[HZ, FLAT, np.linalg.inv(Y).reshape(-1, 4)]),
        text(table=np.c_[HZ, FLAT][:6]) + "Page 2\n" + text(table=np.c_[HZ, FLAT][6:]) + "End\n",
        text(",Ydd,Ydd,Ydq,Ydq,Yqd,Yqd,Yqq,Yqq\n,re,im,re,im,re,im,re,im\nf,,,,,,,,", REAL),
        text("f," + ",".join(f"Re(Y{e}),-Im(Y{e})" for e in ENTRIES), REAL * np.r_[1, [1, -1] * 4]),
        text(
            "Angular frequency," + ",".join(f"Yinv_{e} [1/Ohm]" for e in ENTRIES),
            np.c_[2 * np.pi * HZ, FLAT],
        ),
        "# Frequency in kHz\n# All values in mS\n" + text(table=np.c_[HZ / 1e3, 1e3 * FLAT]),
        "# q axis lags d\n# Sign convention: generator\n"
        + text(table=np.c_[HZ, FLAT * [-1, 1, 1, -1]]),
        "# Current into the grid\n" + text(table=np.c_[HZ, -FLAT]),
        "# Current positive into the converter\n" + text(),
        text("f_e,Y_dd,Y_qd,Y_dq,Y_qq"),
        text("F E,Y Dd,Y Qd,Y Dq,Y Qq"),
        text("f\tA-1_q\tA-1_d", np.c_[HZ, FLAT[:, ::-1] * [1, -1, -1, 1]], delimiter="\t"),
    ],
)
def test_layouts(read, content):
    (point,) = read(content).points
    assert same(point)


def test_options_name_columns_and_supply_frequencies(read, tmp_path):
    assert same(read(text(""), columns=NAMES).points[0])
    assert same(read(text("a,b,c,d,e"), columns="f=a,ydd=b,ydq=c,yqd=d,yqq=e").points[0])
    assert same(
        read(
            {"data": REAL},
            columns="f," + ",".join(f"y{e}_{p}" for e in ENTRIES for p in ("re", "im")),
        ).points[0]
    )
    assert same(read({"H": Y}, frequencies="log:1:2000", quantity="admittance").points[0])
    np.savetxt(tmp_path / "f.txt", HZ / 1e3, header="", fmt="%.15g")
    found = read(text(NAMES[2:], FLAT), frequencies="f.txt", frequency_unit="kHz")
    assert same(found.points[0]) and "frequencies" in found.reading.companions


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        (
            text(NAMES + ",Operating point", extra=",idle")
            + text("", np.c_[HZ, 2 * FLAT], ",full"),
            ["idle", "full"],
        ),
        (text(NAMES + ",P", extra=",0") + text("", np.c_[HZ, 2 * FLAT], ",1"), ["P=0", "P=1"]),
        (text(NAMES + ",p_pu", extra=",0") + text("", np.c_[HZ, 2 * FLAT], ",1"), ["P=0", "P=1"]),
        ("Idle\n" + text() + "Full\n" + text(table=np.c_[HZ, 2 * FLAT]), ["Idle", "Full"]),
        ("# P = 0\n" + text() + "# P = 1\n" + text("", np.c_[HZ, 2 * FLAT]), ["P = 0", "P = 1"]),
        ({"f": HZ, "Y": np.array([Y, 2 * Y])}, ["point 1", "point 2"]),
        ({"f": HZ, "a/Y": Y, "b/Y": 2 * Y}, ["a", "b"]),
    ],
)
def test_operating_points(read, content, labels):
    found = read(content)
    assert found.labels == labels and same(found.points[0]) and same(found.points[1], 2 * Y)


def test_a_file_of_frequencies_is_found_from_here_and_again_by_verify(run, tmp_path):
    point = droop()
    (tmp_path / "data").mkdir()
    np.savez("data/y.npz", Y=point.admittance)
    np.savetxt("data/f.txt", point.frequency_hz)
    arguments = ("data/y.npz", "--m", THREE_SEGMENT, "--frequencies", "data/f.txt")
    assert run("check", *arguments, "--json", "data/f.txt").code == 2
    assert run("check", *arguments, "--json", "c.json").code == run("verify", "c.json").code == 0
    np.savetxt("data/f.txt", point.frequency_hz, fmt="%.12g")
    assert run("verify", "c.json").code == 1


def test_runs_are_repeats_and_not_operating_points(read):
    (point,) = read(text(NAMES + ",run", extra=",1") + text("", np.c_[HZ, 1.1 * FLAT], ",2")).points
    assert point.error == pytest.approx(0.1 / 1.05)


@pytest.mark.parametrize("writer", [forms.write_xlsx, forms.write_xls])
def test_a_sheet_for_each_point_and_one_of_notes(tmp_path, writer):
    sheets = {
        name: [
            NAMES.split(","),
            *([f, *map(str, row)] for f, row in zip(HZ, k * FLAT, strict=True)),
        ]
        for name, k in (("a", 1), ("b", 2))
    }
    writer(
        tmp_path / "s.xls", {"About": [["Nominal frequency [Hz]", 60.0], ["Bench", "B2"]], **sheets}
    )
    found = read_scan(tmp_path / "s.xls")
    assert (found.labels, found.f0_hz) == (["a", "b"], 60) and same(found.points[1], 2 * Y)


def test_a_sheet_that_may_be_an_operating_point_is_never_passed_over(tmp_path):
    rows = [[f, *map(str, row)] for f, row in zip(HZ, FLAT, strict=True)]
    sheets = {"a": [NAMES.split(","), *rows], "tones": [["f", "Amplitude", "Time"], [1, 2, 3]]}
    forms.write_xlsx(tmp_path / "s.xlsx", sheets | {"b": [list("vwxyz"), *rows]})
    with pytest.raises(PnpcertError, match=r"sheet 'b'.*--sheets"):
        read_scan(tmp_path / "s.xlsx")
    assert len(read_scan(tmp_path / "s.xlsx", ReadOptions(sheets="a,tones")).points) == 1


@pytest.mark.parametrize(
    ("title", "f0_hz"),
    [
        ("f0: 16,7 Hz", 16.7),
        ("f0 = 0.4 kHz", 400),
        ("f0 = 314.16 rad/s", 50),
        ("Grid frequency: 59.98 Hz", 60),
        ("Sweep f0 = 1 Hz to f1 = 400 Hz", None),
    ],
)
def test_a_stated_nominal_frequency(read, title, f0_hz):
    assert read(f"# {title}\n" + text()).f0_hz == f0_hz


def test_a_dc_port_is_held_at_its_voltage_or_its_current(read):
    read = partial(read, axis_order="dc,d,q")
    rng = np.random.default_rng(0)
    full = rng.standard_normal((12, 3, 3)) + 1j * rng.standard_normal((12, 3, 3))
    assert same(read({"f": HZ, "Y": full}, dc="voltage").points[0], full[:, 1:, 1:])
    open_circuit = np.linalg.inv(np.linalg.inv(full)[:, 1:, 1:])
    assert same(read({"f": HZ, "Y": full}, dc="current").points[0], open_circuit)
    assert same(read({"f": HZ, "Z": np.linalg.inv(full)}, dc="current").points[0], open_circuit)
    a, b, c, d = (
        -np.eye(4) * 100 + rng.standard_normal((4, 4)),
        *(rng.standard_normal(s) for s in ((4, 3), (3, 4), (3, 3))),
    )
    response = c @ np.linalg.inv(2j * np.pi * HZ[:, None, None] * np.eye(4) - a) @ b + d
    for options in ({"dc": "current"}, {"dc": "voltage", "quantity": "impedance"}):
        model = read({"A": a, "B": b, "C": c, "D": d}, **options).points[0].model
        name = "Z" if "quantity" in options else "Y"
        assert same(
            read({"f": HZ, name: response}, dc=options["dc"]).points[0], model.admittance(HZ)
        )


@pytest.mark.parametrize("writer", [scipy.io.savemat, forms.write_mat73])
def test_models_take_the_same_conventions_as_scans(tmp_path, writer):
    model = droop_model(p=0.5, q=0.2)
    writer(tmp_path / "m.mat", {"A": model.a, "B": model.b, "C": model.c, "D": model.d})
    options = ReadOptions(current="out", q_axis="lagging", frame_angle_deg=20)
    found = read_scan(tmp_path / "m.mat", options).points[0].model.admittance(HZ)
    assert found == pytest.approx(turned(-Y * [[1, -1], [-1, 1]], -20))


def test_a_model_does_not_vouch_for_the_samples_beside_it(read):
    model = droop_model()
    found = read({"A": model.a, "B": model.b, "C": model.c, "D": model.d, "f": HZ, "Y": -Y})
    assert [point.model is None for point in found.points] == [False, True]
    with pytest.raises(PnpcertError, match="not those of the model"):
        Spectrum(HZ, -Y, model=model)


def test_imtb_takes_the_device_side_and_its_settings(read, tmp_path):
    names = [f"Z{side}_dq_{ij}" for side in ("net", "dut") for ij in (11, 12, 21, 22)]
    (tmp_path / "settings.csv").write_text("simname,Fundamental freq,Terminal type\nx,60,AC\n")
    found = read(text(",".join(["f", *names]), np.c_[HZ, FLAT, np.linalg.inv(Y).reshape(-1, 4)]))
    assert (found.reading.format, found.f0_hz, found.unit) == ("imtb", 60, "S") and same(
        found.points[0]
    )


def test_the_leading_export_of_ztool_is_known_only_by_its_name(read):
    content = "f\tdd\tdq\tqd\tqq\n" + "".join(
        "\t".join(f" ({c.real:.18e}{c.imag:+.18e}j)" for c in row) + "\n" for row in np.c_[HZ, FLAT]
    )
    assert same(read(content, "a_dq_leading.txt").points[0])
    with pytest.raises(PnpcertError, match="--q-axis"):
        read(content, "renamed.txt")


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (text("f,Zp_re,Zp_im", REAL[:, :3]), {}, "scalar"),
        (text("f,Zdut_re,Zdut_im", REAL[:, :3]), {}, "scalar"),
        (text("f,Ypp,Ynn", np.c_[HZ, FLAT[:, :2]]), {}, "lost their coupling"),
        (text("f,Ypp,Ypn,Ynp,Ynn", np.c_[HZ, FLAT * [1, 0, 0, 1]]), {}, "lost its coupling"),
        (text("f,Zdut_ab_11,Zdut_ab_12,Zdut_ab_21,Zdut_ab_22"), {}, "stationary"),
        (text("f,dd,dq,qd,qq"), {}, "--quantity"),
        (text(), {"quantity": "impedance"}, "states admittance"),
        ("# f0_hz: 60\n" + text(), {"f0_hz": 50}, "states 60 Hz"),
        (
            text(
                "f," + ",".join(f"|Y{e}|,Y{e} phase" for e in ENTRIES),
                np.abs(REAL),
            ),
            {},
            "--phase-unit",
        ),
        (
            text(
                "f," + ",".join(f"|Y{e}|,Y{e} phase [grad]" for e in ENTRIES),
                np.abs(REAL),
            ),
            {},
            "--phase-unit",
        ),
        (text(table=np.c_[HZ, np.abs(FLAT)]), {}, "no phase"),
        (text(NAMES + ",Ydd", np.c_[HZ, FLAT, 2 * FLAT[:, 0]]), {}, "different values"),
        (text("omega/2pi,Ydd,Ydq,Yqd,Yqq"), {}, "not known"),
        (text("f [krad/s],Ydd,Ydq,Yqd,Yqq"), {}, "not known"),
        (text("f [kHz],Ydd,Ydq,Yqd,Yqq"), {"frequency_unit": "Hz"}, "states frequency in kHz"),
        ("# Alpha-beta frame\n" + text("f,Y11,Y12,Y21,Y22"), {}, "stationary"),
        (text("f,1/Zdd,1/Zdq,1/Zqd,1/Zqq"), {}, "arithmetic"),
        ({"f": HZ, "Yqd": Y}, {}, "order"),
        (text("f (MHz),Ydd,Ydq,Yqd,Yqq"), {}, "not known"),
        (text("f,Ydd [pu],Ydq [S],Yqd,Yqq"), {}, "units"),
        (text("f,Ydd [mS],Ydq,Yqd,Yqq"), {}, "only some columns"),
        (text(NAMES[2:], FLAT), {}, "--frequencies"),
        (text(""), {}, "--columns"),
        (text(extra=",5"), {}, "6 values under 5"),
        (text().replace(repr(FLAT[3, 1].item()), "nan"), {}, "line 5, column 'Ydq'"),
        (text()[:-16], {}, "cut short"),
        (
            text(
                "f," + ",".join(f"y{e}_{p}" for e in ENTRIES for p in ("re", "im")),
                REAL,
            )[:-12],
            {},
            "cut short",
        ),
        ({"f": HZ, "Y": np.ones((12, 3, 3)) * 1j}, {}, "--dc"),
        ({"f": HZ, "Y": np.ones((12, 4, 4)) * 1j}, {}, "multi-port"),
        ({"f": HZ, "Z": np.ones((12, 2, 2)) * 1j}, {}, "singular"),
        ({"f": HZ, "Y": FLAT}, {}, "order of its entries"),
        ({"f": HZ[:2], "Y": Y[:2]}, {}, "not plainly"),
        ({"f": HZ, "Y_a": Y, "Y_b": Y}, {}, "several matrices"),
        ({"A": -np.eye(2), "B": np.eye(2), "C": np.eye(2), "D": 0, "Ts": 1e-4}, {}, "discrete"),
    ],
)
def test_what_gives_no_certain_matrix_is_refused(read, content, options, cause):
    with pytest.raises(PnpcertError, match=r"scan\.(csv|npz): .*" + cause):
        read(content, **options)


def test_the_origin_of_each_convention_is_recorded_and_survives_conversion(run, tmp_path):
    point = droop()
    (tmp_path / "a.csv").write_text(
        text(table=np.c_[point.frequency_hz, point.admittance.reshape(-1, 4) * [-1, 1, 1, -1]])
    )
    (tmp_path / "a.csv.pnpcert.json").write_text(json.dumps({"q_axis": "lagging"}))

    def origins(*arguments):
        entry = run("check", *arguments, "--m", THREE_SEGMENT, "--json", "-").json["devices"][0]
        assert entry["verdict"] == "pass"
        return [
            entry["conventions"][k]["origin"]
            for k in ("quantity", "q_axis", "current", "frame_angle_deg", "f0_hz")
        ]

    assert origins("a.csv", "--current", "out") == [
        "file",
        "sidecar",
        "option",
        "assumed",
        "standard",
    ]
    for command in (("synthesize", "a.csv"), ("convert", "a.csv", "-o", "b.h5")):
        assert "--f0" in run(*command).err
    for name in ("b.h5", "b.csv"):
        assert run("convert", "a.csv", "--current", "out", "--f0", 50, "-o", name).code == 0
        assert origins(name) == ["file", "tool", "tool", "assumed", "file"]
        assert read_scan(name).unit is None


@pytest.mark.parametrize("suffix", ["h5", "csv"])
def test_native_files_keep_everything(tmp_path, suffix):
    points = [
        Spectrum(HZ * k, Y, error=0.01 * k, label=f'run, "{k}"', p_pu=k, v_pu=1.05)
        for k in range(1, 13)
    ]
    write(device(*points, name="Typ ä: 1", unit="S"), tmp_path / f"d.{suffix}")
    found = read_scan(tmp_path / f"d.{suffix}")
    assert (found.name, found.f0_hz, found.unit) == ("Typ ä: 1", 50, "S")
    for old, new in zip(points, found.points, strict=True):
        assert all(np.array_equal(value, vars(new)[key]) for key, value in vars(old).items())


def test_convert_merges_points_or_rescans(run):
    coarse = SAMPLES / "droop_coarse.csv"
    run("convert", coarse, SAMPLES / "droop_loaded.h5", "-o", "points.h5")
    assert len(read_scan("points.h5").points) == 4
    scan = coarse
    for k in range(2):
        asked = run("check", scan, "--m", THREE_SEGMENT, "--json", "-").json["devices"][0][
            "rescan_hz"
        ]
        write(device(droop(np.array(asked or [3.0]))), f"extra{k}.csv")
        assert run("convert", scan, f"extra{k}.csv", "--rescan", "-o", f"merged{k}.h5").code == 0
        scan = f"merged{k}.h5"
    assert run("check", scan, "--m", THREE_SEGMENT).code == 0
    write(device(droop(), unit="S"), "siemens.h5")
    assert "different units" in run("convert", coarse, "siemens.h5", "-o", "x.h5").err
    assert (
        "is none of"
        in run("convert", coarse, SAMPLES / "droop_loaded.h5", "--rescan", "-o", "x.h5").err
    )


def test_inspect_shows_gaps_noise_and_passivity(run):
    hz = np.geomspace(1, 400, 300)
    hz = hz[(hz < 100) | (hz > 130)]
    noise = 1 + 1e-3 * np.random.default_rng(0).standard_normal((len(hz), 1, 1))
    write(device(Spectrum(hz, droop(hz).admittance * noise)), "d.h5")
    (point,) = run("inspect", "d.h5", "--json", "-").json["points"]
    assert point["gaps_hz"] == [[hz[hz < 100][-1], hz[hz > 130][0]]]
    assert point["noise"] == pytest.approx(1e-3, rel=0.4)
    assert point["nonpassive_hz"][0] == pytest.approx([1, 22.7], rel=0.03)
