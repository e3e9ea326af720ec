import json
import shutil

import numpy as np
import pytest

import pnpcert
from tests.support.devices import HZ, ROOT, SAMPLES, THREE_SEGMENT, droop

FROZEN = ROOT / "tests" / "frozen"


def test_the_public_names_stay():
    assert set(pnpcert.__all__) >= {
        "Certificate", "Device", "PnpcertError", "ReadOptions", "Segment", "Spectrum", "Standard",
        "Synthesis", "Verification", "__version__", "check", "read_scan", "read_standard",
        "synthesize", "verify", "write",
    }  # fmt: skip


def test_arrays_to_a_verified_certificate(tmp_path):
    made = pnpcert.Device([pnpcert.Spectrum(HZ, droop().admittance)], f0_hz=50, name="secret")
    pnpcert.write(pnpcert.synthesize(made).standard, tmp_path / "s.json")
    pnpcert.write(made, tmp_path / "d.h5")
    certificate = pnpcert.check(tmp_path / "d.h5", tmp_path / "s.json")
    pnpcert.write(certificate, tmp_path / "c.json")
    assert (certificate.verdict, certificate.devices[0].name) == ("pass", "secret")
    assert pnpcert.verify(tmp_path / "c.json").verified
    assert "secret" not in (tmp_path / "s.json").read_text()


def test_write_never_replaces_its_input(tmp_path):
    path = shutil.copy(SAMPLES / "droop.h5", tmp_path)
    for item in (pnpcert.read_scan(path), pnpcert.check(path, THREE_SEGMENT)):
        with pytest.raises(pnpcert.PnpcertError, match="also an input"):
            pnpcert.write(item, path)


@pytest.mark.parametrize("scans", [[], [(HZ, 1)], np.zeros(3)])
def test_what_is_no_scan_is_refused(scans):
    with pytest.raises(pnpcert.PnpcertError):
        pnpcert.check(scans, THREE_SEGMENT)


@pytest.mark.parametrize("name", ["standard", "certificate", "proof"])
def test_frozen_documents_of_version_1_verify(name):
    assert pnpcert.verify(FROZEN / f"{name}_v1.json").problems == []


def test_frozen_scans_of_version_1_open_whole():
    hdf5, csv = (pnpcert.read_scan(FROZEN / f"scan_v1.{suffix}") for suffix in ("h5", "csv"))
    for found in (hdf5, csv):
        assert (found.name, found.f0_hz, found.unit) == ("frozen", 50, "pu")
        assert [(p.p_pu, p.q_pu, len(p.frequency_hz)) for p in found.points] == [
            (0, 0, 64),
            (1, 0.3, 64),
        ]
    assert hdf5.points[1].admittance[0, 1, 0] == pytest.approx(-33.4511 - 1.0772j, abs=1e-4)
    assert (hdf5.points[1].admittance == csv.points[1].admittance).all()
    assert pnpcert.read_scan(FROZEN / "model_v1.npz").points[0].model.a.shape == (13, 13)


def test_the_frozen_network_of_version_1_is_judged(run):
    found = run("network", FROZEN / "network_v1.json", "--json", "-")
    assert json.loads(found.out)["verdict"] == "stable"
