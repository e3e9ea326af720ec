"""motulator-impedance, of Aalto University. It writes the input first: Y_qd is row d, column q.

Its admittance is f_e, Y_dd, Y_qd, Y_dq, Y_qq in that order, then the operating point i_g0, e_g0,
u_g0, u_c0. Its other output is a drive's mechanical impedance: f_e, Z_M, w_M0, tau_M0.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import REFERENCE, Clues
from pnpcert.scans.tables.columns import Column, is_named_by_user
from pnpcert.scans.tables.headings import plain

_NAMES = ["fe", "ydd", "yqd", "ydq", "yqq"]
_INPUT_FIRST = [(0, 0), (1, 0), (0, 1), (1, 1)]
_COUPLING = _INPUT_FIRST[1:3]


def matches(columns: Sequence[Column], clues: Clues) -> bool:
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


def adjusted(columns: Sequence[Column], clues: Clues) -> list[Column]:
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
