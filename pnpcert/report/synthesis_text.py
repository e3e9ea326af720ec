"""What a synthesis found, as labelled lines of plain text."""

import math
from collections.abc import Sequence

from pnpcert.certification.certificate import (
    Change,
    Conflict,
    SynthesisRecord,
    Tolerance,
    with_infinity,
)
from pnpcert.core import as_text
from pnpcert.core.bands import Band

# Neighbouring segments are told as one band while their tolerances are within this factor.
_ALIKE = 2.0


def synthesis_facts(record: SynthesisRecord) -> list[tuple[str, str]]:
    """(label, sentence) for the room that a standard leaves, or for why there is none."""
    facts = [("Conflict", _conflict(each, record)) for each in record.conflicts]
    facts += [("Would help", remedy) for remedy in record.remedies]
    if record.conflicts and not record.remedies:
        facts.append(("Would help", "No one change of types, angles, R/X or band was enough."))
    if record.tolerances:
        facts.append(("Tolerates", _tolerated(record.tolerances)))
    if (margin := record.network_margin) is not None:
        estimate = f"Its margin of strength is about {margin:.2g}, and must be above 1."
        facts.append(("Network", f"{estimate} Only `pnpcert strength` certifies it."))
    facts += [("Changed", _change(each)) for each in record.changes or []]
    return facts + [("Note", note) for note in record.notes]


def _conflict(conflict: Conflict, record: SynthesisRecord) -> str:
    types, (lo, hi) = as_text.listed(conflict.types), conflict.band_hz
    where = f"{'At' if lo == hi else 'On'} {as_text.hertz([conflict.band_hz])}"
    if conflict.cause == "unstable alone":
        return f"{where}, {types} oscillates even alone on a stiff source."
    ratio = "" if record.min_scr is None else f"a short-circuit ratio of {record.min_scr:g}"
    if conflict.cause == "not passive":
        beyond = f", by more than {ratio} makes up for" if ratio else ""
        return f"{where}, the standard asks for passivity (m = I): {types} is not passive{beyond}."
    lines = f"lines of R/X {as_text.interval(with_infinity(record.rx))}"
    suited = f"both {types} and {lines}" if len(conflict.types) == 1 else f"{types} and {lines}"
    return f"{where}, no multiplier suits {suited}{f' at {ratio}' if ratio else ''}."


def _tolerated(tolerances: Sequence[Tolerance]) -> str:
    groups: list[tuple[Band, list[float]]] = []
    for each in tolerances:
        band, shares = groups[-1] if groups else (each.band_hz, [])
        shares = [*shares, each.scan_error]
        if groups and max(shares) <= _ALIKE * min(shares):
            groups[-1] = ((band[0], each.band_hz[1]), shares)
        else:
            groups.append((each.band_hz, [each.scan_error]))
    parts = [f"{_rounded_down(min(shares))} on {as_text.hertz([band])}" for band, shares in groups]
    return f"A total scan error of up to {', '.join(parts)}, for these types."


def _rounded_down(share: float) -> str:
    if share <= 0:
        return "0%"
    step = 10.0 ** (math.floor(math.log10(share)) - 1)
    return as_text.percent(math.floor(share / step + 1e-9) * step)


def _change(change: Change) -> str:
    old, new = with_infinity(change.segment_hz), list(map(with_infinity, change.replaced_by_hz))
    outcome = f"is now {as_text.hertz(new)}" if new else "is dropped"
    if new == [old]:
        outcome = "has a new multiplier"
    reason = f", for {as_text.listed(change.needed_by, most=6)}" if change.needed_by else ""
    return f"The segment {as_text.hertz([old])} {outcome}{reason}."
