"""The certificate and its parts. Field names are the JSON format, so they only ever grow."""

from collections.abc import Iterable
from typing import Literal

import msgspec

from pnpcert.certification.homotopy_record import Homotopy
from pnpcert.core.bands import Band
from pnpcert.core.reading import Convention, ReadOptions
from pnpcert.criterion.lines import LineMargin
from pnpcert.estimation.stiff_source import StiffSource

Verdict = Literal["pass", "fail", "inconclusive", "error"]
OpenBand = tuple[float, float | None]
"""A range whose top is None for infinity."""

_PRECEDENCE: list[Verdict] = ["error", "fail", "inconclusive", "pass"]


def severity(verdict: Verdict) -> int:
    """Zero for the gravest."""
    return _PRECEDENCE.index(verdict)


def gravest(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=severity)


def opened(band: Band) -> OpenBand:
    return float(band[0]), None if band[1] == float("inf") else float(band[1])


def closed(band: OpenBand) -> Band:
    return band[0], float("inf") if band[1] is None else band[1]


class Record(msgspec.Struct, frozen=True, kw_only=True):
    """The base of every stored record."""


class PointResult(Record, frozen=True, kw_only=True):
    """The verdict on one operating point."""

    label: str
    p_pu: float | None
    q_pu: float | None
    v_pu: float | None
    verdict: Verdict
    margin: float | None
    worst_hz: float | None
    worst_angle_deg: float | None
    samples: int
    scanned_hz: Band
    violations_hz: list[Band]
    unresolved_hz: list[Band]
    held_hz: list[Band]
    rescan_hz: list[float]
    nonpassive_hz: list[Band]
    stiff_source: StiffSource
    reach_hz: OpenBand | None
    """For a passing model: how far beyond the band it holds."""
    notes: list[str]


class ScanRecord(Record, frozen=True, kw_only=True):
    """A device type's file, and how to read it the same way again."""

    name: str
    file: str | None = None
    sha256: str | None = None
    scan_format: str | None = None
    options: ReadOptions = ReadOptions()
    conventions: dict[str, Convention] = {}
    companions: dict[str, str] = {}


class DeviceResult(ScanRecord, frozen=True, kw_only=True):
    """The verdict on one device type: the gravest of its operating points."""

    verdict: Verdict
    message: str | None = None
    """Why the file could not be judged."""
    margin: float | None = None
    worst_hz: float | None = None
    worst_point: str | None = None
    violations_hz: list[Band] = []
    unresolved_hz: list[Band] = []
    held_hz: list[Band] = []
    rescan_hz: list[float] = []
    nonpassive_hz: list[Band] = []
    homotopy: Homotopy | None = None
    points: list[PointResult] = []
    notes: list[str] = []
    warnings: list[str] = []
    hints: list[str] = []


class Scope(Record, frozen=True, kw_only=True):
    """The grids that a result speaks for."""

    f0_hz: float
    rx: OpenBand
    band_hz: Band
    angle_spread_deg: float


class StandardRecord(Scope, frozen=True, kw_only=True):
    name: str
    file: str | None
    sha256: str
    lines: LineMargin


class Conflict(Record, frozen=True, kw_only=True):
    """A band on which no multiplier exists, and a least set of types that cannot share one."""

    band_hz: Band
    types: list[str]


class Change(Record, frozen=True, kw_only=True):
    """A segment of an earlier standard that was replaced, and the segments in its place."""

    segment_hz: OpenBand
    replaced_by_hz: list[OpenBand]
    needed_by: list[str]


class SynthesisRecord(Scope, frozen=True, kw_only=True):
    """What `synthesize` found, beside the verdicts."""

    message: str
    ceiling: float | None = None
    """The best worst-case margin, less the scans' uncertainty, that any segments could reach."""
    conflicts: list[Conflict] = []
    remedies: list[str] = []
    changes: list[Change] | None = None


class Tool(Record, frozen=True, kw_only=True):
    name: str
    version: str


class Certificate(Record, frozen=True, kw_only=True):
    """The verdicts on one or more device types, and all that they assume."""

    format: Literal["pnpcert-certificate"] = "pnpcert-certificate"
    version: Literal[1] = 1
    verdict: Verdict
    created: str
    tool: Tool
    standard: StandardRecord | None
    """None only where `synthesize` found no standard."""
    scan_error: float
    """The declared accuracy, as a share: 0.01 is 1%."""
    devices: list[DeviceResult]
    assumptions: list[str]
    synthesis: SynthesisRecord | None = None
