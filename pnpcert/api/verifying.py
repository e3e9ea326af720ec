"""Recheck a standard, a certificate or a proof from the files that it names, with no solver."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from pnpcert.api.checking import judged
from pnpcert.api.inputs import require_share
from pnpcert.certification import proof as proofs
from pnpcert.certification.certificate import Certificate, ScanRecord, StandardRecord
from pnpcert.certification.records import Scope, closed
from pnpcert.certification.verdict import certify, require_nominal, scan_fields
from pnpcert.core import as_text, files
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.standard import scope_faults
from pnpcert.criterion.lines import line_margin
from pnpcert.documents import standard_file
from pnpcert.documents.envelope import opened_document
from pnpcert.scans.reader import read_scan
from pnpcert.version import __version__

# Fields that depend on when and where a certificate was written, or that only a solver could redo.
_NOT_RECOMPUTED = {"created", "tool", "file", "message", "synthesis"}
# Sentences and suggestions, which another release may word or choose differently.
_WORDING = {"assumptions", "notes", "warnings", "hints", "rescan_hz"}


@dataclass(frozen=True)
class Verification:
    """What the file claims, and every way in which it does not hold up."""

    kind: str
    claim: str
    problems: list[str]

    @property
    def verified(self) -> bool:
        return not self.problems


def verify(path: files.PathLike) -> Verification:
    """Recompute a stored result. Raises if it, or a file that it names, cannot be read."""
    with located(path):
        document = opened_document(files.read_bytes(path), "standard", "certificate", "proof")
        kind = document["format"].removeprefix("pnpcert-")
        recheck = {"standard": _standard, "certificate": _certificate, "proof": _proof}[kind]
        return Verification(kind, *recheck(document, Path(path).resolve().parent))


def _standard(document: dict[str, Any], folder: Path) -> tuple[str, list[str]]:
    standard = standard_file.from_document(document)
    claim = f"Every line of R/X {as_text.interval(standard.rx)} passes on every segment."
    try:
        line_margin(standard)
    except PnpcertError as error:
        return claim, [str(error)]
    return claim, []


def _certificate(document: dict[str, Any], folder: Path) -> tuple[str, list[str]]:
    stored = files.typed(document, Certificate)
    if stored.standard is None or not stored.devices:
        raise PnpcertError("it names no standard to recheck: verify the file from --proof instead")
    require_share(stored.scan_error)
    devices = as_text.count(len(stored.devices), "device")
    claim = f"The verdict on {devices} is {stored.verdict.upper()}."
    records: list[StandardRecord | ScanRecord] = [stored.standard, *stored.devices]
    paths = [_place(record, folder) for record in records]
    if changed := list(_changed(records, paths)):
        return claim, changed
    loaded = standard_file.load(paths[0])
    results = [
        judged(path, loaded.standard, device.options, stored.scan_error)
        for device, path in zip(stored.devices, paths[1:], strict=True)
    ]
    fresh = certify(results, *loaded, stored.scan_error)
    ignored, problems = _NOT_RECOMPUTED, []
    if stored.tool.version != __version__:
        ignored = ignored | _WORDING
        claim += f" It names release {stored.tool.version}, so its wording is not compared."
        if stored.assumptions != fresh.assumptions:
            claim += f" This release assumes: {' '.join(fresh.assumptions)}"
    if stored.synthesis is not None:
        claim += " Its account of the search cannot be rechecked without a solver."
        for name in Scope.__struct_fields__:
            if getattr(stored.synthesis, name) != getattr(loaded.record, name):
                problems.append(f"synthesis.{name} is not the standard's")
    return claim, problems + _compared(stored, fresh, "", ignored)


def _proof(document: dict[str, Any], folder: Path) -> tuple[str, list[str]]:
    proof = files.typed(document, proofs.Proof)
    intervals = [each.interval_hz for each in proof.contradictions]
    claim = (
        f"No one multiplier serves these types and lines at {as_text.hertz(intervals)}, for R/X "
        f"{as_text.interval(closed(proof.rx))} and {as_text.angles(proof.angle_spread_deg)}. "
        "It takes the scans, and the straight lines between their samples, as exact."
    )
    paths = [_place(record, folder) for record in proof.devices]
    problems = list(_changed(proof.devices, paths))
    problems += scope_faults(proof.f0_hz, closed(proof.rx), proof.band_hz, proof.angle_spread_deg)
    if problems or not intervals:
        return claim, problems or ["it holds no contradiction"]
    devices = []
    for record, path in zip(proof.devices, paths, strict=True):
        devices.append(device := read_scan(path, record.options))
        require_nominal(device, proof.f0_hz, "the proof's")
        fresh = ScanRecord(**scan_fields(device, proof.f0_hz))
        problems += _compared(record, fresh, f"devices[{len(devices) - 1}]", _NOT_RECOMPUTED)
    for each in proof.contradictions:
        place = as_text.hertz([each.interval_hz])
        problems += [f"at {place}: {flaw}" for flaw in proofs.flaws(each, proof, devices)]
    return claim, problems


def _place(record: StandardRecord | ScanRecord, folder: Path) -> Path:
    """Where a named file is now: where the document says, beside it, or as named from here."""
    if record.file is None:
        raise PnpcertError(f"{record.name!r} came from memory, so there is no file to recheck")
    places = [folder / record.file, folder / Path(record.file).name, Path(record.file)]
    found = next((place for place in places if place.is_file()), None)
    if found is None and record.sha256 is not None:
        raise PnpcertError(f"it names {record.file}, which is missing: put that file beside it")
    return found or places[0]


def _changed(records: Any, paths: list[Path]) -> Iterator[str]:
    for record, path in zip(records, paths, strict=True):
        if record.sha256 is not None:
            with located(record.file):
                data = files.read_bytes(path) if path.stat().st_size else b""
            if files.sha256(data) != record.sha256:
                yield f"{record.file} has changed: its SHA-256 is not the recorded one"


def _compared(stored: object, fresh: object, where: str, ignored: set[str]) -> list[str]:
    return list(
        _differences(msgspec.to_builtins(stored), msgspec.to_builtins(fresh), where, ignored)
    )


def _differences(stored: Any, fresh: Any, where: str, ignored: set[str]) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(fresh, dict):
        for key in {**stored, **fresh}:
            if key not in ignored:
                place = f"{where}.{key}".lstrip(".")
                yield from _differences(stored.get(key), fresh.get(key), place, ignored)
    elif (
        isinstance(stored, list | tuple)
        and isinstance(fresh, list | tuple)
        and len(stored) == len(fresh)
    ):
        for k, pair in enumerate(zip(stored, fresh, strict=True)):
            yield from _differences(*pair, f"{where}[{k}]", ignored)
    else:
        numbers = isinstance(stored, float) and isinstance(fresh, float)
        if not (
            math.isclose(stored, fresh, rel_tol=1e-6, abs_tol=1e-11) if numbers else stored == fresh
        ):
            yield f"{where} is {stored!r:.100}, but recomputing gives {fresh!r:.100}"
