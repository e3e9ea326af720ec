"""Whether a stored result agrees with itself, which is all that can be tested without its scan."""

import math
from collections.abc import Iterator

from pnpcert.certification.certificate import DeviceResult, PointResult
from pnpcert.certification.comparison import EXACT, FITTED
from pnpcert.certification.device_strength import defines_strength
from pnpcert.certification.records import gravest, severity
from pnpcert.core.reading import VOUCHING_FORMATS
from pnpcert.core.standard import Standard, stretches


def contradictions(result: DeviceResult, standard: Standard) -> Iterator[str]:
    """Each way in which a device's figures cannot all be true under this standard."""
    points = result.points
    if result.verdict == "error":
        if points or result.margin is not None or result.required_scr is not None:
            yield "it was not judged, yet it has figures"
        return
    if not points or severity(result.verdict) > severity(gravest(p.verdict for p in points)):
        yield "its verdict is not that of its operating points"
    parts: list[DeviceResult | PointResult] = [result, *points]
    if any(each.verdict == "pass" and not _can_pass(each) for each in parts):
        yield "it passes, yet it has no margin, a violation, or a band that is unresolved"
    margins = [(p.margin, p.worst_hz) for p in points if p.margin is not None]
    least = min((margin for margin, _ in margins), default=None)
    if result.margin != least or (margins and (least, result.worst_hz) not in margins):
        yield "its margin is not the least of its operating points"
    if result.homotopy and result.homotopy.end_margin != result.margin:
        yield "its homotopy does not end at its margin"
    edges = [(lo, hi) for lo, hi, _ in stretches(standard)]
    for values in (result.segment_margins, result.strength):
        if values and [(each.from_hz, each.to_hz) for each in values] != edges:
            yield "its segments are not the standard's"
    yield from _of_grounds(result)
    yield from _of_strength(result, standard)


def _of_grounds(result: DeviceResult) -> Iterator[str]:
    findings = [point.stiff_source for point in result.points]
    if result.verdict == "pass" and not all(each.is_good for each in findings):
        yield "it passes, yet it is not taken to be stable alone"
    options = result.options
    is_declared = bool(options.stable_alone) and not options.refuse_declarations
    possible = {
        "eigenvalues": True,
        "declared": not options.refuse_declarations,
        "scanner": result.scan_format in (None, *VOUCHING_FORMATS),
        "shape": not is_declared,
    }
    if not all(
        possible[each.named_ground]
        and (each.named_ground == "eigenvalues") != (each.evidence == "scan")
        for each in findings
    ):
        yield "its ground for being stable alone does not agree with how its scan was read"


def _can_pass(result: DeviceResult | PointResult) -> bool:
    return (result.margin or 0) > 0 and not (result.violations_hz or result.unresolved_hz)


def _of_strength(result: DeviceResult, standard: Standard) -> Iterator[str]:
    strengths = [each.value for each in result.strength or []]
    if strengths and not defines_strength(standard):
        yield "it has strengths, which this standard does not define"
    known = [value for value in strengths if value is not None]
    implied = max(0.0, -min(known)) if known and len(known) == len(strengths) else None
    stated = result.required_scr
    if result.partial:
        if result.verdict == "pass":
            yield "it passes, yet its figures are partial"
        implied = None
    elif result.partial_scr is not None:
        yield "it has a ratio for a part of the band, yet its figures are not partial"
    if (stated is None) != (implied is None) or not math.isclose(
        stated or 0, implied or 0, rel_tol=EXACT
    ):
        yield "its required short-circuit ratio is not that of its strengths"
    limit = standard.min_scr
    if result.verdict == "pass" and limit and (stated is None or stated > limit * (1 + FITTED)):
        yield "it passes, yet it does not keep within the standard's short-circuit ratio"
