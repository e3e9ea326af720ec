"""Recheck a certificate: against its standard, against itself, and against each scan at hand."""

from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from pnpcert.api.checking import judged
from pnpcert.api.inputs import require_share
from pnpcert.api.named_files import NamedFile, find, has_hash
from pnpcert.api.verification import MissingFileError, Verification
from pnpcert.certification.certificate import Certificate, DeviceResult, StandardRecord
from pnpcert.certification.comparison import device_differences, record_differences
from pnpcert.certification.consistency import contradictions
from pnpcert.certification.records import Scope, gravest
from pnpcert.certification.verdict import certify
from pnpcert.core import as_text
from pnpcert.core.errors import PnpcertError
from pnpcert.core.standard import Standard
from pnpcert.documents import standard_file
from pnpcert.documents.standard_file import Loaded
from pnpcert.scans.reader import read_scan
from pnpcert.version import __version__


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
    if given and not has_hash(published, stored.standard.sha256):
        outcome.problems.append(_other_standard(stored.standard, given.record))
    outcome.problems.extend(each.complaint() for each in named if each.state == "changed")
    if not outcome.problems:
        _recheck(outcome, stored, scans, given or standard_file.load(named[0].path))
    return outcome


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
    if count := len(stored.devices) - len(outcome.missing):
        done.append(
            f"The SHA-256, verdict and margin of {as_text.count(count, 'scan')}, and the ground "
            "for being stable alone."
        )
    if declared := [each.name for each in stored.devices if each.is_declared]:
        left.append(
            f"That {as_text.listed(declared, most=8)} settled on a stiff source: that is declared. "
            "To accept no declaration, pass --refuse-declarations."
        )
    if outcome.missing:
        left.append(
            f"The verdict, margins and strengths of {as_text.listed(outcome.missing, most=8)}: "
            "without the scan they are the vendor's word. To recheck them, put the scan beside "
            "the certificate."
        )
    if stored.tool.version != __version__:
        left.append(
            f"Its wording, and the bands and poles that release {stored.tool.version} estimated."
            + (f" This release assumes: {' '.join(assumptions)}" if assumptions else "")
        )
    if stored.synthesis is not None:
        left.append("Its account of the search, which only a solver could redo.")
