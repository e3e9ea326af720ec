"""What would clear a conflict. Each suggestion has been tried on the whole band."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from pnpcert.core import as_text
from pnpcert.core.bands import Band, without
from pnpcert.synthesis.conflicts import is_blocked
from pnpcert.synthesis.inequalities import Inequalities
from pnpcert.synthesis.segmenting import survey


def remedies(
    inequalities: Inequalities,
    band: Band,
    runs: Sequence[Sequence[float]],
    names: Sequence[str],
    extending: bool,
) -> list[str]:
    """Narrower requests, or fewer types, for which multipliers clear the scans' errors."""
    request = inequalities.request
    tests = [hz for run in runs[:6] for hz in (run[len(run) // 2], run[0], run[-1])]

    def clear(trial: Inequalities) -> bool:
        return (
            not any(is_blocked(trial, (hz, hz)) for hz in tests) and not survey(trial, band).blocked
        )

    def first(field: str, values: Iterable[Any]) -> Any:
        trials = ((value, replace(request, **{field: value})) for value in values)
        return next((value for value, trial in trials if clear(inequalities.under(trial))), None)

    helps = []
    everyone = range(len(names))
    hopeless = {
        k for k in everyone if any(is_blocked(inequalities.only([k]), (f, f)) for f in tests)
    }
    for left_out in [hopeless] if hopeless else [{k} for k in everyone]:
        rest = set(everyone) - left_out
        if rest and clear(inequalities.only(rest)):
            helps.append(f"Leave out {as_text.listed([names[k] for k in sorted(left_out)])}.")

    if extending:  # the rest is the old standard's to keep
        return helps

    spreads = [s for s in (60, 45, 30, 20, 10, 5, 0) if s < request.angle_spread_deg]
    if request.min_scr is None and spreads and first("angle_spread_deg", [0]) is not None:
        helps.append(f"Narrow the angles: --angle-spread {first('angle_spread_deg', spreads)}.")

    lo, hi = request.rx
    steps = [rx for rx in (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 2, 5) if lo < rx < hi]
    for ranges in ([(rx, hi) for rx in steps], [(lo, rx) for rx in reversed(steps)]):
        if isinstance(rx := first("rx", ranges), tuple):
            helps.append(f"Narrow the R/X range: --rx {rx[0]:g} {rx[1]:g}.")

    free = without(request.band_hz, [(run[0], run[-1]) for run in runs])
    for a, b in sorted(free, key=lambda part: part[0] / part[1])[:1]:
        # Step back from the conflict to round numbers.
        a = a if a == request.band_hz[0] else _two_digits(a * 1.15)
        b = b if b == request.band_hz[1] else _two_digits(b / 1.15)
        if a < b and not survey(inequalities, (a, b)).blocked:
            helps.append(
                f"Narrow the band: --band {a:g} {b:g}. That only leaves the conflict unjudged, "
                "and needs a study of its own."
            )
    return helps


def _two_digits(hz: float) -> float:
    return round(hz, 1 - math.floor(math.log10(hz)))
