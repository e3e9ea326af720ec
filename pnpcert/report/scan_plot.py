"""A scan as it was understood: the magnitude and phase of each entry, sample by sample."""

import textwrap
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pnpcert.core.reading import phrase
from pnpcert.core.spectrum import Device, Spectrum, thinned
from pnpcert.report.drawing import GREY, PALETTE, figure, rendered

# Beyond this many samples, marks would hide the curve.
_MARKED = 150
# An entry this far below the largest is rounding, and is not allowed to stretch the scale.
_RANGE = 1e-6


def scan_plot(device: Device, path: Path) -> bytes:
    shown = thinned(len(device.points), len(PALETTE))
    unit = {"pu": " (pu)", "S": " (S)", None: ""}[device.unit]
    with figure(8.0, 7.4) as drawn:
        grid = drawn.subplots(4, 2, sharex=True, height_ratios=[3, 2, 3, 2])
        for row, column in product(range(2), repeat=2):
            size, phase = grid[2 * row, column], grid[2 * row + 1, column]
            for colour, k in zip(PALETTE, shown, strict=False):
                _draw(size, phase, device.points[k], (row, column), colour)
            output, source = "dq"[row], "dq"[column]
            size.set_title(f"Y{output}{source}: current on {output}, from voltage on {source}")
            size.set(xscale="log", yscale="log", ylabel=f"magnitude{unit}")
            phase.set(ylabel="phase (deg)", ylim=(-195, 195), yticks=range(-180, 181, 90))
            for axes in (size, phase):
                if device.f0_hz:
                    axes.axvline(device.f0_hz, color=GREY, lw=0.7, ls="--")
            _plain_ticks(size.yaxis)
        _plain_ticks(grid[0, 0].xaxis)
        marked = f"; the dashed line is {device.f0_hz:g} Hz" if device.f0_hz else ""
        for axes in grid[-1]:
            axes.set_xlabel(f"dq frequency (Hz){marked}")
        if len(device.points) > 1:
            drawn.legend(
                grid[0, 0].lines[: len(shown)],
                [device.labels[k][:40] for k in shown],
                title=f"{len(shown)} of {len(device.points)} operating points"
                * (len(shown) < len(device.points)),
                loc="outside lower center",
                ncols=3,
            )
        drawn.align_ylabels()
        drawn.suptitle(_title(device), x=0.01, ha="left", fontsize=9)
        return rendered(drawn, path)


def _draw(size: Any, phase: Any, point: Spectrum, entry: tuple[int, int], colour: str) -> None:
    above_zero = point.frequency_hz > 0
    hz, y = point.frequency_hz[above_zero], point.admittance[above_zero, *entry]
    floor = _RANGE * np.abs(point.admittance).max()
    if not len(hz):
        hz, y = np.ones(1), np.zeros(1)
    style = {"color": colour, "marker": "." if len(hz) <= _MARKED else None, "ms": 3, "lw": 1.0}
    size.plot(hz, np.maximum(np.abs(y), floor), **style)
    degrees = np.where(np.abs(y) > floor, np.angle(y, deg=True), np.nan)
    wraps = np.flatnonzero(np.abs(np.diff(degrees)) > 180) + 1
    phase.plot(np.insert(hz, wraps, np.nan), np.insert(degrees, wraps, np.nan), **style)


def _plain_ticks(axis: Any) -> None:
    lo, hi = axis.get_view_interval()
    if hi < 30 * lo:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _title(device: Device) -> str:
    conventions = device.reading.conventions if device.reading else {}
    assumed = [phrase(name, c.value) for name, c in conventions.items() if c.origin == "assumed"]
    lines = [f"{device.name[:60]}, as an admittance with the current in, q leading, voltage on d"]
    if assumed:
        lines += textwrap.wrap(f"Assumed of the file: {', '.join(assumed)}", 120)
    return "\n".join(lines)
