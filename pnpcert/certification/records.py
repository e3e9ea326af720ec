"""What every stored result shares. Field names are the JSON format, so they only ever grow."""

from collections.abc import Iterable
from typing import Literal

import msgspec

from pnpcert.core.bands import Band

Verdict = Literal["pass", "fail", "inconclusive", "error"]
OpenBand = tuple[float, float | None]
"""A range whose top is None for infinity."""

_PRECEDENCE: list[Verdict] = ["error", "fail", "inconclusive", "pass"]


def severity(verdict: Verdict) -> int:
    """Zero for the gravest."""
    return _PRECEDENCE.index(verdict)


def gravest(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=severity)


def opened(band: Band) -> OpenBand:
    return float(band[0]), None if band[1] == float("inf") else float(band[1])


def closed(band: OpenBand) -> Band:
    return band[0], float("inf") if band[1] is None else band[1]


class Record(msgspec.Struct, frozen=True, kw_only=True):
    """The base of every stored record."""


class Scope(Record, frozen=True, kw_only=True):
    """The grids that a result speaks for."""

    f0_hz: float
    rx: OpenBand
    band_hz: Band
    angle_spread_deg: float


class Tool(Record, frozen=True, kw_only=True):
    name: str
    version: str
