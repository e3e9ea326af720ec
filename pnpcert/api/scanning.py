"""Make a scan: plan its tones, and measure it from records or from a model that can be stepped."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from pnpcert.certification.verdict import judge
from pnpcert.core import limits
from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.files import PathLike
from pnpcert.core.findings import Finding, about, outcome
from pnpcert.core.matrices import Array
from pnpcert.core.reading import Reading, ReadOptions
from pnpcert.core.reading_findings import MadeInDoubt
from pnpcert.core.spectrum import MODEL_BAND_HZ, require_same_nominal
from pnpcert.core.standard import Standard
from pnpcert.core.workers import Progress, one_thread, silent, sweep
from pnpcert.documents import load
from pnpcert.measure import fmu, records, stepping
from pnpcert.measure import tones as planning
from pnpcert.measure.admittance import Measured, direction_checked, joined
from pnpcert.measure.demodulation import Run, demodulate
from pnpcert.measure.findings import NotSettledError, Timing, TonesMoved
from pnpcert.measure.results import Bases, Measurement, Point, RunSummary
from pnpcert.measure.tones import Tones
from pnpcert.report.sentences import sentences

Record = PathLike | tuple[ArrayLike, ArrayLike, ArrayLike]
Step = Callable[[float, Array], ArrayLike]
Direction = Literal["in", "out"]


def tones(
    standard: Standard | PathLike | None = None,
    *,
    band: Band | None = None,
    frequencies: ArrayLike | PathLike | None = None,
    f0_hz: float | None = None,
    amplitude: float = planning.AMPLITUDE,
    per_decade: int = planning.PER_DECADE,
) -> Tones:
    """Plan what to inject.

    Args:
        standard: It gives the band and the nominal frequency. Default: none.
        band: The band to span (Hz, in the dq frame). Default: the standard's, or 1 to 1000.
        frequencies: The tones themselves (Hz), or a file that lists them, in place of a band. One
            that lies on a harmonic or on another's mirror image is moved, with a finding.
        f0_hz: The nominal frequency (Hz). Default: the standard's, or 50.
        amplitude: The peak of all tones together, as a share of the voltage. Default 0.01.
        per_decade: How many tones a decade of the band gets, where they fit. Default 40.

    Returns:
        The tones, with `hz`, `phase_rad`, `amplitude` and `period_s`. `run_table(0)` and
        `run_table(1)` give the voltages of two independent runs.

    Raises:
        PnpcertError: If the band or the list cannot be injected.
    """
    loaded = None if standard is None else load(standard).standard
    if loaded:
        require_same_nominal(f0_hz, loaded.f0_hz, "--f0", "the standard's", "drop that option")
    f0_hz = loaded.f0_hz if loaded else _positive("nominal frequency", f0_hz or 50.0)
    if frequencies is None:
        band = band or (loaded.band_hz if loaded else MODEL_BAND_HZ)
        return planning.for_band(band, f0_hz, amplitude, per_decade)
    if band:
        raise PnpcertError("both a band and a list of frequencies are given: drop one")
    listed = planning.frequencies(frequencies)
    plan, placed = planning.for_list(listed, f0_hz, amplitude)
    is_moved = ~np.isclose(placed, listed, rtol=1e-9, atol=0)
    moved = TonesMoved(tuple(listed[is_moved].tolist()), tuple(placed[is_moved].tolist()))
    return replace(plan, findings=(moved,) if is_moved.any() else ())


# The functions below take an argument of the same name.
_plan = tones


def scan_records(
    runs: Sequence[Record],
    *,
    tones: Tones | ArrayLike | PathLike | None = None,
    channels: Sequence[str] | str | None = None,
    units: str | None = None,
    current: Direction = "in",
    line_to_line: bool = False,
    f0_hz: float | None = None,
    rating_mva: float | None = None,
    voltage_kv: float | None = None,
    name: str = "device",
    progress: Progress | None = None,
) -> Measurement:
    """Make the scan of one operating point from two or more recorded runs.

    Args:
        runs: Each is a file (a table, COMTRADE, PSCAD's .inf, MAT, HDF5 or NPZ), or a tuple of
            time (N,) in seconds, phase voltages (N, 3) and currents (N, 3).
        tones: The injected dq frequencies (Hz), or a file that lists them. Default: they are found.
        channels: The names or numbers of a file's three voltages and three currents. Default: they
            are found by name.
        units: Those of the voltages and the currents where a file has none, such as "kV,kA" or
            "pu". Default: assumed, with a finding.
        current: Whether the currents are counted "in" to the unit, the default, or "out".
        line_to_line: Whether the voltages are ab, bc and ca. Default: as their names say.
        f0_hz: The nominal frequency (Hz). Default: the one that the fundamental is near.
        rating_mva: The rated power (MVA). With `voltage_kv` it puts the scan into per unit.
        voltage_kv: The rated line-to-line RMS voltage (kV).
        name: The type's name. Default "device".
        progress: Is told the name of a stage, and the share of it that is done.

    Returns:
        A result with `verdict`, `device`, `points`, `findings` and `notes`. The verdict is "pass"
        for a scan that was made, "inconclusive" for one that is in doubt, and "fail" for a unit
        that did not settle, which has no `device`.

    Raises:
        PnpcertError: If a run cannot be read, or the runs cannot make a scan.
    """
    wiring = _wiring(channels, units, current, line_to_line)
    bases = _bases(f0_hz, rating_mva, voltage_kv)
    given = [runs] if isinstance(runs, str | os.PathLike) else list(runs)
    if not given:
        raise PnpcertError("no record was given: name two or more runs")
    tones = tones.hz if isinstance(tones, Tones) else tones
    listed = None if tones is None else planning.frequencies(tones)
    demodulated: list[Run] = []
    summaries, findings, stated = [], [], set()
    for k, run in enumerate(given):
        place = os.fspath(run) if isinstance(run, str | os.PathLike) else f"run {k + 1}"
        try:
            with located(place), one_thread():
                (progress or silent)(f"Reading {place}", k / len(given))
                if isinstance(run, str | os.PathLike):
                    record = records.read_record(run, wiring)
                else:
                    record = records.from_arrays(place, run, wiring)
                (progress or silent)(f"Measuring {place}", (k + 0.6) / len(given))
                measured_run = demodulate(record, listed)
                bases = bases.at(measured_run.fundamental_hz) if not k else bases
        except NotSettledError as unsettled:
            return _result([], about(place, [unsettled.finding]), name, bases, current)
        # A wildcard may name one record by each of its files. Counted twice, it would halve
        # the variance.
        if not any(measured_run.repeats(each) for each in demodulated):
            demodulated.append(measured_run)
            summaries.append(RunSummary.of(measured_run, record.names))
        findings += record.findings
        stated.add(record.unit)
        del record  # before the next is read
    if len(stated) > 1:
        raise PnpcertError(
            "the runs do not state the same units: export them alike, or give --units"
        )
    measured = joined(demodulated, listed)
    with located(demodulated[0].name):
        bases, assumed = bases.settled(measured, stated.pop())
    measured = direction_checked(measured, bases.f0_hz or 50.0, current)
    findings += assumed + measured.findings
    return _result([Point.of(measured, bases, summaries)], findings, name, bases, current)


def scan_model(
    model: PathLike | Step,
    standard: Standard | PathLike | None = None,
    *,
    class_name: str | None = None,
    band: Band | None = None,
    tones: ArrayLike | PathLike | None = None,
    parameters: Mapping[str, object] | None = None,
    v_pu: float | Sequence[float] = 1.0,
    step_s: float | None = None,
    amplitude: float = planning.AMPLITUDE,
    ramp_s: float = stepping.RAMP_S,
    settle_s: float = stepping.LONGEST_WAIT_S,
    timing: Timing | None = None,
    timeout_s: float = fmu.TIMEOUT_S,
    channels: Sequence[str] | str | None = None,
    units: str | None = None,
    current: Direction = "in",
    f0_hz: float | None = None,
    rating_mva: float | None = None,
    voltage_kv: float | None = None,
    name: str = "device",
    progress: Progress | None = None,
) -> Measurement:
    """Scan a simulated unit on an ideal source. A compiled model is native code, and is run.

    Args:
        model: An FMI 2 or 3 co-simulation model, or a function `step(t, v)` that applies three
            phase voltages from time `t` for one step and returns the three currents after it.
        standard: It gives the band, and frequencies are added where its verdict is still open.
        class_name: The class of that verdict, if the standard has several.
        band: The band to span (Hz, in the dq frame). Default: the standard's, or 1 to 1000.
        tones: The frequencies themselves (Hz), or a file that lists them, in place of a band.
        parameters: Values for a compiled model. Lists give one operating point for each value,
            which run in parallel inside `joblib.parallel_config`.
        v_pu: The terminal voltage (per unit), or one for each operating point. Default 1.
        step_s: The step (s). Default: the model's own, or 50 microseconds.
        amplitude: The peak of all tones together, as a share of the voltage. Default 0.01.
        ramp_s: The time in which the voltage rises from zero (s). Default 0.1.
        settle_s: The longest wait for the unit to settle (s). Default 20.
        timing: How the model treats a step: "held", "interpolated", "late" or
            "late-interpolated". Default: it is measured.
        timeout_s: How long a compiled model may take for 1,000 steps (s). Default 60.
        channels: A compiled model's three inputs and three outputs. Default: found by name.
        units: Those of the voltages and the currents, such as "kV,kA" or "pu". Default: the
            model's own; else volts and amperes with `voltage_kv`, and per unit without.
        current: Whether the currents are counted "in" to the unit, the default, or "out".
        f0_hz: The nominal frequency (Hz). Default: the standard's, or 50.
        rating_mva: The rated power (MVA). With `voltage_kv` it puts the scan into per unit.
        voltage_kv: The rated line-to-line RMS voltage (kV), which a model in volts needs.
        name: The type's name. Default "device".
        progress: Is told the name of a stage, and the share of it that is done.

    Returns:
        The same as `scan_records`. If the unit does not settle at one point, no scan is made.

    Raises:
        PnpcertError: If the model cannot be run, crashes or hangs.
    """
    if class_name and standard is None:
        raise PnpcertError("a class is one of a standard's: give that with --m, or drop --class")
    loaded = None if standard is None else load(standard).for_class(class_name).standard
    plan = _plan(loaded, band=band, frequencies=tones, f0_hz=f0_hz, amplitude=amplitude)
    wiring = _wiring(channels, units, current, False)
    if timing not in (None, *get_args(Timing)):
        raise PnpcertError(f"timing is {timing!r:.40}: use one of {', '.join(get_args(Timing))}")
    if not 0 <= ramp_s < math.inf:
        raise PnpcertError(f"the ramp is {ramp_s} s: it must be 0 or more")
    points = _operating_points({**(parameters or {}), _VOLTAGE: v_pu})
    with located("" if callable(model) else os.fspath(model)):
        if callable(model) and (parameters or len(points) > 1):
            raise PnpcertError("a step function has one operating point: set its parameters itself")
        target = model if callable(model) else fmu.described(model, wiring)
        ports = target.channels if isinstance(target, fmu.Model) else records.UNNAMED
        scales, unit = records.scaling(ports, wiring)
        bases, assumed = _bases(plan.f0_hz, rating_mva, voltage_kv).of_a_model(unit)
        if loaded and (loaded.min_scr is not None or loaded.classes) and not bases.is_per_unit:
            raise PnpcertError("this standard needs a scan in per unit: give --rating MVA")
        if step_s is None:
            own = target.step_s if isinstance(target, fmu.Model) else None
            step_s = own or stepping.STEP_S
        planning.require_step(step_s, plan.hz[-1] + plan.f0_hz)
        steps = round(planning.PERIODS * plan.period_s / step_s)
        limits.at_most(steps, limits.RECORD_ROWS, "steps to a run", "lengthen --step")
        job = _Job(
            target, plan, loaded, bases, scales, current, step_s, ramp_s,
            _positive("wait", settle_s), timing, _positive("timeout", timeout_s),
        )  # fmt: skip
        for _, values in points:
            job.settings(values)
        if len(points) == 1:
            done = [job.run(points[0], progress or silent)]
        else:
            done = sweep(job.run, points, "Scanning operating points", progress)
    findings = [*plan.findings, *assumed, *(each for _, own in done for each in own)]
    return _result([point for point, _ in done if point], findings, name, bases, current)


# The terminal voltage among a point's parameters, under a name that no FMI variable has.
_VOLTAGE = ""
OperatingPoint = tuple[str, Mapping[str, Any]]


@dataclass(frozen=True)
class _Job:
    """All that a worker needs to scan one operating point."""

    model: fmu.Model | Step
    plan: Tones
    standard: Standard | None
    bases: Bases
    scales: Sequence[float]
    current: Direction
    step_s: float
    ramp_s: float
    settle_s: float
    timing: Timing | None
    timeout_s: float

    def settings(self, values: Mapping[str, Any]) -> list[fmu.Setting]:
        _positive("terminal voltage", values[_VOLTAGE])
        if not isinstance(self.model, fmu.Model):
            return []
        return [self.model.setting(key, value) for key, value in values.items() if key != _VOLTAGE]

    def run(
        self, point: OperatingPoint, progress: Progress = silent
    ) -> tuple[Point | None, list[Finding]]:
        label, values = point
        volts, f0_hz = values[_VOLTAGE] * self.bases.peak_volts, self.plan.f0_hz
        with ExitStack() as stack, located(label), one_thread():
            if isinstance(self.model, fmu.Model):
                started = fmu.running(
                    self.model, self.settings(values), self.step_s, self.timeout_s
                )
                play = stack.enter_context(started)
            else:
                play = stepping.stepped(self.model, self.step_s)
            phases = stepping.Phases(
                play, self.step_s, f0_hz, volts / self.scales[0], self.scales[3]
            )
            rated = self.bases.peak_amperes if self.bases.is_per_unit else None
            bench = stepping.Bench(phases, volts, progress, rated)
            try:
                made = stepping.scan(
                    bench, self.plan, self.ramp_s, self.settle_s, self.timing, self._still_open
                )
            except NotSettledError as unsettled:
                return None, about(label, [unsettled.finding])
        measured = direction_checked(made.point, f0_hz, self.current)
        summary = replace(
            Point.of(measured, self.bases, [], label),
            timing=made.timing,
            step_s=self.step_s,
            simulated_s=round(made.simulated_s, 6),
            amplitude=made.amplitude,
        )
        return summary, about(label, measured.findings)

    def _still_open(self, measured: Measured) -> list[float] | None:
        if self.standard is None:
            return None
        result = judge(self.bases.device([Point.of(measured, self.bases, [])], ""), self.standard)
        return result.rescan_hz if result.verdict == "inconclusive" else None


def _operating_points(values: Mapping[str, Any]) -> list[OperatingPoint]:
    columns = {key: list(v) if np.ndim(v) else [v] for key, v in values.items()}
    count = max(map(len, columns.values()))
    if any(len(column) not in (1, count) for column in columns.values()):
        raise PnpcertError("each parameter takes one value, or one for each operating point")
    limits.at_most(count, limits.POINTS, "operating points")
    return [
        (
            " ".join(f"{key or 'V'}={each[k]}" for key, each in columns.items() if len(each) > 1),
            {key: each[k % len(each)] for key, each in columns.items()},
        )
        for k in range(count)
    ]


def _positive(what: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise PnpcertError(f"the {what} is {value}: it must be above 0")
    return value


def _bases(f0_hz: float | None, rating_mva: float | None, voltage_kv: float | None) -> Bases:
    stated = {"nominal frequency": f0_hz, "rating": rating_mva, "rated voltage": voltage_kv}
    for what, value in stated.items():
        _positive(what, 1.0 if value is None else value)
    if rating_mva and not voltage_kv:
        raise PnpcertError("a rating needs its voltage: give --voltage KV too")
    return Bases(f0_hz, rating_mva, voltage_kv)


def _wiring(
    channels: Sequence[str] | str | None, units: str | None, current: Direction, is_line: bool
) -> records.Wiring:
    if current not in ("in", "out"):
        raise PnpcertError(f"current is {current!r:.40}: use 'in' or 'out'")
    names = records.parsed_names(channels) if isinstance(channels, str) else channels
    parsed = records.parsed_units(units) if units else None
    return records.Wiring(names and [str(each) for each in names], parsed, current, is_line)


def _result(
    points: Sequence[Point], findings: list[Finding], name: str, bases: Bases, current: Direction
) -> Measurement:
    findings = list(dict.fromkeys(findings))
    verdict, notes = outcome(findings), sentences(findings)
    if verdict == "fail":
        return Measurement(verdict, None, [], current, findings, notes)
    device = bases.device(points, name)
    if doubts := tuple(sorted({each.code for each in findings if each.blocks})):
        # The doubt goes with the device, to its file and into any verdict on it.
        reading = Reading(
            file=name,
            sha256="",
            format="measured",
            options=ReadOptions(),
            conventions={},
            companions={},
            findings=[MadeInDoubt(doubts)],
        )
        device = replace(device, reading=reading)
    return Measurement(verdict, device, list(points), current, findings, notes)
