"""Text from a file, made harmless for a terminal and for a spreadsheet."""

import re

# Controls, line separators, marks that reorder a line, and halves of surrogate pairs.
_CONTROLS = re.compile(
    "[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)
# A spreadsheet starts a cell after whichever separator its locale has, and may drop blanks and
# quotation marks there. The apostrophe is in the list so that the guard can be taken off again.
_CELL_START = r'(^|[,;])(?=[\s"]*[=+\-@＝＋－＠\'])'


def without_controls(text: str) -> str:
    """The text on one line, with each control character spelled out, as in `\\x1b`."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def csv_cell(text: str) -> str:
    """A name or a label for a CSV file, which no spreadsheet takes for a formula."""
    return re.sub(_CELL_START, r"\1'", without_controls(text))


def from_csv_cell(cell: str) -> str:
    """The text that `csv_cell` was given, where that held no control character."""
    return re.sub(_CELL_START.replace(")(?=", ")'(?=", 1), r"\1", cell)
