"""Making scans: accuracy beside least squares and other simulators, and speed on long records."""

import shutil
import sys
import tempfile
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import pnpcert
from benchmarks.speed import PNPCERT, process
from tests.support import compiled, outside, simulators
from tests.support.runs import ADMITTANCES, D_AND_Q, FLAWS, SEQUENCES, Bench, relative, write_table

STANDARD = Path(__file__).parents[1] / "specs" / "synthesized.json"
ROWS = 10_000_000
BARE_READ = "import sys, numpy; [numpy.loadtxt(f, delimiter=',', skiprows=1) for f in sys.argv[1:]]"


def flawed_records(trials: int = 36) -> None:
    for is_listed in (True, False):
        ours, theirs, covered = [], [], []
        for seed in range(trials):
            unit, is_weak = list(ADMITTANCES)[seed % 3], seed % 2
            flaws = FLAWS | {"noise": (1e-4, 3e-4, 1e-3)[seed // 6 % 3]}
            bench = Bench(unit, grid_x=0.1 * is_weak, seed=seed, **flaws)
            runs = bench.runs(SEQUENCES if seed % 4 > 1 else D_AND_Q)
            result = pnpcert.scan_records(runs, tones=bench.hz if is_listed else None)
            point = result.device.points[0]
            error = relative(point.admittance, bench.truth(point.frequency_hz))
            ours.append(np.median(error))
            theirs.append(np.median(relative(bench.least_squares(runs), bench.truth())))
            covered += list(error <= point.error)
        ratios = np.divide(ours, theirs)
        print(
            f"Flawed records, tones {'listed' if is_listed else 'found'}: {len(covered)} of "
            f"{trials * len(bench.hz)} samples; error over that of least squares "
            f"{np.median(ratios):.2f} at the median, {ratios.max():.2f} at worst; "
            f"{np.mean(covered):.1%} covered"
        )


def compared(title: str, result, truth) -> None:
    point = result.device.points[0]
    is_shown = point.frequency_hz <= 1000
    hz, stated = point.frequency_hz[is_shown], point.error[is_shown]
    error = relative(point.admittance[is_shown], truth(hz))
    print(
        f"{title}: {len(hz)} samples, off by {np.median(error):.3%} at the median and "
        f"{error.max():.3%} at most; {np.mean(error <= stated):.0%} covered"
    )


def other_simulators() -> None:
    if compiled.CAN_BUILD:
        model = compiled.build("unit.fmu")
        result = pnpcert.scan_model(model, STANDARD, rating_mva=2, voltage_kv=0.69)
        compared(f"Compiled model, {result.points[0].simulated_s:.0f} s", result, compiled.truth)
    if shutil.which("ngspice"):
        process(*PNPCERT, "tones", "--band", 4, 1000, "--settle", 0.3, "--voltage", 0.4, "-o", ".")
        runs = [simulators.spice_run(f"source_{axis}.csv", f"{axis}.txt") for axis in "dq"]
        compared("ngspice", pnpcert.scan_records(runs), simulators.circuit_admittance)
    if find_spec("motulator") and outside.FOLDER.is_dir():
        for kind in ("psc", "gfl"):
            trial = simulators.motulator_trial(kind, outside.FOLDER, band=(4, 900), per_decade=8)
            compared(f"motulator, {kind}", *trial)


def long_records(rate_hz: float) -> None:
    """One second repeats, with its times written anew, so that the files are quick to make."""
    paths = []
    for number, run in enumerate(Bench(length_s=1, rate_hz=rate_hz, noise=1e-3).runs()):
        head, *rows = write_table(Path("second.csv"), run).read_text().splitlines()
        rows = [row.partition(",")[2] for row in rows]
        paths.append(Path(f"long{number}.csv"))
        with paths[-1].open("w") as file:
            file.write(f"{head}\n")
            file.writelines(f"{k / rate_hz:.6f},{rows[k % len(rows)]}\n" for k in range(ROWS // 2))
    bare, _ = process(sys.executable, "-c", BARE_READ, *paths)
    seconds, megabytes = process(*PNPCERT, "scan", *paths, "-o", "long.h5")
    print(
        f"{ROWS:,} rows at {rate_hz / 1e3:g} kHz: {seconds:.1f} s, {seconds / bare:.2f} times "
        f"their bare read, in {megabytes:.0f} MB"
    )


def main() -> None:
    flawed_records()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        other_simulators()
        for rate_hz in (100e3, 10e3):
            long_records(rate_hz)
