"""MATLAB's frd and ss objects are read with all that changes their response, or refused."""

import re
import sys

import numpy as np
import pytest

from pnpcert import PnpcertError, ReadOptions, read_scan
from tests.support import fuzzing
from tests.support.layouts import PLACES, cells, entry, matlab_system, write_matlab_objects

pytest.importorskip("matio")

HZ = np.geomspace(1, 400, 9)
W = 2 * np.pi * HZ
_rng = np.random.default_rng(0)
Y = _rng.standard_normal((9, 2, 2)) + 1j * _rng.standard_normal((9, 2, 2))
Z = np.linalg.inv(Y)
A = np.array([[-30.0, 300, 0], [-310, -20, 5], [1, 2, -100]])
B, C, D = (_rng.standard_normal(shape) for shape in ((3, 2), (2, 3), (2, 2)))
E = np.array([[2e-3, 1e-3, 0], [0, 5, 0], [1e-6, 0, 1e-6]])
RESPONSE = C @ np.linalg.inv(1j * W[:, None, None] * np.eye(3) - A) @ B + D


def frd(*responses, w=W, data=None, **properties):
    models = [
        {"Frequency": w[:, None], "Response": each.transpose(1, 2, 0)} | (data or {})
        for each in responses or [Y]
    ]
    return matlab_system("frd", models[0]["Response"].shape[:2], models, **properties)


def ss(data=None, **properties):
    model = {"a": A, "b": B, "c": C, "d": D, "e": np.zeros((0, 0))} | (data or {})
    return matlab_system("ss", (2, 2), [model], **properties)


def singles(name):
    return {name(i, j): frd(Y[:, i : i + 1, j : j + 1]) for i, j in PLACES}


@pytest.fixture(params=["v7", "v7.3"])
def saved(request, tmp_path):
    return lambda variables: write_matlab_objects(tmp_path / "a.mat", variables, request.param)


def assert_points(scan, *expected):
    assert len(scan.points) == len(expected)
    for point, y in zip(scan.points, expected, strict=True):
        assert point.frequency_hz == pytest.approx(HZ) and point.admittance == pytest.approx(y)


def notes(scan):
    return " ".join(scan.reading.notes)


def delayed(seconds):
    return Y * np.exp(1j * W[:, None, None] * seconds)


DELAYS = {"Input": np.array([[1.0], [2]]), "Output": np.array([[3.0], [7]]), "IO": np.eye(2)[::-1]}
TOTAL = np.array([[4, 6], [9, 9]])
IN_SECONDS = {name: each * 1e-4 for name, each in DELAYS.items()}
VOLTAGES, CURRENTS = ["vd", "vq"], ["id", "iq"]
FORMS = {
    "plain": lambda: {"Y": frd()},
    "impedance": lambda: {"Zdq": frd(Z)},
    "in a struct": lambda: {"bench": {"run": {"Y": frd(), "operator": "A. N."}}},
    "in a cell": lambda: {"Y": [frd()]},
    "beside a string": lambda: {"Y": frd(), "who": np.array([["A."]], dtype="T")},
    "arrays beside a string": lambda: {"f": HZ, "Y": Y, "who": np.array([["A."]], dtype="T")},
    "shown in Hz": lambda: {"Y": frd(FrequencyUnit="Hz")},
    "stored in Hz": lambda: {"Y": frd(w=HZ, data={"FreqUnits": "Hz"}, Version_=10)},
    "milliseconds": lambda: {"Y": frd(w=W / 1e3, TimeUnit_="milliseconds")},
    "delays": lambda: {"Y": frd(delayed(TOTAL * 1e-4), data={"Delay": IN_SECONDS})},
    "delays in milliseconds": lambda: {
        "Y": frd(delayed(TOTAL / 1e3), w=W / 1e3, data={"Delay": DELAYS}, TimeUnit_="milliseconds")
    },
    "delays in samples": lambda: {
        "Y": frd(delayed(TOTAL * 1e-4), data={"Delay": DELAYS, "Ts": 1e-4})
    },
    "signals": lambda: {"sys": frd(Z, InputName_=CURRENTS, OutputName_=VOLTAGES)},
    "units": lambda: {"G": frd(InputUnit_=["V", "V"], OutputUnit_=["A", "A"])},
    "four variables": lambda: singles(lambda i, j: entry("Y", i, j)),
    "four fields": lambda: {"Y": singles(lambda i, j: entry("", i, j))},
    "four cells": lambda: {"Y": cells([*singles(lambda i, j: (i, j)).values()], (2, 2))},
}


@pytest.mark.parametrize("form", FORMS)
def test_an_frd_is_read(saved, form):
    assert_points(read_scan(saved(FORMS[form]())), Y)


def test_signals_give_the_order_of_the_axes(saved):
    swapped = frd(Y[:, ::-1, ::-1], InputName_=VOLTAGES[::-1], OutputName_=CURRENTS[::-1])
    assert_points(read_scan(saved({"sys": swapped}), ReadOptions(frame_angle_deg=0)), Y)


@pytest.mark.parametrize(
    "variables",
    [
        lambda: {"Y": frd(Y, 2 * Y)},
        lambda: {"Y": [frd(Y), frd(2 * Y)]},
        lambda: {"low": {"Y": frd(Y)}, "more": {"Y": frd(2 * Y)}},
        lambda: {"runs": [{"Y": frd(Y)}, {"Y": frd(2 * Y)}]},
    ],
)
def test_systems_of_one_name_are_operating_points(saved, variables):
    scan = read_scan(saved(variables()))
    assert_points(scan, Y, 2 * Y)
    assert len({point.label for point in scan.points}) == 2


@pytest.mark.parametrize(
    "system",
    [
        ss,
        lambda: ss({"a": E @ A, "b": E @ B, "e": E}),
        lambda: ss({"a": A / 1e3, "b": B / 1e3}, TimeUnit_="milliseconds"),
    ],
)
def test_an_ss_is_read_as_a_model(saved, system):
    (point,) = read_scan(saved({"sys": system()})).points
    assert point.model.admittance(HZ) == pytest.approx(RESPONSE)


def test_an_ss_that_is_an_impedance_is_inverted(saved):
    (point,) = read_scan(saved({"Z": ss()})).points
    assert point.model.admittance(HZ) == pytest.approx(np.linalg.inv(RESPONSE))


REFUSALS = {
    "discrete time.*d2c": lambda: ss({"Ts": 1e-4}),
    r"delays \(Input\).*pade": lambda: ss({"Delay": {"Input": np.array([[1e-3], [0]])}}),
    r"delays \(Internal\)": lambda: ss({"Delay": {"Internal": 1e-3}}),
    "delays of zero": lambda: ss({"Delay": {"Internal": 0}, "b": A, "c": A, "d": A}),
    "E is singular": lambda: ss({"e": np.diag([1.0, 1, 0])}),
    "no definite sample time": lambda: frd(data={"Ts": -1}),
    "half of its sample rate": lambda: frd(data={"Ts": 1e-2}),
    "unit of time is 'weeks'": lambda: frd(TimeUnit_="weeks"),
    "may be in 'Hz' or in rad/s": lambda: frd(data={"FreqUnits": "Hz"}),
    "from 'kV' to 'A'": lambda: frd(InputUnit_=["kV", "kV"], OutputUnit_=["A", "A"]),
    "name and its signals disagree": lambda: frd(InputName_=CURRENTS, OutputName_=VOLTAGES),
    "may mean the order": lambda: frd(InputName_=["in_q", "in_d"]),
    "1x2 frd": lambda: frd(Y[:, :1]),
    r"tf objects are not read: save ss\(sys\)": lambda: matlab_system("tf", (2, 2), [{}]),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_what_cannot_be_honoured_is_refused(saved, cause):
    with pytest.raises(PnpcertError, match=rf"a\.mat: .*{cause}"):
        read_scan(saved({"Y": REFUSALS[cause]()}))


@pytest.mark.parametrize(
    "variables",
    [
        lambda: {"Y_1": frd(), "Y_2": frd(2 * Y)},
        lambda: {"s": {"Y_old": frd(), "Zb": ss()}},
        lambda: {"Y_new": frd(), "f": HZ, "Y": 2 * Y},
    ],
)
def test_rival_scans_are_refused_with_the_option_that_chooses(saved, variables):
    path = saved(variables())
    with pytest.raises(PnpcertError, match="several scans") as refusal:
        read_scan(path)
    scan = read_scan(
        path, ReadOptions(variable=re.search(r"--variable ([\w.]+)", str(refusal.value))[1])
    )
    assert_points(scan, Y)
    assert "not read" in notes(scan)


def test_variable_lists_operating_points_and_refuses_an_unknown_name(saved):
    path = saved({"Y_1": frd(), "Y_2": frd(2 * Y), "Y_3": frd(3 * Y)})
    assert_points(read_scan(path, ReadOptions(variable="Y_1,Y_3")), Y, 3 * Y)
    with pytest.raises(PnpcertError, match=r"there is no 'Y4'.*'Y_1'"):
        read_scan(path, ReadOptions(variable="Y4"))


def test_side_chooses_between_systems(saved):
    for variables in (
        {"Y_vsc": frd(), "Zgrid": frd(Z / 2)},
        {"device": {"Y": frd()}, "grid": {"Y": frd(2 * Y)}},
    ):
        path = saved(variables)
        assert_points(read_scan(path, ReadOptions(side="device")), Y)
        assert_points(read_scan(path, ReadOptions(side="grid")), 2 * Y)


def test_all_that_is_not_used_is_named(saved):
    system = frd(Z, Name_="unit 7", Notes_=["second try"], UserData={"load": 0.5})
    path = saved({"s": {"Zdq": system, "Zdq_raw": frd(2 * Z), "Vd": frd(Y[:, :1]), "gain": 3}})
    scan = read_scan(path)
    assert_points(scan, Y)
    for each in ("--variable s.Zdq_raw", "s.Vd", "gain", "unit 7", "second try", "UserData"):
        assert each in notes(scan)
    assert_points(read_scan(path, ReadOptions(variable="s.Zdq_raw")), Y / 2)


def test_without_the_extra_the_error_names_it(saved, run, monkeypatch):
    path = saved({"Y": frd()})
    monkeypatch.setitem(sys.modules, "matio", None)
    refusal = run("inspect", path)
    assert refusal.code == 2 and "a.mat" in refusal.err and "pnpcert[matlab]" in refusal.err


def test_damaged_objects_are_read_or_refused(saved):
    path, rng = saved({"s": {"Y": frd()}}), np.random.default_rng(0)
    whole = path.read_bytes()
    for _ in range(30):
        path.write_bytes(fuzzing.mutated(whole, rng))
        assert fuzzing.fault_of(read_scan, path) is None


def test_a_laboratory_file_equals_its_plain_arrays(outside_scans):
    options = ReadOptions(f0_hz=400, unit="S")
    (saved,), (plain,) = (
        read_scan(outside_scans / "measured" / name, options).points
        for name in ("inverter_a_frd.mat", "inverter_a.mat")
    )
    assert np.array_equal(saved.frequency_hz, plain.frequency_hz)
    assert np.array_equal(saved.admittance, plain.admittance)
