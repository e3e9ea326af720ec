"""Scan a simulator that we drive: start it, wait, inject, and take its step's own effects out.

The source is ideal, so a unit that settles here is stable alone.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pnpcert.core.errors import PnpcertError
from pnpcert.core.findings import Finding
from pnpcert.core.matrices import EYE, Array, J, norm
from pnpcert.core.workers import Progress, silent
from pnpcert.measure import findings as found
from pnpcert.measure import lines, tones
from pnpcert.measure.admittance import Measured, joined
from pnpcert.measure.demodulation import Run, Stretch, demodulate_known
from pnpcert.measure.findings import DoesNotSettle, NotSettledError, Timing
from pnpcert.measure.tones import AXES, PERIODS, PHASES, Tones
from pnpcert.models.equations import Simulation, SteadyState

STEP_S, RAMP_S, LONGEST_WAIT_S = 50e-6, 0.1, 20.0
LINEAR, NOT_LINEAR = 0.002, 0.01
"""If halving the amplitude moves a sample by more than the first share, a quarter of it is tried
where there is time. Above the second it is tried in any case, and reported if it stays."""
BUDGET_S = 60.0
"""No frequencies are added once they would take the simulated time past this."""
OWN_HARMONICS, UNEXPECTED_HARMONICS = 0.05, 0.02
"""Shares of the rated current, about as grid codes allow: in all harmonics together, and in those
that a symmetric bridge does not make. More may be an oscillation that has locked to one."""

_ROUNDS = 4
# The unit is watched in blocks of so many cycles. It is at rest when its cycle means move by less
# than the first share of its current, or by less than the second and no longer fall.
_WATCHED_CYCLES, _AT_REST, _NEARLY_AT_REST = 10, 1e-5, 1e-3
_RUN_IN_S = (0.2, 5.0)
# After its tones, a unit that is not at rest is watched for three times so many seconds. It grows
# if it rises by this factor. The shares above are then of its response to the tones.
_WATCHED_S, _GROWS = 3, 1.1
_PROBE_STEPS, _PROBE_TAPS = 4000, 40
# A bin of the probe with this many times the usual misfit holds ripple.
_RIPPLE = 5.0
_BLOCK = 2000
# For modelled devices: each tone's amplitude, and bounds on the work and on the memory.
_OF_EQUATIONS = 1e-3
_MOST_STEPS, _MOST_SAMPLES = 2_000_000, 8_000_000

Play = Callable[[Array], Array]
"""Holds each row of three phase voltages for one step, and gives the currents after each."""
Voltage = Callable[[float, float, int], Array]
"""Gives d + jq in per unit, as (count, lanes), from a start (s) on a step (s)."""


class Simulator(Protocol):
    """It may run several copies of the unit at once, one in each lane of the voltage."""

    @property
    def step_s(self) -> float: ...

    def advance(self, voltage: Voltage, start_s: float, count: int) -> Array:
        """The current d + jq into the unit at `count` steps from `start_s`: (count, lanes)."""


@dataclass(frozen=True)
class Phases:
    """A simulator with three voltages in and three currents out."""

    play: Play
    step_s: float
    f0_hz: float
    volts: float
    """The peak of a phase voltage, in the model's unit."""
    amperes: float
    """What takes its currents to the scan's unit, and into the device."""

    def advance(self, voltage: Voltage, start_s: float, count: int) -> Array:
        # A voltage that is held for a step stands for the middle of that step.
        t = start_s + self.step_s * (np.arange(count) + 0.5)
        carrier = np.exp(2j * np.pi * self.f0_hz * t)[:, None] * PHASES
        currents = self.play((self.volts * voltage(start_s, self.step_s, count) * carrier).real)
        if not np.abs(currents).max() < 1e30:
            raise NotSettledError(DoesNotSettle("diverges"))
        return 2 / 3 * self.amperes * (currents * carrier.conj()).sum(axis=1, keepdims=True)


def stepped(step: Callable[[float, Array], object], step_s: float) -> Play:
    """A function of the time and three voltages, as a `Play`."""
    done = 0

    def play(voltages: Array) -> Array:
        nonlocal done
        currents = np.empty_like(voltages)
        for k, row in enumerate(voltages):
            answer = step((done + k) * step_s, row)
            try:
                currents[k, 0], currents[k, 1], currents[k, 2] = answer  # type: ignore[misc]
            except (TypeError, ValueError) as error:
                raise PnpcertError(
                    f"the step function returned {answer!r:.60}: it must return three currents"
                ) from error
        done += len(voltages)
        return currents

    return play


class Bench:
    """One simulation, which goes on from each run to the next."""

    def __init__(
        self,
        simulator: Simulator,
        voltage: float,
        progress: Progress = silent,
        rated_current: float | None = None,
    ) -> None:
        self.simulator, self.voltage, self.progress = simulator, voltage, progress
        self.rated_current, self.steps, self.run_in_s = rated_current, 0, 0.0

    @property
    def time_s(self) -> float:
        return self.steps * self.simulator.step_s

    @property
    def left_s(self) -> float:
        """Of the budget, beside the time in which the unit comes to rest again."""
        return BUDGET_S - self.time_s - self.run_in_s - 3 * _WATCHED_S

    def _played(self, voltage: Voltage, count: int, stage: str = "") -> Array:
        parts = []
        for first in range(0, count, _BLOCK):
            length = min(_BLOCK, count - first)
            parts.append(self.simulator.advance(voltage, self.time_s, length))
            self.steps += length
            if stage:
                self.progress(stage, (first + length) / count)
        return np.concatenate(parts)

    def _watched(self, f0_hz: float, cycles: int) -> tuple[lines.Fit, Array, float]:
        """Without tones: the current's harmonics, its mean in each cycle, and the noise of that."""
        fundamental = f0_hz * self.simulator.step_s
        cycle = round(1 / fundamental)
        current = self._played(lambda _, __, count: np.ones((count, 1)), cycles * cycle).T
        fit = lines.fitted(current, np.zeros(0), fundamental)
        means = (fit.residual + fit.amplitudes[0, -1]).reshape(-1, cycle).mean(axis=1)
        return fit, means, float(np.diff(fit.residual).std() / np.sqrt(cycle))

    def start(self, f0_hz: float, ramp_s: float, longest_s: float) -> None:
        """Raise the voltage, and wait until the current is at rest."""
        step_s = self.simulator.step_s

        def ramp(start_s: float, step_s: float, count: int) -> Array:
            return tones.faded_in(start_s + step_s * np.arange(1, count + 1), ramp_s)[:, None]

        peak = np.abs(self._played(ramp, max(1, round(ramp_s / step_s)))).max()
        moves: list[float] = []
        means = np.zeros(0)
        while self.time_s < ramp_s + longest_s or len(moves) < 2:
            self.progress("Waiting for the unit to settle", (self.time_s - ramp_s) / longest_s)
            fit, own, noise = self._watched(f0_hz, _WATCHED_CYCLES)
            means = np.r_[means[-_WATCHED_CYCLES:], own]
            moves.append(float(means.std()))
            peak = max(peak, np.abs(own).max()) if len(moves) < 3 else peak
            scale = abs(own[-1]) + 0.01 * peak
            is_level = len(moves) > 4 and moves[-1] > 0.7 * moves[len(moves) // 2]
            allowed = _NEARLY_AT_REST * scale + noise if is_level else _AT_REST * scale
            if len(moves) > 1 and moves[-1] <= allowed:
                break
        if moves[-1] > _NEARLY_AT_REST * scale + noise:
            raise NotSettledError(_unrest(moves, fit.residual[0], step_s))
        # The tones are a far smaller shock than the start was.
        self.run_in_s = float(np.clip(0.7 * (self.time_s - ramp_s), *_RUN_IN_S))

    def stop(self, f0_hz: float, point: Measured) -> list[Finding]:
        """End the tones, and see the unit come to rest again.

        By now a mode that grows slowly has been struck, and has had the whole scan to grow.
        """
        response = max(float(np.linalg.norm(run.i)) for run in point.runs)
        self._watched(f0_hz, math.ceil(self.run_in_s * f0_hz))
        seconds: list[Array] = []
        findings: list[Finding] = []
        for second in range(3 * _WATCHED_S):
            self.progress("Waiting for the unit to come to rest", second / (3 * _WATCHED_S))
            fit, means, noise = self._watched(f0_hz, round(f0_hz))
            seconds.append(means)
            if means.std() < _AT_REST * response + 2 * noise:
                break
        else:
            # Under a window, the size of a slow oscillation hardly depends on its phase.
            parts = np.reshape(seconds, (3, -1))
            window = np.hanning(parts.shape[1])
            first, middle, last = np.sqrt(np.cov(parts, aweights=window).diagonal().real)
            # An exponential rises ever faster. Two modes that decay against each other do not.
            if last > _GROWS * first and last - middle > 0.8 * (middle - first) > 0:
                hz = _oscillation_hz(fit.residual[0], self.simulator.step_s)
                raise NotSettledError(DoesNotSettle("grows", hz))
            is_large = last > _NEARLY_AT_REST * response
            if last > (first / _GROWS if is_large else first * _GROWS):
                findings.append(found.NotShownStable("unrest"))
        return findings + self._own_harmonics(fit, f0_hz, point)

    def _own_harmonics(self, at_rest: lines.Fit, f0_hz: float, point: Measured) -> list[Finding]:
        hz = np.abs(at_rest.cycles[:-1]) / self.simulator.step_s
        # Above the tones a harmonic may be switching ripple.
        sizes = np.abs(at_rest.amplitudes[0, :-1]) * (hz < max(1.25 * point.hz[-1], 10 * f0_hz))
        rated = self.rated_current or self.voltage * float(np.median(norm(point.y)))
        share, strongest_hz = float(np.linalg.norm(sizes)) / rated, float(hz[sizes.argmax()])
        # The fifth, seventh, eleventh and so on lie at multiples of six times f0.
        unexpected = np.linalg.norm(sizes[np.round(hz / f0_hz) % 6 > 0]) / rated
        is_large = share > OWN_HARMONICS or unexpected > UNEXPECTED_HARMONICS
        return [found.OwnHarmonic(round(strongest_hz, 6), share)] if is_large else []

    def first_response(self, f0_hz: float, size: float) -> Array:
        """The current after each of the first steps that follow a voltage held for one step."""
        kicks = np.random.default_rng(0).choice([1, -1, 1j, -1j], _PROBE_STEPS) * size
        first, step_s = self.steps, self.simulator.step_s

        def voltage(start_s: float, _: float, count: int) -> Array:
            return 1 + kicks[round(start_s / step_s) - first :][:count, None]

        change = np.diff(self._played(voltage, _PROBE_STEPS)[:, 0], prepend=0)[_PROBE_TAPS:]
        past = np.lib.stride_tricks.sliding_window_view(kicks, _PROBE_TAPS)[1:, ::-1]
        # In a spectrum, the unit's own ripple lies on a few bins, which are then left out.
        both = np.column_stack([self.voltage * past, change]) * np.hanning(len(change))[:, None]
        both = np.fft.fft(both, axis=0)
        kept = both
        for _ in range(3):
            taps = np.linalg.lstsq(kept[:, :-1], kept[:, -1], rcond=None)[0]
            misfit = np.abs(both @ np.r_[taps, -1])
            kept = both[misfit <= _RIPPLE * np.median(misfit)]
        # Back to the phases, in which the step acts.
        turn = np.exp(2j * np.pi * f0_hz * step_s * np.arange(_PROBE_TAPS))
        return (np.cumsum(taps) * turn).real

    def runs(self, plan: Tones, periods: int, stage: str) -> list[Run]:
        """A run on d, and then one on q."""
        runs = []
        for axis, name in zip(AXES, ("run on d", "run on q"), strict=True):
            (stretch,) = self.inject([(plan, axis)], periods * plan.period_s, f"{stage}, {name}")
            runs.append(demodulate_known(name, stretch, plan.hz, periods))
        return runs

    def inject(
        self, lanes: Sequence[tuple[Tones, complex]], length_s: float, stage: str
    ) -> Iterator[Stretch]:
        """What each lane records once its tones, on its axis, have run in."""
        step_s, began_s = self.simulator.step_s, self.time_s

        def voltage(start_s: float, step_s: float, count: int) -> Array:
            fade = tones.faded_in(start_s - began_s + step_s * np.arange(count), self.run_in_s / 4)
            waves = [axis * each.waveform(start_s, step_s, count) for each, axis in lanes]
            return 1 + (fade * np.array(waves)).T

        for first in range(0, waited := math.ceil(self.run_in_s / step_s), _BLOCK):
            self._played(voltage, min(_BLOCK, waited - first))
            self.progress(stage, 0.0)
        start_s, count = self.time_s, round(length_s / step_s)
        for (each, axis), current in zip(lanes, self._played(voltage, count, stage).T, strict=True):
            v = self.voltage * (1 + axis * each.waveform(start_s, step_s, count))
            yield Stretch(np.array([v, current]), start_s, step_s, each.f0_hz)


def _unrest(moves: Sequence[float], residual: Array, step_s: float) -> DoesNotSettle:
    change = moves[-1] / moves[len(moves) // 2]
    hz = _oscillation_hz(residual, step_s)
    return DoesNotSettle("grows" if change > 2 else "decays" if change < 0.7 else "oscillates", hz)


def _oscillation_hz(residual: Array, step_s: float) -> float | None:
    cycles = lines.peaks(residual)[0][:1]
    return next((float(each / step_s) for each in cycles if each * len(residual) > 1.5), None)


@dataclass(frozen=True)
class StepEffect:
    """How a model's steps stand between its samples and its admittance.

    A voltage that is held for a step acts half a step before the current is read. A model that
    interpolates from its last input has no such lead, and some answer a whole step late. A
    resistance across the terminals answers at once, whichever way the rest is stepped.
    """

    timing: Timing
    step_s: float
    direct: float
    """The conductance that answers at once."""
    inductive: float
    """The current that one step of unit voltage leaves in the terminal's inductance."""
    unsure: float
    """How much of `direct` may belong to the rest."""
    is_clear: bool

    @classmethod
    def of(cls, response: Array, step_s: float, timing: Timing | None) -> "StepEffect":
        """From `Bench.first_response`: 1, 1, 1 for an inductor if held; 1/2, 1, 1; or 0, 1, 1."""
        is_late = (
            timing.startswith("late") if timing else abs(response[0]) < 0.05 * abs(response[1])
        )
        g = response[int(is_late) :]
        g = g * (sign := np.sign(g[0]) or 1.0)
        ratio = g[0] / g[1] if g[1] > 0 else np.inf
        is_interpolated = "interpolated" in timing if timing else ratio < 0.75
        names: list[Timing] = ["held", "interpolated", "late", "late-interpolated"]
        direct = 0.0 if is_interpolated else max(g[0] - max(g[1], 2 * g[1] - g[2], 0), 0)
        # Fast decay makes the response curve, and so can look like a direct part.
        unsure = min(direct, 2 * abs(g[1] - 2 * g[2] + g[3]) + max(-g[1], 0))
        is_clear = bool(timing) or 0.4 < ratio < 0.65 or ratio > 0.9
        name = names[2 * is_late + is_interpolated]
        # The first sample has decayed for half a step already.
        first = 2 * g[0] if is_interpolated else g[0] - direct
        inductive = first + max(first - max(g[1], 0), 0) / 2
        return cls(name, step_s, sign * direct, sign * inductive, unsure, is_clear)

    def _terms(self, hz: Array) -> tuple[Array, Array]:
        """The factor on what was sampled, and the term to add, at frequencies in the phases."""
        x = np.pi * hz * self.step_s
        sinc, on_time = np.sinc(x / np.pi), np.exp(2j * x * self.timing.startswith("late"))
        if "interpolated" in self.timing:  # the trapezoidal rule, which is undone for an inductor
            return on_time * sinc / np.cos(x), np.zeros_like(x)
        # Holding delays and weakens a tone, and the inductor's ripple is sampled along with it.
        held = np.exp(-1j * x) / sinc
        ripple = self.inductive * x / 6j * (1 + x**2 / 30)
        return on_time * held, self.direct * (1 - held) - ripple / sinc

    def removed(self, point: Measured, f0_hz: float) -> Measured:
        """The point as a continuous voltage would have shown it."""

        def in_dq(values: Array) -> Array:
            above, below = values[:, :, None, None]
            return (above + below) / 2 * EYE + (above - below) / 2j * J

        hz = np.array([point.hz + f0_hz, point.hz - f0_hz])
        factor, added = self._terms(hz)
        y = in_dq(factor) @ point.y + in_dq(added)
        # How a model integrates is not known, so all but an inductor is unsure to second order.
        x = np.pi * hz * self.step_s
        beyond = in_dq(x**2) @ (y - self.direct * EYE) - in_dq(self.inductive * x / 2j)
        unsure = norm(beyond) * (1 if "interpolated" in self.timing else 0.5) + x[0] * self.unsure
        factor, added = self._terms(np.array(f0_hz))
        current = complex(factor * point.current + added * point.voltage)
        error = (point.error * norm(point.y) + unsure) / norm(y) + (0 if self.is_clear else x[0])
        return replace(point, y=y, error=error, current=current)


@dataclass(frozen=True, eq=False)
class Stepped:
    point: Measured
    timing: Timing
    simulated_s: float
    amplitude: float


def scan(
    bench: Bench,
    plan: Tones,
    ramp_s: float,
    longest_wait_s: float,
    timing: Timing | None,
    still_open: Callable[[Measured], Sequence[float] | None],
) -> Stepped:
    """The whole scan of one operating point.

    `still_open` gives None for a scan that has its verdict, and else the frequencies to add.
    """
    bench.start(plan.f0_hz, ramp_s, longest_wait_s)
    response = bench.first_response(plan.f0_hz, plan.peak / 2)
    effect = StepEffect.of(response, bench.simulator.step_s, timing)

    def measured(runs: Sequence[Run]) -> Measured:
        return joined(runs, np.unique(np.concatenate([run.hz for run in runs])), is_stiff=True)

    def scaled(factor: float) -> Tones:
        return replace(plan, amplitude=plan.amplitude * factor, peak=plan.peak * factor)

    def attempt(full: Tones, half: Tones) -> tuple[float, Tones, list[Run], Array]:
        runs = bench.runs(full, PERIODS, "Injecting")
        y, again = measured(runs).y, measured(bench.runs(half, 1, "Checking linearity"))
        moved = norm(y - again.y) / norm(y)
        return float(moved.max()), full, runs, moved

    began_s, best = bench.time_s, attempt(plan, scaled(1 / 2))
    if best[0] > (LINEAR if bench.time_s - began_s < bench.left_s else NOT_LINEAR):
        best = min(best, attempt(scaled(1 / 4), scaled(1 / 8)), key=lambda each: each[0])
    _, plan, runs, moved = best
    findings: list[Finding] = [] if effect.is_clear else [found.TimingUnclear(effect.timing)]
    if moved.max() > NOT_LINEAR:
        findings.append(found.NotLinear(best[0], float(plan.hz[moved.argmax()]), plan.peak))

    def result() -> Measured:
        point = measured(runs)
        # An error that is proportional to the amplitude is twice what halving it shows.
        error = point.error + 2 * np.interp(point.hz, plan.hz, moved)
        point = replace(point, error=error, findings=point.findings + findings)
        return effect.removed(point, plan.f0_hz)

    for left in reversed(range(_ROUNDS + 1)):
        point = result()
        if (wanted := still_open(point)) is None:
            break
        added = _affordable(np.array(wanted), point, plan, bench) if left else None
        if added is None:
            point = replace(point, findings=[*point.findings, found.StillOpen()])
            break
        runs += bench.runs(added, PERIODS, "Adding frequencies")
    if unrest := bench.stop(plan.f0_hz, point):
        point = replace(point, is_stable_alone=False, findings=[*point.findings, *unrest])
    return Stepped(point, effect.timing, bench.time_s, plan.peak)


def _affordable(wanted: Array, point: Measured, plan: Tones, bench: Bench) -> Tones | None:
    """As many of some frequencies as can be told apart in the time that is left."""
    longest_s = (bench.left_s / len(AXES) - bench.run_in_s) / PERIODS
    if longest_s <= 0:
        return None
    least = 1 / min(longest_s, plan.period_s)
    is_possible = 4 * (wanted + plan.f0_hz) * bench.simulator.step_s <= 1
    is_possible &= lines.off_harmonics(wanted, plan.f0_hz) >= least / 2
    kept: list[float] = []
    for each in wanted[is_possible & ~np.isin(wanted, point.hz)]:
        kept += [each] if not kept or each - kept[-1] >= least else []
    if not kept:
        return None
    hz = np.array(kept)
    gaps = np.r_[np.diff(hz), 2 * lines.off_harmonics(hz, plan.f0_hz), 2.0]
    # These have no common period, so no choice of phases would keep their crest low for long.
    phases = np.pi * np.arange(len(hz)) ** 2 / len(hz)
    return replace(plan, hz=hz, phase_rad=phases, period_s=1 / gaps.min())


def scan_equations(
    state: SteadyState, hz: Array, noise: float = 0.0, seed: int = 0, progress: Progress = silent
) -> Array:
    """A modelled device's admittance at any frequencies, from runs that go side by side."""
    # The linear model only sets the step and the wait, as an engineer's trial run would.
    poles = state.linearised().poles
    if poles.real.max() > -1e-6:
        raise PnpcertError("the device does not settle on a stiff source, so it cannot be scanned")
    step_s, period_s = min(1 / np.abs(poles).max(), 1 / (8 * hz[-1])), max(1 / hz[0], 0.1)
    simulation = Simulation(state, step_s, noise, np.random.default_rng(seed))
    bench = Bench(simulation, state.v[0], progress)
    bench.run_in_s = 14 / -poles.real.max()
    if (steps := (bench.run_in_s + period_s) / step_s) > _MOST_STEPS:
        raise PnpcertError(
            f"the scan would take {steps:,.0f} steps: narrow --band, or damp the slowest mode"
        )
    lanes = [
        (Tones(f[None], np.zeros(1), _OF_EQUATIONS, _OF_EQUATIONS, period_s, 0.0), axis)
        for f in hz
        for axis in AXES
    ]
    at_once, phasors = max(1, int(_MOST_SAMPLES * step_s / period_s)), []
    for first in range(0, len(lanes), at_once):
        batch, bench.simulator = lanes[first : first + at_once], replace(simulation)
        stretches = bench.inject(batch, period_s, "Scanning in time")
        for (tone, _), stretch in zip(batch, stretches, strict=True):
            # The equations have no harmonics, so none is fitted.
            amplitudes = lines.fitted(stretch.signals, tone.hz * step_s, 1.0).amplitudes
            phasors.append(lines.paired(amplitudes[:, 0], amplitudes[:, 1]))
    v, i = np.reshape(phasors, (len(hz), 2, 2, 2)).transpose(2, 0, 1, 3)
    return np.linalg.solve(v, i).swapaxes(1, 2)
