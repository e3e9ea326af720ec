"""Every way in which a stored result differs from itself, or from the same one computed again.

What rests on the raw samples must agree to a part in a million. What rests on the fit of a scan
differs in its low digits from one machine to another, and from one release to the next.
"""

import math
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from pnpcert.certification.certificate import (
    DeviceResult,
    PointResult,
    ScanRecord,
    gravest,
    severity,
)
from pnpcert.certification.margin_curve import defines_strength
from pnpcert.core.bands import union
from pnpcert.core.findings import outcome
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.core.standard import Standard, stretches
from pnpcert.verification import first_release
from pnpcert.version import __version__

EXACT = 1e-6
FITTED = 0.01
"""Less than the rounding of the two digits that are printed of such a figure."""

# Each figure that rests on the fit, and the size below which it is as good as zero.
_FITTED_FIGURES = {
    "segment_margins": 1e-6,
    "survives_gain_error": 1e-6,
    "survives_skew_s": 1e-10,
    "settling_scan_error": 1e-6,
    "strength": 1e-4,
    "own_floors": 1e-3,
    "required_scr": 1e-4,
    "stiff_source": 1e-4,
    "critical_scr": 1e-4,
    "critical_hz": 1e-4,
    "partial_scr": 1e-4,
    "findings": 1e-4,
}
# Another release may have claimed less than this one does: a lower figure (-1) or a higher (+1).
_CAUTIOUS_SIDE = {
    "segment_margins": -1,
    "strength": -1,
    "survives_gain_error": -1,
    "survives_skew_s": -1,
    "required_scr": 1,
}
_FITTED_BANDS = {"violations_hz", "unresolved_hz", "held_hz", "nonpassive_hz", "bands_hz"}
# Where a file lay, what the vendor states, suggestions that claim nothing, and wording.
_NEVER_COMPARED = {"file", "identity", "rescan_hz", "tightest_hz"}
_NEVER_COMPARED |= {"message", "notes", "warnings", "hints"}
# Compared on their own terms, by `_margin_agrees` and `contradictions`.
_COMPARED_APART = {"verdict", "margin", "worst_hz", "worst_angle_deg", "end_margin"}
# What another release estimates, words or chooses differently.
_OF_ONE_RELEASE = {*_FITTED_BANDS, "findings", "stiff_source", "worst_point", "homotopy"}
_OF_ONE_RELEASE |= {"reach_hz", "scan_format", "origin", "left_out_hz", "partial"}
_OF_ONE_RELEASE |= {"settling_scan_error"}
# An earlier release has none of these. Whichever a file does hold is compared in full.
_ADDED_SINCE = {*_FITTED_FIGURES, "rating_mva", "voltage_kv", "issuer", "revision", "forms_grid"}
_ADDED_SINCE |= {"class", "classes"}


def record_differences(stored: object, fresh: object, where: str, release: str) -> Iterator[str]:
    """Field by field, by the rule for the `release` that wrote the stored record."""
    is_ours = release == __version__
    ignored = _NEVER_COMPARED | (set() if is_ours else _OF_ONE_RELEASE)
    if isinstance(stored, ScanRecord) and isinstance(fresh, ScanRecord):
        ignored |= _COMPARED_APART
        if not is_ours:  # a later reader records more conventions
            shared = {k: v for k, v in fresh.conventions.items() if k in stored.conventions}
            fresh = msgspec.structs.replace(fresh, conventions=shared)
    if isinstance(fresh, DeviceResult) and _is_model(fresh):
        ignored |= {"samples"}  # where a model is sampled is the checker's own choice
    then, now = msgspec.to_builtins(stored), msgspec.to_builtins(fresh)
    if not is_ours:
        ignored |= {key for key in _ADDED_SINCE if then.get(key) in (None, [])}
    if not is_ours and isinstance(stored, DeviceResult):
        then |= {key: _raised(then[key], now[key], side) for key, side in _CAUTIOUS_SIDE.items()}
    yield from _differences(then, now, where, ignored, None)


def _raised(stored: Any, fresh: Any, side: int) -> Any:
    """A stored figure, or list of them by segment, with each cautious one set to today's."""
    if isinstance(stored, list) and isinstance(fresh, list) and len(stored) == len(fresh):
        pairs = zip(stored, fresh, strict=True)
        return [a | {"value": _raised(a["value"], b["value"], side)} for a, b in pairs]
    if isinstance(fresh, float) and (stored is None or side * (stored - fresh) > 0):
        return fresh
    return stored


def _is_model(result: DeviceResult) -> bool:
    return any(point.stiff_source.evidence == "eigenvalues" for point in result.points)


def device_differences(
    stored: DeviceResult,
    fresh: DeviceResult,
    device: Device | None,
    standard: Standard,
    where: str,
    release: str,
) -> Iterator[str]:
    """All but the verdicts. `device` is None where the scan could not be read."""
    yield from record_differences(stored, fresh, where, release)
    if release != __version__ and stored.findings and _blocking(stored) != _blocking(fresh):
        yield f"{where} is blocked by {_blocking(stored)}, but recomputing gives {_blocking(fresh)}"
    if device is None or not len(stored.points) == len(fresh.points) == len(device.points):
        return
    for k, (then, now, point) in enumerate(
        zip(stored.points, fresh.points, device.points, strict=True)
    ):
        said, found = then.stiff_source.ground, now.stiff_source.ground
        # No release that named no ground could rest on a declaration.
        if release != __version__ and said != found and (said or found == "declared"):
            yield f"{where}.points[{k}] names the ground {said!r}, but it rests on {found!r}"
        if not _margin_agrees(then, now, point, standard, release):
            yield (
                f"{where}.points[{k}].margin is {then.margin} at {then.worst_hz} Hz, "
                f"but recomputing gives {now.margin} at {now.worst_hz} Hz"
            )


def _blocking(result: DeviceResult) -> list[str]:
    """What every release that has findings must agree on."""
    return sorted({each.code for each in result.findings if each.blocks})


def _margin_agrees(
    stored: PointResult, fresh: PointResult, point: Spectrum, standard: Standard, release: str
) -> bool:
    then, now = (stored.margin, stored.worst_hz), (fresh.margin, fresh.worst_hz)
    if all(_is_close(*pair, None) for pair in zip(then, now, strict=True)):
        return True
    is_first = release == first_release.VERSION
    if is_first and standard.min_scr is None and point.model is None:
        return first_release.is_its_margin(*then, point, standard)
    if stored.margin is None or stored.worst_hz is None or fresh.margin is None:
        return False
    if is_first and standard.min_scr is None:
        return first_release.is_its_model_margin(
            stored.margin, stored.worst_hz, point, standard, fresh.margin
        )
    if point.model is not None:  # a model is exact, but machines may sample it differently
        may_differ = not _is_close(stored.worst_hz, fresh.worst_hz, None)
    else:
        # Only a break rests on the fit, and no fit can raise the least above a sample's own margin.
        at_sample = np.isin([stored.worst_hz, fresh.worst_hz or 0], point.frequency_hz)
        is_cautious = not at_sample[0] and stored.margin < fresh.margin
        if is_cautious and release != __version__:
            return True
        may_differ = not at_sample[1] or is_cautious
    floor = _FITTED_FIGURES["segment_margins"]
    return may_differ and _is_close(stored.margin, fresh.margin, floor)


def _differences(
    stored: Any, fresh: Any, where: str, ignored: set[str], floor: float | None
) -> Iterator[str]:
    key = where.rpartition(".")[2]
    are_lists = isinstance(stored, list | tuple) and isinstance(fresh, list | tuple)
    if isinstance(stored, dict) and isinstance(fresh, dict):
        for name in {**stored, **fresh}:
            if name not in ignored:
                place = f"{where}.{name}".lstrip(".")
                inner = None if name in ("from_hz", "to_hz") else _FITTED_FIGURES.get(name, floor)
                yield from _differences(stored.get(name), fresh.get(name), place, ignored, inner)
        return
    if key in _FITTED_BANDS:
        agrees = _is_within(stored, fresh) and _is_within(fresh, stored)
    elif are_lists and len(stored) == len(fresh):
        for k, pair in enumerate(zip(stored, fresh, strict=True)):
            yield from _differences(*pair, f"{where}[{k}]", ignored, floor)
        return
    else:
        agrees = _is_close(stored, fresh, floor)
    if not agrees:
        yield f"{where} is {stored!r:.100}, but recomputing gives {fresh!r:.100}"


def _is_close(stored: Any, fresh: Any, floor: float | None) -> bool:
    """`floor` is given for a figure that rests on the fit."""
    if not (isinstance(stored, float) and isinstance(fresh, float)):
        return stored == fresh
    if floor is None:
        return math.isclose(stored, fresh, rel_tol=EXACT, abs_tol=1e-11)
    return math.isclose(stored, fresh, rel_tol=FITTED, abs_tol=floor)


def _is_within(bands: Any, others: Any) -> bool:
    widened = union([(lo * (1 - FITTED), hi * (1 + FITTED)) for lo, hi in others])
    return all(any(a <= lo and hi <= b for a, b in widened) for lo, hi in bands)


def contradictions(result: DeviceResult, standard: Standard) -> Iterator[str]:
    """Each way in which a device's figures cannot all be true under this standard."""
    points = result.points
    if result.verdict == "error":
        if points or result.margin is not None or result.required_scr is not None:
            yield "it was not judged, yet it has figures"
        return
    if not points or severity(result.verdict) > severity(gravest(p.verdict for p in points)):
        yield "its verdict is not that of its operating points"
    if result.findings and outcome(result.findings) != result.verdict:
        yield "its verdict is not that of its findings"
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
    yield from _of_its_class(result, standard)
    yield from _of_strength(result, standard)


def _of_its_class(result: DeviceResult, standard: Standard) -> Iterator[str]:
    names: list[str | None] = [each.name for each in standard.classes]
    if result.class_name not in (names or [None]):
        yield "its class is not one of the standard's"
    elif standard.classes and result.verdict == "pass":
        judged = standard.for_class(result.class_name)
        own = np.array([(x.positive, x.negative) for x in result.own_floors or []], dtype=float)
        if own.shape != judged.floors.shape or not (own >= judged.floors).all():
            yield "it passes, yet its own floors are not above those of its class"
        if judged.unit_class and judged.unit_class.forms_grid and not result.forms_grid:
            yield "it passes, yet it does not form a grid as its class must"


def _of_grounds(result: DeviceResult) -> Iterator[str]:
    findings = [point.stiff_source for point in result.points]
    if result.verdict == "pass" and not all(each.is_good for each in findings):
        yield "it passes, yet it is not taken to be stable alone"
    options = result.options
    is_declared = bool(options.stable_alone) and not options.refuse_declarations
    possible = {
        "eigenvalues": True,
        "declared": not options.refuse_declarations,
        # Z-tool settles each unit on ideal sources. So does `scan`, whose result has no file yet.
        "scanner": result.scan_format in ("ztool", None),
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
