"""The lines on which a device oscillates, and what would make it pass."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from pnpcert.certification.margin_curve import sample_margins
from pnpcert.certification.verdict import judge
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import EYE, Array, inverse, line_impedance, norm
from pnpcert.core.numbers import bisected, rounded
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.core.standard import Standard
from pnpcert.criterion.eigenloci import Crossing, axis_crossings, eigenloci, onsets
from pnpcert.estimation.scan_fit import fit_of
from pnpcert.estimation.slow_limit import slow_limit
from pnpcert.estimation.spans import LocalCurve, Spans, spans_of


class Limits(NamedTuple):
    """What a scan shows for lines of one R/X."""

    certain: list[Crossing]
    """The lines at which a stable connection starts to oscillate, the strongest first."""
    doubtful: list[Crossing]
    """The same, where the scan has a hole or the eigenvalue is within its error."""
    slow: float
    """The reactance near which a mode slower than the scan goes first; infinite if none shows."""
    is_clear: bool
    """Whether the scan shows that there is no such line."""

    @property
    def shortest(self) -> float:
        return min([self.slow, *(each.x for each in self.certain + self.doubtful)])


def limits(point: Spectrum, spans: Spans, rx: float, f0_hz: float) -> Limits:
    hz = np.append(spans.hz[:, 0], spans.hz[-1, 1])
    span = spans.containing(hz)
    y, z = spans.value(span, hz) * spans.scale[0], line_impedance(rx, hz / f0_hz)
    loci = eigenloci(z @ y)
    doubt = (spans.noise + spans.error)[span] * norm(y) * norm(z)
    doubt[spans.blind[span]] = np.inf
    crossings, slow = axis_crossings(hz, loci), slow_limit(point, rx, f0_hz)
    first = [each for each in onsets(crossings) if each.x < slow]
    certain = [each for each in first if 1 / each.x > doubt[np.searchsorted(hz, each.hz)]]
    near_the_axis = (loci.real < 0) & (np.abs(loci.imag) <= doubt)
    is_clear = not (crossings or near_the_axis.any() or spans.blind.any() or math.isfinite(slow))
    return Limits(certain, [each for each in first if each not in certain], slow, is_clear)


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
    amounts = [amount for step in steps if (amount := rounded(step, 3)) <= hi]
    first = next((k for k, amount in enumerate(amounts) if passes(amount)), None)
    if first is None:
        return None
    bad = amounts[first - 1] if first else 0.0
    return bisected(passes, amounts[first], bad, 12, lambda a, b: rounded((a + b) / 2, 3))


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
