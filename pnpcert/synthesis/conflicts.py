"""Where no multiplier exists: the frequencies, the types, and the proof."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from msgspec.structs import replace

from pnpcert.certification.proof import Contradiction, Matrix, Term, flaws, term_admittance
from pnpcert.certification.records import Scope
from pnpcert.core.bands import Band
from pnpcert.core.matrices import (
    EYE,
    EYE_COORDINATES,
    Array,
    from_coordinates,
    least,
)
from pnpcert.core.spectrum import Device
from pnpcert.synthesis.cone_program import above, best_multiplier, solved
from pnpcert.synthesis.inequalities import FEASIBLE, Inequalities
from pnpcert.synthesis.segmenting import Progress, share_done


def is_blocked(inequalities: Inequalities, interval: Band) -> bool:
    return inequalities.solve(*interval, target=FEASIBLE).slack < FEASIBLE


def blocked_runs(inequalities: Inequalities, band: Band, progress: Progress) -> list[list[float]]:
    """Each run of sampled frequencies, at least 1% apart, at which no multiplier exists."""
    hz = np.unique(inequalities.sample_hz)
    hz = hz[(hz >= band[0]) & (hz <= band[1])]
    runs: list[list[float]] = [[]]
    k = 0
    while k < len(hz):
        f = float(hz[k])
        progress("Locating the conflict", share_done(f, band))
        found = inequalities.solve(f, f, target=FEASIBLE)
        if found.slack < FEASIBLE:
            runs[-1].append(f)
            following = 1.01 * f
        else:
            runs.append([])
            following = inequalities.first_short(found.m, f, FEASIBLE)
            # The multiplier vouches only as far as the lines, too, accept it.
            while inequalities.slack(found.m, f, min(following, band[1]), FEASIBLE) < FEASIBLE:
                if following < f * 1.0001:
                    break
                following = (f + min(following, band[1])) / 2
        k = max(k + 1, int(np.searchsorted(hz, following)))
    return [run for run in runs if run]


def is_beyond_doubt(inequalities: Inequalities, interval: Band) -> bool:
    """Whether the conflict stands even if every error of the scans were in the devices' favour.

    The doubt scales with ||m||, so m is kept from zero: some coordinate of a multiplier of norm
    one is at least 1/sqrt(8) in size, and each coordinate and sign is tried in turn.
    """
    found = inequalities.solve(*interval, target=FEASIBLE)
    spans = inequalities.spans
    probes = spans.probes(found.span, found.hz, spans.bulge(found.span, found.hz))
    line_rows = inequalities.line_rows(*interval)
    rows = np.concatenate([line_rows, inequalities.rows(probes.y, found.angle_deg)])
    offsets = np.concatenate([np.zeros((len(line_rows), 4)), -np.minimum(probes.allowance, 1e3)])
    offsets = np.concatenate([offsets, EYE_COORDINATES[None] / np.sqrt(8)])
    axes = np.eye(len(inequalities.basis))
    for face in (*axes, *-axes):
        away = np.outer(EYE_COORDINATES, face)[None]
        if (
            best_multiplier(inequalities.basis, np.concatenate([rows, away]), offsets)[1]
            > -FEASIBLE
        ):
            return False
    return True


def culprits(inequalities: Inequalities, interval: Band, count: int) -> list[int]:
    """A set of types that conflict on the interval, none of which can be spared."""
    kept = list(range(count))
    for k in reversed(range(count)):
        others = [each for each in kept if each != k]
        if is_blocked(inequalities.only(others), interval):
            kept = others
    return kept


def contradiction(
    inequalities: Inequalities, interval: Band, scope: Scope, devices: Sequence[Device]
) -> Contradiction | None:
    """The dual solution on a blocked interval, if it passes the test that `verify` applies."""
    found = inequalities.solve(*interval, target=FEASIBLE)
    blank = Matrix.of(0 * EYE)
    terms = [Term(hz=hz, line=end, x=blank) for hz in sorted({*interval}) for end in ("min", "max")]
    # Two angles a quarter turn apart stand for all of them.
    turns = (0.0, 90.0) if scope.angle_spread_deg == 90 else (0.0,)
    probes = zip(inequalities.owner[found.span].tolist(), found.hz, found.angle_deg, strict=True)
    places = {(i, k, float(hz), float(t) + turn) for (i, k), hz, t in probes for turn in turns}
    spread = scope.angle_spread_deg
    terms += [
        Term(hz=hz, device=i, point=k, angle_deg=min(max(t, -spread), spread), x=blank)
        for i, k, hz, t in sorted(places)
    ]
    x = _weights(np.array([term_admittance(term, scope, devices) for term in terms]))
    if x is None:
        return None
    terms = [replace(term, x=Matrix.of(each)) for term, each in zip(terms, x, strict=True)]
    claim = Contradiction(interval_hz=interval, terms=terms)
    return None if flaws(claim, scope, devices) else claim


def _weights(y: Array) -> Array | None:
    """X_i of total trace one with sum Y_i X_i = 0, as positive definite as they can be."""
    products = (y[:, None] @ from_coordinates(np.eye(4))).reshape(-1, 4)
    total = np.concatenate([products.real.T, products.imag.T])
    h, depth = cp.Variable(4 * len(y)), cp.Variable()
    constraints = [above(h, depth), total @ h == 0, 2 * cp.sum(h[::4]) == 1]
    if not solved(cp.Problem(cp.Maximize(depth), constraints)):
        return None
    # Remove what the solver left of the sum, then any trace of a negative eigenvalue.
    coordinates = (h.value - np.linalg.lstsq(total, total @ h.value, rcond=None)[0]).reshape(-1, 4)
    coordinates[:, 0] += np.maximum(1e-15 - least(coordinates), 0)
    return from_coordinates(coordinates)
