"""Why there is no standard: proved conflicts and their remedies, or frequencies left in doubt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from pnpcert.certification.proof import Contradiction
from pnpcert.certification.rescan import filled
from pnpcert.certification.synthesis_record import Conflict
from pnpcert.core import as_text
from pnpcert.core.bands import Band
from pnpcert.core.spectrum import distinct_names
from pnpcert.synthesis import conflicts
from pnpcert.synthesis.inequalities import Inequalities
from pnpcert.synthesis.passivity import active_band, passive_from
from pnpcert.synthesis.plan import Plan
from pnpcert.synthesis.remedies import remedies
from pnpcert.synthesis.segmenting import Progress, survey

_MOST_PROOFS = 12


@dataclass(frozen=True)
class Refusal:
    """With no conflicts, it says only that the scans cannot tell."""

    message: str
    conflicts: list[Conflict] = field(default_factory=list)
    contradictions: list[Contradiction] = field(default_factory=list)
    remedies: list[str] = field(default_factory=list)
    rescan_hz: list[float] = field(default_factory=list)


def not_passive(inequalities: Inequalities, plan: Plan) -> Refusal | None:
    """The types that violate m = I where the plan holds it, if any do so beyond doubt."""
    top = inequalities.request.band_hz[1]
    held = plan.passive_bands(inequalities.request.band_hz)
    active = [
        Conflict(band_hz=where, types=[name], cause="not passive")
        for band in held
        for k, name in enumerate(distinct_names(inequalities.devices))
        if (where := active_band(inequalities.only([k]), band))
    ]
    if not active:
        return None
    start = passive_from(inequalities, held[-1][0]) if held[-1][1] == top else top
    freed = [(lo, min(hi, start)) for lo, hi in held if lo < start]
    helps = []
    if not any(survey(inequalities, band).blocked for band in freed):
        helps.append(
            f"{'Give up m = I below' if plan.extending else 'Hold m = I only from'} {start:g} Hz: "
            f"--passive-above {start:g}. Cables and filters may then lose their cover on "
            f"{as_text.hertz(freed)}, and this type can oscillate with them."
        )
    culprits = as_text.listed(list(dict.fromkeys(each.types[0] for each in active)))
    helps.append(f"Leave out {culprits}, or retune for passivity there.")
    message = (
        "No extension keeps m = I where this standard has it: a type is not passive there."
        if plan.extending
        else "No standard holds m = I that far down: a type is not passive there."
    )
    return Refusal(message, active, remedies=helps)


def explained(
    inequalities: Inequalities, plan: Plan, blocked: Sequence[Band], progress: Progress
) -> Refusal:
    """Prove the conflicts that the scans' errors cannot explain."""
    names, raw = distinct_names(inequalities.devices), inequalities.on_samples()
    halves = [inequalities.on_samples(kept) for kept in conflicts.HALVES]
    sparse: list[Band] = []

    def proved(band: Band, trials: Sequence[Band]) -> tuple[Conflict, Contradiction] | None:
        if not conflicts.survives_a_glitch(inequalities, halves, trials):
            sparse.append(band)
            return None
        for interval in trials:
            if conflicts.is_blocked(raw, interval) and conflicts.is_beyond_doubt(
                inequalities, interval
            ):
                guilty = conflicts.culprits(raw, interval)
                if (claim := conflicts.contradiction(raw.only(guilty), interval)) is not None:
                    return Conflict(band_hz=band, types=[names[k] for k in guilty]), claim
        return None

    runs = [run for band in plan.open_bands for run in conflicts.blocked_runs(raw, band, progress)]
    progress("Proving the conflict", 0.0)
    longest = sorted(sorted(runs, key=len, reverse=True)[:_MOST_PROOFS])
    proofs = [proved((run[0], run[-1]), [(hz, hz) for hz in _spread_out(run)]) for run in longest]
    min_scr = inequalities.request.min_scr
    none = "No standard exists" + ("" if min_scr is None else f" with --min-scr {min_scr:g}")
    if any(proofs):
        progress("Trying what would help", 0.0)
        whole = (plan.open_bands[0][0], plan.open_bands[-1][1])
        message, helps = f"{none}.", remedies(inequalities, whole, runs, names, plan.extending)
    elif plan.breaks_hz is not None and any(proofs := [proved(band, [band]) for band in blocked]):
        message = f"{none} with these breaks."
        helps = ["Move or add breaks, or drop --breaks to have them chosen."]
    else:
        doubtful = [(run[0], run[-1]) for run in runs] or list(blocked)
        lo, hi = inequalities.request.band_hz
        # More frequencies help where a conflict rests on one sample, or lies between two.
        around = [(max(a / 1.1, lo), min(b * 1.1, hi)) for a, b in (sparse if runs else blocked)]
        return Refusal(
            f"Cannot tell whether a standard exists: on {as_text.hertz(doubtful, most=6)} "
            "no multiplier was found, but the scans are too uncertain there to rule one out.",
            remedies=[] if around else ["Scan more accurately there, and try again."],
            rescan_hz=sorted({hz for band in around for hz in filled(band, 9).tolist()}),
        )
    kept = [each for each in proofs if each]
    return Refusal(message, [each[0] for each in kept], [each[1] for each in kept], helps)


def _spread_out(run: Sequence[float]) -> list[float]:
    """A few frequencies of a run: its middle first, and each with the next one."""
    places = [math.floor(share * (len(run) - 1)) for share in (0.5, 0.25, 0.75, 0, 1)]
    return list(dict.fromkeys(hz for k in places for hz in run[k : k + 2]))
