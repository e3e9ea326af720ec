"""From a file's own conventions to the reference: i = Y v, current in, (d, q) with q leading.

It settles which axis is which, and then converts a device's samples or model, or a multi-port.
"""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from pnpcert.core import as_text, limits
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import EYE, Array, rotation
from pnpcert.core.spectrum import MODEL_BAND_HZ, Spectrum
from pnpcert.core.statespace import StateSpace
from pnpcert.scans.clues import REFERENCE, Clues, RawPoint

SCALAR = (
    "this is a scalar scan (one sequence or one entry), which cannot give the 2x2 dq matrix: "
    "export the full dq or modified-sequence scan"
)

# --- Which axis is which ---

# The sequence frame's p and n take the places of d and q.
_ROLES = {"dc": "dc", "d": "d", "p": "d", "q": "q", "n": "q", "0": "0"}
_EXTRA = ("dc", "0")


def parsed_axes(text: str) -> tuple[str, ...] | None:
    """The axes that a text such as 'd, q, dc' or 'qd0' lists, if they are those of one device."""
    letters = re.sub(r"[\W_]", "", text.lower())
    axes = tuple(re.findall("dc|[dqpn0]", letters))
    pair = sorted(axis for axis in axes if axis not in _EXTRA)
    whole = "".join(axes) == letters and len(set(axes)) == len(axes)
    return axes if whole and pair in (["d", "q"], ["n", "p"]) else None


def normalised_axis_order(text: str) -> str:
    if (axes := parsed_axes(text)) is None:
        raise PnpcertError(
            f"the axis order {text!r:.40} is not known: list d and q (or p and n), and dc or 0 "
            "if the matrix has them, as in d,q or q,d or dc,d,q or d,q,dc or d,q,0"
        )
    return ",".join(axes)


def _usual_angle_deg(clues: Clues) -> float:
    """Where the voltage is if nothing says: those who put q first put the voltage on it."""
    order = (clues.stated("axis_order") or clues.given("axis_order") or "").split(",")
    return 90.0 if "q" in order and order.index("q") < order.index("d") else 0.0


def _device_axes(labels: Sequence[str] | None, size: int, clues: Clues) -> tuple[str, ...]:
    """The axes of a one-port device's matrix, from its own labels or from the user."""
    if size == 1:
        raise PnpcertError(SCALAR)
    if "axis_order" in clues.once_assumed:
        labels = None
    axes = _labelled_axes(labels, clues) if labels else _unlabelled_axes(size, clues)
    if "dc" in axes and clues.given("dc") is None:
        raise PnpcertError(
            f"a {size}x{size} scan ({', '.join(axes)}) needs its DC side fixed: "
            "pass --dc voltage or --dc current"
        )
    return axes


def _axis_places(axes: Sequence[str]) -> list[int]:
    """Where the DC axis, if there is one, and then d and q are in the file's matrix."""
    roles = [_ROLES[axis] for axis in axes]
    return [roles.index(role) for role in ("dc", "d", "q") if role in roles]


def _frame_of_axes(axes: Sequence[str], stated: str | None, clues: Clues) -> str:
    """The frame, which an axis order in p and n gives where nothing else does."""
    settled = clues.settle("frame", "sequence" if "p" in axes else "dq", stated=stated)
    if "p" in axes and settled != "sequence":
        raise PnpcertError(
            "the axis order names p and n, but the scan is in the dq frame: name d and q instead"
        )
    return str(settled)


def _labelled_axes(labels: Sequence[str], clues: Clues) -> tuple[str, ...]:
    if (axes := parsed_axes(",".join(labels))) is None:
        raise PnpcertError(_why_no_device(len(labels), f" ({', '.join(labels[:8]):.200})"))
    for source, order in (
        ("file", clues.stated("axis_order")),
        ("option", clues.given("axis_order")),
    ):
        theirs = [_ROLES[axis] for axis in order.split(",")] if order else []
        own = [_ROLES[axis] for axis in axes]
        if [role for role in theirs if role in own] != [role for role in own if role in theirs]:
            raise PnpcertError(
                f"the file labels its axes in the order {','.join(axes)}, but the {source} says "
                f"{order}: drop that order; if the voltage is on q, pass --frame-angle 90"
            )
    clues.record("axis_order", ",".join(axes), "file")
    angle = clues.settled.get("frame_angle_deg")
    if axes[0] == "q" and angle and (angle.value, angle.origin) == (0, "assumed"):
        clues.note(found.LayoutAssumed("voltage on d"))
    return axes


def _unlabelled_axes(size: int, clues: Clues) -> tuple[str, ...]:
    order = clues.stated("axis_order") or clues.given("axis_order")
    if size == 2:
        # An order with a third axis is meant for another scan of the same run.
        settled = clues.settle("axis_order", "d,q").split(",")
        axes = tuple(axis for axis in settled if axis not in _EXTRA)
        if len(axes) < len(settled):
            clues.record("axis_order", ",".join(axes), clues.settled.pop("axis_order").origin)
        return axes
    if order and len(order.split(",")) == size:
        return tuple(clues.settle("axis_order").split(","))
    if size > 3:
        raise PnpcertError(_why_no_device(size))
    raise PnpcertError(
        "this 3x3 scan does not say which axis is which: pass --axis-order dc,d,q or "
        "--axis-order d,q,dc, each with --dc voltage or --dc current, or --axis-order d,q,0"
    )


def _why_no_device(size: int, names: str = "") -> str:
    return (
        f"this {size}x{size} scan{names} is a multi-port, not a one-port device: "
        "name it as a multi-port in a network file, or export the scan of one terminal"
    )


# --- A device ---

Unit = Literal["pu", "S"] | None
_TO_SEQUENCE = np.array([[1, 1j], [1, -1j]])
# A coupling below this share of the matrix is within the accuracy of any scan.
_UNCOUPLED = 0.01
# Repeats that disagree by more than this share may be of different operating points.
_REPEATABLE = 0.05


def spectra(points: Sequence[RawPoint], clues: Clues) -> tuple[list[Spectrum], Unit]:
    """The spectra in the reference conventions, and their common unit if it is known."""
    limits.at_most(len(points), limits.POINTS, "operating points")
    unit, left, right = _transformation(points, clues)
    converted = []
    for point in points:
        with located(point.label if len(points) > 1 else ""):
            convert = _from_samples if point.model is None else _from_model
            converted.append(convert(point, clues, left, right))
    return converted, unit


def _transformation(points: Sequence[RawPoint], clues: Clues) -> tuple[Unit, Array, Array]:
    """The unit of the result, and the matrices that make `left @ Y @ right` the reference."""
    units = {clues.settle("unit", stated=point.unit) for point in points}
    if len(units - {None}) > 1:
        raise PnpcertError("some operating points are per unit and others are not: use one unit")
    settled = clues.settled.get("unit")
    unit = None if None in units or not settled or settled.origin == "assumed" else units.pop()
    usual = REFERENCE | {"frame_angle_deg": _usual_angle_deg(clues)}
    q_axis, current, angle = (clues.settle(name, value) for name, value in usual.items())
    # Mirror q first, since the frame angle is counted with q leading.
    axes = (EYE if q_axis == "leading" else np.diag([1.0, -1.0])) @ rotation(angle)
    scale = 1.0 if current == "in" else -1.0
    mva, kv = clues.settle("rating_mva"), clues.settle("voltage_kv")
    if any(value is not None and value <= 0 for value in (mva, kv)):
        raise PnpcertError("the file states a rating or a voltage that is not above 0: correct it")
    if mva and kv and unit == "S":
        unit, scale = "pu", scale * kv**2 / mva
    elif mva and kv and unit is None:
        clues.note(found.RatingUnused())
    return unit, scale * axes.T, axes


def _admittances(point: RawPoint, places: Sequence[int], clues: Clues) -> Array:
    """The rows and columns at `places` of a point's matrices, as admittances."""
    assert point.hz is not None and point.matrices is not None
    hz, y = point.hz, point.matrices
    limits.at_most(len(hz), limits.SAMPLES, "samples at one operating point")
    if not np.isfinite(y).all():
        where = hz[~np.isfinite(y).all(axis=(1, 2))][0]
        raise PnpcertError(
            f"the scan is NaN or infinite at {where:g} Hz: scan it again or remove it"
        )
    quantity = clues.settle("quantity", stated=point.quantity)
    if quantity is None:
        raise PnpcertError(
            "nothing says whether this is an admittance or an impedance: "
            "pass --quantity admittance or --quantity impedance (no other matrix can be used)"
        )
    if list(places) != list(range(y.shape[-1])):
        y = y[:, places][:, :, places]
    return _inverse(y, hz, "the impedance") if quantity == "impedance" else y


def _dq_frequencies(hz: Array, sequence: bool, clues: Clues) -> Array:
    """The frequencies in the rotating frame, where the file may list those of the injection."""
    said = (clues.given("frequency_frame"), clues.stated("frequency_frame"))
    if not (sequence or "stationary" in said or "frequency_frame" in clues.once_assumed):
        return hz
    if clues.settle("frequency_frame", "dq") == "dq":
        return hz
    if (f0_hz := clues.settle("f0_hz")) is None:
        raise PnpcertError(
            "its frequencies are those of the stationary frame, and the dq frame's are the "
            "nominal frequency below them: pass --f0 50 or --f0 60"
        )
    # The subtraction leaves rounding errors that would move 1 Hz off the edge of a band.
    return np.round(hz - f0_hz, 10)


def _from_samples(point: RawPoint, clues: Clues, left: Array, right: Array) -> Spectrum:
    assert point.hz is not None and point.matrices is not None
    axes = _device_axes(point.axes, point.matrices.shape[-1], clues)
    y = _admittances(point, _axis_places(axes), clues)
    sequence = _frame_of_axes(axes, point.frame, clues) == "sequence"
    if sequence and not (clues.may_lack_coupling or (y[:, -2, -1].any() and y[:, -1, -2].any())):
        raise PnpcertError(
            "the sequence data has lost its coupling (pn or np is zero throughout), so the dq "
            "matrix cannot be rebuilt: export the dq scan, or one with its coupling terms"
        )
    hz = _dq_frequencies(point.hz, sequence, clues)
    if "0" in axes:
        _set_zero_sequence_aside(point.matrices, axes, hz, clues)
    if "dc" in axes:
        held = y[:, 1:, 1:]
        if clues.settle("dc") == "current":
            held = held - y[:, 1:, :1] @ _inverse(y[:, :1, :1], hz, "the DC entry") @ y[:, :1, 1:]
        y = held
    if sequence:
        y = np.linalg.inv(_TO_SEQUENCE) @ y @ _TO_SEQUENCE
    if (left != EYE).any() or (right != EYE).any():
        y = left @ y @ right
    spectrum = Spectrum(
        hz,
        y,
        error=point.error,
        label=point.label,
        stable_alone=clues.stable_alone("dc" not in axes or clues.settle("dc") == "voltage"),
        **point.setpoint,
    )
    if (repeats := len(hz) - len(spectrum.frequency_hz)) > 0:
        spread = float(spectrum.error.max())
        kind: found.Repeats = "perhaps operating points" if spread > _REPEATABLE else "repeats"
        kind = "twins" if (hz < 0).any() else kind
        clues.note(found.RepeatedSamples(repeats, len(hz), spread, kind))
    _note_dc_port(axes, clues)
    return spectrum


def _set_zero_sequence_aside(matrices: Array, axes: Sequence[str], hz: Array, clues: Clues) -> None:
    """Refuse a zero sequence that acts on the other axes, since its earthing then matters."""
    zero, rest = axes.index("0"), _axis_places(axes)
    size = np.linalg.norm(matrices[:, rest][:, :, rest], axis=(1, 2))
    into, out_of = (
        np.linalg.norm(m, axis=1) for m in (matrices[:, zero, rest], matrices[:, rest, zero])
    )
    # What earthing the neutral would change, unless both couplings are mere noise.
    matters = into * out_of > _UNCOUPLED * size * np.abs(matrices[:, zero, zero])
    matters &= np.maximum(into, out_of) > _UNCOUPLED * size
    if matters.any():
        raise PnpcertError(
            f"its zero sequence is coupled to the other axes, at {hz[matters][0]:g} Hz first, so "
            "the device is not balanced: export the 2x2 scan with the neutral as it is in service"
        )
    clues.note(found.AxisDropped("0"))


def _note_dc_port(axes: Sequence[str], clues: Clues) -> None:
    if "dc" in axes and clues.settle("dc") == "voltage":
        clues.note(found.AxisDropped("dc"))


def _from_model(point: RawPoint, clues: Clues, left: Array, right: Array) -> Spectrum:
    assert point.model is not None
    a, b, c, d = point.model
    axes = _device_axes(point.axes, len(d), clues)
    if _frame_of_axes(axes, None, clues) != "dq" or clues.given("frequency_frame") == "stationary":
        raise PnpcertError(
            "a state-space model is read in the dq frame only: export it so, and name no other"
        )
    places = _axis_places(axes)
    if "0" in axes:
        hz = np.geomspace(*MODEL_BAND_HZ, 30)
        response = [c @ np.linalg.lstsq(2j * np.pi * f * np.eye(len(a)) - a, b)[0] + d for f in hz]
        _set_zero_sequence_aside(np.array(response), axes, hz, clues)
    b, c, d = b[:, places], c[places], d[places][:, places]
    if clues.settle("quantity", "admittance", stated=point.quantity) == "impedance":
        a, b, c, d = _swapped(a, b, c, d, len(d))
    if "dc" in axes:
        if clues.settle("dc") == "current":
            a, b, c, d = _swapped(a, b, c, d, 1)
        b, c, d = b[:, 1:], c[1:], d[1:, 1:]
    _note_dc_port(axes, clues)
    model = StateSpace(a, b @ right, left @ c, left @ d @ right)
    hz = model.frequencies(*MODEL_BAND_HZ)
    return Spectrum(hz, model.admittance(hz), label=point.label, model=model, **point.setpoint)


def _swapped(a: Array, b: Array, c: Array, d: Array, ports: int) -> tuple[Array, ...]:
    """The model with input and output exchanged on its first `ports` ports."""
    first = np.arange(len(d)) < ports
    exchange = np.where(first[:, None], d, np.eye(len(d)))
    if not np.isfinite(exchange).all() or np.linalg.matrix_rank(exchange) < len(d):
        raise PnpcertError(
            "D is singular, so the model cannot be turned into one with voltage as its input: "
            "export it from voltage to current, or as a scan"
        )
    # The old input is gain @ (new input) + feedback @ x.
    gain = np.linalg.inv(exchange)
    feedback = -gain @ (first[:, None] * c)
    new_c = np.where(first[:, None], feedback, c + d @ feedback)
    return a + b @ feedback, b @ gain, new_c, np.where(first[:, None], gain, d @ gain)


def _inverse(matrices: Array, hz: Array, what: str) -> Array:
    singular_values = np.linalg.svd(matrices, compute_uv=False)
    singular = singular_values[:, -1] <= 1e-14 * singular_values[:, 0]
    if singular.any():
        raise PnpcertError(
            f"{what} at {hz[singular][0]:g} Hz is singular and cannot be inverted: "
            "remove that sample, or scan it again"
        )
    return np.linalg.inv(matrices)


# --- A multi-port ---


def multiport(
    points: Sequence[RawPoint], clues: Clues
) -> tuple[Array, Array, tuple[str, ...], Unit]:
    """The frequencies, the admittance, the ports' names and the unit."""
    point, *others = points
    if others:
        raise PnpcertError(
            f"it holds {len(points)} operating points, and a multi-port has one: "
            "export each to a file of its own"
        )
    if point.hz is None or point.matrices is None:
        raise PnpcertError("a multi-port is read from samples, not from a model: export its scan")
    ports, order = _ports(point.axes, point.matrices.shape[-1], clues)
    unit, left, right = _transformation(points, clues)
    y = _admittances(point, order, clues)
    if (
        _frame_of_axes(parsed_axes(clues.given("axis_order") or "") or (), point.frame, clues)
        != "dq"
    ):
        raise PnpcertError("a multi-port is read in the dq frame only: export it so")
    at_each_port = np.eye(len(ports))
    y = np.kron(at_each_port, left) @ y @ np.kron(at_each_port, right)
    return (*_folded(_dq_frequencies(point.hz, False, clues), y, clues), ports, unit)


def _ports(
    axes: Sequence[str] | None, size: int, clues: Clues
) -> tuple[tuple[str, ...], list[int]]:
    """The ports' names, and the places of their d and q in the file's matrix."""
    if axes is None:
        if size % 2:
            raise PnpcertError(
                f"a {size}x{size} scan is not made of AC ports, which have a d and a q each: "
                "export the scan of the AC terminals alone"
            )
        first, second = _axis_places(_device_axes(None, 2, clues))
        if size > 2:
            clues.note(found.LayoutAssumed("axes paired by port"))
        order = [2 * port + k for port in range(size // 2) for k in (first, second)]
        return tuple(f"port {k + 1}" for k in range(size // 2)), order
    named = [(port, axis.lower()) for port, _, axis in (name.rpartition("_") for name in axes)]
    ports = list(dict.fromkeys(port for port, _ in named))
    wanted = [(port, axis) for port in ports for axis in "dq"]
    if sorted(named) != sorted(wanted):
        raise PnpcertError(
            f"its axes are {as_text.listed(axes, most=12)}, and a multi-port has one d and one q "
            "at each port, and no DC port: export the scan of the AC terminals alone"
        )
    return tuple(port or "port 1" for port in ports), [named.index(each) for each in wanted]


def _folded(hz: Array, y: Array, clues: Clues) -> tuple[Array, Array]:
    """Sort, fold negative frequencies, and take the mean of repeats."""
    if not np.isfinite(hz).all() or not np.isfinite(y).all():
        raise PnpcertError("a frequency or a value is NaN or infinite: correct or remove its row")
    y = np.where((hz < 0)[:, None, None], y.conj(), y)
    distinct, place, count = np.unique(np.abs(hz), return_inverse=True, return_counts=True)
    mean = np.zeros((len(distinct), *y.shape[1:]), dtype=complex)
    np.add.at(mean, place, y / count[place, None, None])
    if len(distinct) < len(hz):
        distance, size = (np.linalg.norm(a, axis=(1, 2)) for a in (y - mean[place], y))
        spread = float((distance / np.maximum(size, 1e-300)).max())
        clues.note(found.RepeatedSamples(len(hz) - len(distinct), len(hz), spread, "multi-port"))
    return distinct, mean
