"""What a certificate assumes, in plain lines."""

import math
from collections.abc import Sequence

from pnpcert.certification.certificate import DeviceResult
from pnpcert.core import as_text
from pnpcert.core.bands import union
from pnpcert.core.matrices import is_identity
from pnpcert.core.reading import phrase
from pnpcert.core.standard import Standard, stretches


def assumptions(
    standard: Standard, devices: Sequence[DeviceResult], scan_error: float
) -> list[str]:
    points = [point for device in devices for point in device.points]
    if points and all(point.reach_hz == (0, None) for point in points):
        band = "Frequencies: the condition holds from 0 Hz to infinity, with no limit assumed."
    else:
        band = (
            f"Band: judged on {as_text.hertz([standard.band_hz])} in the dq frame. "
            "It is assumed that no mode crosses into instability outside it; below it lies the "
            "operator's power-flow study."
        )
    lines = [
        band,
        f"Network: every line and impedance load is a series RL element with R/X "
        f"{as_text.interval(standard.rx)}, and every other device passes this same standard.",
        _angles(standard.angle_spread_deg),
        "Operating points: small-signal, at the listed points only, not at every point between.",
        _capacitance(standard),
    ]
    if any(point.stiff_source.evidence == "scan" for point in points):
        lines += [
            "Stiff source: a scanned device is stable alone on a stiff source. The evidence is "
            "that its voltage-source scan settled.",
            "Samples: no resonance narrower than their spacing hides between them, "
            "below their noise.",
        ]
    if scan_error:
        lines.append(f"Accuracy: each scan is within the declared {100 * scan_error:g}%.")
    return lines + _conventions(devices)


def _angles(spread_deg: float) -> str:
    if spread_deg == 0:
        return (
            "Bus angles: this is a flat-angle standard. It holds only where all bus angles are "
            "equal, as in an unloaded network."
        )
    if spread_deg == 90:
        return "Bus angles: any."
    return f"Bus angles: all lie within +-{spread_deg:g} degrees of one common reference."


def _capacitance(standard: Standard) -> str:
    passive = union(
        [
            (lo, hi)
            for lo, hi, m in stretches(standard, (0, math.inf))
            if is_identity(m) and lo < standard.band_hz[1]
        ]
    )
    covered = f"covered only where m = I, on {as_text.hertz(passive)}" if passive else "not covered"
    return (
        f"Shunt capacitance (cables, filters, line charging): {covered}; series capacitors alike."
    )


def _conventions(devices: Sequence[DeviceResult]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for device in devices:
        assumed = [
            phrase(name, convention.value)
            for name, convention in device.conventions.items()
            if convention.origin in ("assumed", "standard") and name != "unit"
        ]
        if assumed:
            groups.setdefault(", ".join(assumed), []).append(device.name)
    return [
        f"Conventions assumed for {as_text.listed(names, most=4)}: {assumed}."
        for assumed, names in groups.items()
    ] or ["Conventions: as recorded for each device, with d on its own terminal voltage."]
