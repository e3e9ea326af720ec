"""Read and write the stored files. Every write is atomic, and never replaces its own input."""

from pathlib import Path

from pnpcert.certification.certificate import Certificate
from pnpcert.certification.proof import Proof
from pnpcert.core import files
from pnpcert.core.errors import PnpcertError
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard
from pnpcert.documents.envelope import document_bytes
from pnpcert.documents.standard_file import load, standard_bytes
from pnpcert.scans.formats.native import scan_bytes


def read_standard(path: files.PathLike) -> Standard:
    """Read a standard, and prove it for its own lines."""
    return load(path).standard


def write(item: Standard | Device | Certificate | Proof, path: files.PathLike) -> None:
    """Store a standard, a certificate or a proof as JSON, or a device as a native scan."""
    sources: list[str | None] = []
    if isinstance(item, Standard):
        load(item)
        data = standard_bytes(item)
    elif isinstance(item, Device):
        data, sources = scan_bytes(item, path), [item.reading.file if item.reading else None]
    elif isinstance(item, Certificate | Proof):
        standard = item.standard if isinstance(item, Certificate) else None
        sources = [each.file for each in (standard, *item.devices) if each is not None]
        data = document_bytes(item, path)
    else:
        raise PnpcertError(f"{path}: there is nothing to write: got {type(item).__name__}")
    files.guard_outputs([path], [Path(source) for source in sources if source])
    files.write_all({path: data})
