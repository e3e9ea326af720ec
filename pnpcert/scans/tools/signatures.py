"""Tools whose files are ordinary tables or arrays, known by their column names."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pnpcert.core import files
from pnpcert.core.errors import PnpcertError, damaged, located
from pnpcert.scans.clues import REFERENCE, Clues
from pnpcert.scans.tables import statements
from pnpcert.scans.tables.columns import Column
from pnpcert.scans.tables.headings import plain

NATIVE_HEADINGS = ["f_hz"] + [f"y{e}_{p}" for e in ("dd", "dq", "qd", "qq") for p in ("re", "im")]


def adjusted(columns: Sequence[Column], clues: Clues) -> list[Column]:
    """The columns in the usual meaning of their names, with the tool's conventions noted."""
    names = {plain(column.heading.text): column for column in columns}
    forced = clues.given("format")
    excitation = any(re.match(r"(?i)f[\s_]+e\b", column.heading.text) for column in columns)
    if forced == "motulator" or (forced is None and (excitation or {"ig0", "ug0"} <= names.keys())):
        return _motulator(columns, names.get("ug0"), clues)
    if clues.accepts("imtb") and any(name.startswith("zdut") for name in names):
        return _imtb(columns, clues)
    declared = clues.stated("f0_hz") and clues.stated("column_unit")
    headed = names.keys() >= {*map(plain, NATIVE_HEADINGS)}
    if headed and (forced == "native" or (declared and not forced)):
        clues.recognise("native", **REFERENCE)
        if clues.declared_version is not None:
            require_version(clues.declared_version)
    elif forced in ("imtb", "native"):
        raise PnpcertError(f"it does not have the columns of the {forced} format: drop --format")
    return list(columns)


def require_version(version: object) -> None:
    if str(version) not in ("1", "1.0"):
        raise PnpcertError(
            f"scan format version {version} is unknown; this release reads version 1: "
            "upgrade pnpcert"
        )


def _motulator(columns: Sequence[Column], voltage: Column | None, clues: Clues) -> list[Column]:
    """motulator writes the input first: its Y_qd is row d, column q."""
    angle = float(np.angle(voltage.values()[0], deg=True)) if voltage else 0.0
    known = {**REFERENCE, "frame_angle_deg": round(angle, 6) + 0.0}
    clues.recognise("motulator", unit="S", frequency_unit="Hz", **known)
    return [
        column._replace(heading=replace(column.heading, entry=entry[::-1]))
        if (entry := column.heading.entry)
        else column
        for column in columns
    ]


def _imtb(columns: Sequence[Column], clues: Clues) -> list[Column]:
    """Energinet's IMTB gives the device as Zdut, and may add the grid's side as Znet."""
    clues.recognise("imtb", unit="S", frequency_unit="Hz", **REFERENCE)
    device = [column for column in columns if "net" not in column.heading.tags]
    if len(device) < len(columns):
        clues.note("The Znet columns describe the grid's side, and were not read.")
    if any("dc" in column.heading.tags for column in device):
        raise PnpcertError(
            "this is a scan of DC terminals: use the IM_Zdq_MIMO file of the AC side"
        )
    settings = clues.path.with_name("settings.csv")
    if settings.is_file():
        data = clues.companion("settings", settings)
        with located(settings.name), damaged("table"):
            text = files.decode(data)
            delimiter = max(",;\t", key=text.partition("\n")[0].count)
            rows = [row for row in csv.reader(io.StringIO(text), delimiter=delimiter) if row]
            # One row of names over one of values, or a name and a value on each row.
            across = len(rows) == 2 and not (
                len(rows[0]) == 2 and rows[0][1].replace(".", "").isdigit()
            )
            pairs = list(zip(*rows, strict=False)) if across else rows
            for name, *values in pairs:
                if statements.key_of(name) == "f0_hz" and values:
                    statements.absorb("f0_hz", values[0], clues, {})
    return device
