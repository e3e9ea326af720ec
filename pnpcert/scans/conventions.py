"""From a file's own conventions to the reference: i = Y v, current in, (d, q), q leading."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from pnpcert.core import as_text, limits
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import EYE, Array, rotation
from pnpcert.core.spectrum import MODEL_BAND_HZ, Spectrum
from pnpcert.core.statespace import StateSpace
from pnpcert.scans import axis_order
from pnpcert.scans.clues import REFERENCE, Clues, RawPoint

Unit = Literal["pu", "S"] | None
_TO_SEQUENCE = np.array([[1, 1j], [1, -1j]])
# A coupling below this share of the matrix is within the accuracy of any scan.
_UNCOUPLED = 0.01


def spectra(points: Sequence[RawPoint], clues: Clues) -> tuple[list[Spectrum], Unit]:
    """The spectra in the reference conventions, and their common unit if it is known."""
    limits.at_most(len(points), limits.POINTS, "operating points")
    unit, left, right = transformation(points, clues)
    converted = []
    for point in points:
        with located(point.label if len(points) > 1 else ""):
            convert = _from_samples if point.model is None else _from_model
            converted.append(convert(point, clues, left, right))
    return converted, unit


def transformation(points: Sequence[RawPoint], clues: Clues) -> tuple[Unit, Array, Array]:
    """The unit of the result, and the matrices that make `left @ Y @ right` the reference."""
    units = {clues.settle("unit", stated=point.unit) for point in points}
    if len(units - {None}) > 1:
        raise PnpcertError("some operating points are per unit and others are not: use one unit")
    settled = clues.settled.get("unit")
    unit = None if None in units or not settled or settled.origin == "assumed" else units.pop()
    usual = REFERENCE | {"frame_angle_deg": axis_order.usual_angle_deg(clues)}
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
        clues.note("The scan's unit is not known, so its rating converts nothing: --unit gives it.")
    return unit, scale * axes.T, axes


def admittances(point: RawPoint, places: Sequence[int], clues: Clues) -> Array:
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


def dq_frequencies(hz: Array, sequence: bool, clues: Clues) -> Array:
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
    axes = axis_order.of_device(point.axes, point.matrices.shape[-1], clues)
    y = admittances(point, axis_order.places(axes), clues)
    sequence = axis_order.frame(axes, point.frame, clues) == "sequence"
    if sequence and not (clues.may_lack_coupling or (y[:, -2, -1].any() and y[:, -1, -2].any())):
        raise PnpcertError(
            "the sequence data has lost its coupling (pn or np is zero throughout), so the dq "
            "matrix cannot be rebuilt: export the dq scan, or one with its coupling terms"
        )
    hz = dq_frequencies(point.hz, sequence, clues)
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
        what = "are repeats or +f/-f twins" if (hz < 0).any() else "repeat a frequency"
        clues.note(
            f"{repeats} of {len(hz)} samples {what}. They disagree by up to "
            f"{as_text.percent(spectrum.error.max())}, which is carried as scan error."
            + " If they are different operating points, part them, as with --group."
            * bool(spectrum.error.max() > 0.05 and (hz >= 0).all())
        )
    _note_dc_port(axes, clues)
    return spectrum


def _set_zero_sequence_aside(matrices: Array, axes: Sequence[str], hz: Array, clues: Clues) -> None:
    """Refuse a zero sequence that acts on the other axes, since its earthing then matters."""
    zero, rest = axes.index("0"), axis_order.places(axes)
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
    clues.note("The zero-sequence entries were not used: they do not act on the other axes.")


def _note_dc_port(axes: Sequence[str], clues: Clues) -> None:
    if "dc" in axes and clues.settle("dc") == "voltage":
        clues.note("With the DC voltage held, the admittance's DC row and column drop out.")


def _from_model(point: RawPoint, clues: Clues, left: Array, right: Array) -> Spectrum:
    assert point.model is not None
    a, b, c, d = point.model
    axes = axis_order.of_device(point.axes, len(d), clues)
    if (
        axis_order.frame(axes, None, clues) != "dq"
        or clues.given("frequency_frame") == "stationary"
    ):
        raise PnpcertError(
            "a state-space model is read in the dq frame only: export it so, and name no other"
        )
    places = axis_order.places(axes)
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
