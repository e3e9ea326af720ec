"""What synthesized standards give: room for scan error, the lowest ratio, and real grids."""

import tempfile
from pathlib import Path

import numpy as np

from pnpcert import synthesize
from tests.support import standards
from tests.support.devices import SAMPLES
from tests.support.standards import CASES, TRANSMISSION, follower, former


def _least(scan: Path, **options: object) -> str:
    synthesis = synthesize(scan, **options)
    if synthesis.standard is None:
        return "none exists"
    return f"{synthesis.certificate.devices[0].margin:.1%} ({len(synthesis.standard.segments)})"


def main() -> None:
    print("\n| Least margin (segments) | Default | `--fewest-segments` | 21 fixed segments |")
    print("|---|---|---|---|")
    ways = [{}, {"fewest_segments": True}, {"breaks_hz": np.geomspace(1, 1000, 22)[1:-1]}]
    for name in ("vsm_time_domain.csv", "droop.h5", "droop_loaded.h5", "droop_steep.csv"):
        print(f"| `{name}` | {' | '.join(_least(SAMPLES / name, **way) for way in ways)} |")

    types = [former(), follower()]
    print(f"\n| Standard at `--min-scr 3` | {' | '.join(CASES)} |\n|---{'|---' * len(CASES)}|")
    with tempfile.TemporaryDirectory() as folder:
        networks = [standards.half_followers(case, Path(folder)) for case in CASES]
        rows = {
            "Default R/X and band": [standards.for_followers(3, False)] * len(CASES),
            "`--rx 0.01 0.3 --band 2 1000`": [standards.for_followers(3, True)] * len(CASES),
            "The same, with `--network`": [
                synthesize(types, min_scr=3, network=each, **TRANSMISSION) for each in networks
            ],
        }
        for title, made in rows.items():
            pairs = zip(networks, made, strict=True)
            margins = [standards.network_margin(network, each.standard) for network, each in pairs]
            print(f"| {title} | {' | '.join(f'{each:.2f}' for each in margins)} |")

    for title, options in (("R/X 0.01-0.3, 2-1000 Hz", TRANSMISSION), ("the defaults", {})):
        lowest = synthesize(types, min_scr=1, **options).certificate.synthesis.lowest_scr
        print(f"\nThe lowest ratio for these two types, with {title}: {lowest}")
