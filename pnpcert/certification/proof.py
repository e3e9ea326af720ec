"""The stored proof that no standard exists, and its test against the scans that it names."""

from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np

from pnpcert.certification.certificate import ScanRecord
from pnpcert.certification.records import Record, Scope, Tool, closed
from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array, inverse, rotated, unit
from pnpcert.core.spectrum import Device
from pnpcert.criterion import lines
from pnpcert.criterion.duality import best_possible_margin
from pnpcert.estimation.spans import spans_of

TOLERANCE = 1e-9
"""A proof shows that no multiplier has a margin above this."""

Rows = tuple[tuple[float, float], tuple[float, float]]


class Matrix(Record, frozen=True, kw_only=True):
    re: Rows
    im: Rows

    @classmethod
    def of(cls, a: Array) -> "Matrix":
        return msgspec.convert({"re": (a.real + 0.0).tolist(), "im": (a.imag + 0.0).tolist()}, cls)

    def array(self) -> Array:
        return np.array(self.re) + 1j * np.array(self.im)


class Term(Record, frozen=True, kw_only=True):
    """One Y_i, scaled to norm one, and its X_i."""

    hz: float
    line: Literal["min", "max"] | None = None
    """For a line: its end of the R/X range."""
    device: int | None = None
    """For a device: its place in the proof's list, and that of its operating point."""
    point: int | None = None
    angle_deg: float = 0.0
    x: Matrix


class Contradiction(Record, frozen=True, kw_only=True):
    """No one multiplier serves this interval. Where its ends are equal, no segments can help."""

    interval_hz: Band
    terms: list[Term]


class Proof(Scope, frozen=True, kw_only=True):
    format: Literal["pnpcert-proof"] = "pnpcert-proof"
    version: Literal[1] = 1
    tool: Tool
    devices: list[ScanRecord]
    contradictions: list[Contradiction]


def term_admittance(term: Term, scope: Scope, devices: Sequence[Device]) -> Array | None:
    """The Y_i that a term names, or None if its scan does not reach that frequency."""
    if term.line is not None:
        rx = closed(scope.rx)[term.line == "max"]
        return unit(np.nan_to_num(inverse(lines.impedance(rx, term.hz, scope.f0_hz))))
    assert term.device is not None and term.point is not None
    point, hz = devices[term.device].points[term.point], np.array([term.hz])
    if point.model is not None:
        return rotated(unit(point.model.admittance(hz))[0], term.angle_deg)
    spans = spans_of(point, scope.f0_hz, scope.band_hz)
    span = spans.containing(hz)
    lo, hi = spans.hz[span[0]]
    if term.hz not in (lo, hi) and (spans.blind[span[0]] or not lo < term.hz < hi):
        return None
    return rotated(unit(spans.value(span, hz))[0], term.angle_deg)


def flaws(claim: Contradiction, scope: Scope, devices: Sequence[Device]) -> list[str]:
    """Every reason why a contradiction does not prove what it says."""
    lo, hi = claim.interval_hz
    if not (claim.terms and scope.band_hz[0] <= lo <= hi <= scope.band_hz[1]):
        return ["it has no terms, or lies outside the band"]
    places = {(i, k) for i, device in enumerate(devices) for k in range(len(device.points))}
    for term in claim.terms:
        if not lo <= term.hz <= hi or abs(term.angle_deg) > scope.angle_spread_deg:
            return ["a term lies outside its interval or the angle spread"]
        if term.line is None and (term.device, term.point) not in places:
            return ["a term names no line, and no operating point of the scans"]
    found = [term_admittance(term, scope, devices) for term in claim.terms]
    if any(y is None for y in found):
        return ["a term lies where its scan has no samples"]
    y, x = np.array(found), np.array([term.x.array() for term in claim.terms])
    residual = best_possible_margin(y, x)
    if residual is None:
        return ["its X are not positive semidefinite, or are all zero"]
    return [] if residual <= TOLERANCE else [f"the sum of Y X is {residual:.2g}, not zero"]
