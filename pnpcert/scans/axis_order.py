"""Which row and column of a file's matrix is which axis."""

import re
from collections.abc import Sequence

from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import Clues

SCALAR = (
    "this is a scalar scan (one sequence or one entry), which cannot give the 2x2 dq matrix: "
    "export the full dq or modified-sequence scan"
)

# The sequence frame's p and n take the places of d and q.
_ROLES = {"dc": "dc", "d": "d", "p": "d", "q": "q", "n": "q", "0": "0"}
_EXTRA = ("dc", "0")


def parsed(text: str) -> tuple[str, ...] | None:
    """The axes that a text such as 'd, q, dc' or 'qd0' lists, if they are those of one device."""
    letters = re.sub(r"[\W_]", "", text.lower())
    axes = tuple(re.findall("dc|[dqpn0]", letters))
    pair = sorted(axis for axis in axes if axis not in _EXTRA)
    whole = "".join(axes) == letters and len(set(axes)) == len(axes)
    return axes if whole and pair in (["d", "q"], ["n", "p"]) else None


def normalised(text: str) -> str:
    if (axes := parsed(text)) is None:
        raise PnpcertError(
            f"the axis order {text!r:.40} is not known: list d and q (or p and n), and dc or 0 "
            "if the matrix has them, as in d,q or q,d or dc,d,q or d,q,dc or d,q,0"
        )
    return ",".join(axes)


def usual_angle_deg(clues: Clues) -> float:
    """Where the voltage is if nothing says: those who put q first put the voltage on it."""
    order = (clues.stated("axis_order") or clues.given("axis_order") or "").split(",")
    return 90.0 if "q" in order and order.index("q") < order.index("d") else 0.0


def of_device(labels: Sequence[str] | None, size: int, clues: Clues) -> tuple[str, ...]:
    """The axes of a one-port device's matrix, from its own labels or from the user."""
    if size == 1:
        raise PnpcertError(SCALAR)
    if "axis_order" in clues.once_assumed:
        labels = None
    axes = _labelled(labels, clues) if labels else _unlabelled(size, clues)
    if "dc" in axes and clues.given("dc") is None:
        raise PnpcertError(
            f"a {size}x{size} scan ({', '.join(axes)}) needs its DC side fixed: "
            "pass --dc voltage or --dc current"
        )
    return axes


def places(axes: Sequence[str]) -> list[int]:
    """Where the DC axis, if there is one, and then d and q are in the file's matrix."""
    roles = [_ROLES[axis] for axis in axes]
    return [roles.index(role) for role in ("dc", "d", "q") if role in roles]


def frame(axes: Sequence[str], stated: str | None, clues: Clues) -> str:
    """The frame, which an axis order in p and n gives where nothing else does."""
    settled = clues.settle("frame", "sequence" if "p" in axes else "dq", stated=stated)
    if "p" in axes and settled != "sequence":
        raise PnpcertError(
            "the axis order names p and n, but the scan is in the dq frame: name d and q instead"
        )
    return str(settled)


def _labelled(labels: Sequence[str], clues: Clues) -> tuple[str, ...]:
    if (axes := parsed(",".join(labels))) is None:
        raise PnpcertError(_multiport(len(labels), f" ({', '.join(labels[:8]):.200})"))
    for source, order in (
        ("file", clues.stated("axis_order")),
        ("option", clues.given("axis_order")),
    ):
        theirs = [_ROLES[axis] for axis in order.split(",")] if order else []
        own = [_ROLES[axis] for axis in axes]
        if [role for role in theirs if role in own] != [role for role in own if role in theirs]:
            raise PnpcertError(
                f"the file labels its axes in the order {','.join(axes)}, but the {source} says "
                f"{order}: drop that order; if the voltage is on q, pass --frame-angle 90"
            )
    clues.record("axis_order", ",".join(axes), "file")
    angle = clues.settled.get("frame_angle_deg")
    if axes[0] == "q" and angle and (angle.value, angle.origin) == (0, "assumed"):
        clues.note(
            "The entries are listed q first, as tools write them that put the voltage on q. "
            "It was assumed to be on d: if it is on q, pass --frame-angle 90."
        )
    return axes


def _unlabelled(size: int, clues: Clues) -> tuple[str, ...]:
    order = clues.stated("axis_order") or clues.given("axis_order")
    if size == 2:
        # An order with a third axis is meant for another scan of the same run.
        settled = clues.settle("axis_order", "d,q").split(",")
        axes = tuple(axis for axis in settled if axis not in _EXTRA)
        if len(axes) < len(settled):
            clues.record("axis_order", ",".join(axes), clues.settled.pop("axis_order").origin)
        return axes
    if order and len(order.split(",")) == size:
        return tuple(clues.settle("axis_order").split(","))
    if size > 3:
        raise PnpcertError(_multiport(size))
    raise PnpcertError(
        "this 3x3 scan does not say which axis is which: pass --axis-order dc,d,q or "
        "--axis-order d,q,dc, each with --dc voltage or --dc current, or --axis-order d,q,0"
    )


def _multiport(size: int, names: str = "") -> str:
    return (
        f"this {size}x{size} scan{names} is a multi-port, not a one-port device: "
        "name it as a multi-port in a network file, or export the scan of one terminal"
    )
