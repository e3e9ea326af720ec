"""From device types to candidate segments, which are still to be judged."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pnpcert.certification.findings import SolverFellBack
from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError
from pnpcert.core.findings import Finding
from pnpcert.core.standard import Segment
from pnpcert.core.workers import Progress
from pnpcert.synthesis.followers import FollowerSegments, NetworkHeadroom
from pnpcert.synthesis.inequalities import FEASIBLE, Inequalities
from pnpcert.synthesis.plan import Plan
from pnpcert.synthesis.segmenting import fewest_segments, segment, survey, widest_margin_segments


class Candidate(NamedTuple):
    """Segments for the whole band, or the intervals for which none were found."""

    segments: list[Segment]
    ceiling: float | None = None
    blocked: Sequence[Band] = ()
    findings: Sequence[Finding] = ()


def candidates(
    inequalities: Inequalities,
    plan: Plan,
    progress: Progress,
    network: NetworkHeadroom | None = None,
    for_grid: bool = True,
) -> Iterator[Candidate]:
    """Candidates that clear the scans' uncertainty, the most useful first; or one that is blocked.

    Without `for_grid`, a standard for followers need only exist.
    """
    if inequalities.request.min_scr is None:
        choices: Iterator[Candidate] = iter([_plain(inequalities, plan, progress)])
    else:
        options = FollowerSegments(inequalities, plan, progress, for_grid)
        choices = _for_followers(options, network, for_grid)
    for each in choices:
        yield each._replace(segments=sorted([*plan.given, *each.segments], key=lambda s: s.from_hz))


def _for_followers(
    options: FollowerSegments, network: NetworkHeadroom | None, for_grid: bool
) -> Iterator[Candidate]:
    if options.blocked:
        yield Candidate([], blocked=[options.blocked])
        return
    if for_grid:
        yield Candidate(options.strongest(network))
    yield Candidate(options.safest())


def _plain(inequalities: Inequalities, plan: Plan, progress: Progress) -> Candidate:
    if not plan.open_bands:
        return Candidate([])
    if plan.breaks_hz is not None:
        solved = {band: inequalities.solve(*band) for band in plan.fixed_intervals()}
        if blocked := [band for band, best in solved.items() if best.slack <= FEASIBLE]:
            return Candidate([], blocked=blocked)
        return Candidate([segment(*band, best.m) for band, best in solved.items()])
    fell_back: list[Finding] = []
    try:
        if not plan.fewest and (
            widest := widest_margin_segments(inequalities, plan.open_bands, progress)
        ):
            return Candidate(*widest)
    except PnpcertError as error:
        # Near a stability limit the ceiling all but vanishes, and a program that is scaled by it
        # can defeat the solver. The search below is not scaled.
        fell_back.append(SolverFellBack(str(error)))
    surveys = [survey(inequalities, band, progress) for band in plan.open_bands]
    if blocked := [each.blocked for each in surveys if each.blocked]:
        return Candidate([], blocked=blocked)
    ceiling = min(each.ceiling for each in surveys)
    parts = (fewest_segments(inequalities, each.edges, ceiling, progress) for each in surveys)
    return Candidate([each for part in parts for each in part], ceiling, findings=fell_back)
