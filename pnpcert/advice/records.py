"""What `advise` finds. Field names are its JSON, so they only ever grow."""

from pnpcert.certification.records import Record, Verdict


class Witness(Record, frozen=True, kw_only=True):
    """A line, with `x` in the inverse of the scan's unit, beyond which the device oscillates."""

    rx: float
    x: float
    hz: float
    scr: float | None
    point: str


class SeriesRemedy(Record, frozen=True, kw_only=True):
    rx: float
    x: float
    margin: float | None


class ParallelRemedy(Record, frozen=True, kw_only=True):
    """`share` multiplies the partner as scanned, or is a ratio of ratings where both are known."""

    partner: str
    share: float
    share_of: str
    rating_mva: float | None
    margin: float | None


class Advice(Record, frozen=True, kw_only=True):
    name: str
    verdict: Verdict
    margin: float | None
    x_unit: str
    witnesses: list[Witness]
    slow_limits: list[Witness]
    """Lines near which a mode slower than the scan crosses first: estimates, with `hz` zero."""
    doubtful_witnesses: list[Witness]
    """Lines that the scan suggests, where it is too coarse or too noisy to show them."""
    another_standard: Verdict | None
    """What `synthesize` says of the device alone, for the same lines, band and angles."""
    series: SeriesRemedy | None
    parallel: ParallelRemedy | None
    notes: list[str]
    required_scr: float | None = None
    """Under this standard, as `check` gives it."""
    lowest_scr: float | None = None
    """The lowest `--min-scr` of any standard that admits the device, where it needs one."""
