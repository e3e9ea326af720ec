"""Advice for a device that does not pass: is it really unstable, and what would pass?"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import msgspec
import numpy as np

from pnpcert.certification import findings
from pnpcert.certification.certificate import DeviceResult, Record, Verdict, severity
from pnpcert.certification.findings import Diagnosis
from pnpcert.certification.margin_curve import sample_margins
from pnpcert.certification.verdict import judge
from pnpcert.core import as_text
from pnpcert.core.errors import PnpcertError
from pnpcert.core.findings import Finding
from pnpcert.core.matrices import EYE, Array, inverse, line_impedance, norm
from pnpcert.core.numbers import bisected, rounded
from pnpcert.core.spectrum import Device, Spectrum, sampled
from pnpcert.core.standard import Standard
from pnpcert.criterion.eigenloci import Crossing, axis_crossings, eigenloci, onsets
from pnpcert.estimation.scan_fit import fit_of
from pnpcert.estimation.slow_limit import slow_limit
from pnpcert.estimation.spans import LocalCurve, Spans, spans_of


class Limits(NamedTuple):
    """What a scan shows for lines of one R/X."""

    certain: list[Crossing]
    """The lines at which a stable connection starts to oscillate, the strongest first."""
    doubtful: list[Crossing]
    """The same, where the scan has a hole or the eigenvalue is within its error."""
    slow: float
    """The reactance near which a mode slower than the scan goes first; infinite if none shows."""
    is_clear: bool
    """Whether the scan shows that there is no such line."""

    @property
    def shortest(self) -> float:
        return min([self.slow, *(each.x for each in self.certain + self.doubtful)])


def limits_of(point: Spectrum, spans: Spans, rx: float, f0_hz: float) -> Limits:
    hz = np.append(spans.hz[:, 0], spans.hz[-1, 1])
    span = spans.containing(hz)
    y, z = spans.value(span, hz) * spans.scale[0], line_impedance(rx, hz / f0_hz)
    loci = eigenloci(z @ y)
    doubt = (spans.noise + spans.error)[span] * norm(y) * norm(z)
    doubt[spans.blind[span]] = np.inf
    crossings, slow = axis_crossings(hz, loci), slow_limit(point, rx, f0_hz)
    first = [each for each in onsets(crossings) if each.x < slow]
    certain = [each for each in first if 1 / each.x > doubt[np.searchsorted(hz, each.hz)]]
    near_the_axis = (loci.real < 0) & (np.abs(loci.imag) <= doubt)
    is_clear = not (crossings or near_the_axis.any() or spans.blind.any() or math.isfinite(slow))
    return Limits(certain, [each for each in first if each not in certain], slow, is_clear)


Remedy = Callable[[float], Device]


def in_series(device: Device, rx: float, f0_hz: float, x: float) -> Device:
    """The device seen through an impedance x (R/X + j)."""

    def behind(point: Spectrum) -> Spectrum:
        y, z = point.admittance, x * line_impedance(rx, point.frequency_hz / f0_hz)
        left, right = inverse(EYE + y @ z), inverse(EYE + z @ y)
        # An error d of Y becomes left d right.
        error = point.error * norm(y) * norm(left) * norm(right) / _size(left @ y)
        # The caller keeps x below the first line that makes it oscillate, so its ground stands.
        return replace(point, admittance=left @ y, error=error)

    return replace(device, points=[behind(point) for point in device.points], f0_hz=f0_hz)


def in_parallel(device: Device, partner: Device, standard: Standard) -> Remedy:
    """The plant, for a factor on the partner, at every pair of their operating points."""
    pairs = []
    for (point, label), (other, other_label) in product(
        zip(device.points, device.labels, strict=True),
        zip(partner.points, partner.labels, strict=True),
    ):
        hz = _common_frequencies(point, other, partner.source)
        several = len(device.points) * len(partner.points) > 1
        title = f"{label} + {other_label}" if several else ""
        both = point.stable_alone and other.stable_alone and "declared"
        pairs.append((hz, title, both, _on(point, hz, standard), _on(other, hz, standard)))

    def plant(factor: float) -> Device:
        points = []
        for hz, title, settled, (y, doubt), (other_y, other_doubt) in pairs:
            total = y + factor * other_y
            error = (doubt + factor * other_doubt) / _size(total)
            points.append(Spectrum(hz, total, error=error, label=title, stable_alone=settled))
        return replace(device, points=points, f0_hz=standard.f0_hz)

    return plant


def least_passing(remedy: Remedy, standard: Standard, lo: float, hi: float) -> float | None:
    """The least amount in [lo, hi], to three digits, with which `check` passes the device."""

    def passes(amount: float) -> bool:
        trial = remedy(amount)
        if any((sample_margins(point, standard) <= point.error).any() for point in trial.points):
            return False
        return judge(trial, standard).verdict == "pass"

    if not lo < hi:
        return None
    steps = np.geomspace(lo, hi, math.ceil(16 * math.log10(hi / lo)) + 1)
    amounts = [amount for step in steps if (amount := rounded(step, 3)) <= hi]
    first = next((k for k, amount in enumerate(amounts) if passes(amount)), None)
    if first is None:
        return None
    bad = amounts[first - 1] if first else 0.0
    return bisected(passes, amounts[first], bad, 12, lambda a, b: rounded((a + b) / 2, 3))


def _size(y: Array) -> Array:
    return np.maximum(norm(y), 1e-150)


def _common_frequencies(point: Spectrum, other: Spectrum, source: str) -> Array:
    """The device's own frequencies and the partner's, as far as both reach."""
    hz = np.union1d(point.frequency_hz, other.frequency_hz)
    lo = max(point.frequency_hz[0], other.frequency_hz[0])
    hi = min(point.frequency_hz[-1], other.frequency_hz[-1])
    if lo >= hi:
        raise PnpcertError(f"{source}: it shares no band with the device: scan both on one band")
    return hz[(hz >= lo) & (hz <= hi)]


def _on(point: Spectrum, hz: Array, standard: Standard) -> tuple[Array, Array]:
    """A spectrum's estimated curve on any frequencies, and the norm of what is not known of it."""
    spans = spans_of(point, standard.f0_hz)
    span = spans.containing(hz)
    fit = fit_of(point)
    y = LocalCurve(point, fit, 0.0).at(hz) if fit else spans.value(span, hz)
    y = y * spans.scale[0]
    unknown = spans.noise[span] + spans.error[span]
    return y, norm(y) * np.where(spans.blind[span], 1.0, np.minimum(unknown, 1.0))


class Witness(Record, frozen=True, kw_only=True):
    """A line, with `x` in the inverse of the scan's unit, beyond which the device oscillates."""

    rx: float
    x: float
    hz: float
    scr: float | None
    """1/|Z| of the line, per unit of the device's rating."""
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
    class_name: str | None = msgspec.field(default=None, name="class")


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
        behind = partial(in_series, device, series_rx, standard.f0_hz)
        x = least_passing(behind, standard, *_series_range(device, standard, series_rx))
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
        required_scr=None if standard.classes else result.required_scr,
        class_name=standard.class_name,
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
        found.append(Diagnosis("gives too little" if standard.classes else "strict standard"))
    elif lines.doubtful or (has_failed and not (lines.certain or lines.slow)):
        found.append(Diagnosis("lines unknown"))
    if has_failed and not all(each.is_good for each in alone):
        found.append(Diagnosis("alone assumed"))
    if has_failed and standard.classes:
        lacks = (findings.BelowFloor, findings.NotAFormer)
        found += [*(x for x in result.findings if isinstance(x, lacks)), Diagnosis("other floors")]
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
            limits = limits_of(point, spans, rx, standard.f0_hz)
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
        top = min(top, limits_of(point, spans, rx, standard.f0_hz).shortest)
    return float(1e-3 / sizes.max()), float(top)


def _partner_factor(subject: Rated, partner: Rated, standard: Standard, scan_error: float) -> float:
    """What turns the partner's admittance into the device's unit, for a share of one."""
    other = partner.device
    rules = [standard.for_class(each.name) for each in standard.classes] or [standard]
    if (
        verdict := max((judge(other, x, scan_error).verdict for x in rules), key=severity)
    ) != "pass":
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
    plant = in_parallel(device, _black_box(partner.device, standard, scan_error), standard)
    share = least_passing(lambda k: plant(k * factor), standard, 1e-3, _LARGEST_SHARE)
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
