"""Where no multiplier exists: the frequencies, the types, and the proof.

A conflict is found and proved on the raw samples. It counts only if it survives their errors.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from msgspec.structs import replace

from pnpcert.certification.proof import Contradiction, Matrix, Term, flaws, term_admittance
from pnpcert.core.bands import Band
from pnpcert.core.matrices import EYE, EYE_COORDINATES, Array, from_coordinates, least
from pnpcert.synthesis.cone_program import above, best_multiplier, solved
from pnpcert.synthesis.curves import Sampled
from pnpcert.synthesis.inequalities import FEASIBLE, PAIRINGS, Inequalities
from pnpcert.synthesis.segmenting import Progress, share_done

HALVES = (slice(0, None, 2), slice(1, None, 2))
"""Every other sample, and the rest. One glitch can be in only one of the two."""
# A run is followed sample by sample until it is this long, and from then on in steps of 1%.
_CLOSELY_FOLLOWED = 4


def is_blocked(inequalities: Inequalities, interval: Band) -> bool:
    return inequalities.solve(*interval, target=FEASIBLE).slack < FEASIBLE


def blocked_runs(inequalities: Inequalities, band: Band, progress: Progress) -> list[list[float]]:
    """Each run of sampled frequencies at which no multiplier exists."""
    hz = np.unique(inequalities.sample_hz)
    hz = hz[(hz >= band[0]) & (hz <= band[1])]
    runs: list[list[float]] = [[]]
    k = 0
    while k < len(hz):
        f = float(hz[k])
        progress("Locating the conflict", share_done(f, band))
        best = inequalities.solve(f, f, target=FEASIBLE)
        if best.slack < FEASIBLE:
            runs[-1].append(f)
            following = f if len(runs[-1]) < _CLOSELY_FOLLOWED else 1.01 * f
        else:
            runs.append([])
            following = inequalities.first_short(best.m, f, FEASIBLE)
            # The multiplier vouches only as far as the lines, too, accept it.
            while inequalities.slack(best.m, f, min(following, band[1]), FEASIBLE) < FEASIBLE:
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
    best = inequalities.as_measured().solve(*interval, target=FEASIBLE)
    if best.slack >= FEASIBLE:
        return False
    doubt = inequalities.curves.doubt(best.points)
    corners = inequalities.corners(*interval)
    rows, offsets = inequalities.program(corners, best.points, best.angle_deg, -doubt)
    offsets = np.concatenate([offsets, EYE_COORDINATES[None] / np.sqrt(8)])
    axes = np.eye(len(inequalities.basis))
    for face in (*axes, *-axes):
        away = np.concatenate([rows, np.outer(EYE_COORDINATES, face)[None]])
        if best_multiplier(inequalities.basis, away, offsets)[1] > -FEASIBLE:
            return False
    return True


def survives_a_glitch(
    inequalities: Inequalities, halves: Sequence[Inequalities], intervals: Sequence[Band]
) -> bool:
    """Whether the scans are clean on the intervals, or each of their `HALVES` shows a conflict."""
    if all(inequalities.curves.is_clean(inequalities.on(*each)[1]) for each in intervals):
        return True
    return all(any(is_blocked(half, interval) for interval in intervals) for half in halves)


def culprits(inequalities: Inequalities, interval: Band) -> list[int]:
    """A set of types that conflict on the interval, none of which can be spared."""
    kept = list(range(len(inequalities.devices)))
    for k in kept[::-1]:
        others = [each for each in kept if each != k]
        if is_blocked(inequalities.only(others), interval):
            kept = others
    return kept


def contradiction(on_samples: Inequalities, interval: Band) -> Contradiction | None:
    """The dual solution on a blocked interval, if it passes the test that `verify` applies."""
    question, devices, curves = on_samples.request.question(), on_samples.devices, on_samples.curves
    assert isinstance(curves, Sampled)
    _, _, points, angles = on_samples.solve(*interval, target=FEASIBLE)
    blank, spread = Matrix.of(0 * EYE), question.angle_spread_deg
    terms = [Term(hz=hz, line=end, x=blank) for hz in sorted({*interval}) for end in ("min", "max")]
    for span, hz, sampled, angle in zip(
        points.span, points.hz, points.sampled, angles, strict=True
    ):
        i, k = curves.owner[span].tolist()
        term = Term(hz=float(hz), device=i, point=k, x=blank)
        if not sampled and devices[i].points[k].model is None:
            term = replace(term, between="Z" if curves.in_z[span] else "Y")
        # Two angles a quarter turn apart stand for all of them.
        for turned in (0.0, 90.0) if spread == 90 else (float(np.clip(angle, -spread, spread)),):
            for ends in [None] if question.min_scr is None else PAIRINGS:
                terms.append(replace(term, angle_deg=turned, weakest=ends))
    terms = list(dict.fromkeys(terms))
    x = _weights(np.array([term_admittance(term, question, devices) for term in terms]))
    if x is None:
        return None
    terms = [replace(term, x=Matrix.of(each)) for term, each in zip(terms, x, strict=True)]
    claim = Contradiction(interval_hz=interval, terms=terms)
    return None if flaws(claim, question, devices) else claim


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
