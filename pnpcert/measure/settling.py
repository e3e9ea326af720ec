"""Where a run is steady, and whether its unit has come to rest.

Whatever a fit of the tones and harmonics leaves in the current is the unit's own doing. It is
weighed against the unit's response to the tones, since nothing else in a record gives a scale.
"""

import math

import numpy as np

from pnpcert.core.findings import Finding
from pnpcert.core.matrices import Array
from pnpcert.measure import lines
from pnpcert.measure.findings import DoesNotSettle, LastingOscillation, NotSettledError

ROUNDS = 8
"""A transient is cut off in at most so many steps, each after a new fit."""
OSCILLATES, MAY_OSCILLATE, AT_REST = 1.0, 0.1, 0.02
"""A lasting line in the current, as a share of the strongest response to a tone. Above the first
the unit has not settled, above the second that is in doubt, and below the third it is at rest."""

_BLOCKS = 64
# A transient below this share of the tones is over.
_NEGLIGIBLE = 1e-4
# One above this share of the tones, where no more can be cut off, has spoilt the run.
_STILL_DECAYS = 0.3
# A pause in the injection lasts so many blocks. A slow tone's zero crossing is shorter.
_PAUSE = 8
# A mean current may move by the size of the tones' current, and by this share of itself.
_DRIFT = 0.05
# A tone's product with itself or with a harmonic has at most this share of it.
_PRODUCT = 0.2
_BESIDE_BINS = 2


def _powers(signals: Array) -> Array:
    """The mean square of each signal in each of some equal blocks."""
    count = signals.shape[1]
    edges = np.linspace(0, count, min(_BLOCKS, count) + 1).astype(int)
    return np.add.reduceat(np.abs(signals) ** 2, edges[:-1], axis=1) / np.diff(edges)


def _changes(signals: Array, fundamental: float) -> Array:
    """The power of each block's change from one cycle to the next, which a steady state lacks."""
    cycle = min(round(1 / fundamental), signals.shape[1] // 4)
    return _powers(signals[:, cycle:] - signals[:, :-cycle])


def violent_start(signals: Array, fundamental: float) -> int:
    """How many samples are so far from steady that they would spoil even a first fit."""
    change = _changes(signals, fundamental)
    is_wild = (change > 30 * np.quantile(change, 0.6, axis=1)[:, None]).any(axis=0)
    wild = np.flatnonzero(is_wild[: len(is_wild) // 3]).max(initial=-1) + 1
    return int(wild * signals.shape[1] // len(is_wild))


def injected(voltage: Array, fundamental: float) -> tuple[int, int]:
    """The longest stretch without a pause in the tones."""
    rest = lines.fitted(voltage[None], np.zeros(0), fundamental).residual
    change = _changes(rest, fundamental)[0]
    blocks, is_quiet = len(change), change < 0.1 * np.quantile(change, 0.75)
    # At either end, two blocks are pause enough.
    beyond = np.ones(_PAUSE - 2, dtype=bool)
    pauses = np.convolve(np.r_[beyond, is_quiet, beyond], np.ones(_PAUSE), "valid") == _PAUSE
    is_out = np.convolve(pauses, np.ones(_PAUSE))[len(beyond) : -len(beyond)] > 0
    edges = np.flatnonzero(np.diff(np.r_[True, is_out, True])).reshape(-1, 2)
    start, stop = edges[np.diff(edges)[:, 0].argmax()] if len(edges) else (0, 0)
    if stop - start < _PAUSE:
        return 0, len(voltage)
    start, stop = start + (start > 0), stop - 2 * (stop < blocks)
    return start * len(voltage) // blocks, stop * len(voltage) // blocks


def _steady_power(powers: Array) -> Array:
    """For each signal, the most that a block of a steady residual holds."""
    low, middle, high = np.quantile(powers[:, powers.shape[1] // 4 :], [0.1, 0.5, 0.75], axis=1)
    return middle + 2.5 * (high - low)


def unsteady_ends(fit: lines.Fit) -> tuple[int, int]:
    """How many samples a transient takes at the start, and the fading of the tones at the end."""
    powers, count = _powers(fit.residual), fit.residual.shape[1]
    is_tone = np.flatnonzero(np.abs(fit.cycles[: 2 * len(fit.tones)]) * count > 0.5)
    tones, block = fit.amplitudes[:, is_tone], count / powers.shape[1]
    negligible = _NEGLIGIBLE**2 * (np.abs(tones) ** 2).sum(axis=1)
    # A transient leaks into the whole fit, so one round trusts it only down to a thirtieth.
    leaked = 1e-3 * powers[:, :4].max(axis=1)
    is_high = powers > np.max([_steady_power(powers), negligible, leaked], axis=0)[:, None]
    # The start lasts until two blocks in a row are steady, and goes on below the noise.
    is_calm = np.convolve(is_high.any(axis=0), np.ones(2), "valid") == 0
    head = 1.5 * (is_calm.argmax() if is_calm.any() else len(is_calm) // 4)
    # Where the tones fade, what the fit leaves of the voltage opposes them.
    end = slice(-int(block), None)
    expected = lines.synthesis(tones[:1], fit.cycles[is_tone], count)[0, end]
    opposed = -float(np.vdot(expected, fit.residual[0, end]).real)
    has_faded = is_high[0, -1] and opposed > 0.3 * np.vdot(expected, expected).real
    return math.ceil(head * block), math.ceil(has_faded * (1 + is_high[0, ::-1].argmin()) * block)


def are_products(
    cycles: Array,
    sizes: Array,
    tones: Array,
    tone_sizes: Array,
    fundamental: float,
    count: int,
    mixing: float = _PRODUCT,
) -> Array:
    """Which lines lie where a much stronger tone mixes with itself, or with a harmonic.

    A harmonic's product has at most the share `mixing` of its tone.
    """
    line, share = cycles[:, None], sizes[:, None] / (tone_sizes + 1e-300)
    mixed = np.minimum(*(lines.off_harmonics(line + k * tones, fundamental) for k in (1, -1)))
    own = np.minimum(np.abs(line - 2 * tones), np.abs(line - 3 * tones))
    is_mixed = (mixed * count < 0.1) & (share < min(mixing, _PRODUCT))
    return (is_mixed | (own * count < 0.1) & (share < _PRODUCT)).any(axis=1)


def judged(
    of_tones: lines.Fit,
    of_all: lines.Fit,
    k: int,
    fundamental: float,
    step_s: float,
    current: float,
    drift: float,
    ripple: float,
) -> tuple[bool, list[Finding]]:
    """Whether the unit is plainly at rest, and any doubt. It raises if the unit is plainly not.

    The first `k` lines of both fits are the tones, and `of_all` has the voltage's other lines too.
    """
    count = of_all.residual.shape[1]
    tones, responses = of_all.tones[:k], of_all.sizes[1, :k]
    strongest, total = responses.max(), float(np.linalg.norm(responses))
    peaks = lines.peaks(of_tones.residual[1])
    if (growing := _growing(of_tones.residual[1], peaks, strongest, total)) is not None:
        raise NotSettledError(DoesNotSettle("grows", growing / step_s or None))
    # Where the voltage itself is unsteady, the current may follow it as it follows the tones.
    gains, powers = responses / of_all.sizes[0, :k], _powers(of_tones.residual)
    excess = (powers[:, :2].mean(axis=1) - _steady_power(powers)).clip(0)
    followed = np.linalg.norm(responses) ** 2 / np.linalg.norm(of_all.sizes[0, :k]) ** 2 * excess[0]
    transient = np.sqrt(max(excess[1] - followed, 0))
    if transient > _STILL_DECAYS * total:
        raise NotSettledError(DoesNotSettle("decays"))
    if drift > total + _DRIFT * current:
        raise NotSettledError(DoesNotSettle("drifts"))

    cycles, sizes, _ = peaks if of_all is of_tones else lines.peaks(of_all.residual[1])
    cycles, sizes = cycles[:200], sizes[:200]
    *harmonics, voltage = np.abs(of_all.amplitudes[0, 2 * len(of_all.tones) :])
    mixing = 3 * max(harmonics, default=0) / voltage
    is_own = ~are_products(cycles, sizes, tones, responses, fundamental, count, mixing)
    is_own &= lines.off_harmonics(cycles, fundamental) * count > 1
    is_own &= sizes > 2 * np.interp(cycles, tones, gains) * _sizes(of_all.residual[:1], cycles)[0]
    # Above the tones a line may be switching ripple, so it only stands against vouching.
    on_band = np.flatnonzero(is_own & (cycles < max(1.25 * tones[-1], 10 * fundamental)))
    findings: list[Finding] = []
    if len(on_band):
        line, size = cycles[on_band[0]], sizes[on_band[0]]
        hz = float(line / step_s)
        if size > OSCILLATES * strongest:
            early, late = sizes_by_part(of_all.residual[1], cycles[on_band[:1]], 2)[:, 0]
            raise NotSettledError(
                DoesNotSettle("decays" if late < 0.7 * early else "oscillates", hz)
            )
        # An oscillation beside a tone is mostly taken for the response to it, which is no scale.
        others = responses[np.abs(tones - line) * count > _BESIDE_BINS]
        if (share := float(size / (others.max() if len(others) else strongest))) > MAY_OSCILLATE:
            findings.append(LastingOscillation(hz, share))
    allowed = np.minimum(AT_REST * strongest, 0.2 * np.interp(cycles, tones, responses))
    noise = np.sqrt(np.median(powers[1]) / count)
    is_at_rest = (
        not (is_own & (sizes > allowed)).any()
        and max(ripple, transient) < AT_REST * total
        and drift < MAY_OSCILLATE * total + 20 * noise
    )
    return bool(is_at_rest), findings


def sizes_by_part(signal: Array, cycles: Array, count: int) -> Array:
    """Its size at some frequencies, with a row for each of so many equal parts of it."""
    return _sizes(signal[: len(signal) // count * count].reshape(count, -1), cycles)


def _sizes(signals: Array, cycles: Array) -> Array:
    """Of each signal at some frequencies, as `lines.peaks` measures them."""
    windowed = 2 * signals * np.hanning(signals.shape[1])
    return np.hypot(*np.split(np.abs(lines.transform(windowed, np.r_[cycles, -cycles])), 2, axis=1))


def _growing(
    residual: Array, peaks: tuple[Array, Array, Array], strongest: float, total: float
) -> float | None:
    """The frequency of an oscillation that grows, 0 for growth without one, or None."""
    cycles, _, floors = (each[:20] for each in peaks)
    size = sizes_by_part(residual, cycles, 4)
    rises = (np.diff(size, axis=0) > 0).all(axis=0) & (size[3] > 1.5 * size[0] + 8 * floors)
    rises &= size[3] > AT_REST * strongest
    if rises.any():
        return float(cycles[(size[3] - size[0]).argmax()])
    # One that bursts out at the very end is hidden from those windows.
    powers = _powers(residual[None])[0]
    earlier = max(powers[: 3 * len(powers) // 4].max(), (MAY_OSCILLATE * total) ** 2)
    if powers[-1] > 4 * earlier and powers[-2] > 2 * np.median(powers):
        last = lines.peaks(residual[-max(len(residual) // 16, 8) :])[0]
        return float(last[0]) if len(last) else 0.0
    return None
