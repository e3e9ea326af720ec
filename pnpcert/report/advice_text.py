"""Advice for a failing device, as sentences and tables that the terminal and the report share."""

from pnpcert.advice.diagnosis import Advice, Witness
from pnpcert.core import as_text
from pnpcert.report.facts import Fact
from pnpcert.report.terminal import Page

_ANOTHER_STANDARD = {
    "pass": "Another standard could admit it, for the same lines, band and angles: ask the "
    "operator to try synthesize --extend, with this scan and those of every type that it admits.",
    "fail": "No other standard of this kind can admit it, for the same lines, band and angles.",
    "inconclusive": "The scan is too poor to tell whether another standard could admit it.",
}
Table = list[list[str]]


def line_tables(advice: Advice) -> list[tuple[str, Table]]:
    """A title and a table for each kind of line on which the device is, or may be, unstable."""

    def row(line: Witness) -> list[str]:
        scr = f"{line.scr:.3g}" if line.scr else "needs --rating, --voltage"
        x = as_text.number(line.x) if line in advice.witnesses else f"about {line.x:.2g}"
        return [f"{line.rx:g}", x, f"{line.hz:.3g}" if line.hz else "slow", scr, line.point]

    header = ["R/X", f"X ({advice.x_unit})", "Hz", "Short-circuit ratio", "Operating point"]
    kinds = (
        ("Starts to oscillate", advice.witnesses),
        ("Drifts off, more slowly than the scan shows,", advice.slow_limits),
        ("May start to oscillate", advice.doubtful_witnesses),
    )
    return [(title, [header, *map(row, lines)]) for title, lines in kinds if lines]


def remedy_facts(advice: Advice) -> list[Fact]:
    remedies = []
    if series := advice.series:
        text = f"X = {series.x:g} {advice.x_unit} at R/X {series.rx:g} (margin {series.margin:.2g})"
        remedies.append(("In series", text))
    if plant := advice.parallel:
        rating = f", which is {plant.rating_mva:.4g} MVA" if plant.rating_mva else ""
        text = f"{plant.partner} at {plant.share:g} times {plant.share_of}{rating}"
        remedies.append(("In parallel", f"{text} (margin {plant.margin:.2g})"))
    return remedies


def findings(advice: Advice) -> list[str]:
    lines = list(advice.notes)
    if advice.another_standard:
        lines.append(_ANOTHER_STANDARD[advice.another_standard])
    if advice.lowest_scr:
        lines.append(f"A standard made with --min-scr {advice.lowest_scr:g} could admit it.")
    return lines


def advice_page(advice: Advice) -> Page:
    page = Page()
    margin = "" if advice.margin is None else f": margin {advice.margin:.3g}"
    page.heading(advice.verdict.upper(), advice.name + margin)
    for title, rows in line_tables(advice):
        page.heading(title, "behind these lines from a stiff source")
        page.table(rows)
    if remedies := remedy_facts(advice):
        page.heading("Would pass")
        page.facts(remedies)
    page.bullets("Findings", findings(advice))
    return page
