"""Which columns make up the one matrix of a scan, or why none do."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from pnpcert.core import as_text
from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import Clues, RawPoint
from pnpcert.scans.conventions import SCALAR
from pnpcert.scans.tables.columns import NAME_THEM, Column
from pnpcert.scans.tables.entries import AGREEMENT, matrix_of, size_of
from pnpcert.scans.tables.frequencies import frequencies_of
from pnpcert.scans.tools import signatures

_ERRORS = {"std", "stdev", "err", "error", "unc", "uncertainty", "sigma", "var", "coh", "coherence"}

Key = tuple[str | None, str | None, tuple[str, ...]]
"""What tells matrices apart: quantity, frame and any other words."""


def assemble(columns: Sequence[Column], clues: Clues) -> RawPoint:
    """The one matrix that the columns hold, with its frequencies."""
    groups = _groups(signatures.adjusted(_inherited(columns), clues))
    complete = {key: group for key, group in groups.items() if _missing(group) is None}
    if not complete:
        raise PnpcertError(_refusal(columns, groups))
    for wanted in (
        lambda key: not _ERRORS & {*key[2]},
        lambda key: key[0] == clues.given("quantity"),
    ):
        complete = {key: each for key, each in complete.items() if wanted(key)} or complete
    if len({key[1:] for key in complete}) > 1:
        firsts = as_text.listed([repr(group[0].heading.text) for group in complete.values()])
        raise PnpcertError(
            f"there are several matrices ({firsts}): keep one, or drop the others with "
            "--columns, as in --columns=-=NAME"
        )
    if unread := [repr(g[0].heading.text) for key, g in groups.items() if key not in complete]:
        clues.note(f"Columns like {as_text.listed(unread, most=4)} were not read.")
    if tags := sorted({tag for key in complete for tag in key[2]} - {"dut"}):
        clues.note(f"In the headings, {as_text.listed(tags)} was read as a name and not as a unit.")
    point, *others = (matrix_of(group, key[0], key[1], clues) for key, group in complete.items())
    assert point.matrices is not None
    for other in (np.asarray(each.matrices) for each in others):
        if other.shape != point.matrices.shape or not np.allclose(
            point.matrices @ other, np.eye(other.shape[-1]), rtol=0, atol=AGREEMENT
        ):
            raise PnpcertError(
                "its admittance is not the inverse of its impedance: choose with --quantity"
            )
    point.hz = frequencies_of(columns, len(point.matrices), clues)
    return point


def _inherited(columns: Sequence[Column]) -> list[Column]:
    """Let a bare 'Phase' or 'Im' belong to the entry on its left."""
    found = list(columns)
    for k in range(1, len(found)):
        own, left = found[k].heading, found[k - 1].heading
        if own.entry is None and not own.tags and left.entry and own.part in ("phase", "im"):
            unit = own.unit or left.unit
            both = replace(left, text=own.text, part=own.part, phase_unit=own.phase_unit, unit=unit)
            found[k] = found[k]._replace(heading=both)
    return found


def _groups(columns: Sequence[Column]) -> dict[Key, list[Column]]:
    """The entries of each matrix, numbered from zero."""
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
    for group in groups.values():
        digits = [i for c in group if c.heading.numbered for i in c.heading.entry or ()]
        dc = any(-1 in (c.heading.entry or ()) for c in group)
        for k, column in enumerate(group):
            shift = -min(min(digits), 1) if column.heading.numbered else int(dc)
            row, place = column.heading.entry or (0, 0)
            group[k] = column._replace(
                heading=replace(column.heading, entry=(row + shift, place + shift))
            )
    return groups


def _missing(group: Sequence[Column]) -> str | None:
    """The first entry that the columns do not determine."""
    size = size_of(group)
    for entry in product(range(size), repeat=2):
        parts = {column.heading.part for column in group if column.heading.entry == entry}
        polar = "phase" in parts and parts & {"mag", "db", None}
        if not (polar or {"re", "im"} <= parts or None in parts):
            axes = "pn" if group[0].heading.frame == "sequence" else "dq"
            name = "".join(axes[i] if size == 2 else str(i + 1) for i in entry)
            return (
                f"only a part of the entry {name}" if parts else f"no column for the entry {name}"
            )
    return None


def _refusal(columns: Sequence[Column], groups: dict[Key, list[Column]]) -> str:
    headings = [column.heading for column in columns if column.heading.text]
    seen = as_text.listed([repr(each.text) for each in headings], most=10)
    if not groups:
        if any(each.quantity or each.part for each in headings):
            return f"{SCALAR}, with columns for all four entries (the columns are {seen})"
        return f"no column names an entry of a 2x2 matrix (they are {seen}): {NAME_THEM}"
    (_, frame, _), group = max(groups.items(), key=lambda item: len(item[1]))
    entries = {column.heading.entry for column in group}
    if len(entries) == 1 and size_of(group) == 2:
        return SCALAR
    if frame == "sequence" and entries <= {(0, 0), (1, 1)}:
        return (
            "these are scalar sequence scans, which have lost their coupling (pn, np), so the dq "
            "matrix cannot be rebuilt: export the dq scan, or one with its coupling terms"
        )
    return f"there is {_missing(group)} (the columns are {seen}): export it, or {NAME_THEM}"
