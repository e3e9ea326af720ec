"""What there is to say of how a scan file was read. A certificate stores these."""

from pnpcert.core.findings import Note


class Untyped(Note, frozen=True, tag="untyped"):
    """To be replaced."""

    text: str
