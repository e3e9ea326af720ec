"""What kind of file some bytes are, so that an output never replaces a file of another kind.

The content alone decides: a shell's wildcard gives an output the name of whatever comes first.
"""

import json
import re
from enum import StrEnum
from pathlib import Path

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError
from pnpcert.core.files import PathLike, decode


class Kind(StrEnum):
    """Each value is the kind's name in a message."""

    SCAN = "a scan"
    STANDARD = "a standard"
    CERTIFICATE = "a certificate"
    PROOF = "a proof"
    NETWORK = "a network file"
    RESULTS = "results in JSON"
    HTML = "an HTML page"
    JUNIT = "JUnit XML"
    TEXT = "Markdown or plain text"
    TABLE = "results in CSV"
    FREQUENCIES = "a list of frequencies"
    PICTURE = "a picture"
    UNKNOWN = "something that pnpcert did not write"


_DOCUMENTS = {
    "pnpcert-standard": Kind.STANDARD,
    "pnpcert-certificate": Kind.CERTIFICATE,
    "pnpcert-proof": Kind.PROOF,
    "pnpcert-network": Kind.NETWORK,
}
# Results without a "format": those of region, homotopy, advise, validate and inspect.
_RESULT_KEYS = [{"regions"}, {"loci"}, {"witnesses"}, {"cases", "stable"}, {"sha256", "points"}]
_SCAN_MARKS = (b"\x89HDF\r\n\x1a\n", b"MATLAB", b"\x93NUMPY")
_NATIVE_MARKS = (b"pnpcert-scan", b"\nf_hz,ydd_re,ydd_im,", b"f0_hz.npy")
_HEAD = 1 << 16
_NUMBER = re.compile(r"\d+(?:\.\d*)?(?:[eEdD][-+]?\d+)?")
# A sample has a frequency and a complex number, at the least.
_NUMBERS_IN_A_SAMPLE = 3
# So many rows of numbers make a scan, however long the text above them is.
_ROWS_OF_A_SCAN = 5


def kind_of(data: bytes) -> Kind:
    """The kind of a file that is not empty."""
    if data.startswith(_SCAN_MARKS) or data.startswith(_SCAN_MARKS[0], 512):
        return Kind.SCAN
    if data.startswith(b"PK\3\4"):
        return Kind.SCAN if b".npy" in data[:300] or b"xl/" in data else Kind.UNKNOWN
    if data.startswith(b"\x89PNG") or (data.startswith(b"%PDF") and b"Matplotlib" in data):
        return Kind.PICTURE
    try:
        text = decode(data).strip()
    except PnpcertError:
        return Kind.UNKNOWN
    if re.match(r'\{|\[\s*[\[{"\d-]', text):
        return _json_kind(text)
    head = text[:_HEAD]
    if re.match(r"%PDF|<(\?xml|!doctype|html|svg|testsuite)", head, re.IGNORECASE):
        return _markup_kind(head.lower())
    kind = _text_kind(head)
    # Text is added to, which only works in the encoding that is added.
    return Kind.UNKNOWN if kind is Kind.TEXT and b"\0" in data else kind


def _json_kind(text: str) -> Kind:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        return Kind.UNKNOWN
    if not isinstance(document, dict):
        return Kind.UNKNOWN
    stated = str(document.get("format"))
    if stated in _DOCUMENTS:
        return _DOCUMENTS[stated]
    is_result = stated.startswith("pnpcert-") and stated != "pnpcert-scan"
    if is_result or any(keys <= document.keys() for keys in _RESULT_KEYS):
        return Kind.RESULTS
    return Kind.UNKNOWN


def _markup_kind(head: str) -> Kind:
    root = re.search(r"<([a-z][\w:]*)", head)
    if head.startswith("<!doctype html"):
        return Kind.HTML
    roots = {"html": Kind.HTML, "svg": Kind.PICTURE, "testsuite": Kind.JUNIT}
    return roots.get(root[1].removesuffix("s") if root else "", Kind.UNKNOWN)


def _text_kind(head: str) -> Kind:
    lines = [line.strip() for line in head.splitlines() if line.strip()]
    if lines and all(_NUMBER.fullmatch(line) for line in lines):
        return Kind.FREQUENCIES
    if re.search(r"^\s*\w+\.(bus|branch)\s*=", head, re.MULTILINE):
        return Kind.NETWORK
    if re.search(r"\b[yz]_?dd", head, re.IGNORECASE) and any(map(_is_sample, lines)):
        return Kind.SCAN
    if re.match(r"(bus|element|outage),", head):
        return Kind.TABLE
    samples = sum(map(_is_sample, lines))
    is_scan = samples >= _ROWS_OF_A_SCAN or (samples > 0 and 2 * samples >= len(lines))
    return Kind.SCAN if is_scan else Kind.TEXT


def _is_sample(line: str) -> bool:
    """Whether a line is a row of numbers, and no sentence, heading or row of a Markdown table."""
    if line.startswith(("|", "#", "- ", "* ")):
        return False
    numbers = len(_NUMBER.findall(line))
    return numbers >= _NUMBERS_IN_A_SAMPLE and numbers > len(re.findall(r"[A-Za-z]{3,}", line))


def existing_kind(path: PathLike) -> Kind | None:
    """None where there is nothing to lose: no file, an empty one, a pipe or the null device."""
    file = Path(path)
    try:
        if not file.is_file() or not file.stat().st_size:
            return None
        data = b"\0" if file.stat().st_size > limits.FILE_BYTES else file.read_bytes()
    except OSError:
        return Kind.UNKNOWN
    return kind_of(data) if data.strip() else None


def require_kind(path: PathLike, *kinds: Kind) -> None:
    """Refuse an output, which will be one of `kinds`, whose place holds a file of another kind."""
    held = existing_kind(path)
    if held is not None and (held not in kinds or held is Kind.UNKNOWN):
        raise PnpcertError(
            f"{path}: it holds {held}, and this output is {' or '.join(kinds)}: "
            "name another output file, or delete that one first"
        )
    if held is Kind.SCAN and not any(mark in Path(path).read_bytes() for mark in _NATIVE_MARKS):
        raise PnpcertError(
            f"{path}: it holds a scan from another tool, which may be the only copy of a "
            "measurement: name another output file, or delete that one first"
        )
