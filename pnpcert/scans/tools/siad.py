"""UPC's SIaD: five columns of which the last four are complex, q first, with the voltage on q.

It also writes sequence and abc scans, both at one frequency of the stationary frame.
"""

from collections.abc import Sequence

from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import Clues
from pnpcert.scans.tables.columns import Column
from pnpcert.scans.tables.headings import plain

_DQ = ["fhz", "yqq", "yqd", "ydq", "ydd"]
_SEQUENCE = ["f_Hz", "Ypp", "Ypn", "Ynp", "Ynn"]


def matches(columns: Sequence[Column], clues: Clues) -> bool:
    names = [column.heading.text for column in columns if column.heading.text]
    # Others give a modified-sequence scan these headings too, but not parted by blanks.
    if names == _SEQUENCE and (clues.separator == " " or clues.given("format")):
        raise PnpcertError(
            "these are the headings of SIaD's sequence scan, which is in the stationary frame and "
            "lacks the coupling to the mirror frequency: run its dq0 scan instead"
        )
    if clues.given("format"):
        return any(c.heading.frame == "dq" and not c.heading.numbered for c in columns)
    return [name for name in map(plain, names) if name in _DQ] == _DQ


def adjusted(columns: Sequence[Column], clues: Clues) -> Sequence[Column]:
    clues.recognise("siad", unit="S", q_axis="leading", frame_angle_deg=90.0)
    return columns
