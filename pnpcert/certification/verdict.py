"""From a device and a standard to its verdict, and from verdicts to a certificate."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from pnpcert.certification import device_figures as figures
from pnpcert.certification import findings
from pnpcert.certification.assumptions import assumptions
from pnpcert.certification.certificate import (
    Certificate,
    DeviceResult,
    PointResult,
    StandardRecord,
)
from pnpcert.certification.convention_hints import convention_hints, physics_hints
from pnpcert.certification.homotopy_record import homotopy
from pnpcert.certification.point_verdict import judge_point
from pnpcert.certification.records import Tool, gravest, severity
from pnpcert.core import as_text
from pnpcert.core.bands import Band, union, without
from pnpcert.core.errors import PnpcertError
from pnpcert.core.reading import Convention
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard
from pnpcert.estimation.slow_limit import slow_limit
from pnpcert.version import __version__


def judge(
    device: Device,
    standard: Standard,
    scan_error: float = 0.0,
    skew_s: float = 0.0,
    progress: Callable[[str, float], None] | None = None,
) -> DeviceResult:
    """A type passes only if all of its operating points do."""
    require_nominal(device, standard.f0_hz)
    require_per_unit(device, standard)
    points: list[PointResult] = []
    curves = []
    may_declare = not (device.reading and device.reading.options.refuse_declarations)

    def of_all(stage: str, share: float) -> None:
        if progress:
            progress(f"{device.name}: {stage}", (len(points) + share) / len(device.points))

    for point, label in zip(device.points, device.labels, strict=True):
        result, curve = judge_point(point, standard, scan_error, skew_s, label, of_all, may_declare)
        points.append(result)
        curves.append(figures.of_curve(curve, standard))
    verdict = gravest(point.verdict for point in points)
    least = min(points, key=_margin)
    worst = min(points, key=lambda point: (severity(point.verdict), _margin(point)))
    notes = list(device.reading.notes) if device.reading else []
    notes += [f"{worst.label}: {note}" if len(points) > 1 else note for note in worst.notes]
    nonpassive = union([band for point in points for band in point.nonpassive_hz])
    not_held = [band for point in points for band in without(standard.band_hz, point.held_hz)]
    alone = [point.stiff_source for point in points]
    has_strength = device.unit == "pu" and all(each.may_be_good for each in alone)
    strength = figures.strengths(curves, standard) if has_strength else None
    partial = any(each.doubt for each in alone) or not all(each.is_whole for each in curves)
    partial_scr = figures.partial_scr(curves) if partial and strength else None
    violations, f0_hz = union([band for p in points for band in p.violations_hz]), standard.f0_hz
    required = None if partial else figures.required_scr(strength)
    ratio = partial_scr if partial else required
    own = None if ratio is None else max((each.own_limit for each in curves), key=lambda x: x.scr)
    if own and ratio and verdict != "pass":
        segment = min(curves, key=lambda each: each.least_strength).weakest_segment
        notes += findings.strictness_notes(
            standard, segment, ratio, own.scr, nonpassive, violations
        )
    warnings = _cable_warning(nonpassive, standard) + _slow_warning(device, standard, required)
    warnings += findings.declared_error_warning(alone)
    warnings += [
        f"{label}: {warning}" if len(points) > 1 else warning
        for point, label, each in zip(device.points, device.labels, alone, strict=True)
        for warning in findings.scan_warnings(point, each)
    ]
    warnings += findings.rating_warning(device) if strength else []
    tightest = min(curves, key=lambda each: each.spare_error) if verdict == "pass" else None
    return DeviceResult(
        **scan_fields(device, standard.f0_hz),
        verdict=verdict,
        margin=least.margin,
        worst_hz=least.worst_hz,
        worst_point=worst.label,
        violations_hz=violations,
        unresolved_hz=union([band for point in points for band in point.unresolved_hz]),
        held_hz=without(standard.band_hz, not_held),
        rescan_hz=sorted({hz for point in points for hz in point.rescan_hz}),
        nonpassive_hz=nonpassive,
        homotopy=homotopy(device.points[points.index(least)], standard, least.margin),
        points=points,
        notes=notes,
        warnings=warnings,
        hints=convention_hints(device, standard) if violations else physics_hints(device, f0_hz),
        segment_margins=figures.segment_margins(curves, standard),
        survives_gain_error=tightest and tightest.spare_error + scan_error,
        survives_skew_s=tightest and min(each.spare_skew_s for each in curves) + skew_s,
        tightest_hz=tightest and tightest.tightest_hz,
        settling_scan_error=max(
            (each.settling_scan_error or 0) * (not each.is_good) for each in alone
        )
        or None,
        required_scr=required,
        strength=strength,
        rating_mva=device.rating_mva,
        voltage_kv=device.voltage_kv,
        critical_scr=own and own.scr,
        critical_hz=own and own.hz,
        partial=partial,
        partial_scr=partial_scr,
    )


def certify(
    devices: Sequence[DeviceResult],
    standard: Standard | None,
    record: StandardRecord | None,
    scan_error: float,
    skew_s: float = 0.0,
) -> Certificate:
    return Certificate(
        verdict=gravest(device.verdict for device in devices),
        created=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        tool=Tool(name="pnpcert", version=__version__),
        standard=record,
        scan_error=scan_error,
        channel_skew_s=skew_s,
        devices=list(devices),
        assumptions=assumptions(standard, devices, scan_error, skew_s) if standard else [],
    )


def require_nominal(device: Device, f0_hz: float, whose: str = "the standard's") -> None:
    if device.f0_hz is not None and abs(device.f0_hz - f0_hz) > 1e-6 * f0_hz:
        raise PnpcertError(
            f"{device.source}: its nominal frequency is {device.f0_hz:g} Hz, and {whose} is "
            f"{f0_hz:g} Hz: use a standard and scans made for one and the same grid"
        )


def require_per_unit(device: Device, standard: Standard) -> None:
    """A short-circuit ratio means nothing without the device's own rating."""
    if standard.min_scr is not None and device.unit != "pu":
        in_siemens = "give its rating with --rating MVA and --voltage KV"
        remedy = in_siemens if device.unit else f"pass --unit pu, or --unit S and {in_siemens}"
        raise PnpcertError(
            f"{device.source}: this standard sets a short-circuit ratio, which needs a scan in per "
            f"unit, and the scan {'is in siemens' if device.unit else 'states no unit'}: {remedy}"
        )


def scan_fields(device: Device, f0_hz: float) -> dict[str, Any]:
    """The fields of a `ScanRecord` for this device."""
    reading = device.reading
    conventions = dict(reading.conventions) if reading else {}
    if device.f0_hz is None:
        conventions["f0_hz"] = Convention(float(f0_hz), "standard")
    if reading is None:
        return {"name": device.name, "conventions": conventions}
    return {
        "name": device.name,
        "file": reading.file,
        "sha256": reading.sha256,
        "scan_format": reading.format,
        "options": reading.options,
        "conventions": conventions,
        "companions": reading.companions,
    }


def _margin(point: PointResult) -> float:
    return np.inf if point.margin is None else point.margin


def _slow_warning(device: Device, standard: Standard, required: float | None) -> list[str]:
    """A ratio holds on the band. Say so where a slower mode seems to need a higher one."""
    if not standard.min_scr or required is None:
        return []
    bottom = standard.band_hz[0]
    lines = [slow_limit(p, rx, standard.f0_hz, bottom) for p in device.points for rx in standard.rx]
    # No grid is as weak as a twentieth of the device's own rating.
    if 1 / min(lines) <= max(required, 0.05):
        return []
    return [
        f"Below the band, and not judged: a mode slower than {as_text.number(bottom)} Hz may "
        f"become unstable at a short-circuit ratio of about {1 / min(lines):.2g} already. That is "
        "an estimate: confirm it with a power-flow study."
    ]


def _cable_warning(nonpassive: list[Band], standard: Standard) -> list[str]:
    above = [(max(lo, standard.f0_hz), hi) for lo, hi in nonpassive if hi > standard.f0_hz]
    if not above:
        return []
    # Under min_scr, capacitance is weighed with the rest of the grid, as far as the band goes.
    if standard.min_scr and above[-1][1] < standard.band_hz[1]:
        return []
    return [
        f"Not passive above the fundamental, on {as_text.hertz(above, most=6)}: "
        "cables resonate there, and this check alone does not cover their capacitance."
    ]
