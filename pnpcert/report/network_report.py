"""The verdict on one network as an HTML page, with its eigenloci, modes and participation."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.ticker import PercentFormatter

from pnpcert.report import network_text
from pnpcert.report.drawing import BLUE, GREY, ORANGE, RED, figure, rendered
from pnpcert.report.facts import visible
from pnpcert.report.html import render

if TYPE_CHECKING:
    from pnpcert.grid.nyquist.count import Mode, Nyquist
    from pnpcert.grid.nyquist.edges import Loci
    from pnpcert.grid.nyquist.study import NetworkResult

_TONES = {"stable": "pass", "unstable": "fail", "inconclusive": "inconclusive"}
_MOST_ROWS = 40
_MOST_DOTS = 2_500
"""Beyond this many, the loci are embedded as an image, which keeps the page small."""
_WIDEST_VIEW = 2.5
_LONGEST_LABEL = 28


def network_report(result: "NetworkResult", loci: "Loci | None") -> bytes:
    direct = result.nyquist
    critical = next((mode for mode in direct.modes if mode.hz == direct.critical_hz), None)
    return render(
        "network.html",
        result=result,
        words=network_text,
        tone=_TONES[result.verdict],
        loci=loci and loci_plot(loci, direct),
        all_loci=loci and loci.complete,
        participation=critical and participation_plot(critical),
        devices=sorted(result.devices, key=lambda device: -(device.distance_pu or 0))[:_MOST_ROWS],
        most_rows=_MOST_ROWS,
    )


def loci_plot(loci: "Loci", direct: "Nyquist") -> bytes:
    hz, values = np.repeat(loci.hz, loci.values.shape[1]), loci.values.ravel()
    from_the_point = np.abs(np.nan_to_num(values, nan=np.inf) + 1)
    shown = from_the_point < 2 * _WIDEST_VIEW
    view = min(_WIDEST_VIEW, 1.1 * max(from_the_point[shown].max(initial=0), 0.2))
    with figure(7.4, 3.3) as drawn:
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
        distance.semilogx(loci.hz, np.fmin.reduce(np.abs(1 + loci.values), axis=1), color=BLUE)
        for mode in direct.modes:
            colour = RED if mode.growth_per_s > 0 else GREY
            distance.axvline(mode.hz, color=colour, linewidth=0.7, linestyle=":")
        distance.set(title="Least distance from -1", xlabel="Frequency (Hz)", xlim=direct.band_hz)
        distance.set_ylim(bottom=0)
        distance.xaxis.set_major_formatter("{x:g}")
        return rendered(drawn, "loci.svg")


def participation_plot(mode: "Mode") -> bytes:
    panels = [
        ("Devices", BLUE, [(each.name, each.share) for each in mode.devices]),
        ("Buses", ORANGE, [(each.bus, each.share) for each in mode.buses]),
    ]
    rows = max(len(shares) for _, _, shares in panels)
    with figure(7.4, 0.9 + 0.22 * rows) as drawn:
        for axes, (title, colour, shares) in zip(drawn.subplots(1, 2), panels, strict=True):
            labels = [visible(name)[-_LONGEST_LABEL:] for name, _ in shares]
            axes.barh(range(len(shares)), [share for _, share in shares], 0.7, color=colour)
            axes.set_yticks(range(len(shares)), labels)
            axes.set(title=title, ylim=(rows - 0.5, -0.5), xlabel="Share of the mode")
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            axes.grid(visible=False, axis="y")
        return rendered(drawn, "participation.svg")
