"""The certificate of a whole network as one self-contained HTML page."""

import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pnpcert.grid.strength.result import GridStrength
from pnpcert.report import strength_tables, strength_text
from pnpcert.report.drawing import BLUE, GREY, ORANGE, RED, figure, rendered
from pnpcert.report.facts import visible
from pnpcert.report.html import render

_TONES = {"certified": "pass", "not certified": "fail", "inconclusive": "inconclusive"}
_WIDTH = 7.4
_HIGHEST_DRAWN = 10.0  # a margin above this says little more than "unlimited" does
_LOWEST_DRAWN = 0.01
_BARS = 20
_LONGEST_LABEL = 28


def strength_report(result: GridStrength) -> bytes:
    weights = [(each.bus, each.weight) for each in result.weak_buses]
    capacities = [(bus, mva) for bus, mva in strength_tables.by_capacity(result) if mva][:_BARS]
    return render(
        "strength.html",
        result=result,
        text=strength_text,
        tables=strength_tables,
        tone=_TONES[result.verdict],
        margins=_margin_plot(result),
        weights=_ranking(weights, "Weakness, against the weakest bus", ORANGE) if weights else None,
        capacities=_ranking(capacities, "Hosting capacity, MVA", BLUE) if capacities else None,
    )


def _margin_plot(result: GridStrength) -> bytes:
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
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        return rendered(drawn, "margin.svg")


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
        return rendered(drawn, "ranking.svg")
