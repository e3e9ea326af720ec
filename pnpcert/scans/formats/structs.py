"""Groups and structs that hold the parts of one scan, and what their fields say of it."""

import re
from collections.abc import Sequence

import numpy as np

from pnpcert.core.errors import PnpcertError
from pnpcert.scans import axis_order
from pnpcert.scans.clues import Clues
from pnpcert.scans.formats.tree import Node, as_vector, without_index
from pnpcert.scans.tables.headings import heading
from pnpcert.scans.tables.spelling import SIGNAL, plain


def gather_parts(node: Node, clues: Clues) -> None:
    """Take Y/real and Y/imag, or Y/dd .. Y/qq, into the group above them."""
    for name, child in node.children.items():
        parts = [heading(without_index(each)) for each in [*child.arrays, *child.objects]]
        if heading(name).quantity and parts and not any(h.quantity or h.frequency for h in parts):
            node.arrays |= {f"{name} {each}": values for each, values in child.arrays.items()}
            clues.account_for(child.arrays)
            child.arrays = {}
            for each in [each for each, one in child.objects.items() if one.size == (1, 1)]:
                node.objects[f"{name}.{each}"] = child.objects.pop(each)


def gather_entries(node: Node, clues: Clues) -> None:
    """Take structs of one entry each, with frequencies of their own, into the group above them."""
    entries = [
        (name, child)
        for place, child in node.children.items()
        if heading(name := str(child.facts.get("name") or place)).entry
        and child.arrays
        and all(as_vector(a) is not None and not heading(n).entry for n, a in child.arrays.items())
    ]
    if not len({name for name, _ in entries}) == len(entries) >= 4:
        return
    for name, child in entries:
        for each, values in child.arrays.items():
            if not heading(each).frequency:
                node.arrays[f"{name} {each}"] = values
            elif not np.array_equal(node.arrays.setdefault(each, values), values):
                raise PnpcertError(
                    f"{name!r} has other frequencies than {entries[0][0]!r}: "
                    "export every entry on the same frequencies"
                )
        child.arrays = {}
        child.facts.pop("name", None)


def absorb_signals(node: Node, clues: Clues) -> None:
    """A MATLAB system's signal names, such as vd and iq, give its quantity and its axes."""
    facts = {plain(name): name for name in node.facts}
    names = [facts[key] for key in ("inputname", "outputname") if key in facts]
    if len(names) < 2:
        return
    inputs, outputs = (str(node.facts[name]).split(",") for name in names)
    if quantity := between_signals(inputs, outputs, clues):
        clues.state("quantity", quantity)
        clues.account_for(names)


def between_signals(inputs: Sequence[str], outputs: Sequence[str], clues: Clues) -> str | None:
    """The quantity that runs between these signals, if their names tell. States their axes."""
    sides = []
    for names in (inputs, outputs):
        signals = list(map(signal, names))
        kinds = {each and each[0] for each in signals}
        order = axis_order.parsed(",".join(each[1] for each in signals if each))
        if order is None or kinds not in ({"i"}, {"v"}):
            return None
        sides.append((kinds.pop(), order))
    (kind, order), (output_kind, output_order) = sides
    if kind == output_kind or order != output_order:
        raise PnpcertError(
            f"it runs from {','.join(inputs)} to {','.join(outputs)}: export it from the "
            "voltages to the currents, with the axes of both in the same order"
        )
    clues.state("axis_order", ",".join(order))
    return "impedance" if kind == "i" else "admittance"


def signal(name: str) -> tuple[str, str] | None:
    """Whether a name such as Δv_q or Id_pcc is a current (i) or a voltage (v), and its axis."""
    match = re.fullmatch(rf"{SIGNAL}(?:pcc|poc)?", plain(name))
    return match and ("i" if match[1] == "i" else "v", match[2])
