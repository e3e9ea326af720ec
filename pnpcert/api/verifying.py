"""Recheck a standard, a certificate or a proof from the files that it names, with no solver."""

from pathlib import Path
from typing import Any

from pnpcert.api.named_files import find, has_hash
from pnpcert.api.verification import Verification
from pnpcert.api.verifying_certificates import verify_certificate
from pnpcert.certification import proof as proofs
from pnpcert.certification.certificate import Certificate, ScanRecord
from pnpcert.certification.comparison import record_differences
from pnpcert.certification.findings import DECLARATION_REFUSED
from pnpcert.certification.records import closed
from pnpcert.certification.verdict import require_nominal, scan_fields
from pnpcert.core import as_text, files
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.standard import Standard, scope_faults
from pnpcert.criterion.lines import line_margin
from pnpcert.documents import standard_file
from pnpcert.documents.envelope import opened_document
from pnpcert.scans.reader import read_scan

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
    given = None if standard is None else standard_file.load(standard)
    published = b""
    if isinstance(standard, Standard):
        published = standard_file.standard_bytes(standard)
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
    standard = standard_file.from_document(document)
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
        f"{as_text.interval(closed(proof.rx))} and {as_text.angles(proof.angle_spread_deg)}"
        f"{ratio}. "
        "It takes the scans, and the straight lines between their samples, as exact."
    )
    scans = [find(record, folder) for record in proof.devices]
    if absent := next((each for each in scans if each.state == "missing"), None):
        raise PnpcertError(absent.complaint())
    problems = [each.complaint() for each in scans if each.state == "changed"]
    problems += scope_faults(proof.f0_hz, closed(proof.rx), proof.band_hz, proof.angle_spread_deg)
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
