"""The findings on one device: why it does not pass, and what its scan shows by itself."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from pnpcert.certification import findings
from pnpcert.certification.certificate import PointResult, Record, SegmentValue
from pnpcert.certification.figures import OwnLimit
from pnpcert.certification.margin_curve import MarginCurve, sample_margins
from pnpcert.certification.rescan import causes
from pnpcert.core.bands import Band, bands
from pnpcert.core.findings import Finding
from pnpcert.core.matrices import is_identity
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.margin import ROUNDING, nonpassive_bands
from pnpcert.criterion.strength import against_floors
from pnpcert.estimation import thresholds
from pnpcert.estimation.character import ANGLE_BAND, MOST_MEDIAN_PU, WRONG_UNIT_PU, unusual_peak
from pnpcert.estimation.scan_fit import fit_of, left_out
from pnpcert.estimation.slow_limit import slow_scr
from pnpcert.estimation.spans import too_wide
from pnpcert.estimation.stiff_source import StiffSource, stiff_source

SEQUENCES: tuple[findings.Side, findings.Side] = ("positive", "negative")
FAR_APART = 2.0
"""A required ratio of more than this many times the unit's own limit is explained. A standard that
was made for the unit asks for about 5% more."""

# Here the scan may well show a growing mode, so the remedy that is offered is to look.
_NEEDS_SAMPLES = ("slow", "end sample", "sparse", "beyond", "too short")


def on_the_band(curve: MarginCurve, point: Spectrum, f0_hz: float) -> list[Finding]:
    """Each violation, and each cause that leaves a part of the band unresolved."""
    found: list[Finding] = []
    if violations := curve.violations():
        found.append(findings.Violates(violations))
    lone = [(lo, hi) for lo, hi in violations if lo == hi and lo in point.frequency_hz]
    if lone and point.model is None:
        found.append(findings.IsolatedViolation(lone))
    if curve.missing:
        found.append(findings.NotScanned(curve.missing))
    for cause, pieces in causes(curve, point, f0_hz).items():
        error = float(curve.spans.error[curve.span[pieces]].max())
        found.append(findings.Unresolved(cause, curve.where(pieces), error))
    noise = curve.spans.noise[curve.span] * ~curve.spans.blind[curve.span]
    if (is_rough := noise > thresholds.NOISE_FACTOR * thresholds.PLAUSIBLE_ERROR).any():
        lo, hi = curve.hz[is_rough][[0, -1], [0, 1]].tolist()
        found.append(findings.RoughScan((lo, hi), float(noise.max())))
    return found


def on_a_stiff_source(alone: StiffSource, is_only_doubt: bool = False) -> list[Finding]:
    """Why a device is not taken to be stable alone, and whether a declaration would settle that."""
    if alone.is_good:
        return []
    if alone.doubt is None:
        hz, growth_per_s = alone.hz or 0.0, alone.growth_per_s or 0.0
        if alone.status == "marginal":
            return [findings.UndampedAlone(hz, growth_per_s)]
        return [findings.UnstableAlone(hz, growth_per_s, alone.evidence)]
    doubt = findings.AloneInDoubt(
        alone.doubt, alone.hz, alone.growth_per_s, alone.settling_scan_error
    )
    is_offered = alone.declaration_settles and alone.doubt not in _NEEDS_SAMPLES
    return [doubt, findings.Declare(is_only_doubt)] if is_offered else [doubt]


def set_aside(point: Spectrum, alone: StiffSource) -> list[Finding]:
    """What the fit set aside: each lone bad sample, and an unstable mode that blocks nothing."""
    found: list[Finding] = []
    if strays := left_out(point):
        found.append(findings.LeftOut(list(strays), list(strays.values())))
    if alone.status == "assumed" and alone.hz is not None and alone.growth_per_s is not None:
        found.append(findings.SuggestedMode(alone.hz, alone.growth_per_s, alone.named_ground))
    return found


def outside_the_band(point: Spectrum, standard: Standard) -> list[Finding]:
    hz, (bottom, top) = point.frequency_hz, standard.band_hz
    if hz[0] >= bottom and hz[-1] <= top:
        return []
    margins = sample_margins(point, standard, (0.0, np.inf))
    violated = bands(hz, hz, (margins <= ROUNDING) & ((hz < bottom) | (hz > top)))
    return [findings.ViolatesOutsideBand(violated)] if violated else []


def strictness(
    standard: Standard,
    segment: int,
    required: float,
    own: float,
    nonpassive: list[Band],
    violations: list[Band],
) -> list[Finding]:
    """Why a segment requires a ratio far above the unit's own."""
    if not standard.min_scr or required <= max(FAR_APART * own, standard.min_scr):
        return []
    lo, hi, m = list(stretches(standard))[segment]
    active, violated = (
        [(a, b) for a, b in each if a <= hi and b >= lo] for each in (nonpassive, violations)
    )
    cause: Literal["passivity", "other types", "scan error"] = "scan error"
    if active or violated:
        cause = "passivity" if active and is_identity(m) else "other types"
    return [findings.StrictStandard(cause, (float(lo), float(hi)), active)]


def declared_error(points: list[StiffSource]) -> list[Finding]:
    """Where only the declared error accounts for what looks like an unstable mode."""
    needed = max((each.settling_scan_error or 0 for each in points if each.is_good), default=0)
    return [findings.RestsOnDeclaredError(needed)] if needed else []


def odd_rating(
    device: Device, standard: Standard, strength: Sequence[SegmentValue]
) -> list[Finding]:
    """Strengths scale with the rating, and nothing else in a scan shows a wrong one.

    A scan that is far too small could meet an allowed short-circuit ratio wrongly, if it takes
    strength somewhere. Floors could be met wrongly by one that is far too large as well.
    """
    if (peak := unusual_peak(device)) is None:
        return []
    if standard.classes:
        matters = not WRONG_UNIT_PU <= peak <= MOST_MEDIAN_PU
    else:
        takes = any((each.value or 0) < 0 for each in strength)
        matters = bool(standard.min_scr) and takes and peak < WRONG_UNIT_PU
    return [findings.RatingInDoubt(peak) if matters else findings.OddRating(peak)]


def of_its_class(
    device: Device, standard: Standard, points: Sequence[PointResult], forms: bool
) -> list[Finding]:
    """What a device lacks for its class, in the terms of the floors."""
    if (own := standard.unit_class) is None:
        return []
    is_seen = all(each.frequency_hz[0] < ANGLE_BAND[1] * standard.f0_hz for each in device.points)
    found: list[Finding] = []
    if own.forms_grid and not forms and is_seen:
        found.append(findings.NotAFormer(own.name))
    failing = [k for k, each in enumerate(points) if each.violations_hz]
    if failing:
        k = min(failing, key=lambda k: points[k].margin or 0)
        point, hz = device.points[k], points[k].worst_hz or 0.0
        nearest = np.abs(point.frequency_hz - hz).argmin()
        y = point.model.admittance(np.array([hz])) if point.model else point.admittance[[nearest]]
        here = [(n, m) for n, (lo, hi, m) in enumerate(stretches(standard)) if lo <= hz <= hi]
        views = [against_floors(m, standard.floors[n], y) for n, m in here]
        view = min(views, key=lambda each: (each.net - each.floor).min())
        side = int((view.own[0] - view.floor).argmin())
        figures = view.own[0, side], view.net[0, side], view.floor[side], view.turn_deg[side]
        found.append(findings.BelowFloor(SEQUENCES[side], hz, *map(float, figures)))
    return found


def slower_mode(
    device: Device, standard: Standard, required: float | None, own: OwnLimit | None
) -> list[Finding]:
    """A ratio holds on the band. A slower mode may seem to need a higher one."""
    if not (standard.min_scr or standard.classes) or required is None:
        return []
    required = own.scr if standard.classes and own else required
    bottom = standard.band_hz[0]
    ratio = slow_scr(device, standard.rx, standard.f0_hz, bottom)
    return [findings.SlowLimit(float(bottom), ratio)] if ratio > required else []


def cable_risk(nonpassive: list[Band], standard: Standard) -> list[Finding]:
    above = [(max(lo, standard.f0_hz), hi) for lo, hi in nonpassive if hi > standard.f0_hz]
    # With floors, capacitance is weighed with the rest of the grid, as far as the band goes.
    if not above or ((standard.min_scr or standard.classes) and above[-1][1] < standard.band_hz[1]):
        return []
    return [findings.ActiveAboveFundamental(above)]


class ScanSummary(Record, frozen=True, kw_only=True):
    label: str
    samples: int
    band_hz: Band
    gaps_hz: list[Band]
    """Where the samples are too few to judge, or far wider apart than on either side."""
    noise: float | None
    """The median scatter of the samples, as a share of their norm."""
    measured_error: float
    nonpassive_hz: list[Band]
    stiff_source: StiffSource
    findings: list[Finding]


def summarize_scan(point: Spectrum, label: str, f0_hz: float) -> ScanSummary:
    hz = point.frequency_hz
    fit = None if point.model else fit_of(point)
    width = np.diff(hz)
    beside = np.maximum(np.append(0, width[:-1]), np.append(width[1:], 0))
    gaps = too_wide(hz[:-1], hz[1:], f0_hz) | (width > 4 * beside) | (fit is None)
    noise = 0.0 if point.model else None
    if fit is not None:
        noise = float(np.median(fit.free.miss) / np.sqrt(fit.free.free_share))
    return ScanSummary(
        label=label,
        samples=len(hz),
        band_hz=(float(hz[0]), float(hz[-1])),
        gaps_hz=[] if point.model else bands(hz[:-1], hz[1:], gaps),
        noise=noise,
        measured_error=float(point.error.max()),
        nonpassive_hz=nonpassive_bands(hz, point.admittance),
        stiff_source=(alone := stiff_source(point)),
        findings=set_aside(point, alone),
    )
