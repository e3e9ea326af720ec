"""The figures of a result, as SVG. None of them shows the spectrum."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pnpcert.certification.certificate import SegmentValue, SynthesisRecord
from pnpcert.certification.gates import Gate
from pnpcert.certification.margin_curve import MarginCurve
from pnpcert.core.matrices import EYE, Array
from pnpcert.core.spectrum import Device, thinned
from pnpcert.core.standard import Standard
from pnpcert.criterion.margin import margin
from pnpcert.report.drawing import BLUE, GREY, ORANGE, PALETTE, PURPLE, RED, figure, rendered
from pnpcert.report.facts import visible
from pnpcert.report.plot_axes import WIDE, frequency_axis, shade, signed_axis

# More dots than this would only hide the line, and swell the file.
_MOST_DOTS = 250
_LONGEST_NAME = 22
# The characters in a row of a wide figure's legend, where each key takes about seven.
_LEGEND_LENGTH = 115
# Beyond this a linear scale would hide the few units around zero, which matter most.
_LINEAR_STRENGTH = 12


def margin_plot(
    curves: Sequence[MarginCurve], gate: Gate, standard: Standard, width: float = WIDE
) -> bytes:
    """The margin of each curve, the first in front, over the marked bands and the baseline."""
    result, first = gate.result, curves[0]
    with figure(width, 2.4 if width == WIDE else 2.9) as drawn:
        axes: Any = drawn.subplots()
        axes.plot(*_with_gaps(first, first.margin), color=BLUE, zorder=3, label="margin")
        if any(each.stiff_source.evidence == "scan" for each in result.points):
            _dot_the_samples(axes, first)
        for k, each in enumerate(curves[1:]):
            label = None if k else "other operating points"
            axes.plot(*_with_gaps(each, each.margin), color="#a9c1df", lw=0.8, label=label)
        label = "less the scan's uncertainty"
        axes.plot(*_with_gaps(first, first.slack.clip(-1)), ":", color=GREY, lw=0.9, label=label)
        _overlay_the_baseline(axes, gate)
        shade(axes, result.violations_hz, RED, "violated")
        shade(axes, result.unresolved_hz, "#e0a100", "unresolved")
        if result.margin is not None:
            style = {"ms": 5, "color": "black", "clip_on": False, "zorder": 4}
            axes.plot(result.worst_hz, result.margin, "o", label="least", **style)
        signed_axis(axes)
        frequency_axis(axes, standard.band_hz, standard)
        axes.set_ylabel("margin")
        return _with_legend(drawn)


def _dot_the_samples(axes: Any, curve: MarginCurve) -> None:
    """The line is the fit's margin. The dots are the samples' own, and so show their noise."""
    hz = curve.hz.ravel()
    sampled = np.flatnonzero(curve.spans.probes(np.repeat(curve.span, 2), hz).sampled)
    shown = sampled[np.unique(hz[sampled], return_index=True)[1]]
    shown = shown[thinned(len(shown), _MOST_DOTS)]
    style = {"ms": 2.5, "mew": 0, "color": "#12365f", "zorder": 3.5, "label": "samples"}
    axes.plot(hz[shown], curve.measured.ravel()[shown], "o", **style)


def _overlay_the_baseline(axes: Any, gate: Gate) -> None:
    earlier, worst = gate.earlier, gate.worst_movement
    if earlier is None:
        return
    if earlier.segment_margins:
        label = "baseline: least on each segment"
        axes.plot(*_steps(earlier.segment_margins), color=PURPLE, lw=1.6, label=label)
    elif earlier.margin is not None:
        axes.axhline(earlier.margin, color=PURPLE, lw=1.6, label="baseline: least margin")
    if worst and worst.band_hz and worst.loss > 0:
        axes.axvspan(*worst.band_hz, color=PURPLE, alpha=0.12, lw=0, label="lost the most")


def strength_plot(gate: Gate, standard: Standard, width: float = WIDE) -> bytes:
    """One bar for each segment, against the least strength that the standard allows."""
    with figure(width, 2.3) as drawn:
        axes: Any = drawn.subplots()
        for sign, colour, label in ((1, BLUE, "gives strength"), (-1, ORANGE, "takes strength")):
            bars = [each for each in gate.result.strength or [] if sign * (each.value or 0) > 0]
            if bars:
                axes.fill_between(*_steps(bars), color=colour, alpha=0.75, lw=0, label=label)
        if gate.earlier and gate.earlier.strength:
            axes.plot(*_steps(gate.earlier.strength), color=PURPLE, lw=1.6, label="baseline")
        if standard.min_scr:
            label = f"the standard's limit, -{standard.min_scr:g}"
            axes.axhline(-standard.min_scr, color=RED, ls="--", lw=1, label=label)
        axes.axhline(0, color="black", lw=0.7)
        lo, hi = min(1.15 * axes.dataLim.ymin, -0.1), max(1.15 * axes.dataLim.ymax, 0.1)
        if max(hi, -lo) > _LINEAR_STRENGTH:
            axes.set_yscale("symlog", linthresh=1, linscale=0.8)
            axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(lo, hi)
        axes.set_ylabel("strength (per unit)")
        frequency_axis(axes, standard.band_hz, standard)
        return _with_legend(drawn)


def conflict_plot(devices: Sequence[Device], record: SynthesisRecord, width: float = WIDE) -> bytes:
    """Each type's margin with no multiplier, over the bands on which no standard exists."""
    with figure(width, 2.6 if width == WIDE else 2.9) as drawn:
        axes: Any = drawn.subplots()
        for device, colour in zip(devices, PALETTE, strict=False):
            # Matplotlib leaves a label that starts with an underscore out of the legend.
            name = " " + visible(device.name)[:_LONGEST_NAME]
            for k, point in enumerate(device.points):
                passivity = margin(EYE, point.admittance)
                axes.plot(point.frequency_hz, passivity, color=colour, label=None if k else name)
        shade(axes, [each.band_hz for each in record.conflicts], RED, "conflict")
        signed_axis(axes, negative=True)
        frequency_axis(axes, record.band_hz)
        axes.set_ylabel("passivity")
        return _with_legend(drawn)


def _with_legend(drawn: Figure) -> bytes:
    labels = drawn.axes[0].get_legend_handles_labels()[1]
    fits_in_one_row = sum(len(label) + 7 for label in labels) < _LEGEND_LENGTH
    columns = max(len(labels), 1) if fits_in_one_row else 4
    columns = columns if drawn.get_figwidth() == WIDE else 2
    drawn.legend(ncols=columns, loc="outside upper right", columnspacing=1.2, handlelength=1.4)
    return rendered(drawn, "figure.svg")


def _steps(values: Sequence[SegmentValue]) -> tuple[Array, Array]:
    """A level line for each segment, with a gap between one and the next."""
    hz = [(each.from_hz, each.to_hz, np.nan) for each in values]
    levels = np.array([each.value for each in values], dtype=float)
    return np.ravel(hz), np.c_[levels, levels, np.full(len(levels), np.nan)].ravel()


def _with_gaps(curve: MarginCurve, values: Array) -> tuple[Array, Array]:
    """The values along a curve, broken wherever the scan has a hole."""
    hole = np.repeat(curve.spans.blind[curve.span], 2) & (np.arange(values.size) % 2 == 1)
    at = np.flatnonzero(hole)
    return np.insert(curve.hz.ravel(), at, np.nan), np.insert(values.ravel(), at, np.nan)
