"""What the certificate of a whole network assumes, in plain lines."""

from collections.abc import Sequence

from pnpcert.certification.assumptions import band_assumption, grounds
from pnpcert.core import as_text
from pnpcert.core.reading import phrase
from pnpcert.core.standard import Standard
from pnpcert.grid.strength.result import TypeRecord


def assumptions(
    standard: Standard, types: Sequence[TypeRecord], scan_error: float, skew_s: float
) -> list[str]:
    lines = [
        band_assumption(standard.band_hz),
        "Network: balanced and lumped, with each line as one pi section and resistances that do "
        "not change with frequency. An impedance load is a series branch, which damps high "
        "frequencies more than a real load does.",
        "Operating points: small-signal, at any bus angles, with each device at one of its scanned "
        "points or between their spectra. No power flow is solved.",
        "Devices: each is stable alone on a stiff source, and no resonance hides between the "
        "samples of its scan.",
        *grounds((each.name, ground) for each in types for ground in each.grounds),
    ]
    if certified := sorted({each.name for each in types if each.source == "certificate"}):
        lines.append(
            f"Certificates: the strengths of {as_text.listed(certified, 4)} are taken as issued. "
            "Only `pnpcert verify`, with the scan, can recheck them."
        )
    if scan_error:
        lines.append(f"Accuracy: each scan is within the declared {100 * scan_error:g}%.")
    if skew_s:
        lines.append(f"Timing: each scan's channels are within the declared {1e6 * skew_s:g} us.")
    for each in types:
        assumed = [
            phrase(name, convention.value)
            for name, convention in each.conventions.items()
            if convention.origin in ("assumed", "standard")
        ]
        if assumed:
            lines.append(f"Conventions assumed for {each.name}: {', '.join(assumed)}.")
    return lines
