"""Energinet's IMTB. Its files share one layout, and the columns' stem says what each holds.

Zdut is the device and Znet the grid's side. Only Zdut_dq_11 .. Zdut_dq_22, and the same of Znet,
are dq scans.
"""

import csv
import io
import re
from collections.abc import Sequence

from pnpcert.core import files
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError, damaged, located
from pnpcert.scans.clues import REFERENCE, Clues
from pnpcert.scans.tables import statements
from pnpcert.scans.tables.columns import Column, is_named_by_user
from pnpcert.scans.tables.headings import plain

_NAME = re.compile(r"(zdutdq|zdutab|zdutdc|kdut)(11|12|21|22)[a-z]*|(zdut)(?:re|im|abs|db|pha\w+)")
_SIBLINGS = {
    "zdutab": "impedance in the stationary frame (Zdut_ab)",
    "zdutdc": "scan of DC terminals (Zdut_dc)",
    "kdut": "power Jacobian (Kdut), which is no impedance",
    "zdut": "scalar scan of one sequence (Zdut)",
}


def matches(columns: Sequence[Column], clues: Clues) -> bool:
    return _stem(columns) is not None


def _stem(columns: Sequence[Column]) -> str | None:
    """Which of the tool's outputs the columns hold whole."""
    entries: dict[str, set[str]] = {}
    for column in columns:
        if name := _NAME.fullmatch(plain(column.heading.text)):
            entries.setdefault(name[1] or name[3], set()).add(name[2])
    whole = [stem for stem, held in entries.items() if len(held) == 4 or stem == "zdut"]
    return "zdutdq" if "zdutdq" in whole else next(iter(whole), None)


def adjusted(columns: Sequence[Column], clues: Clues) -> list[Column]:
    if (stem := _stem(columns)) in _SIBLINGS:
        raise PnpcertError(
            f"this is IMTB's {_SIBLINGS[stem]}: use the IM_Zdq_MIMO file of a scan of the AC side"
        )
    clues.recognise("imtb", unit="S", frequency_unit="Hz", axis_order="d,q", **REFERENCE)
    wanted, other = ("znetdq", "dut") if clues.given("side") == "grid" else ("zdutdq", "net")
    named = [is_named_by_user(column, clues) for column in columns]
    if other_side := [c.heading.text for c in columns if other in c.heading.tags]:
        clues.other_side = other_side
        if not any(named):
            clues.note(found.OtherSideNotRead("grid" if other == "net" else "device"))
            clues.account_for(other_side)
    if (settings := clues.path.with_name("settings.csv")).is_file():
        data = clues.companion("settings", settings)
        with located(settings.name), damaged("table"):
            _read_settings(files.decode(data), clues)
    kept = [
        column
        for column, by_user in zip(columns, named, strict=True)
        if by_user or plain(column.heading.text).startswith(wanted)
    ]
    if not kept:
        raise PnpcertError(
            "--side grid needs the Znet_dq columns, and this IMTB file holds the device alone: "
            'scan it again with the setting "Calculate NET"'
        )
    return kept


def _read_settings(text: str, clues: Clues) -> None:
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    rows = [row for row in csv.reader(io.StringIO(text), delimiter=delimiter) if row]
    # One row of names over one of values, or a name and a value on each row.
    across = len(rows) == 2 and not (len(rows[0]) == 2 and rows[0][1].replace(".", "").isdigit())
    for name, *values in list(zip(*rows, strict=False)) if across else rows:
        if statements.key_of(name) == "f0_hz" and values:
            statements.absorb("f0_hz", values[0], clues, {})
