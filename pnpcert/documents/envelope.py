"""What every document shares: a format and a version, and paths that survive a move."""

import os
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from pnpcert.certification.certificate import Certificate
from pnpcert.certification.proof import Proof
from pnpcert.core import files
from pnpcert.core.errors import PnpcertError, located

Document = TypeVar("Document", bound=Certificate | Proof)
_NEWEST_VERSION = {"standard": 2, "network": 2, "certificate": 1, "proof": 1}
_ONLY_WHERE_DEFINED = ("strength", "required_scr", "critical_scr", "critical_hz", "partial_scr")


def opened_document(data: bytes, *kinds: str) -> dict[str, Any]:
    """The JSON of a document that is one of `kinds`, in a version that this release reads."""
    document = files.parse_json(data)
    stated = document.get("format") if isinstance(document, dict) else None
    if stated not in [f"pnpcert-{kind}" for kind in kinds]:
        raise PnpcertError(
            f'this is not a pnpcert {" or ".join(kinds)} (its "format" is {stated!r}): '
            "check that it is the right file"
        )
    version = document.get("version")
    known = range(1, _NEWEST_VERSION[str(stated).removeprefix("pnpcert-")] + 1)
    if version is True or version not in [*known, *map(str, known)]:
        raise PnpcertError(
            f"format version {version!r} is unknown; this release reads version "
            f"{' or '.join(map(str, known))}: upgrade pnpcert"
        )
    return {**document, "version": int(version)}


def read_certificate(path: files.PathLike) -> Certificate:
    """Read a certificate as it stands. `verify` is what rechecks it."""
    with located(path):
        return files.typed(opened_document(files.read_bytes(path), "certificate"), Certificate)


def portable(document: Document, folder: files.PathLike) -> Document:
    """The document with each file named from the folder in which it will be stored."""
    base = Path(folder).resolve()
    parents: dict[Path, Path] = {}

    def moved(record: Any) -> Any:
        if record is None or record.file is None:
            return record
        given = Path(record.file)
        if given.parent not in parents:
            parent = given.parent.resolve()
            # With only the root in common, the two will not be moved together.
            apart = parent.parts[:2] != base.parts[:2]
            parents[given.parent] = parent if apart else Path(os.path.relpath(parent, base))
        return replace(record, file=(parents[given.parent] / given.name).as_posix())

    document = replace(document, devices=[moved(device) for device in document.devices])
    if isinstance(document, Certificate):
        return replace(document, standard=moved(document.standard))
    return document


def document_bytes(document: Document, path: files.PathLike) -> bytes:
    """A certificate or a proof as JSON, to be stored at `path`."""
    fields = msgspec.to_builtins(portable(document, Path(path).parent))
    for device in fields["devices"]:
        for name in _ONLY_WHERE_DEFINED:
            if device.get(name) is None:
                device.pop(name, None)
    return files.to_json(fields)
