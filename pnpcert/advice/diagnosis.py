"""Advice for a device that does not pass: is it really unstable, and what would pass?"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pnpcert.advice import remedies
from pnpcert.certification import findings
from pnpcert.certification.certificate import DeviceResult, Record, Verdict
from pnpcert.certification.findings import Diagnosis
from pnpcert.certification.verdict import judge
from pnpcert.core import as_text
from pnpcert.core.errors import PnpcertError
from pnpcert.core.findings import Finding
from pnpcert.core.matrices import norm
from pnpcert.core.spectrum import Device, sampled
from pnpcert.core.standard import Standard
from pnpcert.estimation.spans import spans_of


class Witness(Record, frozen=True, kw_only=True):
    """A line, with `x` in the inverse of the scan's unit, beyond which the device oscillates."""

    rx: float
    x: float
    hz: float
    scr: float | None
    point: str


class SeriesRemedy(Record, frozen=True, kw_only=True):
    rx: float
    x: float
    margin: float | None


class ParallelRemedy(Record, frozen=True, kw_only=True):
    """`share` multiplies the partner as scanned, or is a ratio of ratings where both are known."""

    partner: str
    share: float
    share_of: str
    rating_mva: float | None
    margin: float | None


class Advice(Record, frozen=True, kw_only=True):
    name: str
    verdict: Verdict
    margin: float | None
    x_unit: str
    witnesses: list[Witness]
    slow_limits: list[Witness]
    """Lines near which a mode slower than the scan crosses first: estimates, with `hz` zero."""
    doubtful_witnesses: list[Witness]
    """Lines that the scan suggests, where it is too coarse or too noisy to show them."""
    another_standard: Verdict | None
    """What `synthesize` says of the device alone, for the same lines, band and angles."""
    series: SeriesRemedy | None
    parallel: ParallelRemedy | None
    findings: list[Finding]
    notes: list[str] = []
    """The sentences of the findings."""
    required_scr: float | None = None
    """Under this standard, as `check` gives it."""
    lowest_scr: float | None = None
    """The lowest `--min-scr` of any standard that admits the device, where it needs one."""


_ROUND_RX = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0)
_LARGEST_SHARE = 100.0


@dataclass(frozen=True)
class Rated:
    """A device with its rated power and its line-to-line voltage, where they are known."""

    device: Device
    mva: float | None = None
    kv: float | None = None

    @property
    def base_admittance(self) -> float | None:
        """One per unit, in the scan's own unit."""
        if self.device.unit == "pu":
            return 1.0
        return self.mva / self.kv**2 if self.device.unit and self.mva and self.kv else None


class _Lines(NamedTuple):
    """The lines behind which a device is unstable, at every operating point."""

    certain: list[Witness]
    slow: list[Witness]
    doubtful: list[Witness]
    are_clear: bool
    """Whether the scan shows that there is none."""


def advise(
    subject: Rated,
    standard: Standard,
    series_rx: float,
    partner: Rated | None = None,
    scan_error: float = 0.0,
) -> tuple[Advice, dict[str, Device]]:
    """The advice, and the scans of its "series" and "parallel" remedies where there are any."""
    result = judge(subject.device, standard, scan_error)
    factor = _partner_factor(subject, partner, standard, scan_error) if partner else None
    device = _black_box(subject.device, standard, scan_error)
    alone = [point.stiff_source for point in result.points]
    lines = _Lines([], [], [], False)
    if all(each.status != "unstable" for each in alone):
        lines = _unstable_lines(device, standard, series_rx, subject.base_admittance)
    found, scans = _diagnosis(result, standard, lines), {}
    series = parallel = None
    # A violation that the scan's error could explain needs a better scan, and no reactor.
    if result.verdict == "fail" and all(each.status != "unstable" for each in alone):
        behind = partial(remedies.in_series, device, series_rx, standard.f0_hz)
        x = remedies.least_passing(behind, standard, *_series_range(device, standard, series_rx))
        if x is None:
            found.append(findings.NoSeriesRemedy(series_rx))
        else:
            scans["series"] = behind(x)
            series = SeriesRemedy(rx=series_rx, x=x, margin=judge(behind(x), standard).margin)
        if partner and factor:
            parallel, plant = _parallel(subject, device, partner, factor, standard, scan_error)
            if plant is None:
                found.append(findings.NoParallelRemedy(partner.device.name, _LARGEST_SHARE))
            else:
                scans["parallel"] = plant
    advice = Advice(
        name=device.name,
        verdict=result.verdict,
        margin=result.margin,
        x_unit={"pu": "pu", "S": "ohm", None: "(the inverse of the scan's unit)"}[device.unit],
        witnesses=lines.certain,
        slow_limits=lines.slow,
        doubtful_witnesses=lines.doubtful,
        another_standard=None,
        series=series,
        parallel=parallel,
        findings=found + ([Diagnosis("remedies confirmed")] if scans else []),
        required_scr=result.required_scr,
    )
    return advice, scans


def _diagnosis(result: DeviceResult, standard: Standard, lines: _Lines) -> list[Finding]:
    alone, has_failed = [point.stiff_source for point in result.points], result.verdict == "fail"
    if any(each.status == "unstable" for each in alone):
        return [Diagnosis("unstable alone")]
    if result.verdict == "pass":
        return [Diagnosis("passes")]
    found: list[Finding] = []
    if not has_failed:
        found.append(Diagnosis("inconclusive"))
        found += [each for each in result.findings if each.subject in (None, result.worst_point)]
    if lines.certain:
        found.append(Diagnosis("oscillates"))
    if lines.slow:
        found.append(Diagnosis("slow mode"))
    if has_failed and lines.are_clear:
        found.append(Diagnosis("strict standard"))
    elif lines.doubtful or (has_failed and not (lines.certain or lines.slow)):
        found.append(Diagnosis("lines unknown"))
    if has_failed and not all(each.is_good for each in alone):
        found.append(Diagnosis("alone assumed"))
    if has_failed and standard.min_scr and result.required_scr:
        found.append(findings.RatioNotAdmitted(result.required_scr, standard.min_scr))
    return found


def _black_box(device: Device, standard: Standard, scan_error: float) -> Device:
    """The device as samples alone, which carry the declared error into every remedy."""
    lo, hi = standard.band_hz
    points = [
        replace(point, model=None, error=np.maximum(point.error, scan_error))
        if point.model or scan_error
        else point
        for point in sampled(device, (lo / 10, 2.5 * hi)).points
    ]
    return replace(device, points=points)


def _unstable_lines(
    device: Device, standard: Standard, also_rx: float, base: float | None
) -> _Lines:
    lo, hi = standard.rx
    ratios = sorted(
        {rx for rx in (lo, hi, also_rx, *_ROUND_RX) if lo <= rx <= hi and rx < math.inf}
    )

    def witness(rx: float, x: float, hz: float, label: str) -> Witness:
        scr = 1 / (x * math.hypot(1, rx) * base) if base else None
        return Witness(rx=rx, x=x, hz=hz, scr=scr, point=label)

    certain, slow, doubtful, are_clear = [], [], [], True
    for point, label in zip(device.points, device.labels, strict=True):
        spans = spans_of(point, standard.f0_hz, standard.band_hz)
        for rx in ratios:
            limits = remedies.limits(point, spans, rx, standard.f0_hz)
            are_clear &= limits.is_clear
            certain += [witness(rx, each.x, each.hz, label) for each in limits.certain]
            doubtful += [witness(rx, each.x, each.hz, label) for each in limits.doubtful]
            if limits.shortest == limits.slow < math.inf:
                slow.append(witness(rx, limits.slow, 0.0, label))
    return _Lines(certain, slow, doubtful, are_clear)


def _series_range(device: Device, standard: Standard, rx: float) -> tuple[float, float]:
    """From a negligible reactance to the first that would itself make the device unstable."""
    sizes = np.concatenate([norm(point.admittance) for point in device.points])
    top = 30 / np.median(sizes)
    for point in device.points:
        spans = spans_of(point, standard.f0_hz, standard.band_hz)
        top = min(top, remedies.limits(point, spans, rx, standard.f0_hz).shortest)
    return float(1e-3 / sizes.max()), float(top)


def _partner_factor(subject: Rated, partner: Rated, standard: Standard, scan_error: float) -> float:
    """What turns the partner's admittance into the device's unit, for a share of one."""
    other = partner.device
    if (verdict := judge(other, standard, scan_error).verdict) != "pass":
        raise PnpcertError(
            f"{other.source}: its verdict under this standard is {verdict}: "
            "--with needs a unit that passes; synthesize a standard for it first"
        )
    if unknown := [each.device.source for each in (subject, partner) if each.device.unit is None]:
        raise PnpcertError(
            f"{as_text.listed(unknown)}: the unit is not stated: pass --unit pu or --unit S"
        )
    own, theirs = subject.base_admittance, partner.base_admittance
    if own and theirs:
        return own / theirs
    if subject.device.unit != other.unit or (partner.kv and partner.kv != subject.kv):
        raise PnpcertError(
            f"{subject.device.source} and {other.source} are not on one base: give each scan in "
            "siemens its rating and voltage (--rating, --voltage, --with-rating, --with-voltage)"
        )
    return 1.0


def _parallel(
    subject: Rated,
    device: Device,
    partner: Rated,
    factor: float,
    standard: Standard,
    scan_error: float,
) -> tuple[ParallelRemedy | None, Device | None]:
    plant = remedies.in_parallel(device, _black_box(partner.device, standard, scan_error), standard)
    share = remedies.least_passing(lambda k: plant(k * factor), standard, 1e-3, _LARGEST_SHARE)
    if share is None:
        return None, None
    by_rating = subject.base_admittance and partner.base_admittance
    whole_mva = subject.mva if by_rating else partner.mva
    remedy = ParallelRemedy(
        partner=partner.device.name,
        share=share,
        share_of="the device's rating"
        if by_rating
        else "that unit as scanned, at the same voltage",
        rating_mva=share * whole_mva if whole_mva else None,
        margin=judge(plant(share * factor), standard).margin,
    )
    return remedy, plant(share * factor)
