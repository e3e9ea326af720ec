"""The count on a band, checked against whatever the scans show outside that band."""

from pnpcert.certification.assumptions import SLOW_MODES_HZ
from pnpcert.core import as_text
from pnpcert.core.bands import Band
from pnpcert.grid.exact.doubts import Doubt
from pnpcert.grid.exact.system import System
from pnpcert.grid.nyquist import Count, Progress, count_modes, silent
from pnpcert.grid.operating import Operated


def counted_on(
    steady: Operated, band: Band, scan_error: float, progress: Progress = silent
) -> tuple[System, Count]:
    """A band that stops short of an active device is trusted only if the wider one is stable."""
    system = steady.system(band, scan_error)
    count = count_modes(system, progress)
    if not count.beyond or (count.pairs and not count.inside):
        return system, count
    lo, hi = steady.widest_band
    wide = min(band[0], max(lo, SLOW_MODES_HZ)), max(band[1], hi)
    if wide == band:
        return system, count
    wider = count_modes(steady.system(wide, scan_error), progress).verdict
    doubt = Doubt(
        f"A device is not passive outside the band, and on {as_text.hertz([wide])} the verdict is "
        f"{wider}: judge that band."
    )
    return system, count._replace(beyond=[] if wider == "stable" else [doubt])
