"""The notes of a verdict: why it is not a pass, and what else the scan shows."""

import numpy as np

from pnpcert.certification.margin_curve import MarginCurve, sample_margins
from pnpcert.certification.rescan import Cause, causes
from pnpcert.core import as_text
from pnpcert.core.bands import Band, bands
from pnpcert.core.matrices import is_identity, norm
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.margin import ROUNDING
from pnpcert.estimation import thresholds
from pnpcert.estimation.scan_fit import left_out
from pnpcert.estimation.stiff_source import Doubt, StiffSource

USUAL_ADMITTANCE_PU = (0.2, 1000.0)
"""Converters peak at 1 to 200 per unit, so a slip of a thousand in the rating leaves this range."""

FAR_APART = 2.0
"""A required ratio of more than this many times the unit's own limit is explained. A standard that
was made for the unit asks for about 5% more."""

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
    "misfit": "The margin does not clear what the fitted curve leaves unexplained on {where}: "
    "scan there again, more densely.",
}


_ALONE: dict[Doubt, str] = {
    "too short": f"A scan of fewer than {thresholds.FEWEST_SAMPLES} samples is too short to search "
    "for a mode that is unstable on a stiff source.",
    "sparse": "The scan may show {mode} that is unstable on a stiff source, where its samples are "
    "too far apart to tell.",
    "weak": "The scan shows either {mode} that is unstable on a stiff source, or an error of its "
    "own.",
    "narrow": "Near {near} the scan shows either a resonance too narrow to tell whether it is "
    "stable on a stiff source, or an error of its own.",
    "unexplained": "No model explains the scan, least of all near {near}, so it gives no evidence "
    "that the device is stable on a stiff source.",
    "end sample": "The scan's end, at {near}, does not fit the other samples. A mode that is "
    "unstable on a stiff source would look so: add samples beyond that end, and denser ones there.",
    "slow": "The scan shows {mode} among its lowest samples, which cannot tell whether it is "
    "stable on a stiff source: add samples below the band, and denser ones there.",
    "beyond": "The top of the scan points to {mode} that is unstable on a stiff source: scan past "
    "that frequency.",
}
# Here the scan may well show a growing mode, so the remedy that is offered is to look.
_NEEDS_SAMPLES = ("slow", "end sample", "sparse", "beyond", "too short")
DECLARATION = (
    "With it you sign that this unit, with these settings, has run on a stiff source at each "
    "scanned operating point, and settled with no lasting or growing oscillation. The result names "
    "the declaration, and an operator may refuse it."
)
DECLARATION_REFUSED = (
    "it rests on a declaration that the unit is stable alone, and declarations are refused: "
    "ask for a certificate from `pnpcert check --refuse-declarations`"
)


def doubts(curve: MarginCurve, point: Spectrum, f0_hz: float) -> list[str]:
    """One sentence for each cause that leaves a part of the band unresolved."""
    notes = [f"The scan does not reach {as_text.hertz(curve.missing)}."] if curve.missing else []
    for cause, pieces in causes(curve, point, f0_hz).items():
        where = as_text.hertz(curve.where(pieces), most=6)
        share = as_text.percent(curve.spans.error[curve.span[pieces]].max())
        notes.append(_DOUBTS[cause].format(where=where, share=share))
    return notes


def stiff_source_notes(alone: StiffSource, is_only_doubt: bool = False) -> list[str]:
    """Why a device is not taken to be stable alone, and what would settle that."""
    if alone.is_good:
        return []
    near = f"{as_text.number(alone.hz or 0)} Hz"
    if alone.doubt:
        notes = [_ALONE[alone.doubt].format(near=near, mode=_mode(alone))]
        if alone.settling_scan_error is not None:
            percent = f"{100 * alone.settling_scan_error:g}"
            notes[0] += (
                f" A stable model comes within {percent}%: if the scan can be that far off, "
                f"--scan-error {percent} settles this doubt."
            )
        if alone.declaration_settles and alone.doubt not in _NEEDS_SAMPLES:
            effect = "is all that is missing" if is_only_doubt else "would lift that one doubt"
            notes.append(f"The declaration --stable-alone {effect}. {DECLARATION}")
        return notes
    mode = f"{near}, growing at {alone.growth_per_s:.3g}/s"
    if alone.status == "marginal":
        return [f"The model has an undamped mode on a stiff source ({mode}): damp it or remove it."]
    finding = (
        "The scan shows an unstable resonance" if alone.evidence == "scan" else "A mode is unstable"
    )
    return [f"{finding} at {mode}: the device is not stable alone on a stiff source."]


def _mode(alone: StiffSource) -> str:
    rate = "" if alone.growth_per_s is None else f" ({alone.growth_per_s:+.2g}/s in the fit)"
    return f"a mode near {as_text.number(alone.hz or 0)} Hz{rate}"


def scan_warnings(point: Spectrum, alone: StiffSource | None = None) -> list[str]:
    """What the fit set aside: each lone bad sample, and an unstable mode that blocks nothing."""
    warnings = []
    if strays := left_out(point):
        listed = [f"{as_text.number(hz)} Hz ({as_text.percent(x)} off)" for hz, x in strays.items()]
        warnings.append(
            f"The other samples do not bear out the one at {as_text.listed(listed, most=12)}. It "
            "was left out of the fit, and counts as error there. A narrow resonance would look "
            "the same, so measure again there, and close beside it."
        )
    if alone and alone.status == "assumed" and alone.hz is not None:
        reason = (
            "The scan is too rough there for that to block a pass."
            if alone.ground == "shape"
            else "That is overruled only because the unit is said to have settled on one."
        )
        warnings.append(f"The scan suggests {_mode(alone)} that grows on a stiff source. {reason}")
    return warnings


def rough_stretches(curve: MarginCurve) -> list[str]:
    noise = curve.spans.noise[curve.span] * ~curve.spans.blind[curve.span]
    if not (is_rough := noise > thresholds.NOISE_FACTOR * thresholds.PLAUSIBLE_ERROR).any():
        return []
    ends = curve.hz[is_rough]
    return [
        f"Within {as_text.hertz([(ends[0, 0], ends[-1, 1])])} the scan is rough. An error of up to "
        f"{as_text.percent(noise.max())} is allowed for, only where it is that rough."
    ]


def strictness_notes(
    standard: Standard,
    segment: int,
    required: float,
    own: float,
    nonpassive: list[Band],
    violations: list[Band],
) -> list[str]:
    """Why a segment requires a ratio far above the unit's own, and what the issuer could do."""
    if not standard.min_scr or required <= max(FAR_APART * own, standard.min_scr):
        return []
    lo, hi, m = list(stretches(standard))[segment]
    where = as_text.hertz([(lo, hi)])
    if active := [(a, b) for a, b in nonpassive if a <= hi and b >= lo]:
        demand = "asks for passivity" if is_identity(m) else "was made for other types"
        cause = (
            f"It is not passive on {as_text.hertz(active, most=3)}, and the multiplier on {where} "
            f"{demand}."
        )
    elif any(a <= hi and b >= lo for a, b in violations):
        cause = f"It is passive on {where}, but the multiplier there was made for other types."
    else:
        cause = f"On {where} the scan's error is large, and counts against it."
    return [
        f"The ratio that this standard requires is far above the unit's own limit. {cause} The "
        "operator could admit this type with `pnpcert synthesize --extend`, or judge the real grid "
        "with `pnpcert network`."
    ]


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
