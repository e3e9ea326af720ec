"""Judge devices against a standard."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from pnpcert.api.inputs import Scan, Scans, as_device, listed, require_share
from pnpcert.certification.certificate import Certificate, DeviceResult
from pnpcert.certification.verdict import certify, judge
from pnpcert.core.errors import PnpcertError
from pnpcert.core.files import PathLike
from pnpcert.core.reading import ReadOptions
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.core.standard import Standard
from pnpcert.documents.standard_file import load

_MOST_WORKERS = 4
PARALLEL_FROM = 200
"""A batch of this many scans repays the start of worker processes."""


def check(
    scans: Scans,
    standard: Standard | PathLike,
    *,
    options: ReadOptions | None = None,
    scan_error: float = 0.0,
) -> Certificate:
    """Judge each scan against the standard, with no solver.

    `scan_error` is a known accuracy as a share (0.01 is 1%) that the margin must exceed. A scan
    that cannot be read gets the verdict "error"; a standard that cannot be used raises.
    """
    require_share(scan_error)
    loaded = load(standard)
    results = [judged(scan, loaded.standard, options, scan_error) for scan in listed(scans)]
    return certify(results, *loaded, scan_error)


def judged_on_all_cores(
    paths: Sequence[str], standard: Standard, options: ReadOptions | None, scan_error: float
) -> list[DeviceResult]:
    """For the command line alone: a caller's own script may not be safe to start again."""
    task = partial(judged, standard=standard, options=options, scan_error=scan_error)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = min(cores or 1, _MOST_WORKERS)
    if len(paths) < PARALLEL_FROM or workers < 2:
        return list(map(task, paths))
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor(workers) as pool:
        return list(pool.map(task, paths, chunksize=25))


def judged(
    scan: Scan, standard: Standard, options: ReadOptions | None, scan_error: float
) -> DeviceResult:
    """The verdict on one scan. Nothing that goes wrong with it may stop the others."""
    file = None if isinstance(scan, Device | Spectrum) else os.fspath(scan)
    name = Path(file).stem if file is not None else getattr(scan, "name", "device")
    try:
        return judge(as_device(scan, options), standard, scan_error)
    except PnpcertError as error:
        message = str(error)
    except Exception as error:
        message = f"{file or name}: internal error ({error!r}): please report it with this scan"
    return DeviceResult(
        name=name, file=file, options=options or ReadOptions(), verdict="error", message=message
    )
