"""The layout of the advice on a failing device."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

from pnpcert.advice import Advice, Witness
from pnpcert.certification.verdict import judge
from pnpcert.core import as_text
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard
from pnpcert.report.blocks import (
    PAGE,
    TERMINAL,
    Banner,
    Block,
    Bullets,
    Fact,
    Facts,
    Heading,
    Only,
    Table,
    Title,
)
from pnpcert.report.facts import ratio_text
from pnpcert.version import __version__

_ANOTHER_STANDARD = {
    "pass": "Another standard could admit it, for the same lines, band and angles: ask the "
    "operator to try synthesize --extend, with this scan and those of every type that it admits.",
    "fail": "No other standard of this kind can admit it, for the same lines, band and angles.",
    "inconclusive": "The scan is too poor to tell whether another standard could admit it.",
}


def advice_layout(
    advice: Advice, devices: Mapping[str, Device], standard: Standard, scan_error: float
) -> list[Block]:
    """`devices` holds the "device", and its "series" and "parallel" remedies, if any."""
    title, findings = f"Advice on {advice.name}", _findings(advice)
    byline = f"pnpcert {__version__}, under the standard “{standard.name}”. This is no certificate."
    margin = "" if advice.margin is None else f": margin {advice.margin:.3g}"
    remedies = _remedies(advice)
    would_pass: list[Block] = [Heading("Would pass", on_page="What would pass"), Facts(remedies)]
    return [
        Title(title, byline, tab=title),
        Banner(advice.verdict, advice.name + margin),
        *(would_pass if remedies else []),
        Only(PAGE, [Bullets("Findings", findings)]),
        Only(PAGE, partial(_pictures, advice, devices, standard, scan_error)),
        *_lines(advice),
        Only(TERMINAL, [Bullets("Findings", findings)]),
    ]


def _pictures(
    advice: Advice, devices: Mapping[str, Device], standard: Standard, scan_error: float
) -> Iterator[Block]:
    from pnpcert.report import device_plots as plots
    from pnpcert.report.drawing import picture

    curves = {kind: plots.worst_curve(each, standard, scan_error) for kind, each in devices.items()}
    yield picture(
        partial(plots.remedy_plot, curves, standard),
        "The margin at the worst operating point. A pass needs it above zero at every frequency. "
        "Faint lines mark where the standard's multiplier changes.",
    )
    if standard.classes:
        result = judge(devices["device"], standard, scan_error)
        point = devices["device"].points[devices["device"].labels.index(result.worst_point or "")]
        yield picture(
            partial(plots.floor_plot, point, result, standard),
            "Each sequence's conductance, turned by the angle in the lowest panel, against the "
            "floor of its class. The dashed line must stay above the floor.",
        )
    if advice.witnesses or advice.slow_limits or advice.doubtful_witnesses:
        yield Heading("Where it is unstable")
        yield picture(
            partial(plots.limit_plot, advice),
            "The device alone, behind one line from a stiff source. Each mark is the shortest "
            "line of its R/X on which a mode becomes unstable.",
        )


def _lines(advice: Advice) -> Iterator[Block]:
    """A title and a table for each kind of line on which the device is, or may be, unstable."""

    def row(line: Witness) -> list[str]:
        # A witness has 1/|Z|. Every other ratio that is printed is 1/X.
        ratio = line.scr and line.scr * math.hypot(1, line.rx)
        scr = ratio_text(ratio) if ratio else "needs --rating, --voltage"
        x = as_text.number(line.x) if line in advice.witnesses else f"about {line.x:.2g}"
        return [f"{line.rx:g}", x, f"{line.hz:.3g}" if line.hz else "slow", scr, line.point]

    header = ["R/X", f"X ({advice.x_unit})", "Hz", "Short-circuit ratio, 1/X", "Operating point"]
    kinds = (
        ("Starts to oscillate", advice.witnesses),
        ("Drifts off, more slowly than the scan shows,", advice.slow_limits),
        ("May start to oscillate", advice.doubtful_witnesses),
    )
    for title, lines in kinds:
        if lines:
            yield Heading(title, "behind these lines from a stiff source", is_minor=True)
            yield Table([header, *map(row, lines)])


def _remedies(advice: Advice) -> list[Fact]:
    remedies = []
    if series := advice.series:
        text = f"X = {series.x:g} {advice.x_unit} at R/X {series.rx:g} (margin {series.margin:.2g})"
        remedies.append(("In series", text))
    if plant := advice.parallel:
        rating = f", which is {plant.rating_mva:.4g} MVA" if plant.rating_mva else ""
        text = f"{plant.partner} at {plant.share:g} times {plant.share_of}{rating}"
        remedies.append(("In parallel", f"{text} (margin {plant.margin:.2g})"))
    return remedies


def _findings(advice: Advice) -> list[str]:
    lines = list(advice.notes)
    if advice.another_standard:
        lines.append(_ANOTHER_STANDARD[advice.another_standard])
    if advice.lowest_scr:
        lines.append(f"A standard made with --min-scr {advice.lowest_scr:g} could admit it.")
    return lines
