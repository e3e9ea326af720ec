"""Delimited text, split into rows of cells. Rows are made as they are asked for, so that a file
beyond a limit is refused before it has been taken apart."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, islice

from pnpcert.core import files, limits
from pnpcert.core.errors import PnpcertError, damaged
from pnpcert.scans.tables.blocks import Row, is_number

_DELIMITERS = ["\t", ";", ",", "|", " "]
_TOKEN = re.compile(r'"[^"]*"|(?:[^\s(\[]|\([^()]*\)|\[[^\[\]]*\]|[(\[])+')
# The separator is told from this many lines, spread over the start of the file.
_PROBED, _START = 40, 5000
_LINE_LENGTH = 1_000_000
# Beside its samples, each operating point may have this many lines of titles and headings.
_TITLE_LINES = 20
# The end of a quoted cell is sought this many lines further down.
_CELL_LINES = 20


def lines_of(data: bytes) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number, and its line break if it has one."""
    if not data.isascii() or b"\0" in data or data.endswith(b"\x1a"):
        data = files.decode(data).encode(errors="replace")
    breaks = data.count(b"\n") or data.count(b"\r")
    limits.at_most(breaks, 3 * limits.TOTAL_SAMPLES, "rows, counting empty ones,")
    if breaks > limits.TOTAL_SAMPLES + _TITLE_LINES * limits.POINTS:
        filled = breaks - data.count(b"\n\n") - data.count(b"\n\r\n")
        limits.at_most(filled - _TITLE_LINES * limits.POINTS, limits.TOTAL_SAMPLES, "rows or more")
    stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    for number, line in enumerate(iter(lambda: stream.readline(_LINE_LENGTH + 1), ""), 1):
        limits.at_most(len(line), _LINE_LENGTH, "characters or more on one line")
        if not line.isspace():
            yield number, line


def rows_of(data: bytes) -> tuple[Iterator[Row], str]:
    """The rows that hold anything, and the separator that yields the most numbers."""
    lines = lines_of(data)
    start = list(islice(lines, _START))
    if not start:
        raise PnpcertError("the file holds nothing but blanks: export it again")
    probes = [line[:20_000].rstrip("\n") for _, line in start[:: -(-len(start) // _PROBED)]]
    with damaged("table"):
        delimiter = max(_DELIMITERS, key=lambda each: (_score(probes, each), each in probes[-1]))
    return _rows(_rejoined(chain(start, lines), delimiter), delimiter), delimiter


def _rejoined(lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[tuple[int, str]]:
    """The lines, with those of one row joined where a quoted cell holds line breaks."""
    ahead: deque[tuple[int, str]] = deque()
    while first := ahead.popleft() if ahead else next(lines, None):
        number, line = first
        if line.count('"') % 2 and delimiter != " ":
            ahead.extend(islice(lines, _CELL_LINES - len(ahead)))
            longer = enumerate(accumulate((each for _, each in ahead), initial=line))
            taken, row = next(((k, t) for k, t in longer if t.count('"') % 2 == 0), (0, line))
            if taken and _is_one_row(row, delimiter):
                line, ahead = row, deque(islice(ahead, taken, None))
        yield number, line


def _is_one_row(text: str, delimiter: str) -> bool:
    """Stray quotation marks, such as ditto marks, must not turn rows of numbers into a label."""
    try:
        cells, *others = csv.reader(
            io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True
        )
    except csv.Error:
        return False
    quoted = (line for cell in cells if "\n" in cell for line in cell.split("\n"))
    return not others and all(sum(map(is_number, line.split(delimiter))) < 2 for line in quoted)


def _rows(lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    last: deque[Row] = deque(maxlen=21)
    line, cells = "", 0
    for number, line in lines:
        try:
            row = Row(number, _split(line.rstrip("\n"), delimiter))
        except csv.Error as error:
            raise PnpcertError(
                f"line {number} is no row of a table ({error}): correct it"
            ) from error
        limits.at_most(cells := cells + len(row.cells), 2 * limits.CELLS, "cells or more")
        if any(row.cells):
            last.append(row)
            yield row
    if line == line.rstrip():
        require_whole(list(last))


def _score(lines: Sequence[str], delimiter: str) -> int:
    total = 0
    for line in lines:
        cells = [cell for cell in _split(line, delimiter)[:200] if cell]
        numeric = sum(map(is_number, cells))
        # Split at the wrong sign, a row of numbers leaves scraps that start like one.
        scraps = sum(not is_number(cell) and not cell[0].isalpha() for cell in cells)
        total += max(numeric - 2 * scraps, 0) if numeric > 1 else 0
    return total


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return _split_on_blanks(line)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    elif delimiter == "," and "(" in line and re.search(r"\([\w:]+,[\w:,]+\)", line):
        cells = re.split(r",(?![^()]*\))", line)  # headings such as Y(1,2)
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _split_on_blanks(line: str) -> list[str]:
    tokens = [token.strip('"') for token in _TOKEN.findall(line)]
    if not tokens or (is_number(tokens[-1]) and is_number(tokens[0])):
        # A complex number may be printed as 1 + 2i.
        return _TOKEN.findall(re.sub(r" ([+-]) +", r"\1", line.replace('"', "")))
    if len(tokens) > 1 and not tokens[0].strip("#%!/"):
        tokens[:2] = [f"{tokens[0]} {tokens[1]}"]
    wide = re.split(r"\s{2,}", line.strip())
    if len(wide) >= 5 and len(wide) >= len(tokens) / 3 and '"' not in line:
        return wide[1:] if not wide[0].strip("#%!/") else wide
    # A unit in brackets belongs to the heading before it, unless the row is all units.
    if all(token[:1] in "([" for token in tokens) or any(map(is_number, tokens)):
        return tokens
    cells: list[str] = []
    for token in tokens:
        if cells and token[:1] in "([":
            cells[-1] += f" {token}"
        else:
            cells.append(token)
    return cells


def require_whole(rows: Sequence[Row]) -> None:
    """A file cut inside its last number still parses, so look for the missing digits."""
    if len(rows) < 6:
        return
    last = rows[-1].cells
    above = [str(row.cells[-1]) for row in rows[-21:-1] if len(row.cells) == len(last)]
    above = [cell.lstrip("+-") for cell in above if is_number(cell)]
    cell = str(last[-1]).lstrip("+-")
    if len(above) >= 4 and is_number(cell):
        lost_exponent = all("e" in each.lower() for each in above) and not re.search(
            r"e[+-]?0*[1-9]|e[+-]?00", cell.lower()
        )
        if len(cell) < min(map(len, above)) - 2 or lost_exponent:
            raise PnpcertError(
                f"line {rows[-1].line}: the last value, {last[-1]!r}, looks cut short: export the "
                "file again, or end it with a line break if it is whole"
            )
