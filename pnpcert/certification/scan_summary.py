"""What a scan shows by itself, before any standard."""

import numpy as np

from pnpcert.certification.certificate import Record
from pnpcert.certification.diagnostics import set_aside
from pnpcert.core.bands import Band, bands
from pnpcert.core.findings import Finding
from pnpcert.core.spectrum import Spectrum
from pnpcert.criterion.margin import nonpassive_bands
from pnpcert.estimation.scan_fit import fit_of
from pnpcert.estimation.spans import too_wide
from pnpcert.estimation.stiff_source import StiffSource, stiff_source


class ScanSummary(Record, frozen=True, kw_only=True):
    label: str
    samples: int
    band_hz: Band
    gaps_hz: list[Band]
    """Where the samples are too few to judge, or far wider apart than on either side."""
    noise: float | None
    """The median scatter of the samples, as a share of their norm."""
    measured_error: float
    nonpassive_hz: list[Band]
    stiff_source: StiffSource
    findings: list[Finding]


def summarize_scan(point: Spectrum, label: str, f0_hz: float) -> ScanSummary:
    hz = point.frequency_hz
    fit = None if point.model else fit_of(point)
    width = np.diff(hz)
    beside = np.maximum(np.append(0, width[:-1]), np.append(width[1:], 0))
    gaps = too_wide(hz[:-1], hz[1:], f0_hz) | (width > 4 * beside) | (fit is None)
    noise = 0.0 if point.model else None
    if fit is not None:
        noise = float(np.median(fit.free.miss) / np.sqrt(fit.free.free_share))
    return ScanSummary(
        label=label,
        samples=len(hz),
        band_hz=(float(hz[0]), float(hz[-1])),
        gaps_hz=[] if point.model else bands(hz[:-1], hz[1:], gaps),
        noise=noise,
        measured_error=float(point.error.max()),
        nonpassive_hz=nonpassive_bands(hz, point.admittance),
        stiff_source=(alone := stiff_source(point)),
        findings=set_aside(point, alone),
    )
