"""From one run to the phasors of its tones, with the noise beside each.

The record is turned into a frame near its voltage's, and put on even steps. Whatever that does to a
tone it does alike to d and q, and to voltage and current, so it cancels in the admittance. One
least-squares fit then takes the tones, the harmonics and the drift from the steady stretch.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy import fft
from scipy.interpolate import make_interp_spline

from pnpcert.core.errors import PnpcertError
from pnpcert.core.findings import Finding
from pnpcert.core.matrices import Array
from pnpcert.measure import lines, settling
from pnpcert.measure.findings import NotSettledError, TonesLeftOut
from pnpcert.measure.records import Record

FEWEST_CYCLES = 4
"""Of the fundamental. In fewer, no tone can be told from the harmonics."""
CLOCK_ERROR = 3e-4
"""How far the clocks of a source and of a recorder may disagree."""

# Rows are turned and interpolated so many at a time, and a longer signal is decimated.
_CHUNK = 1 << 17
# The decimating filter's length, in samples of its output. It stops aliases by 90 dB.
_TAPS = 12
# A line that is not listed is a tone if it has this share of the strongest.
_WEAKEST_TONE = 0.03
# A phase that leaves a straight line by more than this (rad) is no tone's doing, and is followed.
_BENT = 0.04
# So is a bend above this size, and above its own noise, if the slowest tone has so many cycles.
_LEAST_WANDER, _WANDER_CYCLES = 3e-4, 1.9
# Lines of so few cycles in the whole stretch stand for its drift. Each is worth two degrees of a
# polynomial, and the last serves only a wander.
_DRIFT_BINS = np.array([0.15, 0.3, 0.45])
_NOISE_BINS = 16
# A negative sequence above this share of the positive one is a fault of wiring.
_UNBALANCE = 0.3
# Tones may not be steady if they leave this share of their own power in the voltage.
_UNSTEADY = 0.2


@dataclass(frozen=True, eq=False)
class Run:
    """One run, in the frame of its voltage. Values are peaks, and phasors are rows of (d, q)."""

    name: str
    fundamental_hz: float
    voltage: float
    current: complex
    drift: float
    """How far the mean current moves during the run."""
    used_s: tuple[float, float]
    hz: Array
    v: Array
    i: Array
    v_beside: Array
    """For each tone, phasors of what the fit leaves at the nearest free frequencies, nearest first.
    They are scaled to the noise of the tone's own phasor."""
    i_beside: Array
    distortion: Array
    """How much of each tone's current is the work of a cubic non-linearity."""
    is_at_rest: bool
    findings: list[Finding]

    @property
    def length_s(self) -> float:
        return self.used_s[1] - self.used_s[0]

    def repeats(self, other: "Run") -> bool:
        return np.array_equal(self.v, other.v) and np.array_equal(self.i, other.i)


@dataclass(frozen=True, eq=False)
class Stretch:
    """The voltage and the current as two rows of d + jq, on even steps."""

    signals: Array
    start_s: float
    step_s: float
    frame_hz: float
    ripple: float = 0.0
    """The strongest line of the current, but for harmonics, that decimation took out."""

    @property
    def count(self) -> int:
        return int(self.signals.shape[1])

    @property
    def fundamental(self) -> float:
        return self.frame_hz * self.step_s

    def part(self, start: int, stop: int | None = None) -> "Stretch":
        start_s = self.start_s + start * self.step_s
        return replace(self, signals=self.signals[:, start:stop], start_s=start_s)

    def turned(self, cycles: float) -> "Stretch":
        frame_hz = self.frame_hz + cycles / self.step_s
        return replace(self, signals=lines.turned(self.signals, cycles), frame_hz=frame_hz)


def demodulate(record: Record, listed_hz: Array | None = None) -> Run:
    """The tones of a record: all that its voltage shows, and weak ones too if they are listed."""
    record.require_unclipped((record.time[0] + record.time[-1]) / 2)
    whole = _in_frame(record, _fundamental_hz(record))
    whole = _decimated(whole, _top_hz(whole) if listed_hz is None else listed_hz[-1])
    whole = whole.part(settling.violent_start(whole.signals, whole.fundamental))
    whole = whole.part(*settling.injected(whole.signals[0], whole.fundamental))
    listed = np.zeros(0) if listed_hz is None else listed_hz * whole.step_s
    start, needed = 0, 0
    seeds = listed * _clock_ratio(whole.signals[0], listed)
    known = seeds
    for left in reversed(range(settling.ROUNDS)):
        stretch, bends = _aligned(whole.part(start), known)
        # Tones that barely fit the stretch are best kept as a longer one showed them.
        if not start or stretch.count > 1.5 * needed:
            found, sizes, slip = lines.search(stretch.signals[0], stretch.fundamental, seeds)
            frame_hz = stretch.frame_hz + slip / stretch.step_s
            is_tone, left_out = _sorted_out(found, sizes, listed, stretch)
            needed = _needed(found[is_tone & (sizes > 0.2 * sizes.max(initial=0))], stretch)
        if not len(listed):  # only now can a wander be told from the tones
            is_first, known = not len(known), found[is_tone]
            if is_first and left and _aligned(whole.part(start), known)[1] > bends:
                continue
        stretch = stretch.turned((frame_hz - stretch.frame_hz) * stretch.step_s)
        fit = _fit(stretch, found[is_tone], bends)
        unsteady, tail = settling.unsteady_ends(fit)
        if len(found) and not is_tone.any():  # tones that are still fading in look like crowds
            unsteady = stretch.count // 8
        head = min(unsteady, stretch.count - tail - max(needed, whole.count // 5))
        if not left or (head <= 0 and not tail):
            break
        start, whole = start + max(head, 0), whole.part(0, whole.count - tail)
        if head < stretch.count / 10 and is_tone.all():
            seeds = found
    if not len(found):
        raise PnpcertError(
            "it has no tones: its voltage holds only the fundamental, harmonics and noise: inject "
            "what `pnpcert tones` writes, or raise its amplitude"
        )
    if not is_tone.any():
        raise _too_short(whole)
    record.require_unclipped(stretch.start_s)
    _require_steady_tones(fit, stretch)
    try:
        run = _measured(record.name, stretch, fit, found[is_tone], found[~is_tone], bends)
    except NotSettledError as error:
        crowded = [hz for each in left_out if each.why == "unresolved" for hz in each.hz]
        # A growing oscillation crowds one place, and tones that cannot be told apart crowd many.
        if crowded and np.ptp(crowded) * stretch.count * stretch.step_s > 20:
            raise _too_short(whole) from error
        if error.finding.how != "decays" or needed < 0.7 * whole.count:
            raise
        raise PnpcertError(
            f"it is too short: its tones need {needed * whole.step_s:.3g} s, and it has not "
            "settled so long before its end: record for longer"
        ) from error
    return replace(run, findings=[*run.findings, *left_out])


def demodulate_known(name: str, stretch: Stretch, hz: Array, periods: int) -> Run:
    """The same for whole periods of a simulation of our own, whose frame and tones are exact.

    What repeats in each period is distortion. A second amplitude measures its effect, so it is not
    taken for noise.
    """
    tones = hz * stretch.step_s
    return _measured(name, stretch, _fit(stretch, tones, 0), tones, tones[:0], 0, periods)


# --- The frame, and even steps ---


def _fundamental_hz(record: Record) -> float:
    """Roughly, from the strongest line of the voltage in the last part of the record."""
    t = record.time
    first = min(len(t) // 2, np.searchsorted(t, t[-1] - 2.0))
    rows = slice(first, None, max(1, (len(t) - first) // (4 * _CHUNK)))
    times, v = t[rows], record.space_vectors(rows)[0]
    even = np.linspace(times[0], times[-1], len(times))
    v = np.interp(even, times, v - v.mean())
    padded = fft.next_fast_len(4 * len(v))
    size = np.abs(fft.fft(v * np.hanning(len(v)), padded))
    k = int(size.argmax())
    hz = float(fft.fftfreq(padded, even[1] - even[0])[k])
    if abs(hz) * (t[-1] - t[0]) < FEWEST_CYCLES:
        raise PnpcertError(
            f"it is too short: its {t[-1] - t[0]:.3g} s hold under {FEWEST_CYCLES} cycles of a "
            "fundamental: record for longer, with tones injected"
        )
    if size[-k] > _UNBALANCE * size[k]:
        raise PnpcertError(
            "its voltages are far from a balanced three-phase set: one may be missing or reversed; "
            "name the right ones with --channels"
        )
    if hz < 0:
        raise PnpcertError(
            "its phase order is a, c, b: exchange the last two voltages in --channels, and the "
            "last two currents if they are in that order too"
        )
    v = v * np.exp(-2j * np.pi * hz * even)
    return hz + float(np.polyfit(even - even[0], np.unwrap(np.angle(v)), 1)[0]) / (2 * np.pi)


def _in_frame(record: Record, frame_hz: float) -> Stretch:
    t = record.time
    even_step = record.even_step()
    step = even_step or (t[-1] - t[0]) / (len(t) - 1)
    if frame_hz * step > 0.2:
        raise PnpcertError(
            f"its step of {step:.3g} s is too long for a fundamental of {frame_hz:.4g} Hz: "
            "record at least four samples to a cycle of the highest tone"
        )
    signals = np.empty((2, len(t)), dtype=complex)
    for first in range(0, len(t), _CHUNK):
        rows = slice(first, min(first + _CHUNK, len(t)))
        even = step * np.arange(rows.start, rows.stop)
        if even_step:
            signals[:, rows] = record.space_vectors(rows) * np.exp(-2j * np.pi * frame_hz * even)
            continue
        lo, hi = np.searchsorted(t, t[0] + even[[0, -1]])
        around = slice(max(lo - 16, 0), hi + 16)
        times = t[around] - t[0]
        values = record.space_vectors(around) * np.exp(-2j * np.pi * frame_hz * times)
        # A spline through samples that nearly coincide would magnify their noise: join them.
        starts = np.flatnonzero(np.diff(times, prepend=-np.inf) > 0.3 * step)
        starts = np.union1d(starts, np.flatnonzero(np.diff(times // step, prepend=-1)))
        starts = starts[np.diff(times[starts], prepend=-np.inf) > 0.3 * step]
        counts = np.diff(starts, append=len(times))
        times, values = (np.add.reduceat(x, starts, axis=-1) / counts for x in (times, values))
        signals[:, rows] = make_interp_spline(times, values, k=5, axis=1)(even)
    return Stretch(signals, float(t[0]), float(step), frame_hz)


def _top_hz(whole: Stretch) -> float:
    """The highest line that may be a tone."""
    if whole.count < 2 * _CHUNK:
        return 0.5 / whole.step_s
    voltage = whole.signals[:1, whole.count // 2 :][:, : 4 * _CHUNK]
    cycles, sizes, _ = lines.peaks(
        lines.fitted(voltage, np.zeros(0), whole.fundamental).residual[0]
    )
    is_free = lines.off_harmonics(cycles, whole.fundamental) * voltage.shape[1] > 1
    is_strong = sizes > _WEAKEST_TONE * sizes[is_free].max(initial=0)
    return float(cycles[is_free & is_strong].max(initial=0)) / whole.step_s


def _decimated(whole: Stretch, top_hz: float) -> Stretch:
    """A long signal on fewer samples, but at least four to a cycle of its highest tone."""
    top = max(top_hz * whole.step_s, 10 * whole.fundamental)
    factor = min(whole.count // _CHUNK, int(0.25 / top))
    if factor < 2:
        return whole
    length = _TAPS * factor
    taps = np.sinc((np.arange(length) - (length - 1) / 2) / factor) * np.kaiser(length, 9)
    taps = (taps / taps.sum()).reshape(_TAPS, factor).astype(complex)
    count = whole.count // factor - _TAPS + 1
    signals = np.zeros((2, count), dtype=complex)
    for signal, filtered in zip(whole.signals, signals, strict=True):
        blocks = signal[: whole.count // factor * factor].reshape(-1, factor)
        for k, part in enumerate(taps):
            filtered += blocks[k : k + count] @ part
    # What the filter takes out of the current would hide an oscillation above the tones.
    end = whole.signals[1:, -_CHUNK:]
    cycles, sizes, _ = lines.peaks(lines.fitted(end, np.zeros(0), whole.fundamental).residual[0])
    is_lost = (cycles > 0.25 / factor) & (
        lines.off_harmonics(cycles, whole.fundamental) * _CHUNK > 1
    )
    start_s = whole.start_s + whole.step_s * (length - 1) / 2
    ripple = float(sizes[is_lost].max(initial=0))
    return Stretch(signals, start_s, whole.step_s * factor, whole.frame_hz, ripple)


def _aligned(stretch: Stretch, tones: Array) -> tuple[Stretch, int]:
    """The stretch in a frame that keeps to its voltage, and the drift lines that its bend needs.

    A frame that followed the tones would take them out of q. So it turns evenly unless the
    grid's frequency wanders, and then it bends only as the drift terms of the fit can. A small
    wander shows only beside `tones` that are known, and that are fast enough to differ from it.
    """
    length = max(1, min(round(1 / stretch.fundamental), stretch.count // 8))
    count = stretch.count // length
    means = stretch.signals[0, : count * length].reshape(count, length).mean(axis=1)
    at, angle = length * np.arange(count) + (length - 1) / 2, np.unwrap(np.angle(means))
    slope, offset = np.polyfit(at, angle, 1)
    angle -= slope * at + offset
    stretch = stretch.turned(slope / (2 * np.pi))
    cycles = tones.min() * stretch.count if len(tones) else 0.0
    bends = 3 if cycles > 2 * _WANDER_CYCLES else 2
    turn = 2 * np.pi * at[:, None] * tones[tones * length < 0.5]
    shows_little = cycles < _WANDER_CYCLES or count < 1.2 * (2 * turn.shape[1] + 4 * bends)
    basis = legendre.legvander(2 * at / stretch.count - 1, 2 * bends)
    columns = basis if shows_little else np.hstack([basis, np.cos(turn), np.sin(turn)])
    weights = np.linalg.lstsq(columns, angle, rcond=1e-6)[0]
    shape = weights[: basis.shape[1]]
    least = max(_LEAST_WANDER, 3 * float(np.std(angle - columns @ weights)))
    if np.abs(basis[:, 2:] @ shape[2:]).max() < (_BENT if shows_little else min(least, _BENT)):
        return stretch, 0
    bend = legendre.legval(2 * np.arange(stretch.count) / stretch.count - 1, shape)
    return replace(stretch, signals=stretch.signals * np.exp(-1j * bend)), bends


# --- Which lines are tones ---


def _clock_ratio(voltage: Array, listed: Array) -> float:
    """The factor on the listed tones at which the voltage holds the most of them."""
    steps = math.floor(4 * CLOCK_ERROR * listed.max(initial=0) * len(voltage))
    if not steps:
        return 1.0
    ratios = 1 + CLOCK_ERROR * np.arange(-steps, steps + 1) / steps
    padded = fft.next_fast_len(4 * len(voltage))
    power = np.abs(fft.fft((voltage - voltage.mean()).astype(np.complex64), padded)) ** 2
    at = np.round(ratios[:, None] * listed[listed < 0.49] * padded).astype(int)
    return float(ratios[(power[at] + power[-at]).sum(axis=1).argmax()])


def _sorted_out(
    found: Array, sizes: Array, listed: Array, stretch: Stretch
) -> tuple[Array, list[TonesLeftOut]]:
    """Which lines of the voltage are tones to be measured, and findings on rivals that are not."""
    count, strongest = stretch.count, sizes.max(initial=0)
    is_strong = (sizes > _WEAKEST_TONE * strongest) & (found * count > 0.5)
    is_strong &= ~settling.are_products(found, sizes, found, sizes, stretch.fundamental, count)
    is_resolved, hz = lines.are_resolved(found, stretch.fundamental, count), found / stretch.step_s
    if len(listed):
        return (is_strong | are_listed(found, listed, count)) & is_resolved, []
    lost = [
        TonesLeftOut("unresolved", rounded(hz[is_strong & ~is_resolved])),
        TonesLeftOut("weak", rounded(hz[~is_strong & (found * count > 2)])),
    ]
    return is_strong & is_resolved, [each for each in lost if each.hz]


def are_listed(found: Array, listed: Array, length: float) -> Array:
    """Which lines of a run of some length are listed tones, as far as its clock can tell."""
    return np.abs(found[:, None] - listed).min(axis=1) < 0.5 / length + CLOCK_ERROR * found


def rounded(hz: Iterable[float]) -> tuple[float, ...]:
    return tuple(float(f"{each:.5g}") for each in hz)


def _needed(tones: Array, stretch: Stretch) -> int:
    """The fewest samples in which these tones can be told apart."""
    gaps = np.r_[np.diff(tones), lines.off_harmonics(tones, stretch.fundamental)]
    return math.ceil(1 / gaps.min(initial=stretch.fundamental / FEWEST_CYCLES))


def _require_steady_tones(fit: lines.Fit, stretch: Stretch) -> None:
    """Steady tones explain little of a sweep, whose voltage is yet of one size all through.

    A unit's own oscillation also shows in the voltage behind an impedance, but grows or decays.
    """
    is_tone = fit.tones * stretch.count > 0.5
    if np.mean(np.abs(fit.residual[0]) ** 2) < _UNSTEADY * np.sum(fit.sizes[0, is_tone] ** 2):
        return
    moving = lines.fitted(stretch.signals[:1], np.zeros(0), stretch.fundamental).residual[0]
    powers = [np.mean(np.abs(part) ** 2) for part in np.array_split(moving, 4)]
    sizes = settling.sizes_by_part(moving, fit.tones[is_tone], 4)
    if max(powers) < 2 * min(powers) and np.median(sizes.min(axis=0) / sizes.max(axis=0)) < 0.1:
        raise PnpcertError(
            "its tones are not steady, as in a stepped sweep or a chirp: a run must hold the same "
            "tones all through, so save each step as a run of its own"
        )


def _too_short(whole: Stretch) -> PnpcertError:
    return PnpcertError(
        f"it is too short: its tones cannot be told apart in its {whole.count * whole.step_s:.3g} "
        "s: list them with --tones, or record for longer; if they follow one another, save each "
        "as a run of its own"
    )


# --- The phasors ---


def _fit(stretch: Stretch, tones: Array, bends: int) -> lines.Fit:
    """The fit of some tones, and then of as many drift terms as the slowest leaves room for."""
    slowest = tones.min(initial=1) * stretch.count
    drift = _DRIFT_BINS[: bends or (2 if slowest > 6 else int(slowest > 1.5))]
    return lines.fitted(stretch.signals, np.r_[tones, drift / stretch.count], stretch.fundamental)


def _measured(
    name: str,
    stretch: Stretch,
    of_tones: lines.Fit,
    tones: Array,
    others: Array,
    bends: int,
    periods: int = 1,
) -> Run:
    """`of_tones` is the fit without the `others`, the lines of the voltage that are no tones."""
    count, k = stretch.count, len(tones)
    others = others[others * count > 0.6]
    fit = _fit(stretch, np.r_[tones, others], bends) if len(others) else of_tones
    _require_same_order(fit, k, stretch.fundamental)
    is_slow = np.abs(fit.cycles) * count < 0.5
    # Sixty-four samples of the mean and its drift, over the whole stretch.
    slow = lines.synthesis(fit.amplitudes[:, is_slow], fit.cycles[is_slow] * count / 64, 64)
    voltage, current = slow.mean(axis=1)
    drift = float(np.abs(slow[1] - current).max())
    is_at_rest, findings = settling.judged(
        of_tones, fit, k, stretch.fundamental, stretch.step_s, abs(current), drift, stretch.ripple
    )
    turn = abs(voltage) / voltage
    plus, minus = np.arange(k), len(fit.tones) + np.arange(k)
    v, i = lines.paired(turn * fit.amplitudes[:, plus], turn * fit.amplitudes[:, minus])
    variance = np.maximum(np.diag(fit.inverse)[plus], np.diag(fit.inverse)[minus])
    v_beside, i_beside = _beside(fit, tones, turn, periods) * np.sqrt(variance)[:, None, None]
    return Run(
        name=name,
        fundamental_hz=stretch.frame_hz,
        voltage=float(abs(voltage)),
        current=complex(turn * current),
        drift=drift,
        used_s=(float(stretch.start_s), float(stretch.start_s + count * stretch.step_s)),
        hz=tones / stretch.step_s,
        v=v,
        i=i,
        v_beside=v_beside,
        i_beside=i_beside,
        distortion=_distortion(fit, k, stretch),
        is_at_rest=is_at_rest,
        findings=findings,
    )


def _require_same_order(fit: lines.Fit, k: int, fundamental: float) -> None:
    """Currents that turn against the voltages answer each tone at its mirror image."""
    images = np.r_[fit.tones[:k], -fit.tones[:k]] - 2 * fundamental
    mirrored = np.hypot(*np.split(np.abs(lines.transform(fit.residual[1:], images)[0]), 2))
    noise = np.sqrt(np.mean(np.abs(fit.residual[1]) ** 2) / fit.residual.shape[1])
    if np.mean(mirrored > _UNBALANCE * fit.sizes[1, :k] + 4 * noise) > 0.4:
        raise PnpcertError(
            "its currents have another phase order than its voltages, or one of them is reversed "
            "or missing: name them in the voltages' order with --channels"
        )


def _beside(fit: lines.Fit, tones: Array, turn: complex, periods: int) -> Array:
    """The residual's phasors at the free bins nearest to each tone: (signal, tone, bin, axis)."""
    count = fit.residual.shape[1]
    # A fitted line takes its share of the noise out of the bins around it.
    places = fit.cycles[fit.cycles > 0.5 / count] * count
    near = np.round(places)[:, None].astype(int) + np.arange(-20, 21)
    share = np.sinc(near - places[:, None]) ** 2
    free = 1 - np.bincount(near.clip(0).ravel(), share.ravel(), count)[: count // 2]
    bins = 1 + np.flatnonzero(free[1:] > 0.3)
    bins = bins[bins % periods > 0] if periods > 1 else bins
    if len(bins) < _NOISE_BINS:
        raise PnpcertError("it is too short to show its noise beside its tones: record for longer")
    first = (np.searchsorted(bins, tones * count) - _NOISE_BINS // 2).clip(
        0, len(bins) - _NOISE_BINS
    )
    chosen = bins[first[:, None] + np.arange(_NOISE_BINS)]
    order = np.abs(chosen - tones[:, None] * count).argsort(axis=1)
    chosen = np.take_along_axis(chosen, order, axis=1)
    spectrum = fft.fft(fit.residual) * (turn / count)
    return lines.paired(spectrum[:, chosen], spectrum[:, -chosen]) / np.sqrt(free[chosen, None])


def _distortion(fit: lines.Fit, k: int, stretch: Stretch) -> Array:
    """A limiter's work on the tones themselves, which no noise beside them shows.

    The cubes of the tones' voltage and current are fitted to the residual, between the tones. What
    those cubes then hold at the tones has been taken for the linear response.
    """
    tones, count = fit.tones[:k], stretch.count
    rows = np.r_[:k, len(fit.tones) : len(fit.tones) + k]
    length = min(count, max(_CHUNK // 2, 2 * _needed(tones, stretch)))
    shift = np.exp(1j * np.pi * fit.cycles[rows] * (count - length))
    z = lines.synthesis(fit.amplitudes[:, rows] * shift, fit.cycles[rows], length)
    cubes = np.concatenate([z * z * z, z * z * z.conj()])
    cubes = np.concatenate([cubes, cubes.conj()])
    cubes /= np.linalg.norm(cubes, axis=1, keepdims=True) + 1e-300
    of_cubes = lines.fitted(cubes, tones, stretch.fundamental)
    between, residual = of_cubes.residual, fit.residual[1, -length:]
    # The ridge sets aside any cube that lies almost wholly on the tones.
    projected = between.conj() @ residual
    weights = np.linalg.solve(between.conj() @ between.T + 1e-3 * np.eye(len(cubes)), projected)
    if np.vdot(projected, weights).real < 4 * len(cubes) * np.mean(np.abs(residual) ** 2):
        return np.zeros(k)
    plus, minus = np.split(weights @ of_cubes.amplitudes[:, : 2 * k], 2)
    return np.linalg.norm(lines.paired(plus, minus), axis=1)
