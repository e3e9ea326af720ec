"""The native CSV: its nine headings, under a stated nominal frequency and unit."""

from collections.abc import Sequence

from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import REFERENCE, Clues
from pnpcert.scans.tables.columns import Column
from pnpcert.scans.tables.headings import plain

HEADINGS = ["f_hz"] + [f"y{e}_{p}" for e in ("dd", "dq", "qd", "qq") for p in ("re", "im")]


def matches(columns: Sequence[Column], clues: Clues) -> bool:
    declared = clues.stated("f0_hz") and clues.stated("column_unit")
    headed = {plain(column.heading.text) for column in columns} >= {*map(plain, HEADINGS)}
    return headed and bool(declared or clues.given("format"))


def adjusted(columns: Sequence[Column], clues: Clues) -> Sequence[Column]:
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
