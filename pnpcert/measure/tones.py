"""What to inject: the frequencies, their phases and size, and the voltages of two runs."""

import io
import math
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pnpcert.core import files, limits
from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.findings import Finding
from pnpcert.core.matrices import Array
from pnpcert.measure import lines

AMPLITUDE = 0.01
"""The peak of all tones together, as a share of the voltage: clear of most units' limiters."""
PER_DECADE = 40
SETTLE_S = 2.0
PERIODS = 2
"""A run holds two, so that every other line of its spectrum is free to show the noise."""
AXES = (1.0, 1j)
"""The two runs inject on d and on q."""
PHASES = np.exp(-2j * np.pi / 3 * np.arange(3))
"""Phases a, b and c of a space vector x are the real parts of x times these."""

# A tone keeps this far from a harmonic, plus the harmonic's move when the grid is 0.1% off.
_CLEAR_HZ, _OFF_NOMINAL = 1.0, 1e-3
# Unbalance mirrors a tone about twice f0, and the fifth and seventh harmonics about six times f0.
_MIRRORS = (2, 6)
_PERIODS_S = (1, 2, 4, 5, 10, 20, 40, 50, 100, 200, 400, 1000)
# A listed frequency may move by this share of itself to fit a period longer than this.
_MOVE, _LONG_PERIOD_S = 0.005, 10
_CREST_ROUNDS = 60
# Linear interpolation between so many rows to a cycle loses under 1% of a tone.
_ROWS_TO_A_CYCLE = 20


@dataclass(frozen=True, eq=False)
class Tones:
    """The injection of one run: the sum of `amplitude cos(2 pi hz t + phase_rad)` on one axis.

    Attributes:
        hz: The frequencies in the dq frame (Hz), rising.
        phase_rad: Each tone's phase at t = 0.
        amplitude: The peak of each tone, as a share of the voltage.
        peak: The peak of their sum, likewise.
        period_s: The time after which the sum repeats, or in which its tones can be told apart.
        f0_hz: The nominal frequency (Hz).
        findings: A note on any listed frequency that had to move.
    """

    hz: Array
    phase_rad: Array
    amplitude: float
    peak: float
    period_s: float
    f0_hz: float
    findings: tuple[Finding, ...] = ()

    @property
    def step_s(self) -> float:
        """A step at which a source can play the tones from a table."""
        return round_down(1 / (_ROWS_TO_A_CYCLE * (self.hz[-1] + self.f0_hz)))

    def waveform(self, start_s: float, step_s: float, count: int) -> Array:
        """The sum at `count` evenly spaced times."""
        middle = start_s + step_s * (count - 1) / 2
        phasors = self.amplitude * np.exp(1j * (self.phase_rad + 2 * np.pi * self.hz * middle))
        return lines.synthesis(phasors[None], self.hz * step_s, count)[0].real

    def run_table(self, run: int, settle_s: float = SETTLE_S, step_s: float | None = None) -> Array:
        """Run 0 or 1, as rows of time, three phase voltages of peak 1, and the tones in each.

        The tones fade in during the first half of `settle_s`.
        """
        step_s = step_s or self.step_s
        require_step(step_s, self.hz[-1] + self.f0_hz)
        count = round((settle_s + PERIODS * self.period_s) / step_s) + 1
        limits.at_most(count, limits.PLAYED_ROWS, "rows", "narrow the band, or lengthen --step")
        t = step_s * np.arange(count)
        carrier = np.exp(2j * np.pi * self.f0_hz * t)[:, None] * PHASES
        added = AXES[run] * self.waveform(0, step_s, count) * faded_in(t, settle_s / 2)
        tones = (added[:, None] * carrier).real
        return np.column_stack([t, carrier.real + tones, tones])


def faded_in(t: Array, length_s: float) -> Array:
    """A smooth rise from 0 at t = 0 to 1 at `length_s`."""
    return np.sin(np.pi / 2 * np.clip(t / length_s, 0, 1)) ** 2 if length_s else np.ones_like(t)


def round_down(value: float) -> float:
    """The largest 1, 2, 2.5 or 5 times a power of ten within a value."""
    decade = 10.0 ** math.floor(math.log10(value))
    return float(f"{decade * max(k for k in (1, 2, 2.5, 5) if k * decade <= value * 1.0001):.3g}")


def require_step(step_s: float, top_hz: float) -> None:
    if not 0 < step_s <= 1 / (4 * top_hz):
        raise PnpcertError(
            f"a step of {step_s:g} s is too long for {top_hz:g} Hz in the phases: pass a --step of "
            f"at most {round_down(1 / (4 * top_hz)):g}, or narrow the band"
        )


def for_band(band: Band, f0_hz: float, peak: float, per_decade: int = PER_DECADE) -> Tones:
    """Tones that span a band, with a few beyond each end.

    They are odd multiples of one frequency wherever that can be, since the products of two such
    tones then fall between them.
    """
    lo, hi = band
    if not 0 < lo < hi < math.inf:
        raise PnpcertError(
            f"the band {lo:g}-{hi:g} Hz cannot be scanned: give one above 0 Hz that has an end, "
            "as in --band 1 1000"
        )
    period = next((p for p in _PERIODS_S if p * lo >= 4), math.ceil(4 / lo))
    count = math.ceil(per_decade * math.log10(hi / lo)) + 1
    limits.at_most(count, limits.TONES, "tones", "lower --per-decade, or narrow the band")
    wanted = np.r_[lo / 4, 0.7 * lo, np.geomspace(lo, hi, max(count, 16)), 1.05 * hi, 1.1 * hi]
    taken: set[int] = set()
    for target in wanted * period:
        reach = max(1.0, 0.03 * target)
        near = range(max(1, math.ceil(target - reach)), math.floor(target + reach) + 1)
        near = near[max(0, len(near) // 2 - 100) :][:200]
        clear = [k for k in near if _is_clear(k, taken, f0_hz, period, _CLEAR_HZ)]
        # Even multiples serve only where harmonics or mirror images leave no odd one.
        odd = [k for k in clear if k % 2] or clear
        if odd:
            taken.add(min(odd, key=lambda k: abs(k - target)))
    return _with_phases(np.array(sorted(taken)), period, f0_hz, peak)


def for_list(hz: Array, f0_hz: float, peak: float) -> tuple[Tones, Array]:
    """Tones at listed frequencies, and where each of those has gone."""

    def fits(period: int) -> bool:
        multiples = np.round(hz * period)
        allowed = _MOVE if period >= _LONG_PERIOD_S else 1e-9
        is_near = np.abs(multiples / period - hz) <= allowed * hz
        return bool(is_near.all() and np.diff(multiples).all())

    period = next(filter(fits, _PERIODS_S), None)
    if period is None:
        raise PnpcertError(
            f"these frequencies cannot be told apart in {_PERIODS_S[-1]} s: thin the list out"
        )
    placed: list[int] = []
    for target in np.round(hz * period).astype(int).tolist():
        # The lowest moves down and the others up, so that the list still spans its band.
        way = 1 if placed else -1
        near = (target + way * side * k for k in range(10_000) for side in (1, -1))
        taken = set(placed)
        free = (k for k in near if k > 0 and k not in taken)
        placed.append(next(k for k in free if _is_clear(k, taken, f0_hz, period, 0.0)))
    return _with_phases(np.sort(placed), period, f0_hz, peak), np.array(placed) / period


def _is_clear(multiple: int, taken: set[int], f0_hz: float, period: int, clear_hz: float) -> bool:
    hz = multiple / period
    harmonic = round(hz / f0_hz) * f0_hz
    if harmonic and abs(hz - harmonic) < max(clear_hz + _OFF_NOMINAL * harmonic, 0.99 / period):
        return False
    images = {
        abs(round(order * f0_hz * period) + side * multiple)
        for order in _MIRRORS
        for side in (1, -1)
    }
    return not images & taken


def _with_phases(multiples: Array, period: int, f0_hz: float, peak: float) -> Tones:
    """Phases of low crest, by clipping the sum and taking the phases of what is left, in rounds."""
    if not 0 < peak <= 0.2:
        raise PnpcertError(f"the amplitude is {100 * peak:g}%: it must be above 0 and at most 20%")
    count = 1 << math.ceil(math.log2(8 * multiples[-1]))
    limits.at_most(count, 4 * limits.PLAYED_ROWS, "rows", "narrow the band")
    spectrum = np.zeros(count // 2 + 1, dtype=complex)
    phases = np.random.default_rng(0).uniform(-np.pi, np.pi, len(multiples))
    best, crest = phases, math.inf
    for _ in range(_CREST_ROUNDS):
        spectrum[multiples] = count / 2 * np.exp(1j * phases)
        wave = np.fft.irfft(spectrum)
        if (highest := np.abs(wave).max()) < crest:
            best, crest = phases, highest
        excess = wave - wave.clip(-0.75 * highest, 0.75 * highest)
        pull = np.fft.rfft(excess)[multiples]
        # Few lines carry the tones, so the step is scaled to take the excess off in them alone.
        gain = count / 2 * (excess @ excess) / max(np.vdot(pull, pull).real, 1e-300)
        phases = np.angle(spectrum[multiples] - min(gain, count) * pull)
    return Tones(multiples / period, best, float(peak / crest), peak, period, f0_hz)


def frequencies(source: files.PathLike | ArrayLike) -> Array:
    """The distinct frequencies of an array, or of a file that lists one on each line."""
    path = source if isinstance(source, str | os.PathLike) else ""
    with located(path):
        hz = _listed(path) if path else np.asarray(source, dtype=float)
        if not hz.size or not ((hz > 0) & (hz < 1e7)).all():
            raise PnpcertError("the tones must be dq frequencies above 0 Hz, and at least one")
        limits.at_most(hz.size, limits.TONES, "tones", "split them among several scans")
        return np.unique(hz)


def _listed(path: files.PathLike) -> Array:
    hz = []
    for number, line in enumerate(io.StringIO(files.decode(files.read_bytes(path)), None), 1):
        if text := line.partition("#")[0].strip():
            try:
                hz.append(float(text))
            except ValueError as error:
                raise PnpcertError(
                    f"line {number}: {text!r:.40} is no frequency: write one in hertz on each "
                    "line, as the tones.txt of `pnpcert tones` has them"
                ) from error
    return np.array(hz)
