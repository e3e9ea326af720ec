"""What would make a failing device pass: an impedance in series, or another unit in parallel."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from pnpcert.certification.sample_margins import sample_margins
from pnpcert.certification.verdict import judge
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import EYE, Array, inverse, line_impedance, norm
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.core.standard import Standard
from pnpcert.estimation.local_curve import LocalCurve
from pnpcert.estimation.scan_fit import fit_of
from pnpcert.estimation.spans import spans_of

Remedy = Callable[[float], Device]


def in_series(device: Device, rx: float, f0_hz: float, x: float) -> Device:
    """The device seen through an impedance x (R/X + j)."""

    def behind(point: Spectrum) -> Spectrum:
        y, z = point.admittance, x * line_impedance(rx, point.frequency_hz / f0_hz)
        left, right = inverse(EYE + y @ z), inverse(EYE + z @ y)
        # An error d of Y becomes left d right.
        error = point.error * norm(y) * norm(left) * norm(right) / _size(left @ y)
        # The caller keeps x below the first line that makes it oscillate, so its ground stands.
        return replace(point, admittance=left @ y, error=error)

    return replace(device, points=[behind(point) for point in device.points], f0_hz=f0_hz)


def in_parallel(device: Device, partner: Device, standard: Standard) -> Remedy:
    """The plant, for a factor on the partner, at every pair of their operating points."""
    pairs = []
    for (point, label), (other, other_label) in product(
        zip(device.points, device.labels, strict=True),
        zip(partner.points, partner.labels, strict=True),
    ):
        hz = _common_frequencies(point, other, partner.source)
        several = len(device.points) * len(partner.points) > 1
        title = f"{label} + {other_label}" if several else ""
        both = point.stable_alone and other.stable_alone and "declared"
        pairs.append((hz, title, both, _on(point, hz, standard), _on(other, hz, standard)))

    def plant(factor: float) -> Device:
        points = []
        for hz, title, settled, (y, doubt), (other_y, other_doubt) in pairs:
            total = y + factor * other_y
            error = (doubt + factor * other_doubt) / _size(total)
            points.append(Spectrum(hz, total, error=error, label=title, stable_alone=settled))
        return replace(device, points=points, f0_hz=standard.f0_hz)

    return plant


def least_passing(remedy: Remedy, standard: Standard, lo: float, hi: float) -> float | None:
    """The least amount in [lo, hi], to three digits, with which `check` passes the device."""

    def passes(amount: float) -> bool:
        trial = remedy(amount)
        if any((sample_margins(point, standard) <= point.error).any() for point in trial.points):
            return False
        return judge(trial, standard).verdict == "pass"

    if not lo < hi:
        return None
    steps = np.geomspace(lo, hi, math.ceil(16 * math.log10(hi / lo)) + 1)
    amounts = [amount for step in steps if (amount := float(f"{step:.3g}")) <= hi]
    first = next((k for k, amount in enumerate(amounts) if passes(amount)), None)
    if first is None:
        return None
    bad, good = amounts[first - 1] if first else 0.0, amounts[first]
    for _ in range(12):
        middle = float(f"{(bad + good) / 2:.3g}")
        if middle in (bad, good):
            break
        bad, good = (bad, middle) if passes(middle) else (middle, good)
    return good


def _size(y: Array) -> Array:
    return np.maximum(norm(y), 1e-150)


def _common_frequencies(point: Spectrum, other: Spectrum, source: str) -> Array:
    """The device's own frequencies and the partner's, as far as both reach."""
    hz = np.union1d(point.frequency_hz, other.frequency_hz)
    lo = max(point.frequency_hz[0], other.frequency_hz[0])
    hi = min(point.frequency_hz[-1], other.frequency_hz[-1])
    if lo >= hi:
        raise PnpcertError(f"{source}: it shares no band with the device: scan both on one band")
    return hz[(hz >= lo) & (hz <= hi)]


def _on(point: Spectrum, hz: Array, standard: Standard) -> tuple[Array, Array]:
    """A spectrum's estimated curve on any frequencies, and the norm of what is not known of it."""
    spans = spans_of(point, standard.f0_hz)
    span = spans.containing(hz)
    fit = fit_of(point)
    y = LocalCurve(point, fit, 0.0).at(hz) if fit else spans.value(span, hz)
    y = y * spans.scale[0]
    unknown = spans.noise[span] + spans.error[span]
    return y, norm(y) * np.where(spans.blind[span], 1.0, np.minimum(unknown, 1.0))
