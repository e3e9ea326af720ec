"""Scans by Z-tool, motulator and others, against their known answers."""

import json
from dataclasses import replace

import numpy as np
import pytest

from pnpcert import ReadOptions, Spectrum, network, read_scan, read_standard, synthesize
from tests.support import outside
from tests.support.devices import SAMPLES, THREE_SEGMENT, droop, passivity, result

M = ("--m", THREE_SEGMENT)
CONVERTER, GRID = (f"ztool/PSCAD_case#Y_AC#PCC-{k}#.txt" for k in (1, 2))
MMC = "ztool/ISGT2024_stable#Y_ACDC#2DC-1#MMC2-2#.txt"


def test_ztool_grid_passes_and_its_converter_fails(outside_scans):
    grid, converter = result(outside_scans / GRID), result(outside_scans / CONVERTER)
    assert (grid.verdict, grid.worst_hz, round(grid.margin, 4)) == ("pass", 50.5, 0.0025)
    assert (converter.violations_hz, converter.worst_hz, round(converter.margin, 3)) == (
        [(1, 49)],
        5,
        -0.617,
    )
    misread = result(outside_scans / GRID, options=ReadOptions(q_axis="leading"))
    assert misread.verdict == "fail" and "mirrored" in misread.hints[0]


@pytest.mark.parametrize("left_out", range(4))
def test_the_rough_first_samples_of_ztools_converter_are_noise(outside_scans, left_out):
    whole = read_scan(outside_scans / CONVERTER).points[0]
    part = Spectrum(whole.frequency_hz[left_out:], whole.admittance[left_out:])
    assert result(part).points[0].stiff_source.status == "assumed"


def test_a_settled_scan_of_an_mmc_is_not_called_unstable_alone(outside_scans):
    for name in (MMC, "ztool/data_MMC_validation.txt"):
        judged = result(outside_scans / name, options=ReadOptions(dc="voltage"))
        assert judged.points[0].stiff_source.status != "unstable"


@pytest.mark.parametrize(("spread", "band"), [(0, (4.5, 6)), (90, (3, 36.5))])
def test_ztool_converter_has_no_multiplier(outside_scans, spread, band):
    found = synthesize(
        outside_scans / CONVERTER, angle_spread_deg=spread, options=ReadOptions(f0_hz=50)
    )
    assert [each.band_hz for each in found.certificate.synthesis.conflicts] == [
        band
    ] and found.proof


def test_ztool_converter_oscillates_behind_368_ohm(run, outside_scans):
    witnesses = run("advise", outside_scans / CONVERTER, *M, "--json", "-").json["witnesses"]
    assert [(round(w["x"]), round(w["hz"], 1)) for w in witnesses if w["rx"] == 0.1] == [(368, 4.6)]


@pytest.mark.parametrize(("compensation", "code"), [(0, 0), (0.31, 0), (0.32, 1), (0.5, 1)])
def test_ztool_series_compensation_as_its_authors_report(
    run, tmp_path, outside_scans, compensation, code
):
    far = "B" if compensation else "A"
    document = {
        "format": "pnpcert-network",
        "version": 1,
        "f0_hz": 50,
        "unit": "ohm",
        "lines": [{"from": "A", "to": "B", "xc": 240.8 * compensation}] * bool(compensation),
        "devices": [
            {"bus": bus, "scan": str(outside_scans / name)}
            for bus, name in (("A", CONVERTER), (far, GRID))
        ],
    }
    (tmp_path / "n.json").write_text(json.dumps(document))
    found = run("network", "n.json", "--json", "-")
    assert found.code == code
    if compensation == 0.32:
        assert round(found.json["nyquist"]["critical_hz"]) == 43


def test_ztool_three_port_scans(outside_scans):
    held = ReadOptions(dc="voltage")
    first = read_scan(outside_scans / MMC, held).points[0].admittance[0, 0]
    assert 1e3 * first == pytest.approx([-9.5098 + 1.9043j, 0.0987 - 0.0455j], abs=1e-4)
    assert (
        "0.12%" in read_scan(outside_scans / "ztool/data_MMC_validation.txt", held).reading.notes[0]
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (MMC, "--dc"),
        ("ztool/data_OHL_validation.txt", "multi-port"),
        ("ztool/PCC-1_pn_from_ab.txt", "coupling"),
    ],
)
def test_ztool_refusals(run, outside_scans, name, cause):
    found = run("inspect", outside_scans / name)
    assert found.code == 2 and cause in found.err


def test_motulator_files(outside_scans):
    folder = outside_scans / "motulator"
    mat, native = (
        read_scan(folder / name).points[0] for name in ("psc_p50.mat", "psc_p50_native.csv")
    )
    assert mat.admittance == pytest.approx(native.admittance, abs=1e-11)
    assert result(native).violations_hz == [(20, 30)]
    assert result(folder / "gfl_p50.mat").violations_hz[0] == pytest.approx((1, 112), rel=0.01)
    first = read_scan(folder / "do_gfm_12k5VA.csv").points[0].admittance[0, 0, 1]
    assert first == pytest.approx(-0.0042 + 0.0193j, abs=1e-4)


def test_motulator_unit_shares_a_standard_with_the_droop_inverter(run, outside_scans):
    scans = (outside_scans / "motulator/psc_p50_native.csv", SAMPLES / "droop.h5")
    assert run("synthesize", *scans, "--fewest-segments", "-o", "few.json").code == 0
    assert run("synthesize", *scans).code == run("check", *scans, "--m", "standard.json").code == 0
    standard = read_standard("few.json")
    assert (standard.band_hz, standard.angle_spread_deg) == ((1, 1000), 90) and len(
        standard.segments
    ) <= 3


def test_motulator_follower_passes_beside_its_former(run, outside_scans):
    follower, former = (outside_scans / f"motulator/{name}_p50.mat" for name in ("gfl", "psc"))
    run("synthesize", former, "--f0", 50)
    share = run("advise", follower, "--m", "standard.json", "--with", former, "--json", "-").json[
        "parallel"
    ]["share"]
    a, b = (read_scan(path).points[0] for path in (follower, former))
    plants = (Spectrum(a.frequency_hz, a.admittance + k * share * b.admittance) for k in (1, 0.98))
    assert [result(plant, "standard.json").verdict == "pass" for plant in plants] == [True, False]
    assert 1 <= share <= 3


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("clean.csv", {}),
        ("clean.h5", {}),
        ("IM_Zdq_MIMO_droop_posneg.csv", {}),
        ("bode_semicolon_cp1252.csv", {}),
        ("impedance_matlab_cells.csv", {}),
        ("sequence.tsv", {}),
        ("array_2x2xN.mat", {}),
        ("two_points.xlsx", {}),
        ("out_lagging.csv", {"current": "out", "q_axis": "lagging"}),
        ("frame_30deg.csv", {"frame_angle_deg": 30}),
    ],
)
def test_layouts_hold_the_droop_inverter(outside_scans, name, options):
    found = read_scan(outside_scans / "layouts" / name, ReadOptions(**options))
    point = found.points[0]
    base_ohm = 14.44 if found.unit == "S" else 1
    assert np.allclose(base_ohm * point.admittance, droop(point.frequency_hz).admittance, rtol=1e-5)
    assert result(found, outside_scans / "layouts/three_segment.json").verdict == "pass"


@pytest.mark.parametrize("name", outside.PSCAD)
def test_each_pscad_converter_gets_a_standard_just_above_its_own_limit(outside_scans, name):
    file, options = outside.PSCAD[name]
    scan = read_scan(outside_scans / file, options)
    band = (outside.FROM_HZ, scan.points[0].frequency_hz[-1])
    own = result(scan, passivity(band, outside.RX)).critical_scr
    above, below = (
        synthesize(scan, rx=outside.RX, band_hz=band, min_scr=factor * own)
        for factor in (1.3, 0.85)
    )
    assert above.verdict == "pass" and below.standard is None
    assert above.certificate.devices[0].grounds == ["shape" if "plain" in name else "scanner"]


def test_ztool_vouches_only_for_the_dc_voltage_that_it_held(outside_scans):
    grounds = [
        read_scan(outside_scans / MMC, ReadOptions(dc=dc, refuse_declarations=True))
        .points[0]
        .stable_alone
        for dc in ("voltage", "current")
    ]
    assert grounds == ["scanner", None]


@pytest.mark.parametrize("flags", [(), ("--stable-alone",)])
def test_the_measured_inverters_pass_and_their_rectifier_fails(run, outside_scans, flags):
    bench = outside_scans / "measured"
    scans = [bench / f"{name}.mat" for name in outside.ON_A_BENCH]
    standard = ("--m", bench / "inverter_standard.json", "--f0", 400, "--unit", "S")
    found = run("check", *scans, *standard, *flags, "--json", "-").json["devices"]
    assert [(each["verdict"], round(each["margin"], 1)) for each in found] == [
        ("pass", 0.2),
        ("pass", 0.2),
        ("fail", -0.7),
    ]


@pytest.mark.parametrize("name", ["inverter_a", "inverter_b"])
def test_no_part_of_a_measured_inverters_scan_fails_it(outside_scans, name):
    bench, rng = outside_scans / "measured", np.random.default_rng(0)
    whole, verdicts = read_scan(bench / f"{name}.mat", outside.BENCH).points[0], []
    for top in range(90, 100):
        kept = np.r_[0, 1 + np.flatnonzero(rng.random(top) > 0.08)]
        scan = Spectrum(whole.frequency_hz[kept], whole.admittance[kept], stable_alone=True)
        verdicts.append(result(scan, bench / "inverter_standard.json").verdict)
    assert "fail" not in verdicts and verdicts.count("pass") >= 8


def test_the_laboratory_pairs(outside_scans):
    stable, unstable = (
        network(outside_scans / "measured" / f"pair_{name}.json").nyquist
        for name in ("stable", "unstable")
    )
    assert stable.unstable_pairs == 0 and stable.verdict != "unstable"
    assert unstable.verdict == "unstable" and unstable.critical_hz == pytest.approx(59, abs=1.5)


@pytest.mark.parametrize(
    ("name", "least", "hole"),
    [
        ("imtb_example", 0.6, (49, 51)),
        ("battery_a", 0.4, (85, 150)),
        ("battery_b", 0.4, (85, 150)),
    ],
)
def test_a_scan_with_a_hole_gets_its_other_figures(outside_scans, name, least, hole):
    scan = read_scan(outside_scans / "measured" / f"{name}.csv")
    scope = passivity((2, 150), outside.RX)
    judged = result(scan, replace(scope, f0_hz=scan.f0_hz, min_scr=1e4))
    assert judged.verdict == "inconclusive" and judged.partial and judged.partial_scr > least
    assert least < judged.critical_scr < 0.7 and hole in judged.unresolved_hz
    assert any(hole[0] < hz < hole[1] for hz in judged.rescan_hz)


def test_epris_follower_oscillates_where_it_does_in_time(outside_scans):
    scan = read_scan(outside_scans / "measured" / "epri_follower.csv")
    lossless, lossy = (
        1 / result(scan, replace(passivity((1, 2000), (rx, rx)), f0_hz=60)).critical_scr
        for rx in (0.05, 0.2)
    )
    # In time it starts at X = 0.62 to 0.64, behind a line whose R/X is not stated.
    assert 0.58 < lossless < 0.62 and 0.64 < lossy < 0.68


@pytest.mark.parametrize(
    ("scan", "standard", "verdict", "said"),
    [
        ("slow-mode/plant", "slow-mode", "inconclusive", "at 1 Hz (103% off)"),
        ("slow-mode/three_units", "slow-mode", "inconclusive", "at 1 Hz (20% off)"),
        ("slow-mode/plant_log", "slow-mode", "fail", "not stable alone"),
        ("slow-mode/delayed_controller", "slow-mode", "inconclusive", "samples below the band"),
        ("suggested-error/plant", "slow-mode", "inconclusive", "samples below the band"),
        ("narrow-mode/two_samples", "narrow-mode", "inconclusive", "Near 2.256 Hz"),
        ("narrow-mode/one_sample_30pct", "narrow-mode", "pass", "at 4 Hz (30% off)"),
        ("above-band/lcl", "above-band", "inconclusive", "near 1135 Hz"),
        ("delay-ripple/plant", "slow-mode", "pass", ""),
        ("cleaner-scan/clean", "slow-mode", "pass", ""),
        ("cleaner-scan/noisy", "slow-mode", "pass", ""),
    ],
)
def test_reported_plants(outside_scans, scan, standard, verdict, said):
    folder = outside_scans.parent / "faults" / "devices"
    if not folder.is_dir():
        pytest.skip("no reported faults beside the scans")
    judged = result(folder / f"{scan}.csv", folder / standard / "std.json")
    assert judged.verdict == verdict and said in " ".join(judged.notes + judged.warnings)
    assert judged.settling_scan_error is None
