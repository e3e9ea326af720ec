"""The figures of the studies."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pnpcert.report.drawing import BLUE, GREEN, PALETTE, RED, figure, rendered
from pnpcert.report.facts import visible

if TYPE_CHECKING:
    from pnpcert.paper.placements import Validation
    from pnpcert.paper.region import Region
    from pnpcert.paper.root_loci import Locus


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


def loci_plot(loci: Sequence["Locus"], path: Path) -> bytes:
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
