"""Signs that a scan was read in the wrong conventions. A hint changes no verdict.

`hz` rises and is above zero, and `y` is its admittance as read.

Both kinds work on the raw samples: what no real device does (`physics_hints`), and another
reading under which a failing scan would violate nothing (`convention_hints`).
"""

import math

import numpy as np

from pnpcert.certification.findings import Misread, OtherReading, Sign
from pnpcert.core.findings import Finding
from pnpcert.core.matrices import (
    EYE,
    Array,
    frobenius,
    greatest,
    hermitian,
    inverse,
    least,
    rotation,
)
from pnpcert.core.numbers import rounded
from pnpcert.core.spectrum import Device, Spectrum, thinned
from pnpcert.core.standard import Standard, stretches

FEWEST_SAMPLES = 8

# Above f0 a converter is active on a part of the band at most, where its delay makes it so.
_ACTIVE_SHARE = 0.9
# An impedance counts as an inductor's where reactance outweighs both resistance and the coupling
# to the mirror frequency, and a band counts as inductive if it spans a factor of two.
_MOST_RESISTANCE, _MOST_COUPLING, _INDUCTIVE_SPAN = 1.0, 0.2, 2.0
# How far reactances may stray from one inductor's straight lines, as a share of themselves.
_STRAIGHT = 0.15
# Control moves the apparent nominal frequency: the scans of grid-forming units and of
# grids lie at 0.6 to 1.1 of the true one. Read in rad/s, those are 3.9 to 6.7.
_NOMINAL_RANGE = (0.45, 1.45)
# An end of a sweep is round if it has two digits, to the six that a file prints at the least.
_ROUND = 1e-5
# The steps of a logarithmic sweep are equal to this share, once its frequencies are rounded.
_EVEN = 0.1
# At 0 Hz a dq matrix is real. Near it, twice this share of the largest imaginary part may remain,
# and twins about it may differ by half this share of theirs.
_REAL = 0.2
# A grid-forming unit's slow response to the voltage's size is this many times any other entry.
_DOMINANT = 3.0


def gives_out_power(f0_hz: float, hz: Array, y: Array) -> bool:
    """Whether it is active all the way up from f0, where control has little say."""
    above = hz >= f0_hz
    if not above.any() or hz[above][0] > 2 * f0_hz or hz[-1] < 4 * f0_hz:
        return False
    power = hermitian(EYE, y[above][:-1])
    octaves = np.diff(np.log(hz[above]))
    on_average, throughout = octaves @ (power[:, 0] < 0), octaves @ (greatest(power) < 0)
    return bool(on_average > _ACTIVE_SHARE * octaves.sum() and throughout > octaves.sum() / 2)


def apparent_nominal_hz(hz: Array, y: Array) -> float | None:
    """The speed of the frame, from the lowest band in which the device is an inductor.

    An inductor's reactance is L (f + f0) to the positive sequence and L (f - f0) to the negative.
    """
    z = inverse(y)
    with np.errstate(all="ignore"):
        common, crossed = (z[:, 0, 0] + z[:, 1, 1]) / 2, (z[:, 1, 0] - z[:, 0, 1]) / 2
        coupling = np.hypot(np.abs(z[:, 0, 0] - z[:, 1, 1]), np.abs(z[:, 0, 1] + z[:, 1, 0])) / 2
        reactance = np.hypot(common.imag, crossed.real)
        inductive = (
            (common.imag > 0)
            & (np.hypot(common.real, crossed.imag) < _MOST_RESISTANCE * reactance)
            & (coupling < _MOST_COUPLING * reactance)
        )
    if np.count_nonzero(inductive) < FEWEST_SAMPLES // 2:
        return None
    hz, own, cross, size = (
        hz[inductive],
        common.imag[inductive],
        crossed.real[inductive],
        reactance[inductive],
    )
    # From there up to a few times the frame's speed: beyond, filters and delays take over.
    slope = own / hz
    speed = _middle((cross / slope)[hz <= _INDUCTIVE_SPAN**2 * hz[0]])
    near = hz <= max(_INDUCTIVE_SPAN**2 * hz[0], 3 * abs(speed))
    inductance, speed = _middle(slope[near]), _middle((cross / slope)[near])
    stray = np.hypot(own - inductance * hz, cross - inductance * speed) / size
    straight = hz[near & (stray < _STRAIGHT)]
    if 2 * len(straight) < np.count_nonzero(near) or straight[-1] < _INDUCTIVE_SPAN * straight[0]:
        return None
    # Far above the frame's speed, the cross term is too small a share of the whole to measure it.
    return speed if straight[0] < 10 * abs(speed) else None


def is_nominal(apparent_hz: float, f0_hz: float) -> bool:
    return _NOMINAL_RANGE[0] < apparent_hz / f0_hz < _NOMINAL_RANGE[1]


def is_angular_nominal(apparent_hz: float, f0_hz: float) -> bool:
    return is_nominal(apparent_hz, math.tau * f0_hz)


def are_angular(hz: Array) -> bool:
    """Whether a sweep's ends are round in Hz only after a division by 2 pi."""
    ends = [float(end) for end in hz[hz > 0][[0, -1]]]
    return all(_is_round(end / math.tau) and not _is_round(end) for end in ends)


def is_centred_on(f0_hz: float, hz: Array, y: Array) -> bool:
    """Whether f0 is to this scan what 0 Hz is to a real system: Y(f0 - f) = conj Y(f0 + f)."""
    size = frobenius(y) + 1e-300
    imaginary = frobenius(y.imag) / size
    offset = hz - f0_hz
    if offset[-1] < f0_hz / 2 or offset[0] > f0_hz / 5 or imaginary.max() < _REAL:
        return False
    below = (offset < 0) & (-offset <= offset[-1])
    if np.count_nonzero(below) < FEWEST_SAMPLES // 2:
        # It starts at f0, and there the imaginary part grows from nothing.
        start = np.flatnonzero(offset <= max(offset[0], 0) + f0_hz)
        return bool(offset[0] > -f0_hz / 10 and imaginary[0] < _REAL * 2 * imaginary[start].max())
    if offset[0] > -f0_hz / 2:
        return False
    above = y[offset > 0].reshape(-1, 4)
    twins = [np.interp(-offset[below], offset[offset > 0], entry) for entry in above.T]
    mismatch = frobenius(np.stack(twins, axis=-1).reshape(-1, 2, 2).conj() - y[below]) / size[below]
    return bool(mismatch.mean() < _REAL / 2 * imaginary[below].mean())


def are_spaced_from(f0_hz: float, hz: Array) -> bool:
    """Whether a sweep is logarithmic in its distance from f0, as one about 0 Hz is in itself."""
    if not f0_hz < hz[0] < 1.5 * f0_hz:
        return False
    from_f0, from_zero = np.diff(np.log(hz - f0_hz)), np.diff(np.log(hz))
    even = np.abs(from_f0 / _middle(from_f0) - 1) < _EVEN
    return bool(even.mean() > 1 - _EVEN and from_zero[-1] > 2 * from_zero[0])


def is_stiff_on_q(f0_hz: float, hz: Array, y: Array) -> bool:
    """Whether, slowly, it has only a droop from v_q to i_d: a grid-forming unit with v on q.

    A synchronised unit follows a slow turn of the voltage, and resists a change of its size.
    """
    slow = y[hz <= 1.5 * hz[0]]
    if hz[0] > f0_hz / 10:
        return False
    droop = slow[:, 0, 1]
    others = np.abs(slow[:, [0, 1, 1], [0, 0, 1]]).max(axis=1)
    # A swing mode raises the same entry, but neither keeps it real nor level.
    level = droop.real.min() > 0.8 * np.abs(droop).max()
    return bool(level and (droop.real > _DOMINANT * others).all())


def _is_round(value: float) -> bool:
    return math.isclose(value, rounded(value), rel_tol=_ROUND)


def _middle(values: Array) -> float:
    """The median, without the import of numpy.ma that numpy's own costs."""
    return float(np.sort(values)[len(values) // 2])


_MIRROR, _QUARTER_TURN = np.diag([1.0, -1.0]), rotation(90.0)
# Each misreading: whether q is mirrored, the current reversed, and the frame turned by 90 degrees.
_MISREADINGS = [
    OtherReading(True, False, False),
    OtherReading(False, True, False),
    OtherReading(True, True, False),
    OtherReading(False, False, True),
    OtherReading(True, False, True),
]
# Enough bus angles, operating points and samples for a hint, and few enough to cost nothing.
_ANGLES, _POINTS, _SAMPLES = 7, 5, 400


def convention_hints(device: Device, standard: Standard) -> list[Finding]:
    """For a scan that violates a standard: another reading that would not, then its physics."""
    hints = physics_hints(device, standard.f0_hz)
    if _holds(device, standard, 1, EYE):  # it fails between its samples, whatever the reading
        return hints
    for reading in _MISREADINGS:
        axes = (_QUARTER_TURN if reading.turned_frame else EYE) @ (
            _MIRROR if reading.mirrored_q else EYE
        )
        if _holds(device, standard, -1 if reading.reversed_current else 1, axes):
            return [reading, *hints]
    return hints


def physics_hints(device: Device, f0_hz: float | None = None) -> list[Finding]:
    """What a scan shows of a wrong reading by itself, with no standard.

    `f0_hz` serves where the device has no nominal frequency; without either, 50 and 60 Hz do.
    """
    nominal = device.f0_hz or f0_hz
    points = (device.points[k] for k in thinned(len(device.points), _POINTS))
    hints = (_hint(point, device, [nominal] if nominal else [50.0, 60.0]) for point in points)
    return [hint for hint in hints if hint][:1]


def _hint(point: Spectrum, device: Device, nominals: list[float]) -> Finding | None:
    some = thinned(len(point.frequency_hz), _SAMPLES)
    some = some[point.frequency_hz[some] > 0]
    if len(some) < FEWEST_SAMPLES:
        return None
    hz, y = point.frequency_hz[some], point.admittance[some]
    y = y / (np.abs(y).max() or 1.0)
    conventions = device.reading.conventions if device.reading else {}

    def misread(sign: Sign, name: str, usual: str, other: str, at: float | None = None) -> Misread:
        """The convention reversed, where the user and not the file itself has the last word."""
        known = conventions.get(name)
        value = usual if known and known.value != usual else other
        if known is None or known.origin == "file":
            return Misread(sign, name, value, "data", at)
        return Misread(sign, name, value, "sidecar" if known.origin == "sidecar" else "option", at)

    if gives_out_power(nominals[0], hz, y):
        return misread("gives out power", "current", "in", "out")
    apparent_hz = apparent_nominal_hz(hz, y)
    if point.model is None:
        for f0_hz in nominals:
            if is_centred_on(f0_hz, hz, y) or are_spaced_from(f0_hz, point.frequency_hz):
                return Misread("centred on f0", "frequency_frame", "stationary", "option", f0_hz)
        if are_angular(point.frequency_hz):
            return misread("angular ends", "frequency_unit", "Hz", "rad/s")
        if apparent_hz and is_angular_nominal(abs(apparent_hz), max(nominals)):
            return misread("angular f0", "frequency_unit", "Hz", "rad/s", abs(apparent_hz))
    if apparent_hz and is_nominal(-apparent_hz, nominals[0]):
        return misread("backward", "q_axis", "leading", "lagging")
    if apparent_hz and is_nominal(apparent_hz, nominals[0]) and is_stiff_on_q(nominals[0], hz, y):
        angle = conventions.get("frame_angle_deg")
        turned = f"{(float(angle.value) + 90) % 180 if angle else 90:g}"
        return misread("stiff on q", "frame_angle_deg", turned, turned)
    return None


def _holds(device: Device, standard: Standard, sign: float, axes: Array) -> bool:
    """Whether the condition holds at every sample of the band, with the axes changed so."""
    spread = standard.angle_spread_deg
    turns = rotation(np.linspace(-spread, spread, _ANGLES) if spread else [0.0]) @ axes
    # One product gives T Y T' for every sample Y and every turn T.
    turning = sign * np.einsum("tik,tjl->kltij", turns, turns).reshape(4, -1)
    tested = False
    for point in device.points:
        hz, flat = point.frequency_hz, point.admittance.reshape(-1, 4)
        for lo, hi, m in stretches(standard):
            y = flat[hz.searchsorted(lo) : hz.searchsorted(hi, "right")] @ turning
            tested = tested or len(y) > 0
            if (least(hermitian(m, y.reshape(-1, 2, 2))) <= 0).any():
                return False
    return tested
