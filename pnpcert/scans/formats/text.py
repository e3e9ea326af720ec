"""Delimited text, split into rows of cells."""

import csv
import re
from collections.abc import Sequence

from pnpcert.core import files, limits
from pnpcert.core.errors import PnpcertError, damaged
from pnpcert.scans.tables.cells import Row, is_number

_DELIMITERS = ["\t", ";", ",", "|", " "]
_TOKEN = re.compile(r'"[^"]*"|(?:[^\s(\[]|\([^()]*\)|\[[^\[\]]*\]|[(\[])+')
_PROBED = 40


def rows_of(data: bytes) -> list[Row]:
    """The rows that hold anything, under the separator that yields the most numbers."""
    limits.at_most(data.count(b"\n"), 2 * limits.TOTAL_SAMPLES, "lines")
    text = files.decode(data).replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n")
    filled = [line for line in lines if line.strip()]
    if not filled:
        raise PnpcertError("the file holds nothing but blanks: export it again")
    limits.at_most(max(map(len, filled)), 1_000_000, "characters on one line")
    probes = filled[:: -(-len(filled) // _PROBED)]
    with damaged("table"):
        delimiter = max(_DELIMITERS, key=lambda each: (_score(probes, each), each in probes[-1]))
        limits.at_most(text.count(delimiter) * (delimiter != " "), 2 * limits.CELLS, "cells")
        rows = [Row(k, _split(line, delimiter)) for k, line in enumerate(lines, 1) if line.strip()]
    rows = [row for row in rows if any(row.cells)]
    if lines[-1] == lines[-1].rstrip() != "":
        _require_whole(rows)
    return rows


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


def _require_whole(rows: Sequence[Row]) -> None:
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
