"""Resonances too narrow for the sample spacing, found from the trace that they leave.

The samples beside such a resonance barely move, while its peak between them can be any height.
"""

from typing import NamedTuple

import numpy as np

from pnpcert.core.matrices import Array, frobenius
from pnpcert.estimation import fitting
from pnpcert.estimation.differences import ORDER, local_poles

# Scatter stands out where it is this many times the scan's median, and this share of the curve.
_SPIKE, _FLOOR = 3.0, 5e-4
_END_FLOOR = _FLOOR / 30
_REACH, _MOST_FITS = 12, 12


class Peaks(NamedTuple):
    """Each array has a row for each curve and a column for each span."""

    height: Array
    hz: Array
    smooth: Array
    """True where scatter is explained by poles that the samples do resolve."""

    def raise_to(self, hz: Array, curve: int, pole: complex, residue: float, doubt: float) -> None:
        """Note a pole, in complex hertz, if it is narrower than the span that holds it."""
        k = int(np.searchsorted(hz, pole.real)) - 1
        if 0 <= k < len(hz) - 1 and abs(pole.imag) < (hz[k + 1] - hz[k]) / 2:
            # A pole that may be on the axis or beyond it has no bound on its peak.
            height = residue / max(pole.imag - doubt, 1e-9 * pole.real)
            if height > self.height[curve, k]:
                self.height[curve, k], self.hz[curve, k] = height, pole.real


def hidden_peaks(hz: Array, curves: Array, high: Array, scatter: Array) -> Peaks:
    """`high` are the curves' differences of ORDER, and `scatter` their noise as a share."""
    found = Peaks(np.zeros(scatter.shape), np.zeros(scatter.shape), np.zeros(scatter.shape, bool))
    _lone_poles(hz, high, found)
    # Where the differences show more than one clean pole, a local fit takes them apart.
    least = np.fmin(*scatter)
    if least.max() > _END_FLOOR:
        usual = float(np.median(least))
        for k in _spikes(least, usual):
            for curve in range(len(curves)):
                _fitted_poles(hz, curves[curve], curve, k, scatter[curve, k], usual, found)
    return found


def _spikes(scatter: Array, usual: float) -> list[int]:
    """The spans around which a fit is due: where scatter stands out, and the ends of the scan.

    An end sample has a thirtieth of its weight in the differences, and so hides under any noise.
    """
    found: list[int] = []
    spikes = np.where(scatter > max(_SPIKE * usual, _FLOOR), scatter, 0)
    while spikes.any() and len(found) < _MOST_FITS:
        found.append(k := int(spikes.argmax()))
        spikes[max(k - _REACH // 2, 0) : k + _REACH // 2 + 1] = 0
    return found + [k for k in (0, len(scatter) - 1) if scatter[k] > _END_FLOOR]


def _lone_poles(hz: Array, high: Array, found: Peaks) -> None:
    poles = local_poles(hz, high, ORDER)
    clear = (poles.doubt_hz < 0.1 * poles.step_hz) & (np.abs(poles.hz.imag) < poles.step_hz)
    seen = set()
    for n in sorted(np.flatnonzero(clear), key=lambda n: poles.doubt_hz[n]):
        p, doubt, _, i, curve = (column[n] for column in poles)
        k = int(np.searchsorted(hz, p.real)) - 1
        if i <= k <= i + ORDER and (curve, k) not in seen:
            seen.add((curve, k))
            # One bad sample looks like a pole that sits on it. That is noise, and counted so.
            if np.abs(hz[k : k + 2] - p).min() >= 3 * doubt:
                residue = frobenius(high[curve, i]) * np.abs(hz[i : i + ORDER + 1] - p).prod()
                found.raise_to(hz, curve, p, float(residue), doubt)


def _fitted_poles(
    hz: Array, a: Array, curve: int, k: int, scatter: float, usual: float, found: Peaks
) -> None:
    start = max(min(k - _REACH, len(hz) - 2 * _REACH), 0)
    near = slice(start, start + 2 * _REACH)
    f, values = hz[near], a[near].reshape(-1, 4)
    if len(f) < 16 or not np.isfinite(values).all():
        return
    step, middle = hz[k + 1] - hz[k], (hz[k] + hz[k + 1]) / 2
    guesses = np.r_[
        fitting.spread_poles(f, 2), 1j * middle + step * np.array([-1 + 1j, -1 - 1j]) / 2
    ]
    fit = fitting.fit(f, values, guesses)
    smooth = fit.error <= scatter / 2
    if not smooth:
        # Such a fit counts only if it leaves plain noise, and its broad poles alone do not.
        broad = fit.poles[np.abs(fit.poles.real) >= step / 2]
        if fit.error > 1.5 * usual or fitting.misfit(f, values, broad) < 1.3 * fit.error:
            return
    size = np.linalg.norm(a[k])
    for pole, residue in zip(fit.poles, fitting.residues(f, values, fit.poles), strict=True):
        distances = np.sort(np.abs(1j * f - pole))
        traces = residue / distances[:2] / size
        narrow = abs(pole.real) < step / 2 and f[0] < pole.imag < f[-1]
        smooth &= not (narrow and traces[0] > 3 * fit.error)
        # A pole is real only if it moves a second sample too.
        if narrow and traces[1] > max(2 * fit.error, 1e-5):
            found.raise_to(hz, curve, pole / 1j, residue, step * fit.error / traces[1] / 2)
    found.smooth[curve, max(k - _REACH // 2, 0) : k + _REACH // 2 + 1] = smooth
