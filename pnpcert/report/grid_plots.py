"""The figures of a network: its modes, its strength, and the paper's studies."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.ticker import PercentFormatter

from pnpcert.report.blocks import visible
from pnpcert.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    RED,
    figure,
    plain_ticks,
    rendered,
)

if TYPE_CHECKING:
    from pnpcert.grid.nyquist.count import Mode, Nyquist
    from pnpcert.grid.nyquist.edges import Loci
    from pnpcert.grid.strength.result import GridStrength
    from pnpcert.paper.droops import Locus, Region
    from pnpcert.paper.placements import Validation

_WIDTH = 7.4
_HIGHEST_DRAWN = 10.0  # a margin above this says little more than "unlimited" does
_LOWEST_DRAWN = 0.01
_MOST_DOTS = 2_500
"""Beyond this many, the loci are embedded as an image, which keeps the page small."""
_WIDEST_VIEW = 2.5
_LONGEST_LABEL = 28

# --- The Nyquist count ---


def eigenloci_plot(loci: "Loci", direct: "Nyquist") -> bytes:
    hz, values = np.repeat(loci.hz, loci.values.shape[1]), loci.values.ravel()
    from_the_point = np.abs(np.nan_to_num(values, nan=np.inf) + 1)
    shown = from_the_point < 2 * _WIDEST_VIEW
    view = min(_WIDEST_VIEW, 1.1 * max(from_the_point[shown].max(initial=0), 0.2))
    with figure(_WIDTH, 3.3) as drawn:
        plane, distance = drawn.subplots(1, 2, width_ratios=(1.15, 1))
        dots = plane.scatter(
            values.real[shown],
            values.imag[shown],
            c=hz[shown],
            s=4,
            linewidths=0,
            norm=LogNorm(*direct.band_hz),
            cmap="viridis",
            rasterized=shown.sum() > _MOST_DOTS,
        )
        plane.plot([-1 - view, -1], [0, 0], color=RED, linewidth=0.8)
        plane.plot(-1, 0, "+", color=RED, markersize=9)
        plane.set(xlim=(-1 - view, -1 + view), ylim=(-view, view), aspect="equal")
        plane.set(title="Eigenloci, around -1", xlabel="Real", ylabel="Imaginary")
        drawn.colorbar(dots, ax=plane, shrink=0.8, format="%g").ax.set_title("Hz")
        distance.loglog(loci.hz, np.fmin.reduce(np.abs(1 + loci.values), axis=1), color=BLUE)
        for mode in direct.modes:
            colour = RED if mode.growth_per_s > 0 else GREY
            distance.axvline(mode.hz, color=colour, linewidth=0.7, linestyle=":")
        distance.set(title="Least distance from -1", xlabel="Frequency (Hz)", xlim=direct.band_hz)
        # At least a decade, so that the scale has a labelled mark.
        distance.set_ylim(bottom=min(distance.get_ylim()[0], distance.get_ylim()[1] / 20))
        for axis in (distance.xaxis, distance.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
        return rendered(drawn)


def participation_plot(mode: "Mode") -> bytes:
    panels = [
        ("Devices", BLUE, [(each.name, each.share) for each in mode.devices]),
        ("Buses", ORANGE, [(each.bus, each.share) for each in mode.buses]),
    ]
    rows = max(len(shares) for _, _, shares in panels)
    with figure(_WIDTH, 0.9 + 0.22 * rows) as drawn:
        for axes, (title, colour, shares) in zip(drawn.subplots(1, 2), panels, strict=True):
            labels = [visible(name)[-_LONGEST_LABEL:] for name, _ in shares]
            axes.barh(range(len(shares)), [share for _, share in shares], 0.7, color=colour)
            axes.set_yticks(range(len(shares)), labels)
            axes.set(title=title, ylim=(rows - 0.5, -0.5), xlabel="Share of the mode")
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            axes.grid(visible=False, axis="y")
        return rendered(drawn)


# --- Strength ---


def segment_plot(result: "GridStrength") -> bytes:
    finite = [each.margin for each in result.segments if each.margin]
    top = 2 * max(min(max([2.0, *finite]), _HIGHEST_DRAWN), min(finite, default=0))
    bottom = max(min([1.0, *finite]) / 2, _LOWEST_DRAWN)
    lowest_hz = result.segments[0].from_hz or result.segments[0].to_hz / 10
    with figure(_WIDTH, 2.9) as drawn:
        axes = drawn.subplots()
        for each in result.segments:
            hz = [max(each.from_hz, lowest_hz), each.to_hz]
            if each.verdict == "inconclusive":
                axes.fill_between(hz, bottom, top, facecolor="none", edgecolor=GREY, hatch="//")
                continue
            colour = BLUE if each.verdict == "certified" else RED
            level = float(np.clip(top if each.margin is None else each.margin, bottom, top))
            axes.fill_between(hz, 1, level, color=colour, alpha=0.15, linewidth=0)
            if bottom < level < top:
                axes.plot(hz, [level, level], color=colour, linewidth=2, solid_capstyle="butt")
        axes.axhline(1, color=RED, linestyle="--", linewidth=1)
        axes.set(
            xscale="log", yscale="log", xlabel="Frequency in the dq frame, Hz", ylabel="Margin"
        )
        axes.set(xlim=(lowest_hz, result.segments[-1].to_hz), ylim=(bottom, top))
        for axis in (axes.xaxis, axes.yaxis):
            plain_ticks(axis)
        return rendered(drawn)


def weakness_plot(weights: Sequence[tuple[str, float]]) -> bytes:
    return _ranking(weights, "Weakness, against the weakest bus", ORANGE)


def capacity_plot(capacities_mva: Sequence[tuple[str, float]]) -> bytes:
    return _ranking(capacities_mva, "Hosting capacity, MVA", BLUE)


def _ranking(bars: Sequence[tuple[str, float]], label: str, colour: str) -> bytes:
    names = [visible(name) for name, _ in bars]
    names = [n if len(n) <= _LONGEST_LABEL else n[: _LONGEST_LABEL - 3] + "..." for n in names]
    with figure(_WIDTH, 0.7 + 0.18 * len(bars)) as drawn, warnings.catch_warnings():
        # The browser sets the text, so a letter that Matplotlib's own font lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        axes = drawn.subplots()
        axes.barh(range(len(bars)), [value for _, value in bars], color=colour, height=0.7)
        axes.set_yticks(range(len(bars)), names)
        axes.set(xlabel=label, ylabel="Bus", ylim=(len(bars) - 0.4, -0.6))
        axes.grid(axis="y", visible=False)
        return rendered(drawn)


# --- The paper's studies ---


def modes_plot(runs: Sequence["Validation"], path: Path) -> bytes:
    columns = min(len(runs), 3)
    rows = -(-len(runs) // columns)
    with figure(2.4 + 2.9 * columns, 0.9 + 2.7 * rows) as drawn:
        for k, run in enumerate(runs, 1):
            axes = drawn.add_subplot(rows, columns, k)
            values = np.reshape(
                [mode for each in run.placements for mode in each.dominant], (-1, 2)
            )
            axes.scatter(
                values[:, 0],
                values[:, 1],
                s=5,
                lw=0,
                alpha=0.6,
                c=np.where(values[:, 0] >= 0, RED, BLUE),
            )
            axes.axvline(0, color="black", lw=0.8)
            axes.set_title(f"{visible(run.devices)}\n{run.stable} of {run.cases} placements stable")
            axes.set(xlabel="real part (1/s)", ylabel="frequency (Hz)")
        return rendered(drawn, path)


def region_plot(regions: Sequence["Region"], path: Path) -> bytes:
    with figure(8.2, 4.8) as drawn:
        axes, colours = drawn.add_subplot(), iter(PALETTE * len(regions))
        for region in regions:
            inner, outer = 100 * np.array(region.inner), 100 * np.array(region.outer)
            label = f"{visible(region.name)}: {region.area_share:.0%}"
            if region.kind == "limit":
                axes.plot(*outer.T, color="black", lw=2, label=label)
            elif region.kind == "placements":
                axes.plot(*outer.T, "o", mfc="none", color=next(colours), label=label)
            elif region.kind == "synthesis":
                axes.plot(*outer.T, "--", color=next(colours), label=label)
            else:
                colour, outline = next(colours), np.vstack([outer, inner[::-1]])
                axes.fill(*outline.T, facecolor=(colour, 0.14), edgecolor=colour, label=label)
        axes.set(xlabel="frequency droop kp (%)", ylabel="voltage droop kq (%)")
        axes.set_xlim(left=0)
        axes.set_ylim(bottom=0)
        axes.set_title("Plug-and-play regions of the droop inverter, unloaded")
        drawn.legend(loc="outside right upper", title="Share of the limit's area", alignment="left")
        return rendered(drawn, path)


def root_loci_plot(loci: Sequence["Locus"], path: Path) -> bytes:
    with figure(6.4, 4.4) as drawn:
        axes = drawn.add_subplot()
        for locus, colour in zip(loci, (BLUE, GREEN), strict=True):
            values = np.array([mode for step in locus.modes for mode in step])
            label = "coupling {:g} + j{:g} pu".format(*locus.coupling)
            axes.scatter(values[:, 0], values[:, 1], s=5, lw=0, color=colour, label=label)
            axes.plot(*locus.critical, "x", color=colour, ms=8)
            if locus.crossing_droop:
                crossing = locus.modes[locus.droops.index(locus.crossing_droop)][-1]
                axes.plot(*crossing, "o", mfc="none", color=RED, ms=9, label="crosses the axis")
        axes.axvline(0, color="black", lw=0.8)
        axes.set(xlabel="real part (1/s)", ylabel="imaginary part (rad/s)")
        axes.set_xlim(left=-70)
        axes.set_title(
            f"Two inverters, as both droops rise from zero to {loci[0].droops[-1]:.1%} (x)"
        )
        axes.legend(loc="upper left", markerscale=1.5)
        return rendered(drawn, path)
