"""Why a table's columns give no matrix: the true cause, what was found, and a remedy that works."""

import re
import shlex
from collections.abc import Sequence
from itertools import product

from pnpcert.scans.axis_order import SCALAR
from pnpcert.scans.clues import Clues, quoted
from pnpcert.scans.tables import sides
from pnpcert.scans.tables.columns import NAME_THEM, Column, lists_columns
from pnpcert.scans.tables.entries import axes_of, is_optional, letter
from pnpcert.scans.tables.headings import heading
from pnpcert.scans.tables.spelling import words_of
from pnpcert.scans.tables.statements import STATIONARY

_NAME_VECTORS = (
    "if it is a dq admittance or impedance, name its vectors with --columns as NEW=OLD pairs, "
    "as in --columns ydd=a,ydq=b,..."
)
# Words that show a table to be something else, which renaming its columns would only disguise:
# their pattern, how many headings must have one, and the cause.
_OTHER_THINGS = [
    (r"[yz]([abc]{2}|(alpha|beta|α|β){2})(re|im)?|alpha|beta|αα|ββ|aa|bb|ba", 2, STATIONARY),
    (
        r"(re|im|db|mag|ang)?s[12]{2}",
        2,
        "these are scattering parameters: export Y or Z, or a Touchstone file",
    ),
    (r"time|t", 1, "this is a recording in time, not a scan: export the frequency response"),
]


def missing(group: Sequence[Column]) -> str | None:
    """The first entry that the columns do not determine."""
    first = group[0].heading
    for entry in product(axes_of(group), repeat=2):
        parts = {column.heading.part for column in group if column.heading.entry == entry}
        polar = "phase" in parts and parts & {"mag", "db", None}
        if not (polar or {"re", "im"} <= parts or None in parts or is_optional(entry, group)):
            name = "".join(str(i + 1) if first.numbered else letter(i, first.frame) for i in entry)
            return (
                f"only a part of the entry {name}" if parts else f"no column for the entry {name}"
            )
    return None


def another_thing(names: Sequence[str]) -> str | None:
    """What the headings show the table to be, if it is known to be no dq scan."""
    words = [words_of(name[:200]) for name in names[:200]]
    has_frequency = any(re.match("f|hz|omega|w$", word) for each in words for word in each)
    for pattern, needed, cause in _OTHER_THINGS:
        count = sum(any(re.fullmatch(pattern, word) for word in each) for each in words)
        if count >= needed and not (needed == 1 and (has_frequency or len({*names}) == 1)):
            return f"{cause} (it has {quoted(filter(None, names))})"
    return None


def no_matrix(columns: Sequence[Column], groups: Sequence[Sequence[Column]], clues: Clues) -> str:
    remedy = _NAME_VECTORS if clues.format == "arrays" and not lists_columns(clues) else NAME_THEM
    headings = [column.heading for column in columns if column.heading.text]
    seen = quoted(each.text for each in headings)
    if cause := another_thing([each.text for each in headings]):
        return cause
    if not groups:
        values = [each for each in headings if each.quantity or each.part]
        # One complex value takes one column, or one for each of its forms.
        if values and len({each.part for each in values}) == len(values) > len(headings) - 4:
            if len([each for each in headings if each.tags and each not in values]) == 2:
                return (
                    "each row holds one value, and no column says of which entry (they are "
                    f"{seen}): if two give its axes, name them with --columns row=NAME,col=NAME"
                )
            return f"{SCALAR}, with columns for all four entries (the columns are {seen})"
        return f"no column names an entry of a 2x2 matrix (they are {seen}): {remedy}"
    group = max(groups, key=len)
    entries = {column.heading.entry for each in groups for column in each}
    if len(entries) == 1 and len(headings) - len(group) < 4:
        return f"{SCALAR} (the columns are {seen})"
    if group[0].heading.frame == "sequence" and entries <= {(0, 0), (1, 1)}:
        return (
            "these are scalar sequence scans, which have lost their coupling (pn, np), so the dq "
            "matrix cannot be rebuilt: export the dq scan, or one with its coupling terms"
        )
    if len(groups) > 1 and len(entries) >= 4:
        words = quoted(dict.fromkeys(tag for each in groups for tag in each[0].heading.tags))
        if words:
            return (
                f"the words {words} part the columns into {len(groups)} matrices, of which none "
                f"is whole (the columns are {seen}): {remedy}"
            )
    return f"there is {missing(group)} (the columns are {seen}): export it too, or {remedy}"


def several(names: Sequence[str]) -> str:
    """For a file with several matrices, given a column or an array of each."""
    if sorted(sides.is_grid(heading(name)) for name in names) == [False, True]:
        return (
            f"it holds both sides of the terminal ({quoted(names)}): "
            "pass --side device or --side grid"
        )
    option = shlex.quote("--columns=" + ",".join(f"-={name}" for name in names[1:9]))
    return (
        f"there are several matrices ({quoted(names)}): keep one in the file, or drop the others "
        f"by name; {option} keeps the first"
    )
