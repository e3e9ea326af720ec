import numpy as np
import pytest

from pnpcert import PnpcertError, ReadOptions, read_scan
from pnpcert.report.sentences import sentence
from pnpcert.scans.reader import read_multiport

HZ = np.geomspace(1, 400, 12)


def ring(ports):
    """RL lines around a ring, and a resistor at each port."""
    line = np.linalg.inv((0.1 + 1j * HZ / 50)[:, None, None] * np.eye(2) + [[0, -1], [1, 0]])
    incidence = (np.eye(ports) - np.roll(np.eye(ports), 1, axis=1)) * np.c_[1 : ports + 1]
    return np.kron(incidence.T @ incidence, line) + np.eye(2 * ports)


def write_ztool(path, names, y, hz=HZ):
    table = np.c_[hz, y.reshape(len(hz), -1)]
    np.savetxt(path, table, delimiter="\t", header="\t".join(["f", *names]), comments="")
    return path


@pytest.mark.parametrize("ports", [2, 4])
def test_a_ztool_network_is_a_multiport_and_no_device(tmp_path, ports):
    mirror = np.tile([1, -1], ports)
    names = np.array([f"Bus_{k}-1_{axis}" for k in range(ports) for axis in "dq"])
    order = np.r_[1 : 2 * ports : 2, 0 : 2 * ports : 2]
    lagging = (ring(ports) * np.outer(mirror, mirror))[:, order][:, :, order]
    path = write_ztool(tmp_path / "n.txt", names[order], lagging[::-1], HZ[::-1])
    network = read_multiport(path, ReadOptions(f0_hz=50))
    assert network.ports == tuple(f"Bus_{k}-1" for k in range(ports))
    assert (network.unit, network.f0_hz) == ("S", 50)
    assert network.frequency_hz == pytest.approx(HZ)
    assert network.admittance == pytest.approx(ring(ports))
    with pytest.raises(PnpcertError, match=r"multi-port.*network file"):
        read_scan(path)


def test_an_impedance_array_with_twins_and_a_rating(tmp_path):
    z = np.linalg.inv(ring(2))
    np.savez(tmp_path / "n.npz", f=np.r_[HZ, -HZ], Z=np.r_[z, z.conj()])
    network = read_multiport(tmp_path / "n.npz", ReadOptions(unit="S", rating_mva=2, voltage_kv=4))
    assert network.unit == "pu" and network.admittance == pytest.approx(8 * ring(2))
    assert "12 of 24 samples repeat" in sentence(network.reading.findings[-1])


def test_a_dc_port_is_refused(tmp_path):
    path = write_ztool(tmp_path / "n.txt", ["A-1_d", "A-1_q", "B-1_dc", "C-1_dc"], ring(2))
    with pytest.raises(PnpcertError, match=r"B-1_dc.*no DC port"):
        read_multiport(path)
