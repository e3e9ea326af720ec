"""The certificate of a whole network in sentences and tables, for the terminal and the report."""

import csv
import io
import math
from collections.abc import Sequence

from msgspec.structs import replace

from pnpcert.core import as_text
from pnpcert.core.bands import union
from pnpcert.core.safe_text import csv_cell
from pnpcert.grid.strength.result import Cure, GridStrength, Outage, Taker, TypeRecord
from pnpcert.report import facts
from pnpcert.report.facts import Fact
from pnpcert.report.terminal import Page

Table = list[list[str]]
"""Its first row is the heading."""

_TERMINAL_ROWS = 10
_TERMINAL_BUSES = 5


def rounded_down(value: float, digits: int = 3) -> str:
    """A limit, never shown as more than it is."""
    if value <= 0:
        return "0"
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    shown = math.floor(value / step + 1e-9) * step
    return f"{shown:.0f}" if 10**digits <= shown < 1e7 else f"{shown:.{digits}g}"


def margin_text(margin: float | None) -> str:
    if margin is None:
        return "unlimited"
    return rounded_down(margin, 6 if 1 < margin < 1.01 else 3)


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
    if result.weakest:
        lines.append(("Weakest", as_text.listed(result.weakest[:_TERMINAL_BUSES])))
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
        lines.append(
            ("Certified", f"from {as_text.number(start)} Hz up to {top} Hz, and not below")
        )
    return lines


def _cure_text(cure: Cure) -> str:
    parts = [
        f"{each.units:g} times the scan at {each.bus}"
        if each.mva is None
        else f"{as_text.number(each.mva)} MVA at {each.bus}"
        for each in cure.additions
    ]
    total = ""
    if len(parts) > 1 and (mva := sum(each.mva or 0 for each in cure.additions)):
        total = f" ({as_text.number(mva)} MVA in all)"
    return (
        f"add {cure.type}: {as_text.listed(parts, _TERMINAL_ROWS)}{total}. "
        f"The margin is then {margin_text(cure.margin)}"
    )


def cure_table(cure: Cure) -> Table:
    unit = "Times the scan" if cure.additions[0].mva is None else "MVA"
    rows = [[each.bus, as_text.number(each.mva or each.units)] for each in cure.additions]
    return [["Bus", unit], *rows]


def takers_text(takers: Sequence[Taker]) -> str:
    return ", ".join(f"{each.name} {as_text.percent(each.share)}" for each in takers)


def segment_table(result: GridStrength) -> Table:
    rows = [["Segment, Hz", "Margin", "Weakest bus", ""]]
    for each in result.segments:
        margin = "not known" if each.verdict == "inconclusive" else margin_text(each.margin)
        remark = "falls short" if each.verdict == "not certified" else ""
        band = as_text.interval((each.from_hz, each.to_hz))
        rows.append([band, margin, each.weakest_bus or "", remark])
    return rows


def bus_table(result: GridStrength, most: int) -> Table:
    return [["Bus", "Weight", "What takes strength there"]] + [
        [each.bus, f"{each.weight:.2f}", takers_text(each.takers) or "next to nothing"]
        for each in result.weak_buses[:most]
    ]


def all_types(result: GridStrength) -> list[TypeRecord]:
    """The network's types, and the hosted one unless it is among them."""
    known = [(each.sha256, each.strength) for each in result.types]
    if (
        result.hosting is None
        or (result.hosting.type.sha256, result.hosting.type.strength) in known
    ):
        return result.types
    return [*result.types, replace(result.hosting.type, name=f"{result.hosting.type.name}, hosted")]


def type_table(result: GridStrength) -> Table:
    rows = [["Type", "From its", "At", "Role", "Placed", "MVA", "Least strength"]]
    for each in all_types(result):
        role, least = str(each.status), "not known"
        if each.status == "usable":
            role = "former" if each.is_former else "follower"
            least = f"{min(s.value or 0.0 for s in each.strength):.3g} {each.unit}"
        mva = f"{each.rating_mva:,.6g}" if each.rating_mva else ""
        point = each.point or "every point"
        rows.append([each.name, each.source, point, role, f"{each.placements:,}", mva, least])
    return rows


def strength_table(result: GridStrength) -> Table:
    types = all_types(result)
    rows = [["Segment, Hz", *(each.name + (", S" if each.unit == "S" else "") for each in types)]]
    for values in zip(*(each.strength for each in types), strict=True):
        cells = ["not known" if each.value is None else f"{each.value:.3g}" for each in values]
        rows.append([as_text.interval((values[0].from_hz, values[0].to_hz)), *cells])
    return rows


def type_notes(result: GridStrength) -> list[str]:
    return [f"{each.name}: {note}" for each in all_types(result) for note in each.notes]


def by_capacity(result: GridStrength) -> list[tuple[str, float | None]]:
    """Each bus with its hosting capacity, least first."""
    capacities = (result.hosting_mva or {}).items()
    return sorted(capacities, key=lambda pair: math.inf if pair[1] is None else pair[1])


def hosting_table(result: GridStrength, most: int) -> Table:
    """The buses that can take the least and the most."""
    limits = result.hosting.limited_on_hz if result.hosting else {}
    rows = [
        [bus, rounded_down(mva), as_text.hertz([limits[bus]])]
        for bus, mva in by_capacity(result)
        if mva is not None and bus in limits
    ]
    if len(rows) > most:
        rows[most // 2 : -(most // 2)] = [["...", "", ""]]
    return [["Bus", "MVA", "Limited on"], *rows] if rows else []


def hosting_csv(result: GridStrength) -> bytes:
    """One row for each bus, in the network's order. A bus with no limit has the capacity inf."""
    limits = result.hosting.limited_on_hz if result.hosting else {}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["bus", "hosting_mva", "limited_from_hz", "limited_to_hz"])
    for bus, mva in (result.hosting_mva or {}).items():
        capacity = "inf" if mva is None else rounded_down(mva, 6)
        writer.writerow([csv_cell(bus), capacity, *limits.get(bus, ("", ""))])
    return text.getvalue().encode()


def outage_summary(outages: Sequence[Outage]) -> str:
    if not outages:
        return "There is no line or former to lose."
    short = sum(not each.certified for each in outages)
    losses = as_text.count(len(outages), "single outage")
    if short:
        return f"After {short:,} of {losses} the grid is not certified."
    return f"What stays supplied is certified after each of {losses}."


def outage_table(outages: Sequence[Outage], most: int) -> Table:
    rows = [["Loss of", "Margin", ""]]
    for each in outages[:most]:
        remarks = [] if each.certified else ["not certified"]
        if each.unsupplied:
            rest = each.unsupplied - len(each.unsupplied_buses)
            names = ", ".join(each.unsupplied_buses) + (f" and {rest:,} more" if rest else "")
            remarks.append(f"leaves no former for {names}")
        elif each.splits:
            remarks.append("parts the grid")
        bound = "" if each.exact or each.margin is None else "at least "
        rows.append([each.element, bound + margin_text(each.margin), "; ".join(remarks)])
    return rows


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
    page.table(segment_table(result))
    if result.weak_buses:
        page.heading("Weakest buses")
        page.table(bus_table(result, _TERMINAL_BUSES))
    page.heading("Devices")
    page.table(type_table(result))
    if result.hosting:
        page.heading("Hosting capacity", f"for {result.hosting.type.name}")
        page.table(hosting_table(result, _TERMINAL_ROWS))
        page.text(f"  {result.hosting.note}")
    if result.outages is not None:
        page.heading("Outages", outage_summary(result.outages))
        page.table(outage_table(result.outages, _TERMINAL_ROWS))
    page.bullets("Notes", type_notes(result))
    page.bullets("Approximations", approximation_lines(result))
    page.bullets("Assumptions", result.assumptions)
    return page
