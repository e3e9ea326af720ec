"""Long scans are worked on in parts, to save memory. That must change no result."""

import numpy as np
import pytest

from pnpcert import Spectrum, check, synthesize
from pnpcert.estimation import scan_fit
from pnpcert.synthesis import inequalities
from tests.support.devices import device, droop, with_noise

HZ = np.geomspace(1, 400, 160)


def types():
    """New objects each time, since a scan keeps its fit."""
    return [device(droop(HZ, kp=kp, kq=0.005), name=str(kp)) for kp in (0.01, 0.02)]


@pytest.fixture
def all_scans_are_long(monkeypatch):
    def lower_the_limits():
        monkeypatch.setattr(inequalities, "_WINDOW", 90)
        monkeypatch.setattr(inequalities, "_PART", 45)
        monkeypatch.setattr(scan_fit, "_LONG_SCAN", 0)

    return lower_the_limits


def test_synthesis_in_parts_gives_the_same_standard(all_scans_are_long):
    whole = synthesize(types())
    all_scans_are_long()
    in_parts = synthesize(types())
    assert whole.verdict == in_parts.verdict == "pass" and len(whole.standard.segments) > 1
    for one, other in zip(whole.standard.segments, in_parts.standard.segments, strict=True):
        assert one.to_hz == other.to_hz
        assert np.allclose(one.m, other.m, atol=1e-3)


def test_a_fit_that_lets_go_of_its_arrays_gives_the_same_certificate(all_scans_are_long):
    standard, clean = synthesize(types()).standard, droop(HZ, kp=0.015, kq=0.005)
    noisy = with_noise(clean.admittance, 1e-3, np.random.default_rng(1))

    def judged():
        return check(device(Spectrum(HZ, noisy)), standard).devices[0].points

    kept = judged()
    all_scans_are_long()
    assert kept[0].verdict == "pass" and judged() == kept
