"""From device types to segments, or to the reason why there are none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pnpcert.certification.proof import Contradiction
from pnpcert.certification.rescan import filled
from pnpcert.certification.synthesis_record import Conflict
from pnpcert.core import as_text
from pnpcert.core.bands import Band
from pnpcert.core.matrices import EYE, hermitian, least
from pnpcert.core.spectrum import Device, distinct_names, sampled
from pnpcert.core.standard import Segment
from pnpcert.criterion.margin import ROUNDING
from pnpcert.synthesis import conflicts
from pnpcert.synthesis.inequalities import FEASIBLE, Inequalities, Request
from pnpcert.synthesis.plan import Plan
from pnpcert.synthesis.remedies import remedies
from pnpcert.synthesis.segmenting import Progress, chosen_segments, segment, survey

_MOST_PROOFS = 12


@dataclass(frozen=True)
class Outcome:
    """Candidate segments, still to be checked; or conflicts; or frequencies left in doubt."""

    segments: list[Segment] | None = None
    ceiling: float | None = None
    message: str = ""
    conflicts: list[Conflict] = field(default_factory=list)
    contradictions: list[Contradiction] = field(default_factory=list)
    remedies: list[str] = field(default_factory=list)
    rescan_hz: list[float] = field(default_factory=list)


def search(
    devices: Sequence[Device], request: Request, plan: Plan, scan_error: float, progress: Progress
) -> Outcome:
    """Clear the scans' uncertainty if that can be done, or else meet the bare samples."""
    devices = [sampled(device, request.band_hz) for device in devices]
    inequalities = Inequalities(devices, request, scan_error)
    if active := _active_above(inequalities, plan.passive_above_hz, devices):
        return Outcome(
            message="No standard holds m = I that far down: a type is not passive there.",
            conflicts=active,
            remedies=[f"Raise --passive-above beyond {max(c.band_hz[1] for c in active):g} Hz."],
        )
    for attempt in (inequalities, inequalities.as_measured()):
        surveys = [
            survey(attempt, band, progress) for band in plan.open_bands if plan.breaks_hz is None
        ]
        if any(each.blocked for each in surveys):
            blocked = [each.blocked for each in surveys if each.blocked]
            continue
        ceiling = min((each.ceiling for each in surveys), default=None)
        segments, blocked = list(plan.given), []
        for each in surveys:
            segments += chosen_segments(attempt, each.edges, ceiling or 0.0, progress)
        for lo, hi in plan.fixed_intervals():
            found = attempt.solve(lo, hi)
            if found.slack > FEASIBLE:
                segments.append(segment(lo, hi, found.m))
            else:
                blocked.append((lo, hi))
        if not blocked:
            segments.sort(key=lambda each: each.from_hz)
            return Outcome(segments, None if attempt.exact else ceiling)
    return _explained(attempt, devices, plan, blocked, progress)


def _active_above(
    inequalities: Inequalities, hz: float | None, devices: Sequence[Device]
) -> list[Conflict]:
    top = inequalities.request.band_hz[1]
    found = []
    for k, name in enumerate(distinct_names(devices) if hz is not None and hz < top else []):
        probes = inequalities.only([k]).on(hz or 0.0, top)[1]
        active = (least(hermitian(EYE, probes.y)) <= ROUNDING) & probes.sampled
        if active.any():
            band = (float(probes.hz[active].min()), float(probes.hz[active].max()))
            found.append(Conflict(band_hz=band, types=[name]))
    return found


def _explained(
    inequalities: Inequalities,
    devices: Sequence[Device],
    plan: Plan,
    blocked: list[Band],
    progress: Progress,
) -> Outcome:
    """Prove the conflicts that the scans' errors cannot explain."""
    names = distinct_names(devices)
    scope = inequalities.request.scope()

    def proved(band: Band, trials: Sequence[Band]) -> tuple[Conflict, Contradiction] | None:
        for interval in trials:
            if conflicts.is_blocked(inequalities, interval) and conflicts.is_beyond_doubt(
                inequalities, interval
            ):
                guilty = conflicts.culprits(inequalities, interval, len(devices))
                claim = conflicts.contradiction(inequalities.only(guilty), interval, scope, devices)
                if claim is not None:
                    return Conflict(band_hz=band, types=[names[k] for k in guilty]), claim
        return None

    runs = [
        run
        for band in plan.open_bands
        for run in conflicts.blocked_runs(inequalities, band, progress)
    ]
    progress("Proving the conflict", 0.0)
    found = [
        proved((run[0], run[-1]), [(run[k], run[k]) for k in _spread_out(len(run))])
        for run in sorted(sorted(runs, key=len, reverse=True)[:_MOST_PROOFS])
    ]
    if not any(found) and plan.breaks_hz is None:
        # A conflict can also lie wholly between two samples.
        between = [_between_samples(inequalities, lo) for lo, _ in blocked]
        found = [proved((run[0], run[-1]), [(hz, hz) for hz in run[::3]]) for run in between if run]
        runs = [run for run in between if run] if any(found) else runs
    if any(found):
        progress("Trying what would help", 0.0)
        whole = (plan.open_bands[0][0], plan.open_bands[-1][1])
        message, helps = "No standard exists.", remedies(inequalities, whole, runs, names)
    elif plan.breaks_hz is not None and any(found := [proved(band, [band]) for band in blocked]):
        message = "No standard exists with these breaks."
        helps = ["Move or add breaks, or drop --breaks to have them chosen."]
    else:
        doubtful = [(run[0], run[-1]) for run in runs] or blocked
        lo, hi = inequalities.request.band_hz
        hz = np.concatenate([filled((max(a / 1.1, lo), min(b * 1.1, hi))) for a, b in doubtful])
        return Outcome(
            message=f"Cannot tell whether a standard exists: on {as_text.hertz(doubtful, most=6)} "
            "the scans conflict by less than their own uncertainty.",
            rescan_hz=np.unique(hz).tolist(),
        )
    return Outcome(
        message=message,
        conflicts=[each[0] for each in found if each],
        contradictions=[each[1] for each in found if each],
        remedies=helps,
    )


def _spread_out(count: int) -> list[int]:
    """A few places in a run, its middle first."""
    return list(dict.fromkeys(math.floor(share * (count - 1)) for share in (0.5, 0.25, 0.75, 0, 1)))


def _between_samples(inequalities: Inequalities, start: float) -> list[float]:
    above = inequalities.sample_hz[inequalities.sample_hz > start]
    stop = min(above.min(initial=np.inf), inequalities.request.band_hz[1])
    return [
        hz
        for hz in np.linspace(start, stop, 12).tolist()
        if conflicts.is_blocked(inequalities, (hz, hz))
    ]
