"""Arrays of whole matrices, such as Y of shape (N, 2, 2), taken apart into columns."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.scans import axis_order
from pnpcert.scans.clues import Clues
from pnpcert.scans.tables import refusals, sides
from pnpcert.scans.tables.columns import Column
from pnpcert.scans.tables.headings import Heading, heading

_THREE_AXES = r"(?i)^([yz])_?(dq0|0dq|qd0|0qd|pn0|0pn|dc_?dq|dq_?dc)(?![a-z])"


def columns_of_each_point(
    stacks: dict[str, Array], count: int | None, clues: Clues
) -> Iterator[list[Column]]:
    """The entries of each operating point. `count` is the number of frequencies, if known."""
    headings = {
        name: matrix_heading(name, values.shape, np.iscomplexobj(values), clues)
        for name, values in stacks.items()
    }
    stacks = {name: a for name, a in stacks.items() if headings[name].quantity} or stacks
    names = sides.preferred(stacks, headings.__getitem__, clues)
    stacks = {name: _oriented(name, stacks[name], count) for name in names}
    if len({values.shape for values in stacks.values()}) > 1:
        raise PnpcertError(refusals.several(list(stacks)))
    points, _, size, _ = next(iter(stacks.values())).shape
    limits.at_most(points, limits.POINTS, "operating points")
    for k in range(points):
        yield [
            Column(
                replace(headings[name], entry=(i, j), numbered=True),
                partial(np.asarray, values[k, :, i, j], dtype=complex),
            )
            for (name, values), (i, j) in product(stacks.items(), product(range(size), repeat=2))
        ]


def matrix_heading(name: str, shape: tuple[int, ...], is_complex: bool, clues: Clues) -> Heading:
    """In the name of a whole matrix, such as Ydq or Y_dq0, the letters give its frame or axes."""
    named, order = heading(name), None
    if match := re.match(_THREE_AXES, name):
        order = axis_order.normalised(match[2])
        frame = "_pn" if "p" in order else "_dq"
        named = replace(heading(match[1] + frame + name[match.end() :]), text=name)
    q_first = (
        re.match("(?i)[yz]_?qd", name)
        or (named.entry == (1, 0) and not named.numbered)
        or "q,d" in (order or "").replace("dc", "")
    )
    if q_first and not (clues.given("axis_order") or clues.stated("axis_order")):
        raise PnpcertError(
            f"the name {name!r} may mean the order (q, d): pass --axis-order {order or 'q,d'} if "
            "so, which takes the voltage to be on q, or the true order if not"
        )
    if order and not q_first and 3 in shape:
        clues.state("axis_order", order)
    if re.match(r"(?i)[yz]_?(abc|ab|alpha_?beta)(?![a-z])", name):
        named = replace(named, frame="stationary")
    if named.part and is_complex:  # Y_b is then a name, not a susceptance
        named = replace(named, part=None, tags=(*named.tags, named.part))
    return replace(named, tags=(*named.tags, str(named.entry))) if named.numbered else named


def _oriented(name: str, values: Array, count: int | None) -> Array:
    """A stack as (points, frequencies, size, size)."""
    shape = values.shape
    layouts: dict[int, list[tuple[int, ...]]] = {
        3: [(0, 1, 2), (2, 0, 1)],
        4: [(0, 1, 2, 3), (3, 2, 0, 1), (3, 0, 1, 2), (1, 0, 2, 3)],
    }
    fits = [
        axes
        for axes in layouts.get(values.ndim, [])
        if shape[axes[-1]] == shape[axes[-2]] <= limits.AXES and count in (None, shape[axes[-3]])
    ]
    if len(fits) != 1:
        raise PnpcertError(
            f"{name!r} has the shape {shape}, and there are {count or 'no'} frequencies: that is "
            "not plainly (N, 2, 2) or (2, 2, N); save it so, with a vector f of N frequencies"
        )
    limits.at_most(shape[fits[0][-3]], limits.SAMPLES, "samples at one operating point")
    return values.transpose(fits[0]).reshape(-1, *(shape[axis] for axis in fits[0][-3:]))
