"""Which parts of the band need new multipliers, for a new standard or for an extended one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from pnpcert.certification.certificate import DeviceResult
from pnpcert.certification.records import opened
from pnpcert.certification.synthesis_record import Change
from pnpcert.core.bands import Band, without
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import EYE
from pnpcert.core.standard import Segment, Standard
from pnpcert.synthesis.inequalities import Request

# An old multiplier is kept only this factor away from where it fails, so that it keeps a margin.
_CLEARANCE = 1.25


@dataclass(frozen=True)
class Plan:
    open_bands: Sequence[Band]
    given: Sequence[Segment] = ()
    breaks_hz: Sequence[float] | None = None
    passive_above_hz: float | None = None

    def fixed_intervals(self) -> list[Band]:
        """The segments that the breaks make; none if they are to be chosen."""
        if self.breaks_hz is None:
            return []
        return [
            interval
            for lo, hi in self.open_bands
            for interval in pairwise([lo, *(hz for hz in self.breaks_hz if lo < hz < hi), hi])
        ]


def new_plan(request: Request, breaks_hz: Sequence[float] | None, passive: float | None) -> Plan:
    lo, hi = request.band_hz
    if lo == 0:
        raise PnpcertError(
            "no strict certificate includes 0 Hz, where an island's angles all turn together: "
            "start --band above zero"
        )
    if passive is not None and not 0 <= passive <= hi:
        raise PnpcertError(f"--passive-above {passive:g} must lie between 0 and {hi:g} Hz")
    top = hi if passive is None else passive
    if breaks_hz is not None:
        breaks_hz = sorted(set(breaks_hz))
        if stray := [hz for hz in breaks_hz if not (lo < hz < top or hz == passive)]:
            raise PnpcertError(
                f"the break at {stray[0]:g} Hz is not inside {lo:g}-{top:g} Hz, "
                "where multipliers are chosen: move it or drop it"
            )
    if request.rx[0] == 0 and (passive is not None or lo <= request.f0_hz <= hi):
        raise PnpcertError(
            "R/X = 0 cannot pass strictly: a lossless line has no margin where m = I, nor under "
            "any m at the nominal frequency. Give --rx a least value above zero"
        )
    given = [] if passive is None else [Segment(passive, math.inf, EYE)]
    return Plan([(lo, top)] if lo < top else [], given, breaks_hz, passive)


def extension_plan(old: Standard, results: Sequence[DeviceResult]) -> Plan:
    """Keep every multiplier wherever all the types are shown to pass it."""
    bottom, top = old.band_hz
    open_bands, given = [], []
    for each in old.segments:
        trouble = [band for result in results for band in _not_held(result, old, each)]
        if not trouble:
            given.append(each)
            continue
        lo = float(f"{min(band[0] for band in trouble) / _CLEARANCE:.3g}")
        hi = float(f"{max(band[1] for band in trouble) * _CLEARANCE:.3g}")
        start, stop = max(each.from_hz, bottom), min(each.to_hz, top)
        if lo > start * _CLEARANCE:
            given.append(Segment(each.from_hz, start := lo, each.m))
        if hi < stop / _CLEARANCE:
            given.append(Segment(stop := hi, each.to_hz, each.m))
        open_bands.append((start, stop))
    # Beyond the band, old segments stay only where they still touch.
    if any(lo == bottom for lo, _ in open_bands):
        given = [each for each in given if each.to_hz > bottom]
    if any(hi == top for _, hi in open_bands):
        given = [each for each in given if each.from_hz < top]
    return Plan(open_bands, given)


def changes(old: Standard, new: Standard, results: Sequence[DeviceResult]) -> list[Change]:
    """Each segment of `old` that is not in `new`, and the types that did not pass it."""
    return [
        Change(
            segment_hz=opened((each.from_hz, each.to_hz)),
            replaced_by_hz=[
                opened((part.from_hz, part.to_hz))
                for part in new.segments
                if each.from_hz <= part.from_hz < each.to_hz
            ],
            needed_by=[result.name for result in results if _not_held(result, old, each)],
        )
        for each in old.segments
        if not any(part is each for part in new.segments)
    ]


def _not_held(result: DeviceResult, standard: Standard, segment: Segment) -> list[Band]:
    cut = (
        (max(lo, segment.from_hz), min(hi, segment.to_hz))
        for lo, hi in without(standard.band_hz, result.held_hz)
    )
    return [(lo, hi) for lo, hi in cut if lo < hi]
