"""A result as labelled lines of plain text, which every renderer shares."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping

from pnpcert.certification.certificate import Certificate, DeviceResult, PointResult
from pnpcert.certification.gates import Gate
from pnpcert.certification.records import Scope, closed
from pnpcert.certification.synthesis_record import SynthesisRecord
from pnpcert.core import as_text
from pnpcert.core.reading import ORIGINS, Convention, phrase

Fact = tuple[str, str]

_UNSAFE = {"Cc", "Cf", "Cs", "Cn", "Zl", "Zp"}


def visible(text: str) -> str:
    """The text with control characters spelled out, so that no name can act on a display."""
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in _UNSAFE else c for c in text)


def coverage(scope: Scope) -> str:
    return (
        f"{as_text.hertz([scope.band_hz])}, R/X {as_text.interval(closed(scope.rx))}, "
        f"{as_text.angles(scope.angle_spread_deg)}, {scope.f0_hz:g} Hz grid"
    )


def tally(verdicts: Iterable[str]) -> str:
    counts = Counter(verdicts)
    phrases = {
        "pass": "passed",
        "fail": "failed",
        "inconclusive": "inconclusive",
        "error": "not judged",
    }
    return ", ".join(f"{counts[key]} {phrase_}" for key, phrase_ in phrases.items() if counts[key])


def margin_text(result: DeviceResult | PointResult) -> str:
    if result.margin is None or result.worst_hz is None:
        return "none"
    return f"{result.margin:.3g} at {as_text.number(result.worst_hz)} Hz"


def finding(gate: Gate) -> str:
    """The one thing to know about a device."""
    result = gate.result
    if result.violations_hz:
        return f"violates on {as_text.hertz(result.violations_hz, most=6)}"
    if result.verdict == "inconclusive" and result.unresolved_hz:
        return f"unresolved on {as_text.hertz(result.unresolved_hz, most=6)}"
    if result.verdict in ("fail", "inconclusive") and result.notes:
        return next((note for note in result.notes if "stiff source" in note), result.notes[-1])
    return result.message or " ".join(gate.breaches)


def conventions_text(conventions: Mapping[str, Convention]) -> str:
    parts = []
    for origin, said in ORIGINS.items():
        found = [phrase(name, c.value) for name, c in conventions.items() if c.origin == origin]
        parts += [f"{', '.join(found)} ({said})"] if found else []
    return "; ".join(parts)


def device_facts(gate: Gate) -> list[Fact]:
    result = gate.result
    if result.message:
        return [("Cause", result.message)]
    found: list[Fact] = []
    if result.margin is not None:
        least = next(point for point in result.points if point.margin == result.margin)
        angle = f", bus angle {least.worst_angle_deg:.3g} deg" if least.worst_angle_deg else ""
        found.append(("Margin", margin_text(result) + angle))
    if len(result.points) > 1:
        found.append(
            ("Points", f"{tally(p.verdict for p in result.points)}; worst: {result.worst_point}")
        )
    if result.violations_hz:
        found.append(("Violates", as_text.hertz(result.violations_hz)))
    if result.verdict == "inconclusive" and result.unresolved_hz:
        found.append(("Unresolved", as_text.hertz(result.unresolved_hz, most=12)))
        if result.points:
            found.append(
                (
                    "Holds",
                    as_text.hertz(result.held_hz, most=12) if result.held_hz else "nowhere yet",
                )
            )
    if result.rescan_hz:
        found.append(("Scan next", rescan_text(result.rescan_hz)))
    if result.points:
        active = result.nonpassive_hz
        found.append(
            (
                "Passivity",
                f"fails on {as_text.hertz(active, 8)}" if active else "holds at every sample",
            )
        )
    if result.homotopy and result.verdict == "pass":
        path = result.homotopy
        ends = f"margin {path.start_margin:.3g} -> {path.end_margin:.3g}"
        found.append(
            ("Homotopy", f"from an RL element (R/X {path.rx:.3g}, X {path.x:.3g}), {ends}")
        )
    if result.scan_format:
        found.append(("Read as", f"{result.scan_format}: {conventions_text(result.conventions)}"))
    found += [("Baseline", gate.movement)] if gate.movement else []
    for label, lines in (
        ("Gate", gate.breaches),
        ("Note", result.notes),
        ("Warning", result.warnings),
        ("Hint", result.hints),
    ):
        found += [(label, line) for line in lines]
    return found


def rescan_text(hz: list[float]) -> str:
    listed = as_text.listed([f"{f:.6g}" for f in hz], most=24, unit=" Hz")
    return listed + (" (--json lists them all)" if len(hz) > 24 else "")


def standard_facts(certificate: Certificate) -> list[Fact]:
    standard, scope = certificate.standard, certificate.standard or certificate.synthesis
    found = [("Covers" if standard else "Sought", coverage(scope))] if scope else []
    if standard:
        lines = standard.lines
        where = f"least corner margin {lines.margin:.3g} (R/X {lines.rx:g}, {lines.hz:g} Hz)"
        found.append(("Lines", f"all pass, exactly; {where}"))
    return found


def synthesis_facts(record: SynthesisRecord) -> list[Fact]:
    found = []
    for conflict in record.conflicts:
        others = "the lines" if len(conflict.types) == 1 else "each other and the lines"
        types = as_text.listed(conflict.types)
        text = f"{as_text.hertz([conflict.band_hz])}: {types}, against {others}"
        found.append(("Conflict", text))
    found += [("Would help", remedy) for remedy in record.remedies]
    if record.conflicts and not record.remedies:
        found.append(
            ("Would help", "No one change of types, angles, R/X range or band was enough.")
        )
    for change in record.changes or []:
        old, new = closed(change.segment_hz), list(map(closed, change.replaced_by_hz))
        outcome = f"is now {as_text.hertz(new)}" if new else "is dropped"
        reason = f", for {as_text.listed(change.needed_by, most=6)}" if change.needed_by else ""
        found.append(("Changed", f"the segment {as_text.hertz([old])} {outcome}{reason}"))
    return found
