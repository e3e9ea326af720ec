"""The verdict on one network, for a terminal."""

from typing import TYPE_CHECKING

from pnpcert.core import as_text
from pnpcert.report.facts import rescan_text
from pnpcert.report.terminal import Page

if TYPE_CHECKING:
    from pnpcert.grid.study import NetworkResult


def network_page(result: "NetworkResult") -> Page:
    page, direct = Page(), result.nyquist
    page.heading("Nyquist", f"{direct.verdict} on {as_text.hertz([direct.band_hz])}")
    if direct.unstable_pairs:
        page.facts([("Unstable", as_text.count(direct.unstable_pairs, "pair") + " of modes")])
    if direct.critical_hz is not None:
        growth = f"{direct.critical_growth_per_s:+.3g}/s"
        mode = f"a mode near {direct.critical_hz:.3g} Hz, with a real part of about {growth}"
        page.facts([("Critical", mode)])
    page.facts(("Note", note) for note in direct.notes)
    page.facts([("Scan next", rescan_text(direct.rescan_hz))] if direct.rescan_hz else [])
    if fixed := result.certificate:
        found = (
            f"found, in {as_text.count(len(fixed.segments), 'segment')}"
            if fixed.certified
            else "none found"
        )
        page.heading("Certificate", f"{found} ({fixed.multiplier} multiplier)")
        if fixed.blocked_hz is not None:
            place = f"{as_text.number(fixed.blocked_hz)} Hz"
            page.facts([("Stops at", f"{place}, which by itself proves no instability")])
        page.facts(("Note", note) for note in fixed.notes)
    if result.outside == []:
        page.heading("Standard", "covers every line, load, angle and device")
    page.bullets(
        "Outside the standard", [f"{each.element}: {each.reason}" for each in result.outside or []]
    )
    page.bullets("Assumptions", result.assumptions)
    page.text()
    page.heading(result.verdict.upper())
    return page
