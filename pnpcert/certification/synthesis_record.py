"""What `synthesize` adds to a certificate."""

from pnpcert.certification.records import OpenBand, Record, Scope
from pnpcert.core.bands import Band


class Conflict(Record, frozen=True, kw_only=True):
    """A band on which no multiplier exists, and a least set of types that cannot share one."""

    band_hz: Band
    types: list[str]


class Change(Record, frozen=True, kw_only=True):
    """A segment of an earlier standard that was replaced, and the segments in its place."""

    segment_hz: OpenBand
    replaced_by_hz: list[OpenBand]
    needed_by: list[str]


class SynthesisRecord(Scope, frozen=True, kw_only=True):
    """What `synthesize` found, beside the verdicts."""

    message: str
    ceiling: float | None = None
    """The best worst-case margin, less the scans' uncertainty, that any segments could reach."""
    conflicts: list[Conflict] = []
    remedies: list[str] = []
    changes: list[Change] | None = None
