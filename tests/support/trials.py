"""Seeded trials against dense truth and eigenvalues. The benchmarks run them at larger counts."""

from collections import Counter
from functools import cache

import numpy as np

from pnpcert import Spectrum, synthesize
from pnpcert.certification.verdict import judge
from pnpcert.grid.branches import GROUND, Branch, Grid
from pnpcert.grid.modes import modes
from pnpcert.grid.power_flow import Dispatch, loaded_units
from pnpcert.models.catalogue import spectrum
from pnpcert.models.droop import Droop
from pnpcert.models.vsm import VirtualMachine
from tests.support.devices import (
    THREE,
    dense_margin,
    device,
    droop_model,
    line,
    passivity,
    resonance,
    with_noise,
)

FAULTS = ("coarse", "gappy", "short", "noisy")
PLACES = ("start", "middle", "end")
WIDTHS = {"narrow": (0.01, 0.5), "resolved": (0.5, 5), "broad": (5, 100)}


def random_droop(rng):
    return droop_model(
        rng.uniform(-1, 1),
        rng.uniform(-0.3, 0.3),
        kp=rng.uniform(0.002, 0.024),
        kq=rng.uniform(0.002, 0.014),
    )


def violator(rng):
    """An admittance that violates the three-segment standard, most often only just."""
    while True:
        admittance, also = random_droop(rng).admittance, ()
        truth = dense_margin(admittance, THREE, 150)
        if truth > 0 and rng.random() < 0.15:
            # A compliant inverter, spoiled by a stable resonance of negative conductance.
            centre, damping = np.exp(rng.uniform(1, 5.8)), np.exp(rng.uniform(-4.6, -2))
            peak = rng.uniform(0.05, 0.5) * np.linalg.norm(admittance(np.array([centre]))[0], 2)
            also = centre * (1 + damping * np.linspace(-3, 3, 25))

            def admittance(hz, base=admittance, term=(centre, damping), peak=peak):
                return base(hz) - peak * resonance(hz, *term)

            truth = dense_margin(admittance, THREE, 150, also_hz=also)
        if -0.01 < truth < 0 or (truth < 0 and (len(also) or rng.random() < 0.2)):
            return admittance, np.mean(also) if len(also) else rng.choice([10.0, 20.0, 30.0])


def poor_scan(admittance, trouble_hz, fault, rng):
    space = np.geomspace if rng.random() < 0.75 else np.linspace
    hz = space(1, 400, rng.integers(8, 90) if fault == "coarse" else rng.integers(90, 400))
    if fault == "gappy":
        below, above = np.exp(rng.uniform(0.02, 0.6, 2))
        hz = hz[(hz < trouble_hz / below) | (hz > trouble_hz * above)]
    if fault == "short":
        hz = hz[hz > trouble_hz * 1.3] if trouble_hz < 100 else hz[hz < trouble_hz / 1.3]
    y = admittance(hz)
    if fault == "noisy" or rng.random() < 0.3:
        y = with_noise(y, 10 ** rng.uniform(-4, -1.5), rng, per_entry=rng.random() < 0.5)
    return Spectrum(hz, y)


def violator_verdicts(count, seed=0):
    """How poor scans of violating devices are judged, by (fault, verdict)."""
    found = Counter()
    for k in range(count):
        rng, fault = np.random.default_rng([seed, k]), FAULTS[k % len(FAULTS)]
        found[fault, judge(device(poor_scan(*violator(rng), fault, rng)), THREE).verdict] += 1
    return found


def resonant_scan(place, widths, rng):
    """An RL element's scan with a resonance that must not pass, and that moves two samples.

    `widths` bounds its half width, in sample spacings. It is unstable, or else a narrow dip
    below zero conductance.
    """
    while True:
        n, noise = rng.integers(85, 400), rng.choice([0, 1e-5, 1e-3])
        hz = [np.geomspace(1, 400, n), *np.linspace([0, 1], 400, n).T][rng.integers(3)]
        k = rng.uniform(*{"start": (0, 4), "middle": (10, n - 10), "end": (n - 5, n - 1)}[place])
        centre, width = np.interp(k, np.arange(n), hz), np.exp(rng.uniform(*np.log(widths)))
        damping = width * np.diff(hz)[int(k)] / centre
        smooth, there = line(hz, 0.5), line([centre], 0.5)[0]
        if width > 0.5 or rng.random() < 0.5:
            peak, damping = np.linalg.norm(there, 2) * 10 ** rng.uniform(-1, 0.5), -damping
        else:
            peak = -np.linalg.eigvalsh(there + there.conj().T)[0] / 2 * rng.uniform(1.05, 3)
        term = peak * resonance(hz, centre, damping)
        trace = np.sort(np.abs(term[:, 0, 0]) / np.linalg.norm(smooth, 2, axis=(1, 2)))
        if centre > 1.02 and abs(damping) < 0.9 and trace[-2] > 5 * noise:
            return Spectrum(hz, with_noise(smooth + term, noise, rng))


def resonance_verdicts(count, seed=0):
    """How `count` resonant scans of each kind are judged, by (kind, place, verdict)."""
    rng, found = np.random.default_rng(seed), Counter()
    for kind, widths in WIDTHS.items():
        for place in PLACES:
            for _ in range(count):
                scan = device(resonant_scan(place, widths, rng))
                found[kind, place, judge(scan, passivity()).verdict] += 1
    return found


def compliant_verdicts(count, seed=0):
    """How 200 clean samples of compliant devices are judged."""
    rng, found, hz = np.random.default_rng(seed), Counter(), np.geomspace(1, 400, 200)
    while found.total() < count:
        model = random_droop(rng)
        if dense_margin(model.admittance, THREE) > 0:
            found[judge(device(Spectrum(hz, model.admittance(hz))), THREE).verdict] += 1
    return found


def meshed_lines(buses, rng, x_range, rx_range=(0.02, 1.0)):
    pairs = [(k, rng.integers(k)) for k in range(1, buses)]
    pairs += [rng.choice(buses, 2, replace=False) for _ in range(rng.integers(1, 4))]
    x, rx = (np.exp(rng.uniform(*np.log(each), len(pairs))) for each in (x_range, rx_range))
    return [Branch(int(a), int(b), r, x_) for (a, b), r, x_ in zip(pairs, rx * x, x, strict=True)]


TYPES = [Droop(), Droop(kp=0.02, kq=0.005), Droop(kp=0.008, kq=0.012), VirtualMachine()]
BAND_HZ = np.geomspace(1, 1000, 250)


@cache
def mixed_standard():
    corners = [(p, q) for p in (-1, 0, 1) for q in (-0.5, 0.5)]
    return synthesize(
        [device(*(spectrum(kind, BAND_HZ, p, q) for p, q in corners)) for kind in TYPES]
    ).standard


def loaded_network_modes(count, seed=0):
    """(rightmost real part, widest angle) of meshed networks whose every device is certified."""
    rng, found = np.random.default_rng(seed), []
    while len(found) < count:
        buses = int(rng.integers(3, 7))
        branches = meshed_lines(buses, rng, (0.02, 1.5))
        for bus in np.flatnonzero(rng.random(buses) < 0.5):
            x = rng.uniform(1.5, 5)
            branches.append(Branch(int(bus), GROUND, rng.uniform(0.3, 1) * x, x))
        grid = Grid(buses, branches)
        dispatch = [Dispatch(k, TYPES[rng.integers(4)], rng.uniform(-1, 1)) for k in range(buses)]
        units = loaded_units(grid, dispatch)
        if units is None or (spread := np.ptp([unit.angle_deg for unit in units])) > 30:
            continue
        # Each device is judged at the very operating point that the power flow gives it.
        scans = (device(Spectrum(BAND_HZ, unit.model.admittance(BAND_HZ))) for unit in units)
        if all(judge(scan, mixed_standard()).verdict == "pass" for scan in scans):
            found.append((modes(grid, units).real.max(), spread))
    return np.array(found)
