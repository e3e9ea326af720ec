"""One run of `synthesize`: try the candidates on their published text, or explain why none does."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

from pnpcert.api import synthesis_results as results
from pnpcert.api.synthesis_inputs import revised
from pnpcert.certification.certificate import Certificate, DeviceResult
from pnpcert.certification.proof import Proof
from pnpcert.certification.verdict import judge
from pnpcert.core.bands import Band
from pnpcert.core.spectrum import Device, sampled
from pnpcert.core.standard import Segment, Standard
from pnpcert.documents.standard_file import load
from pnpcert.synthesis import plan as plans
from pnpcert.synthesis.inequalities import Inequalities, Request
from pnpcert.synthesis.lowest_scr import lowest_scr
from pnpcert.synthesis.refusal import Refusal, explained, not_passive
from pnpcert.synthesis.search import candidates
from pnpcert.synthesis.segmenting import Progress, silent
from pnpcert.synthesis.strongest import NetworkMargin


class Heading(NamedTuple):
    """What the caller says of the standard. None leaves it to the default, or to the old one."""

    name: str | None
    issuer: str | None
    revision: int | None


@dataclass(frozen=True)
class SynthesisJob:
    devices: Sequence[Device]
    request: Request
    heading: Heading
    _: KW_ONLY
    old: Standard | None
    breaks_hz: Sequence[float] | None
    passive_above_hz: float | None
    fewest: bool
    network: NetworkMargin | None
    from_network: Sequence[Device]
    """The types that only the network names."""
    scan_error: float
    progress: Progress

    def run(self) -> tuple[Standard | None, Certificate, Proof | None]:
        plan, before = self._plan()
        finely = [sampled(device, self.request.band_hz) for device in self.devices]
        inequalities = Inequalities(finely, self.request, self.scan_error)
        trial, refusal, cleared = None, not_passive(inequalities, plan), False
        if refusal is None:
            trial, blocked = self._best(inequalities, plan)
            cleared = trial is not None
            if trial is None:
                # A candidate for the scans as measured shows where they need to be better.
                trial, blocked = self._best(inequalities.as_measured(), plan, for_grid=False)
            if trial is None:
                refusal = explained(inequalities, plan, blocked, self.progress)
        if trial is not None and trial.passes:
            changes = plans.changes(self.old, trial.standard, before) if self.old else None
            certificate = results.published(self, trial, changes)
            return trial.standard, certificate, None
        refusal = refusal or Refusal(
            "Cannot tell whether a standard exists: the scans are too poor to prove one."
        )
        lowest = None
        if not cleared and results.all_stable_alone(self):
            refusal, lowest = self._with_a_ratio(inequalities, refusal)
        return None, *results.withheld(self, refusal, trial.results if trial else [], lowest)

    def _plan(self) -> tuple[plans.Plan, list[DeviceResult]]:
        """The plan, and for an extension the verdicts under the old multipliers."""
        passive = self.passive_above_hz
        if self.old is None:
            return plans.new_plan(self.request, self.breaks_hz, passive, self.fewest), []
        old = replace(self.old, min_scr=self.request.min_scr)
        before = [judge(device, old, self.scan_error) for device in self.devices]
        return plans.extension_plan(old, self.request, before, passive, self.fewest), before

    def _best(
        self, inequalities: Inequalities, plan: plans.Plan, for_grid: bool = True
    ) -> tuple[results.Trial | None, Sequence[Band]]:
        """The first candidate that passes, or else the last; or the intervals that have none."""
        trial = None
        for each in candidates(inequalities, plan, self.progress, self.network, for_grid):
            if each.blocked:
                return None, each.blocked
            # The verdicts are on the text that will be published, and owe nothing to the solver.
            standard = self._standard(each.segments)
            loaded = load(standard)
            verdicts = [judge(device, loaded.standard, self.scan_error) for device in self.devices]
            ceiling = None if inequalities.exact else each.ceiling
            if (trial := results.Trial(standard, loaded, verdicts, ceiling)).passes:
                break
        return trial, []

    def _standard(self, segments: Sequence[Segment]) -> Standard:
        old, (name, issuer, revision) = self.old, self.heading
        if old is None:
            name, scope = name or "synthesized", vars(self.request)
            return Standard(segments, name=name, issuer=issuer, revision=revision, **scope)
        new = replace(
            old,
            segments=plans.rejoined(old, segments),
            name=name or old.name,
            issuer=issuer or old.issuer,
            min_scr=self.request.min_scr,
        )
        return revised(old, new, revision)

    def _with_a_ratio(
        self, inequalities: Inequalities, refusal: Refusal
    ) -> tuple[Refusal, float | None]:
        """The refusal with the short-circuit ratio that would do, where one is what it lacks."""
        request = self.request
        if request.min_scr is not None:
            lowest = self._lowest(inequalities)
            if lowest is None or lowest <= request.min_scr:
                return refusal, None
            remedy = f"Raise the ratio: the lowest that admits every type is --min-scr {lowest:g}."
            # Where m = I is what is violated, the ratio that makes up for it is seldom of use.
            at = len(refusal.remedies) if refusal.conflicts and not refusal.contradictions else 0
            remedies = [*refusal.remedies[:at], remedy, *refusal.remedies[at:]]
            return replace(refusal, remedies=remedies), lowest
        if not refusal.contradictions or (self.old and self.old.angle_spread_deg != 90):
            return refusal, None
        lacking = ["--angle-spread 90"] if request.angle_spread_deg != 90 else []
        untried = [] if 0 < request.rx[0] <= request.rx[1] < math.inf else ["--rx 0.02 1"]
        if any(device.unit != "pu" for device in self.devices):
            untried.append("each scan's --rating and --voltage")
        lowest = None if untried else self._lowest(inequalities)
        needs = "".join(f", with {each}" for each in lacking + untried)
        needs += ", without --fewest-segments" if self.fewest else ""
        if lowest is not None:
            remedy = (
                f"Admit grid followers where the grid is strong enough: --min-scr {lowest:g} or "
                f"more{needs}."
            )
        elif untried and any(len(each.types) == 1 for each in refusal.conflicts):
            remedy = (
                f"If it is a grid follower, a strong grid can admit it: try --min-scr 3{needs}."
            )
        else:
            return refusal, None
        leaving = sum(each.startswith("Leave out") for each in refusal.remedies)
        remedies = [*refusal.remedies[:leaving], remedy, *refusal.remedies[leaving:]]
        return replace(refusal, remedies=remedies), lowest

    def _lowest(self, inequalities: Inequalities) -> float | None:
        def at(min_scr: float) -> "SynthesisJob":
            request = replace(self.request, angle_spread_deg=90.0, min_scr=min_scr)
            return replace(self, request=request, fewest=False, progress=silent)

        def works(min_scr: float) -> bool:
            job = at(min_scr)
            trial = job._best(inequalities.under(job.request), job._plan()[0], for_grid=False)[0]
            return trial is not None and trial.passes

        # An extension opens the most at the least ratio.
        least = at(0.0)
        return lowest_scr(inequalities.under(least.request), least._plan()[0], works, self.progress)
