"""Any spectrum, in any layout and convention, reads back equal or is refused."""

import h5py
import numpy as np
import pytest

from pnpcert import PnpcertError, ReadOptions, read_scan
from tests.support import forms, layouts
from tests.support.devices import THREE_SEGMENT, droop, droop_model, turned
from tests.support.layouts import cells, write_columns, write_rows

HZ = np.geomspace(1, 400, 9)
Y = droop(HZ, p=0.5, q=0.2).admittance
ENTRIES = {layouts.entry("Y", i, j): Y[:, i, j] for i, j in layouts.PLACES}
# Options with no default: without them a file cannot be read wrongly, only refused.
ASKED_FOR = ["quantity", "dc", "frequencies", "f0_hz"]


def equal(point, hz=HZ, y=Y):
    return np.allclose(point.frequency_hz, hz, rtol=1e-8) and np.allclose(
        point.admittance, y, rtol=0, atol=1e-7 * np.abs(y).max()
    )


@pytest.mark.parametrize("writer", layouts.WRITERS, ids=lambda writer: writer.__name__)
def test_any_spectrum_reads_back_and_is_refused_without_an_option_that_it_needs(tmp_path, writer):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        hz, y = layouts.random_spectrum(rng)
        path, options = layouts.write_disguised(writer, tmp_path, hz, y, rng)
        (point,) = read_scan(path, ReadOptions(**options)).points
        assert equal(point, hz, y), seed
        for name in set(ASKED_FOR) & set(options):
            with pytest.raises(PnpcertError, match="--" + name.removesuffix("_hz")):
                read_scan(path, ReadOptions(**options | {name: None}))


def test_a_long_table_keeps_its_operating_points_and_reports_its_other_columns(tmp_path):
    rows = [
        [case, f if name == "Ydd" else "", name, k * values[n], f"id{k}{n}{name}"]
        for k, case in ((1, "idle"), (2, "full"))
        for n, f in enumerate(HZ)
        for name, values in ENTRIES.items()
    ]
    heads = ["case", "f", "Y", "value", "record"]
    scan = read_scan(write_rows(tmp_path / "a.csv", [heads, *rows]))
    assert scan.labels == ["idle", "full"] and equal(scan.points[1], y=2 * Y)
    assert scan.reading.notes == ["Not read: 'record'."]
    rows[4][2] = "YDD"
    assert equal(read_scan(write_rows(tmp_path / "a.csv", [heads, *rows])).points[0])
    with pytest.raises(PnpcertError, match="line 2: 'THD' names no entry"):
        read_scan(write_rows(tmp_path / "a.csv", [heads, ["idle", 1, "THD", 2], *rows]))
    with pytest.raises(PnpcertError, match=r"line 6 gives 'Ydd' .* that 'Ydq' lacks"):
        read_scan(write_rows(tmp_path / "a.csv", [heads, *rows[:5], *rows[6:]]))


def test_sheets_of_real_and_imaginary_parts_and_sheets_on_other_frequencies(tmp_path):
    def sheet(part, hz=HZ):
        return [["f", *ENTRIES], *np.c_[hz, part(Y.reshape(-1, 4))].tolist()]

    forms.write_xlsx(path := tmp_path / "a.xlsx", {"Real": sheet(np.real), "Imag": sheet(np.imag)})
    assert equal(read_scan(path).points[0])
    forms.write_xlsx(path, {"Real": sheet(np.real), "Imag": sheet(np.imag, 1.01 * HZ)})
    with pytest.raises(PnpcertError, match="same frequencies"):
        read_scan(path)


def test_the_steps_of_a_circuit_simulator_are_operating_points(tmp_path):
    rows = [["Freq.", *ENTRIES]]
    for k in (1, 2):
        rows.append([f"Step Information: Load={k}  (Run: {k}/2)"])
        for f, y in zip(HZ, k * Y.reshape(-1, 4), strict=True):
            rows.append([f, *(f"{v.real:.12e},{v.imag:.12e}" for v in y)])
    first, second = read_scan(write_rows(tmp_path / "a.txt", rows, "\t")).points
    assert equal(first) and equal(second, y=2 * Y) and "Load=2" in second.label


@pytest.mark.parametrize("writer", [layouts.write_mat5, layouts.write_mat73])
def test_cells_and_struct_arrays_of_operating_points(tmp_path, writer):
    sweeps = [(HZ, Y), (HZ[:5], 2 * Y[:5])]
    for variables in (
        {"f": cells([hz for hz, _ in sweeps]), "Y": cells([y for _, y in sweeps])},
        {"op": [{"f": hz, "Y": y} for hz, y in sweeps]},
    ):
        writer(tmp_path / "a.mat", variables)
        points = read_scan(tmp_path / "a.mat").points
        assert all(equal(point, *sweep) for point, sweep in zip(points, sweeps, strict=True))


def test_q_first_puts_the_voltage_on_q_unless_an_angle_is_given(run, tmp_path):
    np.savez("a.npz", f=HZ, Y=turned(Y, 90)[:, ::-1, ::-1])
    assert equal(read_scan("a.npz", ReadOptions(axis_order="QD")).points[0])
    on_d = read_scan("a.npz", ReadOptions(axis_order="q,d", frame_angle_deg=0))
    assert equal(on_d.points[0], y=turned(Y, 90))
    shown = run("inspect", "a.npz", "--axis-order", "q,d").out
    assert "order (q,d)" in shown and "frame angle 90 deg" in shown
    assert run("convert", "a.npz", "--axis-order", "q,d", "--f0", 50, "-o", "b.h5").code == 0
    assert equal(read_scan("b.h5").points[0])
    with pytest.raises(PnpcertError, match="labels its axes in the order d,q"):
        read_scan("b.h5", ReadOptions(axis_order="q,d"))
    # An order that was only assumed can still be corrected after a conversion.
    assert run("convert", "a.npz", "--f0", 50, "-o", "c.h5").code == 0
    assert equal(read_scan("c.h5", ReadOptions(axis_order="q,d", frame_angle_deg=90)).points[0])


def test_the_certificate_records_the_axis_order_and_verifies(run):
    point = droop()
    full = layouts.with_axis(point.admittance, np.random.default_rng(0), coupled=True)
    np.savez("a.npz", f=point.frequency_hz, Y=full)
    options = ("--axis-order", "d,q,dc", "--dc", "voltage", "--m", THREE_SEGMENT)
    (entry,) = run("check", "a.npz", *options, "--json", "-").json["devices"]
    assert entry["conventions"]["axis_order"] == {"value": "d,q,dc", "origin": "option"}
    assert run("check", "a.npz", *options, "--json", "c.json").code == 0
    assert run("verify", "c.json").code == 0


def test_a_model_takes_an_axis_order(tmp_path):
    m = droop_model(p=0.5, q=0.2)
    b, c, d = np.pad(m.b, ((0, 0), (1, 0))), np.pad(m.c, ((1, 0), (0, 0))), np.pad(m.d, (1, 0))
    np.savez(tmp_path / "m.npz", A=m.a, B=b, C=c, D=d)
    for options in ({"axis_order": "0,d,q"}, {"axis_order": "dc,d,q", "dc": "voltage"}):
        model = read_scan(tmp_path / "m.npz", ReadOptions(**options)).points[0].model
        assert model.admittance(HZ) == pytest.approx(Y)


@pytest.mark.parametrize(("coupling", "is_read"), [(0.009, True), (0.2, False)])
def test_a_zero_sequence_is_set_aside_only_if_it_is_uncoupled(tmp_path, coupling, is_read):
    size = np.linalg.norm(Y, axis=(1, 2))
    zero = {"Y00": size + 0j, "Yd0": coupling * size + 0j, "Y0d": coupling * size + 0j}
    path = write_columns(tmp_path / "a.csv", {"f": HZ} | ENTRIES | zero)
    if is_read:
        scan = read_scan(path)
        assert equal(scan.points[0]) and "zero-sequence" in scan.reading.notes[0]
    else:
        with pytest.raises(PnpcertError, match="zero sequence is coupled"):
            read_scan(path)


def test_whatever_is_not_used_is_reported(tmp_path):
    columns = {"f": HZ} | ENTRIES | {"Temperature": HZ, "P0": 0 * HZ, "": HZ}
    path = write_columns(tmp_path / "a.csv", columns)
    path.write_text("# unit: furlongs\n# f0_hz: 50\nScaled by ten\n" + path.read_text())
    unread, text = read_scan(path).reading.notes
    assert unread == "Not read: 'Temperature', 'P0', 'column 8'."
    assert text.endswith("'unit: furlongs', 'Scaled by ten'.")
    np.savez(tmp_path / "a.npz", f=HZ, Y=Y, gain=2.0, H=2 * Y, f0=50, note="x")
    assert read_scan(tmp_path / "a.npz").reading.notes == ["Not read: 'gain', 'H', 'note'."]


@pytest.mark.parametrize(
    ("title", "columns", "cause"),
    [
        ("", {"f_dd": HZ, "f_dq": HZ, "f_qq": 1.1 * HZ} | ENTRIES, "disagree"),
        ("", {"f": HZ} | {f"{name} [1e-3 S]": v for name, v in ENTRIES.items()}, "arithmetic"),
        ("# Frequencies of the stationary frame", {"f": HZ} | ENTRIES, "--f0"),
        ("# frame: abc", {"f": HZ} | ENTRIES, "stationary"),
        ("", {"fp": HZ, "fn": 2 * HZ} | ENTRIES, "not twice the nominal frequency apart"),
    ],
)
def test_what_a_file_says_against_the_plain_reading_is_heard(tmp_path, title, columns, cause):
    path = write_columns(tmp_path / "a.csv", columns)
    path.write_text(f"{title}\n{path.read_text()}")
    with pytest.raises(PnpcertError, match=cause):
        read_scan(path)


@pytest.mark.parametrize(("title", "hertz"), [("Frequency in MHz", 1e6), ("Frequency [kHz]", 1e3)])
def test_a_title_gives_the_unit_of_a_bare_frequency_and_yields_to_a_heading(tmp_path, title, hertz):
    for frequency in ({"f": HZ / hertz}, {"f [Hz]": HZ}):
        path = write_columns(tmp_path / "a.csv", frequency | ENTRIES)
        path.write_text(f"# {title}\n{path.read_text()}")
        scan = read_scan(path)
        assert equal(scan.points[0])
        assert ("headings were followed" in str(scan.reading.notes)) == ("f" not in frequency)


def test_a_native_file_reports_or_refuses_what_it_should_not_hold(run):
    np.savez("a.npz", f=2 * np.pi * HZ, Y=Y)
    run("convert", "a.npz", "--f0", 50, "-o", "b.h5")
    run("convert", "b.h5", "-o", "c.h5")
    assert equal(read_scan("c.h5", ReadOptions(frequency_unit="rad/s")).points[0])
    with h5py.File("c.h5", "r+") as file:
        del file.attrs["assumed"]
        file.attrs["gain"], file["current"] = 2.0, HZ
    assert read_scan("c.h5").reading.notes == ["Not read: 'gain', 'current'."]
    with pytest.raises(PnpcertError, match="states frequency in Hz"):
        read_scan("c.h5", ReadOptions(frequency_unit="rad/s"))


def test_a_long_list_of_frequencies_on_the_command_line(run):
    point = droop()
    np.savez("y.npz", Y=point.admittance)
    listed = ",".join(map(str, point.frequency_hz))
    arguments = ("y.npz", "--m", THREE_SEGMENT, "--frequencies", listed, "--json", "c.json")
    assert run("check", *arguments).code == run("verify", "c.json").code == 0
