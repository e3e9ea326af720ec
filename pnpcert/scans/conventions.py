"""From a file's own conventions to the reference: i = Y v, current in, (d, q), q leading."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from pnpcert.core import as_text, limits
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import EYE, Array, rotation
from pnpcert.core.spectrum import MODEL_BAND_HZ, Spectrum
from pnpcert.core.statespace import StateSpace
from pnpcert.scans.clues import REFERENCE, Clues, RawPoint

Unit = Literal["pu", "S"] | None
_TO_SEQUENCE = np.array([[1, 1j], [1, -1j]])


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
    q_axis, current, angle = (clues.settle(name, value) for name, value in REFERENCE.items())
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


def admittances(point: RawPoint, clues: Clues) -> Array:
    """A point's matrices as admittances, still on the file's own axes."""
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
            "pass --quantity admittance or --quantity impedance"
        )
    return _inverse(y, hz, "the impedance") if quantity == "impedance" else y


def _from_samples(point: RawPoint, clues: Clues, left: Array, right: Array) -> Spectrum:
    assert point.hz is not None and point.matrices is not None
    _require_one_port(point.matrices.shape[-1], clues)
    hz, y = point.hz, admittances(point, clues)
    sequence = clues.settle("frame", "dq", stated=point.frame) == "sequence"
    if sequence and not (y[:, -2, -1].any() and y[:, -1, -2].any()):
        raise PnpcertError(
            "the sequence data has lost its coupling (pn or np is zero throughout), so the dq "
            "matrix cannot be rebuilt: export the dq scan, or one with its coupling terms"
        )
    if y.shape[-1] == 3:
        held = y[:, 1:, 1:]
        if clues.settle("dc") == "current":
            held = held - y[:, 1:, :1] @ _inverse(y[:, :1, :1], hz, "the DC entry") @ y[:, :1, 1:]
        y = held
    if sequence:
        y = np.linalg.inv(_TO_SEQUENCE) @ y @ _TO_SEQUENCE
    if (left != EYE).any() or (right != EYE).any():
        y = left @ y @ right
    spectrum = Spectrum(hz, y, error=point.error, label=point.label, **point.setpoint)
    if (repeats := len(hz) - len(spectrum.frequency_hz)) > 0:
        what = "are repeats or +f/-f twins" if (hz < 0).any() else "repeat a frequency"
        clues.note(
            f"{repeats} of {len(hz)} samples {what}. They disagree by up to "
            f"{as_text.percent(spectrum.error.max())}, which is carried as scan error."
            + " If they are different operating points, part them, as with --group."
            * bool(spectrum.error.max() > 0.05 and (hz >= 0).all())
        )
    return spectrum


def _from_model(point: RawPoint, clues: Clues, left: Array, right: Array) -> Spectrum:
    assert point.model is not None
    a, b, c, d = point.model
    _require_one_port(len(d), clues)
    if clues.settle("frame", "dq") != "dq":
        raise PnpcertError("a state-space model must be in the dq frame: drop --frame")
    if clues.settle("quantity", "admittance") == "impedance":
        a, b, c, d = _swapped(a, b, c, d, len(d))
    if len(d) == 3:
        if clues.settle("dc") == "current":
            a, b, c, d = _swapped(a, b, c, d, 1)
        b, c, d = b[:, 1:], c[1:], d[1:, 1:]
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


def _require_one_port(size: int, clues: Clues) -> None:
    if size == 1:
        raise PnpcertError(SCALAR)
    if size > 3:
        raise PnpcertError(
            f"a {size}x{size} scan is a multi-port, not a one-port device: "
            "name it as a multi-port in a network file, or export the scan of one terminal"
        )
    if size == 3 and clues.given("dc") is None:
        raise PnpcertError(
            "a 3x3 scan (dc, d, q) needs its DC side fixed: pass --dc voltage or --dc current"
        )


def _inverse(matrices: Array, hz: Array, what: str) -> Array:
    singular_values = np.linalg.svd(matrices, compute_uv=False)
    singular = singular_values[:, -1] <= 1e-14 * singular_values[:, 0]
    if singular.any():
        raise PnpcertError(
            f"{what} at {hz[singular][0]:g} Hz is singular and cannot be inverted: "
            "remove that sample, or scan it again"
        )
    return np.linalg.inv(matrices)


SCALAR = (
    "this is a scalar scan (one sequence or one entry), which cannot give the 2x2 dq matrix: "
    "export the full dq or modified-sequence scan"
)
