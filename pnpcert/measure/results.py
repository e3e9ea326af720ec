"""What a measurement hands on: its units, its operating points, and the device that they make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from pnpcert.core.errors import PnpcertError
from pnpcert.core.findings import Finding, Outcome
from pnpcert.core.matrices import norm
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.estimation.character import WRONG_UNIT_PU
from pnpcert.measure.admittance import Measured
from pnpcert.measure.demodulation import Run
from pnpcert.measure.findings import Timing, UnitsAssumed

_NOMINALS_HZ = (50.0, 60.0, 400.0, 16.7)
# A fundamental may be this share off its nominal value.
_OFF_NOMINAL = 0.05
# A voltage outside this range (per unit), or a current above this, is in another unit than thought.
_VOLTAGES, _MOST_CURRENT = (0.7, 1.3), 5.0


@dataclass(frozen=True)
class Bases:
    """The unit's nominal values, as far as they are known, and what its signals were in."""

    f0_hz: float | None
    rating_mva: float | None
    voltage_kv: float | None
    signals: Literal["S", "pu"] = "S"
    scale: float = 1.0
    """What takes both the voltages and the currents to volts and amperes."""

    @property
    def is_per_unit(self) -> bool:
        return self.signals == "pu" or bool(self.rating_mva)

    @property
    def peak_volts(self) -> float:
        """Of a phase at the rated voltage, in the signals' unit."""
        return 1.0 if self.signals == "pu" else 1e3 * math.sqrt(2 / 3) * (self.voltage_kv or 0)

    @property
    def peak_amperes(self) -> float:
        return 1.0 if self.signals == "pu" else 1e6 * (self.rating_mva or 0) / 1.5 / self.peak_volts

    def of_a_model(self, stated: Literal["S", "pu"] | None) -> tuple["Bases", list[Finding]]:
        signals = stated or ("S" if self.voltage_kv else "pu")
        if signals == "S" and not self.voltage_kv:
            raise PnpcertError("its voltages are in volts: give the rated one with --voltage KV")
        assumed = UnitsAssumed("V,A" if signals == "S" else "pu")
        return replace(self, signals=signals), [] if stated else [assumed]

    def at(self, hz: float) -> "Bases":
        """With the nominal frequency that a fundamental is near."""
        nominals = [self.f0_hz] if self.f0_hz else _NOMINALS_HZ
        f0_hz = next((f for f in nominals if abs(hz / f - 1) < _OFF_NOMINAL), None)
        if f0_hz is None:
            raise PnpcertError(
                f"its fundamental is {hz:.5g} Hz, which is not near {nominals[0]:g} Hz: give the "
                "right nominal frequency with --f0, and check that its time is in seconds"
            )
        return replace(self, f0_hz=f0_hz)

    def settled(
        self, measured: Measured, stated: Literal["S", "pu"] | None
    ) -> tuple["Bases", list[Finding]]:
        """With the units that some records show."""
        known = replace(self, signals=stated or "S")
        readings = {"V,A": self, "kV,kA": replace(self, scale=1e3)}
        readings["pu"] = replace(self, signals="pu")
        fitting = {
            units: each
            for units, each in ({"": known} if stated else readings).items()
            if each.peak_volts
            if _VOLTAGES[0] < each.scale * measured.voltage / each.peak_volts < _VOLTAGES[1]
        }
        if not fitting and not known.peak_volts:
            fitting = {"" if stated else "V,A": known}
        if len(fitting) != 1:
            raise PnpcertError(
                f"its phase voltage has a peak of {measured.voltage:.4g}, where "
                f"{known.peak_volts:.4g} {'pu' if stated == 'pu' else 'V'} is rated: say what it "
                "is in with --units or --line-to-line, or correct --voltage"
            )
        ((units, bases),) = fitting.items()
        if bases.is_per_unit:
            load = bases.scale * abs(measured.current) / bases.peak_amperes
            if load > _MOST_CURRENT:
                raise PnpcertError(
                    f"its current is {load:.3g} times the rated one: say what it is in with "
                    "--units, or correct --rating"
                )
            peak = norm(measured.y).max() * bases.peak_volts / bases.peak_amperes
            # Only the voltage has shown its unit, and the current's was taken to go with that.
            if units and max(peak, load) < WRONG_UNIT_PU:
                raise PnpcertError(
                    f"in {units}, its current and its admittance are both under {WRONG_UNIT_PU:g} "
                    "per unit: say what they are in with --units, as in V,kA; export primary "
                    "values; or correct --rating"
                )
        return bases, [UnitsAssumed(units)] if units else []

    def device(self, points: Sequence["Point"], name: str) -> Device:
        return Device(
            [point.spectrum for point in points],
            name=name,
            f0_hz=self.f0_hz,
            unit="pu" if self.is_per_unit else "S",
            rating_mva=self.rating_mva,
            voltage_kv=self.voltage_kv,
        )


@dataclass(frozen=True)
class RunSummary:
    file: str
    channels: Sequence[str]
    fundamental_hz: float
    used_s: tuple[float, float]
    tones: int

    @classmethod
    def of(cls, run: Run, channels: Sequence[str]) -> "RunSummary":
        return cls(run.name, list(channels), float(run.fundamental_hz), run.used_s, len(run.hz))


@dataclass(frozen=True)
class Point:
    """One operating point, and how it was measured: from `runs`, or by stepping a model."""

    spectrum: Spectrum
    worst_condition: float
    """The most by which the runs' likeness magnifies an error: 1 for runs on d and on q."""
    runs: Sequence[RunSummary]
    timing: Timing | None = None
    step_s: float | None = None
    simulated_s: float | None = None
    amplitude: float | None = None

    @classmethod
    def of(
        cls, measured: Measured, bases: Bases, runs: Sequence[RunSummary], label: str = ""
    ) -> "Point":
        volts, amperes = bases.scale * measured.voltage, bases.scale * measured.current
        exported, y = -volts * amperes.conjugate(), measured.y
        v_pu = round(volts / bases.peak_volts, 3) if bases.peak_volts else None
        p_pu = q_pu = None
        if bases.is_per_unit:
            power = exported / (bases.peak_volts * bases.peak_amperes)
            p_pu, q_pu = round(power.real, 3) + 0.0, round(power.imag, 3) + 0.0
            y = y * bases.peak_volts / bases.peak_amperes
        elif not label:
            kva, kv = 1.5e-3 * exported, 1e-3 * math.sqrt(1.5) * volts
            label = f"P={kva.real:.4g} kW Q={kva.imag:.4g} kvar V={kv:.4g} kV"
        spectrum = Spectrum(
            measured.hz,
            y,
            error=measured.error,
            label=label,
            p_pu=p_pu,
            q_pu=q_pu,
            v_pu=v_pu,
            stable_alone="scanner" if measured.is_stable_alone else None,
        )
        return cls(spectrum, float(measured.condition.max()), runs)


@dataclass(frozen=True)
class Measurement:
    """The outcome of making a scan.

    Attributes:
        verdict: "pass" if the scan was made, "inconclusive" if it was made but is in doubt, and
            "fail" if the unit did not settle. It says nothing of any standard.
        device: The scan, for `check` or `write`. None after a fail.
        points: How each operating point was measured.
        current: The direction in which the currents were taken to be counted.
        findings: Every doubt, warning and note, with its code and its figures.
        notes: Their sentences.
    """

    verdict: Outcome
    device: Device | None
    points: Sequence[Point]
    current: Literal["in", "out"]
    findings: Sequence[Finding]
    notes: Sequence[str]
