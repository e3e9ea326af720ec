"""The segments of a standard that admits grid followers, up to a short-circuit ratio."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from pnpcert.core.bands import Band
from pnpcert.core.matrices import EYE, Array
from pnpcert.core.standard import Segment
from pnpcert.synthesis.conflicts import is_blocked
from pnpcert.synthesis.inequalities import FEASIBLE, Inequalities, Solution
from pnpcert.synthesis.passivity import is_passive, passive_runs
from pnpcert.synthesis.plan import Plan, asks_passivity
from pnpcert.synthesis.round_numbers import round_between
from pnpcert.synthesis.segmenting import Progress, segment
from pnpcert.synthesis.strongest import NetworkMargin, SegmentSearch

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
# Segments with more than this times the least margin do not limit a network.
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

    def strongest(self, network: NetworkMargin | None) -> list[Segment]:
        """The multipliers that make the most of a typical grid, or of one network."""
        formers = self._formers()
        searches, chosen = {}, [EYE] * len(self._pieces)
        for k, piece in enumerate(self._pieces):
            self._progress("Making the most of the grid", k / len(chosen))
            if piece.best is not None:
                searches[k] = self._search(piece.band_hz, piece.best, formers)
                chosen[k] = searches[k].for_typical_grid()
        if network is not None:
            margins = {k: each.network_margin(chosen[k], network) for k, each in searches.items()}
            least = math.inf
            for done, k in enumerate(sorted(margins, key=margins.__getitem__)):
                self._progress("Making the most of the network", done / len(margins))
                if margins[k] < _LIMITING * max(least, 1):
                    chosen[k] = searches[k].for_network(chosen[k], network)
                    least = min(least, searches[k].network_margin(chosen[k], network))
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
