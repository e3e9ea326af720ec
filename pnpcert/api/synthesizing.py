"""Find a standard for a set of device types, and check it as a vendor would."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pnpcert.api import synthesis_inputs as inputs
from pnpcert.api.inputs import Scans, all_devices, require_share
from pnpcert.api.synthesis_inputs import DEFAULT_RX
from pnpcert.certification.certificate import Certificate
from pnpcert.certification.proof import Proof
from pnpcert.certification.records import Verdict
from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError
from pnpcert.core.files import PathLike
from pnpcert.core.reading import ReadOptions
from pnpcert.core.standard import Standard, issue_faults
from pnpcert.documents.standard_file import load

if TYPE_CHECKING:
    from pnpcert.synthesis.segmenting import Progress

__all__ = ["DEFAULT_RX", "Synthesis", "synthesize"]


@dataclass(frozen=True)
class Synthesis:
    """What `synthesize` returns.

    Attributes:
        standard: The standard, or None unless every type passes it.
        certificate: The verdict on each type. Its `synthesis` holds the scan error that each
            segment tolerates, or else the conflicts, the remedies and the `lowest_scr` that works.
        proof: What shows that there can be no standard, for `verify` to recheck. Default None:
            there is a standard, or the scans cannot tell, or the cause needs no proof.
    """

    standard: Standard | None
    certificate: Certificate
    proof: Proof | None = None

    @property
    def verdict(self) -> Verdict:
        """ "pass" with a standard, "fail" if there can be none, or else "inconclusive"."""
        return self.certificate.verdict


def synthesize(
    scans: Scans,
    *,
    rx: Band | None = None,
    band_hz: Band | None = None,
    angle_spread_deg: float | None = None,
    breaks_hz: Sequence[float] | None = None,
    fewest_segments: bool = False,
    passive_above_hz: float | None = None,
    min_scr: float | None = None,
    network: PathLike | None = None,
    extend: Standard | PathLike | None = None,
    name: str | None = None,
    issuer: str | None = None,
    revision: int | None = None,
    options: ReadOptions | None = None,
    scan_error: float = 0.0,
    progress: "Progress | None" = None,
) -> Synthesis:
    """Find a standard that every type passes, or the reason why there is none.

    The method is under "How synthesis works" in docs/operator.md.

    Args:
        scans: One path, `Device` or `Spectrum` for each type of device.
        rx: The least and the greatest R/X of the lines. Default (0.02, 1).
        band_hz: Where devices are judged (Hz, in the rotating frame). Default: what all scans span.
        angle_spread_deg: Bus angles lie within plus or minus this (degrees). Default 90, any angle.
        breaks_hz: The frequencies at which the multiplier changes (Hz). Default: chosen to keep
            most of the attainable margin at every frequency.
        fewest_segments: Choose as few segments as the lowest attainable margin allows, which
            leaves vendors less room for scan error. Default False.
        passive_above_hz: Hold m = I from here up (Hz), which covers cables and filters there.
            Default None. With `extend`, only this lets an old m = I below it be replaced.
        min_scr: Admit grid followers that need a short-circuit ratio of at most this, per unit of
            their rating. The scans must be in per unit. Default None, or that of `extend`.
        network: A network file whose margin of strength is to be made the most of. It needs
            `min_scr`, and its types are admitted too. Default None: a typical grid.
        extend: A standard to change only where it must. It sets `rx`, `band_hz` and
            `angle_spread_deg`, and its revision rises if anything changes. Default None.
        name: The published name. Default "synthesized", or that of `extend`.
        issuer: Who publishes it. Default None, or that of `extend`.
        revision: Its number, from 1 up. Default None, or the one that follows from `extend`.
        options: How to read the scans' files. Default: as they say.
        scan_error: The scans' known accuracy, as a share: 0.01 is 1%. Default 0.
        progress: Called with the stage, and the share of it that is done. Default None.

    Raises:
        PnpcertError: An input cannot be read, or the options do not fit together.
    """
    from pnpcert.api.synthesis_job import Heading, SynthesisJob
    from pnpcert.synthesis.segmenting import silent

    require_share(scan_error)
    if faults := issue_faults(issuer, revision):
        raise PnpcertError("; ".join(faults))
    devices, old = all_devices(scans, options), None if extend is None else load(extend).standard
    given, margin = len(devices), None
    if network is not None:
        devices, grid, places = inputs.with_network_types(devices, network, options)
    request = inputs.new_request(devices, options, old, rx, band_hz, angle_spread_deg, min_scr)
    inputs.require_one_way_to_segment(request, breaks_hz, fewest_segments, old is not None)
    if network is not None:
        margin = inputs.network_margin(grid, places, request, network)
    job = SynthesisJob(
        devices,
        request,
        Heading(name, issuer, revision),
        old=old,
        breaks_hz=breaks_hz,
        passive_above_hz=passive_above_hz,
        fewest=fewest_segments,
        network=margin,
        from_network=devices[given:],
        scan_error=scan_error,
        progress=progress or silent,
    )
    return Synthesis(*job.run())
