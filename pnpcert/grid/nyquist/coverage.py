"""What a standard does not cover in one network."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pnpcert.certification.certificate import Record
from pnpcert.certification.verdict import judge
from pnpcert.core import as_text
from pnpcert.core.matrices import is_identity
from pnpcert.core.standard import Standard, stretches
from pnpcert.grid.branches import Branch
from pnpcert.grid.model import Network

_EXAMPLES = 3


class Outside(Record, frozen=True, kw_only=True):
    element: str
    reason: str
    kind: str = ""
    cause: str = ""
    """The reason, without the element's own figure."""


class OutsideGroup(Record, frozen=True, kw_only=True):
    kind: str
    cause: str
    count: int
    examples: list[str]


def outside(network: Network, standard: Standard, scan_error: float) -> list[Outside]:
    """The lines, loads, shunts, angles and devices that it leaves out, at their steady state."""
    if abs(network.grid.f0_hz - standard.f0_hz) > 1e-6:
        return [_whole("the network", "network", f"the standard is for {standard.f0_hz:g} Hz")]
    is_passivity = all(is_identity(m) for _, _, m in stretches(standard))
    branches = (_branch(each, standard, is_passivity) for each in network.grid.branches)
    listed = list({each.element: each for each in branches if each}.values())
    # Angles count from any common reference, and repeat every half turn.
    angles = np.sort(np.mod([each.angle_deg for each in network.placements], 180))
    spread = (180 - np.diff(angles, append=angles[0] + 180).max()) / 2
    if spread > standard.angle_spread_deg + 1e-9:
        covered = as_text.angles(standard.angle_spread_deg)
        reason = f"they spread +-{spread:.3g} deg; the standard covers {covered}"
        listed.append(_whole("bus angles", "angles", reason))
    listed += [
        _whole(part.name, "scanned grid", "a standard speaks of lines, not of scanned grids")
        for part in network.multiports
    ]
    reasons: dict[tuple[int, int], str] = {}
    for each in network.placements:
        key = each.type, each.point or 0
        if key not in reasons:
            reasons[key] = _why_not(network, *key, standard, scan_error)
        listed += [_whole(each.name, "device", reasons[key])] if reasons[key] else []
    return listed


def _why_not(network: Network, kind: int, point: int, standard: Standard, scan_error: float) -> str:
    device = network.types[kind].device
    assert device is not None
    device = replace(device, points=[device.points[point]])
    # A pass that rests on the short-circuit ratio does not hold on every network.
    verdict = judge(device, replace(standard, min_scr=None), scan_error).verdict
    if verdict != "pass" and standard.min_scr is not None:
        return "may take strength, which only `pnpcert strength` can cover"
    return "" if verdict == "pass" else f"its verdict is {verdict}"


def _whole(element: str, kind: str, reason: str) -> Outside:
    return Outside(element=element, reason=reason, kind=kind, cause=reason)


def _branch(branch: Branch, standard: Standard, is_passivity: bool) -> Outside | None:
    if complex(branch.tap).imag and standard.angle_spread_deg < 90:
        return _whole(branch.name, branch.kind, "a phase shift is covered only for any bus angle")
    if branch.xc:
        reason = "capacitance is covered only where m = I"
        return None if is_passivity else _whole(branch.name, branch.kind, reason)
    rx, (lo, hi) = branch.r / branch.x if branch.x else np.inf, standard.rx
    if lo * (1 - 1e-12) <= rx <= hi * (1 + 1e-12):
        return None
    return Outside(
        element=branch.name,
        reason=f"R/X {as_text.number(rx)} is outside {as_text.interval(standard.rx)}",
        kind=branch.kind,
        cause=f"R/X is below {lo:g}" if rx < lo else f"R/X is above {hi:g}",
    )


def grouped(listed: list[Outside]) -> list[OutsideGroup]:
    """By kind and cause, the largest group first."""
    members = defaultdict(list)
    for each in listed:
        members[each.kind, each.cause].append(each.element)
    groups = [
        OutsideGroup(kind=kind, cause=cause, count=len(names), examples=names[:_EXAMPLES])
        for (kind, cause), names in members.items()
    ]
    return sorted(groups, key=lambda group: -group.count)
