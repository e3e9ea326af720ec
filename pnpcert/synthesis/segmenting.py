"""Whether any segments exist, and the fewest that keep most of the lowest attainable margin."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array
from pnpcert.core.standard import Segment
from pnpcert.synthesis.inequalities import FEASIBLE, Inequalities
from pnpcert.synthesis.round_numbers import round_edges

Progress = Callable[[str, float], None]
"""Told the stage, and the share of it that is done."""

KEPT = 0.6
"""The share of the worst ceiling that every segment keeps."""
_HIGHER = (0.9, 0.8, 0.7)
# Where a cell has no multiplier it is halved, but only so often: a vanishing ceiling is no use.
_HALVINGS = 40


class Survey(NamedTuple):
    """The ceiling of a band, and places for breaks, between any two of which KEPT of it is met."""

    ceiling: float
    edges: list[float]
    blocked: Band | None
    """The first interval that no multiplier serves."""


def silent(stage: str, share: float) -> None:
    """The progress callback that shows nothing."""


def share_done(hz: float, band: Band) -> float:
    return math.log1p(hz - band[0]) / math.log1p(band[1] - band[0])


def survey(inequalities: Inequalities, band: Band, progress: Progress = silent) -> Survey:
    """Find the worst ceiling: the least, over narrow cells, of the best slack on that cell.

    A cell need not be solved if an earlier multiplier already keeps enough of the ceiling on it.
    """
    edges = round_edges(band, range(100, 1000), sliver=1.0005)
    ceiling, k, m, halvings = math.inf, 0, None, 0
    while k < len(edges) - 1:
        lo, hi = edges[k : k + 2]
        progress("Finding the best attainable margin", share_done(lo, band))
        solution = inequalities.solve(lo, hi, hint=m)
        if solution.slack < 10 * FEASIBLE:
            if (halvings := halvings + 1) > _HALVINGS or hi - lo < 2e-4 * hi:
                return Survey(0.0, edges, (lo, hi))
            edges.insert(k + 1, float(f"{(lo + hi) / 2:.10g}"))
            continue
        m, ceiling = solution.m, min(ceiling, solution.slack)
        k = _reach(inequalities, m, edges, k, k + 1, KEPT * ceiling)
    return Survey(ceiling, edges, None)


def fewest_segments(
    inequalities: Inequalities, edges: list[float], ceiling: float, progress: Progress = silent
) -> list[Segment]:
    """The fewest segments that keep KEPT of the ceiling, placed to keep more if that is free."""
    fewest = list(_grown(inequalities, edges, KEPT * ceiling, progress))
    for share in _HIGHER if len(fewest) > 1 else ():
        better = list(islice(_grown(inequalities, edges, share * ceiling, progress), len(fewest)))
        if better[-1].to_hz == edges[-1]:
            return better
    return fewest


def _grown(
    inequalities: Inequalities, edges: list[float], level: float, progress: Progress
) -> Iterator[Segment]:
    """Grow each segment as far as `level` allows, which yields the fewest of them."""
    start, last = 0, len(edges) - 1
    while start < last:
        progress("Choosing the segments", share_done(edges[start], (edges[0], edges[-1])))
        good, bad, m = start + 1, last + 1, None
        while bad - good > 1 + (good - start) // 50 * (bad <= last):
            trial = last if bad > last else (good + bad) // 2
            solution = inequalities.solve(edges[start], edges[trial], level, hint=m)
            if solution.slack >= level:
                m = solution.m
                good = _reach(inequalities, m, edges, start, trial, level)
            else:
                bad = trial
        best = inequalities.solve(edges[start], edges[good], hint=m)
        yield segment(edges[start], edges[good], best.m)
        start = good


def segment(lo: float, hi: float, m: Array) -> Segment:
    """A segment with its multiplier cut to the digits that the solver can vouch for."""
    return Segment(lo, hi, np.round(m, 9))


def _reach(
    inequalities: Inequalities, m: Array, edges: list[float], start: int, good: int, level: float
) -> int:
    """The farthest edge, from `good` on, up to which m keeps `level`."""
    short = inequalities.first_short(m, edges[good], level)
    bad = int(np.searchsorted(edges, short))
    while bad - good > 1:
        trial = (good + bad) // 2
        # Every sample below `short` holds, which leaves the lines and the interpolated edge.
        if inequalities.slack(m, edges[max(trial - 1, start)], edges[trial], level) >= level:
            good = trial
        else:
            bad = trial
    return good
