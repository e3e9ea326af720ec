"""Recheck a standard, a certificate or a proof from the files that it names, with no solver."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from msgspec.structs import replace

from pnpcert import documents
from pnpcert.api.checking import judged
from pnpcert.api.inputs import require_share
from pnpcert.certification import proof as proofs
from pnpcert.certification.certificate import (
    DECLARATION_REFUSED,
    Certificate,
    DeviceResult,
    ScanRecord,
    Scope,
    StandardRecord,
    gravest,
    with_infinity,
)
from pnpcert.certification.verdict import certify, require_nominal, scan_fields
from pnpcert.core import as_text, files
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.standard import Standard, scope_faults
from pnpcert.criterion.lines import line_margin
from pnpcert.documents import Loaded, opened_document
from pnpcert.scans.reader import read_scan
from pnpcert.verification.comparison import contradictions, device_differences, record_differences
from pnpcert.version import __version__


@dataclass(frozen=True)
class Verification:
    """What a file claims, what of it was rechecked, and every way in which it does not hold up.

    Attributes:
        kind: "standard", "certificate" or "proof".
        claim: What the file says, in a sentence.
        problems: Each difference that was found.
        missing: The name of each device whose scan was not there, and whose result is therefore
            the vendor's word.
        rechecked: What was tested, in sentences.
        not_rechecked: What was not, in sentences.
        certificate: The certificate as it is stored, if the file is one.
    """

    kind: str
    claim: str
    problems: list[str]
    missing: list[str] = field(default_factory=list)
    rechecked: list[str] = field(default_factory=list)
    not_rechecked: list[str] = field(default_factory=list)
    certificate: Certificate | None = None

    @property
    def verified(self) -> bool:
        """Whether every result was computed again, and holds. It may be a result of "fail"."""
        return not self.problems and not self.missing


class MissingFileError(PnpcertError):
    """A certificate names a file that is not there. `verification` has what it claims."""

    def __init__(self, message: str, verification: Verification) -> None:
        super().__init__(message)
        self.verification = verification


class NamedFile(NamedTuple):
    record: StandardRecord | ScanRecord
    path: Path
    state: Literal["intact", "changed", "missing"]

    def complaint(self) -> str:
        if self.state == "changed":
            return f"{self.record.file} has changed: its SHA-256 is not the recorded one"
        if self.record.file is None:
            return f"{self.record.name!r} came from memory, so there is no file to recheck"
        return f"it names {self.record.file}, which is missing: put that file beside it"


def find(record: StandardRecord | ScanRecord, folder: Path) -> NamedFile:
    """Look where the document says, beside it, and from the working folder."""
    if record.file is None:
        return NamedFile(record, folder, "missing")
    places = [folder / record.file, folder / Path(record.file).name, Path(record.file)]
    present = list(filter(os.path.isfile, places))
    if record.sha256 is None:  # it could not be read then, and must not be readable now
        return NamedFile(record, (present or places)[0], "intact")
    for place in present:
        with located(record.file):
            data = files.read_bytes(place) if place.stat().st_size else b""
        if files.sha256(data) == record.sha256:
            return NamedFile(record, place, "intact")
    return NamedFile(record, (present or places)[0], "changed" if present else "missing")


def has_hash(data: bytes, sha256: str) -> bool:
    """Whether a text has this hash, as it is or with the line ends of another system."""
    unix = data.replace(b"\r\n", b"\n")
    return sha256 in map(files.sha256, (data, unix, unix.replace(b"\n", b"\r\n")))


def verify_certificate(
    stored: Certificate, folder: Path, given: Loaded | None, published: bytes
) -> Verification:
    """`given` is the standard that it must be for, if any, and `published` that one's file."""
    if stored.standard is None or not stored.devices:
        raise PnpcertError("it names no standard to recheck: verify the file from --proof instead")
    require_share(stored.scan_error)
    if not 0 <= stored.channel_skew_s <= 1:
        raise PnpcertError("its channel skew is not 0 to 1 s: ask for the certificate again")
    devices = as_text.count(len(stored.devices), "device")
    claim = f"The verdict on {devices} is {stored.verdict.upper()}."
    outcome = Verification("certificate", claim, [], certificate=stored)
    scans = [find(device, folder) for device in stored.devices]
    named = scans if given else [find(stored.standard, folder), *scans]
    if not given and (absent := next((x for x in named if x.state == "missing"), None)):
        remedy = "pass --m STANDARD to recheck what can be without it"
        raise MissingFileError(f"{absent.complaint()}, or {remedy}", outcome)
    if given and stored.standard.sha256 in given.standard.honours:
        outcome.problems.extend(each.complaint() for each in named if each.state == "changed")
        _recheck_for_a_revision(outcome, stored, scans, given.standard)
        return outcome
    if given and not has_hash(published, stored.standard.sha256):
        outcome.problems.append(_other_standard(stored.standard, given.record))
    outcome.problems.extend(each.complaint() for each in named if each.state == "changed")
    if not outcome.problems:
        _recheck(outcome, stored, scans, given or documents.load(named[0].path))
    return outcome


def _recheck_for_a_revision(
    outcome: Verification, stored: Certificate, scans: list[NamedFile], standard: Standard
) -> None:
    """A later revision that only lowered floors has other margins, but every pass must stand."""
    if stored.verdict != "pass" or any(each.verdict != "pass" for each in stored.devices):
        outcome.problems.append("It is for an earlier revision, of which only a pass still stands.")
    for result, scan in zip(stored.devices, scans, strict=True):
        if result.class_name not in [each.name for each in standard.classes]:
            outcome.problems.append(f"{result.name}: its class is not one of the standard's")
        elif scan.state == "missing":
            outcome.missing.append(result.name)
        elif not outcome.problems:
            errors = stored.scan_error, stored.channel_skew_s
            fresh = judged(
                scan.path, standard.for_class(result.class_name), result.options, *errors
            )
            outcome.problems.extend(_changed_verdicts(result, fresh, None))
    outcome.rechecked.append(
        "That it is for an earlier revision which the standard honours, and that each scan at hand "
        "passes the standard as it is now."
    )
    outcome.not_rechecked.append("Its margins: for those, verify it against its own revision.")
    if outcome.missing:
        outcome.not_rechecked.append(f"The verdict of {as_text.listed(outcome.missing, most=8)}.")


def _other_standard(named: StandardRecord, given: StandardRecord) -> str:
    def title(record: StandardRecord) -> str:
        revision = "" if record.revision is None else f"revision {record.revision}, "
        return f"{record.name!r} ({revision}SHA-256 {record.sha256[:12]})"

    return (
        f"It is for another standard: {title(named)}, and not {title(given)}. "
        "Ask for a certificate against yours."
    )


def _recheck(
    outcome: Verification, stored: Certificate, scans: list[NamedFile], loaded: Loaded
) -> None:
    """Fill in `outcome` for a certificate of which no file at hand has changed."""
    assert stored.standard is not None
    problems, release = outcome.problems, stored.tool.version
    record = replace(loaded.record, sha256=stored.standard.sha256)
    problems += record_differences(stored.standard, record, "standard", release)
    if stored.verdict != gravest(device.verdict for device in stored.devices):
        problems.append(f"its verdict is {stored.verdict.upper()}, which its devices do not give")
    results = []
    for k, (result, scan) in enumerate(zip(stored.devices, scans, strict=True)):
        if scan.state == "missing":
            outcome.missing.append(result.name)
            results.append(result)
        else:
            fresh, differences = _judged_again(stored, k, scan.path, loaded.standard)
            results.append(fresh)
            problems += differences
        problems += (f"{result.name}: {each}" for each in contradictions(result, loaded.standard))
    assumptions = certify(results, *loaded, stored.scan_error, stored.channel_skew_s).assumptions
    if release == __version__ and not problems:
        problems += record_differences(stored.assumptions, assumptions, "assumptions", release)
    if stored.synthesis is not None:
        problems += (
            f"synthesis.{name} is not the standard's"
            for name in (*Scope.__struct_fields__, "min_scr")
            if getattr(stored.synthesis, name) != getattr(record, name)
        )
    _describe(outcome, stored, None if stored.assumptions == assumptions else assumptions)


def _judged_again(
    stored: Certificate, k: int, path: Path, standard: Standard
) -> tuple[DeviceResult, list[str]]:
    result, is_ours = stored.devices[k], stored.tool.version == __version__
    try:
        device = read_scan(path, result.options)
    except PnpcertError:
        device = None
    if result.class_name in [each.name for each in standard.classes]:
        standard = standard.for_class(result.class_name)
    fresh = judged(
        device or path, standard, result.options, stored.scan_error, stored.channel_skew_s
    )
    if changed := list(_changed_verdicts(result, fresh, None if is_ours else stored.tool.version)):
        return fresh, changed
    if fresh.verdict == "error":
        return fresh, []
    return fresh, list(
        device_differences(result, fresh, device, standard, f"devices[{k}]", stored.tool.version)
    )


def _changed_verdicts(
    stored: DeviceResult, fresh: DeviceResult, release: str | None
) -> Iterator[str]:
    """`release` is the one that the certificate names, if that is not this one."""
    verdicts = [(stored.name, stored.verdict, fresh.verdict)]
    if stored.verdict == fresh.verdict:
        verdicts = [
            (f"{stored.name} at {then.label}", then.verdict, now.verdict)
            for then, now in zip(stored.points, fresh.points, strict=False)
        ]
    for subject, then, now in verdicts:
        if then != now:
            source = f"The certificate, of release {release}," if release else "The certificate"
            yield (
                f"{source} gives {subject} the verdict {then.upper()}. From the same files, this "
                f"release ({__version__}) reaches a different verdict: {now.upper()}."
                + (f" {fresh.message}" if fresh.message else "")
            )


def _describe(outcome: Verification, stored: Certificate, assumptions: list[str] | None) -> None:
    """Say what was and was not rechecked. `assumptions` are this release's, where they differ."""
    done, left = outcome.rechecked, outcome.not_rechecked
    done.append(
        "The standard's SHA-256 and scope, that its lines pass it, and that the certificate's "
        "figures agree with one another."
    )
    unjudged = sum(
        each.verdict == "error" and each.name not in outcome.missing for each in stored.devices
    )
    if unjudged:
        done.append(f"That {as_text.count(unjudged, 'scan')} cannot be judged here either.")
    if count := len(stored.devices) - len(outcome.missing) - unjudged:
        done.append(
            f"The SHA-256, verdict and margin of {as_text.count(count, 'scan')}, and the ground "
            "for being stable alone."
        )
    if declared := [each.name for each in stored.devices if each.is_declared]:
        left.append(
            f"That {as_text.listed(declared, most=8)} settled on a stiff source: that is declared."
        )
    if outcome.missing:
        left.append(
            f"The verdict, margins and strengths of {as_text.listed(outcome.missing, most=8)}: "
            "without the scan they are the vendor's word. To recheck them, put the scan beside "
            "the certificate."
        )
    if stored.tool.version != __version__:
        left.append(
            f"The bands and poles that release {stored.tool.version} estimated."
            + (f" This release assumes: {' '.join(assumptions)}" if assumptions else "")
        )
    left.append("The wording of its notes and warnings. Its findings are what counts.")
    if stored.synthesis is not None:
        left.append("Its account of the search, which only a solver could redo.")


__all__ = ["Verification", "verify"]


def verify(
    path: files.PathLike,
    standard: Standard | files.PathLike | None = None,
    *,
    refuse_declarations: bool = False,
) -> Verification:
    """Recompute a stored standard, certificate or proof, with no solver.

    Args:
        path: The JSON file. The files that it names are sought where it says, beside it, and
            from the working folder.
        standard: The standard that a certificate must be for, whatever its file is named. With
            it, a scan that is not there is no error: the rest is rechecked, and `verified` is
            False. By default, the standard is the one that the certificate names.
        refuse_declarations: Whether it is a problem that a certificate rests on somebody's word
            that a unit is stable alone.

    Raises:
        PnpcertError: If the file cannot be read, or, without `standard`, a file that it names.
    """
    given = None if standard is None else documents.load(standard)
    published = b""
    if isinstance(standard, Standard):
        published = documents.standard_bytes(standard)
    elif standard is not None:
        published = files.read_bytes(standard)
    folder = Path(path).resolve().parent
    with located(path):
        data = files.read_bytes(path)
        document = opened_document(data, "standard", "certificate", "proof")
        if document["format"] == "pnpcert-standard":
            return _standard(document, given is None or has_hash(published, files.sha256(data)))
        if document["format"] == "pnpcert-proof":
            if given:
                raise PnpcertError("a proof says that no standard exists: verify it without --m")
            return _proof(files.typed(document, proofs.Proof), folder)
        stored = files.typed(document, Certificate)
        verification = verify_certificate(stored, folder, given, published)
    if refuse_declarations:
        declared = [each.name for each in stored.devices if each.is_declared]
        verification.problems.extend(f"{name}: {DECLARATION_REFUSED}" for name in declared)
    return verification


def _standard(document: dict[str, Any], is_the_given_one: bool) -> Verification:
    standard = documents.from_document(document)
    rx = as_text.interval(standard.rx)
    claim = f"Every line of R/X {rx} passes on every segment of the standard {standard.name!r}."
    problems = [] if is_the_given_one else ["It is another standard than the one given with --m."]
    try:
        line_margin(standard)
    except PnpcertError as error:
        problems.append(str(error))
    return Verification("standard", claim, problems)


def _proof(proof: proofs.Proof, folder: Path) -> Verification:
    intervals = [each.interval_hz for each in proof.contradictions]
    ratio = "" if proof.min_scr is None else f", at a short-circuit ratio of {proof.min_scr:g}"
    types = as_text.listed([record.name for record in proof.devices], most=8)
    claim = (
        f"No one multiplier serves {types} and the lines at {as_text.hertz(intervals)}, for R/X "
        f"{as_text.interval(with_infinity(proof.rx))} and {as_text.angles(proof.angle_spread_deg)}"
        f"{ratio}. "
        "It takes the scans, and the straight lines between their samples, as exact."
    )
    scans = [find(record, folder) for record in proof.devices]
    if absent := next((each for each in scans if each.state == "missing"), None):
        raise PnpcertError(absent.complaint())
    problems = [each.complaint() for each in scans if each.state == "changed"]
    problems += scope_faults(
        proof.f0_hz, with_infinity(proof.rx), proof.band_hz, proof.angle_spread_deg
    )
    if problems or not intervals:
        return Verification("proof", claim, problems or ["it holds no contradiction"])
    devices = []
    for k, (record, scan) in enumerate(zip(proof.devices, scans, strict=True)):
        devices.append(device := read_scan(scan.path, record.options))
        require_nominal(device, proof.f0_hz, "the proof's")
        fresh = ScanRecord(**scan_fields(device, proof.f0_hz))
        problems += record_differences(record, fresh, f"devices[{k}]", proof.tool.version)
    for each in proof.contradictions:
        place = as_text.hertz([each.interval_hz])
        problems += [f"at {place}: {flaw}" for flaw in proofs.flaws(each, proof, devices)]
    return Verification("proof", claim, problems)
