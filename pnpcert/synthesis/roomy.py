"""The default segments: enough of them to keep most of the attainable margin at every frequency.

The ceiling at a frequency is the best slack that any multiplier reaches there. The fewest segments
would hold every frequency down to the lowest ceiling, and a vendor's scan would pay for it.
"""

from collections.abc import Sequence

import numpy as np

from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array
from pnpcert.core.standard import Segment
from pnpcert.synthesis.inequalities import FEASIBLE, Inequalities, Solution
from pnpcert.synthesis.round_numbers import round_between, round_edges
from pnpcert.synthesis.segmenting import Progress, segment, share_done

KEPT = 0.8
"""The share of its own ceiling that every frequency keeps."""
KEPT_OF_LOWEST = 0.9
"""The share of the lowest ceiling that every frequency keeps: it sets the least margin."""
MOST_SEGMENTS = 40
"""Beyond this many, both shares are halved: a standard is read by people too."""
# The ceiling is smooth but for dips, which are found as they get in the way.
_NODES = (10, 13, 16, 20, 25, 32, 40, 50, 60, 80)
_SAME = 0.97


class _Ceiling:
    """The ceiling at some frequencies, and the slack to aim for between them."""

    def __init__(self, inequalities: Inequalities) -> None:
        self._inequalities = inequalities.favouring_devices()
        self._known: dict[float, float] = {}
        self.share = 1.0

    @property
    def lowest(self) -> float:
        return min(self._known.values())

    def measure(self, hz: float) -> bool:
        """Learn the ceiling at one frequency, and say whether there is a multiplier there."""
        if hz not in self._known:
            self._known[hz] = min(self._inequalities.solve(hz, hz).slack, 1.0)
        return self._known[hz] > 10 * FEASIBLE

    def aim(self, hz: Array) -> Array:
        nodes, ceilings = np.array(sorted(self._known.items())).T
        ceiling = np.exp(np.interp(hz, nodes, np.log(ceilings)))
        return self.share * np.maximum(KEPT * ceiling, KEPT_OF_LOWEST * self.lowest)


def roomy_segments(
    inequalities: Inequalities, bands: Sequence[Band], progress: Progress
) -> tuple[list[Segment], float] | None:
    """Segments that cover the bands, and the lowest ceiling; None if no few segments do."""
    ceiling = _Ceiling(inequalities)
    for band in bands:
        for hz in round_edges(band, _NODES):
            progress("Finding the best attainable margin", share_done(hz, band))
            if not ceiling.measure(hz):
                return None
    for ceiling.share in (1.0, 0.5):
        segments: list[Segment] = []
        for band in bands:
            if (grown := _grown(inequalities, ceiling, band, progress)) is None:
                break
            segments += grown
        else:
            return segments, ceiling.lowest
        if ceiling.lowest <= 10 * FEASIBLE:
            break
    return None


def _grown(
    inequalities: Inequalities, ceiling: _Ceiling, band: Band, progress: Progress
) -> list[Segment] | None:
    """Grow each segment from one round edge to the next, for as long as it meets the aim."""
    relative = inequalities.favouring_devices(ceiling.aim)
    edges, start = round_edges(band), 0
    segments: list[Segment] = []
    while start < len(edges) - 1:
        lo, hi = edges[start : start + 2]
        progress("Choosing the segments", share_done(lo, band))
        best = relative.solve(lo, hi, target=1.0)
        if best.slack < 1:
            # Either the ceiling dips here, or even this step is too wide.
            best = relative.solve(lo, hi)
            dip = np.array([_tightest(relative, best, lo, hi)])
            before = ceiling.aim(dip)
            if not ceiling.measure(float(dip[0])):
                return None
            if ceiling.aim(dip) < _SAME * before:
                continue
            if middle := round_between(lo, hi, 3 if best.slack > 0.5 else 5):
                edges.insert(start + 1, middle)
                continue
            if best.slack <= FEASIBLE:
                return None
        stop = start + 1
        while stop < len(edges) - 1 and best.slack >= 1:
            wider = relative.solve(lo, edges[stop + 1], target=1.0, hint=best.m)
            if wider.slack < 1:
                break
            best, stop = wider, stop + 1
        segments.append(segment(lo, edges[stop], relative.solve(lo, edges[stop], hint=best.m).m))
        if len(segments) > MOST_SEGMENTS:
            return None
        start = stop
    return segments


def _tightest(relative: Inequalities, best: Solution, lo: float, hi: float) -> float:
    """The frequency inside an interval at which the best multiplier has the least slack."""
    points = relative.on(lo, hi)[1]
    inner = points.at((points.hz > lo) & (points.hz < hi))
    if not len(inner.hz):
        return (lo + hi) / 2
    return float(inner.hz[relative.slacks(best.m, inner)[0].argmin()])
