"""Signs that a scan was read in the wrong conventions. A hint changes no verdict.

Both kinds work on the raw samples: what no real device does (`physics_hints`), and another
reading under which a failing scan would violate nothing (`convention_hints`).
"""

import numpy as np

from pnpcert.certification import misreading_signs as signs
from pnpcert.core.matrices import EYE, Array, hermitian, least, rotation
from pnpcert.core.spectrum import Device, Spectrum, thinned
from pnpcert.core.standard import Standard, stretches

_MIRROR, _QUARTER_TURN = np.diag([1.0, -1.0]), rotation(90.0)
# What each misreading is, and the sign and the axes that undo it: Y becomes sign * axes Y axes'.
_MISREADINGS: list[tuple[str, float, Array]] = [
    ("the q axis mirrored (--q-axis)", 1, _MIRROR),
    ("the current reversed (--current)", -1, EYE),
    ("both q mirrored and the current reversed (--q-axis, --current)", -1, _MIRROR),
    ("the frame turned by 90 degrees (--frame-angle)", 1, _QUARTER_TURN),
    (
        "q mirrored and the frame turned by 90 degrees (--q-axis, --frame-angle)",
        1,
        _QUARTER_TURN @ _MIRROR,
    ),
]
# Enough bus angles, operating points and samples for a hint, and few enough to cost nothing.
_ANGLES, _POINTS, _SAMPLES = 7, 5, 400


def convention_hints(device: Device, standard: Standard) -> list[str]:
    """For a scan that violates a standard: another reading that would not, then its physics."""
    hints = physics_hints(device, standard.f0_hz)
    if _holds(device, standard, 1, EYE):  # it fails between its samples, whatever the reading
        return hints
    for reading, sign, axes in _MISREADINGS:
        if _holds(device, standard, sign, axes):
            hint = f"With {reading} no sample would be violated: check the scan's conventions."
            return [hint, *hints]
    return hints


def physics_hints(device: Device, f0_hz: float | None = None) -> list[str]:
    """What a scan shows of a wrong reading by itself, with no standard.

    `f0_hz` serves where the device has no nominal frequency; without either, 50 and 60 Hz do.
    """
    nominal = device.f0_hz or f0_hz
    points = (device.points[k] for k in thinned(len(device.points), _POINTS))
    hints = (_hint(point, device, [nominal] if nominal else [50.0, 60.0]) for point in points)
    return [hint for hint in hints if hint][:1]


def _hint(point: Spectrum, device: Device, nominals: list[float]) -> str | None:
    some = thinned(len(point.frequency_hz), _SAMPLES)
    some = some[point.frequency_hz[some] > 0]
    if len(some) < signs.FEWEST_SAMPLES:
        return None
    hz, y = point.frequency_hz[some], point.admittance[some]
    y = y / (np.abs(y).max() or 1.0)
    if signs.gives_out_power(nominals[0], hz, y):
        return (
            "It gives out power at nearly every high frequency, as no device does: it may have the "
            f"current reversed ({_remedy(device, 'current', '--current', 'in', 'out')})."
        )
    apparent_hz = signs.apparent_nominal_hz(hz, y)
    if point.model is None:
        for f0_hz in nominals:
            if signs.is_centred_on(f0_hz, hz, y) or signs.are_spaced_from(
                f0_hz, point.frequency_hz
            ):
                return (
                    f"It looks about {f0_hz:g} Hz as a dq scan does about 0 Hz: its frequencies "
                    "may be those of the stationary frame, shifted by the fundamental (pass "
                    f"--frequency-frame stationary --f0 {f0_hz:g}, or correct the file)."
                )
        evidence = None
        if signs.are_angular(point.frequency_hz):
            evidence = "Its first and last frequencies are round numbers times 2 pi"
        elif apparent_hz and signs.is_angular_nominal(abs(apparent_hz), max(nominals)):
            evidence = f"It is inductive as if the grid ran at {abs(apparent_hz):.0f} Hz"
        if evidence:
            remedy = _remedy(device, "frequency_unit", "--frequency-unit", "Hz", "rad/s")
            return f"{evidence}: the frequencies may be in rad/s, read as Hz ({remedy})."
    if apparent_hz and signs.is_nominal(-apparent_hz, nominals[0]):
        return (
            "Its inductance couples d and q as if the frame turned backwards: it may have the q "
            f"axis mirrored ({_remedy(device, 'q_axis', '--q-axis', 'leading', 'lagging')})."
        )
    is_source = apparent_hz and signs.is_nominal(apparent_hz, nominals[0])
    if is_source and signs.is_stiff_on_q(nominals[0], hz, y):
        return (
            "It resists a slow change of v_q and follows one of v_d, where a grid-forming unit "
            f"does the opposite: the frame may be 90 degrees off ({_turning(device)})."
        )
    return None


def _remedy(device: Device, name: str, option: str, usual: str, other: str) -> str:
    """The option that reverses a convention, unless the file itself states it."""
    convention = device.reading.conventions.get(name) if device.reading else None
    if device.reading is None or convention is None or convention.origin == "file":
        return "if so, correct the data"
    if convention.origin == "sidecar":
        return f"if so, correct {name} in the sidecar"
    return f"if so, pass {option} {other if convention.value == usual else usual}"


def _turning(device: Device) -> str:
    angle = device.reading.conventions.get("frame_angle_deg") if device.reading else None
    turned = (float(angle.value) + 90) % 180 if angle else 90
    return _remedy(device, "frame_angle_deg", "--frame-angle", f"{turned:g}", f"{turned:g}")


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
