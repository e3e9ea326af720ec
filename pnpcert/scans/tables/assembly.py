"""Which columns make up the one matrix of a scan."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pnpcert.core import as_text
from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import Clues, RawPoint, quoted
from pnpcert.scans.tables import refusals, sides
from pnpcert.scans.tables.columns import Column, is_named_by_user
from pnpcert.scans.tables.entries import AGREEMENT, matrix_of
from pnpcert.scans.tables.frequencies import frequencies_of
from pnpcert.scans.tables.headings import ZERO
from pnpcert.scans.tools import signatures

_ERRORS = {"std", "stdev", "err", "error", "unc", "uncertainty", "sigma", "var", "coh", "coherence"}

Key = tuple[str | None, str | None, tuple[str, ...]]
"""What tells matrices apart: quantity, frame and any other words."""


def assemble(columns: Sequence[Column], clues: Clues) -> RawPoint:
    """The one matrix that the columns hold, with its frequencies."""
    groups = _groups(_chosen(signatures.adjusted(_inherited(columns), clues), clues))
    complete = {key: group for key, group in groups.items() if not refusals.missing(group)}
    if not complete:
        raise PnpcertError(refusals.no_matrix(columns, list(groups.values()), clues))
    for wanted in (
        lambda key: not _ERRORS & {*key[2]},
        lambda key: key[0] == clues.given("quantity"),
    ):
        complete = {key: each for key, each in complete.items() if wanted(key)} or complete
    if len({key[1:] for key in complete}) > 1:
        raise PnpcertError(refusals.several([g[0].heading.text for g in complete.values()]))
    clues.account_for(column.heading.text for group in complete.values() for column in group)
    if tags := sorted({tag for key in complete for tag in key[2]} - sides.named(clues)):
        clues.note(f"In the headings, {as_text.listed(tags)} was read as a name and not as a unit.")
    point, *others = (matrix_of(group, key[0], key[1], clues) for key, group in complete.items())
    assert point.matrices is not None
    if not all(_is_inverse(point, other) for other in others):
        raise PnpcertError(
            f"its admittance is not the inverse of its impedance "
            f"({quoted(group[0].heading.text for group in complete.values())}): "
            "choose with --quantity admittance or --quantity impedance"
        )
    frame = point.frame or clues.given("frame") or clues.stated("frame")
    first = next(iter(complete.values()))[0]
    by_user = is_named_by_user(first, clues) and clues.given("side") == "grid"
    point.is_grid = by_user or sides.is_grid(first.heading)
    point.hz = frequencies_of(columns, len(point.matrices), frame, clues)
    return point


def _chosen(columns: list[Column], clues: Clues) -> list[Column]:
    """A whole matrix that the user names is read in place of any other."""
    named = [column for column in columns if is_named_by_user(column, clues)]
    if any(not refusals.missing(group) for group in _groups(named).values()):
        return named
    entries = (column for column in columns if column.heading.entry)
    return sides.preferred(entries, lambda column: column.heading, clues)


def _is_inverse(point: RawPoint, other: RawPoint) -> bool:
    first, second = np.asarray(point.matrices), np.asarray(other.matrices)
    if first.shape != second.shape:
        return False
    if point.axes and other.axes and sorted(point.axes) == sorted(other.axes):
        places = [other.axes.index(axis) for axis in point.axes]
        second = second[:, places][:, :, places]
    return np.allclose(first @ second, np.eye(first.shape[-1]), rtol=0, atol=AGREEMENT)


def _inherited(columns: Sequence[Column]) -> list[Column]:
    """Let a bare 'Phase' or 'Im' belong to the entry on its left."""
    named = list(columns)
    for k in range(1, len(named)):
        own, left = named[k].heading, named[k - 1].heading
        if own.entry is None and not own.tags and left.entry and own.part in ("phase", "im"):
            unit = own.unit or left.unit
            both = replace(left, text=own.text, part=own.part, phase_unit=own.phase_unit, unit=unit)
            named[k] = named[k]._replace(heading=both)
    return named


def _groups(columns: Sequence[Column]) -> dict[Key, list[Column]]:
    """The entries of each matrix, with any numbers counted from zero."""
    entries = [column for column in columns if column.heading.entry]
    quantities = {column.heading.quantity for column in entries} - {None}
    only = quantities.pop() if len(quantities) == 1 else None
    lettered = {c.heading.frame for c in entries} - {None} if len(entries) else set()
    frame = lettered.pop() if len(lettered) == 1 else None
    groups: dict[Key, list[Column]] = defaultdict(list)
    for column in entries:
        each = column.heading
        # An unreadable unit on a phase is no mark of another matrix.
        tags = each.tags
        if each.part == "phase" and each.phase_unit is None:
            tags = tuple(
                tag
                for tag in tags
                if not re.search(rf"[(\[]\s*{re.escape(tag)}", each.text.lower())
            )
        groups[each.quantity or only, each.frame or frame, tags].append(column)
    return {key: _from_zero(group, key[1]) for key, group in groups.items()}


def _from_zero(group: Sequence[Column], frame: str | None) -> list[Column]:
    digits = {i for c in group if c.heading.numbered for i in c.heading.entry or ()}
    lettered = not all(column.heading.numbered for column in group)
    if lettered and digits - {1, 2} and digits != {0}:
        raise PnpcertError(
            f"the columns {quoted(c.heading.text for c in group)} name some entries by letters "
            "and others by numbers: name them all in one way"
        )
    # Beside Ydd and Yqq, Y00 is the zero sequence.
    shift = ZERO if lettered and digits == {0} else -min(1, *digits) if digits else 0
    shifted = []
    for column in group:
        each = replace(column.heading, frame=frame)
        if each.numbered and each.entry:
            entry = (each.entry[0] + shift, each.entry[1] + shift)
            each = replace(each, entry=entry, numbered=not lettered)
        shifted.append(column._replace(heading=each))
    return shifted
