"""Speed and memory, as ratios whose two sides are measured in the same run. Needs a Unix."""

import compileall
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

import pnpcert
from benchmarks import references
from pnpcert.models.catalogue import spectrum
from pnpcert.models.droop import Droop
from pnpcert.models.equations import settle
from pnpcert.synthesis import cone_program
from tests.support import outside
from tests.support.devices import with_noise

STANDARD = Path(__file__).parents[1] / "specs" / "three_segment.json"
PNPCERT = [sys.executable, "-m", "pnpcert"]
REFERENCE = [sys.executable, references.__file__]

Work = Callable[[], tuple[float, float]]
"""Does the work, and returns its seconds and the peak MB of its largest process, or zero."""

# A child inherits its parent's peak memory, so a small launcher stands between them.
_LAUNCHER = """
import os, sys, time
null = [(os.POSIX_SPAWN_OPEN, fd, os.devnull, os.O_WRONLY, 0) for fd in (1, 2)]
start = time.perf_counter()
child = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ, file_actions=null)
_, status, usage = os.wait4(child, 0)
print(time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
sys.exit(os.waitstatus_to_exitcode(status))
"""


def process(*command: object) -> tuple[float, float]:
    """Run a command that must exit with 0."""
    launched = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    seconds, megabytes = subprocess.run(launched, capture_output=True, check=True).stdout.split()
    return float(seconds), float(megabytes)


def in_process(work: Callable[[], object]) -> tuple[float, float]:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start, 0.0


def compare(title: str, work: Work, against: Work, target: str, repeats: int = 3) -> None:
    """The two sides take turns, and each counts with its best time."""
    (own, memory), (other, _) = np.min([(work(), against()) for _ in range(repeats)], axis=0)
    ratio = f"{own / other:.2f}x" if own / other > 0.1 else f"1/{other / own:.0f}"
    size = f"{memory:.0f} MB" if memory else ""
    print(f"| {title} | {own:.3f} s | {other:.3f} s | {ratio} | {size} | {target} |", flush=True)


def types(folder: Path, count: int, points: int, samples: int) -> list[Path]:
    hz = np.geomspace(1, 1000, samples)
    paths = [folder / f"type_{k}_{points}_{samples}.h5" for k in range(count)]
    for k, path in enumerate(paths):
        model = Droop(kp=0.01 + 0.0012 * k, kq=0.005 + 0.0005 * (3 * k % 10))
        powers = np.linspace(-1, 1, points) if points > 1 else [0.0]
        spectra = [spectrum(model, hz, p, 0.3 * p) for p in powers]
        pnpcert.write(pnpcert.Device(spectra, f0_hz=50, unit="pu"), path)
    return paths


def noisy_scans(folder: Path, count: int, samples: int) -> list[Path]:
    """One inverter, with fresh noise of a tenth of its margin in each scan."""
    clean, rng = spectrum(Droop(), np.geomspace(1, 1000, samples)), np.random.default_rng(0)
    paths = [folder / f"noisy_{samples}_{k}.h5" for k in range(count)]
    for path in paths:
        scan = pnpcert.Spectrum(clean.frequency_hz, with_noise(clean.admittance, 2e-4, rng))
        pnpcert.write(pnpcert.Device([scan], f0_hz=50, unit="pu"), path)
    return paths


def large_model(folder: Path) -> Path:
    """38 inverters of different droops in parallel: 494 states."""
    units = [
        settle(Droop(kp=0.005 + k / 5000, kq=0.006 - k / 12000)).linearised() for k in range(38)
    ]
    a = block_diag(*(unit.a for unit in units))
    b, c = np.vstack([unit.b for unit in units]), np.hstack([unit.c for unit in units])
    np.savez(folder / "plant.npz", A=a, B=b, C=c, D=np.zeros((2, 2)), f0_hz=50, unit="pu")
    return folder / "plant.npz"


def pscad_scans(folder: Path) -> Iterator[tuple[str, Work, Work]]:
    """Those of 576 samples that are at hand, each under a standard that was made for it."""
    for k, (name, (file, options)) in enumerate(outside.PSCAD.items()):
        if not (outside.FOLDER / file).is_file():
            continue
        device = pnpcert.read_scan(outside.FOLDER / file, options)
        if len(device.points[0].frequency_hz) != 576:
            continue
        scan, standard = folder / f"pscad_{k}.h5", folder / f"pscad_{k}.json"
        pnpcert.write(device, scan)
        made = pnpcert.synthesize(device, rx=outside.RX, band_hz=(2, 1000), min_scr=3).standard
        assert made is not None
        pnpcert.write(made, standard)
        ours = partial(process, *PNPCERT, "check", scan, "--m", standard)
        yield name, ours, partial(process, *REFERENCE, "read", scan)


def main() -> None:
    compileall.compile_dir(Path(pnpcert.__file__).parent, quiet=1)  # as an install does
    print("\n| Work | Time | Against | Ratio | Memory | Target |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cvxpy remarks on the size of the paper's program
        folder = Path(name)

        def check(count: int, samples: int) -> tuple[Work, Work]:
            first = types(folder, 1, 1, samples)[0]
            scans = [shutil.copy(first, folder / f"{samples}_{k}.h5") for k in range(count)]
            ours = partial(process, *PNPCERT, "check", *scans, "--m", STANDARD)
            return ours, partial(process, *REFERENCE, "read", *scans)

        def check_noisy(count: int, samples: int) -> tuple[Work, Work]:
            scans = noisy_scans(folder, count, samples)
            ours = partial(process, *PNPCERT, "check", *scans, "--m", STANDARD)
            return ours, partial(process, *REFERENCE, "read", *scans)

        def synthesize(points: int, samples: int) -> Work:
            scans = types(folder, 10, points, samples)
            return partial(process, *PNPCERT, "synthesize", *scans, "-o", folder / "s.json")

        def one_segment(samples: int) -> pnpcert.Device:
            return pnpcert.Device([spectrum(Droop(), np.geomspace(1, 20, samples))], f0_hz=50)

        def with_breaks(device: pnpcert.Device, compiled: bool = True) -> Work:
            def work() -> None:
                if not compiled:
                    cone_program.compiled_program.cache_clear()
                assert pnpcert.synthesize(device, breaks_hz=[], angle_spread_deg=0).standard

            return partial(in_process, work)

        small = one_segment(100)
        pnpcert.write(small, folder / "small.h5")
        paper = partial(process, *REFERENCE, "paper", folder / "small.h5")
        one, many, ten, large = (
            check(1, 400),
            check_noisy(1000, 400),
            synthesize(1, 400),
            synthesize(10, 1000),
        )
        breaks, cold = with_breaks(small), with_breaks(small, compiled=False)
        (point,) = small.points
        solve = partial(references.papers_program, point.frequency_hz, point.admittance)
        compare("`check`, one scan of 400 samples", *one, "1.6x", repeats=15)
        compare("`check`, one such scan with noise", *check_noisy(1, 400), "1.6x", repeats=15)
        for title, ours, read in pscad_scans(folder):
            compare(f"`check`, {title}", ours, read, "3x", repeats=15)
        compare("`check`, 1,000 noisy scans", *many, "40x, 300 MB", repeats=2)
        plant = partial(process, *PNPCERT, "check", large_model(folder), "--m", STANDARD)
        compare("`check`, a model of 494 states", plant, one[0], "", repeats=2)
        compare("`synthesize`, 10 types of 400 samples", ten, paper, "1x")
        compare("`synthesize --breaks`, in process", breaks, partial(in_process, solve), "1/100")
        compare("The same, compiling its program", cold, partial(in_process, solve), "1/100")
        compare("`synthesize`, 10 types, 10 points, 1,000 samples", large, ten, "10x, 1 GB")
        for title, tenfold, itself in (
            ("`check`, one scan", check(1, 4000)[0], one[0]),
            ("`check`, 100 noisy scans", check_noisy(100, 4000)[0], check_noisy(100, 400)[0]),
            ("`synthesize`, 10 types", synthesize(1, 4000), ten),
            ("`synthesize --breaks`", with_breaks(one_segment(1000)), breaks),
            ("`synthesize`, 10 types, 10 points", synthesize(10, 10_000), large),
        ):
            compare(f"{title}, ten times the samples", tenfold, itself, "12x", repeats=2)
