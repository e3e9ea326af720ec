"""Every output of the known scanners is read right, or refused as what it is."""

import numpy as np
import pytest
import scipy.io

from pnpcert import PnpcertError, ReadOptions, read_scan
from tests.support.devices import droop, turned
from tests.support.forms import write_xlsx
from tests.support.layouts import MIRROR, in_sequence, with_axis, write_columns, write_ztool

HZ = np.geomspace(1, 400, 9)
Y = droop(HZ, p=0.5, q=0.2).admittance
LAGGING = Y * MIRROR
DD, DQ, QD, QQ = Y.reshape(-1, 4).T


def dc_first(y):
    return np.roll(with_axis(y, np.random.default_rng(0), coupled=True), (1, 1), axis=(1, 2))


def entries(axes, sign):
    return " ".join(a + sign + b for a in axes for b in axes)


@pytest.mark.parametrize(
    ("name", "header", "values"),
    [
        ("case#Y_AC#PCC-1#", "PCC-1_d PCC-1_q", LAGGING),
        ("case#Y_AC#Z_bus-1#", "Z_bus-1_d Z_bus-1_q", LAGGING),
        ("dq_leading#Y_AC#Y-1#", "Y-1_d Y-1_q", LAGGING),
        ("no_minor_loop_gain#Y_AC#A-1#", "A-1_d A-1_q", LAGGING),
        ("case#Y_ACDC#A-1#B-2#", "A-1_dc B-2_d B-2_q", dc_first(LAGGING)),
        ("case_Y_node", "A-1_d A-1_q", LAGGING),
        ("case_Y_edge", "d q", LAGGING),
        ("a_dq_leading", "dd dq qd qq", Y),
        ("a_dq_lagging_dq_leading (2)", "dd dq qd qq", Y),
        ("a_dq_leading", entries(["dc", "d", "q"], "-"), dc_first(Y)),
        ("data", entries(["dc", "d", "q"], "-"), dc_first(LAGGING)),
        ("from_abb_MSD_from_dq", "pp pn np nn", in_sequence(Y)),
        ("a_MSD_from_3x3", entries(["dc", "p", "n"], ","), dc_first(in_sequence(Y))),
    ],
)
def test_ztool_scans(tmp_path, name, header, values):
    path = write_ztool(tmp_path / f"{name}.txt", "\t".join(["f", *header.split()]), HZ, values)
    scan = read_scan(path, ReadOptions(dc="voltage"))
    assert (scan.reading.format, scan.unit) == ("ztool", "S")
    assert scan.points[0].admittance == pytest.approx(Y)


def test_ztool_under_a_title_and_pasted_into_a_workbook(tmp_path):
    path = write_ztool(tmp_path / "a.txt", "Unit 7, f0 = 60 Hz\nf\tA-1_d\tA-1_q", HZ, LAGGING)
    rows = [line.split("\t") for line in path.read_text().splitlines()]
    write_xlsx(book := tmp_path / "a.xlsx", {"Scan": rows, "Empty": []})
    for scan in map(read_scan, (path, book)):
        assert scan.f0_hz == 60 and scan.points[0].admittance == pytest.approx(Y)
    write_xlsx(book, {"a": rows, "b": rows})
    with pytest.raises(PnpcertError, match="--sheets"):
        read_scan(book)
    assert read_scan(book, ReadOptions(sheets="b")).points[0].admittance == pytest.approx(Y)


def test_ztool_plot_data_may_be_any_matrix_and_a_line_has_no_sequence_coupling(tmp_path):
    header = "f\tA_d, A_d\tA_d, A_q\tA_q, A_d\tA_q, A_q"
    path = write_ztool(tmp_path / "Bode.txt", header, HZ, np.linalg.inv(LAGGING))
    with pytest.raises(PnpcertError, match="--quantity"):
        read_scan(path)
    scan = read_scan(path, ReadOptions(quantity="impedance"))
    assert scan.points[0].admittance == pytest.approx(Y)
    line = (1 / (0.1 + 1j * (HZ[:, None] / 50 + [1, -1])))[:, None] * np.eye(2)
    path = write_ztool(tmp_path / "line_MSD_from_dq.txt", "f\tpp\tpn\tnp\tnn", HZ, line)
    assert in_sequence(read_scan(path).points[0].admittance) == pytest.approx(line)


@pytest.mark.parametrize(
    ("name", "header", "values", "cause"),
    [
        ("case_Minor_loop_gain", "f|A-1_d|A-1_q", Y, "minor loop gain"),
        ("a#Y_AC#b_Minor_loop_gain - Copy", "f|A-1_d|A-1_q", Y, "minor loop gain"),
        ("a", "f|theta2P|V2P|theta2Q|V2Q", Y, "Jacobian"),
        ("a", "f|alpha|beta", Y, "stationary frame"),
        ("a_pn_from_ab", "f|pp|pn|np|nn", Y, "stationary frame"),
        ("a", "f|lambda_1|lambda_2|lambda_3|lambda_4", Y, "eigenvalues of a loop gain"),
        ("a", "f|Passivity_index", HZ, "passivity index"),
        ("a", "f|max_sigma_G1|max_sigma_G2|max_sigma_G1_G2", np.c_[HZ, HZ, HZ], "singular"),
        ("a", r"f|\sigma_{min}", HZ, "singular values"),
        ("a", "Frequency [Hz]|1|2|3|4", Y, "eigenvalues of a closed loop"),
        ("a", "Frequency [Hz]|0.0+det[I + L(s)]", DD, "determinant"),
        ("a_1_wrt_Y", "Frequency [Hz]|A-1_d|A-1_q", Y, "sensitivities"),
        ("a#SISO_TF_#PLL#", "f|PLL", DD, "scalar transfer function"),
        ("a#Y_DC#A-1#B-1#", "f|A-1_dc|B-1_dc", Y, "DC terminals"),
        ("a", "f|A-1_d|B-1_q", Y, "multi-port"),
        ("a_power_flow", "Block | [kV] | [MW] | Area", np.c_[HZ, HZ, HZ], "power flow"),
        ("a_angles", "Bus|Area|Angle [rad]", np.c_[HZ, HZ], "angles"),
        ("a_1", "# time|VDUTac:1|IDUTac:1", np.c_[HZ, HZ], "recording in time"),
        (
            "a_dq_leading_scaled",
            "f|" + entries(["dc", "d", "q"], "-").replace(" ", "|"),
            dc_first(Y),
            "--q-axis",
        ),
    ],
)
def test_ztool_other_outputs(tmp_path, name, header, values, cause):
    path = write_ztool(tmp_path / f"{name}.txt", header.replace("|", "\t"), HZ, values)
    with pytest.raises(PnpcertError, match=r"\.txt: .*" + cause):
        read_scan(path, ReadOptions(quantity="admittance", dc="voltage"))


@pytest.mark.parametrize(
    ("columns", "tool"),
    [
        ({"f_e": HZ, "Y_dd": DD, "Y_qd": DQ, "Y_dq": QD, "Y_qq": QQ}, "motulator"),
        ({"f_e": HZ, "Y11": DD, "Y12": DQ, "Y21": QD, "Y22": QQ}, "table"),
        ({"f_e": HZ, "Ydd": DD, "Ydq": DQ, "Yqd": QD, "Yqq": QQ}, "table"),
        ({"f": HZ, "Y_dd": DD, "Y_qd": QD, "Y_dq": DQ, "Y_qq": QQ, "u_g0": DD}, "table"),
        ({"f": HZ, "Ydd": DD, "Ydq": DQ, "Yqd": QD, "Yqq": QQ, "Zdut_base": HZ}, "table"),
        ({"f_Hz": HZ, "Yqq": DD, "Yqd": -DQ, "Ydq": -QD, "Ydd": QQ}, "siad"),
        ({"f": HZ, "Yqq": QQ, "Yqd": QD, "Ydq": DQ, "Ydd": DD}, "table"),
    ],
)
def test_one_name_makes_no_tool(tmp_path, columns, tool):
    scan = read_scan(write_columns(tmp_path / "IM_Zdq_Ysys1.csv", columns))
    assert scan.reading.format == tool and scan.points[0].admittance == pytest.approx(Y)
    is_doubtful = tool == "table" and list(columns)[1] == "Yqq"
    assert any("--frame-angle 90" in note for note in scan.reading.notes) == is_doubtful


def test_motulator_in_any_order_with_its_operating_point(tmp_path):
    y = turned(Y, 30)
    named = {"Y_qq": y[:, 1, 1], "Y_dq": y[:, 1, 0], "Y_qd": y[:, 0, 1], "Y_dd": y[:, 0, 0]}
    point = {"i_g0": 1j, "u_g0": np.exp(1j * np.pi / 6)}
    scipy.io.savemat(tmp_path / "a.mat", named | point | {"f_e": HZ})
    assert read_scan(tmp_path / "a.mat").points[0].admittance == pytest.approx(Y)
    scipy.io.savemat(tmp_path / "a.mat", {"f_e": HZ, "Z_M": DD, "w_M0": 1.0, "tau_M0": 2.0})
    with pytest.raises(PnpcertError, match="mechanical impedance"):
        read_scan(tmp_path / "a.mat")


def imtb(*stems):
    return [f"{stem}_{part}" for stem in stems for part in ("re", "im", "abs", "pha_deg")]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (imtb(*(f"Kdut_{k}" for k in (11, 12, 21, 22))), "IMTB's power Jacobian"),
        (imtb(*(f"Zdut_ab_{k}" for k in (11, 12, 21, 22))), "IMTB's .* stationary frame"),
        (imtb(*(f"Zdut_dc_{k}" for k in (11, 12, 21, 22))), "IMTB's scan of DC terminals"),
        (imtb("Zdut", "Znet"), "IMTB's scalar scan"),
        (["Ypp", "Ypn", "Ynp", "Ynn"], "SIaD's sequence scan"),
        ([f"Y{a}{b}" for a in "abc" for b in "abc"], "stationary frame"),
        (["S11", "S12", "S21", "S22"], "scattering parameters"),
    ],
)
def test_siblings_are_refused_as_what_they_are_with_no_option_offered(tmp_path, names, cause):
    path = write_columns(tmp_path / "a.txt", {"f_Hz": HZ} | dict.fromkeys(names, HZ), "   ")
    with pytest.raises(PnpcertError, match=cause) as refusal:
        read_scan(path, ReadOptions(quantity="admittance"))
    assert "--" not in str(refusal.value)


ENTRIES = ",".join(f"y{axes}_{part}" for axes in ("dd", "dq", "qd", "qq") for part in ("re", "im"))


@pytest.mark.parametrize(
    ("name", "columns", "points"),
    [
        ("points_as_rows.mat", None, 3),
        ("features_and_labels.mat", f"v_pu,p_pu,q_pu,f_hz,{ENTRIES}", 2),
        ("no_break_space.csv", None, 1),
        ("information_block.ts", None, 1),
    ],
)
def test_files_that_recreate_public_reports(outside_scans, name, columns, points):
    if not (path := outside_scans.parent / "faults/scans" / name).is_file():
        pytest.skip("no such file beside the outside scans")
    assert len(read_scan(path, ReadOptions(columns=columns)).points) == points
