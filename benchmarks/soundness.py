"""The tests' trials at ten times their count, on other seeds; and the reach of synthesis."""

from collections import Counter
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from pnpcert import Device, synthesize
from pnpcert.certification.verdict import judge
from pnpcert.grid.modes import is_stable
from pnpcert.models.droop import Droop
from pnpcert.paper.region import boundary, stiff_source_limit
from tests.support import trials
from tests.support.devices import THREE, device, droop

SEEDS = range(100, 110)


def _network_verdicts(count: int, seed: int) -> Counter[tuple[str, str]]:
    found = trials.nyquist_against_eigenvalues(count, seed)
    return Counter(("stable" if is_stable(v) else "unstable", each.verdict) for v, each in found)


def _reach(ray: tuple[float, float]) -> str:
    limit, hz = stiff_source_limit(Droop(), ray), np.geomspace(1, 1000, 400)

    def scan(share: float) -> Device:
        return device(droop(hz, kp=ray[0] * limit * share, kq=ray[1] * limit * share))

    tests = [lambda share: judge(scan(share), THREE).verdict == "pass"]
    tests += [
        lambda share, s=s: synthesize(scan(share), angle_spread_deg=s).verdict == "pass"
        for s in (0, 90)
    ]
    shares = " | ".join(f"{boundary(test, 0.3, 1.1, 10):.1%}" for test in tests)
    return f"| ({ray[0]:.1%}, {ray[1]:.2%}) | {limit:.3f} | {shares} |"


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    def over_seeds(trial: Callable[[int, int], Any], count: int) -> list[Any]:
        return Parallel(n_jobs=-1)(delayed(trial)(count, seed) for seed in SEEDS)

    verdicts = ("pass", "inconclusive", "fail")
    poor = sum(over_seeds(trials.violator_verdicts, 500), Counter())
    print("\n| Scans of violating devices | Pass | Inconclusive | Fail |\n|---|---|---|---|")
    for fault in trials.FAULTS:
        _row(fault, *(poor[fault, verdict] for verdict in verdicts))
    resonant = sum(over_seeds(trials.resonance_verdicts, 40), Counter())
    print("\n| Resonance | Place | Pass | Inconclusive | Fail |\n|---|---|---|---|---|")
    for kind, place in product(trials.WIDTHS, trials.PLACES):
        _row(kind, place, *(resonant[kind, place, verdict] for verdict in verdicts))
    print(
        "\nCompliant devices at 200 clean samples:",
        dict(sum(over_seeds(trials.compliant_verdicts, 100), Counter())),
    )
    rightmost, angles = np.concatenate(over_seeds(trials.loaded_network_modes, 200)).T
    print(
        f"Loaded meshed networks of certified types: {(rightmost >= 0).sum()} of {len(angles)} "
        f"unstable; rightmost mode {rightmost.max():.2f}/s; up to {angles.max():.1f} degrees",
        flush=True,
    )
    direct = sum(over_seeds(_network_verdicts, 200), Counter())
    print("\n| By eigenvalues | Nyquist: stable | Unstable | Inconclusive |\n|---|---|---|---|")
    for truth in ("stable", "unstable"):
        _row(truth, *(direct[truth, verdict] for verdict in ("stable", "unstable", "inconclusive")))
    print("\n| Ray | Limit | Three segments | Flat angles | Any angle |\n|---|---|---|---|---|")
    rays = [(0.03, 0.005), (0.025, 0.01), (0.01, 0.0175)]
    print(*Parallel(n_jobs=-1)(delayed(_reach)(ray) for ray in rays), sep="\n")
