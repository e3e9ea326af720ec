"""Which side of a terminal is read, where a file holds the scans of both: `--side`."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from typing import TypeVar

from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import Clues, RawPoint, quoted
from pnpcert.scans.tables.headings import Heading
from pnpcert.scans.tables.spelling import plain

Matrix = TypeVar("Matrix")

_GRID = {"net", "network", "grid"}
_DEVICE = {"dut", "device"}


def named(clues: Clues) -> set[str]:
    """The words in a heading that only say which side it is."""
    return {"dut", *{"grid": _GRID, "device": _DEVICE}.get(clues.given("side"), ())}


def is_grid(name: Heading) -> bool:
    """Whatever is not named as the grid's is taken for the device's, as "grid-forming" is."""
    return bool(_GRID & {*name.tags}) and not {"forming", "following"} & {*name.tags}


def preferred(
    matrices: Iterable[Matrix], name_of: Callable[[Matrix], Heading], clues: Clues
) -> list[Matrix]:
    """Those of the side that is asked for. If there are none, all: `chosen` then has the word."""
    side, every = clues.given("side"), list(matrices)
    return [each for each in every if side and is_grid(name_of(each)) == (side == "grid")] or every


def chosen(points: Sequence[RawPoint], clues: Clues) -> list[RawPoint]:
    """The points of one side. A sheet, a group or a case that is called "grid" is the grid's."""
    side, labels = clues.given("side"), [point.label.split() for point in points]
    alike = takewhile(lambda words: len({*words}) == 1, zip(*labels, strict=False))
    shared = len(list(alike)) if len(points) > 1 else 0  # the structs above them all
    pattern = rf"[yz]?({'|'.join(_GRID)})(side)?"
    of_grid = [
        point.is_grid or bool(re.fullmatch(pattern, plain("".join(words[shared:]))))
        for point, words in zip(points, labels, strict=True)
    ]
    if side is None:
        if any(of_grid) and not all(of_grid):
            clues.note(
                "Some of its scans are named as the grid's, and all were read as operating points "
                "of one device: --side device or --side grid reads one side."
            )
        return list(points)
    wanted = [each == (side == "grid") for each in of_grid]
    if not any(wanted):
        raise PnpcertError(
            "--side grid finds nothing that is named as the grid's, as Znet_dd and Y_grid are: "
            "drop --side, and choose with --columns, --variable or --sheets if it holds more"
            if side == "grid"
            else "--side device finds only what is named as the grid's: drop --side to read that"
        )
    others = [point.label for point, keep in zip(points, wanted, strict=True) if not keep]
    if others:
        clues.note(f"As --side asks, the other side's {quoted(others)} was not read.")
    return [point for point, keep in zip(points, wanted, strict=True) if keep]
