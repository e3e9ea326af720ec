"""The direct verdict on one known network, from scans alone.

Along the homotopy from passive stand-ins to the devices, each mode that crosses into the right
half plane inside the band turns the phase of det(Y_N + Y_D) back by a full turn. The scans'
uncertainty cannot change that count while its loop gain stays below one.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from pnpcert.certification.records import Record
from pnpcert.certification.rescan import filled, rounded
from pnpcert.core import as_text
from pnpcert.core.bands import Band, bands
from pnpcert.core.matrices import EYE, Array, hermitian, least, norm
from pnpcert.core.spectrum import Spectrum, thinned
from pnpcert.core.statespace import around, merged
from pnpcert.criterion.homotopy import element_admittance
from pnpcert.estimation import fitting
from pnpcert.estimation.spans import Spans, spans_of
from pnpcert.estimation.stiff_source import stiff_source
from pnpcert.grid.branches import Grid

_STEP = 0.5
"""How much the system's matrix may change from one frequency to the next, relative to itself."""
_GAIN = 0.8
"""The loop gain allowed at the frequencies tested, which leaves room for those between."""
_CLEAR_DEG = 135.0
"""At an edge of the band, no eigenlocus may be nearer than this to crossing just beyond it."""
_STAND_IN_RX = 0.3
_MOST_FREQUENCIES = 60_000


class Attached(NamedTuple):
    """A spectrum on a bus, already in the network's unit and frame."""

    bus: int
    point: Spectrum
    name: str = ""


class Nyquist(Record, frozen=True, kw_only=True):
    verdict: Literal["stable", "unstable", "inconclusive"]
    band_hz: Band
    unstable_pairs: int | None
    critical_hz: float | None
    """An estimate: the fastest-growing mode, or else the slowest-decaying one that devices see."""
    critical_growth_per_s: float | None
    rescan_hz: list[float]
    notes: list[str]


class _System:
    def __init__(self, grid: Grid, devices: Sequence[Attached], band: Band, scan_error: float):
        self.grid, self.devices = grid, devices
        self.spans: list[Spans] = [spans_of(d.point, grid.f0_hz, band, scan_error) for d in devices]
        self.rows = np.ravel([(2 * d.bus, 2 * d.bus + 1) for d in devices])

    def admittances(self, hz: Array) -> list[Array]:
        return [s.value(s.containing(hz), hz) * s.scale[0] for s in self.spans]

    def matrix(self, hz: Array, admittances: Sequence[Array] | None = None) -> Array:
        m = self.grid.admittance(hz)
        for device, y in zip(self.devices, admittances or self.admittances(hz), strict=True):
            m[:, 2 * device.bus : 2 * device.bus + 2, 2 * device.bus : 2 * device.bus + 2] += y
        return m

    def chunks(self, count: int) -> list[slice]:
        size = max(1, 2**20 // (2 * self.grid.buses) ** 2)
        return [slice(k, k + size) for k in range(0, count, size)]


def nyquist(
    grid: Grid, devices: Sequence[Attached], band: Band, scan_error: float = 0.0
) -> Nyquist:
    system = _System(grid, devices, band, scan_error)
    notes, rescan = unusable(devices, grid.f0_hz, band)
    count = mode = None
    if not notes:
        hz, phase = _tracked(system, band)
        gain, response = _sensitivity(system, hz)
        closure, edge_notes, rescan = _closure(system, band)
        notes += edge_notes
        if phase is None or (gain >= _GAIN).any():
            notes.append(
                "The scans are too coarse or too noisy for a mode this near the axis, on "
                f"{as_text.hertz(bands(hz, hz, gain >= min(_GAIN, gain.max())), most=6)}."
            )
            for spans in system.spans:
                lo, hi = spans.hz[np.unique(spans.containing(hz[gain >= _GAIN]))].T
                rescan += rounded(np.r_[(2 * lo + hi) / 3, (lo + 2 * hi) / 3]).tolist()
        else:
            count = round((closure - phase) / (2 * np.pi))
            if count < 0:
                notes.append(
                    "The count is negative: a device is unstable alone, or the band is short."
                )
        mode = _critical_mode(hz, response, unstable=bool(count and count > 0))
    return Nyquist(
        verdict="inconclusive" if notes else "unstable" if count else "stable",
        band_hz=band,
        unstable_pairs=None if notes else count,
        critical_hz=None if mode is None else mode.imag,
        critical_growth_per_s=None if mode is None else 2 * np.pi * mode.real,
        rescan_hz=sorted(set(rescan)),
        notes=notes,
    )


def unusable(
    devices: Sequence[Attached], f0_hz: float, band: Band
) -> tuple[list[str], list[float]]:
    """Why the scans allow no verdict on any network, and the frequencies that they lack."""
    notes, rescan = [], []
    for device in devices:
        spans = spans_of(device.point, f0_hz, band)
        lo, hi = spans.hz.T
        holes = bands(lo, hi, spans.blind & (hi > band[0]) & (lo < band[1]))
        holes += [(a, b) for a, b in ((band[0], lo[0]), (hi[-1], band[1])) if a < b]
        if holes:
            notes.append(f"{device.name} has too few samples on {as_text.hertz(holes, most=6)}.")
            rescan += [hz for hole in holes for hz in filled(hole).tolist()]
        if stiff_source(device.point).status not in ("stable", "assumed"):
            notes.append(
                f"{device.name} may not be stable alone on a stiff source, which the count needs."
            )
    return list(dict.fromkeys(notes)), rescan


def _tracked(system: _System, band: Band) -> tuple[Array, float | None]:
    """Frequencies that resolve the system, and the phase that its determinant gains over them."""
    samples = np.concatenate([np.r_[s.hz[:, 0], s.hz.mean(axis=1)] for s in system.spans])
    samples = np.r_[samples, around(system.grid.branch_poles, *band), np.geomspace(*band, 400)]
    hz = merged(np.array(band), samples[(samples > band[0]) & (samples < band[1])])
    left, right, phase = hz[:-1], hz[1:], 0.0
    for _ in range(40):
        coarse = np.zeros(len(left), dtype=bool)
        for part in system.chunks(len(left)):
            ratio = np.linalg.solve(system.matrix(left[part]), system.matrix(right[part]))
            change = ratio - np.eye(ratio.shape[1])
            coarse[part] = np.linalg.norm(change, axis=(1, 2)) > _STEP
            # The trace gives the step to first order, and so picks the branch of the exact one.
            first = np.trace(change, axis1=1, axis2=2).imag
            step = first + np.angle(np.linalg.slogdet(ratio)[0] * np.exp(-1j * first))
            phase += step[~coarse[part]].sum()
        if not coarse.any():
            return hz, phase
        middle = (left[coarse] + right[coarse]) / 2
        hz = np.union1d(hz, middle)
        left, right = np.r_[left[coarse], middle], np.r_[middle, right[coarse]]
        if len(hz) > _MOST_FREQUENCIES:
            break
    return hz, None


def _sensitivity(system: _System, hz: Array) -> tuple[Array, Array]:
    """The loop gain around the scans' uncertainty, and the impedance seen at the devices."""
    gains, responses = [], []
    for part in system.chunks(len(hz)):
        f, count = hz[part], len(system.devices)
        admittances = system.admittances(f)
        z = np.linalg.inv(system.matrix(f, admittances))[:, system.rows][:, :, system.rows]
        # An error of Y is fed by the bus voltage; one of Z, by the device's own current.
        through, direct = np.zeros((2, len(f), 2 * count, 2 * count), dtype=complex)
        radius = np.zeros((len(f), count))
        for k, (spans, y) in enumerate(zip(system.spans, admittances, strict=True)):
            span, block = spans.containing(f), slice(2 * k, 2 * k + 2)
            own = spans.bulge(span, f) * spans.bend[span] + spans.noise[span]
            known = spans.error[span] * norm(y)
            # A known error is one of Y, so where there is one, all of the doubt is put on Y.
            as_z = spans.in_z[span] & (spans.error[span] < 1e-9)
            as_y = np.where(spans.in_z[span], (norm(y) / spans.scale[0]) ** 2, 1) * spans.scale[0]
            radius[:, k] = np.where(as_z, own / spans.scale[0], own * as_y + known)
            through[:, block, block] = np.where(as_z[:, None, None], y, EYE)
            direct[:, block, block] = as_z[:, None, None] * y
        root = np.sqrt(np.repeat(radius, 2, axis=1))
        loop = root[:, :, None] * (direct - through @ z @ through) * root[:, None, :]
        gains.append(np.linalg.norm(loop, 2, axis=(1, 2)))
        responses.append(np.einsum("fkikj->fij", z.reshape(len(f), count, 2, count, 2)))
    return np.concatenate(gains), np.concatenate(responses).reshape(-1, 4)


def _closure(system: _System, band: Band) -> tuple[float, list[str], list[float]]:
    """The phase that a stable system would gain over the band, and any doubt at its edges."""
    edges, f0 = np.array(band), system.grid.f0_hz
    admittances = system.admittances(edges)
    shape = element_admittance(_STAND_IN_RX, 1.0, edges, f0)
    stand_ins = [shape * norm(y[1]) / norm(shape[1]) for y in admittances]
    passive = system.matrix(edges, stand_ins)
    # A passive network keeps its eigenvalues in the right half plane, so their phases never wrap.
    own = np.angle(np.linalg.eigvals(passive)).sum(axis=1)
    loci = np.angle(np.linalg.eigvals(np.linalg.solve(passive, system.matrix(edges, admittances))))
    near = np.degrees(np.abs(loci)).max(axis=1) > _CLEAR_DEG
    near[1] &= any(least(hermitian(EYE, y[1])) <= 0 for y in admittances)
    beyond = [(band[0] / 10, band[0]), (band[1], 3 * band[1])]
    notes = [
        f"A mode may cross just {side} the band: scan {as_text.hertz([wanted])} too."
        for side, wanted, doubt in zip(("below", "above"), beyond, near, strict=True)
        if doubt
    ]
    rescan = [hz for k in np.flatnonzero(near) for hz in filled(beyond[k]).tolist()]
    return float(np.diff(own + loci.sum(axis=1))[0]), notes, rescan


def _critical_mode(hz: Array, response: Array, unstable: bool) -> complex | None:
    """The critical pole of a rational fit to the closed network's impedance, as s / (2 pi)."""
    kept = thinned(len(hz), 500)
    hz, response = hz[kept], response[kept]
    for pairs in (8, 16, 28):
        found = fitting.fit(hz, response, fitting.spread_poles(hz, pairs), rounds=10)
        if found.error < 1e-3:
            break
    poles = found.poles
    wanted = (np.abs(poles) > hz[0]) & (np.abs(poles) < hz[-1]) & ((poles.real > 0) == unstable)
    # A pole that the fit can do without is an artefact of the fit.
    real = [
        poles[k]
        for k in np.flatnonzero(wanted)
        if fitting.misfit(hz, response, np.delete(poles, k)) > max(2 * found.error, 2e-3)
    ]
    if not real:
        return None
    return complex(max(real, key=lambda pole: (unstable or pole.imag > 0, pole.real)))
