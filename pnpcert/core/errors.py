"""The one error that callers catch."""

from collections.abc import Iterator
from contextlib import contextmanager

from pnpcert.core.as_text import without_controls


class PnpcertError(ValueError):
    """The work could not run. The message names the file, the cause and the remedy."""

    def __init__(self, message: str = "") -> None:
        # A message quotes its input, and has one line for each fault.
        super().__init__("\n".join(map(without_controls, message.split("\n"))))


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` (a file, a sheet, a segment) in front of any error raised inside."""
    try:
        yield
    except PnpcertError as error:
        if not str(place):
            raise
        raise PnpcertError(f"{without_controls(str(place))}: {error}") from error


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Turn whatever a parsing library raises on a broken file into one clear error."""
    try:
        yield
    except PnpcertError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise PnpcertError(
            f"not a readable {kind} ({cause}): it may be damaged or cut short; export it again"
        ) from error
