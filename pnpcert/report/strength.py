"""The layout of the certificate of a whole network, and its hosting capacities as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from msgspec.structs import replace

from pnpcert.core import as_text
from pnpcert.core.bands import union
from pnpcert.core.numbers import rounded_down
from pnpcert.grid.findings import (
    OF_THE_INPUT,
    DoubtOutsideBand,
    GrowsOutsideBand,
    NotCounted,
    OutageFallsShort,
)
from pnpcert.grid.strength.result import (
    Cure,
    GridStrength,
    Outage,
    SegmentHeadroom,
    Taker,
    TypeRecord,
)
from pnpcert.report import facts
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
    Paragraph,
    Picture,
    Table,
    Title,
    aside,
    hash_table,
)
from pnpcert.report.network import (
    MOST_ROWS,
    approximation_list,
    input_facts,
    judged_text,
    scaling_list,
    waiver_text,
)
from pnpcert.report.sentences import sentences
from pnpcert.version import __version__

_MOSTLY = 0.5
_SEGMENTS_LISTED = 12
_BUSES_NAMED, _BUSES_TABLED, _ADDITIONS_NAMED, _BARS = 5, 10, 10, 20
_OF_STRENGTH = (
    "Lines and grid formers give strength, in units of short-circuit ratio. Grid followers and "
    "capacitors take it. The margin is the factor by which all that takes strength could grow."
)
_OF_OUTAGES = (
    "Buses that are left without a former are taken as disconnected, and the margin is 0 if they "
    "are half of the grid's buses, and hold half of its load and followers."
)


def strength_layout(result: GridStrength) -> list[Block]:
    byline, tab = f"pnpcert {__version__}, {result.created}", f"Grid strength: {result.verdict}"
    blocks: list[Block] = [
        Title("Small-signal certificate of a grid", byline, tab),
        Banner(result.verdict, _headline(result)),
        Facts(_summary(result)),
        Heading("Margin by segment", on_page="Margin against frequency"),
        Only(PAGE, lambda: [Paragraph(_OF_STRENGTH), _margin_picture(result)]),
        *_segment_table(result),
    ]
    if result.weak_buses:
        blocks += [Heading("Weakest buses"), Only(PAGE, lambda: [_weight_picture(result)])]
        blocks.append(_bus_table(result))
    if (cure := result.cure) and len(cure.additions) > 1:
        blocks.append(Only(PAGE, [Heading(f"Cure: where to add {cure.type}"), _cure_table(cure)]))
    figure = "The lesser floor" if result.standard.classes else "Strength"
    title = f"{figure} on each segment, per unit of each type's own rating unless marked"
    blocks += [Heading("Devices"), _type_table(result)]
    blocks.append(Only(PAGE, lambda: [Heading(title, is_minor=True), _strength_table(result)]))
    if result.hosting:
        blocks += [
            Heading("Hosting capacity", f"for {result.hosting.type.name}"),
            Only(PAGE, partial(_capacity_picture, result)),
            _hosting_table(result),
            aside(result.hosting.note),
        ]
    if result.outages is not None:
        outcome = _outage_summary(result.outages)
        blocks += [
            Heading("Outages", outcome, on_page="Outages, worst first"),
            Only(PAGE, [Paragraph(f"{outcome} {_OF_OUTAGES}")]),
            _outage_table(result.outages),
        ]
    standard = (result.standard.file or result.standard.name, result.standard.sha256)
    return [
        *blocks,
        Bullets("Notes", [f"{each.name}: {n}" for each in _all_types(result) for n in each.notes]),
        scaling_list(result.findings),
        approximation_list("Approximations", result.approximations, most_names=None),
        Bullets("Assumptions", result.assumptions),
        Only(PAGE, [Heading("Inputs"), hash_table([*result.inputs.items(), standard])]),
    ]


# --- Sentences ---


def _limit_text(value: float, digits: int = 3) -> str:
    """A limit, never shown as more than it is."""
    shown = rounded_down(value, digits) if value > 0 else 0
    return f"{shown:.0f}" if 10**digits <= shown < 1e7 else f"{shown:.{digits}g}"


def margin_text(margin: float | None) -> str:
    if margin is None:
        return "unlimited"
    return _limit_text(margin, 6 if 1 < margin < 1.01 else 3)


def _takers_text(takers: Sequence[Taker]) -> str:
    return ", ".join(f"{each.name} ({as_text.percent(each.share)})" for each in takers)


def _headline(result: GridStrength) -> str:
    """What follows the verdict's word."""
    named = result.frequencies.certified_hz if result.verdict == "certified" else []
    said = f"{_outcome(result)} {judged_text(result.frequencies, named)}"
    if not all(each.certified for each in result.outages or []):
        said += f" {_outage_summary(result.outages or [])}"
    return said + waiver_text(result.waived)


def _outcome(result: GridStrength) -> str:
    band = as_text.hertz([result.standard.band_hz])
    if unusable := [each for each in result.types if each.status != "usable"]:
        worst = min(unusable, key=lambda each: each.status != "unstable")
        if worst.status == "unstable":
            return f"{worst.name} is not stable alone, so no grid that holds it can be certified."
        return f"The strength of {worst.name} is not known on all of {band}."
    if result.verdict != "certified" and (result.margin is None or result.margin > 1):
        margin = f"The margin on {band} is {margin_text(result.margin)}"
        if result.verdict == "inconclusive":
            return f"{margin}, but a doubt could change the verdict."
        return f"{margin}, but a mode grows outside that band."
    if result.margin is None:
        return f"No mode turns unstable on {band}, and nothing in this grid takes strength."
    margin = margin_text(result.margin)
    if result.verdict == "certified":
        return f"No mode turns unstable on {band}. The margin is {margin}, and 1 is the limit."
    return f"The margin is {margin}, and it must be above 1. This is no proof of instability."


def _summary(result: GridStrength) -> list[Fact]:
    placed = as_text.count(sum(each.placements for each in result.types), "device")
    buses = "1 bus" if result.buses == 1 else f"{result.buses:,} buses"
    lines = [
        ("Network", f"{result.network}: {buses}, {placed}"),
        ("Standard", f"{result.standard.name}: {facts.coverage(result.standard)}"),
    ]
    outages = {each.element for each in result.outages or []}
    shown = (*OF_THE_INPUT, GrowsOutsideBand, DoubtOutsideBand, NotCounted)
    own = [x for x in result.findings if isinstance(x, shown) and x.subject not in outages]
    lines += input_facts(own, result.waived)
    if any(each.verdict != "certified" for each in result.segments):
        lines += _shortfall(result)
    elif result.margin is not None:
        factor = margin_text(result.margin)
        lines.append(("Margin", f"all that takes strength could be {factor} times as large"))
    for label, margin, how in (
        ("Loads", result.margin_without_loads, "with no help from them"),
        ("Left out", result.margin_with_left_out, "with the plant that has no type at its worst"),
    ):
        if margin_text(margin) != margin_text(result.margin):
            lines.append((label, f"the margin is {margin_text(margin)} {how}"))
    if result.rests_on_added_resistance:
        caution = "this rests on the resistance given to branches with R = 0: enter their true R"
        lines.append(("Caution", caution))
    if result.weakest:
        lines.append(("Weakest", as_text.listed(result.weakest[:_BUSES_NAMED])))
    taken_there = sum(taker.share for bus in result.weak_buses for taker in bus.takers)
    if result.weak_buses and result.taken_by and taken_there < _MOSTLY:
        wide = "most strength is taken elsewhere, so the weakness is that of a wide area"
        lines.append(("Spread", f"{wide}, and not of these buses alone"))
    if result.taken_by:
        lines.append(("Taken by", _takers_text(result.taken_by)))
    if result.cure:
        lines.append(("Cure", _cure_text(result.cure)))
    if result.no_cure:
        lines.append(("Cure", result.no_cure))
    if result.verdict == "not certified":
        lines.append(
            ("Next", "`pnpcert network` can count the modes of this one case, from the scans")
        )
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
        f"add {cure.type}: {as_text.listed(parts, _ADDITIONS_NAMED)}{total}. "
        f"The margin is then {margin_text(cure.margin)}"
    )


def _outage_summary(outages: Sequence[Outage]) -> str:
    if not outages:
        return "None can be judged until every device has a strength."
    short = sum(not each.certified for each in outages)
    losses = as_text.count(len(outages), "single outage")
    if short:
        return f"After {short:,} of {losses} the grid is not certified."
    return f"What stays supplied is certified after each of {losses}."


# --- Pictures ---


def _margin_picture(result: GridStrength) -> Picture:
    from pnpcert.report.grid_plots import segment_plot

    return Picture(
        segment_plot(result),
        "The margin on each segment of the standard; the dashed line is the limit. A column that "
        "reaches the top is unlimited or beyond the scale, and a hatched one is not known.",
    )


def _weight_picture(result: GridStrength) -> Picture:
    from pnpcert.report.grid_plots import weakness_plot

    return Picture(
        weakness_plot([(each.bus, each.weight) for each in result.weak_buses]),
        "Where strength runs out first, on the segment with the least margin. The weight is the "
        "square of the voltage in that pattern.",
    )


def _capacity_picture(result: GridStrength) -> Iterator[Picture]:
    from pnpcert.report.grid_plots import capacity_plot

    if bars := [(bus, mva) for bus, mva in _by_capacity(result) if mva][:_BARS]:
        yield Picture(capacity_plot(bars), "The buses that can take the least.")


# --- Tables ---


def _segment_table(result: GridStrength) -> Iterator[Block]:
    """Of many segments, a terminal shows only the tightest."""

    def table(segments: Iterable[SegmentHeadroom]) -> Table:
        rows = [["Segment, Hz", "Margin", "Weakest bus", ""]]
        for each in segments:
            margin = "not known" if each.verdict == "inconclusive" else margin_text(each.margin)
            remark = "falls short" if each.verdict == "not certified" else ""
            band = as_text.interval((each.from_hz, each.to_hz))
            rows.append([band, margin, each.weakest_bus or "", remark])
        return _by_segment(rows)

    def tightness(each: SegmentHeadroom) -> tuple[bool, float]:
        return each.verdict == "certified", math.inf if each.margin is None else each.margin

    every = result.segments
    tightest = sorted(every, key=tightness)[:_SEGMENTS_LISTED]
    yield Only(PAGE, [table(every)])
    yield Only(TERMINAL, [table(each for each in every if each in tightest)])
    if len(tightest) < len(every):
        rest = f"The {len(tightest)} tightest of {len(every)}. --report and --json have them all."
        yield Only(TERMINAL, [aside(rest)])


def _by_segment(rows: list[list[str]]) -> Table:
    """A page sets a long and narrow one in two columns."""
    is_folded = len(rows) > _SEGMENTS_LISTED + 1 and len(rows[0]) <= 4
    return Table(rows, style="small", columns=2) if is_folded else Table(rows)


def _bus_table(result: GridStrength) -> Table:
    rows = [["Bus", "Weight", "What takes strength there"]] + [
        [each.bus, f"{each.weight:.2f}", _takers_text(each.takers) or "next to nothing"]
        for each in result.weak_buses[:_BUSES_TABLED]
    ]
    return Table(rows, most=(_BUSES_NAMED, _BUSES_TABLED))


def _cure_table(cure: Cure) -> Table:
    unit = "Times the scan" if cure.additions[0].mva is None else "MVA"
    rows = [[each.bus, as_text.number(each.mva or each.units)] for each in cure.additions]
    return Table([["Bus", unit], *rows])


def _all_types(result: GridStrength) -> list[TypeRecord]:
    """The network's types, and the hosted one unless it is among them."""
    known = [(each.sha256, each.strength) for each in result.types]
    if (
        result.hosting is None
        or (result.hosting.type.sha256, result.hosting.type.strength) in known
    ):
        return result.types
    return [*result.types, replace(result.hosting.type, name=f"{result.hosting.type.name}, hosted")]


def _type_table(result: GridStrength) -> Table:
    rows = [["Type", "From its", "At", "Role", "Placed", "MVA", "Least strength"]]
    for each in _all_types(result):
        role, least = str(each.status), "not known"
        if each.status == "usable":
            role = "former" if each.is_former else "follower"
            least = f"{facts.floor_text(min(s.value or 0.0 for s in each.strength))} {each.unit}"
        mva = f"{each.rating_mva:,.6g}" if each.rating_mva else ""
        point = each.point or ("any point" if each.source == "class" else "every point")
        rows.append([each.name, each.source, point, role, f"{each.placements:,}", mva, least])
    return Table(rows)


def _strength_table(result: GridStrength) -> Table:
    types = _all_types(result)
    rows = [["Segment, Hz", *(each.name + (", S" if each.unit == "S" else "") for each in types)]]
    for values in zip(*(each.strength for each in types), strict=True):
        cells = ["not known" if x.value is None else facts.floor_text(x.value) for x in values]
        rows.append([as_text.interval((values[0].from_hz, values[0].to_hz)), *cells])
    return _by_segment(rows)


def _by_capacity(result: GridStrength) -> list[tuple[str, float | None]]:
    """Each bus with its hosting capacity, least first."""
    capacities = (result.hosting_mva or {}).items()
    return sorted(capacities, key=lambda pair: math.inf if pair[1] is None else pair[1])


def _hosting_table(result: GridStrength) -> Table:
    """The buses that can take the least and the most."""
    limits = result.hosting.limited_on_hz if result.hosting else {}
    rows = [
        [
            bus,
            _limit_text(mva),
            as_text.hertz([limits[bus]]) + ", its slow limit" * (not limits[bus][0]),
        ]
        for bus, mva in _by_capacity(result)
        if mva is not None and bus in limits
    ]
    return Table([["Bus", "MVA", "Limited on"], *rows] if rows else [], MOST_ROWS, keeps_ends=True)


def _outage_table(outages: Sequence[Outage]) -> Table:
    rows = [["Loss of", "Margin", ""]]
    for each in outages:
        remarks = [] if each.certified else ["not certified"]
        remarks += sentences(x for x in each.findings if not isinstance(x, OutageFallsShort))
        if each.unsupplied:
            names = as_text.examples(each.unsupplied_buses, each.unsupplied)
            remarks.append(f"leaves no former for {names}")
        elif each.splits:
            remarks.append("parts the grid")
        bound = "" if each.exact or each.margin is None else "at least "
        rows.append([each.element, bound + margin_text(each.margin), "; ".join(remarks)])
    return Table(rows if outages else [], MOST_ROWS)


def hosting_csv(result: GridStrength) -> bytes:
    """One row for each bus, in the network's order. A bus with no limit has the capacity inf."""
    limits = result.hosting.limited_on_hz if result.hosting else {}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["bus", "hosting_mva", "limited_from_hz", "limited_to_hz"])
    for bus, mva in (result.hosting_mva or {}).items():
        capacity = "inf" if mva is None else _limit_text(mva, 6)
        writer.writerow([as_text.csv_cell(bus), capacity, *limits.get(bus, ("", ""))])
    return text.getvalue().encode()
