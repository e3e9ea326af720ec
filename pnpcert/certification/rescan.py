"""Why a scan cannot settle the question, and which frequencies would."""

import math

import numpy as np

from pnpcert.certification.margin_curve import MarginCurve
from pnpcert.core import as_text
from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array
from pnpcert.core.statespace import merged

_PER_DECADE = 40


def filled(band: Band) -> Array:
    """Frequencies that cover a band which has no samples, its ends included."""
    lo, hi = band
    if lo == hi:
        return np.array([lo])
    start = lo or hi / 100
    count = max(4, math.ceil(_PER_DECADE * math.log10(hi / start)) + 1)
    return np.r_[lo, rounded(np.geomspace(start, hi, count)[1:-1]), hi]


def rounded(hz: Array, step: Array | float = np.inf) -> Array:
    """To six digits, or to more where frequencies only `step` apart must stay apart."""
    fine = np.broadcast_to(step < 1e-4 * hz, hz.shape)
    return np.array(
        [float(f"{f:.{12 if close else 6}g}") for f, close in zip(hz, fine, strict=True)]
    )


def rescan_frequencies(trace: MarginCurve, f0_hz: float, suspect_hz: float | None = None) -> Array:
    """New frequencies that resolve every unresolved span, and a suspected pole."""
    spans, open_spans = trace.spans, np.unique(trace.span[trace.unresolved])
    wanted = [trace.hz[trace.unresolved].ravel(), *map(filled, trace.missing)]
    for k in open_spans[spans.blind[open_spans]]:
        wanted.append(filled(tuple(spans.hz[k])))
    # Coarse neighbours look like noise, so where noise leads they are refined too.
    noisy = open_spans[spans.noise[open_spans] > spans.bend[open_spans]]
    around = (noisy[:, None] + np.arange(-2, 3)).clip(0, len(spans.hz) - 1)
    lo, hi = spans.hz[np.union1d(open_spans[~spans.blind[open_spans]], around)].T
    wanted += [rounded(lo + (hi - lo) * share, hi - lo) for share in (1 / 3, 2 / 3)]
    for k in open_spans[spans.peak_hz[open_spans] > 0]:
        offsets = np.diff(spans.hz[k]) * np.array([-0.1, -0.03, -0.01, 0, 0.01, 0.03, 0.1])
        wanted.append(rounded(spans.peak_hz[k] + offsets, offsets[-1]))
    if suspect_hz:
        wanted.append(rounded(suspect_hz * np.geomspace(0.5, 2, 25)))
    hz = np.concatenate(wanted)
    # Scanners cannot inject at the nominal frequency, unless the band needs that very point.
    hz = hz[(hz >= 0) & ((hz != f0_hz) | np.isin(hz, trace.missing))]
    return np.setdiff1d(merged(spans.hz.ravel(), hz), spans.hz)


def doubts(trace: MarginCurve) -> list[str]:
    """One sentence for each cause that leaves a part of the band unresolved."""
    found = []
    if trace.missing:
        found.append(f"The scan does not reach {as_text.hertz(trace.missing)}.")
    spans, span, left = trace.spans, trace.span, trace.unresolved
    error = spans.error[span]
    causes = [
        (spans.blind[span], "The samples are too few or too far apart on {}."),
        (
            (error > 0) & (trace.slack.min(axis=1) + error > 0)
            | (error > np.fmax(np.fmin(*trace.margin.T), 0)),
            "The margin does not clear the scan's declared or measured error, up to {share}, "
            "on {}: only a more accurate scan can settle it.",
        ),
        (spans.peak_hz[span] > 0, "A resonance narrower than the sample spacing shows on {}."),
        (
            spans.noise[span] > spans.bend[span],
            "The margin does not clear the scatter of the samples on {}: if that is noise, "
            "scan again with a longer window.",
        ),
        (left, "The margin does not clear the interpolation error on {}."),
    ]
    for marked, sentence in causes:
        if (pieces := left & marked).any():
            where = as_text.hertz(trace.where(pieces), most=6)
            found.append(sentence.format(where, share=as_text.percent(error[pieces].max())))
        left = left & ~marked
    return found
