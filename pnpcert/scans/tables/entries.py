"""A matrix's numbers, from its entries in any form and unit."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, product

import numpy as np

from pnpcert.core import as_text
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues, RawPoint
from pnpcert.scans.tables.columns import Column
from pnpcert.scans.tables.headings import DC, UNITS, ZERO
from pnpcert.scans.tables.statements import STATIONARY

# Two forms of one scan may differ by this share, for their printed digits.
AGREEMENT = 0.02
# A phase that stays within 360 and jumps by more than this has wrapped round in degrees. In
# radians it would have made over 40 turns from one sample to the next.
_WRAP_IN_DEGREES = 270


def axes_of(group: Sequence[Column]) -> list[int]:
    """The axes of a matrix: in the order of their numbers, or as the file lists their letters."""
    entries = [column.heading.entry or (0, 0) for column in group]
    if all(column.heading.numbered for column in group):
        return list(range(max(2, 1 + max(map(max, entries)))))
    diagonal = [row for row, place in entries if row == place]
    return list(dict.fromkeys([*diagonal, *chain(*entries), 0, 1]))


def letter(axis: int, frame: str | None) -> str:
    return {DC: "dc", ZERO: "0"}.get(axis) or ("pn" if frame == "sequence" else "dq")[axis]


def is_optional(entry: tuple[int, ...], group: Sequence[Column]) -> bool:
    """A file may leave out the zero sequence's entries, which are set aside in any case."""
    return ZERO in entry and not any(c.heading.numbered or c.heading.entry == entry for c in group)


def matrix_of(
    group: Sequence[Column], quantity: str | None, frame: str | None, clues: Clues
) -> RawPoint:
    if frame == "stationary":
        raise PnpcertError(STATIONARY)
    axes = axes_of(group)
    stated = [column.heading.unit for column in group if column.heading.part != "phase"]
    names, common = {name for name in stated if name}, clues.stated("column_unit")
    if None in stated and not common and any(UNITS[name][1] != 1 for name in names):
        bare = next(c.heading for c in group if not c.heading.unit and c.heading.part != "phase")
        raise PnpcertError(
            f"only some columns state their scaled unit, and {bare.text!r} does not: "
            "state it on every one"
        )
    kinds = {UNITS[name][0] for name in {*names, common if None in stated else None} if name}
    implied = {"S": "admittance", "ohm": "impedance"}
    if len(kinds) > 1 or (names and quantity and implied.get(min(kinds), quantity) != quantity):
        raise PnpcertError(
            f"the units ({', '.join(sorted(kinds))}) do not suit one {quantity or 'matrix'}: "
            "correct the headings"
        )
    if _wraps_in_degrees(group) and not clues.settle("phase_unit"):
        clues.phases_wrap = True
        clues.note(found.LayoutAssumed("phase in degrees"))
    entries = {
        entry: _entry([column for column in group if column.heading.entry == entry], common, clues)
        for entry in product(axes, repeat=2)
        if not is_optional(entry, group)
    }
    if len(lengths := {len(values) for values in entries.values()}) > 1:
        raise PnpcertError(
            f"the entries have different lengths ({min(lengths)} to {max(lengths)}): "
            "export them on the same frequencies"
        )
    matrices = np.zeros((lengths.pop(), len(axes), len(axes)), dtype=complex)
    for (row, place), values in entries.items():
        matrices[:, axes.index(row), axes.index(place)] = values
    numbered = all(column.heading.numbered for column in group)
    if not matrices.imag.any() and all(column.heading.part is None for column in group):
        raise PnpcertError("the entries are real numbers with no phase: export complex values")
    kind = min(kinds, default="")
    return RawPoint(
        matrices=matrices,
        axes=None if numbered else tuple(letter(axis, frame) for axis in axes),
        quantity=quantity or (implied.get(kind) if names else None),
        frame=frame,
        unit="S" if kind in implied else kind or None,
    )


def _wraps_in_degrees(group: Sequence[Column]) -> bool:
    """Whether the matrix rests on phases without a unit, whose values leave no doubt of it."""
    if any(column.heading.part == "im" for column in group):
        return False
    bare = [c for c in group if c.heading.part == "phase" and not c.heading.phase_unit]
    phases = [column.values().real for column in bare]
    wraps = any((np.abs(np.diff(each)) > _WRAP_IN_DEGREES).any() for each in phases)
    return wraps and all((np.abs(each) <= 360).all() for each in phases)


def _entry(columns: Sequence[Column], common_unit: str | None, clues: Clues) -> Array:
    """One entry from whichever forms are given. All of them must agree."""
    parts: dict[str | None, list[Array]] = defaultdict(list)
    cartesian = {"re", "im"} <= {column.heading.part for column in columns}
    for each, read in columns:
        if each.sign is None:
            raise PnpcertError(
                f"the heading {each.text!r} holds arithmetic, which is not read: "
                "export plain Y or Z"
            )
        values, part = each.sign * read(), each.part
        if part is not None and values.imag.any():
            raise PnpcertError(
                f"the column {each.text!r} holds complex numbers: correct its heading"
            )
        if part == "phase":
            unit = each.phase_unit or clues.settle(
                "phase_unit", "deg" if clues.phases_wrap else None
            )
            if unit is None and cartesian:
                continue
            if unit is None:
                raise PnpcertError(
                    f"the phase column {each.text!r} has no known unit: "
                    "pass --phase-unit deg or --phase-unit rad"
                )
            if each.phase_unit:
                clues.record("phase_unit", unit, "file")
            parts[part].append(
                np.exp(1j * (np.radians(values.real) if unit == "deg" else values.real))
            )
            continue
        if (
            part is None
            and not values.imag.any()
            and any(c.heading.part == "phase" for c in columns)
        ):
            part = "mag"
        if part == "mag" and (values.real < 0).any():
            raise PnpcertError(
                f"the magnitude {each.text!r} is negative: if it is in dB, say so in its heading"
            )
        if part == "db":
            values, part = 10 ** (values.real / 20), "mag"
        parts[part].append(values * UNITS.get(each.unit or common_unit or "", ("", 1.0))[1])
    if len({len(values) for given in parts.values() for values in given}) > 1:
        raise PnpcertError(f"{columns[0].heading.text!r} and its other part have different lengths")
    forms = [re_ + 1j * im for re_, im in product(parts["re"], parts["im"])] + parts[None]
    forms += [size * turn for size, turn in product(parts["mag"], parts["phase"])]
    for other in forms[1:]:
        if (
            np.abs(other - forms[0]) > AGREEMENT * np.abs(forms[0]) + 1e-4 * np.abs(forms[0]).max()
        ).any():
            names = as_text.listed([repr(column.heading.text) for column in columns])
            raise PnpcertError(
                f"the columns {names} give different values for one entry: keep one form"
            )
    return forms[0]
