"""The paper's studies of two droops: regions of their plane, and root loci as they rise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pnpcert.certification.certificate import Record
from pnpcert.certification.margin_curve import sampled_margin_curve
from pnpcert.core.errors import PnpcertError
from pnpcert.core.numbers import bisected
from pnpcert.core.spectrum import Device, Spectrum, sampled
from pnpcert.core.standard import Standard
from pnpcert.core.workers import Progress, sweep
from pnpcert.grid.branches import Branch, Grid
from pnpcert.grid.modes import Unit, modes
from pnpcert.models.catalogue import spectrum
from pnpcert.models.droop import Droop
from pnpcert.models.equations import settle
from pnpcert.paper.placements import Case, Study
from pnpcert.synthesis.inequalities import Inequalities, Request
from pnpcert.synthesis.segmenting import survey

LIMIT = "stiff-source limit"
_LARGEST_DROOP = 2.0
Droops = tuple[float, float]


class Region(Record, frozen=True, kw_only=True):
    """On each ray, the droops (kp, kq) between `inner` and `outer` belong to the region."""

    name: str
    kind: str
    area_share: float
    """Of the area inside the stiff-source limit."""
    inner: list[Droops]
    outer: list[Droops]


@dataclass(frozen=True)
class Plane:
    """What to draw, for an unloaded inverter that is `base` in all but its droops."""

    base: Droop
    standards: Sequence[Standard] = ()
    requests: Sequence[Request] = ()
    placements: tuple[Case, int, int] | None = None
    """The case, how many placements to try at each point, and their seed."""


def regions(plane: Plane, rays: int, progress: Progress | None = None) -> list[Region]:
    angles = (np.arange(rays) + 0.5) * np.pi / 2 / rays
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    radii = np.array(
        sweep(partial(_ray, plane), directions.tolist(), "Following the rays", progress)
    )
    names = [(LIMIT, "limit")] + [(each.name, "standard") for each in plane.standards]
    names += [
        (f"synthesis, angle spread {r.angle_spread_deg:g}", "synthesis") for r in plane.requests
    ]
    names += [("random placements", "placements")] if plane.placements else []
    areas = (radii[..., 1] ** 2 - radii[..., 0] ** 2).sum(axis=0)
    ends = np.round(radii[..., None] * directions[:, None, None], 7)
    return [
        Region(
            name=name,
            kind=kind,
            area_share=float(areas[k] / areas[0]),
            inner=list(map(tuple, ends[:, k, 0].tolist())),
            outer=list(map(tuple, ends[:, k, 1].tolist())),
        )
        for k, (name, kind) in enumerate(names)
    ]


def stiff_source_limit(base: Droop, direction: Sequence[float]) -> float:
    """The factor on a pair of droops at which the inverter alone becomes unstable."""

    def stable(factor: float) -> bool:
        return bool(settle(_at(base, direction, factor)).linearised().poles.real.max() < 0)

    factor = 1e-4 / max(direction)
    if not stable(factor):
        raise PnpcertError("the inverter is unstable even at the least droops: change its coupling")
    while stable(1.5 * factor):
        factor *= 1.5
        if factor * max(direction) > _LARGEST_DROOP:
            return factor
    return bisected(stable, factor, 1.5 * factor, 16)


def _ray(plane: Plane, direction: Sequence[float]) -> list[tuple[float, float]]:
    limit = stiff_source_limit(plane.base, direction)

    def model(factor: float) -> Spectrum:
        return spectrum(_at(plane.base, direction, factor), np.ones(1), with_model=True)

    def passes(standard: Standard, factor: float) -> bool:
        return bool(sampled_margin_curve(model(factor), standard, 0.0)[1].held.all())

    def admitted(request: Request, factor: float) -> bool:
        device = sampled(Device([model(factor)]), request.band_hz)
        return survey(Inequalities([device], request, 0.0), request.band_hz).blocked is None

    def never_unstable(factor: float) -> bool:
        assert plane.placements is not None
        case, count, seed = plane.placements
        devices = [_at(plane.base, direction, factor)] * min(10, len(case.names))
        study = Study(case, devices, seed=seed)
        return all(study.placement(number).stable for number in range(count))

    extents = [(0.0, limit)]
    extents += [_extent(partial(passes, standard), limit, 16) for standard in plane.standards]
    extents += [_extent(partial(admitted, request), limit, 3) for request in plane.requests]
    if plane.placements:
        top = 1.25 * limit
        while never_unstable(top) and top * max(direction) < _LARGEST_DROOP:
            top *= 1.5
        extents.append((0.0, bisected(never_unstable, 0.0, top, 8)))
    return extents


def _extent(inside: Callable[[float], bool], limit: float, steps: int) -> tuple[float, float]:
    """The outermost run of a ray that is inside a region, to a hundredth of the limit or better."""
    factors = limit * np.r_[np.linspace(1, 0, steps + 1)[1:-1], 0.02]
    known = [inside(factor) for factor in factors]
    if True not in known:
        return 0.0, 0.0
    first, halvings = known.index(True), int(np.ceil(np.log2(128 / steps)))
    outer = bisected(inside, factors[first], factors[first - 1] if first else limit, halvings)
    if False not in known[first:]:
        return 0.0, outer
    last = known.index(False, first)
    return bisected(inside, factors[last - 1], factors[last], halvings), outer


def _at(base: Droop, direction: Sequence[float], factor: float) -> Droop:
    return replace(base, kp=factor * direction[0], kq=factor * direction[1])


COUPLINGS = [(0.01, 0.03), (0.01, 0.015)]
LINE = (0.003, 0.01)


class Locus(Record, frozen=True, kw_only=True):
    """Modes are (real part, imaginary part) in 1/s."""

    coupling: tuple[float, float]
    droops: list[float]
    modes: list[list[tuple[float, float]]]
    """For each droop, the slow modes of the upper half plane."""
    critical: tuple[float, float]
    """The least damped of them at the last droop."""
    crossing_droop: float | None
    """The first droop at which a mode is unstable."""


def root_locus(coupling: tuple[float, float], droop: float, steps: int = 100) -> Locus:
    grid = Grid(2, [Branch(0, 1, *LINE)])
    gains = np.linspace(0, droop, steps + 1)[1:].tolist()
    slow_modes = []
    for gain in gains:
        model = settle(Droop(kp=gain, kq=gain, rc=coupling[0], xc=coupling[1])).linearised()
        values = modes(grid, [Unit(0, model), Unit(1, model)])
        slow = values[(values.imag >= 0) & ((np.abs(values) < 250) | (values.real > 0))]
        slow_modes.append([(s.real, s.imag) for s in np.sort_complex(slow).tolist()])
    unstable = (gain for gain, values in zip(gains, slow_modes, strict=True) if values[-1][0] > 0)
    return Locus(
        coupling=coupling,
        droops=gains,
        modes=slow_modes,
        critical=max(slow_modes[-1], key=lambda s: s[0] / np.hypot(*s)),
        crossing_droop=next(unstable, None),
    )
