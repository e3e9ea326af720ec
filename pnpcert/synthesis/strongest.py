"""On one segment: the multiplier that makes the most of a grid, among those that admit the types.

With m = a I + b J there are three unknowns: the phases of its two sequences, and the ratio of
their sizes. The grid's margin is not concave in them, so a coarse lattice is searched whole, and
then refined around its best point. The admitted multipliers are a convex set with a known member,
so the search cannot fail.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from scipy.optimize import minimize

from pnpcert.core.bands import Band
from pnpcert.core.matrices import EYE, Array, J, least, unit
from pnpcert.core.spectrum import thinned
from pnpcert.criterion.strength import SEQUENCE_SHIFTS, in_dq, sequence_multipliers, strength
from pnpcert.synthesis.curves import Points
from pnpcert.synthesis.inequalities import Inequalities
from pnpcert.synthesis.typical_grid import typical_margin

NetworkMargin = Callable[[Array, float, float, Array], float]
"""(m, lo_hz, hi_hz, each type's strength) to the margin of one network on that segment."""

DESIGN_ERROR = 0.005
"""Strengths are compared as if every scan were this much worse, so that they stand real scans."""
FORMERS_KEEP = 0.5
"""For one network, a former keeps this share of the strength that it has for a typical grid.
Otherwise the margin could come to rest on the loads, of which the least is known."""
_LARGEST_RATIO = 30.0
_LATTICE = np.array(list(product(*(np.linspace(0, 1, 2 * n + 1)[1::2] for n in (9, 13, 7)))))
_NEIGHBOURS = np.array(list(product(np.linspace(-1, 1, 5), repeat=3)))
_POINTS_A_TYPE = 8
_UNSCANNED = 1e6  # the strength of a type with no sample here: `judge` will refuse it
_ROUNDS = 4
_NETWORK_STARTS = 24
_NETWORK_CALLS = 70
_AMPLE = 1e6


class SegmentSearch:
    """The multipliers of one segment that keep a slack of `room`, as `admitted` is known to.

    A place is a point of the unit cube: each phase as a share of the range that the lines accept,
    and the logarithm of the ratio.
    """

    def __init__(
        self,
        inequalities: Inequalities,
        band: Band,
        admitted: Array,
        room: float,
        formers: Sequence[int],
    ) -> None:
        self._inequalities, self._band, self._room = inequalities, band, room
        self._admitted, self._formers = unit(admitted), list(formers)
        request = inequalities.request
        self._points = inequalities.on(*band)[1]
        self._type = inequalities.curves.owner[self._points.span, 0]
        self._size = inequalities.curves.size(self._points)
        self._rows = inequalities.rows(self._points.y, np.zeros(0))
        self._nu = np.linspace(*band, 5) / request.f0_hz
        angles = np.angle(_impedances(request.rx, self._nu))
        self._phases = angles.max(axis=(0, 1)) - np.pi / 2, angles.min(axis=(0, 1)) + np.pi / 2
        self._members = [np.flatnonzero(self._type == k) for k in range(len(inequalities.devices))]
        self._chosen = np.concatenate(
            [own[thinned(len(own), _POINTS_A_TYPE)] for own in self._members]
        )

    def for_typical_grid(self) -> Array:
        """The best multiplier for a grid of which nothing is known."""
        m = self._admitted
        for _ in range(_ROUNDS):
            self._add_worst(m)
            m = self._multiplier(self._climbed())
            if not self._add_worst(m):
                break
        rivals = [self._made_admitted(m), self._admitted]
        if self._inequalities.slack(EYE, *self._band) >= self._room:
            rivals.append(EYE.astype(complex))
        return max(rivals, key=self.typical_margin)

    def for_network(self, start: Array, margin: NetworkMargin) -> Array:
        """The best multiplier for one network, which is never worse for it than `start`."""
        floor = self.strengths(start)[self._formers]
        floor = floor - (1 - FORMERS_KEEP) * np.abs(floor)

        def allowed(places: Array, index: Array | slice) -> tuple[Array, Array]:
            slack, strengths = self._measured(self._sequences(places), index)
            return (slack >= self._room) & (strengths[:, self._formers] >= floor).all(1), strengths

        def loss(place: Array) -> float:
            (is_allowed,), (strengths,) = allowed(_inside(place)[None], slice(None))
            m = self._multiplier(_inside(place))
            return -min(margin(m, *self._band, strengths), _AMPLE) if is_allowed else 1.0

        usable = _LATTICE[allowed(_LATTICE, self._chosen)[0]]
        place = min([self._place(start), *usable[thinned(len(usable), _NETWORK_STARTS)]], key=loss)
        # A simplex follows the ridges of a least value, and a second one frees it where it stalls.
        for step in (0.06, -0.02):
            simplex = place + step * np.eye(4, 3, -1)
            options = {"initial_simplex": simplex, "maxfev": _NETWORK_CALLS, "xatol": 2e-3}
            place = minimize(loss, place, method="Nelder-Mead", options=options | {"fatol": 2e-3}).x
        better = -loss(place) > self.network_margin(start, margin)
        return self._multiplier(_inside(place)) if better else start

    def strengths(self, m: Array) -> Array:
        return self._measured(sequence_multipliers(m)[None], slice(None))[1][0]

    def network_margin(self, m: Array, margin: NetworkMargin) -> float:
        return margin(unit(m), *self._band, self.strengths(m))

    def typical_margin(self, m: Array) -> float:
        return float(self._typical(sequence_multipliers(m)[None], slice(None))[1][0])

    def _climbed(self) -> Array:
        places = np.concatenate([_LATTICE, self._place(self._admitted)[None]])
        step = 0.08
        while step > 0.001:
            place = places[self._scores(places).argmax()]
            places, step = _inside(place + step * _NEIGHBOURS), 0.6 * step
        return place

    def _scores(self, places: Array) -> Array:
        slack, margin = self._typical(self._sequences(places), self._chosen)
        return np.where(slack >= self._room, margin, -1e9 + slack)

    def _typical(self, sequences: Array, index: Array | slice) -> tuple[Array, Array]:
        slack, strengths = self._measured(sequences, index, DESIGN_ERROR)
        g = _weakest(sequences, self._inequalities.request.rx, self._nu)
        return slack, typical_margin(sequences, g, self._nu, strengths, self._formers)

    def _measured(
        self, sequences: Array, index: Array | slice, error: float = 0.0
    ) -> tuple[Array, Array]:
        """For each (m_p, m_n): the least slack, and each type's strength, on some points."""
        slack, each = self._at_points(sequences, index, error)
        types = self._type[index]
        strengths = [
            each[:, types == k].min(axis=1, initial=_UNSCANNED) for k in range(len(self._members))
        ]
        return slack.min(axis=1, initial=np.inf), np.stack(strengths, axis=-1)

    def _at_points(
        self, sequences: Array, index: Array | slice, error: float
    ) -> tuple[Array, Array]:
        request, size = self._inequalities.request, self._size[index]
        points: Points = self._points.at(index)
        p, n = sequences.T
        a, b = (p + n) / 2, (p - n) / 2j
        unknowns = np.stack([a.real, a.imag, b.real, b.imag], axis=-1)
        h = np.tensordot(unknowns, self._rows[index], axes=(1, 2)) - points.allowance
        g = _weakest(sequences, request.rx, points.hz / request.f0_hz)
        slack = least(h + in_dq(g) * ((request.min_scr or 0.0) / np.maximum(size, 1e-9))[:, None])
        h[..., 0] -= error
        return slack, strength(h, g) * size

    def _add_worst(self, m: Array) -> bool:
        """Take in each type's worst points under m, and say whether any was new."""
        columns = self._at_points(sequence_multipliers(m)[None], slice(None), DESIGN_ERROR)
        worst = [
            own[each[0, own].argmin()] for own in self._members if len(own) for each in columns
        ]
        before, self._chosen = len(self._chosen), np.union1d(self._chosen, worst).astype(int)
        return len(self._chosen) > before

    def _made_admitted(self, m: Array) -> Array:
        """m, moved toward the known member just as far as the points that were left out need."""
        for share in (0, 0.02, 0.05, 0.1, 0.2, 0.5):
            blend = unit((1 - share) * m + share * self._admitted)
            if self._measured(sequence_multipliers(blend)[None], slice(None))[0][0] >= self._room:
                return blend
        return self._admitted

    def _sequences(self, places: Array) -> Array:
        lowest, highest = self._phases
        ratio = _LARGEST_RATIO ** (2 * places[:, 2:] - 1)
        sizes = np.minimum(ratio**SEQUENCE_SHIFTS, 1)
        return sizes * np.exp(1j * (lowest + places[:, :2] * (highest - lowest)))

    def _multiplier(self, place: Array) -> Array:
        p, n = self._sequences(place[None])[0]
        return (p + n) / 2 * EYE + (p - n) / 2j * J

    def _place(self, m: Array) -> Array:
        (lowest, highest), sequences = self._phases, sequence_multipliers(m)
        ratio = np.log(abs(sequences[0] / sequences[1])) / np.log(_LARGEST_RATIO)
        return _inside(np.r_[(np.angle(sequences) - lowest) / (highest - lowest), (ratio + 1) / 2])


def _inside(places: Array) -> Array:
    """Off the faces of the cube, where a line has no margin left."""
    return places.clip(1e-3, 1 - 1e-3)


def _impedances(rx: Band, nu: Array) -> Array:
    """(ends of R/X, frequencies, sequences)."""
    return np.array(rx)[:, None, None] + 1j * (nu[:, None] + SEQUENCE_SHIFTS)


def _weakest(sequences: Array, rx: Band, nu: Array) -> Array:
    """(multipliers, frequencies, sequences): `weakest_line`, for many multipliers at once."""
    low, high = 1 / _impedances(rx, nu)
    return np.minimum((sequences[:, None] * low).real, (sequences[:, None] * high).real)
