"""The largest inputs that are read. Anything larger is refused before it is allocated."""

from pnpcert.core.errors import PnpcertError

FILE_BYTES = 512 * 2**20
SAMPLES = 100_000
POINTS = 1_000
TOTAL_SAMPLES = 2_000_000
CELLS = 30_000_000
STATES = 500
SEGMENTS = 1_000


def at_most(count: int, limit: int, what: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise PnpcertError(
            f"{count:,} {what} exceed the limit of {limit:,}: thin the data out, or split the file"
        )
