import numpy as np
import pytest

from pnpcert import PnpcertError, ReadOptions, Spectrum, read_scan, write
from tests.support.devices import device, droop, droop_model

HZ = np.geomspace(1, 400, 12)
PER_UNIT = droop(HZ).admittance
# 10 kVA at 380 V is a base impedance of 14.44 ohm.
RATED = ReadOptions(rating_mva=0.01, voltage_kv=0.38)
IN_SIEMENS = device(Spectrum(HZ, PER_UNIT / 14.44), unit="S")


@pytest.mark.parametrize("suffix", ["h5", "csv"])
def test_siemens_become_per_unit_once_however_often_the_file_is_converted(tmp_path, suffix):
    write(IN_SIEMENS, tmp_path / f"0.{suffix}")
    for k, options in enumerate([RATED, RATED, None]):
        scan = read_scan(tmp_path / f"{k}.{suffix}", options)
        assert (scan.unit, scan.rating_mva, scan.voltage_kv) == ("pu", 0.01, 0.38)
        assert scan.reading.conventions["unit"].value == ("pu" if k else "S")
        assert scan.points[0].admittance == pytest.approx(PER_UNIT)
        write(scan, tmp_path / f"{k + 1}.{suffix}")
    with pytest.raises(PnpcertError, match=r"states rating 0\.01 MVA"):
        read_scan(tmp_path / f"1.{suffix}", ReadOptions(rating_mva=2))


def test_a_rating_alone_is_recorded_and_converts_nothing(run):
    write(IN_SIEMENS, "a.h5")
    assert run("convert", "a.h5", "--rating", 0.01, "-o", "b.csv").code == 0
    scan = read_scan("b.csv")
    assert (scan.unit, scan.rating_mva, scan.voltage_kv) == ("S", 0.01, None)
    assert scan.points[0].admittance == pytest.approx(PER_UNIT / 14.44)
    completed = read_scan("b.csv", ReadOptions(voltage_kv=0.38))
    assert completed.points[0].admittance == pytest.approx(PER_UNIT)


def test_a_model_is_converted_and_a_scan_of_unknown_unit_is_not(tmp_path):
    m = droop_model()
    np.savez(tmp_path / "m.npz", A=m.a, B=m.b, C=m.c / 14.44, D=m.d / 14.44, unit="S")
    write(read_scan(tmp_path / "m.npz", ReadOptions(f0_hz=50, voltage_kv=0.38)), tmp_path / "n.npz")
    model = read_scan(tmp_path / "n.npz", RATED).points[0].model
    assert model.admittance(HZ) == pytest.approx(PER_UNIT)
    np.savez(tmp_path / "y.npz", f=HZ, Y=PER_UNIT)
    scan = read_scan(tmp_path / "y.npz", RATED)
    assert scan.unit is None and "--unit" in scan.reading.notes[0]
    assert np.array_equal(scan.points[0].admittance, PER_UNIT)
