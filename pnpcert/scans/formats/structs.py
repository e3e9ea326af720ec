"""Groups and structs that hold the parts of one scan, and what their fields say of it."""

import re

import numpy as np

from pnpcert.core.errors import PnpcertError
from pnpcert.scans import axis_order
from pnpcert.scans.clues import Clues
from pnpcert.scans.formats.tree import Node, as_vector
from pnpcert.scans.tables.headings import heading
from pnpcert.scans.tables.spelling import plain


def gather_parts(node: Node, clues: Clues) -> None:
    """Take Y/real and Y/imag, or Y/dd .. Y/qq, into the group above them."""
    for name, child in node.children.items():
        parts = [heading(each) for each in child.arrays]
        if heading(name).quantity and parts and not any(h.quantity or h.frequency for h in parts):
            node.arrays |= {f"{name} {each}": values for each, values in child.arrays.items()}
            clues.account_for(child.arrays)
            child.arrays = {}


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
    names = [facts.get(key) for key in ("inputname", "outputname")]
    if names[0] is None or names[1] is None:
        return
    sides = []
    for name in filter(None, names):
        signals = [
            re.fullmatch("([ivu])(dc|[dqpn0])", plain(s)) for s in str(node.facts[name]).split(",")
        ]
        kinds = {signal and signal[1] == "i" for signal in signals}
        order = axis_order.parsed(",".join(signal[2] for signal in signals if signal))
        if order is None or kinds not in ({True}, {False}):
            return
        sides.append((kinds.pop(), order))
    (current_in, order), (current_out, output_order) = sides
    if current_in == current_out or order != output_order:
        raise PnpcertError(
            f"it runs from {node.facts[names[0]]} to {node.facts[names[1]]}: export it from the "
            "voltages to the currents, with the axes of both in the same order"
        )
    clues.state("quantity", "impedance" if current_in else "admittance")
    clues.state("axis_order", ",".join(order))
    clues.account_for(filter(None, names))
