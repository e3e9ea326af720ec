"""The verdict on one operating point."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from pnpcert.certification import findings, model_checks
from pnpcert.certification.certificate import PointResult
from pnpcert.certification.margin_curve import MarginCurve
from pnpcert.certification.records import Verdict, opened
from pnpcert.certification.rescan import rescan_frequencies
from pnpcert.core import as_text
from pnpcert.core.bands import union
from pnpcert.core.spectrum import Spectrum
from pnpcert.core.standard import Standard
from pnpcert.criterion.margin import nonpassive_bands
from pnpcert.estimation.scan_fit import left_out
from pnpcert.estimation.stiff_source import stiff_source


def judge_point(
    point: Spectrum,
    standard: Standard,
    scan_error: float,
    skew_s: float,
    label: str,
    progress: Callable[[str, float], None],
    may_declare: bool = True,
) -> tuple[PointResult, MarginCurve]:
    progress("testing the band", 0.0)
    point, curve = model_checks.sampled_margin_curve(point, standard, scan_error, skew_s)
    alone = stiff_source(point, scan_error, standard.band_hz[1])
    alone = replace(alone, declaration_settles=alone.declaration_settles and may_declare)
    violations = curve.violations()
    unresolved = union(curve.where(curve.unresolved) + curve.missing)
    verdict: Verdict = "pass"
    if violations or alone.status == "unstable":
        verdict = "fail"
    elif unresolved or not alone.is_good:
        verdict = "inconclusive"

    notes = []
    if verdict != "fail" or not alone.doubt:
        notes += findings.stiff_source_notes(alone, is_only_doubt=not unresolved)
    notes += findings.isolated_violations(point, violations)
    rescan: list[float] = []
    if verdict == "inconclusive":
        notes += findings.doubts(curve, point, standard.f0_hz)
        if point.model is None:
            rescan = rescan_frequencies(curve, point, standard, alone)
    reach = None
    if point.model is None:
        notes += findings.rough_stretches(curve)
        notes += findings.outside_the_band(point, standard)
    elif verdict == "pass" and not (scan_error or skew_s or standard.min_scr):
        progress("following the model beyond the band", 0.5)
        reach = model_checks.reach(point.model, standard)
        notes.append(f"This model by itself meets the standard on {as_text.hertz([reach])}.")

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
        reach_hz=reach and opened(reach),
        notes=notes,
        left_out_hz=list(left_out(point)),
    )
    return result, curve
