"""From a network and a standard to the certificate of the whole grid."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

import msgspec
import numpy as np

from pnpcert.certification.device_strength import defines_strength
from pnpcert.certification.records import Tool
from pnpcert.core import as_text
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.core.standard import Standard, stretches
from pnpcert.grid.model import Network
from pnpcert.grid.strength import weakest
from pnpcert.grid.strength.assumptions import assumptions
from pnpcert.grid.strength.cure import cure
from pnpcert.grid.strength.device_types import TypeJudge, strengths_of
from pnpcert.grid.strength.hosting import hosting_capacity
from pnpcert.grid.strength.lossless import lossless_branches, rests_on_losses
from pnpcert.grid.strength.margin import Margin, proved_margin
from pnpcert.grid.strength.outages import outage_margins
from pnpcert.grid.strength.result import (
    Cure,
    GridStrength,
    GridVerdict,
    SegmentMargin,
    TypeRecord,
    stated,
)
from pnpcert.grid.strength.terms import Condition, Progress, Terms
from pnpcert.version import __version__


def require_strength(standard: Standard) -> None:
    if not defines_strength(standard):
        raise PnpcertError(
            "strength needs a standard for any bus angle, whose R/X range has a top: this one is "
            f"for {as_text.angles(standard.angle_spread_deg)} and R/X "
            f"{as_text.interval(standard.rx)}. Make one with `pnpcert synthesize --min-scr`"
        )


def study(
    network: Network,
    judge: TypeJudge,
    hosted: TypeRecord | None = None,
    outages: bool = False,
    progress: Progress = lambda stage, share: None,
    seeks_cure: bool = True,
) -> GridStrength:
    """`hosted` is a type whose hosting capacity is wanted."""
    standard, terms = judge.loaded.standard, Terms(network)
    _require_fit(network, standard, hosted)
    types, type_of = _types(network, judge, progress)
    placed = np.array([strengths_of(each) for each in types]).T[:, type_of]
    is_load = np.array([each.kind == "load" for each in network.placements])
    is_former = np.array([each.is_former for each in types])[type_of] & ~is_load
    is_known = all(each.status == "usable" for each in types)
    if is_known:
        _require_formers(terms, is_former)

    conditions, margins = terms.conditions(standard, placed, progress), []
    for k, condition in enumerate(conditions):
        progress("Margins", k / len(conditions))
        margins.append(proved_margin(terms.matrix, condition.strengths))
    is_unstable = any(each.status == "unstable" for each in types)
    segments = _segments(terms, standard, conditions, margins, is_unstable)
    verdict = _gravest(segments)
    values = [each.value for each in margins]

    buses, takers = [], []
    if values and (mode := margins[worst := int(np.argmin(values))].mode) is not None:
        buses = weakest.weak_buses(terms, conditions[worst].strengths, mode)
        takers = weakest.taken_by(terms, conditions[worst].strengths, mode)
    offered, remedy = [*types, *([hosted] if hosted else [])], None
    if verdict != "certified" and is_known and seeks_cure:
        remedy = cure(terms, [conditions[k] for k in np.argsort(values)], offered, progress)
    hosting_mva, hosting, after_outages = None, None, None
    if hosted:
        hosting_mva, hosting = hosting_capacity(
            terms, conditions, hosted, verdict == "certified", progress
        )
    if outages:
        after_outages = []
        if is_known:
            after_outages = outage_margins(terms, conditions, values, is_former, progress)
    needs_losses = verdict == "certified" and rests_on_losses(terms, standard, placed, progress)
    lossless = lossless_branches(terms, standard)
    return GridStrength(
        verdict=verdict,
        margin=stated(min(values) if is_known else 0.0),
        segments=segments,
        certified_from_hz=_certified_from(segments),
        weakest=[each.bus for each in buses],
        weak_buses=buses,
        taken_by=takers,
        cure=remedy if isinstance(remedy, Cure) else None,
        no_cure=remedy if isinstance(remedy, str) else None,
        hosting_mva=hosting_mva,
        hosting=hosting,
        outages=after_outages,
        types=types,
        buses=network.grid.buses,
        branches=len(network.grid.branches),
        approximations=network.approximations + lossless,
        rests_on_added_resistance=needs_losses,
        assumptions=assumptions(standard, offered, judge.scan_error, judge.skew_s),
        network=str(network.sources[0]) if network.sources else None,
        standard=judge.loaded.record,
        scan_error=judge.scan_error,
        channel_skew_s=judge.skew_s,
        created=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        tool=Tool(name="pnpcert", version=__version__),
    )


def _require_fit(network: Network, standard: Standard, hosted: TypeRecord | None) -> None:
    require_strength(standard)
    if not math.isclose(network.grid.f0_hz, standard.f0_hz, rel_tol=1e-6):
        raise PnpcertError(
            f"the network's nominal frequency is {network.grid.f0_hz:g} Hz, and the standard's is "
            f"{standard.f0_hz:g} Hz: use a standard made for this grid"
        )
    if hosted and network.base_mva is None:
        raise PnpcertError(
            'hosting capacity is in MVA, so the network needs its "base_mva", or in ohms "base_kv"'
        )


def _types(
    network: Network, judge: TypeJudge, progress: Progress
) -> tuple[list[TypeRecord], Array]:
    """A record for each type in use and each point that is named, and each placement's record."""
    groups: dict[tuple[int, int | None], list[int]] = {}
    for k, each in enumerate(network.placements):
        groups.setdefault((each.type, each.point), []).append(k)
    records: list[TypeRecord] = []
    record_of = np.zeros(len(network.placements), dtype=int)
    for (number, point), members in groups.items():
        progress("Strength of the devices", len(records) / len(groups))
        name, device, certificate = network.types[number]
        if device is None:
            assert certificate is not None
            record = judge.of_certificate(name, certificate)
        elif point is None or len(device.points) == 1:
            record = judge.of_scan(name, device)
        else:
            label, is_alone = device.labels[point], [key[0] for key in groups].count(number) == 1
            one_point = replace(device, points=[device.points[point]])
            record = judge.of_scan(name if is_alone else f"{name} ({label})", one_point)
            record = msgspec.structs.replace(record, point=label)
        ratings = [network.placements[k].rating_mva for k in members]
        total = sum(filter(None, ratings)) if all(ratings) else None
        record_of[members] = len(records)
        records.append(msgspec.structs.replace(record, placements=len(members), rating_mva=total))
    return records, record_of


def _require_formers(terms: Terms, is_former: Array) -> None:
    """Followers alone have no voltage to follow, whatever the band shows."""
    network, grid = terms.network, terms.network.grid
    fed = abs(grid.incidence) @ terms.reaches_stiff_bus.astype(float) > 0
    fed[[network.placements[k].bus for k in np.flatnonzero(is_former).tolist()]] = True
    if not fed.any():
        raise PnpcertError(
            "the network has no former: under this standard every device takes strength below "
            'the fundamental. Place a former or a machine, or name a "stiff" bus'
        )
    if len(orphans := np.flatnonzero(~np.isin(grid.islands, grid.islands[fed]))):
        island = orphans[grid.islands[orphans] == grid.islands[orphans[0]]]
        raise PnpcertError(
            f"the island of bus {as_text.listed([network.bus_names[k] for k in island], 5)} has no "
            "former and no stiff bus: connect it, place a former on it, or remove it"
        )


def _segments(
    terms: Terms,
    standard: Standard,
    conditions: Sequence[Condition],
    margins: Sequence[Margin],
    is_unstable: bool,
) -> list[SegmentMargin]:
    least: dict[int, Margin] = {}
    for (segment, _), margin in zip(conditions, margins, strict=True):
        if segment not in least or margin.value < least[segment].value:
            least[segment] = margin
    segments = []
    for segment, (lo, hi, _) in enumerate(stretches(standard)):
        value, mode = least.get(segment, Margin(0.0, None))
        verdict: GridVerdict = "certified" if value > 1 else "not certified"
        if segment not in least and not is_unstable:
            verdict = "inconclusive"
        bus = None if mode is None else terms.network.bus_names[terms.bus_at[np.abs(mode).argmax()]]
        segments.append(
            SegmentMargin(
                from_hz=lo, to_hz=hi, margin=stated(value), verdict=verdict, weakest_bus=bus
            )
        )
    return segments


def _gravest(segments: Sequence[SegmentMargin]) -> GridVerdict:
    order: list[GridVerdict] = ["not certified", "inconclusive", "certified"]
    return min((each.verdict for each in segments), key=order.index)


def _certified_from(segments: Sequence[SegmentMargin]) -> float | None:
    start = None
    for each in reversed(segments):
        if each.verdict != "certified":
            break
        start = each.from_hz
    return start
