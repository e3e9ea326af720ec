import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from pnpcert import Device, ReadOptions, Spectrum, read_scan
from pnpcert.certification import misreading
from pnpcert.report.sentences import sentences
from tests.support.devices import SAMPLES, THREE, device, droop, line, turned, with_noise

HZ = np.geomspace(1.1, 1234, 200)
FORMER = droop(HZ, p=0.5).admittance
BELOW = HZ < 49
# Each misreading: what the file holds, and the words of its hint.
MISREADINGS = {
    "rad/s": lambda y: (2 * np.pi * HZ, y),
    "shifted by the fundamental": lambda y: (HZ + 50, y),
    "stationary frame": lambda y: (np.r_[50 - HZ[BELOW], 50 + HZ], np.r_[y[BELOW].conj(), y]),
    "q axis mirrored": lambda y: (HZ, y * [[1, -1], [-1, 1]]),
    "current reversed": lambda y: (HZ, -y),
    "90 degrees": lambda y: (HZ, turned(y, 90)),
}


def physics_hints(scan):
    return sentences(misreading.physics_hints(scan))


def convention_hints(scan, standard):
    return sentences(misreading.convention_hints(scan, standard))


@pytest.mark.parametrize("words", MISREADINGS)
def test_a_misreading_is_noticed_and_the_option_of_its_hint_undoes_it(run, words):
    hz, y = MISREADINGS[words](FORMER)
    np.savez("a.npz", freq=hz, Y=y)
    (hint,) = physics_hints(read_scan("a.npz"))
    assert words in hint
    option = shlex.split(re.search(r"pass (--[^,)]*)", hint)[1])
    assert run("convert", "a.npz", "--f0", 50, *option, "-o", "b.h5").code == 0
    corrected = read_scan("b.h5")
    assert corrected.points[0].frequency_hz == pytest.approx(HZ)
    assert corrected.points[0].admittance == pytest.approx(FORMER)
    assert physics_hints(corrected) == []


@pytest.mark.parametrize("words", MISREADINGS)
def test_noise_hides_no_misreading(words):
    hz, y = MISREADINGS[words](with_noise(FORMER, 0.01, np.random.default_rng(0)))
    assert words in physics_hints(device(Spectrum(hz, y)))[0]


@pytest.mark.parametrize(
    ("factor", "is_hinted"), [(1, False), (2.5, False), (3.2, True), (8.5, True), (10, False)]
)
def test_a_line_tells_the_speed_of_its_frame(factor, is_hinted):
    assert bool(physics_hints(device(Spectrum(factor * HZ, line(HZ, 0.1))))) == is_hinted


def test_the_sweep_alone_betrays_a_unit_that_is_no_inductor():
    (point,) = read_scan(SAMPLES / "gfl.h5").points[:1]
    hz, y = point.frequency_hz, point.admittance
    assert "2 pi" in physics_hints(Device([Spectrum(2 * np.pi * hz, y)]))[0]
    assert "--f0 60" in physics_hints(Device([Spectrum(hz + 60, y)]))[0]


def test_another_reading_that_would_pass_is_named():
    hints = convention_hints(device(Spectrum(HZ, turned(droop(HZ).admittance, 90))), THREE)
    assert "turned by 90 degrees" in hints[0] and "90 degrees off" in hints[1]


def right_readings(paths):
    for path in paths:
        scan = read_scan(path, ReadOptions(dc="voltage"))
        yield scan
        for lo, hi in ((0, 40), (5, 100), (50, np.inf), (200, np.inf)):
            hz, y = scan.points[0].frequency_hz, scan.points[0].admittance
            if (part := (hz >= lo) & (hz <= hi)).any():
                yield Device([Spectrum(hz[part], y[part])], name=f"{path.name} from {lo} Hz")


def test_no_hint_on_the_samples_or_any_part_of_them():
    for scan in right_readings(
        path for path in SAMPLES.glob("*.*") if path.suffix in (".h5", ".csv", ".npz")
    ):
        assert physics_hints(scan) == [], scan.name


def test_no_hint_on_scans_by_other_tools(outside_scans):
    patterns = ["ztool/*#.txt", "ztool/*MMC_v*", "motulator/*", "../faults/verdicts/*.[ch][s5]*"]
    for scan in right_readings(path for each in patterns for path in outside_scans.glob(each)):
        assert physics_hints(scan) == [], scan.name
        assert " from " in scan.name or convention_hints(scan, THREE) == [], scan.name


def test_inspect_gives_the_hint_and_draws_the_scan(run):
    np.savez("a.npz", freq=2 * np.pi * HZ, Y=np.array([FORMER, line(HZ, 0.1)]))
    shown = run("inspect", "a.npz", "--plot", "a.svg", "--json", "-")
    assert "--frequency-unit rad/s" in shown.json["hints"][0] and "Hint" in shown.err
    drawing = Path("a.svg").read_text(encoding="utf-8")
    assert all(text in drawing for text in ("Ydq: current on d", "point 2", "frequency in Hz"))
    assert not re.search(r">[^<]*mathdefault", drawing)
