"""The segments of a standard that admits grid followers, and the lowest ratio that does.

Where the operator names no grid, the multipliers are chosen for a typical one. That is one bus
with, per unit of its followers' rating, half as much of grid formers behind a transformer, a load,
line charging, and short branches whose R/X is outside any usual range. Only what the load and those
branches take is counted, never what they give: relying on a load's strength would drive the
formers' to zero.

On one segment, with m = a I + b J, there are three unknowns: the phases of its two sequences, and
the ratio of their sizes. The grid's headroom is not concave in them, so a coarse lattice is
searched whole, and then refined around its best point. The admitted multipliers are a convex set
with a known member, so the search cannot fail.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pnpcert.core.bands import Band
from pnpcert.core.matrices import EYE, Array, J, least, unit
from pnpcert.core.numbers import rounded_up
from pnpcert.core.spectrum import thinned
from pnpcert.core.standard import Segment
from pnpcert.core.workers import Progress
from pnpcert.criterion.strength import SEQUENCE_SHIFTS, in_dq, sequence_multipliers, strength
from pnpcert.synthesis.inequalities import FEASIBLE, Inequalities, Points, Solution
from pnpcert.synthesis.plan import Plan, asks_passivity, is_passive, passive_runs
from pnpcert.synthesis.refusal import is_blocked
from pnpcert.synthesis.segmenting import round_between, round_edges, segment

FORMERS = 0.5
TRANSFORMER_X = 0.15
LOAD, LOAD_RX = 1.0, 3.0
CHARGING = 0.25
STRAY_X, STRAY_RX = 0.02, (0.002, 4.0)
"""Real cases reach R/X 2 on a few branches, and a short one that takes strength takes much."""
SPARE = 0.1
"""A demand that is always there, so that the formers' strength counts where nothing else takes."""
# With no former among the types, the grid is taken to supply what a usual one would.
_USUAL_FORMER = 4.0


def typical_headroom(
    sequences: Array, g: Array, nu: Array, strengths: Array, formers: Sequence[int]
) -> Array:
    """Strength given over strength taken, for each multiplier; negative if a former takes.

    `sequences` is (K, 2), the weakest line `g` is (K, len(nu), 2), and `strengths` (K, types).
    """
    reactance = nu[:, None] + SEQUENCE_SHIFTS

    def taken(admittance: Array) -> Array:
        return np.maximum(-((sequences[:, None] * admittance).real / g).min(axis=1), 0)

    load = LOAD * np.hypot(LOAD_RX, 1) / (LOAD_RX + 1j * reactance)
    strays = sum(taken(1 / (STRAY_X * (rx + 1j * reactance))) for rx in STRAY_RX)
    passive = (taken(load) + taken(1j * CHARGING * reactance) + strays).max(axis=1)
    demand = SPARE + passive - np.delete(strengths, list(formers), axis=1).min(axis=1, initial=0.0)
    given = FORMERS * (strengths[:, list(formers)].min(axis=1) if formers else _USUAL_FORMER)
    supply = given / (1 + TRANSFORMER_X * np.maximum(given, 0))
    return np.where(supply > 0, supply / demand, supply - demand)


NetworkHeadroom = Callable[[Array, float, float, Array], float]
"""(m, lo_hz, hi_hz, each type's strength) to the headroom of one network on that segment."""

DESIGN_ERROR = 0.005
"""Strengths are compared as if every scan were this much worse, so that they stand real scans."""
FORMERS_KEEP = 0.5
"""For one network, a former keeps this share of the strength that it has for a typical grid.
Otherwise the headroom could come to rest on the loads, of which the least is known."""
_LARGEST_RATIO = 30.0
_LATTICE = np.array(list(product(*(np.linspace(0, 1, 2 * n + 1)[1::2] for n in (9, 13, 7)))))
_NEIGHBOURS = np.array(list(product(np.linspace(-1, 1, 5), repeat=3)))
_POINTS_A_TYPE = 8
_UNSCANNED = 1e6  # the strength of a type with no sample here: `judge` will refuse it
_ROUNDS = 4
_NETWORK_STARTS = 24
_NETWORK_CALLS = 70
_AMPLE = 1e6


class SegmentSearch:
    """The multipliers of one segment that keep a slack of `room`, as `admitted` is known to.

    A place is a point of the unit cube: each phase as a share of the range that the lines accept,
    and the logarithm of the ratio.
    """

    def __init__(
        self,
        inequalities: Inequalities,
        band: Band,
        admitted: Array,
        room: float,
        formers: Sequence[int],
    ) -> None:
        self._inequalities, self._band, self._room = inequalities, band, room
        self._admitted, self._formers = unit(admitted), list(formers)
        request = inequalities.request
        self._points = inequalities.on(*band)[1]
        self._type = inequalities.curves.owner[self._points.span, 0]
        self._size = inequalities.curves.size(self._points)
        self._rows = inequalities.rows(self._points.y, np.zeros(0))
        self._nu = np.linspace(*band, 5) / request.f0_hz
        angles = np.angle(_impedances(request.rx, self._nu))
        self._phases = angles.max(axis=(0, 1)) - np.pi / 2, angles.min(axis=(0, 1)) + np.pi / 2
        self._members = [np.flatnonzero(self._type == k) for k in range(len(inequalities.devices))]
        self._chosen = np.concatenate(
            [own[thinned(len(own), _POINTS_A_TYPE)] for own in self._members]
        )

    def for_typical_grid(self) -> Array:
        """The best multiplier for a grid of which nothing is known."""
        m = self._admitted
        for _ in range(_ROUNDS):
            self._add_worst(m)
            m = self._multiplier(self._climbed())
            if not self._add_worst(m):
                break
        rivals = [self._made_admitted(m), self._admitted]
        if self._inequalities.slack(EYE, *self._band) >= self._room:
            rivals.append(EYE.astype(complex))
        return max(rivals, key=self.typical_headroom)

    def for_network(self, start: Array, headroom: NetworkHeadroom) -> Array:
        """The best multiplier for one network, which is never worse for it than `start`."""
        floor = self.strengths(start)[self._formers]
        floor = floor - (1 - FORMERS_KEEP) * np.abs(floor)

        def allowed(places: Array, index: Array | slice) -> tuple[Array, Array]:
            slack, strengths = self._measured(self._sequences(places), index)
            return (slack >= self._room) & (strengths[:, self._formers] >= floor).all(1), strengths

        def loss(place: Array) -> float:
            (is_allowed,), (strengths,) = allowed(_inside(place)[None], slice(None))
            m = self._multiplier(_inside(place))
            return -min(headroom(m, *self._band, strengths), _AMPLE) if is_allowed else 1.0

        usable = _LATTICE[allowed(_LATTICE, self._chosen)[0]]
        place = min([self._place(start), *usable[thinned(len(usable), _NETWORK_STARTS)]], key=loss)
        # A simplex follows the ridges of a least value, and a second one frees it where it stalls.
        for step in (0.06, -0.02):
            simplex = place + step * np.eye(4, 3, -1)
            options = {"initial_simplex": simplex, "maxfev": _NETWORK_CALLS, "xatol": 2e-3}
            place = minimize(loss, place, method="Nelder-Mead", options=options | {"fatol": 2e-3}).x
        better = -loss(place) > self.network_headroom(start, headroom)
        return self._multiplier(_inside(place)) if better else start

    def strengths(self, m: Array) -> Array:
        return self._measured(sequence_multipliers(m)[None], slice(None))[1][0]

    def network_headroom(self, m: Array, headroom: NetworkHeadroom) -> float:
        return headroom(unit(m), *self._band, self.strengths(m))

    def typical_headroom(self, m: Array) -> float:
        return float(self._typical(sequence_multipliers(m)[None], slice(None))[1][0])

    def _climbed(self) -> Array:
        places = np.concatenate([_LATTICE, self._place(self._admitted)[None]])
        step = 0.08
        while step > 0.001:
            place = places[self._scores(places).argmax()]
            places, step = _inside(place + step * _NEIGHBOURS), 0.6 * step
        return place

    def _scores(self, places: Array) -> Array:
        slack, headroom = self._typical(self._sequences(places), self._chosen)
        return np.where(slack >= self._room, headroom, -1e9 + slack)

    def _typical(self, sequences: Array, index: Array | slice) -> tuple[Array, Array]:
        slack, strengths = self._measured(sequences, index, DESIGN_ERROR)
        g = _weakest(sequences, self._inequalities.request.rx, self._nu)
        return slack, typical_headroom(sequences, g, self._nu, strengths, self._formers)

    def _measured(
        self, sequences: Array, index: Array | slice, error: float = 0.0
    ) -> tuple[Array, Array]:
        """For each (m_p, m_n): the least slack, and each type's strength, on some points."""
        slack, each = self._at_points(sequences, index, error)
        types = self._type[index]
        strengths = [
            each[:, types == k].min(axis=1, initial=_UNSCANNED) for k in range(len(self._members))
        ]
        return slack.min(axis=1, initial=np.inf), np.stack(strengths, axis=-1)

    def _at_points(
        self, sequences: Array, index: Array | slice, error: float
    ) -> tuple[Array, Array]:
        request, size = self._inequalities.request, self._size[index]
        points: Points = self._points.at(index)
        p, n = sequences.T
        a, b = (p + n) / 2, (p - n) / 2j
        unknowns = np.stack([a.real, a.imag, b.real, b.imag], axis=-1)
        h = np.tensordot(unknowns, self._rows[index], axes=(1, 2)) - points.allowance
        g = _weakest(sequences, request.rx, points.hz / request.f0_hz)
        slack = least(h + in_dq(g) * ((request.min_scr or 0.0) / np.maximum(size, 1e-9))[:, None])
        h[..., 0] -= error
        return slack, strength(h, g) * size

    def _add_worst(self, m: Array) -> bool:
        """Take in each type's worst points under m, and say whether any was new."""
        columns = self._at_points(sequence_multipliers(m)[None], slice(None), DESIGN_ERROR)
        worst = [
            own[each[0, own].argmin()] for own in self._members if len(own) for each in columns
        ]
        before, self._chosen = len(self._chosen), np.union1d(self._chosen, worst).astype(int)
        return len(self._chosen) > before

    def _made_admitted(self, m: Array) -> Array:
        """m, moved toward the known member just as far as the points that were left out need."""
        for share in (0, 0.02, 0.05, 0.1, 0.2, 0.5):
            blend = unit((1 - share) * m + share * self._admitted)
            if self._measured(sequence_multipliers(blend)[None], slice(None))[0][0] >= self._room:
                return blend
        return self._admitted

    def _sequences(self, places: Array) -> Array:
        lowest, highest = self._phases
        ratio = _LARGEST_RATIO ** (2 * places[:, 2:] - 1)
        sizes = np.minimum(ratio**SEQUENCE_SHIFTS, 1)
        return sizes * np.exp(1j * (lowest + places[:, :2] * (highest - lowest)))

    def _multiplier(self, place: Array) -> Array:
        p, n = self._sequences(place[None])[0]
        return (p + n) / 2 * EYE + (p - n) / 2j * J

    def _place(self, m: Array) -> Array:
        (lowest, highest), sequences = self._phases, sequence_multipliers(m)
        ratio = np.log(abs(sequences[0] / sequences[1])) / np.log(_LARGEST_RATIO)
        return _inside(np.r_[(np.angle(sequences) - lowest) / (highest - lowest), (ratio + 1) / 2])


def _inside(places: Array) -> Array:
    """Off the faces of the cube, where a line has no margin left."""
    return places.clip(1e-3, 1 - 1e-3)


def _impedances(rx: Band, nu: Array) -> Array:
    """(ends of R/X, frequencies, sequences)."""
    return np.array(rx)[:, None, None] + 1j * (nu[:, None] + SEQUENCE_SHIFTS)


def _weakest(sequences: Array, rx: Band, nu: Array) -> Array:
    """(multipliers, frequencies, sequences): `weakest_line`, for many multipliers at once."""
    low, high = 1 / _impedances(rx, nu)
    return np.minimum((sequences[:, None] * low).real, (sequences[:, None] * high).real)


RESERVES = (0.85, 0.9, 0.95, 0.985)
"""The share of `min_scr` that the types may use: the first that leaves them a fair slack."""
FAIR_SLACK = 0.02
ROOM_KEPT = 1 / 3
"""The share of the attainable slack, up to a fair one, that is not given up for the grid's sake."""
WORTH_A_BREAK = 1.3
"""A segment with less than a fair slack is halved if that multiplies its slack by this."""
USUAL_SEGMENTS = 40
# A strength is the least over its segment, so the steps follow the lines' own phases: on a 50 Hz
# grid, they narrow toward the resonance at 50 Hz.
_EDGES_AT_50_HZ = (0.2, 0.5, 1, 2, 3, 5, 8, 12, 18, 25, 32, 40, 45, 50, 55, 65, 80, 100, 140, 200)
_EDGES_ABOVE = tuple(
    digits * 10**power for power in range(2, 6) for digits in (3, 5, 7, 10, 15, 20)
)
_SLIVER = 1.05
# Followers have no multiplier of their own at these shares of the nominal frequency.
_TELLING = (0.06, 0.1, 0.2, 0.4)
# Segments with more than this times the least headroom do not limit a network.
_LIMITING = 1.5


class _Piece(NamedTuple):
    """An interval, and its best multiplier; None where every type is passive."""

    band_hz: Band
    best: Solution | None

    @property
    def slack(self) -> float:
        return math.inf if self.best is None else self.best.slack


class FollowerSegments:
    """Intervals on which the types can be admitted, and two choices of multipliers on them.

    Without `for_grid` the intervals need only exist, which is quicker to settle.
    """

    def __init__(
        self, inequalities: Inequalities, plan: Plan, progress: Progress, for_grid: bool
    ) -> None:
        self._inequalities, self._plan, self._progress = inequalities, plan, progress
        self._min_scr = inequalities.request.min_scr or 0.0
        self._pieces: list[_Piece] = []
        self.blocked: Band | None = None
        """The first interval that no multiplier serves."""
        intervals = plan.fixed_intervals() or [
            interval for band in plan.open_bands for interval in pairwise(self._edges(band))
        ]
        pending = [self._piece(interval) for interval in reversed(intervals)]
        while pending and self.blocked is None:
            piece = pending.pop()
            progress(
                "Choosing the segments", len(self._pieces) / (len(self._pieces) + len(pending) + 1)
            )
            count = len(self._pieces) + len(pending) + 1
            # Breaks for the sake of slack leave as many again for those that cannot be spared.
            if piece.slack > FEASIBLE:
                may_break = for_grid and count < USUAL_SEGMENTS
            else:
                may_break = count < USUAL_SEGMENTS * (1 + for_grid)
            if halves := self._halves(piece) if may_break and plan.breaks_hz is None else []:
                pending += halves[::-1]
            elif piece.slack > FEASIBLE:
                self._pieces.append(piece)
            else:
                self.blocked = piece.band_hz

    def safest(self) -> list[Segment]:
        """The multipliers that leave the types the most slack, whatever that does to a grid."""
        return self._segments([EYE if p.best is None else p.best.m for p in self._pieces])

    def strongest(self, network: NetworkHeadroom | None) -> list[Segment]:
        """The multipliers that make the most of a typical grid, or of one network."""
        formers = self._formers()
        searches, chosen = {}, [EYE] * len(self._pieces)
        for k, piece in enumerate(self._pieces):
            self._progress("Making the most of the grid", k / len(chosen))
            if piece.best is not None:
                searches[k] = self._search(piece.band_hz, piece.best, formers)
                chosen[k] = searches[k].for_typical_grid()
        if network is not None:
            headrooms = {
                k: each.network_headroom(chosen[k], network) for k, each in searches.items()
            }
            least = math.inf
            for done, k in enumerate(sorted(headrooms, key=headrooms.__getitem__)):
                self._progress("Making the most of the network", done / len(headrooms))
                if headrooms[k] < _LIMITING * max(least, 1):
                    chosen[k] = searches[k].for_network(chosen[k], network)
                    least = min(least, searches[k].network_headroom(chosen[k], network))
        return self._segments(chosen)

    def _at(self, reserve: float) -> Inequalities:
        return self._inequalities.at_scr(reserve * self._min_scr).favouring_devices()

    def _piece(self, band: Band) -> _Piece:
        passive = is_passive(self._inequalities, *band)
        return _Piece(band, None if passive else self._at(RESERVES[-1]).solve(*band))

    def _halves(self, piece: _Piece) -> list[_Piece]:
        lo, hi = piece.band_hz
        feasible = piece.slack > FEASIBLE
        middle = round_between(lo, hi, 3 if feasible else 4)
        if piece.slack >= FAIR_SLACK or middle is None:
            return []
        if not feasible and is_blocked(self._at(RESERVES[-1]), (middle, middle)):
            return []
        halves = [self._piece((lo, middle)), self._piece((middle, hi))]
        gains = min(half.slack for half in halves) > WORTH_A_BREAK * piece.slack
        return halves if gains or not feasible else []

    def _edges(self, band: Band) -> list[float]:
        scale = self._inequalities.request.f0_hz / 50
        usual = [float(f"{scale * hz:.2g}") for hz in _EDGES_AT_50_HZ + _EDGES_ABOVE]
        runs = passive_runs(self._inequalities, band)
        fixed = {*band, *(hz for run in runs for hz in run.inner_hz)}
        taken = [run.band_hz for run in runs] + [(hz / _SLIVER, hz * _SLIVER) for hz in fixed]
        free = [hz for hz in usual if not any(lo <= hz <= hi for lo, hi in taken)]
        return sorted(fixed | {hz for hz in free if band[0] < hz < band[1]})

    def _formers(self) -> list[int]:
        """The types that need no strength from the grid where followers do."""
        plain = self._inequalities.at_scr(None).as_measured()
        (lo, hi), f0_hz = plain.request.band_hz, plain.request.f0_hz
        telling = {min(max(share * f0_hz, lo), hi) for share in _TELLING}
        return [
            k
            for k in range(len(plain.devices))
            if not any(is_blocked(plain.only([k]), (hz, hz)) for hz in telling)
        ]

    def _search(self, band: Band, fullest: Solution, formers: Sequence[int]) -> SegmentSearch:
        """The search among the multipliers that leave part of `min_scr` unused, if that can be."""
        best, wanted = fullest, min(FAIR_SLACK, fullest.slack) / 2
        for reserve in RESERVES:
            if (trial := self._at(reserve).solve(*band, hint=fullest.m)).slack >= wanted:
                best = trial
                break
        room = min(FAIR_SLACK, ROOM_KEPT * best.slack)
        return SegmentSearch(self._at(reserve), band, best.m, room, formers)

    def _segments(self, multipliers: Sequence[Array]) -> list[Segment]:
        segments = [segment(*p.band_hz, m) for p, m in zip(self._pieces, multipliers, strict=True)]
        top = self._inequalities.request.band_hz[1]
        reaches_top = segments and segments[-1].to_hz == top and asks_passivity(segments[-1])
        if reaches_top and not any(each.to_hz > top for each in self._plan.given):
            segments[-1] = Segment(segments[-1].from_hz, math.inf, EYE)
        return segments


HIGHEST = 100.0
"""No grid is this strong, so the search ends here."""
_LEAST = 0.01
_PRECISION = 1.005
# Factors on the bound. Segments have a width, so the bound itself is never quite reached.
_NEAR = (1.005, 1.02)
_CLOSE_ENOUGH = 1.04
# The peak of the ratio is sought at these factors on the worst round frequency.
_AROUND = np.geomspace(0.87, 1.15, 13)


def lowest_scr(
    inequalities: Inequalities, plan: Plan, works: Callable[[float], bool], progress: Progress
) -> float | None:
    """The lowest ratio that `works`, to a few percent. A higher one only ever admits more."""
    progress("Finding the lowest short-circuit ratio", 0.0)
    bound = _Bound(inequalities.favouring_devices())
    for band in plan.passive_bands(inequalities.request.band_hz):
        bound.hold_passive(band)
    bound.serve(plan.fixed_intervals())
    for lo, hi in plan.open_bands if plan.breaks_hz is None else []:
        if worst := bound.serve([(hz, hz) for hz in round_edges((lo, hi))]):
            bound.serve([(hz, hz) for hz in worst[0] * _AROUND if lo < hz < hi])
    if bound.ratio > HIGHEST:
        return None
    for factor in _NEAR:
        if works(short := rounded_up(bound.ratio * factor / RESERVES[-1], 3)):
            return short
    # A narrow peak was missed, or the bound would take too many segments.
    enough, step = short, _CLOSE_ENOUGH
    while not works(enough := rounded_up(min(enough * step, HIGHEST), 3)):
        if enough >= HIGHEST:
            return None
        short, step = enough, step**4
    while enough > _CLOSE_ENOUGH * 1.01 * short:
        middle = rounded_up(math.sqrt(short * enough), 3)
        short, enough = (short, middle) if works(middle) else (middle, enough)
    return enough


class _Bound:
    """The ratio below which something that has been tried has no multiplier."""

    def __init__(self, inequalities: Inequalities) -> None:
        self._inequalities = inequalities
        self.ratio = _LEAST

    def hold_passive(self, band: Band) -> None:
        self._raise(lambda trial: trial.slack(EYE, *band) <= 0)

    def serve(self, intervals: Sequence[Band]) -> Band | None:
        """Raise the ratio until each interval has a multiplier, and name the one that set it."""
        worst = None
        # In a mixed order, few of them raise the ratio, and each of the rest takes one program.
        for k in np.argsort(np.arange(len(intervals)) * 0.618 % 1):
            if self._raise(partial(is_blocked, interval=intervals[k])):
                worst = intervals[k]
        return worst

    def _raise(self, fails: Callable[[Inequalities], bool]) -> bool:
        if self.ratio > HIGHEST or not fails(self._inequalities.at_scr(self.ratio)):
            return False
        low, self.ratio = self.ratio, 2 * HIGHEST
        while self.ratio > _PRECISION * low:
            middle = math.sqrt(low * self.ratio)
            if fails(self._inequalities.at_scr(middle)):
                low = middle
            else:
                self.ratio = middle
        return True
