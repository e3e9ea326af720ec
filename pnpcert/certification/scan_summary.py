"""What a scan shows by itself, before any standard."""

import numpy as np

from pnpcert.certification.records import Record
from pnpcert.core.bands import Band, bands
from pnpcert.core.spectrum import Spectrum
from pnpcert.criterion.margin import nonpassive_bands
from pnpcert.estimation.spans import SAFETY, spans_of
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


def summarize_scan(point: Spectrum, label: str, f0_hz: float) -> ScanSummary:
    hz = point.frequency_hz
    spans = spans_of(point, f0_hz)
    width = np.diff(spans.hz)[:, 0]
    beside = np.maximum(np.r_[0, width[:-1]], np.r_[width[1:], 0])
    gaps = (spans.blind | (width > 4 * beside)) & (point.model is None)
    return ScanSummary(
        label=label,
        samples=len(hz),
        band_hz=(float(hz[0]), float(hz[-1])),
        gaps_hz=bands(spans.hz[:, 0], spans.hz[:, 1], gaps),
        noise=float(np.median(spans.noise / spans.size) / SAFETY)
        if not spans.blind.all()
        else None,
        measured_error=float(point.error.max()),
        nonpassive_hz=nonpassive_bands(hz, point.admittance),
        stiff_source=stiff_source(point),
    )
