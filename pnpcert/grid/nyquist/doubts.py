"""What the scans themselves leave open, whatever the count says."""

from typing import NamedTuple

import numpy as np

from pnpcert.certification import diagnostics
from pnpcert.certification.assumptions import SLOW_MODES_HZ
from pnpcert.certification.rescan import filled, rounded, to_settle
from pnpcert.core import as_text
from pnpcert.core.bands import Band, bands
from pnpcert.core.matrices import Array
from pnpcert.estimation.stiff_source import StiffSource, stiff_source
from pnpcert.grid.nyquist.system import Curve, System
from pnpcert.grid.nyquist.tracking import Track
from pnpcert.report.sentences import sentences

_SAME_EDGE = 1e-4
"""Scans whose tops differ by less than this share end together, but for printed digits."""
_RESCAN_ABOVE = 3.0
_SWING_MODES_HZ = 3.0
"""Below this every former is active, and the modes are those that planners study with phasors."""


class Doubt(NamedTuple):
    sentence: str
    rescan_hz: list[float] = []


def unusable(system: System) -> list[Doubt]:
    """Why the scans allow no count on any network."""
    doubts = []
    for number, curve in enumerate(system.device_curves):
        doubts += _holes(_name(system, number), curve, system.band)
        if not _alone(system, curve).may_be_good:
            doubts.append(_not_stable_alone(system, number))
    for part in system.scanned_grids:
        doubts += [
            doubt for curve in part.curves for doubt in _holes(part.name, curve, system.band)
        ][:1]
    return doubts


def about_stiff_sources(system: System) -> list[Doubt]:
    """The parts that may have unstable modes of their own, which would add to the count."""
    doubts = [
        _not_stable_alone(system, number)
        for number, curve in enumerate(system.device_curves)
        if _alone(system, curve).status == "unresolved"
    ]
    for part in system.scanned_grids:
        own = [curve for (i, k), curve in zip(part.pairs, part.curves, strict=True) if i == k]
        if len(part.active_hz) and not all(_alone(system, curve).is_good for curve in own):
            doubts.append(
                Doubt(
                    f"{part.name} is not passive at {as_text.number(part.active_hz[0])} Hz, and "
                    "may not be stable with its ports held, which the count needs."
                )
            )
    return doubts


def _not_stable_alone(system: System, number: int) -> Doubt:
    curve = system.device_curves[number]
    name, alone = _name(system, number), _alone(system, curve)
    sentence = f"{name} may not be stable alone on a stiff source, which the count needs."
    wanted = to_settle(curve.point, alone).tolist()
    return Doubt(" ".join([sentence, *sentences(diagnostics.on_a_stiff_source(alone))]), wanted)


def findings_alone(system: System) -> list[tuple[str, StiffSource]]:
    """Each type's name, and whether it is stable alone."""
    return [(_name(system, k), _alone(system, each)) for k, each in enumerate(system.device_curves)]


def set_aside(system: System) -> list[str]:
    """What the fits of the devices' scans left out."""
    return [
        f"{name}: {warning}"
        for (name, alone), curve in zip(findings_alone(system), system.device_curves, strict=True)
        for warning in sentences(diagnostics.set_aside(curve.point, alone))
    ]


def _alone(system: System, curve: Curve) -> StiffSource:
    return stiff_source(curve.point, system.scan_error, system.band[1])


def _name(system: System, curve: int) -> str:
    """The first device that has this curve, and how many share it."""
    users = np.flatnonzero(system.blocks.curve == curve)
    others = f" (and {len(users) - 1:,} more of its type)" if len(users) > 1 else ""
    return (system.devices[users[0]].name or f"Device {users[0] + 1}") + others


def _holes(name: str, curve: Curve, band: Band) -> list[Doubt]:
    lo, hi = curve.spans.hz.T
    holes = bands(lo, hi, curve.spans.blind & (hi > band[0]) & (lo < band[1]))
    holes += [(a, b) for a, b in ((band[0], lo[0]), (hi[-1], band[1])) if a < b]
    if not holes:
        return []
    wanted = [hz for hole in holes for hz in filled(hole).tolist()]
    return [Doubt(f"{name} has too few samples on {as_text.hertz(holes, most=6)}.", wanted)]


def near_the_axis(system: System, track: Track) -> list[Doubt]:
    """Where the scans' uncertainty could move a mode across the axis."""
    if not track.doubtful.any():
        return []
    where = as_text.hertz(bands(track.steps[:, 0], track.steps[:, 1], track.doubtful), most=6)
    if track.phase is None:
        return [Doubt(f"Modes lie too near the axis to be told apart from it, on {where}.")]
    starts, ends = track.steps[track.doubtful].T
    hz = np.linspace(starts, ends, 9).ravel()
    wanted: list[float] = []
    for curve in system.curves:
        samples = curve.point.frequency_hz
        above = np.unique(np.searchsorted(samples, hz).clip(1, len(samples) - 1))
        lo, hi = samples[above - 1], samples[above]
        wanted += [] if curve.point.model else np.r_[2 * lo + hi, lo + 2 * hi].tolist()
    cause = (
        "too coarse, too noisy or too inaccurate"
        if system.scan_error
        else "too coarse or too noisy"
    )
    sentence = f"The scans are {cause} for a mode this near the axis, on {where}."
    return [Doubt(sentence, rounded(np.unique(wanted) / 3).tolist())]


def beyond_an_edge(system: System, side: int) -> Doubt:
    """For an eigenlocus that ends near its crossing, below the band (0) or above it (1)."""
    lo, hi = system.band
    word, wanted = [("below", (lo / 10, lo)), ("above", (hi, _RESCAN_ABOVE * hi))][side]
    return Doubt(
        f"A mode may cross just {word} the band: scan {as_text.hertz([wanted])} too.",
        filled(wanted).tolist(),
    )


def slow_mode(system: System, growth_per_s: float) -> Doubt:
    wanted = (system.band[0] / 10, system.band[0])
    return Doubt(
        f"Continued below the band, the scans suggest a mode that grows at {growth_per_s:+.2g}/s, "
        f"as when a power flow is beyond its limit: scan {as_text.hertz([wanted])} too.",
        filled(wanted).tolist(),
    )


def above_the_band(system: System) -> tuple[list[Doubt], list[str]]:
    """Doubts and warnings about devices that are known not to be passive at the top or above."""
    top, doubts, warnings = system.band[1], [], []
    capacitive = system.grid.columns.xc.any() or system.scanned_grids or _any_capacitive(system)
    for number, curve in enumerate(system.device_curves):
        if not (active := curve.activity(top * (1 - _SAME_EDGE))):
            continue
        name, reach = _name(system, number), max(hi for _, hi in active)
        if reach > top * (1 + _SAME_EDGE):
            wanted = (top, float(f"{1.2 * reach:.2g}"))
            sentence = (
                f"{name} is not passive on {as_text.hertz(active, most=3)}, above the band, where "
                f"it may excite a resonance: scan every type to {as_text.number(wanted[1])} Hz."
            )
        else:
            wanted = (top, _RESCAN_ABOVE * top)
            sentence = (
                f"{name} is not passive at the band's top, {as_text.number(top)} Hz, so it may "
                "excite a resonance above: scan every type up to where all are passive."
            )
        if capacitive or reach > top * (1 + _SAME_EDGE):
            doubts.append(Doubt(sentence, filled(wanted).tolist()))
        else:
            warnings.append(sentence)
    return doubts, warnings


def below_the_band(system: System) -> list[Doubt]:
    """Devices known to be active under a band that starts among the control modes."""
    bottom, doubts = system.band[0] * (1 - _SAME_EDGE), []
    for number, curve in enumerate(system.device_curves if bottom > _SWING_MODES_HZ else []):
        if active := curve.activity(SLOW_MODES_HZ, bottom):
            wanted = (float(f"{active[0][0]:.2g}"), system.band[0])
            sentence = (
                f"{_name(system, number)} is not passive on {as_text.hertz(active, most=3)}, below "
                f"the band: scan every type from {as_text.number(wanted[0])} Hz."
            )
            doubts.append(Doubt(sentence, filled(wanted).tolist()))
    return doubts


def _any_capacitive(system: System) -> bool:
    """Whether a device acts as a capacitor at the band's top, as one with a shunt filter does."""
    y: Array = system.admittances(np.array(system.band[1:]))[0]
    return bool((np.trace(y, axis1=1, axis2=2).imag > 0).any())
