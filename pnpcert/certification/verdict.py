"""From a device and a standard to its verdict, and from verdicts to a certificate."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from msgspec.structs import replace

from pnpcert.certification import diagnostics, figures, margin_curve
from pnpcert.certification.assumptions import assumptions
from pnpcert.certification.certificate import (
    Certificate,
    Conflict,
    DeviceResult,
    PointResult,
    Scope,
    StandardRecord,
    Tool,
    gravest,
    severity,
    with_null,
)
from pnpcert.certification.findings import (
    LeaveOut,
    ModelReach,
    NoStandard,
    NoStandardToMeet,
    UnstableAlone,
    Violates,
)
from pnpcert.certification.margin_curve import MarginCurve
from pnpcert.certification.misreading import convention_hints, physics_hints
from pnpcert.certification.rescan import rescan_frequencies
from pnpcert.core.bands import union, without
from pnpcert.core.errors import PnpcertError
from pnpcert.core.findings import Finding, about, outcome
from pnpcert.core.reading import Convention
from pnpcert.core.spectrum import Device, Spectrum, distinct_names, require_same_nominal
from pnpcert.core.standard import Standard
from pnpcert.core.workers import Progress
from pnpcert.criterion.margin import nonpassive_bands
from pnpcert.estimation.character import forms_grid
from pnpcert.estimation.scan_fit import left_out, shrink_fit
from pnpcert.estimation.stiff_source import stiff_source
from pnpcert.version import __version__


def judge_point(
    point: Spectrum,
    standard: Standard,
    scan_error: float,
    skew_s: float,
    label: str,
    progress: Progress,
    may_declare: bool = True,
) -> tuple[PointResult, MarginCurve, list[Finding]]:
    progress("testing the band", 0.0)
    point, curve = margin_curve.sampled_margin_curve(point, standard, scan_error, skew_s)
    alone = stiff_source(point, scan_error, standard.band_hz[1])
    alone = replace(alone, declaration_settles=alone.declaration_settles and may_declare)
    violations = curve.violations()
    unresolved = union(curve.where(curve.unresolved) + curve.missing)
    found = diagnostics.on_a_stiff_source(alone, is_only_doubt=not (unresolved or violations))
    found += diagnostics.on_the_band(curve, point, standard.f0_hz)
    verdict, rescan, reach = outcome(found), [], None
    if point.model is None:
        found += diagnostics.outside_the_band(point, standard) + diagnostics.set_aside(point, alone)
        if verdict == "inconclusive" or (verdict == "fail" and curve.spans.blind[curve.span].any()):
            rescan = rescan_frequencies(curve, point, standard, alone)
    elif verdict == "pass" and not (scan_error or skew_s or standard.min_scr or standard.classes):
        progress("following the model beyond the band", 0.5)
        reach = with_null(margin_curve.reach(point.model, standard))
        found.append(ModelReach(*reach))

    judged = not np.isnan(curve.measured).all()
    worst = np.nanargmin(curve.measured) if judged else 0
    margin, hz, angle = (
        float(column.flat[worst]) if judged else None
        for column in (curve.measured, curve.hz, curve.angle_deg)
    )
    result = PointResult(
        label=label,
        p_pu=point.p_pu,
        q_pu=point.q_pu,
        v_pu=point.v_pu,
        verdict=verdict,
        margin=margin,
        worst_hz=hz,
        worst_angle_deg=angle,
        samples=len(point.frequency_hz),
        scanned_hz=(float(point.frequency_hz[0]), float(point.frequency_hz[-1])),
        violations_hz=violations,
        unresolved_hz=unresolved,
        held_hz=curve.where(curve.held),
        rescan_hz=rescan,
        nonpassive_hz=nonpassive_bands(point.frequency_hz, point.admittance),
        stiff_source=alone,
        reach_hz=reach,
        left_out_hz=list(left_out(point)),
    )
    return result, curve, found


def judge(
    device: Device,
    standard: Standard,
    scan_error: float = 0.0,
    skew_s: float = 0.0,
    progress: Progress | None = None,
) -> DeviceResult:
    """A type passes only if all of its operating points do."""
    require_nominal(device, standard.f0_hz)
    require_per_unit(device, standard)
    standard = standard if standard.class_name else standard.for_class(None)
    points: list[PointResult] = []
    curves, found = [], list(device.reading.findings) if device.reading else []
    may_declare = not (device.reading and device.reading.options.refuse_declarations)

    def of_all(stage: str, share: float) -> None:
        if progress:
            progress(f"{device.name}: {stage}", (len(points) + share) / len(device.points))

    for point, label in zip(device.points, device.labels, strict=True):
        result, curve, own = judge_point(
            point, standard, scan_error, skew_s, label, of_all, may_declare
        )
        found += about(label if len(device.points) > 1 else None, own)
        points.append(result)
        curves.append(figures.of_curve(curve, standard))
        shrink_fit(point)
    forms = forms_grid(device, standard.f0_hz)
    found += diagnostics.of_its_class(device, standard, points, forms)
    alone = [point.stiff_source for point in points]
    has_strength = device.unit == "pu" and all(each.may_be_good for each in alone)
    strength = figures.strengths(curves, standard) if has_strength else None
    found += diagnostics.odd_rating(device, standard, strength) if strength else []
    verdict = outcome(found)
    least = min(points, key=_margin)
    worst = min(points, key=lambda point: (severity(point.verdict), _margin(point)))
    nonpassive = union([band for point in points for band in point.nonpassive_hz])
    not_held = [band for point in points for band in without(standard.band_hz, point.held_hz)]
    partial = any(each.doubt for each in alone) or not all(each.is_whole for each in curves)
    partial_scr = figures.partial_scr(curves) if partial and strength else None
    violations, f0_hz = union([band for p in points for band in p.violations_hz]), standard.f0_hz
    required = None if partial else figures.required_scr(strength)
    ratio = partial_scr if partial else required
    limit = None if ratio is None else max((x.own_limit for x in curves), key=lambda x: x.scr)
    if limit and ratio and verdict != "pass":
        segment = min(curves, key=lambda each: each.least_strength).weakest_segment
        found += diagnostics.strictness(standard, segment, ratio, limit.scr, nonpassive, violations)
    found += diagnostics.cable_risk(nonpassive, standard)
    found += diagnostics.slower_mode(
        device, standard, required, limit
    ) + diagnostics.declared_error(alone)
    found += convention_hints(device, standard) if violations else physics_hints(device, f0_hz)
    errors = [each.settling_scan_error for each in alone if not each.is_good]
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
        homotopy=figures.homotopy(device.points[points.index(least)], standard, least.margin),
        points=points,
        findings=found,
        segment_margins=figures.segment_margins(curves, standard),
        survives_gain_error=tightest and tightest.spare_error + scan_error,
        survives_skew_s=tightest and min(each.spare_skew_s for each in curves) + skew_s,
        tightest_hz=tightest and tightest.tightest_hz,
        settling_scan_error=max(filter(None, errors), default=None),
        required_scr=required,
        strength=strength,
        rating_mva=device.rating_mva,
        voltage_kv=device.voltage_kv,
        critical_scr=limit and limit.scr,
        critical_hz=limit and limit.hz,
        partial=partial,
        partial_scr=partial_scr,
        class_name=standard.class_name,
        own_floors=figures.own_floors(curves, standard) if has_strength else None,
        forms_grid=forms if strength else None,
    )


# What a candidate that could not be proved still tells of a type.
_OF_A_TRIAL = (
    "unresolved_hz", "rescan_hz", "settling_scan_error", "critical_scr", "critical_hz", "partial",
    "partial_scr",
)  # fmt: skip


def unproved(
    devices: Sequence[Device],
    scope: Scope,
    scan_error: float,
    found: list[Finding],
    conflicts: Sequence[Conflict],
    trials: Sequence[DeviceResult],
    rescan_hz: list[float],
) -> tuple[list[DeviceResult], list[Finding], list[Conflict]]:
    """The verdicts on types that have no standard, and the search's findings and conflicts.

    `trials` are their verdicts under a candidate, by failing which a type violates nothing. One
    that is unstable alone outweighs whatever else was found.
    """
    results, unstable, added = [], [], []
    for k, (device, name) in enumerate(zip(devices, distinct_names(devices), strict=True)):
        bands = [each.band_hz for each in conflicts if name in each.types]
        own = [x for x in trials[k].findings if not isinstance(x, Violates)] if trials else []
        for point, label in zip(device.points, device.labels, strict=True) if not trials else ():
            alone = stiff_source(point, scan_error, scope.band_hz[1])
            of_point = diagnostics.on_a_stiff_source(alone) + diagnostics.set_aside(point, alone)
            own += about(label if len(device.points) > 1 else None, of_point)
        if mode := next((each for each in own if isinstance(each, UnstableAlone)), None):
            unstable.append(name)
            if not bands:
                added.append(Conflict(band_hz=(mode.hz,) * 2, types=[name], cause="unstable alone"))
        own.append(Violates(bands) if bands else NoStandardToMeet())
        fields: dict[str, Any] = {"rescan_hz": rescan_hz, "violations_hz": bands}
        fields |= {name: getattr(trials[k], name) for name in _OF_A_TRIAL} if trials else {}
        fields |= scan_fields(device, scope.f0_hz)
        results.append(DeviceResult(**fields, verdict=outcome(own), findings=own))
    if unstable:
        found = [NoStandard("unstable alone"), *(LeaveOut([x], "unstable alone") for x in unstable)]
    return results, found, [*conflicts, *added]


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
    remedy = "use a standard and scans made for one and the same grid"
    require_same_nominal(device.f0_hz, f0_hz, device.source, whose, remedy)


def require_per_unit(device: Device, standard: Standard) -> None:
    """A short-circuit ratio or a floor means nothing without the device's own rating."""
    if (standard.min_scr is not None or standard.classes) and device.unit != "pu":
        sets = "floors, which need" if standard.classes else "a short-circuit ratio, which needs"
        in_siemens = "give its rating with --rating MVA and --voltage KV"
        remedy = in_siemens if device.unit else f"pass --unit pu, or --unit S and {in_siemens}"
        raise PnpcertError(
            f"{device.source}: this standard sets {sets} a scan in per unit, "
            f"and the scan {'is in siemens' if device.unit else 'states no unit'}: {remedy}"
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
