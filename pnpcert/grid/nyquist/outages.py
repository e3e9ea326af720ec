"""The exact verdict after the loss of each line, transformer and device."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from pnpcert.certification.certificate import Record
from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError
from pnpcert.core.findings import Finding
from pnpcert.core.matrices import Array
from pnpcert.core.workers import Progress, sweep
from pnpcert.grid import findings
from pnpcert.grid.branches import GROUND
from pnpcert.grid.findings import stability
from pnpcert.grid.model import Network, PlacedCase, outage_elements, unserved, without_buses
from pnpcert.grid.nyquist.count import counted_on, nyquist_result
from pnpcert.grid.steady_state import NoPowerFlow, steady_state_of

_BATCH = 8
"""Outages for each task, over which a worker's estimates of the scans are shared."""
_GRAVEST_FIRST = ("unstable", "inconclusive", "stable", "certified")


class Outage(Record, frozen=True, kw_only=True):
    element: str
    verdict: Literal["stable", "unstable", "inconclusive", "certified"]
    """ "certified" by the given standard, on its band, and so not judged again."""
    critical_hz: float | None = None
    critical_growth_per_s: float | None = None
    leading_device: str | None = None
    """The one with the largest share in the critical mode."""
    notes: list[str] = []
    findings: list[Finding] = []
    """The verdict follows from these, unless it is "certified"."""


def outages(
    network: Network,
    band: Band,
    scan_error: float,
    certified: Collection[str],
    far_devices: int,
    progress: Progress,
) -> list[Outage]:
    """The gravest first. Each one that is not `certified` gets a power flow of its own.

    `far_devices` is how many are far from any scanned point already, in the intact network.
    """
    elements = [each.name for each in outage_elements(network)]
    left = [element for element in elements if element not in certified]
    batches = [left[k : k + _BATCH] for k in range(0, len(left), _BATCH)]
    task = partial(_judged_batch, partial(_judged, network, band, scan_error, far_devices))
    judged = sweep(task, batches, "Outages", progress) if len(batches) > 1 else map(task, batches)
    results = [outage for batch in judged for outage in batch]
    results += [Outage(element=e, verdict="certified") for e in elements if e in certified]

    def gravity(outage: Outage) -> tuple[int, float]:
        growth = outage.critical_growth_per_s
        return _GRAVEST_FIRST.index(outage.verdict), np.inf if growth is None else -growth

    return sorted(results, key=gravity)


def _judged_batch(judged: Callable[[str], Outage], batch: list[str]) -> list[Outage]:
    return [judged(element) for element in batch]


def _judged(
    network: Network, band: Band, scan_error: float, far_devices: int, element: str
) -> Outage:
    rest, found = after_outage(network, element)

    def uncounted(reason: Finding) -> Outage:
        every = [*found, reason]
        return Outage(element=element, verdict=stability(every), findings=every)

    if not rest.placements:
        return uncounted(findings.NoDeviceLeft())
    try:
        steady = steady_state_of(rest)
    except NoPowerFlow:
        return uncounted(findings.FlowDiverges())
    except PnpcertError as error:
        return uncounted(findings.OutageNotJudged(str(error)))
    if steady.far_devices > far_devices:
        found.append(findings.MovedFar(steady.far_devices))
    system, count = counted_on(steady, band, scan_error)
    result = nyquist_result(system, count, rest.bus_names, with_closeness=False)
    # Its warnings are mostly of the scans, and would repeat those of the intact network.
    found += [each for each in result.findings if each.blocks]
    return Outage(
        element=element,
        verdict=stability(found),
        critical_hz=result.critical_hz,
        critical_growth_per_s=result.critical_growth_per_s,
        leading_device=result.participation[0].name if result.participation else None,
        findings=found,
    )


def after_outage(network: Network, element: str) -> tuple[Network, list[Finding]]:
    """What is left of a network, and a note for any part that is cut off."""
    lost = next((each for each in network.placements if each.name == element), None)
    placements = [
        each._replace(share=each.share / (1 - lost.share))
        if lost
        and lost.generator is not None
        and lost.generator == each.generator
        and lost.share < 1
        else each
        for each in network.placements
        if each is not lost
    ]
    rest = replace(
        network,
        grid=network.grid.without(element),
        placements=placements,
        case=network.case and _case_without(network, network.case, element),
    )
    fed = set(np.flatnonzero(rest.grid.beside_stiff_bus).tolist())
    dead = np.flatnonzero(unserved(rest, fed)).tolist()
    idle = np.setdiff1d(np.flatnonzero(_idle(network, rest)), dead).tolist()
    left = without_buses(rest, {*dead, *idle})
    notes: list[Finding] = [findings.BusesCutOff(len(dead))] if dead else []
    if tripped := [each.name for each in rest.placements if each.bus in idle]:
        notes.append(findings.DevicesTrip(tripped))
    if left.grid.buses and left.grid.islands.max() > network.grid.islands.max():
        notes.append(findings.GridSplits())
    return left, notes


def _idle(intact: Network, rest: Network) -> Array:
    """Whether each bus has been split off from its grid, with no load to supply."""
    before, after = intact.grid.islands, rest.grid.islands
    needed = [b.start for b in rest.grid.branches if b.kind == "load"]
    needed += [each.bus for each in rest.placements if each.kind == "load"]
    needed += [bus for part in rest.multiports for bus in part.buses if bus != GROUND]
    needed += np.flatnonzero(rest.grid.beside_stiff_bus).tolist()
    # Where there was no stiff bus, the grid is what keeps most of the devices.
    size = np.zeros(after.max() + 1)
    for each in rest.placements:
        size[after[each.bus]] += each.rating_mva or each.scale
    for island in np.setdiff1d(before, before[intact.grid.beside_stiff_bus]):
        needed.append(int(np.where(before == island, size[after], -1).argmax()))
    return ~np.isin(after, after[needed])


def _case_without(network: Network, case: PlacedCase, element: str) -> PlacedCase:
    tables = case.tables
    links, generators = tables.links, tables.generators
    rows = case.links.get(element) or [k for k, n in enumerate(tables.link_names) if n == element]
    closed, running, power = (
        links.in_service.copy(),
        generators.in_service.copy(),
        generators.power.copy(),
    )
    closed[rows] = False
    placements = list(network.placements)
    for lost in (each for each in placements if each.name == element):
        if lost.generator is not None:
            # Its other types carry on at their own output.
            power[lost.generator] *= 1 - lost.share
            running[lost.generator] = sum(p.generator == lost.generator for p in placements) > 1
        elif sum(p.bus == lost.bus and p.kind != "load" for p in placements) == 1:
            running[case.place[generators.bus] == lost.bus] = False
    changed = replace(
        tables,
        links=links._replace(in_service=closed),
        generators=generators._replace(in_service=running, power=power),
    )
    return case._replace(tables=changed)
