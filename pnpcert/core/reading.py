"""What a user can say about a scan file, and the record of how it was understood."""

from typing import Annotated, Literal

import msgspec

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
    """What a scan file does not say about itself. The fields mirror the command-line options."""

    f0_hz: Positive | None = None
    quantity: Literal["admittance", "impedance"] | None = None
    q_axis: Literal["leading", "lagging"] | None = None
    current: Literal["in", "out"] | None = None
    frame_angle_deg: Annotated[float, msgspec.Meta(ge=-360, le=360)] | None = None
    dc: Literal["voltage", "current"] | None = None
    format: str | None = None
    frame: Literal["dq", "sequence"] | None = None
    unit: Literal["pu", "S"] | None = None
    frequency_unit: Literal["Hz", "kHz", "rad/s"] | None = None
    phase_unit: Literal["deg", "rad"] | None = None
    columns: str | None = None
    frequencies: str | None = None
    group: str | None = None
    sheets: str | None = None
    rating_mva: Positive | None = None
    voltage_kv: Positive | None = None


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
    notes: list[str]


def phrase(name: str, value: str | float) -> str:
    """A convention in a few words."""
    text = f"{value:g}" if isinstance(value, float) else value
    forms = {
        "f0_hz": "{} Hz",
        "q_axis": "q {}",
        "current": "current {}",
        "frame_angle_deg": "frame angle {} deg",
        "dc": "DC {} held",
        "frame": "{} frame",
        "unit": "unit {}",
        "frequency_unit": "frequency in {}",
        "phase_unit": "phase in {}",
        "rating_mva": "rating {} MVA",
        "voltage_kv": "voltage {} kV",
    }
    return forms.get(name, "{}").format(text)
