"""From spectra and a standard to verdicts."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from pnpcert.certification import model_checks
from pnpcert.certification.assumptions import assumptions
from pnpcert.certification.certificate import (
    Certificate,
    DeviceResult,
    PointResult,
    SegmentValue,
    StandardRecord,
)
from pnpcert.certification.convention_hints import convention_hints
from pnpcert.certification.device_strength import defines_strength, segment_strengths
from pnpcert.certification.homotopy_record import homotopy
from pnpcert.certification.margin_curve import MarginCurve
from pnpcert.certification.records import Tool, Verdict, gravest, opened, severity
from pnpcert.certification.rescan import doubts, rescan_frequencies
from pnpcert.core import as_text
from pnpcert.core.bands import Band, bands, union, without
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import unit
from pnpcert.core.reading import Convention
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.angles import least_over_angles
from pnpcert.criterion.margin import ROUNDING, nonpassive_bands
from pnpcert.estimation.stiff_source import StiffSource, stiff_source
from pnpcert.version import __version__


def judge_point(
    point: Spectrum, standard: Standard, scan_error: float = 0.0, label: str = ""
) -> PointResult:
    point, found = model_checks.sampled_margin_curve(point, standard, scan_error)
    alone = stiff_source(point)
    violations = found.violations()
    unresolved = union(found.where(found.unresolved) + found.missing)
    verdict: Verdict = "pass"
    if violations or alone.status == "unstable":
        verdict = "fail"
    elif unresolved or alone.status in ("marginal", "unresolved"):
        verdict = "inconclusive"

    notes = _stiff_source_notes(alone) + _isolated(found, violations)
    rescan: list[float] = []
    if verdict == "inconclusive":
        notes += doubts(found)
        if point.model is None:
            suspect_hz = alone.hz if alone.status == "unresolved" else None
            rescan = rescan_frequencies(found, standard.f0_hz, suspect_hz).tolist()
    reach = None
    if point.model is None:
        notes += _outside_band(point, standard)
    elif verdict == "pass" and not scan_error:
        reach = model_checks.reach(point.model, standard)
        notes.append(f"The model holds on {as_text.hertz([reach])}.")

    judged = not np.isnan(found.margin).all()
    worst = np.nanargmin(found.margin) if judged else 0
    margin, hz, angle = (
        float(column.flat[worst]) if judged else None
        for column in (found.margin, found.hz, found.angle_deg)
    )
    return PointResult(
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
        held_hz=found.where(found.held),
        rescan_hz=rescan,
        nonpassive_hz=nonpassive_bands(point.frequency_hz, point.admittance),
        stiff_source=alone,
        reach_hz=reach and opened(reach),
        notes=notes,
    )


def judge(
    device: Device, standard: Standard, scan_error: float = 0.0, skew_s: float = 0.0
) -> DeviceResult:
    """A type passes only if all of its operating points do."""
    require_nominal(device, standard.f0_hz)
    points = [
        judge_point(point, standard, scan_error, label)
        for point, label in zip(device.points, device.labels, strict=True)
    ]
    verdict = gravest(point.verdict for point in points)
    least = min(points, key=_margin)
    worst = min(points, key=lambda point: (severity(point.verdict), _margin(point)))
    notes = list(device.reading.notes) if device.reading else []
    notes += [f"{worst.label}: {note}" if len(points) > 1 else note for note in worst.notes]
    nonpassive = union([band for point in points for band in point.nonpassive_hz])
    not_held = [band for point in points for band in without(standard.band_hz, point.held_hz)]
    curves = [model_checks.sampled_margin_curve(p, standard, scan_error)[1] for p in device.points]
    extra: dict[str, Any] = {"rating_mva": device.rating_mva, "voltage_kv": device.voltage_kv}
    edges = [(lo, hi) for lo, hi, _ in stretches(standard)]

    def by_segment(rows: Any) -> list[SegmentValue]:
        return [
            SegmentValue(from_hz=lo, to_hz=hi, value=None if None in values else min(values))
            for (lo, hi), values in zip(edges, zip(*rows, strict=True), strict=True)
        ]

    def least_on(c: MarginCurve, lo: float, hi: float) -> float | None:
        values = c.margin[(c.hz[:, 0] >= lo) & (c.hz[:, 1] <= hi)]
        return None if np.isnan(values).all() else float(np.nanmin(values))

    extra["segment_margins"] = by_segment([least_on(c, *each) for each in edges] for c in curves)
    if verdict == "pass":
        extra["survives_gain_error"] = min(float(c.slack.min()) for c in curves) + scan_error
        extra["survives_skew_s"] = min(float((c.slack / c.hz).min()) for c in curves) / 2 / np.pi
        extra["tightest_hz"] = least.worst_hz
    if device.unit == "pu" and defines_strength(standard):
        extra["strength"] = by_segment(segment_strengths(c.spans, standard) for c in curves)
        values = [each.value for each in extra["strength"]]
        extra["required_scr"] = None if None in values else max(0.0, -min(values))
    return DeviceResult(
        **extra,
        **scan_fields(device, standard.f0_hz),
        verdict=verdict,
        margin=least.margin,
        worst_hz=least.worst_hz,
        worst_point=worst.label,
        violations_hz=union([band for point in points for band in point.violations_hz]),
        unresolved_hz=union([band for point in points for band in point.unresolved_hz]),
        held_hz=without(standard.band_hz, not_held),
        rescan_hz=sorted({hz for point in points for hz in point.rescan_hz}),
        nonpassive_hz=nonpassive,
        homotopy=homotopy(device.points[points.index(least)], standard, least.margin),
        points=points,
        notes=notes,
        warnings=_cable_warning(nonpassive, standard.f0_hz),
        hints=convention_hints(device, standard)
        if any(point.violations_hz for point in points)
        else [],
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
        assumptions=assumptions(standard, devices, scan_error) if standard else [],
    )


def require_nominal(device: Device, f0_hz: float, whose: str = "the standard's") -> None:
    if device.f0_hz is not None and abs(device.f0_hz - f0_hz) > 1e-6 * f0_hz:
        raise PnpcertError(
            f"{device.source}: its nominal frequency is {device.f0_hz:g} Hz, and {whose} is "
            f"{f0_hz:g} Hz: use a standard and scans made for one and the same grid"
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


def _stiff_source_notes(alone: StiffSource) -> list[str]:
    if alone.status in ("stable", "assumed"):
        return []
    if alone.status == "unresolved":
        return [
            f"The scan may show an unstable resonance near {as_text.number(alone.hz or 0)} Hz, "
            "where its samples are too far apart to tell."
        ]
    mode = f"{as_text.number(alone.hz or 0)} Hz, growing at {alone.growth_per_s:.3g}/s"
    if alone.status == "marginal":
        return [f"The model has an undamped mode on a stiff source ({mode}): damp it or remove it."]
    finding = (
        "The scan shows an unstable resonance" if alone.evidence == "scan" else "A mode is unstable"
    )
    return [f"{finding} at {mode}: the device is not stable alone on a stiff source."]


def _isolated(found: MarginCurve, violations: list[Band]) -> list[str]:
    lone = [(lo, hi) for lo, hi in violations if lo == hi and lo in found.spans.hz]
    if not lone:
        return []
    return [
        f"The violation at {as_text.hertz(lone, most=6)} is one isolated sample: "
        "scan there again to rule out a glitch."
    ]


def _outside_band(point: Spectrum, standard: Standard) -> list[str]:
    hz, (bottom, top) = point.frequency_hz, standard.band_hz
    found: list[Band] = []
    for outside in ((0.0, bottom), (top, np.inf)):
        for lo, hi, m in stretches(standard, outside):
            here = (hz >= lo) & (hz <= hi) & ((hz < bottom) | (hz > top))
            if here.any():
                y = unit(point.admittance[here])
                margin = least_over_angles(m, y, standard.angle_spread_deg, enough=ROUNDING).value
                found += bands(hz[here], hz[here], margin <= ROUNDING)
    if not found:
        return []
    return [f"Outside the band, and not judged: the condition fails on {as_text.hertz(found, 6)}."]


def _cable_warning(nonpassive: list[Band], f0_hz: float) -> list[str]:
    above = [(max(lo, f0_hz), hi) for lo, hi in nonpassive if hi > f0_hz]
    if not above:
        return []
    return [
        f"Not passive above the fundamental, on {as_text.hertz(above, most=6)}: "
        "cables resonate there, and their capacitance is not covered."
    ]
