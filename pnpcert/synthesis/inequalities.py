"""Everything that a multiplier must satisfy on an interval, and the search for the best one."""

import copy
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pnpcert.certification.records import Scope, opened
from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array, adjoint, hermitian, least, rotated, unit
from pnpcert.core.spectrum import Device, thinned
from pnpcert.criterion import lines
from pnpcert.criterion.angles import least_over_angles
from pnpcert.estimation.spans import Probes, joined, spans_of
from pnpcert.synthesis.cone_program import GENERAL, ISOTROPIC, best_multiplier

FEASIBLE = 1e-7
"""A slack below this is within the solver's own error."""
_ROUNDS = 40
_ADDED = 12


@dataclass(frozen=True)
class Request:
    """The grids that a standard is to cover."""

    f0_hz: float
    rx: Band
    band_hz: Band
    angle_spread_deg: float

    def scope(self) -> Scope:
        return Scope(**{**vars(self), "rx": opened(self.rx)})


class Solution(NamedTuple):
    """A multiplier with its measured least slack, and the probes that shaped it."""

    m: Array
    slack: float
    span: Array
    hz: Array
    angle_deg: Array


class Inequalities:
    """The probes of every type and operating point, in rising frequency, and the extreme lines."""

    def __init__(self, devices: Sequence[Device], request: Request, scan_error: float) -> None:
        self.request = request
        self.exact = False
        parts = {
            (i, k): spans_of(point, request.f0_hz, request.band_hz, scan_error)
            for i, device in enumerate(devices)
            for k, point in enumerate(device.points)
        }
        self.spans = joined(list(parts.values()))
        self.owner = np.repeat(list(parts), [len(part.hz) for part in parts.values()], axis=0)
        """For each span: its device and its operating point."""
        self._used = np.ones(len(self.owner), dtype=bool)
        order = np.argsort(self.spans.hz.ravel(), kind="stable")
        self._span = order // 2
        self._probes = self.spans.probes(self._span, self.spans.hz.ravel()[order])

    def as_measured(self) -> "Inequalities":
        """The same inequalities, with the scans taken as exact."""
        twin = copy.copy(self)
        twin.exact = True
        return twin

    def under(self, request: Request) -> "Inequalities":
        twin = copy.copy(self)
        twin.request = request
        return twin

    def only(self, devices: Collection[int]) -> "Inequalities":
        twin = copy.copy(self)
        twin._used = np.isin(self.owner[:, 0], list(devices))
        kept = twin._used[self._span]
        twin._span, twin._probes = self._span[kept], Probes(*(c[kept] for c in self._probes))
        return twin

    @property
    def basis(self) -> Array:
        return ISOTROPIC if self.request.angle_spread_deg == 90 else GENERAL

    @property
    def sample_hz(self) -> Array:
        return self._probes.hz

    def on(self, lo: float, hi: float) -> tuple[Array, Probes]:
        """The probes that `check` would use on the segment [lo, hi], and the span of each."""
        start, stop = self.spans.hz.T
        if lo < hi:
            at_lo, at_hi = (start <= lo) & (lo < stop), (start < hi) & (hi <= stop)
        else:
            at_lo, at_hi = (start <= lo) & (lo <= stop), np.zeros(len(start), dtype=bool)
        first, last = np.flatnonzero(at_lo & self._used), np.flatnonzero(at_hi & self._used)
        span = np.concatenate([first, last])
        edges = self.spans.probes(span, np.repeat([lo, hi], [len(first), len(last)]))
        known = edges.sampled | ~self.spans.blind[span]
        hz = self._probes.hz
        inner = slice(np.searchsorted(hz, lo, side="right"), np.searchsorted(hz, hi))
        columns = zip(edges, self._probes, strict=True)
        probes = Probes(*(np.concatenate([a[known], b[inner]]) for a, b in columns))
        return np.concatenate([span[known], self._span[inner]]), probes

    def corners(self, lo: float, hi: float) -> Array:
        """The impedances of the extreme lines at both ends of an interval."""
        f0, ratios = self.request.f0_hz, self.request.rx
        # No line has a margin above half its R/X at f0. Lines are exact and need none, so a
        # nearly lossless one is scaled up, lest it drag the devices' margins down with it.
        weight = np.clip(0.02 / (ratios[0] or 1), 1, 1e3)
        return weight * np.array([lines.impedance(rx, hz, f0) for rx in ratios for hz in (lo, hi)])

    def slack(self, m: Array, lo: float, hi: float, enough: float = np.inf) -> float:
        """The least slack of m, of norm one, over the devices and the lines on [lo, hi]."""
        devices = self._slacks(m, self.on(lo, hi)[1], enough)[0].min(initial=np.inf)
        return float(min(devices, least(hermitian(adjoint(m), self.corners(lo, hi))).min()))

    def first_short(self, m: Array, lo: float, level: float) -> float:
        """The first sample from `lo` on at which the slack of m falls below `level`."""
        start, size = int(np.searchsorted(self._probes.hz, lo)), 256
        while start < len(self._span):
            probes = Probes(*(column[start : start + size] for column in self._probes))
            short = self._slacks(m, probes, level)[0] < level
            if short.any():
                return float(probes.hz[short.argmax()])
            start, size = start + size, 2 * size
        return np.inf

    def solve(
        self, lo: float, hi: float, target: float | None = None, hint: Array | None = None
    ) -> Solution:
        """The best multiplier on [lo, hi]; with a target, the first that settles whether it is met.

        Only a few probes ever bind, so the worst ones are added in rounds.
        """
        span, probes = self.on(lo, hi)
        corners, spread = self.corners(lo, hi), self.request.angle_spread_deg
        line_rows = self.line_rows(lo, hi)
        chosen = thinned(len(span), _ADDED)
        angle = np.zeros(len(chosen))
        if 0 < spread < 90:
            chosen, angle = np.tile(chosen, 2), np.repeat([-spread, spread], len(chosen))
        m, best, bound = hint, None, np.inf
        for _ in range(_ROUNDS):
            if m is not None:
                m = unit(m)
                slacks, angles = self._slacks(m, probes, bound if target is None else target)
                slack = min(slacks.min(initial=np.inf), least(hermitian(adjoint(m), corners)).min())
                if best is None or slack > best.slack:
                    best = Solution(m, float(slack), span[chosen], probes.hz[chosen], angle)
                if _settled(best.slack, bound, target):
                    break
                worst = _worst_of_each_part(slacks)
                chosen, angle = np.r_[chosen, worst], np.r_[angle, angles[worst]]
            rows = np.concatenate([line_rows, self.rows(probes.y[chosen], angle)])
            offsets = np.zeros((len(rows), 4))
            offsets[len(corners) :] = 0 if self.exact else probes.allowance[chosen]
            m, bound = best_multiplier(self.basis, rows, offsets)
            if bound < (FEASIBLE if target is None else target):
                return Solution(m, min(bound, 0.0), span[chosen], probes.hz[chosen], angle)
        assert best is not None
        return best

    def line_rows(self, lo: float, hi: float) -> Array:
        """The coordinates of Herm(Z^H m) at the corners, for each basis multiplier."""
        corners = self.corners(lo, hi)
        return np.stack([hermitian(adjoint(each), corners) for each in self.basis], axis=-1)

    def rows(self, y: Array, angle_deg: Array) -> Array:
        """The coordinates of Herm(R(-t) m R(t) y) for each basis multiplier: (n, 4, unknowns)."""
        if not angle_deg.any():
            return np.stack([hermitian(each, y) for each in self.basis], axis=-1)
        products = rotated(self.basis[:, None], -angle_deg) @ y
        return np.moveaxis(hermitian(np.eye(2), products), 0, -1)

    def _slacks(self, m: Array, probes: Probes, enough: float) -> tuple[Array, Array]:
        allowance = 0.0 if self.exact else probes.allowance
        found = least_over_angles(m, probes.y, self.request.angle_spread_deg, allowance, enough)
        return found.bound, found.angle_deg


def _settled(slack: float, bound: float, target: float | None) -> bool:
    if target is not None and slack >= target:
        return True
    return slack >= 0.99 * bound - 1e-6 * (slack > FEASIBLE)


def _worst_of_each_part(slacks: Array) -> Array:
    starts = np.unique(np.linspace(0, len(slacks), _ADDED + 1).astype(int))
    worst = [a + slacks[a:b].argmin() for a, b in pairwise(starts)]
    return np.array(worst, dtype=int)
