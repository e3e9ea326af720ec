"""The certificate of a synthesis: with its standard, or with the reason why there is none."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from msgspec.structs import asdict, replace

from pnpcert.certification.certificate import Certificate, DeviceResult, ScanRecord
from pnpcert.certification.findings import scan_warnings, stiff_source_notes
from pnpcert.certification.proof import Proof
from pnpcert.certification.records import Verdict
from pnpcert.certification.synthesis_record import Change, Conflict, SynthesisRecord, Tolerance
from pnpcert.certification.verdict import certify, scan_fields
from pnpcert.core import as_text
from pnpcert.core.bands import Band, union
from pnpcert.core.matrices import is_identity
from pnpcert.core.spectrum import Spectrum, distinct_names
from pnpcert.core.standard import Standard, stretches
from pnpcert.documents.standard_file import Loaded, standard_bytes
from pnpcert.estimation.stiff_source import StiffSource, stiff_source
from pnpcert.synthesis.refusal import Refusal

if TYPE_CHECKING:
    from pnpcert.api.synthesis_job import SynthesisJob

# Charging takes strength with the square of the frequency where m is not I. From this multiple of
# the nominal frequency up, that is more than the formers of a usual grid give.
_CHARGING_PREVAILS = 5.0
# What a candidate that could not be proved still tells of a type.
_OF_A_TRIAL = (
    "unresolved_hz", "rescan_hz", "settling_scan_error", "critical_scr", "critical_hz", "partial",
    "partial_scr",
)  # fmt: skip


class Trial(NamedTuple):
    """A candidate, as it would be published, and the verdict on each type."""

    standard: Standard
    loaded: Loaded
    results: list[DeviceResult]
    ceiling: float | None

    @property
    def passes(self) -> bool:
        return all(result.verdict == "pass" for result in self.results)


def all_stable_alone(job: "SynthesisJob") -> bool:
    points = (point for device in job.devices for point in device.points)
    return all(_alone(job, point).is_good for point in points)


def _alone(job: "SynthesisJob", point: Spectrum) -> StiffSource:
    return stiff_source(point, job.scan_error, job.request.band_hz[1])


def published(job: "SynthesisJob", trial: Trial, changes: list[Change] | None) -> Certificate:
    notes = _charging_notes(trial)
    if job.old is not None and (lost := _passivity_lost(job.old, trial.standard)):
        notes.append(
            f"m = I no longer holds on {as_text.hertz(lost)}: cables and filters have lost their "
            "cover there."
        )
    if job.from_network:
        added = as_text.listed([device.source for device in job.from_network])
        notes.append(f"The network's other types are admitted too: {added}.")
    record = _record(
        job,
        message=_message(job.old, trial.standard, changes),
        ceiling=trial.ceiling,
        changes=changes,
        tolerances=_tolerances(trial.results),
        network_margin=_network_margin(job, trial),
        notes=notes,
    )
    return replace(certify(trial.results, *trial.loaded, job.scan_error), synthesis=record)


def withheld(
    job: "SynthesisJob", refusal: Refusal, trials: Sequence[DeviceResult], lowest_scr: float | None
) -> tuple[Certificate, Proof | None]:
    """`trials` are the verdicts under a candidate that was found but could not be proved."""
    conflicts, remedies, message = list(refusal.conflicts), refusal.remedies, refusal.message
    scans = [scan_fields(device, job.request.f0_hz) for device in job.devices]
    results, unstable = [], []
    for k, (device, name) in enumerate(zip(job.devices, distinct_names(job.devices), strict=True)):
        own = [each.band_hz for each in refusal.conflicts if name in each.types]
        alone = [_alone(job, point) for point in device.points]
        doubts = next(filter(None, map(stiff_source_notes, alone)), [])
        notes = trials[k].notes if trials else doubts
        modes = [each for each in alone if each.status == "unstable"]
        if modes:
            hz = modes[0].hz or 0.0
            notes = [f"It is unstable alone on a stiff source, at {as_text.number(hz)} Hz."]
            unstable.append(name)
            if not own:
                conflicts.append(Conflict(band_hz=(hz, hz), types=[name], cause="unstable alone"))
        warnings = [each for point in device.points for each in scan_warnings(point)]
        fields: dict[str, Any] = {"rescan_hz": refusal.rescan_hz, "warnings": warnings}
        fields |= {name: getattr(trials[k], name) for name in _OF_A_TRIAL} if trials else {}
        verdict: Verdict = "fail" if own or modes else "inconclusive"
        results.append(
            DeviceResult(**scans[k], **fields, verdict=verdict, violations_hz=own, notes=notes)
        )
    if unstable:
        message = "No standard exists."
        remedies = [
            f"Leave out {name}, or retune it: no standard can admit it." for name in unstable
        ]
    record = _record(
        job, message=message, conflicts=conflicts, remedies=remedies, lowest_scr=lowest_scr
    )
    certificate = replace(certify(results, None, None, job.scan_error), synthesis=record)
    if not refusal.contradictions:
        return certificate, None
    return certificate, Proof(
        **asdict(job.request.question()),
        tool=certificate.tool,
        devices=[ScanRecord(**fields) for fields in scans],
        contradictions=refusal.contradictions,
    )


def _record(job: "SynthesisJob", **findings: Any) -> SynthesisRecord:
    return SynthesisRecord(**asdict(job.request.question()), **findings)


def _message(old: Standard | None, new: Standard, changes: list[Change] | None) -> str:
    if old is None:
        return f"Found a standard of {as_text.count(len(new.segments), 'segment')}."
    if standard_bytes(new) == standard_bytes(old):
        return "Every type passes the standard as it is: nothing changes."
    changed = as_text.count(len(changes), "segment") if changes else "no multiplier in the band"
    return (
        f"Changed {changed}. This is revision {new.revision}: every vendor must check again. "
        "A type whose scan was not given here may no longer pass."
    )


def _passivity_lost(old: Standard, new: Standard) -> list[Band]:
    was = [(lo, hi) for lo, hi, m in stretches(old) if is_identity(m)]
    return union(
        [(lo, hi) for band in was for lo, hi, m in stretches(new, band) if not is_identity(m)]
    )


def _tolerances(results: Sequence[DeviceResult]) -> list[Tolerance]:
    return [
        Tolerance(
            band_hz=(margins[0].from_hz, margins[0].to_hz),
            scan_error=max(min(each.value or 0.0 for each in margins), 0.0),
        )
        for margins in zip(*(result.segment_margins for result in results), strict=True)
    ]


def _network_margin(job: "SynthesisJob", trial: Trial) -> float | None:
    if job.network is None:
        return None
    strengths = np.array([[s.value for s in result.strength or []] for result in trial.results])
    parts = zip(stretches(trial.loaded.standard), strengths.T, strict=True)
    least = min(job.network(m, lo, hi, each) for (lo, hi, m), each in parts)
    return least if math.isfinite(least) else None


def _charging_notes(trial: Trial) -> list[str]:
    standard = trial.standard
    high = _CHARGING_PREVAILS * standard.f0_hz
    if standard.min_scr is None or all(
        is_identity(m) for _, hi, m in stretches(standard) if hi > high
    ):
        return []
    return [
        f"{result.name} is not passive on {as_text.hertz(active, most=4)}. Where m is not I, line "
        "charging takes strength that grows with frequency, so `strength` will certify few grids "
        "there: cables can resonate with this type. Have it made passive, or judge your own grid "
        "with `network`."
        for result in trial.results
        if (active := [band for band in result.nonpassive_hz if band[1] > high])
    ]
