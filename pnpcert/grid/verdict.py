"""The count on a band, checked against whatever the scans show above that band."""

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
    if count.above and not count.pairs and (top := steady.widest_band[1]) > band[1]:
        wider = count_modes(steady.system((band[0], top), scan_error), progress)
        doubt = Doubt(
            f"A device is not passive above the band, and on {as_text.hertz([(band[0], top)])} "
            f"the verdict is {wider.verdict}: judge that band."
        )
        count = count._replace(above=[] if wider.verdict == "stable" else [doubt])
    return system, count
