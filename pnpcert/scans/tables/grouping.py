"""Which rows of a table belong to which operating point."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from pnpcert.core import limits
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues, RawPoint, escaped, quoted
from pnpcert.scans.tables import statements
from pnpcert.scans.tables.headings import as_it_looks, plain

AnyCell = TypeVar("AnyCell", bound=str | float)

_POINT = re.compile(r"(op|operatingpoint|oppoint|point|case|scenario|group|setpoint)(id|name|no)?")
_REPEAT = re.compile(r"(run|repeat|repetition|trial|sweep)(id|no|number)?")


def split(
    point: RawPoint,
    others: Mapping[str, Sequence[str]],
    clues: Clues,
    conditions: Sequence[str] = (),
) -> list[RawPoint]:
    """Split a table by its grouping columns. `others` are the columns that are not the scan.

    Those among `conditions` are known to give the operating point, whatever their values are.
    """
    assert point.hz is not None and point.matrices is not None
    filled = {
        name: _in_one_spelling(filled_down(cells), statements.key_of(name) in statements.SETPOINTS)
        for name, cells in others.items()
    }
    keys = [] if clues.given("group") else _varied(conditions, filled)
    keys = keys or _grouping_columns(point.hz, filled, clues)
    clues.account_for([*keys, *(name for name in others if _REPEAT.fullmatch(plain(name)))])
    groups: dict[tuple[str, ...], list[int]] = {}
    for k in range(len(point.hz)):
        groups.setdefault(tuple(filled[name][k] for name in keys), []).append(k)
    limits.at_most(len(groups), limits.POINTS, "operating points")
    points = []
    for values, rows in groups.items():
        setpoint = dict(point.setpoint)
        for name, cells in filled.items():
            key = statements.key_of(name)
            if key in ("f0_hz", *statements.SETPOINTS) and others[name][rows[0]]:
                statements.absorb(key, cells[rows[0]], clues, setpoint)
                clues.account_for([name])
        parts = [
            value if _POINT.fullmatch(plain(name)) else f"{name}={value}"
            for name, value in zip(keys, values, strict=True)
            if statements.key_of(name) not in statements.SETPOINTS
        ]
        error = point.error[rows] if isinstance(point.error, np.ndarray) else point.error
        part = replace(point, hz=point.hz[rows], matrices=point.matrices[rows], error=error)
        points.append(replace(part, label=" ".join(parts) if keys else "", setpoint=setpoint))
    return points


def stacked(points: Sequence[RawPoint], clues: Clues) -> list[RawPoint]:
    """Join tables that continue one another, and keep apart those that are titled apart."""
    joined: dict[tuple[object, ...], list[RawPoint]] = {}
    hz = np.concatenate([np.unique(point.hz) for point in points if point.hz is not None])
    overlap = len(np.unique(hz)) < 0.9 * len(hz) or _interleaved(points)
    labels = _in_one_spelling([point.label for point in points])
    written = [point.title for point in points]
    points = [
        replace(point, label=label, title=title)
        for point, label, title in zip(points, labels, _in_one_spelling(written), strict=True)
    ]
    titles = {point.title for point in points} - {""}
    titled = overlap and len(titles) > 1 and not any(_REPEAT.match(plain(t)) for t in titles)
    if titled:
        clues.account_for(written)
    for point in (each.on_axes_of(points[0]) for each in points):
        label = " ".join(filter(None, [point.title * titled, point.label]))
        key = (label, *point.setpoint.items(), point.quantity, point.frame, point.unit, point.axes)
        joined.setdefault((*key, point.is_grid, np.asarray(point.matrices).shape[1:]), []).append(
            replace(point, label=label)
        )
    return [
        replace(
            parts[0],
            hz=np.concatenate([np.asarray(p.hz) for p in parts]),
            matrices=np.concatenate([np.asarray(p.matrices) for p in parts]),
            error=np.concatenate([np.broadcast_to(p.error, np.asarray(p.hz).shape) for p in parts]),
        )
        for parts in joined.values()
    ]


def _in_one_spelling(cells: Sequence[str], numbers: bool = False) -> list[str]:
    """Cells that look alike, each in the plainest of their spellings.

    With `numbers`, 0.5 and 0.50 are alike too. As the names of cases, 1.1 and 1.10 are not.
    """
    alike: dict[object, list[str]] = {}
    for cell in dict.fromkeys(cells):
        key: object = as_it_looks(cell)
        if numbers:
            with suppress(ValueError):
                key = (repr(float(str(key)) + 0.0),)
        alike.setdefault(key, []).append(cell)
    if all(len(spellings) == 1 for spellings in alike.values()):
        return list(cells)
    usual: dict[str, str] = {}
    for spellings in alike.values():
        usual |= dict.fromkeys(spellings, min(spellings, key=lambda s: s != as_it_looks(s)))
    return [usual[cell] for cell in cells]


def filled_down(cells: Sequence[AnyCell]) -> list[AnyCell]:
    """A label may be written only on the first row of its group."""
    filled = list(cells)
    for k in range(1, len(filled)):
        if filled[k] == "":
            filled[k] = filled[k - 1]
    return filled


def _interleaved(points: Sequence[RawPoint]) -> bool:
    """Whether these are ordered sweeps that run through one another's bands."""
    sweeps = [p.hz for p in points if p.hz is not None]
    ordered = all(len(hz) > 4 and len(set(np.sign(np.diff(hz)))) == 1 for hz in sweeps)
    ranges = sorted((hz.min(), hz.max()) for hz in sweeps)
    return ordered and any(below[1] > above[0] for below, above in pairwise(ranges))


def _varied(conditions: Sequence[str], others: Mapping[str, Sequence[str]]) -> list[str]:
    """The conditions that differ between rows. Each of their combinations must have a sweep."""
    names = [name for name in conditions if name in others and not _REPEAT.fullmatch(plain(name))]
    names = [name for name in names if len(set(others[name])) > 1]
    rows = Counter(zip(*(others[name] for name in names), strict=True))
    if rows and min(rows.values()) < 2:
        raise PnpcertError(
            f"by the columns {quoted(names)}, some operating points have only one frequency, which "
            "is no scan: sweep the frequency at each one, or write - in --columns for a column "
            "that does not set the operating point"
        )
    return names


def _grouping_columns(hz: Array, others: Mapping[str, Sequence[str]], clues: Clues) -> list[str]:
    if given := clues.given("group"):
        by_name = {as_it_looks(name).lower(): name for name in others}
        wanted = [as_it_looks(name).lower() for name in given.split(",")]
        if missing := [name for name in wanted if name not in by_name]:
            raise PnpcertError(
                f"--group: there is no column {missing[0]!r} beside those of the scan: "
                + (f"name one of {quoted(others)}" if others else "drop --group")
            )
        return [by_name[name] for name in wanted]

    def repeats(names: Sequence[str]) -> int:
        return len(hz) - len(set(zip(hz.tolist(), *(others[name] for name in names), strict=True)))

    def sweeps_again(name: str) -> bool:
        """Whether each value of a column has a sweep of its own over much the same band."""
        _, group = np.unique(others[name], return_inverse=True)
        lo, hi = np.full(group.max() + 1, np.inf), np.full(group.max() + 1, -np.inf)
        np.minimum.at(lo, group, hz)
        np.maximum.at(hi, group, hz)
        blocks = np.count_nonzero(np.diff(group)) + 1
        return blocks == len(lo) > 1 and lo.max() < hi.min()

    # A column with a value of its own for nearly every row counts or measures; it does not group.
    few = [name for name, cells in others.items() if len(set(cells)) <= max(1, len(hz) / 2)]
    keys = [
        name
        for name in few
        if _POINT.fullmatch(plain(name)) or statements.key_of(name) in statements.SETPOINTS
    ]
    for name in few:
        if name in keys or _REPEAT.fullmatch(plain(name)):
            continue
        tells_apart = repeats(keys) - repeats([*keys, name]) >= max(
            2, repeats(keys) / 4, len(hz) / 20
        )
        if tells_apart or (not keys and sweeps_again(name)):
            keys.append(name)
            clues.note(found.GroupedByColumn(escaped(name)))
    return keys
