"""The certificate of a whole network in tables, for the terminal, the report and the CSV."""

import csv
import io
import math
from collections.abc import Sequence

from msgspec.structs import replace

from pnpcert.core import as_text
from pnpcert.core.as_text import csv_cell
from pnpcert.grid.strength.result import Cure, GridStrength, Outage, Taker, TypeRecord

Table = list[list[str]]
"""Its first row is the heading."""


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


def takers_text(takers: Sequence[Taker]) -> str:
    return ", ".join(f"{each.name} ({as_text.percent(each.share)})" for each in takers)


def cure_table(cure: Cure) -> Table:
    unit = "Times the scan" if cure.additions[0].mva is None else "MVA"
    rows = [[each.bus, as_text.number(each.mva or each.units)] for each in cure.additions]
    return [["Bus", unit], *rows]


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
    return rows if outages else []
