"""The lowest short-circuit ratio at which a standard admits every type."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pnpcert.core.bands import Band
from pnpcert.core.matrices import EYE
from pnpcert.synthesis.conflicts import is_blocked
from pnpcert.synthesis.follower_segments import RESERVES
from pnpcert.synthesis.inequalities import Inequalities
from pnpcert.synthesis.plan import Plan
from pnpcert.synthesis.round_numbers import round_edges, rounded_up
from pnpcert.synthesis.segmenting import Progress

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
