"""Standards with classes: soundness, reach, other people's scans, speed and memory."""

from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np

import pnpcert
from benchmarks.speed import PNPCERT, process
from benchmarks.tables import heading, row
from pnpcert.core import as_text
from pnpcert.models.catalogue import spectrum
from pnpcert.models.gfl import GridFollowing
from pnpcert.models.vsm import VirtualMachine
from tests.support import class_trials as trials
from tests.support import outside
from tests.support.devices import device

CERTIFIED_GRIDS, GRIDS_AS_DRAWN, GRIDS_WITH_OWN_STANDARD = 2000, 200, 50


def sound(_: Path) -> None:
    outcomes = list(islice(trials.trials(seed=7), CERTIFIED_GRIDS))
    heading("Certified grids, by eigenvalues", "Count", "Median margin")
    for truth, count in sorted(Counter(each.truth for each in outcomes).items()):
        row(truth, count, f"{np.median([x.margin for x in outcomes if x.truth == truth]):.2f}")
    top = pnpcert.read_standard(trials.CLASSES).band_hz[1]
    above = [x.growing_hz[x.growing_hz > top] for x in outcomes if (x.growing_hz > top).any()]
    span = as_text.hertz([(min(map(min, above), default=0), max(map(max, above), default=0))])
    print(f"\n{len(above)} grow above the band, at {span}.")


def share(_: Path) -> None:
    heading("Standard", "Stable grids", "Certified")
    drawn = islice(trials.trials(seed=8, only_certified=False), GRIDS_AS_DRAWN)
    stable = [each for each in drawn if each.truth == "stable"]
    row("The shipped one", len(stable), sum(each.verdict == "certified" for each in stable))
    own = list(islice(trials.with_own_standards(seed=8), GRIDS_WITH_OWN_STANDARD))
    row("Made for that grid, from its units", len(own), sum(own))


def reach(folder: Path) -> None:
    """The largest share of followers, in steps of 5%, for which case39 gets a standard."""
    heading("Formers", "Followers", "Up to", "Least room there")
    pairs = {"Modelled": trials.modelled()}
    if outside.FOLDER.is_dir():
        pairs |= {maker: outside.classes(maker) for maker in ("EPRI", "motulator")}
    for title, classes in pairs.items():
        good, bad, room = 0, 20, 0.0
        while bad - good > 1:
            middle = (good + bad) // 2
            network = trials.case_of_classes(folder / "grid.json", middle / 20)
            found = pnpcert.synthesize(
                classes=classes, network=network, rx=outside.RX, band_hz=(2, 499)
            )
            good, bad = (middle, bad) if found.standard else (good, middle)
            room = min(x.margin for x in found.certificate.devices) if found.standard else room
        row(title, len(classes["follower"]), f"{good / 20:.0%}", f"{room:.2%}")


def shipped(_: Path) -> None:
    heading("Scan", "Class", "Verdict", "Below its floors on")
    for name in outside.RATED if outside.FOLDER.is_dir() else ():
        if "RL grid" not in name:
            kind = "former" if name.endswith("former") else "follower"
            (found,) = pnpcert.check(
                outside.at_50_hz(name), trials.CLASSES, class_name=kind
            ).devices
            row(
                name,
                kind,
                found.verdict,
                as_text.hertz(bands) if (bands := found.violations_hz) else "",
            )


def _written(folder: Path, count: int, powers: int, samples: int) -> tuple[list[Path], list[str]]:
    """So many types, as files and as options. Every other one follows."""
    hz, files, named = np.geomspace(1, 1000, samples), [], []
    for k in range(count):
        kind = ("former", "follower")[k % 2]
        model = GridFollowing(pll_hz=15 - k / 2) if k % 2 else VirtualMachine(damping=100 + 5 * k)
        files.append(folder / f"{kind}{k}.h5")
        points = (spectrum(model, hz, p) for p in np.linspace(0.2, 1, powers))
        pnpcert.write(device(*points), files[-1])
        named += ["--class", f"{kind}={files[-1]}"]
    return files, named


def speed(folder: Path) -> None:
    heading("Synthesis", "Time", "Against a plain one", "Memory", "Target")
    run = [*PNPCERT, "synthesize", "--rx", 0.01, 0.3, "--band", 2, 1000, "-o", folder / "s.json"]
    files, named = _written(folder, 3, 2, 400)
    plain = min(process(*run, *files[::2])[0] for _ in range(3))
    row("Plain, of two formers", f"{plain:.1f} s", "1x", "", "")
    for case, repeats, target in (("case39", 3, "3x"), ("case_ACTIVSg2000", 1, "30x")):
        network = trials.case_of_classes(folder / "grid.json", 0.5, case)
        seconds, memory = min(
            process(*run, *named[:4], "--network", network) for _ in range(repeats)
        )
        row(
            f"Two classes, {case}",
            f"{seconds:.1f} s",
            f"{seconds / plain:.1f}x",
            f"{memory:.0f} MB",
            target,
        )
    network = trials.case_of_classes(folder / "grid.json", 0.5)
    seconds, memory = process(*run, *_written(folder, 10, 10, 10_000)[1], "--network", network)
    row(
        "Ten types of ten points and 10,000 samples",
        f"{seconds:.0f} s",
        "",
        f"{memory:.0f} MB",
        "1 GB",
    )


PARTS = (sound, share, reach, shipped, speed)
