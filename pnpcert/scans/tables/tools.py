"""Tools whose files are ordinary tables or arrays, each known by the whole set of its names."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pnpcert.core import files
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError, damaged, located
from pnpcert.scans.clues import REFERENCE, Clues, quoted
from pnpcert.scans.tables import statements
from pnpcert.scans.tables.columns import Column, is_named_by_user
from pnpcert.scans.tables.headings import plain

# --- IMTB ---
# Energinet's IMTB. Its files share one layout, and the columns' stem says what each holds. Zdut
# is the device and Znet the grid's side. Only Zdut_dq_11 .. Zdut_dq_22, and the same of Znet, are
# dq scans.

_NAME = re.compile(r"(zdutdq|zdutab|zdutdc|kdut)(11|12|21|22)[a-z]*|(zdut)(?:re|im|abs|db|pha\w+)")
_SIBLINGS = {
    "zdutab": "impedance in the stationary frame (Zdut_ab)",
    "zdutdc": "scan of DC terminals (Zdut_dc)",
    "kdut": "power Jacobian (Kdut), which is no impedance",
    "zdut": "scalar scan of one sequence (Zdut)",
}


def _is_imtb(columns: Sequence[Column], clues: Clues) -> bool:
    return _stem(columns) is not None


def _stem(columns: Sequence[Column]) -> str | None:
    """Which of the tool's outputs the columns hold whole."""
    entries: dict[str, set[str]] = {}
    for column in columns:
        if name := _NAME.fullmatch(plain(column.heading.text)):
            entries.setdefault(name[1] or name[3], set()).add(name[2])
    whole = [stem for stem, held in entries.items() if len(held) == 4 or stem == "zdut"]
    return "zdutdq" if "zdutdq" in whole else next(iter(whole), None)


def _as_imtb(columns: Sequence[Column], clues: Clues) -> list[Column]:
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


# --- motulator ---
# motulator-impedance, of Aalto University. It writes the input first: Y_qd is row d, column q.
# Its admittance is f_e, Y_dd, Y_qd, Y_dq, Y_qq in that order, then the operating point i_g0,
# e_g0, u_g0, u_c0. Its other output is a drive's mechanical impedance: f_e, Z_M, w_M0, tau_M0.

_NAMES = ["fe", "ydd", "yqd", "ydq", "yqq"]
_INPUT_FIRST = [(0, 0), (1, 0), (0, 1), (1, 1)]
_COUPLING = _INPUT_FIRST[1:3]


def _is_motulator(columns: Sequence[Column], clues: Clues) -> bool:
    names = [plain(column.heading.text) for column in columns]
    if {"fe", "zm"} <= {*names}:
        raise PnpcertError(
            "this is motulator's mechanical impedance of a drive (Z_M): "
            "measure the output admittance of the grid converter instead"
        )
    lettered = [c.heading for c in columns if c.heading.entry and not c.heading.numbered]
    entries = list(dict.fromkeys(each.entry for each in lettered if each.frame == "dq"))
    if clues.given("format"):
        return bool(entries)
    if set(entries) != set(_INPUT_FIRST):
        return False
    if {"ig0", "ug0"} <= {*names} or [name for name in names if name in _NAMES] == _NAMES:
        if any(c.heading.entry in _COUPLING and is_named_by_user(c, clues) for c in columns):
            raise PnpcertError(
                "--columns renames entries of a file of motulator's, whose Y_qd is what others "
                "call Ydq: pass --format motulator if the new names have the input first too, "
                f"and --format {clues.format} if not"
            )
        return True
    # Its own names in another order, or its own order under other names, can mean either.
    own_names = {"f_e", "Y_dd", "Y_qd", "Y_dq", "Y_qq"} <= {c.heading.text for c in columns}
    if own_names or ("fe" in names and entries == _INPUT_FIRST):
        raise PnpcertError(
            "it has some of motulator's names but not all, and motulator's Y_qd is what others "
            f"call Ydq: pass --format motulator if it wrote this, "
            f"and --format {clues.format} if not"
        )
    return False


def _as_motulator(columns: Sequence[Column], clues: Clues) -> list[Column]:
    angle = 0.0
    for column in columns:
        if plain(column.heading.text) == "ug0":
            angle = float(np.angle(column.values()[0], deg=True))
            clues.account_for([column.heading.text])
    known = {**REFERENCE, "frame_angle_deg": round(angle, 6) + 0.0}
    clues.recognise("motulator", unit="S", frequency_unit="Hz", **known)
    return [
        column._replace(heading=replace(column.heading, entry=entry[::-1]))
        if (entry := column.heading.entry)
        else column
        for column in columns
    ]


# --- SIaD ---
# UPC's SIaD: five columns of which the last four are complex, q first, with the voltage on q. It
# also writes sequence and abc scans, both at one frequency of the stationary frame.

_DQ = ["fhz", "yqq", "yqd", "ydq", "ydd"]
_SEQUENCE = ["f_Hz", "Ypp", "Ypn", "Ynp", "Ynn"]


def _is_siad(columns: Sequence[Column], clues: Clues) -> bool:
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


def _as_siad(columns: Sequence[Column], clues: Clues) -> Sequence[Column]:
    clues.recognise("siad", unit="S", q_axis="leading", frame_angle_deg=90.0)
    return columns


# --- The native CSV ---
# The native CSV: its nine headings, under a stated nominal frequency and unit.

HEADINGS = ["f_hz"] + [f"y{e}_{p}" for e in ("dd", "dq", "qd", "qq") for p in ("re", "im")]


def _is_native(columns: Sequence[Column], clues: Clues) -> bool:
    declared = clues.stated("f0_hz") and clues.stated("column_unit")
    headed = {plain(column.heading.text) for column in columns} >= {*map(plain, HEADINGS)}
    return headed and bool(declared or clues.given("format"))


def _as_native(columns: Sequence[Column], clues: Clues) -> Sequence[Column]:
    clues.recognise("native", **REFERENCE)
    if "frequency_frame" not in clues.once_assumed and not clues.stated("frequency_frame"):
        clues.state("frequency_frame", "dq")
    if clues.declared_version is not None:
        require_version(clues.declared_version)
    return columns


def require_version(version: object) -> None:
    if str(version) not in ("1", "1.0"):
        raise PnpcertError(
            f"scan format version {version} is unknown; this release reads version 1: "
            "upgrade pnpcert"
        )


# For each tool: whether some columns are its own, and those columns in their usual meaning.
_TOOLS = {
    "motulator": (_is_motulator, _as_motulator),
    "imtb": (_is_imtb, _as_imtb),
    "siad": (_is_siad, _as_siad),
    "native": (_is_native, _as_native),
}


def adjusted(columns: Sequence[Column], clues: Clues) -> list[Column]:
    """The columns in the usual meaning of their names, with the tool's conventions noted."""
    forced = clues.given("format")
    for name, (is_its_own, as_usual) in _TOOLS.items():
        if forced in (None, name) and is_its_own(columns, clues):
            return list(as_usual(columns, clues))
    if forced in _TOOLS:
        names = quoted(dict.fromkeys(column.heading.text for column in columns))
        raise PnpcertError(
            f"it does not have the columns of the {forced} format, but {names}: drop --format"
        )
    return list(columns)
