"""The studies' results, for a terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pnpcert import words
from pnpcert.report.facts import rescan_text
from pnpcert.report.terminal import Page

if TYPE_CHECKING:
    from pnpcert.studies.advice import Advice
    from pnpcert.studies.network import NetworkResult
    from pnpcert.studies.placements import Validation

_ANOTHER_STANDARD = {
    "pass": "could admit it, for the same lines, band and angles: ask the operator to run "
    "synthesize --extend with it. It must still suit the other types.",
    "fail": "cannot admit it alone, for the same lines, band and angles.",
    "inconclusive": "may or may not admit it: the scan is too poor to tell.",
}


def advice_page(advice: "Advice") -> Page:
    page = Page()
    margin = "" if advice.margin is None else f": margin {advice.margin:.3g}"
    page.heading(advice.verdict.upper(), advice.name + margin)
    for title, lines in (
        ("Starts to oscillate", advice.witnesses),
        ("Drifts off, more slowly than the scan shows,", advice.slow_limits),
    ):
        if lines:
            page.heading(title, "behind these lines from a stiff source")
            rows = [["R/X", f"X ({advice.x_unit})", "Hz", "Short-circuit ratio", "Operating point"]]
            for each in lines:
                scr = f"{each.scr:.3g}" if each.scr else "needs --rating, --voltage"
                x = words.number(each.x) if each.hz else f"about {each.x:.2g}"
                rows.append([f"{each.rx:g}", x, f"{each.hz:.3g}", scr, each.point])
            page.table(rows)
    if advice.series or advice.parallel:
        page.heading("Would pass")
    if series := advice.series:
        text = f"X = {series.x:g} {advice.x_unit} at R/X {series.rx:g} (margin {series.margin:.2g})"
        page.facts([("In series", text)])
    if plant := advice.parallel:
        rating = f", which is {plant.rating_mva:.4g} MVA" if plant.rating_mva else ""
        text = f"{plant.partner} at {plant.share:g} times {plant.share_of}{rating}"
        page.facts([("In parallel", f"{text} (margin {plant.margin:.2g})")])
    other = _ANOTHER_STANDARD.get(advice.another_standard or "")
    page.bullets("Findings", advice.notes + ([f"Another standard {other}"] if other else []))
    return page


def validation_page(runs: Sequence["Validation"]) -> Page:
    page, paper = Page(), len(runs) > 1
    rows = [["Devices", "Stable", "Rightmost mode"] + ["In the paper"] * paper]
    for run in runs:
        modes = [each.dominant[0] for each in run.placements if each.dominant]
        worst = "{:+.3g}/s at {:.3g} Hz".format(*max(modes)) if modes else "none"
        reported = [f"{run.paper_stable_of_200} of 200"] * paper
        rows.append([run.devices, f"{run.stable} of {run.cases}", worst, *reported])
    page.table(rows)
    if not paper:
        run = runs[0]
        if run.loading:
            widest = max(each.widest_angle_deg for each in run.placements)
            page.text(f"Loaded, with up to {widest:.3g} degrees between the devices.")
        if run.unsolved:
            page.text(f"{run.unsolved} placements have no power flow: lower --loading.")
        word = "UNSTABLE" if run.unstable else "INCONCLUSIVE" if run.unsolved else "STABLE"
        caveat = "" if run.unstable else "; placements that were not tried may still be unstable"
        page.heading(word, f"{run.unstable} of {run.cases} placements are unstable{caveat}")
    return page


def network_page(result: "NetworkResult") -> Page:
    page, direct = Page(), result.nyquist
    page.heading("Nyquist", f"{direct.verdict} on {words.hertz([direct.band_hz])}")
    if direct.unstable_pairs:
        page.facts([("Unstable", words.count(direct.unstable_pairs, "pair") + " of modes")])
    if direct.critical_hz is not None:
        growth = f"{direct.critical_growth_per_s:+.3g}/s"
        mode = f"a mode near {direct.critical_hz:.3g} Hz, with a real part of about {growth}"
        page.facts([("Critical", mode)])
    page.facts(("Note", note) for note in direct.notes)
    page.facts([("Scan next", rescan_text(direct.rescan_hz))] if direct.rescan_hz else [])
    if fixed := result.certificate:
        found = (
            f"found, in {words.count(len(fixed.segments), 'segment')}"
            if fixed.certified
            else "none found"
        )
        page.heading("Certificate", f"{found} ({fixed.multiplier} multiplier)")
        if fixed.blocked_hz is not None:
            place = f"{words.number(fixed.blocked_hz)} Hz"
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
