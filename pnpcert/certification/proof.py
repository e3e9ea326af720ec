"""The stored proof that no standard exists, and its test against the scans that it names.

A proof rests on raw samples and the straight lines between them. Nothing here is estimated, so it
means the same in every release.
"""

from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from pnpcert.certification.certificate import Record, ScanRecord, Scope, Tool, with_infinity
from pnpcert.core.bands import Band
from pnpcert.core.matrices import EYE, Array, J, frobenius, inverse, rotated, unit
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.core.standard import strength_faults
from pnpcert.criterion import lines
from pnpcert.criterion.duality import best_possible_margin
from pnpcert.criterion.strength import SEQUENCE_SHIFTS

# A scan that stops this close to a band edge, relatively, reaches it but for printed digits.
_EDGE_TOLERANCE = 1e-5


def sample_frequencies(point: Spectrum, band: Band) -> Array:
    """The frequencies of the samples, with an end that all but meets a band edge put on it."""
    hz = point.frequency_hz.copy()
    if len(hz) > 1 and hz[1] > band[0] and hz[-2] < band[1]:
        for end, edge in ((0, band[0]), (-1, band[1])):
            if abs(hz[end] - edge) <= _EDGE_TOLERANCE * edge:
                hz[end] = edge
    return hz


def is_hole(lo: Array, hi: Array, f0_hz: float) -> Array:
    """Whether two neighbouring samples are too far apart for a line to stand for the curve."""
    return hi - lo > np.maximum(0.5 * lo, 0.1 * f0_hz) * (1 + 1e-6)


def on_chord(ends: Array, share: Array, in_z: Array) -> Array:
    """The admittance a `share` of the way between each pair of `ends`, straight in Y or in Z."""
    u, in_z = share[:, None, None], in_z[:, None, None]
    drawn = np.where(in_z[:, None], inverse(ends), ends)
    with np.errstate(invalid="ignore"):
        line = (1 - u) * drawn[:, 0] + u * drawn[:, 1]
    between = np.nan_to_num(np.where(in_z, inverse(line), line), posinf=0, neginf=0)
    return np.where(u == 0, ends[:, 0], np.where(u == 1, ends[:, 1], between))


def z_preference(hz: Array, y: Array) -> Array:
    """For each span: the logarithm of how many times straighter the samples are in Z than in Y."""
    if len(hz) < 3:
        return np.zeros(len(hz) - 1)
    with np.errstate(all="ignore"):
        both = np.array([y, inverse(y)])
        slope = np.diff(both, axis=1) / np.diff(hz)[:, None, None]
        turn = frobenius(np.diff(slope, axis=1)) / frobenius(both[:, 1:-1])
        turn = np.pad(np.nan_to_num(turn, nan=1e300), ((0, 0), (1, 1)), mode="edge")
        in_y, in_z = np.log(np.maximum(turn[:, :-1], turn[:, 1:]) + 1e-300)
    return in_y - in_z


TOLERANCE = 1e-9
"""A proof shows that no multiplier has a margin above this."""

# Trying both lines on this many spans takes two lists of 2^16 sums.
_MOST_OPEN_SPANS = 32

End = Literal["min", "max"]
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
    line: End | None = None
    """For a line: its end of the R/X range."""
    device: int | None = None
    """For a device: its place in the proof's list, and that of its operating point."""
    point: int | None = None
    angle_deg: float = 0.0
    between: Literal["Y", "Z"] | None = None
    """Between two samples: the quantity in which the line is straight. Either, if none is named."""
    weakest: tuple[End, End] | None = None
    """Under `min_scr`, that many lines are added to the device: their end of the R/X range in the
    positive and in the negative sequence."""
    x: Matrix


class Contradiction(Record, frozen=True, kw_only=True):
    """No one multiplier serves this interval. Where its ends are equal, no segments can help."""

    interval_hz: Band
    terms: list[Term]


class Question(Scope, frozen=True, kw_only=True):
    """The standard that was sought."""

    min_scr: float | None = None


class Proof(Question, frozen=True, kw_only=True):
    format: Literal["pnpcert-proof"] = "pnpcert-proof"
    version: Literal[1] = 1
    tool: Tool
    devices: list[ScanRecord]
    contradictions: list[Contradiction]


def paired_line(rx: Band, ends: tuple[End, End], per_unit_frequency: Array) -> Array:
    """The admittance of a line of unit reactance that has its own R/X in each sequence.

    For m = a I + b J, the weakest line's G is the least Herm(m Y) of the four such lines.
    """
    ratios = np.array([rx[end == "max"] for end in ends])
    p, n = (1 / (ratios + 1j * (per_unit_frequency[:, None] + SEQUENCE_SHIFTS))).T[..., None, None]
    return p * (EYE - 1j * J) / 2 + n * (EYE + 1j * J) / 2


def term_admittance(term: Term, question: Question, devices: Sequence[Device]) -> Array | None:
    """The Y_i that a term names, or None if its scan does not reach that frequency."""
    rx, hz = with_infinity(question.rx), np.array([term.hz])
    if term.line is not None:
        impedance = lines.impedance(rx[term.line == "max"], term.hz, question.f0_hz)
        return unit(np.nan_to_num(inverse(impedance)))
    assert term.device is not None and term.point is not None
    point = devices[term.device].points[term.point]
    if point.model is not None:
        y = point.model.admittance(hz)
    else:
        sampled = sample_frequencies(point, question.band_hz)
        k = int(np.searchsorted(sampled, term.hz))
        if term.hz in sampled:
            y = point.admittance[k : k + 1]
        elif not 0 < k < len(sampled) or is_hole(sampled[k - 1], sampled[k], question.f0_hz):
            return None
        else:
            share = (hz - sampled[k - 1]) / (sampled[k] - sampled[k - 1])
            ends = point.admittance[None, k - 1 : k + 1]
            y = on_chord(ends, share, np.array([term.between == "Z"]))
    if term.weakest is not None and question.min_scr is not None:
        y = y + question.min_scr * paired_line(rx, term.weakest, hz / question.f0_hz)
    return rotated(unit(y)[0], term.angle_deg)


def flaws(claim: Contradiction, question: Question, devices: Sequence[Device]) -> list[str]:
    """Every reason why a contradiction does not prove what it says."""
    lo, hi = claim.interval_hz
    if not (claim.terms and question.band_hz[0] <= lo <= hi <= question.band_hz[1]):
        return ["it has no terms, or lies outside the band"]
    if faults := strength_faults(
        question.min_scr, with_infinity(question.rx), question.angle_spread_deg
    ):
        return faults
    places = {(i, k) for i, device in enumerate(devices) for k in range(len(device.points))}
    for term in claim.terms:
        if not lo <= term.hz <= hi or abs(term.angle_deg) > question.angle_spread_deg:
            return ["a term lies outside its interval or the angle spread"]
        if term.line is not None:
            continue
        if term.device is None or (term.device, term.point) not in places:
            return ["a term names no line, and no operating point of the scans"]
        if (term.weakest is None) != (question.min_scr is None):
            return ["a device's term must add the weakest line exactly where there is a min_scr"]
        if term.weakest is not None and devices[term.device].unit != "pu":
            return ["min_scr is in per unit, and a scan is not"]
    named = [term_admittance(term, question, devices) for term in claim.terms]
    if any(y is None for y in named):
        return ["a term lies where its scan has no samples"]
    x = np.array([term.x.array() for term in claim.terms])
    y = _with_best_lines(np.array(named), x, claim.terms, question, devices)
    residual = best_possible_margin(y, x)
    if residual is None:
        return ["its X are not positive semidefinite, or are all zero"]
    return [] if residual <= TOLERANCE else [f"the sum of Y X is {residual:.2g}, not zero"]


def _with_best_lines(
    y: Array, x: Array, terms: Sequence[Term], question: Question, devices: Sequence[Device]
) -> Array:
    """The Y_i, with the line on each span that names none drawn so that the sum is least."""
    in_z, preference = y.copy(), {}
    members: dict[tuple[int, int, int], list[int]] = {}
    for i, term in enumerate(terms):
        if term.line or term.between or term.device is None or term.point is None:
            continue
        point = devices[term.device].points[term.point]
        sampled = sample_frequencies(point, question.band_hz)
        if point.model is None and term.hz not in sampled:
            span = (term.device, term.point, int(np.searchsorted(sampled, term.hz)) - 1)
            in_z[i] = term_admittance(replace(term, between="Z"), question, devices)
            members.setdefault(span, []).append(i)
            if span not in preference:
                preference[span] = z_preference(sampled, point.admittance)[span[2]]
    # Where there are too many spans to try both lines on, the clearest get the straighter one.
    spans = sorted(members, key=lambda span: abs(preference[span]))
    for span in spans[_MOST_OPEN_SPANS:]:
        if preference[span] > 0:
            y[members[span]] = in_z[members[span]]
    rows = [members[span] for span in spans[:_MOST_OPEN_SPANS]]
    x = x / (np.abs(x).max() or 1.0)
    steps = [((in_z - y) @ x)[each].sum(axis=0) for each in rows]
    for k in _cancelling((y @ x).sum(axis=0), steps):
        y[rows[k]] = in_z[rows[k]]
    return y


def _cancelling(total: Array, steps: Sequence[Array]) -> list[int]:
    """The steps that cancel the total, if some do: found by meeting in the middle."""
    half = len(steps) // 2
    sums = []
    for start, part in ((total, steps[:half]), (0 * total, steps[half:])):
        each = start.reshape(1, 4)
        for step in part:
            each = np.concatenate([each, each + step.ravel()])
        sums.append(each.view(float))
    # Sums that cancel also cancel along any one direction, so they are neighbours once sorted.
    direction = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])
    order = np.argsort(sums[1] @ direction)
    nearest = np.searchsorted(sums[1][order] @ direction, -sums[0] @ direction)
    partners = order[(nearest[:, None] + np.arange(-4, 4)).clip(0, len(order) - 1)]
    left = np.linalg.norm(sums[0][:, None] + sums[1][partners], axis=-1)
    first, k = np.unravel_index(left.argmin(), left.shape)
    chosen = int(first) | int(partners[first, k]) << half
    return [k for k in range(len(steps)) if chosen >> k & 1]
