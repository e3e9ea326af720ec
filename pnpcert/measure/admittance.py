"""From two or more runs to the admittance at one operating point, with its error.

At each frequency Y takes the measured voltages to the measured currents, so the source need not be
stiff. The error is what Y fails to explain beside the tone, carried through the same inversion.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pnpcert.certification.misreading import gives_out_power
from pnpcert.core import as_text
from pnpcert.core.errors import PnpcertError
from pnpcert.core.findings import Finding, about
from pnpcert.core.matrices import EYE, Array, greatest, hermitian, norm
from pnpcert.measure import findings as found
from pnpcert.measure import lines
from pnpcert.measure.demodulation import Run, are_listed, rounded
from pnpcert.measure.settling import OSCILLATES

COVERAGE = 2.0
"""The stated error, in standard deviations. With noise measured on 16 bins and all of it in one
entry, which is the worst case, that covers 97%."""
INDEPENDENT = 0.02
"""The least ratio of the singular values of a tone's voltages. Below it, a flaw of the probes
that no record shows would be magnified more than fiftyfold."""
SAME_VOLTAGE, SAME_CURRENT, SAME_FREQUENCY = 0.01, 0.03, 0.002
"""The shares by which the runs of one operating point may differ."""
STIFF = 0.015
"""A source is stiff if the unit's current moves the tones of its voltage by less than this."""

# Stiffness is judged from at least so many tones, over this ratio of frequencies.
_FEWEST_TONES, _NARROWEST = 6, 5.0
# From this multiple of f0 up, the two sequences of a real unit have nearly one phase. No public
# scan has a sample there at which they are so far apart, with one so active as a share of itself.
_UNCONTROLLED, _APART_DEG, _ACTIVE = 3.0, 40.0, 0.3
# No fit in double precision is held to be better than this.
_LEAST_ERROR = 1e-6


@dataclass(frozen=True, eq=False)
class Sample:
    """The admittance at one frequency, and what it was made from."""

    hz: float
    y: Array
    error: float
    """In the unit of `y`."""
    condition: float
    spread_hz: float
    """How far the runs' tones lie from `hz`."""
    v: Array
    """The voltage's phasors, with a row for each run."""
    v_noise: float


@dataclass(frozen=True, eq=False)
class Measured:
    """One operating point, in the units of its runs, with the current into the unit."""

    hz: Array
    y: Array
    error: Array
    """A share of each sample's norm."""
    condition: Array
    voltage: float
    current: complex
    runs: Sequence[Run]
    is_stable_alone: bool
    findings: list[Finding]


def joined(runs: Sequence[Run], listed_hz: Array | None = None, is_stiff: bool = False) -> Measured:
    """The scan that some runs make. `is_stiff` says that their source is known to be ideal."""
    moved = _operating_spread(runs)
    groups, unlisted = _same_tones(runs, listed_hz)
    tried = [(group, _sample(*group)) for group in groups]
    samples = [sample for _, sample in tried if sample]
    dependent = [group for group, sample in tried if sample is None]
    if len(samples) < max(1, len(dependent) / 2):
        raise PnpcertError(_why_dependent(runs, groups))
    findings = [each for run in runs for each in about(run.name, run.findings)]
    findings += _own_oscillation([group for group, s in tried if s], dependent + unlisted)
    lost: dict[found.Loss, Groups] = {"one direction": dependent, "unlisted": unlisted}
    findings += [
        found.TonesLeftOut(why, rounded(hz for hz, _ in g)) for why, g in lost.items() if g
    ]
    if listed_hz is not None:
        findings += _missing(np.setdiff1d(listed_hz, [hz for hz, _ in groups]), listed_hz, runs)

    hz, y, error, condition, spread = (
        np.array([getattr(each, name) for each in samples])
        for name in ("hz", "y", "error", "condition", "spread_hz")
    )
    size = norm(y)
    if not size.all() or np.median(error / size) > 1:
        raise PnpcertError(
            f"{_names(runs)}: the current does not answer the tones, beyond its noise: check "
            "--channels, or raise the amplitude"
        )
    between = norm(np.diff(y, axis=0)) / np.diff(hz)
    slope = np.maximum(size / hz, np.maximum(np.r_[0, between], np.r_[between, 0]))
    # A converter's admittance holds its operating current over its voltage, and so moves with it.
    share = (error + condition * (slope * spread + moved)) / size
    share = np.maximum(share / (1 - np.minimum(share, 0.5)), _LEAST_ERROR)
    weak = None if is_stiff else _why_not_stiff(samples)
    why: found.Unshown | None = weak or (None if all(run.is_at_rest for run in runs) else "unrest")
    findings += [found.NotShownStable(why)] if why else []
    voltage, current = np.mean([r.voltage for r in runs]), np.mean([r.current for r in runs])
    return Measured(
        hz, y, share, condition, float(voltage), complex(current), runs, not why, findings
    )


def direction_checked(point: Measured, f0_hz: float, current: Literal["in", "out"]) -> Measured:
    """The point, in doubt if it gives out power above f0, where a real unit's losses prevail.

    A miswired scan is wrong by up to twice its size, and its error then says so to every study.
    """
    above = point.hz >= f0_hz
    y, error = point.y[above], point.error[above]
    is_active = greatest(hermitian(EYE, y)) < -error * norm(y) if above.any() else np.zeros(1)
    doubt: Finding
    if is_active.mean() > 0.75 or gives_out_power(f0_hz, point.hz, point.y):
        doubt = found.CurrentReversed(current)
    elif _is_shifted(point.y[(point.hz >= _UNCONTROLLED * f0_hz) & (point.error < _ACTIVE)]):
        doubt = found.PhasesShifted()
    else:
        return point
    return replace(point, error=point.error + 2, findings=[doubt, *point.findings])


def _is_shifted(y: Array) -> bool:
    """Currents that are turned by an angle turn the two sequences apart by twice that."""
    common, crossed = (y[:, 0, 0] + y[:, 1, 1]) / 2, (y[:, 1, 0] - y[:, 0, 1]) / 2
    positive, negative = both = np.array([common + 1j * crossed, common - 1j * crossed])
    is_apart = np.abs(np.angle(positive * negative.conj(), deg=True)) > _APART_DEG
    is_active = (both.real < -_ACTIVE * np.abs(both)).any(axis=0)
    return len(y) > 1 and bool(np.mean(is_apart & is_active) > 0.5)


def _names(runs: Sequence[Run]) -> str:
    return as_text.listed([run.name for run in runs], most=4)


def _operating_spread(runs: Sequence[Run]) -> float:
    """How far the current moves within and between the runs, over the voltage."""
    first = runs[0]
    # At no load only the tones give a scale for the current.
    scale = max(abs(run.current) + 2 * float(np.linalg.norm(run.i)) for run in runs)
    for run in runs[1:]:
        noise = 5 * np.sqrt(sum(np.mean(np.abs(each.i_beside) ** 2) for each in (first, run)))
        differences = {
            "frequency": abs(run.fundamental_hz / first.fundamental_hz - 1) > SAME_FREQUENCY,
            "voltage": abs(run.voltage / first.voltage - 1) > SAME_VOLTAGE,
            "current": abs(run.current - first.current) > SAME_CURRENT * scale + noise,
        }
        if what := next((name for name, differs in differences.items() if differs), None):
            raise PnpcertError(
                f"{run.name}: it has another operating point than {first.name}: its {what} differs "
                f"({_state(run)} against {_state(first)}): scan each point from its own runs, and "
                "join the scans with `pnpcert convert`"
            )
    mean = np.mean([run.current for run in runs])
    return float(max(abs(run.current - mean) + run.drift / 2 for run in runs) / first.voltage)


def _state(run: Run) -> str:
    angle = np.degrees(np.angle(run.current))
    return (
        f"{run.fundamental_hz:.5g} Hz, a peak voltage of {run.voltage:.4g}, and a peak current of "
        f"{abs(run.current):.4g} at {angle:.0f} deg"
    )


Members = list[tuple[Run, int]]
"""The runs that hold one tone, each with the tone's place in it."""


Groups = list[tuple[float, Members]]


def _same_tones(runs: Sequence[Run], listed_hz: Array | None) -> tuple[Groups, Groups]:
    """The tones of all runs by frequency, and the lines that are not listed, if any tones are."""
    by_hz: dict[float, Members] = {}
    rest: Members = []
    for run in runs:
        for k in range(len(run.hz)):
            if listed_hz is not None and are_listed(run.hz[k : k + 1], listed_hz, run.length_s):
                nearest = listed_hz[np.abs(listed_hz - run.hz[k]).argmin()]
                by_hz.setdefault(float(nearest), []).append((run, k))
            else:
                rest.append((run, k))
    others = _grouped(rest)
    if listed_hz is None:
        return others, []
    if not by_hz:
        raise PnpcertError(
            f"{_names(runs)}: none of the listed tones is there, and the voltage has lines at "
            f"{_hertz(others)} in the dq frame: list dq frequencies, or drop --tones"
        )
    return sorted(by_hz.items()), others


def _hertz(groups: Groups) -> str:
    return as_text.listed([f"{hz:.5g}" for hz, _ in groups], 4, " Hz")


def _own_oscillation(measured: Groups, others: Groups) -> list[Finding]:
    """Behind an impedance a unit's oscillation shows in the voltage too, and passes for a tone.

    It is the unit that feeds such a line, which no second run moves in another direction.
    """
    strongest = max(np.linalg.norm(run.i[k]) for _, members in measured for run, k in members)
    fed = [
        (float(np.linalg.norm(run.i[k]) / strongest), hz)
        for hz, members in others
        for run, k in members
        if np.vdot(run.v[k], run.i[k]).real < 0
    ]
    share, hz = max(fed, default=(0.0, 0.0))
    return [found.LastingOscillation(hz, share)] if share > OSCILLATES else []


def _grouped(every: Members) -> Groups:
    groups: list[Members] = []
    for run, k in sorted(every, key=lambda at: at[0].hz[at[1]]):
        other, at = groups[-1][0] if groups else (run, k)
        # Beyond a hundredth of their frequency, two tones of short runs are different ones.
        near = min(0.5 / max(run.length_s, other.length_s), max(0.01 * run.hz[k], 0.05))
        if other is not run and run.hz[k] - other.hz[at] < near:
            groups[-1].append((run, k))
        else:
            groups.append([(run, k)])
    return [(_plainest(members), members) for members in groups]


def _plainest(members: Members) -> float:
    """The number with the fewest digits that a tone's measured frequency allows."""
    hz = float(np.mean([run.hz[k] for run, k in members]))
    doubt = max(
        _rms(run.v_beside[k]) / np.linalg.norm(run.v[k]) / run.length_s for run, k in members
    )
    candidates = (round(hz, digits) for digits in range(10))
    return next((f for f in candidates if f and abs(f - hz) <= 2 * doubt + 1e-7 * hz), hz)


def _rms(beside: Array) -> float:
    """The noise of a phasor. Where it rises towards the tone, the nearest bins count alone."""
    power = (np.abs(beside) ** 2).sum(axis=1)
    return float(np.sqrt(max(power.mean(), power[:4].mean())))


def _sample(hz: float, members: Members) -> Sample | None:
    """None if the runs do not move the voltage in two directions."""
    if len(members) < 2:
        return None
    v, i = np.array([[run.v[k], run.i[k]] for run, k in members]).swapaxes(0, 1)
    sizes = np.linalg.norm(v, axis=1)
    most, least = np.linalg.svd(v / sizes[:, None], compute_uv=False)
    if least < INDEPENDENT * most:
        return None
    inverse = np.linalg.pinv(v)
    y, leverage = (inverse @ i).T, np.linalg.norm(inverse, axis=0)
    v_noise = np.array([_rms(run.v_beside[k]) for run, k in members])
    # The share by which noise moves the inverse itself.
    shaken = float(np.linalg.norm(v_noise * leverage))
    if shaken > 0.5:
        return None
    noise = np.array([_rms(run.i_beside[k] - run.v_beside[k] @ y.T) for run, k in members])
    error = COVERAGE * np.linalg.norm(noise * leverage) / (1 - shaken)
    error += COVERAGE * np.linalg.norm([run.distortion[k] for run, k in members] * leverage)
    # More than two runs can disagree, as those of different amplitudes do at a limiter.
    misfit = np.linalg.norm(i - v @ y.T, axis=1) - COVERAGE * noise
    error += COVERAGE * (misfit / sizes).max(initial=0) * most / least
    spread = max(abs(run.hz[k] - hz) for run, k in members)
    return Sample(hz, y, float(error), most / least, spread, v, float(np.linalg.norm(v_noise)))


def _why_dependent(runs: Sequence[Run], groups: Groups) -> str:
    tones = _hertz(groups)
    remedy = "inject on d in one run and on q in another, or one sequence in each"
    if len(runs) == 1:
        return (
            f"{runs[0].name}: one run gives only one column of the matrix, here at {tones} in the "
            f"dq frame: add a second, independent run with the same tones: {remedy}"
        )
    if sum(len(members) == 1 for _, members in groups) > len(groups) / 2:
        return (
            f"{_names(runs)}: most tones are in only one run, and each needs a second, independent "
            f"run at the same dq frequency ({tones}): {remedy}; if they did hold the same "
            "tones, list those with --tones"
        )
    return (
        f"{_names(runs)}: the runs are dependent: as far as their noise shows, they move the "
        f"voltage in the same direction: {remedy}"
    )


def _missing(hz: Array, listed_hz: Array, runs: Sequence[Run]) -> list[Finding]:
    """Findings on the listed tones that no run holds. Those that none could hold are an error."""
    run = max(runs, key=lambda each: each.length_s)
    clear = lines.off_harmonics(hz, run.fundamental_hz) * run.length_s >= lines.RESOLVED
    on_harmonic = ~clear & (hz > run.fundamental_hz / 2)
    gaps = np.diff(listed_hz, prepend=0)
    gaps = np.minimum(gaps, np.r_[gaps[1:], np.inf])[np.searchsorted(listed_hz, hz)]
    if (crowded := ~on_harmonic & (gaps * run.length_s < lines.RESOLVED)).any():
        raise PnpcertError(
            f"{_names(runs)}: the runs are too short: the tone at {hz[crowded][0]:g} Hz needs "
            f"{1 / gaps[crowded].min():.3g} s after the transient, and they have "
            f"{run.length_s:.3g} s: record for longer, or take the closest tones off the list"
        )
    lost = [
        found.TonesLeftOut("unresolved", rounded(hz[on_harmonic])),
        found.TonesLeftOut("absent", rounded(hz[~on_harmonic])),
    ]
    return [each for each in lost if each.hz]


def _why_not_stiff(samples: Sequence[Sample]) -> found.Unshown | None:
    """None if the voltage's tones are what a source plays, whatever the unit draws.

    Behind an impedance Z they are (1 + Z Y)^-1 times that, which changes with frequency and mixes
    the axes. So they must be the same at every frequency, or keep to the d and q axes.
    """
    sizes = np.array([np.linalg.norm(each.v) for each in samples])
    noise = np.array([each.v_noise for each in samples]) / sizes
    is_narrow = samples[-1].hz < _NARROWEST * samples[0].hz
    if len(samples) < _FEWEST_TONES or is_narrow or np.median(noise) > 2 * STIFF:
        return "too little"
    powers = np.array([each.v.T @ each.v.conj() / len(each.v) for each in samples])
    usual = np.median(powers.real, axis=0) + 1j * np.median(powers.imag, axis=0)
    is_even = norm(powers - usual) / norm(usual) / 2 < STIFF + 3 * noise
    astray = np.array([np.linalg.norm(np.abs(each.v).min(axis=1)) for each in samples]) / sizes
    is_on_axes = np.mean(astray**2) < (STIFF / 10) ** 2 + np.mean(noise**2)
    return None if is_even.all() or is_on_axes else "weak source"
