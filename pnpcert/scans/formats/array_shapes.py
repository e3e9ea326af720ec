"""The shapes in which named arrays hold a scan, for `arrays.py` to choose among.

They are a stack of matrices, a model, structs of parts or entries, an array of sweeps for each
entry, and tables whose columns `--columns` lists. The names of a system's signals are read too.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product

import numpy as np

from pnpcert.core import as_text, limits
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.scans import conventions
from pnpcert.scans.clues import Clues, RawPoint, quoted
from pnpcert.scans.formats import tree
from pnpcert.scans.formats.tree import Node, as_vector, without_index
from pnpcert.scans.tables import assembly, statements
from pnpcert.scans.tables.blocks import text_of
from pnpcert.scans.tables.columns import Column, lists_columns, renamed
from pnpcert.scans.tables.frequencies import supplied_hertz
from pnpcert.scans.tables.headings import SIGNAL, Heading, heading, plain

# --- Stacks of matrices ---

_THREE_AXES = r"(?i)^([yz])_?(dq0|0dq|qd0|0qd|pn0|0pn|dc_?dq|dq_?dc)(?![a-z])"


def stack_entries_of_each_point(
    stacks: dict[str, Array], count: int | None, clues: Clues
) -> Iterator[list[Column]]:
    """The entries of each operating point. `count` is the number of frequencies, if known."""
    headings = {
        name: matrix_heading(name, values.shape, np.iscomplexobj(values), clues)
        for name, values in stacks.items()
    }
    stacks = {name: a for name, a in stacks.items() if headings[name].quantity} or stacks
    names = assembly.of_asked_side(stacks, headings.__getitem__, clues)
    stacks = {name: _oriented(name, stacks[name], count) for name in names}
    if len({values.shape for values in stacks.values()}) > 1:
        raise PnpcertError(assembly.how_to_keep_one(list(stacks)))
    points, _, size, _ = next(iter(stacks.values())).shape
    limits.at_most(points, limits.POINTS, "operating points")
    for k in range(points):
        yield [
            Column.of(replace(headings[name], entry=(i, j), numbered=True), values[k, :, i, j])
            for (name, values), (i, j) in product(stacks.items(), product(range(size), repeat=2))
        ]


def matrix_heading(name: str, shape: tuple[int, ...], is_complex: bool, clues: Clues) -> Heading:
    """In the name of a whole matrix, such as Ydq or Y_dq0, the letters give its frame or axes."""
    named, order = heading(name), None
    if match := re.match(_THREE_AXES, name):
        order = conventions.normalised_axis_order(match[2])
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


# --- A state-space model ---


def take_model(node: Node, clues: Clues) -> list[RawPoint]:
    """The group's model, if it has one. Its arrays are taken out of the group."""
    arrays = {name.lower(): values for name, values in node.arrays.items()}
    if not tree.names_a_model(arrays):
        return []
    if any(np.any(arrays[name]) for name in ("ts", "dt") if name in arrays):
        raise PnpcertError("the model is in discrete time: export the continuous one")
    if any(np.any(values) for name, values in arrays.items() if name.endswith("delay")):
        raise PnpcertError("the model has a delay: export its frequency response as a scan")
    a, b, c = arrays["a"], arrays["b"], arrays["c"]
    if "e" in arrays and not np.array_equal(arrays["e"], np.eye(len(np.atleast_1d(a)))):
        raise PnpcertError("the model has a descriptor matrix E: export it as plain A, B, C, D")
    if "d" not in arrays:
        raise PnpcertError("the model has A, B and C but no D: save D too, even if it is zero")
    d = arrays["d"]
    if b.ndim == 2 and d.size == 1 and not d.any():
        d = np.zeros((min(b.shape[1], limits.STATES),) * 2)
    n, size = len(np.atleast_1d(a)), len(np.atleast_1d(d))
    if [x.shape for x in (a, b, c, d)] != [(n, n), (n, size), (size, n), (size, size)]:
        raise PnpcertError(
            f"A, B, C, D have the shapes {a.shape}, {b.shape}, {c.shape}, {d.shape}: "
            "they must be (n, n), (n, 2), (2, n), (2, 2), from voltage (d, q) to current"
        )
    if not all(np.isfinite(x).all() for x in (a, b, c, d)):
        raise PnpcertError("the model holds a NaN or an infinite value: linearise it again")
    limits.at_most(n, limits.STATES, "states")
    clues.format = "state-space"
    own = [name for name in node.arrays if name.lower() in ("a", "b", "c", "d", "e", "ts", "dt")]
    clues.account_for(own)
    node.arrays = {name: values for name, values in node.arrays.items() if name not in own}
    unit = {"pu": "pu", "s": "S", "siemens": "S"}.get(clues.stated("column_unit"))
    if unit is None and clues.stated("column_unit"):
        clues.passed_over(f"unit: {clues.stated('column_unit')}")
    return [RawPoint(model=(a, b, c, d), unit=unit)]


# --- Structs of parts or of entries ---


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


# --- The names of signals ---


def absorb_signals(node: Node, clues: Clues) -> None:
    """A MATLAB system's signal names, such as vd and iq, give its quantity and its axes."""
    facts = {plain(name): name for name in node.facts}
    names = [facts[key] for key in ("inputname", "outputname") if key in facts]
    if len(names) < 2:
        return
    inputs, outputs = (str(node.facts[name]).split(",") for name in names)
    if quantity := quantity_between(inputs, outputs, clues):
        clues.state("quantity", quantity)
        clues.account_for(names)


def quantity_between(inputs: Sequence[str], outputs: Sequence[str], clues: Clues) -> str | None:
    """The quantity that runs between these signals, if their names tell. States their axes."""
    sides = []
    for names in (inputs, outputs):
        signals = list(map(parsed_signal, names))
        kinds = {each and each[0] for each in signals}
        order = conventions.parsed_axes(",".join(each[1] for each in signals if each))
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


def parsed_signal(name: str) -> tuple[str, str] | None:
    """Whether a name such as Δv_q or Id_pcc is a current (i) or a voltage (v), and its axis."""
    match = re.fullmatch(rf"{SIGNAL}(?:pcc|poc)?", plain(name))
    return match and ("i" if match[1] == "i" else "v", match[2])


# --- An array for each entry, with a sweep for each operating point ---


def holds_only_sweeps(node: Node) -> bool:
    """Whether sweeps of entries are the group's only scan. A lone Ydq is a whole matrix."""
    arrays = _entry_sweeps(node)
    needed = 2 if all(values.ndim == 2 for values in arrays.values()) else 4
    others = (heading(name) for name in tree.plain_scans(node) if name not in arrays)
    is_only = not any(each.entry or each.quantity for each in others)
    return is_only and len({heading(name).entry for name in arrays}) >= needed


def sweeps_of_each_point(
    node: Node, count: int | None, clues: Clues
) -> Iterator[tuple[str, dict[str, Array]]]:
    """Each operating point's label and vectors. `count` is the length of a frequency vector."""
    arrays = _entry_sweeps(node)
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


def _entry_sweeps(node: Node) -> dict[str, Array]:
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
            supplied_hertz(length, clues)
            axes.append(k)
    return axes


# --- Tables, alone or side by side ---

Tables = dict[str, Array]
"""Arrays with the same number of rows, in the file's order."""


def listed_columns(node: Node, clues: Clues) -> tuple[list[tuple[str, Array]], list[str]]:
    """The columns that `--columns` lists, if the group's arrays have that many.

    Also the names that it gives in arrays without entries: those are the operating conditions.
    """
    names = renamed([], clues)
    alone = [
        {name: table}
        for name, values in _matrices(node).items()
        for table in (values, values.T)
        if table.shape[1] == len(names)
    ]
    fits = alone or [tables for tables in _joinable(node) if _width(tables) == len(names)]
    if len(fits) > 1:
        raise PnpcertError(
            f"--columns fits its arrays ({', '.join({n: 0 for each in fits for n in each})}) in "
            f"more than one way: name those to read with --variable, or keep one, N by {len(names)}"
        )
    if not fits:
        return [], []
    (tables,) = fits
    left = iter(names)
    parts = [list(islice(left, table.shape[1])) for table in tables.values()]
    entries = [sum(heading(name).entry is not None for name in part) for part in parts]
    if sum(entries) > max(entries) and sum(entries) in map(len, parts):
        raise PnpcertError(
            f"--columns names {_described(tables)}, in that order, so its entries would run over "
            "from one array into the next: list the names in the arrays' order"
        )
    clues.followed.add("columns")
    clues.account_for(tables)
    clues.came_across(names)
    if len(tables) > 1:
        clues.note(
            found.ArraysJoined(tuple(map(as_text.without_controls, tables)), tuple(map(len, parts)))
        )
    columns = [column for table in tables.values() for column in table.T]
    conditions = [n for part, count in zip(parts, entries, strict=True) if not count for n in part]
    return list(zip(names, columns, strict=True)), conditions


def unnamed_tables(node: Node) -> Tables:
    """The longest arrays that could be joined by row, unless each is named as an entry."""
    tables = max(_joinable(node), key=lambda each: len(next(iter(each.values()))), default={})
    return {} if all(heading(name).entry for name in tables) else tables


def how_to_name(tables: Tables, clues: Clues) -> str:
    """The remedy for arrays that could be joined by row."""
    if len(tables) >= 4 and len({table.shape for table in tables.values()}) == 1:
        return (
            "If each array is an entry or a part of one, name them with --columns as NEW=OLD "
            f"pairs, as in --columns ydd={next(iter(tables))},ydq=..."
        )
    return _remedy(tables, clues)


def refuse_if_unnamed(node: Node, rows: int, clues: Clues) -> None:
    """For samples without frequencies: an array beside them, with as many rows, may hold those."""
    tables = _with_rows(_matrices(node), rows)
    if tables.keys() & clues.unread():
        raise PnpcertError(
            f"its frequencies have no name. {_remedy(tables, clues)}; or, if none of these is "
            "the frequency, pass --frequencies"
        )


def _remedy(tables: Tables, clues: Clues) -> str:
    given = f", not {len(renamed([], clues))}" if lists_columns(clues) else ""
    return (
        f"Nothing says what {_described(tables)} hold. To join them by row, give --columns "
        f"{_width(tables)} names{given}, in that order, from among f_hz, ydd_re, ydd_im .. yqq_im "
        "(or ydd .. yqq, if complex), p_pu, q_pu, v_pu, and - to skip one"
    )


def _matrices(node: Node) -> Tables:
    return {name: a for name, a in node.arrays.items() if a.ndim == 2 and min(a.shape) > 1}


def _with_rows(arrays: Tables, rows: int) -> Tables:
    """Those that have so many rows or columns, each turned so that they are its rows."""
    return {n: a if len(a) == rows else a.T for n, a in arrays.items() if rows in a.shape}


def _joinable(node: Node) -> list[Tables]:
    """Each set of arrays that share a length: without the unnamed vectors, and with them."""
    matrices = _matrices(node)
    with_vectors = {
        name: values if name in matrices else values.reshape(-1, 1)
        for name, values in node.arrays.items()
        if name in matrices or (as_vector(values) is not None and not heading(name).frequency)
    }
    sets: dict[tuple[object, ...], Tables] = {}
    for arrays in (matrices, with_vectors):
        for rows in dict.fromkeys(length for each in matrices.values() for length in each.shape):
            tables = _with_rows(arrays, rows)
            if len(tables) > 1:
                sets[rows, *tables] = tables
    return list(sets.values())


def _width(tables: Tables) -> int:
    return sum(table.shape[1] for table in tables.values())


def _described(tables: Tables) -> str:
    parts = [f"{name} ({table.shape[1]} wide)" for name, table in tables.items()]
    return f"the columns of {as_text.listed(parts, most=8)}"
