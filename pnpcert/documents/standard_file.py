"""The published file of a standard."""

import json
import os
from typing import Any, Literal, NamedTuple

from pnpcert.certification.certificate import StandardRecord
from pnpcert.certification.proof import Matrix
from pnpcert.certification.records import Record, Scope, closed, opened
from pnpcert.core import files
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.standard import Segment, Standard
from pnpcert.criterion.lines import line_margin
from pnpcert.documents.envelope import opened_document


class SegmentFile(Record, frozen=True, kw_only=True):
    from_hz: float
    to_hz: float | None
    m: Matrix


class StandardFile(Scope, frozen=True, kw_only=True):
    """One multiplier for each frequency segment. Null stands for infinity."""

    format: Literal["pnpcert-standard"]
    version: Literal[1, 2]
    name: str = "standard"
    issuer: str | None = None
    revision: int | None = None
    min_scr: float | None = None
    """Version 2 holds it, and version 1 must not: a reader of version 1 would overlook it."""
    segments: list[SegmentFile]


class Loaded(NamedTuple):
    """A standard that its own lines pass, and what a certificate says of it."""

    standard: Standard
    record: StandardRecord


def from_document(document: dict[str, Any]) -> Standard:
    stored = files.typed(document, StandardFile)
    if stored.version == 1 and stored.min_scr is not None:
        raise PnpcertError(
            'a version 1 standard cannot hold "min_scr", which older releases would overlook: '
            'set "version" to 2, or remove "min_scr"'
        )
    if stored.version == 2 and stored.min_scr is None:
        raise PnpcertError(
            'a version 2 standard must hold "min_scr": add it, or set "version" to 1'
        )
    return Standard(
        [Segment(*closed((each.from_hz, each.to_hz)), each.m.array()) for each in stored.segments],
        f0_hz=stored.f0_hz,
        rx=closed(stored.rx),
        band_hz=stored.band_hz,
        angle_spread_deg=stored.angle_spread_deg,
        name=stored.name,
        min_scr=stored.min_scr,
        issuer=stored.issuer,
        revision=stored.revision,
    )


def standard_bytes(standard: Standard) -> bytes:
    """The file's JSON, with one line for each field and each segment."""
    version = 1 if standard.min_scr is None else 2
    head = {"format": "pnpcert-standard", "version": version, **_heading(standard)}
    segments = []
    for segment in standard.segments:
        lo, hi = opened((segment.from_hz, segment.to_hz))
        m = Matrix.of(segment.m)
        segments.append(json.dumps({"from_hz": lo, "to_hz": hi, "m": {"re": m.re, "im": m.im}}))
    lines = [f"  {json.dumps(key)}: {json.dumps(value)},\n" for key, value in head.items()]
    body = ",\n    ".join(segments)
    return f'{{\n{"".join(lines)}  "segments": [\n    {body}\n  ]\n}}\n'.encode()


def load(source: Standard | files.PathLike) -> Loaded:
    """Read a standard and prove it for its lines. One in memory goes through its file's text."""
    file = None if isinstance(source, Standard) else os.fspath(source)
    with located(file or ""):
        data = standard_bytes(source) if isinstance(source, Standard) else files.read_bytes(source)
        standard = from_document(opened_document(data, "standard"))
        record = StandardRecord(
            file=file,
            sha256=files.sha256(data),
            lines=line_margin(standard),
            **_heading(standard),
        )
    return Loaded(standard, record)


def _heading(standard: Standard) -> dict[str, Any]:
    """The fields beside the segments, without those that are not set."""
    fields = {
        "name": standard.name,
        "issuer": standard.issuer,
        "revision": standard.revision,
        "f0_hz": float(standard.f0_hz),
        "rx": opened(standard.rx),
        "band_hz": tuple(map(float, standard.band_hz)),
        "angle_spread_deg": float(standard.angle_spread_deg),
        "min_scr": None if standard.min_scr is None else float(standard.min_scr),
    }
    return {key: value for key, value in fields.items() if value is not None}
