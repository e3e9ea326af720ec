"""The certificate of a whole network in sentences, and its page for the terminal."""

from collections.abc import Sequence

from pnpcert.core import as_text
from pnpcert.core.bands import union
from pnpcert.grid.strength.result import Cure, GridStrength, Outage
from pnpcert.report import facts, strength_tables
from pnpcert.report.facts import Fact
from pnpcert.report.strength_tables import all_types, margin_text, takers_text
from pnpcert.report.terminal import Page

_TERMINAL_ROWS = 10
_MOSTLY = 0.5
_TERMINAL_BUSES = 5


def headline(result: GridStrength) -> str:
    """What follows the verdict's word."""
    band = as_text.hertz([result.standard.band_hz])
    if unusable := [each for each in result.types if each.status != "usable"]:
        worst = min(unusable, key=lambda each: each.status != "unstable")
        if worst.status == "unstable":
            return f"{worst.name} is not stable alone, so no grid that holds it can be certified."
        return f"The strength of {worst.name} is not known on all of {band}."
    if result.margin is None:
        return f"No mode turns unstable on {band}, and nothing in this grid takes strength."
    margin = margin_text(result.margin)
    if result.verdict == "certified":
        return f"No mode turns unstable on {band}. The margin is {margin}, and 1 is the limit."
    return f"The margin is {margin}, and it must be above 1. This is no proof of instability."


def summary(result: GridStrength) -> list[Fact]:
    placed = as_text.count(sum(each.placements for each in result.types), "device")
    buses = "1 bus" if result.buses == 1 else f"{result.buses:,} buses"
    lines = [
        ("Network", f"{result.network}: {buses}, {placed}"),
        ("Standard", f"{result.standard.name}: {facts.coverage(result.standard)}"),
    ]
    if result.verdict != "certified":
        lines += _shortfall(result)
    elif result.margin is not None:
        lines.append(
            (
                "Margin",
                f"all that takes strength could be {margin_text(result.margin)} times as large",
            )
        )
    if result.rests_on_added_resistance:
        caution = "this rests on the resistance given to branches with R = 0: enter their true R"
        lines.append(("Caution", caution))
    if result.weakest:
        lines.append(("Weakest", as_text.listed(result.weakest[:_TERMINAL_BUSES])))
    taken_there = sum(taker.share for bus in result.weak_buses for taker in bus.takers)
    if result.weak_buses and result.taken_by and taken_there < _MOSTLY:
        wide = "most strength is taken elsewhere, so the weakness is that of a wide area"
        lines.append(("Spread", f"{wide}, and not of these buses alone"))
    if result.taken_by:
        lines.append(("Taken by", takers_text(result.taken_by)))
    if result.cure:
        lines.append(("Cure", _cure_text(result.cure)))
    if result.no_cure:
        lines.append(("Cure", result.no_cure))
    if result.verdict == "not certified":
        lines.append(("Next", "`pnpcert network` can judge this one case exactly, from the scans"))
    return lines


def _shortfall(result: GridStrength) -> list[Fact]:
    lines = []
    for label, verdict in (("Short on", "not certified"), ("Unknown on", "inconclusive")):
        if bands := union([(s.from_hz, s.to_hz) for s in result.segments if s.verdict == verdict]):
            lines.append((label, as_text.hertz(bands, 6)))
    if (start := result.certified_from_hz) is not None:
        top = as_text.number(result.standard.band_hz[1])
        lines.append(("Certified", f"from {as_text.number(start)} Hz up to {top} Hz"))
    return lines


def _cure_text(cure: Cure) -> str:
    parts = [
        f"{each.units:g} times the scan at bus {each.bus}"
        if each.mva is None
        else f"{as_text.number(each.mva)} MVA at bus {each.bus}"
        for each in cure.additions
    ]
    total = ""
    if len(parts) > 1 and (mva := sum(each.mva or 0 for each in cure.additions)):
        total = f" ({as_text.number(mva)} MVA in all)"
    return (
        f"add {cure.type}: {as_text.listed(parts, _TERMINAL_ROWS)}{total}. "
        f"The margin is then {margin_text(cure.margin)}"
    )


def type_notes(result: GridStrength) -> list[str]:
    return [f"{each.name}: {note}" for each in all_types(result) for note in each.notes]


def outage_summary(outages: Sequence[Outage]) -> str:
    if not outages:
        return "None can be judged until every device has a strength."
    short = sum(not each.certified for each in outages)
    losses = as_text.count(len(outages), "single outage")
    if short:
        return f"After {short:,} of {losses} the grid is not certified."
    return f"What stays supplied is certified after each of {losses}."


def approximation_lines(result: GridStrength) -> list[str]:
    lines = []
    for each in result.approximations:
        rest = each.count - len(each.examples)
        examples = ", ".join(each.examples) + (f" and {rest:,} more" if rest else "")
        lines.append(f"{each.sentence} ({each.count:,}: {examples})")
    return lines


def strength_page(result: GridStrength) -> Page:
    page = Page()
    page.heading(result.verdict.upper(), headline(result))
    page.facts(summary(result))
    page.heading("Margin by segment")
    page.table(strength_tables.segment_table(result))
    if result.weak_buses:
        page.heading("Weakest buses")
        page.table(strength_tables.bus_table(result, _TERMINAL_BUSES))
    page.heading("Devices")
    page.table(strength_tables.type_table(result))
    if result.hosting:
        page.heading("Hosting capacity", f"for {result.hosting.type.name}")
        page.table(strength_tables.hosting_table(result, _TERMINAL_ROWS))
        page.text(f"  {result.hosting.note}")
    if result.outages is not None:
        page.heading("Outages", outage_summary(result.outages))
        page.table(strength_tables.outage_table(result.outages, _TERMINAL_ROWS))
    page.bullets("Notes", type_notes(result))
    page.bullets("Approximations", approximation_lines(result))
    page.bullets("Assumptions", result.assumptions)
    return page
