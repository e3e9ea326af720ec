"""Entries that each hold a sweep for every operating point, such as Ydd of shape (P, N)."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.scans import supplied_frequencies
from pnpcert.scans.clues import Clues, quoted
from pnpcert.scans.formats import variables
from pnpcert.scans.formats.tree import Node, as_vector
from pnpcert.scans.tables import statements
from pnpcert.scans.tables.cells import text_of
from pnpcert.scans.tables.headings import heading


def matches(node: Node) -> bool:
    """Whether such arrays are the group's only scan. One named Ydq alone is a whole matrix."""
    arrays = _entries(node)
    needed = 2 if all(values.ndim == 2 for values in arrays.values()) else 4
    others = (heading(name) for name in variables.plain_scans(node) if name not in arrays)
    is_only = not any(each.entry or each.quantity for each in others)
    return is_only and len({heading(name).entry for name in arrays}) >= needed


def of_each_point(
    node: Node, count: int | None, clues: Clues
) -> Iterator[tuple[str, dict[str, Array]]]:
    """Each operating point's label and vectors. `count` is the length of a frequency vector."""
    arrays = _entries(node)
    shape = next(iter(arrays.values())).shape
    if any(values.shape != shape for values in arrays.values()):
        shapes = quoted(dict.fromkeys(str(values.shape) for values in arrays.values()))
        raise PnpcertError(f"its entries have the shapes {shapes}: save them all in one shape")
    grids = {name: a for name, a in node.arrays.items() if a.shape == shape and name not in arrays}
    frequencies = {name: a for name, a in grids.items() if heading(name).frequency}
    axis = _frequency_axis(node, shape, count, next(iter(frequencies.values()), None), clues)
    points = int(np.prod(shape)) // shape[axis]
    limits.at_most(points, limits.POINTS, "operating points")
    limits.at_most(shape[axis], limits.SAMPLES, "samples at one operating point")

    def rows(values: Array) -> Array:
        return np.moveaxis(values, axis, -1).reshape(points, -1)

    vectors = {name: rows(values) for name, values in (arrays | frequencies).items()}
    # What was swept beside the frequency: a vector with a value for each point, or a whole grid.
    swept = {
        name: values.ravel().real
        for name, values in node.arrays.items()
        if values.size == points and as_vector(values) is not None and not heading(name).frequency
    } | {
        name: rows(values)[:, 0].real
        for name, values in grids.items()
        if name not in vectors and (rows(values) == rows(values)[:, :1]).all()
    }
    # A vector of setpoints names the points in any case.
    swept = {
        name: values
        for name, values in swept.items()
        if name != "-" and (name in grids or statements.key_of(name) not in statements.SETPOINTS)
    }
    clues.account_for(swept)
    labels = [
        " ".join(f"{name}={text_of(float(each[k]))}" for name, each in swept.items())
        for k in range(points)
    ]
    are_alike = bool(swept) and len({*labels}) < points
    for k, label in enumerate(labels):
        yield (
            f"point {k + 1} {label}" if are_alike else label,
            {name: each[k] for name, each in vectors.items()},
        )


def _entries(node: Node) -> dict[str, Array]:
    return {n: a for n, a in node.arrays.items() if heading(n).entry and as_vector(a) is None}


def _frequency_axis(
    node: Node, shape: tuple[int, ...], count: int | None, grid: Array | None, clues: Clues
) -> int:
    if grid is not None:
        # Along the frequency's own axis, all sweeps overlap.
        axes = [k for k in range(grid.ndim) if grid.real.min(k).max() < grid.real.max(k).min()]
    elif count is None and clues.given("frequencies") is not None and len(shape) == 2:
        axes = _axes_of_supplied(shape, clues)
    else:
        axes = [k for k, length in enumerate(shape) if length == count]
    if len(axes) == 1:
        return axes[0]
    vectors = [
        name
        for name, values in node.arrays.items()
        if as_vector(values) is not None and values.size == max(shape)
    ]
    remedy = "save a vector f with as many frequencies as one axis is long, and no other"
    if vectors and count is None and grid is None:
        remedy = f"name the vector of frequencies, as in --columns=f={vectors[0]}"
    elif axes:
        remedy = "save the frequencies in that shape too, with each one where its sample is"
    raise PnpcertError(
        f"its entries have the shape {shape}, and nothing shows along which axis the frequency "
        f"runs: {remedy}"
    )


def _axes_of_supplied(shape: tuple[int, ...], clues: Clues) -> list[int]:
    """The axes that `--frequencies` fits. A list fits one, and a rule fits any."""
    axes = []
    for k, length in enumerate(shape):
        with suppress(PnpcertError):
            supplied_frequencies.in_hertz(length, clues)
            axes.append(k)
    return axes
