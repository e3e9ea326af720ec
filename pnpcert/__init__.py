"""Plug-and-play stability certificates for power converters, from admittance scans.

The names in `__all__` are the public API. Every other module is internal.
"""

from pnpcert.api.checking import check
from pnpcert.api.storing import read_standard, write
from pnpcert.api.synthesizing import Synthesis, synthesize
from pnpcert.api.verifying import Verification, verify
from pnpcert.certification.certificate import Certificate
from pnpcert.core.errors import PnpcertError
from pnpcert.core.reading import ReadOptions
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.core.standard import Segment, Standard
from pnpcert.scans.reader import read_scan
from pnpcert.version import __version__

__all__ = [
    "Certificate",
    "Device",
    "PnpcertError",
    "ReadOptions",
    "Segment",
    "Spectrum",
    "Standard",
    "Synthesis",
    "Verification",
    "__version__",
    "check",
    "read_scan",
    "read_standard",
    "synthesize",
    "verify",
    "write",
]
