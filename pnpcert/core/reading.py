"""What a user can say about a scan file, and the record of how it was understood."""

from typing import Annotated, Literal

import msgspec

from pnpcert.core.findings import Finding

Positive = Annotated[float, msgspec.Meta(gt=0, le=1e12)]
Origin = Literal["file", "tool", "sidecar", "option", "standard", "assumed"]

ORIGINS: dict[Origin, str] = {
    "file": "stated by the file",
    "tool": "known from its format",
    "sidecar": "given in the sidecar",
    "option": "given as an option",
    "standard": "taken from the standard",
    "assumed": "assumed",
}


class ReadOptions(
    msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True
):
    """What a scan file does not say about itself. The fields mirror the command-line options.

    Each defaults to None: the file, or the tool that wrote it, decides. An option that
    contradicts what the file states is refused.

    Attributes:
        f0_hz: The nominal frequency (Hz). If nothing gives it, `check` takes the standard's.
        quantity: "admittance" or "impedance". If nothing says, samples are refused.
        q_axis: Whether q is "leading" or "lagging" d. Otherwise leading is assumed.
        current: Whether the current is counted "in" to the device or "out". Otherwise in is
            assumed.
        frame_angle_deg: The terminal voltage's angle from the file's d axis (degrees, counted with
            q leading). Otherwise 0 is assumed, or 90 where `axis_order` puts q before d.
        axis_order: The order of the rows and columns, such as "q,d", "d,q,dc" or "d,q,0". Otherwise
            "d,q" is assumed of a 2x2, and a 3x3 that does not label its axes is refused.
        dc: Whether the "voltage" or the "current" is held at a DC port. A scan with one needs it.
        format: The format's name, in place of recognising it.
        frame: "dq", or "sequence" for the modified sequence frame. Otherwise dq is assumed.
        frequency_frame: "stationary" if the frequencies are those of the positive-sequence
            injection, `f0_hz` above the "dq" frame's. Otherwise dq is assumed.
        unit: "pu", or "S" for siemens and ohms. Otherwise the unit stays unknown.
        rating_mva: The rated power (MVA). With `voltage_kv` it puts a scan in siemens into per
            unit; otherwise both are only recorded.
        voltage_kv: The rated line-to-line RMS voltage (kV).
        frequency_unit: "Hz", "kHz", "MHz" or "rad/s", for frequencies without a unit. Otherwise Hz
            is assumed.
        phase_unit: "deg" or "rad", for phases without a unit, which are otherwise refused.
        columns: Every column's name in order, with "-" to skip one, or NEW=OLD pairs; parted by
            commas.
        frequencies: For a file without them: the numbers, a file that lists them, "log:LO:HI" or
            "lin:LO:HI".
        group: The columns that name the operating points, parted by commas.
        sheets: The sheets of a workbook to read, parted by commas. Otherwise all are read.
        variable: The variables of a MAT, NPZ or HDF5 file to read, such as "Z.ZDQ", parted by
            commas. Otherwise all are read, and a file with rival scans is refused.
        side: "device" or "grid", of a file that holds the scans of both sides of a terminal.
            Otherwise IMTB's device is read, and any other such file is refused.
        stable_alone: True declares that the unit has run on a stiff source, at each scanned
            operating point, and settled. The certificate says so. False withdraws what a scanner's
            method would vouch for. Otherwise that method or the scan's own shape must show it.
        refuse_declarations: True sets aside every such declaration, also in a file, a sidecar or a
            network file, and refuses a certificate that rests on one.
    """

    f0_hz: Positive | None = None
    quantity: Literal["admittance", "impedance"] | None = None
    q_axis: Literal["leading", "lagging"] | None = None
    current: Literal["in", "out"] | None = None
    frame_angle_deg: Annotated[float, msgspec.Meta(ge=-360, le=360)] | None = None
    axis_order: str | None = None
    dc: Literal["voltage", "current"] | None = None
    format: str | None = None
    frame: Literal["dq", "sequence"] | None = None
    frequency_frame: Literal["dq", "stationary"] | None = None
    unit: Literal["pu", "S"] | None = None
    rating_mva: Positive | None = None
    voltage_kv: Positive | None = None
    frequency_unit: Literal["Hz", "kHz", "MHz", "rad/s"] | None = None
    phase_unit: Literal["deg", "rad"] | None = None
    columns: str | None = None
    frequencies: str | tuple[float, ...] | None = None
    group: str | None = None
    sheets: str | None = None
    variable: str | None = None
    side: Literal["device", "grid"] | None = None
    stable_alone: bool | None = None
    refuse_declarations: bool | None = None


class Convention(msgspec.Struct, frozen=True):
    """One convention of a file, and where the knowledge of it came from."""

    value: str | float
    origin: Origin


class Reading(msgspec.Struct, frozen=True, kw_only=True):
    """How a file was understood: enough to read it the same way again."""

    file: str
    sha256: str
    format: str
    options: ReadOptions
    conventions: dict[str, Convention]
    companions: dict[str, str]
    """The hash of each other file that shaped the reading, by its role."""
    findings: list[Finding] = []
    notes: list[str] = []
    """Their sentences, which the public `read_scan` fills in."""


def phrase(name: str, value: str | float) -> str:
    """A convention in a few words."""
    text = f"{value:g}" if isinstance(value, float) else value
    forms = {
        "f0_hz": "{} Hz",
        "q_axis": "q {}",
        "current": "current {}",
        "frame_angle_deg": "frame angle {} deg",
        "axis_order": "order ({})",
        "dc": "DC {} held",
        "frequency_frame": "{}-frame frequencies",
        "frame": "{} frame",
        "unit": "unit {}",
        "frequency_unit": "frequency in {}",
        "phase_unit": "phase in {}",
        "rating_mva": "rating {} MVA",
        "voltage_kv": "voltage {} kV",
    }
    return forms.get(name, "{}").format(text)
