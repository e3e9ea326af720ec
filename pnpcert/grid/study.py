"""Everything that can be said of an operator's own network."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from pnpcert.certification.proof import Matrix
from pnpcert.certification.records import Record, Verdict
from pnpcert.certification.verdict import judge
from pnpcert.core import as_text
from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array, is_identity
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard, stretches
from pnpcert.core.workers import Progress
from pnpcert.grid.branches import Branch
from pnpcert.grid.modes import state_matrix
from pnpcert.grid.nyquist import Nyquist, nyquist, unusable
from pnpcert.grid.operating import Operated as Network

Sharing = Literal["common", "per-bus"]

ASSUMPTIONS = [
    "No mode crosses into instability outside the band; below it lies the power-flow study.",
    "Each device is stable alone on a stiff source, and is at its scanned operating point.",
    "Bus angles are as the network file gives them: zero where it is silent.",
]


class Outside(Record, frozen=True, kw_only=True):
    element: str
    reason: str


class Multipliers(Record, frozen=True, kw_only=True):
    band_hz: Band
    m: list[Matrix]


class FixedCertificate(Record, frozen=True, kw_only=True):
    multiplier: Sharing
    certified: bool
    blocked_hz: float | None
    buses: list[str]
    """Those that hold devices, in the order of each segment's multipliers."""
    segments: list[Multipliers]
    notes: list[str]


class NetworkResult(Record, frozen=True, kw_only=True):
    format: Literal["pnpcert-network-result"] = "pnpcert-network-result"
    version: Literal[1] = 1
    verdict: Literal["stable", "unstable", "inconclusive"]
    nyquist: Nyquist
    certificate: FixedCertificate | None
    outside: list[Outside] | None
    """What the given standard does not cover."""
    assumptions: list[str]


def study(
    network: Network,
    standard: Standard | None,
    sharing: Sharing | None,
    scan_error: float,
    progress: Progress,
) -> NetworkResult:
    direct = nyquist(network.grid, network.attached, network.band_hz, scan_error)
    fixed = fixed_certificate(network, sharing, scan_error, progress) if sharing else None
    settled = direct.verdict == "inconclusive" and fixed is not None and fixed.certified
    return NetworkResult(
        verdict="stable" if settled else direct.verdict,
        nyquist=direct,
        certificate=fixed,
        outside=outside(network, standard, scan_error) if standard else None,
        assumptions=ASSUMPTIONS,
    )


def outside(network: Network, standard: Standard, scan_error: float) -> list[Outside]:
    """The lines, loads, shunts, angles and devices that a standard does not cover."""
    if abs(network.grid.f0_hz - standard.f0_hz) > 1e-6:
        return [Outside(element="the network", reason=f"the standard is for {standard.f0_hz:g} Hz")]
    reasons = {b.name: why for b in network.grid.branches if (why := _why_outside(b, standard))}
    # Angles count from any common reference, and repeat every half turn.
    angles = np.sort(np.mod(network.angles_deg, 180))
    spread = (180 - np.diff(angles, append=angles[0] + 180).max()) / 2
    if spread > standard.angle_spread_deg + 1e-9:
        reasons["bus angles"] = (
            f"they spread +-{spread:.3g} deg; "
            f"the standard covers {as_text.angles(standard.angle_spread_deg)}"
        )
    for placed, device in zip(network.attached, network.devices, strict=True):
        verdict: Verdict = judge(device, standard, scan_error).verdict
        if verdict != "pass":
            reasons[placed.name] = f"its verdict is {verdict}"
    return [Outside(element=name, reason=reason) for name, reason in reasons.items()]


def _why_outside(branch: Branch, standard: Standard) -> str:
    if branch.xc:
        passive = all(is_identity(m) for _, _, m in stretches(standard))
        return "" if passive else "capacitance is covered only where m = I"
    rx = branch.r / branch.x if branch.x else math.inf
    lo, hi = standard.rx
    if lo * (1 - 1e-12) <= rx <= hi * (1 + 1e-12):
        return ""
    return f"R/X {as_text.number(rx)} is outside {as_text.interval(standard.rx)}"


def fixed_certificate(
    network: Network, sharing: Sharing, scan_error: float, progress: Progress
) -> FixedCertificate:
    from pnpcert.synthesis.fixed_network import Passive, Window, certify_network
    from pnpcert.synthesis.inequalities import Inequalities, Request

    grid, band, notes = network.grid, network.band_hz, []
    buses = sorted({device.bus for device in network.attached})
    # A part with no path to ground has its uniform voltage in its null space.
    islands, incidence = grid.islands, grid.incidence.toarray()
    grounded = np.abs(incidence) @ np.abs(incidence.sum(axis=0))
    floating = [part for part in set(islands) if not grounded[islands == part].any()]
    references = [max(bus for bus in buses if islands[bus] == part) for part in floating]
    if floating and sharing == "per-bus":
        sharing = "common"
        notes.append("With no shunt or stiff bus all multipliers must be equal, so one was sought.")
    ratios = [b.r / b.x for b in grid.branches if b.x and b.r and not b.xc]
    rx = float(np.clip(np.median(ratios or [0.1]), 0.02, 1.0))
    request = Request(grid.f0_hz, (rx, rx), band, 0.0)
    groups = [buses] if sharing == "common" else [[bus] for bus in buses]
    inequalities = [
        Inequalities(
            [Device([d.point]) for d in network.attached if d.bus in group], request, scan_error
        )
        for group in groups
    ]
    windows: list[Window] = []
    blocked = None
    if faults := unusable(network.attached, grid.f0_hz, band)[0]:
        notes += faults
    else:
        # Seen from the device buses, its poles are its modes with those buses held.
        poles = np.linalg.eigvals(state_matrix(grid.pinned(buses), []))
        reduced = Passive(_reduced(network, buses, references), np.r_[poles, grid.branch_poles])
        windows, blocked = certify_network(reduced, inequalities, band, progress)
    return FixedCertificate(
        multiplier=sharing,
        certified=not faults and blocked is None,
        blocked_hz=blocked,
        buses=[network.bus_names[bus] for bus in buses],
        segments=[Multipliers(band_hz=w.band_hz, m=[Matrix.of(m) for m in w.m]) for w in windows],
        notes=notes,
    )


def _reduced(network: Network, buses: list[int], references: list[int]) -> Callable[[Array], Array]:
    """The network as its device buses see it, with the reference buses held at zero."""

    def rows(places: list[int]) -> Array:
        return np.array([2 * bus + axis for bus in places for axis in (0, 1)], dtype=int)

    kept = rows([bus for bus in buses if bus not in references])
    inner = rows([bus for bus in range(network.grid.buses) if bus not in buses])

    def admittance(hz: Array) -> Array:
        y = network.grid.admittance(hz)
        own, others = y[:, kept], y[:, inner]
        return own[:, :, kept] - own[:, :, inner] @ np.linalg.solve(
            others[:, :, inner], others[:, :, kept]
        )

    return admittance
