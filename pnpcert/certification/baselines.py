"""A device beside its earlier self: which one that is, and how each of its figures has moved."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from pnpcert.certification.certificate import DeviceResult
from pnpcert.core import as_text
from pnpcert.core.bands import Band


@dataclass(frozen=True)
class Movement:
    """A margin, or the required short-circuit ratio, in the baseline and now."""

    then: float
    now: float
    band_hz: Band | None = None
    """For the margin of one segment."""
    point: str | None = None
    """For the margin of one operating point."""
    is_ratio: bool = False

    @property
    def change(self) -> float:
        """As a share of the baseline's figure. Any change from zero is infinite."""
        step = self.now - self.then
        return step / abs(self.then) if self.then else step and math.copysign(math.inf, step)

    @property
    def loss(self) -> float:
        """Positive where the device is worse: a margin fell, or it needs a stronger grid."""
        return self.change if self.is_ratio else -self.change

    def figures(self) -> str:
        share = f" ({100 * self.change:+z.1f}%)" if math.isfinite(self.change) else ""
        return f"from {self.then:.3g} to {self.now:.3g}{share}"

    @property
    def subject(self) -> str:
        if self.band_hz:
            return f"the margin on {as_text.hertz([self.band_hz])}"
        if self.point is not None:
            return f"the margin at {self.point}"
        return "the required short-circuit ratio" if self.is_ratio else "the least margin"

    def sentence(self) -> str:
        return f"T{self.subject[1:]} went {self.figures()}"


def movements(now: DeviceResult, then: DeviceResult) -> list[Movement]:
    """Every figure that both have. Segments pair by their frequency range.

    Where none pair, as with a baseline of the first release, the operating points stand in.
    """
    earlier_segments = {(each.from_hz, each.to_hz): each.value for each in then.segment_margins}
    moved = [
        Movement(earlier, each.value, band_hz=(each.from_hz, each.to_hz))
        for each in now.segment_margins
        if each.value is not None
        and (earlier := earlier_segments.get((each.from_hz, each.to_hz))) is not None
    ]
    if not moved and len(now.points) > 1:
        earlier_points = {point.label: point.margin for point in then.points}
        moved = [
            Movement(earlier, point.margin, point=point.label)
            for point in now.points
            if point.margin is not None and (earlier := earlier_points.get(point.label)) is not None
        ]
    if now.margin is not None and then.margin is not None:
        moved.insert(0, Movement(then.margin, now.margin))
    if now.required_scr is not None and then.required_scr is not None:
        moved.append(Movement(then.required_scr, now.required_scr, is_ratio=True))
    return moved


def paired(now: Sequence[DeviceResult], then: Sequence[DeviceResult]) -> list[DeviceResult | None]:
    """The earlier result of each device, or None. A lone device takes a lone baseline.

    Others pair by name (namesakes by their folder), and a renamed file by its content.
    """
    if len(now) == len(then) == 1:
        return [then[0]]
    keys: list[Callable[[DeviceResult], Hashable]] = [
        lambda result: (result.name, PurePath(result.file or "").parts[-2:]),
        lambda result: result.name,
        lambda result: result.sha256,
    ]
    partners: list[DeviceResult | None] = [None] * len(now)
    for key in keys:
        taken = set(map(id, partners))
        free: dict[Hashable, deque[DeviceResult]] = defaultdict(deque)
        for earlier in then:
            if id(earlier) not in taken and key(earlier) is not None:
                free[key(earlier)].append(earlier)
        for k, result in enumerate(now):
            if partners[k] is None and free[key(result)]:
                partners[k] = free[key(result)].popleft()
    return partners
