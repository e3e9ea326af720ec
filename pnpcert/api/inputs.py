"""The forms in which a caller may hand over devices, and the reading of a scan file."""

import os
from collections.abc import Sequence
from dataclasses import replace

import msgspec

from pnpcert.core.errors import PnpcertError
from pnpcert.core.files import PathLike
from pnpcert.core.reading import ReadOptions
from pnpcert.core.spectrum import Device, Settled, Spectrum
from pnpcert.report.sentences import sentences
from pnpcert.scans import reader

Scan = Device | Spectrum | PathLike
Scans = Scan | Sequence[Scan]


def read_scan(path: PathLike, options: ReadOptions | None = None) -> Device:
    """Read a scan or a state-space model as one device type, in the reference conventions.

    Args:
        path: A native HDF5 or CSV file, a known scanner's export, a table (CSV, TSV, XLSX, XLS), a
            Touchstone file, or arrays (MAT, NPZ, NPY, HDF5). The form is told from the content.
        options: What the file does not say about itself. Default: nothing. A sidecar, named like
            the scan plus `.pnpcert.json`, overrides them.

    Returns:
        A device with one `Spectrum` for each operating point. Its `reading` records each
        convention, where the knowledge of it came from, and whatever in the file was not used.

    Raises:
        PnpcertError: If the file cannot be read, or can be read in two ways that give different
            matrices.
    """
    device = reader.read_scan(path, options)
    assert device.reading is not None
    notes = sentences(device.reading.findings)
    return replace(device, reading=msgspec.structs.replace(device.reading, notes=notes))


def listed(scans: Scans) -> list[Scan]:
    given = [scans] if isinstance(scans, Device | Spectrum | str | os.PathLike) else list(scans)
    if not given:
        raise PnpcertError("no scan was given: name at least one")
    if not all(isinstance(scan, Device | Spectrum | str | os.PathLike) for scan in given):
        raise PnpcertError("a scan is a path, a Device, or a Spectrum(frequency_hz, admittance)")
    return given


def as_device(scan: Scan, options: ReadOptions | None) -> Device:
    if not isinstance(scan, Device | Spectrum):
        return read_scan(scan, options)
    device = scan if isinstance(scan, Device) else Device([scan], name=scan.label or "device")
    if options is None or (options.stable_alone is None and not options.refuse_declarations):
        return device
    points = [replace(each, stable_alone=_ground(each, options)) for each in device.points]
    return replace(device, points=points)


def _ground(point: Spectrum, options: ReadOptions) -> Settled | None:
    ground = point.stable_alone or ("declared" if options.stable_alone else None)
    is_refused = ground == "declared" and options.refuse_declarations
    return None if is_refused or options.stable_alone is False else ground


def all_devices(scans: Scans, options: ReadOptions | None) -> list[Device]:
    """Every scan as a device, or one error that lists each that cannot be read."""
    devices, faults = [], []
    for scan in listed(scans):
        try:
            devices.append(as_device(scan, options))
        except PnpcertError as error:
            faults.append(str(error))
    if faults:
        raise PnpcertError("\n".join(faults))
    return devices


def require_share(scan_error: float) -> None:
    if not 0 <= scan_error <= 1:
        raise PnpcertError(f"the scan error is {100 * scan_error:g}%: it must be 0 to 100%")
