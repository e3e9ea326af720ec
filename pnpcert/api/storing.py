"""Read and write the stored files. Every write is atomic, and never replaces its own input."""

from pathlib import Path

from pnpcert.certification.certificate import Certificate
from pnpcert.certification.proof import Proof
from pnpcert.core import files
from pnpcert.core.errors import PnpcertError
from pnpcert.core.files import kind_of, require_kind
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard
from pnpcert.documents import document_bytes, load, standard_bytes
from pnpcert.scans.formats.native import scan_bytes


def read_standard(path: files.PathLike) -> Standard:
    """Read a standard's JSON file, and prove that every line in its R/X range passes it.

    Raises:
        PnpcertError: If the file cannot be read, is no standard, or one of its lines violates it.
    """
    return load(path).standard


def write(item: Standard | Device | Certificate | Proof, path: files.PathLike) -> None:
    """Store a standard, a certificate or a proof as JSON, or a device as a native scan.

    Args:
        item: What to store. A certificate or a proof names its files from the folder of `path`.
        path: The file to write. For a device its suffix chooses the form: .h5, .csv, or .npz for
            a state-space model. A file of the same kind is replaced, and keeps its permissions.

    Raises:
        PnpcertError: If `path` cannot be written, is a file that `item` was made from, or holds a
            file of another kind. Nothing is changed then.
    """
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
    require_kind(path, kind_of(data))
    files.write_all({path: data})
