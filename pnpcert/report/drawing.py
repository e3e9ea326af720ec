"""What all figures share: one style, their axes, and no window or global state."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from pnpcert.core.bands import Band
from pnpcert.core.standard import Standard, stretches
from pnpcert.report.blocks import Picture

BLUE, ORANGE, GREEN = "#1f5fa8", "#c96a00", "#1b7f4b"
RED, PURPLE, GREY = "#c22f2f", "#7b4bb0", "#6b7280"
PALETTE = [BLUE, ORANGE, GREEN, PURPLE, RED, "#0e8a94", "#8a5a2b"]
WIDE, NARROW = 7.6, 3.6
"""The width of a figure, in inches, on a page and on a phone."""

_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")
_MOST_SHADED = 200
_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8eaed",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.fonttype": "none",
    "svg.hashsalt": "pnpcert",
    "text.parse_math": False,  # a name with a dollar sign stays a name
    "text.usetex": False,
}


@contextmanager
def figure(width: float, height: float, layout: Any = "constrained") -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE):
        yield Figure(figsize=(width, height), layout=layout)


def rendered(drawn: Figure, path: str | Path = "figure.svg") -> bytes:
    """The figure in the format that the path's suffix names."""
    suffix = Path(path).suffix.lower()
    buffer = io.BytesIO()
    metadata = {"Date": None, "Creator": None} if suffix == ".svg" else None
    drawn.savefig(buffer, format=suffix[1:], dpi=160, metadata=metadata)
    return buffer.getvalue()


def picture(draw: Callable[[float], bytes], caption: str, for_a_phone_too: bool = True) -> Picture:
    """`draw` takes a width."""
    return Picture(draw(WIDE), caption, draw(NARROW) if for_a_phone_too else None)


def plain_ticks(axis: Any, is_fine: bool = True) -> None:
    """Plain numbers on a logarithmic axis. A fine one has them at 1, 2 and 5 in each decade."""
    if is_fine:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(_PLAIN)
    axis.set_minor_formatter(NullFormatter())


def frequency_axis(axes: Any, band: Band, standard: Standard | None = None) -> None:
    """With a standard, a faint line marks each of its breaks."""
    axes.set_xscale("log")
    axes.set_xlim(band[0] or band[1] / 1e3, band[1])
    narrow = band[1] < 30 * band[0]
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
    axes.xaxis.set_major_formatter(_PLAIN)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel("dq frequency (Hz)")
    if standard:
        axes.grid(visible=False, axis="x")
        breaks = [lo for lo, _, _ in stretches(standard)][1:]
        axes.vlines(
            breaks, 0, 1, transform=axes.get_xaxis_transform(), color="#c5cad3", lw=0.6, zorder=1
        )


def signed_axis(axes: Any, negative: bool | None = None) -> None:
    """A scale on which a margin of 0.001 and one of -0.5 can both be read."""
    negative = bool(axes.dataLim.ymin < 0) if negative is None else negative
    axes.set_yscale("symlog", linthresh=1e-3, linscale=0.7)
    ticks = [0, 1e-3, 1e-2, 0.1, 1]
    axes.set_yticks([-tick for tick in ticks[:0:-1]] * negative + [*ticks, 10, 100])
    axes.yaxis.set_major_formatter(_PLAIN)
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylim(-1.3 if negative else -3e-4, max(1.3, 1.3 * axes.dataLim.ymax))
    axes.axhline(0, color="black", lw=0.7)


def shade(axes: Any, bands: Sequence[Band], colour: str, label: str | None = None) -> None:
    """Its edge keeps a band of one frequency visible."""
    for k, (lo, hi) in enumerate(bands[:_MOST_SHADED]):
        axes.axvspan(lo, hi, color=colour, alpha=0.2, lw=1.5, label=None if k else label)
