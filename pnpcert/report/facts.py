"""What concerns a whole certificate, as labelled lines that every renderer shares."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping

from pnpcert.certification.certificate import (
    Certificate,
    DeviceResult,
    PointResult,
    Scope,
    StandardRecord,
    with_infinity,
)
from pnpcert.core import as_text
from pnpcert.core.reading import ORIGINS, Convention, phrase

Fact = tuple[str, str]

_UNSAFE = {"Cc", "Cf", "Cs", "Cn", "Zl", "Zp"}
_RESCAN_SHOWN = 24


def visible(text: str) -> str:
    """The text with control characters spelled out, so that no name can act on a display."""
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in _UNSAFE else c for c in text)


def coverage(scope: Scope) -> str:
    return (
        f"{as_text.hertz([scope.band_hz])}, R/X {as_text.interval(with_infinity(scope.rx))}, "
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


def conventions_text(conventions: Mapping[str, Convention]) -> str:
    parts = []
    for origin, said in ORIGINS.items():
        phrases = [phrase(name, c.value) for name, c in conventions.items() if c.origin == origin]
        parts += [f"{', '.join(phrases)} ({said})"] if phrases else []
    return "; ".join(parts)


def rescan_text(hz: list[float]) -> str:
    listed = as_text.listed([f"{f:.6g}" for f in hz], most=_RESCAN_SHOWN, unit=" Hz")
    return listed + (" (--json lists them all)" if len(hz) > _RESCAN_SHOWN else "")


def standard_title(standard: StandardRecord) -> str:
    """Such as 'north, revision 2, issued by North Grid'."""
    revision = "" if standard.revision is None else f", revision {standard.revision}"
    return standard.name + revision + (f", issued by {standard.issuer}" if standard.issuer else "")


def standard_facts(certificate: Certificate, verbose: bool = True) -> list[Fact]:
    standard, scope = certificate.standard, certificate.standard or certificate.synthesis
    lines = [("Covers" if standard else "Sought", coverage(scope))] if scope else []
    if standard and standard.min_scr:
        lines.append(
            ("Admits", f"units that need a short-circuit ratio up to {standard.min_scr:g}")
        )
    if standard and verbose:
        corner = standard.lines
        where = f"least corner margin {corner.margin:.3g} (R/X {corner.rx:g}, {corner.hz:g} Hz)"
        lines.append(("Lines", f"all pass, exactly; {where}"))
    return lines + declared_facts(certificate)


def declared_facts(certificate: Certificate) -> list[Fact]:
    error, skew_s = certificate.scan_error, certificate.channel_skew_s
    declared = [f"a scan error of {100 * error:g}%"] if error else []
    declared += [f"a channel skew of {1e6 * skew_s:g} microseconds"] if skew_s else []
    return present(("Declared", " and ".join(declared)))


def present(*lines: tuple[str, object]) -> list[Fact]:
    """The lines that have a text."""
    return [(label, text) for label, text in lines if isinstance(text, str) and text]
