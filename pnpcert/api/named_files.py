"""The files that a certificate or a proof names: where each is now, and whether it has changed."""

import os
from pathlib import Path
from typing import Literal, NamedTuple

from pnpcert.certification.certificate import ScanRecord, StandardRecord
from pnpcert.core import files
from pnpcert.core.errors import located


class NamedFile(NamedTuple):
    record: StandardRecord | ScanRecord
    path: Path
    state: Literal["intact", "changed", "missing"]

    def complaint(self) -> str:
        if self.state == "changed":
            return f"{self.record.file} has changed: its SHA-256 is not the recorded one"
        if self.record.file is None:
            return f"{self.record.name!r} came from memory, so there is no file to recheck"
        return f"it names {self.record.file}, which is missing: put that file beside it"


def find(record: StandardRecord | ScanRecord, folder: Path) -> NamedFile:
    """Look where the document says, beside it, and from the working folder."""
    if record.file is None:
        return NamedFile(record, folder, "missing")
    places = [folder / record.file, folder / Path(record.file).name, Path(record.file)]
    present = list(filter(os.path.isfile, places))
    if record.sha256 is None:  # it could not be read then, and must not be readable now
        return NamedFile(record, (present or places)[0], "intact")
    for place in present:
        with located(record.file):
            data = files.read_bytes(place) if place.stat().st_size else b""
        if files.sha256(data) == record.sha256:
            return NamedFile(record, place, "intact")
    return NamedFile(record, (present or places)[0], "changed" if present else "missing")


def has_hash(data: bytes, sha256: str) -> bool:
    """Whether a text has this hash, as it is or with the line ends of another system."""
    unix = data.replace(b"\r\n", b"\n")
    return sha256 in map(files.sha256, (data, unix, unix.replace(b"\n", b"\r\n")))
