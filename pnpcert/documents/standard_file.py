"""The published file of a standard."""

import json
import os
from typing import Any, Literal, NamedTuple

from pnpcert.certification.certificate import StandardRecord
from pnpcert.certification.proof import Matrix
from pnpcert.certification.records import Record, Scope, closed, opened
from pnpcert.core import files
from pnpcert.core.errors import located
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
    version: Literal[1]
    name: str = "standard"
    segments: list[SegmentFile]


class Loaded(NamedTuple):
    """A standard that its own lines pass, and what a certificate says of it."""

    standard: Standard
    record: StandardRecord


def from_document(document: dict[str, Any]) -> Standard:
    found = files.typed(document, StandardFile)
    return Standard(
        [Segment(*closed((each.from_hz, each.to_hz)), each.m.array()) for each in found.segments],
        f0_hz=found.f0_hz,
        rx=closed(found.rx),
        band_hz=found.band_hz,
        angle_spread_deg=found.angle_spread_deg,
        name=found.name,
    )


def standard_bytes(standard: Standard) -> bytes:
    """The file's JSON, with one line for each field and each segment."""
    head = {"format": "pnpcert-standard", "version": 1, "name": standard.name, **_scope(standard)}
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
            name=standard.name,
            file=file,
            sha256=files.sha256(data),
            lines=line_margin(standard),
            **_scope(standard),
        )
    return Loaded(standard, record)


def _scope(standard: Standard) -> dict[str, Any]:
    return {
        "f0_hz": float(standard.f0_hz),
        "rx": opened(standard.rx),
        "band_hz": tuple(map(float, standard.band_hz)),
        "angle_spread_deg": float(standard.angle_spread_deg),
    }
