"""What `synthesize` adds to a certificate."""

from typing import Literal

from pnpcert.certification.records import OpenBand, Record, Scope
from pnpcert.core.bands import Band


class Conflict(Record, frozen=True, kw_only=True):
    """A band on which no multiplier exists, and a least set of types that cannot share one."""

    band_hz: Band
    types: list[str]
    cause: Literal["no multiplier", "not passive", "unstable alone"] = "no multiplier"
    """The second is for a band on which the multiplier is held at m = I."""


class Change(Record, frozen=True, kw_only=True):
    """A segment of an earlier standard that was replaced, and the segments in its place."""

    segment_hz: OpenBand
    replaced_by_hz: list[OpenBand]
    needed_by: list[str]


class Tolerance(Record, frozen=True, kw_only=True):
    """The least margin of any type on one segment: the scan error that it leaves room for."""

    band_hz: Band
    scan_error: float
    """A share of ||Y||: 0.01 is 1%."""


class SynthesisRecord(Scope, frozen=True, kw_only=True):
    """What `synthesize` found, beside the verdicts."""

    message: str
    ceiling: float | None = None
    """The best worst-case margin, less the scans' uncertainty, that any segments could reach."""
    conflicts: list[Conflict] = []
    remedies: list[str] = []
    changes: list[Change] | None = None
    tolerances: list[Tolerance] = []
    min_scr: float | None = None
    """The short-circuit ratio that was asked for."""
    lowest_scr: float | None = None
    """Where no standard was found: the lowest `min_scr` for which one was."""
    network_margin: float | None = None
    """An estimate for the network that the standard was made for, if anything takes strength."""
    notes: list[str] = []
