"""Seeded trials on scans as laboratories and EMT tools make them. The truth is known by design."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np

from pnpcert import Spectrum, synthesize
from pnpcert.certification.verdict import judge
from pnpcert.core.matrices import norm
from pnpcert.models.droop import Droop
from pnpcert.models.equations import settle
from pnpcert.models.vsm import VirtualMachine
from tests.support.devices import (
    EYE,
    THREE,
    J,
    dense_margin,
    device,
    droop_model,
    line,
    passivity,
    resonance,
    with_noise,
)

WIDE = replace(THREE, band_hz=(1, 1000))
STEPS_HZ = np.r_[1:100, 100:500:5, 500:1001:10].astype(float)
STEPS_HZ = np.r_[STEPS_HZ[STEPS_HZ % 50 != 0], 1005]
GRIDS = {"1 Hz steps": STEPS_HZ, "80 a decade": np.geomspace(1, 1000, 241)}
KINDS = ("plant", "delay", "stitched", "bias", "noise")


def in_dq(per_phase, hz):
    """The dq matrix of a balanced element, from its admittance at s in units of the fundamental."""
    ahead, behind = (per_phase(1j * (hz / 50 + shift + 1e-9)) for shift in (1, -1))
    return ((ahead + behind) / 2)[:, None, None] * EYE + ((ahead - behind) / 2j)[:, None, None] * J


def tuned_filter(order, size, quality):
    x = 1 / (size * (order**2 - 1))
    return lambda s: 1 / (x * order / quality + s * x + x * order**2 / s)


def cable(x, b, rx):
    """A distributed cable, open at its far end."""

    def admittance(s):
        series, shunt = x * (rx + s), b * s
        return shunt * np.tanh(np.sqrt(series * shunt)) / np.sqrt(series * shunt)

    return admittance


@cache
def _inverters():
    rng = np.random.default_rng(0)

    def some(count, kp, kq):
        points = [(rng.uniform(-1, 1), rng.uniform(-0.3, 0.3)) for _ in range(count)]
        return [droop_model(*at, kp=rng.uniform(*kp), kq=rng.uniform(*kq)) for at in points]

    mistuned = [m for m in some(30, (0.028, 0.06), (0.004, 0.01)) if m.poles.real.max() > 0]
    return some(60, (0.002, 0.019), (0.002, 0.011)), mistuned


def subject(kind, rng):
    """(admittance, whether it is stable alone, frequencies of its sharp resonances)."""
    tuned, mistuned = _inverters()
    whole_plant, sharp = kind == "plant", []
    units = [(1.0, tuned[k]) for k in rng.integers(len(tuned), size=1 + 2 * whole_plant)]
    if rng.random() < 0.3:
        share = 10 ** rng.uniform(-1.5, -0.3) * len(units)
        units.append((share, mistuned[rng.integers(len(mistuned))]))
    passive = []
    for order in rng.permutation([3, 5, 7, 11, 13, 17])[: rng.integers(7) * whole_plant]:
        order, quality = order * rng.uniform(0.94, 1), rng.uniform(15, 80)
        passive.append(tuned_filter(order, rng.uniform(0.02, 0.3), quality))
        sharp += [50 * (order + side + np.linspace(-2, 2, 9) * order / quality) for side in (-1, 1)]
    for _ in range(rng.integers(3) * whole_plant):
        passive.append(cable(rng.uniform(0.02, 0.2), rng.uniform(0.02, 0.3), rng.uniform(0.1, 0.4)))
    delay, delayed = rng.uniform(1e-4, 2e-3), 10 ** rng.uniform(-2, 0) * (kind == "delay")

    def admittance(hz):
        y = sum(share * model.admittance(hz) for share, model in units)
        y = y + sum(in_dq(each, hz) for each in passive)
        return y + delayed * np.exp(-2j * np.pi * hz * delay)[:, None, None] * line(hz, 0.5)

    stable = all(model.poles.real.max() < 0 for _, model in units)
    return admittance, stable, np.ravel(sharp)


def field_scan(kind, admittance, rng):
    """A scan with the errors of its kind, and the error that its maker declares."""
    hz = STEPS_HZ if rng.random() < 0.5 else np.geomspace(1, 1000, rng.integers(150, 400))
    y, declared = admittance(hz), 0.0
    if kind in ("stitched", "bias"):
        size = 10 ** rng.uniform(-3.5, np.log10(0.006))
        if kind == "stitched":
            shape = 1.0 * (hz > np.exp(rng.uniform(1, 6.5)))
        else:
            shape = np.sin(np.log(hz) * rng.uniform(0.3, 3) + rng.uniform(0, 7))
        # An error of gain alone is not declared. One of phase can change the verdict, and is.
        if rng.random() < 0.5:
            shape, declared = shape * np.exp(1j * rng.uniform(0, 7)), size
        y = y * (1 + size * shape)[:, None, None]
    if kind == "noise" or rng.random() < 0.5:
        share, form = 10 ** rng.uniform(-4.5, -2 if kind == "noise" else -3), rng.integers(3)
        if form == 2:  # the same in amperes at every frequency
            least = np.linalg.norm(y, 2, axis=(1, 2)).min() * np.ones_like(y) * EYE
            y = y + with_noise(least, share, rng) - least
        else:
            y = with_noise(y, share, rng, per_entry=bool(form))
    return Spectrum(hz, y), declared


def field_case(seed, number):
    rng, kind = np.random.default_rng([seed, number]), KINDS[number % len(KINDS)]
    admittance, stable, sharp = subject(kind, rng)
    truth = "unstable"
    if stable:
        truth = (
            "compliant" if dense_margin(admittance, WIDE, 200, also_hz=sharp) > 0 else "violates"
        )
    return kind, truth, *field_scan(kind, admittance, rng)


def field_verdicts(count, seed=0):
    """By (kind, truth, verdict). A stable device that is called unstable alone is "accused"."""
    verdicts = Counter()
    for number in range(count):
        kind, truth, scan, declared = field_case(seed, number)
        result = judge(device(scan), WIDE, declared)
        accused = truth != "unstable" and result.points[0].stiff_source.status == "unstable"
        verdicts[kind, truth, "accused" if accused else result.verdict] += 1
    return verdicts


def stepped_case(seed, number):
    """Whether it is stable, and a scan with a mode of 3% to 15% and a gain step of 1% to 8%."""
    rng, is_stable = np.random.default_rng([seed, number]), number % 3 == 0
    hz = GRIDS["80 a decade"] if rng.random() < 0.7 else STEPS_HZ
    mode_hz, seam_hz = np.exp(rng.uniform(np.log(4), np.log(600), 2))
    if rng.random() < 0.3:
        seam_hz = mode_hz * rng.uniform(0.8, 1.25)
    y = line(hz, 0.5) + 0.5 * EYE
    mode = resonance(hz, mode_hz, rng.uniform(0.03, 0.15) * (1 if is_stable else -1))
    y = y + mode * rng.uniform(0.03, 0.15) / (norm(mode) / norm(y)).max()
    step = rng.choice([-1, 1]) * rng.uniform(0.01, 0.08) * (hz > seam_hz)
    noise = 10 ** rng.uniform(-4, -2)
    return is_stable, Spectrum(hz, with_noise(y * (1 + step)[:, None, None], noise, rng))


def stepped_verdicts(count, seed=0):
    """By (whether it is stable, whether it is declared to be, verdict)."""
    verdicts, standard = Counter(), passivity(band=(1, 1000))
    for number in range(count):
        is_stable, scan = stepped_case(seed, number)
        for ground in (None, "declared"):
            judged = judge(device(replace(scan, stable_alone=ground)), standard)
            verdicts[is_stable, bool(ground), judged.verdict] += 1
    return verdicts


@cache
def own_standard(unit):
    """A unit's model, the default standard from its own clean spectrum, and its true margin."""
    equations, p = [(Droop(), 0.0), (Droop(kp=0.02, kq=0.01), 0.8), (VirtualMachine(), 0.5)][unit]
    model, hz = settle(equations, p).linearised(), np.geomspace(1, 1000, 400)
    standard = synthesize(device(Spectrum(hz, model.admittance(hz)))).standard
    return model, standard, dense_margin(model.admittance, standard, 60)


def compliant_noisy_verdicts(count, seed=0, shares=(0, 1 / 8, 1 / 5)):
    """By (grid, noise as a share of the true least margin, verdict), `count` of each."""
    rng, verdicts = np.random.default_rng(seed), Counter()
    for name, hz in GRIDS.items():
        for share in shares:
            for k in range(count if share else 3):
                model, standard, margin = own_standard(k % 3)
                scan = Spectrum(hz, with_noise(model.admittance(hz), share * margin, rng))
                verdicts[name, share, judge(device(scan), standard).verdict] += 1
    return verdicts


def weak_real_pole_verdicts(count, seed=0):
    """By (corner in Hz, sign, verdict): a real pole of 1% near the top of a noisy scan."""
    rng, hz, verdicts = np.random.default_rng(seed), np.geomspace(1, 400, 300), Counter()
    passive = replace(THREE, segments=[replace(THREE.segments[-1], from_hz=0)])
    for corner in (380, 395, 399.8):
        for sign in (1, -1):
            y = line(hz, 0.5) + 0.01 * EYE / (1 + sign * 1j * hz / corner)[:, None, None]
            for _ in range(count):
                scan = device(Spectrum(hz, with_noise(y, 1e-3, rng)))
                verdicts[corner, sign, judge(scan, passive).verdict] += 1
    return verdicts
