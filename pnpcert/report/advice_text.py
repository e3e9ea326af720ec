"""Advice for a failing device, for a terminal."""

from typing import TYPE_CHECKING

from pnpcert.core import as_text
from pnpcert.report.terminal import Page

if TYPE_CHECKING:
    from pnpcert.advice.diagnosis import Advice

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
                x = as_text.number(each.x) if each.hz else f"about {each.x:.2g}"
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
