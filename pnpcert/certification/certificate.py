"""The certificate and its parts. Field names are the JSON format, so they only ever grow."""

from typing import Literal

from pnpcert.certification.homotopy_record import Homotopy
from pnpcert.certification.records import OpenBand, Record, Scope, Tool, Verdict
from pnpcert.certification.synthesis_record import SynthesisRecord
from pnpcert.core.bands import Band
from pnpcert.core.reading import Convention, ReadOptions
from pnpcert.criterion.lines import LineMargin
from pnpcert.estimation.stiff_source import Ground, StiffSource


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
    left_out_hz: list[float] = []
    """Each lone bad sample. It has no say in the fit, and its miss counts as error there."""


class ScanRecord(Record, frozen=True, kw_only=True):
    """A device type's file, and how to read it the same way again."""

    name: str
    file: str | None = None
    sha256: str | None = None
    scan_format: str | None = None
    options: ReadOptions = ReadOptions()
    conventions: dict[str, Convention] = {}
    companions: dict[str, str] = {}


class SegmentValue(Record, frozen=True, kw_only=True):
    """A figure for the part of one segment that lies in the band. None where the scan is blind."""

    from_hz: float
    to_hz: float
    value: float | None


class Identity(Record, frozen=True, kw_only=True):
    """What the vendor says of the device. Nothing checks it."""

    manufacturer: str | None = None
    product: str | None = None
    firmware: str | None = None
    scan_method: str | None = None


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
    segment_margins: list[SegmentValue] = []
    """The least margin on each segment that meets the band."""
    survives_gain_error: float | None = None
    """For a pass: any scan error below this share of ||Y|| leaves it standing."""
    survives_skew_s: float | None = None
    """For a pass: so does a delay below this between the voltage and current channels."""
    tightest_hz: float | None = None
    """For a pass: where `survives_gain_error` is least."""
    settling_scan_error: float | None = None
    """The declared error, as a share, that would settle whether it is stable alone."""
    required_scr: float | None = None
    """The least short-circuit ratio at which this standard's multipliers admit the device."""
    strength: list[SegmentValue] | None = None
    """Per unit of its own rating. Only for an any-angle standard and a scan in per unit."""
    rating_mva: float | None = None
    voltage_kv: float | None = None
    identity: Identity | None = None
    critical_scr: float | None = None
    """The unit's own limit, whatever the multipliers: the highest 1/X at which it starts to
    oscillate on the band, behind a line of the R/X range; or 0. It is an estimate."""
    critical_hz: float | None = None
    """The frequency at which it then oscillates."""
    partial: bool = False
    """True if the figures leave out a part of the band that the scan does not show, or hold only
    if the device is stable alone, which is in doubt. There is then no `required_scr`."""
    partial_scr: float | None = None
    """With `partial`: the ratio that the standard's multipliers require on the rest of the band."""

    @property
    def grounds(self) -> list[Ground]:
        """Those on which its operating points are judged to be stable alone, or not."""
        return list(dict.fromkeys(point.stiff_source.named_ground for point in self.points))

    @property
    def is_declared(self) -> bool:
        """Whether it rests on somebody's word that the unit is stable alone."""
        return "declared" in self.grounds


class StandardRecord(Scope, frozen=True, kw_only=True):
    name: str
    file: str | None
    sha256: str
    lines: LineMargin
    min_scr: float | None = None
    issuer: str | None = None
    revision: int | None = None


class Certificate(Record, frozen=True, kw_only=True):
    """The verdicts on one or more device types, and all that they assume.

    `verdict` is the gravest of the devices': "error", "fail", "inconclusive" or "pass". `devices`
    has one result for each scan, in the order given, with its `verdict`, its `margin` (a share of
    the admittance) and, where the standard defines them, its `strength` and `required_scr` (per
    unit of its rating). Frequencies are in hertz. The attributes are the fields of the JSON file.
    """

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
    channel_skew_s: float = 0.0
    """The declared limit on the delay between the voltage and current channels, in seconds."""
