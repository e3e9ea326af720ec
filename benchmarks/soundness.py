"""The tests' trials at a large count, on other seeds; and the reach of synthesis."""

from collections import Counter
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.tables import heading, row
from pnpcert import Device, synthesize
from pnpcert.certification.verdict import judge
from pnpcert.core.numbers import bisected
from pnpcert.models.droop import Droop
from pnpcert.paper.droops import stiff_source_limit
from tests.support import field_trials, plant_trials, trials
from tests.support.devices import THREE, device, droop

SEEDS = range(100, 110)
VERDICTS = ("pass", "inconclusive", "fail")


def _reach(ray: tuple[float, float]) -> str:
    limit, hz = stiff_source_limit(Droop(), ray), np.geomspace(1, 1000, 400)

    def scan(share: float) -> Device:
        return device(droop(hz, kp=ray[0] * limit * share, kq=ray[1] * limit * share))

    tests = [lambda share: judge(scan(share), THREE).verdict == "pass"]
    tests += [
        lambda share, s=s: synthesize(scan(share), angle_spread_deg=s).verdict == "pass"
        for s in (0, 90)
    ]
    shares = " | ".join(f"{bisected(test, 0.3, 1.1, 10):.1%}" for test in tests)
    return f"| ({ray[0]:.1%}, {ray[1]:.2%}) | {limit:.3f} | {shares} |"


def _over_seeds(trial: Callable[[int, int], Any], count: int) -> list[Any]:
    return Parallel(n_jobs=-1)(delayed(trial)(count, seed) for seed in SEEDS)


def _counted(trial: Callable[[int, int], Counter[Any]], count: int) -> Counter[Any]:
    return sum(_over_seeds(trial, count), Counter())


def field() -> None:
    """Whole plants, delays, stitched sweeps, bias and noise."""
    counts = _counted(field_trials.field_verdicts, 1000)
    heading("Scans", "Truth", "Pass", "Inconclusive", "Fail", "Wrongly unstable alone")
    for kind, truth in product(field_trials.KINDS, ("compliant", "violates", "unstable")):
        row(kind, truth, *(counts[kind, truth, each] for each in (*VERDICTS, "accused")))


def plants() -> None:
    """Plants with a delayed controller, half of them barely unstable, on three sets of samples."""
    counts = _counted(plant_trials.plant_verdicts, 40)
    heading("Samples", "Truth", "Pass", "Inconclusive", "Fail", "Wrongly unstable alone")
    for grid, truth in product(plant_trials.GRIDS, ("stable", "unstable")):
        row(grid, truth, *(counts[grid, truth, each] for each in (*VERDICTS, "accused")))


def steps() -> None:
    """A large step between two sweeps, beside a mode that is unstable in two scans of three."""
    counts = _counted(field_trials.stepped_verdicts, 300)
    heading("Mode", "Declared stable alone", "Pass", "Inconclusive", "Fail")
    for is_stable, is_declared in product((False, True), repeat=2):
        verdicts = (counts[is_stable, is_declared, each] for each in VERDICTS)
        row("stable" if is_stable else "unstable", "yes" if is_declared else "no", *verdicts)


def noise() -> None:
    """Compliant units under their own standard, and a weak real pole at the top of a scan."""
    counts = _counted(field_trials.compliant_noisy_verdicts, 30)
    heading("Samples", "Noise, of the true margin", "Pass", "Inconclusive", "Fail")
    for grid, share in product(field_trials.GRIDS, (0, 1 / 8, 1 / 5)):
        row(grid, share, *(counts[grid, share, each] for each in VERDICTS))
    counts = _counted(field_trials.weak_real_pole_verdicts, 10)
    heading("Real pole at, Hz", "Side", "Pass", "Inconclusive", "Fail")
    for corner, sign in product((380, 395, 399.8), (1, -1)):
        side = "stable" if sign > 0 else "unstable"
        row(corner, side, *(counts[corner, sign, each] for each in VERDICTS))


def poor() -> None:
    """Poor scans of violating devices, resonances, and clean scans of compliant devices."""
    counts = _counted(trials.violator_verdicts, 500)
    heading("Scans of violating devices", "Pass", "Inconclusive", "Fail")
    for fault in trials.FAULTS:
        row(fault, *(counts[fault, each] for each in VERDICTS))
    counts = _counted(trials.resonance_verdicts, 40)
    heading("Resonance", "Place", "Pass", "Inconclusive", "Fail")
    for kind, place in product(trials.WIDTHS, trials.PLACES):
        row(kind, place, *(counts[kind, place, each] for each in VERDICTS))
    print(
        "\nCompliant devices at 200 clean samples:", dict(_counted(trials.compliant_verdicts, 100))
    )


def loaded() -> None:
    """Networks of certified devices, by eigenvalues; and how far synthesis reaches."""
    rightmost, angles = np.concatenate(_over_seeds(trials.loaded_network_modes, 200)).T
    print(
        f"\nLoaded meshed networks of certified types: {(rightmost >= 0).sum()} of {len(angles)} "
        f"unstable; rightmost mode {rightmost.max():.2f}/s; up to {angles.max():.1f} degrees"
    )
    heading("Ray", "Limit", "Three segments", "Flat angles", "Any angle")
    rays = [(0.03, 0.005), (0.025, 0.01), (0.01, 0.0175)]
    print(*Parallel(n_jobs=-1)(delayed(_reach)(ray) for ray in rays), sep="\n")


def main() -> None:
    for part in (steps, plants, poor, noise, loaded, field):
        part()
