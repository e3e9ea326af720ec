"""The notes of a verdict: why it is not a pass, and what else the scan shows."""

import numpy as np

from pnpcert.certification.margin_curve import MarginCurve
from pnpcert.certification.rescan import Cause, causes
from pnpcert.certification.sample_margins import sample_margins
from pnpcert.core import as_text
from pnpcert.core.bands import Band, bands
from pnpcert.core.matrices import norm
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.core.standard import Standard
from pnpcert.criterion.margin import ROUNDING
from pnpcert.estimation import thresholds
from pnpcert.estimation.stiff_source import StiffSource

USUAL_ADMITTANCE_PU = (0.2, 1000.0)
"""Converters peak at 1 to 200 per unit, so a slip of a thousand in the rating leaves this range."""

_DOUBTS: dict[Cause, str] = {
    "hole": "The samples are too few or too far apart on {where}.",
    "narrow": "A resonance narrower than the sample spacing shows on {where}.",
    "dip": "The samples meet the standard, but the curve between them seems not to, on {where}.",
    "within error": "The samples violate the standard on {where}, but by less than the scan's "
    "declared or measured error: only a more accurate scan can settle it.",
    "known error": "The margin does not clear the scan's declared or measured error, up to "
    "{share}, on {where}: only a more accurate scan can settle it.",
    "sparse": "The samples are too sparse for their noise on {where}.",
    "noise": "The margin does not clear the scan's noise on {where}. More frequencies will not "
    "help: scan again with a longer window or a larger amplitude.",
}


def doubts(curve: MarginCurve, point: Spectrum, f0_hz: float, alone: StiffSource) -> list[str]:
    """One sentence for each cause that leaves a part of the band unresolved."""
    notes = [f"The scan does not reach {as_text.hertz(curve.missing)}."] if curve.missing else []
    for cause, pieces in causes(curve, point, f0_hz).items():
        if cause == "noise" and alone.doubt == "unexplained":
            continue  # what no model explains is not known to be noise
        where = as_text.hertz(curve.where(pieces), most=6)
        share = as_text.percent(curve.spans.error[curve.span[pieces]].max())
        notes.append(_DOUBTS[cause].format(where=where, share=share))
    return notes


def stiff_source_notes(alone: StiffSource) -> list[str]:
    if alone.is_good:
        return []
    near = f"{as_text.number(alone.hz or 0)} Hz"
    if alone.doubt == "too short":
        return [
            f"A scan of fewer than {thresholds.FEWEST_SAMPLES} samples is too short to search for "
            "a mode that is unstable on a stiff source."
        ]
    if alone.doubt == "sparse":
        return [
            f"The scan may show a mode near {near} that is unstable on a stiff source, where its "
            "samples are too far apart to tell."
        ]
    if alone.doubt:
        finding = {
            "weak": f"The scan shows either a mode near {near} that is unstable on a stiff source, "
            "or an error of its own.",
            "narrow": f"Near {near} the scan shows either a resonance too narrow to tell whether "
            "it is stable on a stiff source, or an error of its own.",
            "unexplained": f"No model explains the scan, least of all near {near}, so it gives no "
            "evidence that the device is stable on a stiff source.",
        }[alone.doubt]
        if alone.settling_scan_error is None:
            return [finding]
        percent = f"{100 * alone.settling_scan_error:g}"
        return [
            f"{finding} A stable model comes within {percent}%: if the scan can be that far off, "
            f"--scan-error {percent} settles this doubt."
        ]
    mode = f"{near}, growing at {alone.growth_per_s:.3g}/s"
    if alone.status == "marginal":
        return [f"The model has an undamped mode on a stiff source ({mode}): damp it or remove it."]
    finding = (
        "The scan shows an unstable resonance" if alone.evidence == "scan" else "A mode is unstable"
    )
    return [f"{finding} at {mode}: the device is not stable alone on a stiff source."]


def declared_error_warning(points: list[StiffSource]) -> list[str]:
    """Say so where only the declared error accounts for what looks like an unstable mode."""
    needed = max((each.settling_scan_error or 0 for each in points if each.is_good), default=0)
    if not needed:
        return []
    return [
        f"The scan misses the nearest stable model by {as_text.percent(needed)}. That is taken to "
        "be the declared error: if the scan is in truth more accurate, the device may be unstable "
        "alone."
    ]


def rating_warning(device: Device) -> list[str]:
    """Strengths scale with the rating, and nothing else in a scan shows a wrong one."""
    largest = max(float(norm(point.admittance).max()) for point in device.points)
    if USUAL_ADMITTANCE_PU[0] <= largest <= USUAL_ADMITTANCE_PU[1]:
        return []
    return [
        f"Its admittance peaks at {largest:.2g} per unit, which is not like a converter on its own "
        "rating. Every strength is wrong if the base is: check that the rating is in MVA and the "
        "voltage in kV."
    ]


def isolated_violations(point: Spectrum, violations: list[Band]) -> list[str]:
    lone = [(lo, hi) for lo, hi in violations if lo == hi and lo in point.frequency_hz]
    if not lone or point.model is not None:
        return []
    return [
        f"The violation at {as_text.hertz(lone, most=6)} is one isolated sample: "
        "measure that frequency again to rule out a glitch."
    ]


def outside_the_band(point: Spectrum, standard: Standard) -> list[str]:
    hz, (bottom, top) = point.frequency_hz, standard.band_hz
    if hz[0] >= bottom and hz[-1] <= top:
        return []
    margins = sample_margins(point, standard, (0.0, np.inf))
    violated = bands(hz, hz, (margins <= ROUNDING) & ((hz < bottom) | (hz > top)))
    if not violated:
        return []
    where = as_text.hertz(violated, most=6)
    return [f"Outside the band, and not judged: the margin is below zero on {where}."]
