"""The count of modes in one network: against eigenvalues, on real cases, and its speed."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from pnpcert.api.network import network
from pnpcert.core.workers import one_thread
from pnpcert.grid.cases.matlab import case_fields
from pnpcert.grid.cases.reader import read_tables
from pnpcert.grid.modes import is_stable, modes, state_matrix
from pnpcert.models.droop import Droop
from pnpcert.models.gfl import GridFollowing
from pnpcert.models.vsm import VirtualMachine
from tests.support import network_trials as trials
from tests.support.cases import pypower_ybus

KINDS = {
    "vsm": VirtualMachine(),
    "droop": Droop(kp=0.02),
    "gfl": GridFollowing(),
    "fast": GridFollowing(pll_hz=60),
}
CASES = [
    "case14",
    "case30",
    "case39",
    "case57",
    "case60nordic",
    "case_RTS_GMLC",
    "case89pegase",
    "case118",
]
MIXES = [
    {"vsm": 0.5, "gfl": 0.5},
    {"droop": 0.3, "gfl": 0.7},
    {"vsm": 0.1, "fast": 0.9},
    {"vsm": 0.05, "gfl": 0.95},
    {"vsm": 0.03, "fast": 0.97},
]
LARGE = ["case118", "case_ACTIVSg500", "case_ACTIVSg2000", "case2383wp", "case_ACTIVSg10k"]


def real_cases(folder):
    for case in CASES:
        for mix in MIXES:
            path = trials.case_network(folder, case, mix)
            yield modes(*trials.modelled(path, KINDS, trials.HZ[-1])), network(path).nyquist


def tally(title, results):
    """One row. A mode is on the band if its size is, and it is no drift of a whole island."""
    counts = Counter()
    for values, result in results:
        lo, hi = 2 * np.pi * np.array(result.band_hz)
        on_band = values[(np.abs(values) >= lo) & (np.abs(values.imag) <= hi)]
        counts["all"] += 1
        counts["unstable"] += not is_stable(on_band)
        counts["inconclusive"] += result.verdict == "inconclusive"
        counts["false stable"] += result.verdict == "stable" and not is_stable(on_band)
        counts["false unstable"] += result.verdict == "unstable" and is_stable(values)
        if result.verdict != "inconclusive":  # beside that verdict, a count is only an estimate
            counts["miscounted"] += result.unstable_pairs not in (
                None,
                trials.growing_pairs(values),
            )
        for mode in result.modes:
            s = complex(mode.growth_per_s, 2 * np.pi * mode.hz)
            counts["modes"] += 1
            counts["near"] += np.abs(values - s).min() < 0.01 * abs(s)
    columns = ("all", "unstable", "false stable", "false unstable", "miscounted", "inconclusive")
    cells = [f"{counts[each]:,}" for each in columns] + [f"{counts['near'] / counts['modes']:.1%}"]
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def against_eigenvalues(folder):
    print(
        "| Networks | Tried | Unstable | False STABLE | False UNSTABLE | Pairs miscounted ", end=""
    )
    print("| Inconclusive | Listed modes within 1% |\n" + "|---" * 8 + "|")
    tally("2 to 5 buses, clean scans", trials.nyquist_against_eigenvalues(600, seed=10))
    tally("The same with 0.3% noise", trials.nyquist_against_eigenvalues(100, 11, 3e-3))
    tally("Cables, with devices active at resonances", trials.resonant_against_eigenvalues(300, 12))
    tally("MATPOWER cases of 14 to 118 buses", real_cases(folder))


def reading():
    paths, equal = sorted(trials.matpower_case("any").parent.glob("case*.m")), 0
    for path in paths:
        fields = case_fields(path.read_text(errors="replace"))
        expected = pypower_ybus(fields["baseMVA"].item(), fields["bus"], fields["branch"])
        equal += abs(read_tables(path).admittance() - expected).max() < 1e-12 * abs(expected).max()
    print(f"\n{equal} of MATPOWER's {len(paths)} cases load, and equal makeYbus.\n")


def whole_process(path):
    """The verdict, CPU seconds and peak megabytes of the command."""
    output = Path(path).with_suffix(".result")
    command = [sys.executable, "-m", "pnpcert", "network", str(path), "--json", str(output)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, _, usage = os.wait4(process.pid, 0)
    process.wait()
    result = json.loads(output.read_text())
    return result, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def speed(folder):
    # The commands run first: a child's peak memory starts from that of its parent.
    runs = [whole_process(trials.case_network(folder, case, MIXES[0])) for case in LARGE]
    matrix = state_matrix(*trials.modelled(trials.case_network(folder, LARGE[0], MIXES[0]), KINDS))
    start = time.process_time()
    np.linalg.eigvals(matrix)
    dense = time.process_time() - start
    print(f"The {len(matrix):,} dense eigenvalues of {LARGE[0]} take {dense:.1f} s.\n")
    print(
        "| Case | Buses | Devices | Verdict | CPU seconds | Times that | Peak MB |\n"
        + "|---" * 7
        + "|"
    )
    for case, (result, seconds, megabytes) in zip(LARGE, runs, strict=True):
        size = f"{result['buses']:,} | {len(result['devices']):,}"
        cost = f"{seconds:.1f} | {seconds / dense:.1f} | {megabytes:,.0f}"
        print(f"| {case} | {size} | {result['verdict']} | {cost} |", flush=True)


def main():
    with tempfile.TemporaryDirectory() as folder, one_thread():
        trials.write_types(folder, KINDS)
        speed(folder)
        reading()
        against_eigenvalues(folder)
