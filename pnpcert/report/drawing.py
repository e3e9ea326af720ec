"""What all figures share: one style, and no window or global state."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = (
    "#1f5fa8",
    "#c96a00",
    "#1b7f4b",
    "#c22f2f",
    "#7b4bb0",
    "#6b7280",
)
PALETTE = [BLUE, ORANGE, GREEN, PURPLE, RED, "#0e8a94", "#8a5a2b"]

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


def rendered(drawn: Figure, path: str | Path) -> bytes:
    """The figure in the format that the path's suffix names."""
    suffix = Path(path).suffix.lower()
    buffer = io.BytesIO()
    metadata = {"Date": None, "Creator": None} if suffix == ".svg" else None
    drawn.savefig(buffer, format=suffix[1:], dpi=160, metadata=metadata)
    return buffer.getvalue()
