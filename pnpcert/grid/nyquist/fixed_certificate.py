"""The paper's certificate for one known network, with multipliers found for it alone."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from pnpcert.certification.certificate import Record
from pnpcert.certification.proof import Matrix
from pnpcert.core.bands import Band
from pnpcert.core.findings import Finding, outcome
from pnpcert.core.matrices import Array, rotated, rotation
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.core.statespace import StateSpace
from pnpcert.core.workers import Progress
from pnpcert.grid import findings
from pnpcert.grid.branches import Grid
from pnpcert.grid.modes import state_matrix
from pnpcert.grid.nyquist.doubts import about_stiff_sources, unusable
from pnpcert.grid.nyquist.system import System

Sharing = Literal["common", "per-bus"]
MOST_BUSES = 500
"""Its programs are dense. `strength` is the certificate for larger grids."""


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
    notes: list[str] = []
    findings: list[Finding]
    """It is certified if none of these blocks."""


def fixed_certificate(
    system: System, bus_names: Sequence[str], sharing: Sharing, progress: Progress
) -> FixedCertificate:
    from pnpcert.synthesis.fixed_network import Passive, Window, certify_network
    from pnpcert.synthesis.inequalities import Inequalities, Request

    grid, band = system.grid, system.band
    buses = sorted({device.bus for device in system.devices})
    found: list[Finding] = [*unusable(system), *about_stiff_sources(system)]
    if system.scanned_grids:
        found.append(findings.NotSoughtWithScannedGrid())
    if grid.buses > MOST_BUSES:
        found.append(findings.NotSoughtSoLarge(MOST_BUSES))
    windows: list[Window] = []
    blocked = None
    if outcome(found) == "pass":
        references = _references(grid, buses)
        if references and sharing == "per-bus":
            sharing = "common"
            found.append(findings.CommonMultiplier())
        ratios = [b.r / b.x for b in grid.branches if b.x and b.r and not b.xc]
        rx = float(np.clip(np.median(ratios or [0.1]), 0.02, 1.0))
        request, inequalities = Request(grid.f0_hz, (rx, rx), band, 0.0), []
        for group in [buses] if sharing == "common" else [[bus] for bus in buses]:
            placed = dict.fromkeys((d.point, d.angle_deg) for d in system.devices if d.bus in group)
            devices = [Device([_turned(*each)]) for each in placed]
            inequalities.append(Inequalities(devices, request, system.scan_error))
        # Seen from the device buses, its poles are its modes with those buses held.
        poles = np.linalg.eigvals(state_matrix(grid.pinned(buses), []))
        reduced = Passive(_reduced(grid, buses, references), np.r_[poles, grid.branch_poles])
        windows, blocked = certify_network(reduced, inequalities, band, progress)
        if blocked is not None:
            found.append(findings.NoMultiplier(float(blocked)))
    return FixedCertificate(
        multiplier=sharing,
        certified=outcome(found) == "pass",
        blocked_hz=blocked,
        buses=[bus_names[bus] for bus in buses],
        segments=[Multipliers(band_hz=w.band_hz, m=[Matrix.of(m) for m in w.m]) for w in windows],
        findings=found,
    )


def _turned(point: Spectrum, angle_deg: float) -> Spectrum:
    if not angle_deg:
        return point
    model, turn = point.model, rotation(angle_deg)
    if model is not None:
        model = StateSpace(model.a, model.b @ turn.T, turn @ model.c, rotated(model.d, angle_deg))
    return replace(point, admittance=rotated(point.admittance, angle_deg), model=model)


def _references(grid: Grid, buses: list[int]) -> list[int]:
    """One device bus in each island whose voltages can all move with no current flowing.

    That motion is a null vector under any common multiplier, unless it involves a phase shift.
    """
    incidence, references = grid.incidence.toarray(), []
    for island in np.unique(grid.islands[buses]):
        own = incidence[grid.islands == island]
        if not own.imag.any() and (not own.size or np.linalg.matrix_rank(own) < len(own)):
            references.append(max(bus for bus in buses if grid.islands[bus] == island))
    return references


def _reduced(grid: Grid, buses: list[int], references: list[int]) -> Callable[[Array], Array]:
    """The network as its device buses see it, with the reference buses held at zero."""

    def rows(places: list[int]) -> Array:
        return np.array([2 * bus + axis for bus in places for axis in (0, 1)], dtype=int)

    kept = rows([bus for bus in buses if bus not in references])
    inner = rows([bus for bus in range(grid.buses) if bus not in buses])

    def admittance(hz: Array) -> Array:
        y = grid.admittance(hz)
        own, others = y[:, kept], y[:, inner]
        return own[:, :, kept] - own[:, :, inner] @ np.linalg.solve(
            others[:, :, inner], others[:, :, kept]
        )

    return admittance
