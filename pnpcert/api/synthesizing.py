"""Find a standard for a set of device types, and check it as a vendor would."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import msgspec

from pnpcert.api.inputs import Scans, all_devices, require_share
from pnpcert.certification.certificate import Certificate, DeviceResult, ScanRecord
from pnpcert.certification.proof import Proof
from pnpcert.certification.records import Verdict
from pnpcert.certification.synthesis_record import Conflict, SynthesisRecord
from pnpcert.certification.verdict import certify, judge, require_nominal, scan_fields
from pnpcert.core import as_text
from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError
from pnpcert.core.files import PathLike
from pnpcert.core.reading import ReadOptions
from pnpcert.core.spectrum import Device, distinct_names, shared_band
from pnpcert.core.standard import Standard, scope_faults
from pnpcert.documents.standard_file import load
from pnpcert.estimation.stiff_source import stiff_source

if TYPE_CHECKING:
    from pnpcert.synthesis.inequalities import Request
    from pnpcert.synthesis.search import Outcome
    from pnpcert.synthesis.segmenting import Progress

DEFAULT_RX = (0.02, 1.0)


@dataclass(frozen=True)
class Synthesis:
    """`standard` is None unless every type passes it. `proof` shows that there can be none."""

    standard: Standard | None
    certificate: Certificate
    proof: Proof | None = None

    @property
    def verdict(self) -> Verdict:
        return self.certificate.verdict


def synthesize(
    scans: Scans,
    *,
    rx: Band | None = None,
    band_hz: Band | None = None,
    angle_spread_deg: float | None = None,
    breaks_hz: Sequence[float] | None = None,
    passive_above_hz: float | None = None,
    extend: Standard | PathLike | None = None,
    name: str | None = None,
    options: ReadOptions | None = None,
    scan_error: float = 0.0,
    progress: "Progress | None" = None,
) -> Synthesis:
    """Find a standard that every scan passes, or the reason why there is none.

    By default it covers R/X 0.02 to 1, any bus angle, and the band that all scans share. With
    `extend`, these come from that standard, which is changed only where it must be.
    `progress(stage, share)` is called as the search goes.
    """
    from pnpcert.synthesis import plan as plans
    from pnpcert.synthesis.inequalities import Request
    from pnpcert.synthesis.search import search
    from pnpcert.synthesis.segmenting import silent

    require_share(scan_error)
    devices = all_devices(scans, options)
    old, before = None if extend is None else load(extend).standard, []
    if old is None:
        request = Request(
            _nominal(devices, options),
            _pair(DEFAULT_RX if rx is None else rx),
            shared_band(devices) if band_hz is None else _pair(band_hz),
            90.0 if angle_spread_deg is None else float(angle_spread_deg),
        )
        if faults := scope_faults(**vars(request)):
            raise PnpcertError("; ".join(faults))
        plan = plans.new_plan(request, breaks_hz, passive_above_hz)
    else:
        request = Request(old.f0_hz, old.rx, old.band_hz, old.angle_spread_deg)
        asked = {"rx": rx, "band_hz": band_hz, "angle_spread_deg": angle_spread_deg}
        _require_unchanged(request, asked, [breaks_hz, passive_above_hz])
        before = [judge(device, old, scan_error) for device in devices]
        plan = plans.extension_plan(old, before)

    outcome = search(devices, request, plan, scan_error, progress or silent)
    if outcome.segments is None:
        return _without_standard(devices, request, outcome, [], scan_error)
    title = name or (old.name if old else "synthesized")
    standard = Standard(outcome.segments, name=title, **vars(request))
    # The verdicts are on the text that will be published, and owe nothing to the solver.
    loaded = load(standard)
    results = [judge(device, loaded.standard, scan_error) for device in devices]
    if any(result.verdict != "pass" for result in results):
        message = "Cannot tell whether a standard exists: the scans are too poor to prove one."
        outcome = replace(outcome, message=message)
        return _without_standard(devices, request, outcome, results, scan_error)

    changes = None if old is None else plans.changes(old, standard, before)
    message = f"Found a standard of {as_text.count(len(standard.segments), 'segment')}."
    if changes is not None:
        message = (
            f"Changed {as_text.count(len(changes), 'segment')}: every vendor must check again."
            if changes
            else "Every type passes the standard as it is: nothing changes."
        )
    record = _record(request, message=message, ceiling=outcome.ceiling, changes=changes)
    certificate = certify(results, *loaded, scan_error)
    return Synthesis(standard, msgspec.structs.replace(certificate, synthesis=record))


def _without_standard(
    devices: Sequence[Device],
    request: "Request",
    outcome: "Outcome",
    trials: Sequence[DeviceResult],
    scan_error: float,
) -> Synthesis:
    """`trials` are the verdicts under a candidate that was found but could not be proved."""
    conflicts, remedies, message = list(outcome.conflicts), list(outcome.remedies), outcome.message
    results = []
    for k, (device, name) in enumerate(zip(devices, distinct_names(devices), strict=True)):
        own = [each.band_hz for each in outcome.conflicts if name in each.types]
        notes = trials[k].notes if trials else []
        modes = [each for each in map(stiff_source, device.points) if each.status == "unstable"]
        if modes:
            hz, message = modes[0].hz or 0.0, "No standard exists."
            notes = [f"It is unstable alone on a stiff source, at {as_text.number(hz)} Hz."]
            if not own:
                conflicts.append(Conflict(band_hz=(hz, hz), types=[name]))
            remedies = [f"Leave out {name}, or retune it: no standard can admit it."]
        results.append(
            DeviceResult(
                **scan_fields(device, request.f0_hz),
                verdict="fail" if own or modes else "inconclusive",
                violations_hz=own,
                unresolved_hz=trials[k].unresolved_hz if trials else [],
                rescan_hz=trials[k].rescan_hz if trials else outcome.rescan_hz,
                notes=notes,
            )
        )
    record = _record(request, message=message, conflicts=conflicts, remedies=remedies)
    certificate = msgspec.structs.replace(
        certify(results, None, None, scan_error), synthesis=record
    )
    if not outcome.contradictions:
        return Synthesis(None, certificate)
    proof = Proof(
        **msgspec.structs.asdict(request.scope()),
        tool=certificate.tool,
        devices=[ScanRecord(**scan_fields(device, request.f0_hz)) for device in devices],
        contradictions=outcome.contradictions,
    )
    return Synthesis(None, certificate, proof)


def _record(request: "Request", **findings: Any) -> SynthesisRecord:
    return SynthesisRecord(**msgspec.structs.asdict(request.scope()), **findings)


def _pair(values: Band) -> Band:
    return float(values[0]), float("inf") if values[1] is None else float(values[1])


def _nominal(devices: Sequence[Device], options: ReadOptions | None) -> float:
    stated = [device.f0_hz or (options.f0_hz if options else None) or 0 for device in devices]
    if silent := [device.source for device, f0 in zip(devices, stated, strict=True) if not f0]:
        raise PnpcertError(
            f"{as_text.listed(silent, most=4)}: the nominal frequency is not stated: "
            "pass --f0 50 or --f0 60"
        )
    f0_hz = float(stated[0])
    for device in devices:
        require_nominal(device, f0_hz, f"{devices[0].source}'s")
    return f0_hz


def _require_unchanged(request: "Request", asked: dict[str, Any], segmenting: list[Any]) -> None:
    differs = any(
        value is not None
        and (value if key == "angle_spread_deg" else _pair(value)) != vars(request)[key]
        for key, value in asked.items()
    )
    if differs or any(each is not None for each in segmenting):
        raise PnpcertError(
            "--extend keeps the standard's R/X range, band, angle spread and segments: "
            "drop those options, or synthesize a new standard without it"
        )
