"""The sentence of each finding on a device, a search for a standard, advice or a CI gate."""

import math

from pnpcert.certification import findings as f
from pnpcert.certification.certificate import with_infinity
from pnpcert.certification.gates import Movement
from pnpcert.core.as_text import count, hertz, listed, number, percent
from pnpcert.core.findings import Finding
from pnpcert.estimation.thresholds import FEWEST_SAMPLES

FIXED_POINT = "It holds the operating point fixed: scan the real arrangement to certify it."
DECLARATION = (
    "With it you sign that this unit, with these settings, has run on a stiff source at each "
    "scanned operating point, and settled with no lasting or growing oscillation. The result names "
    "the declaration, and an operator may refuse it."
)

_UNRESOLVED = {
    "hole": "The samples are too few or too far apart on {where}.",
    "narrow": "A resonance narrower than the sample spacing shows on {where}.",
    "dip": "The samples meet the standard, but the curve between them seems not to, on {where}.",
    "within error": "The samples violate the standard on {where}, but by less than the scan's "
    "declared or measured error: only a more accurate scan can settle it.",
    "known error": "The margin does not clear the scan's declared or measured error, up to "
    "{share}, on {where}: only a more accurate scan can settle it.",
    "sparse": "The samples are too sparse for their noise on {where}.",
    "noise": "The margin does not clear the scan's noise on {where}. More frequencies will not "
    "help: scan again with a longer window or a larger amplitude.",
    "misfit": "The margin does not clear what the fitted curve leaves unexplained on {where}: "
    "scan there again, more densely.",
}
_ALONE = {
    "too short": f"A scan of fewer than {FEWEST_SAMPLES} samples is too short to search for a mode "
    "that is unstable on a stiff source.",
    "sparse": "The scan may show {mode} that is unstable on a stiff source, where its samples are "
    "too far apart to tell.",
    "weak": "The scan shows either {mode} that is unstable on a stiff source, or an error of its "
    "own.",
    "narrow": "Near {near} the scan shows either a resonance too narrow to tell whether it is "
    "stable on a stiff source, or an error of its own.",
    "unexplained": "No model explains the scan, least of all near {near}, so it gives no evidence "
    "that the device is stable on a stiff source.",
    "end sample": "The scan's end, at {near}, does not fit the other samples. A mode that is "
    "unstable on a stiff source would look so: add samples beyond that end, and denser ones there.",
    "slow": "The scan shows {mode} among its lowest samples, which cannot tell whether it is "
    "stable on a stiff source: add samples below the band, and denser ones there.",
    "beyond": "The top of the scan points to {mode} that is unstable on a stiff source: scan past "
    "that frequency.",
}
_MISREAD = {
    "gives out power": "It gives out power at nearly every high frequency, as no device does: it "
    "may have the current reversed ({remedy}).",
    "centred on f0": "It looks about {hz:g} Hz as a dq scan does about 0 Hz: its frequencies may "
    "be those of the stationary frame, shifted by the fundamental (pass --frequency-frame "
    "stationary --f0 {hz:g}, or correct the file).",
    "angular ends": "Its first and last frequencies are round numbers times 2 pi: the frequencies "
    "may be in rad/s, read as Hz ({remedy}).",
    "angular f0": "It is inductive as if the grid ran at {hz:.0f} Hz: the frequencies may be in "
    "rad/s, read as Hz ({remedy}).",
    "backward": "Its inductance couples d and q as if the frame turned backwards: it may have the "
    "q axis mirrored ({remedy}).",
    "stiff on q": "It resists a slow change of v_q and follows one of v_d, where a grid-forming "
    "unit does the opposite: the frame may be 90 degrees off ({remedy}).",
}
# By whether q is mirrored, the current reversed and the frame turned.
_OTHER_READING = {
    (True, False, False): "the q axis mirrored (--q-axis)",
    (False, True, False): "the current reversed (--current)",
    (True, True, False): "both q mirrored and the current reversed (--q-axis, --current)",
    (False, False, True): "the frame turned by 90 degrees (--frame-angle)",
    (True, False, True): "q mirrored and the frame turned by 90 degrees (--q-axis, --frame-angle)",
}
_NO_STANDARD = {
    "conflict": "No standard exists{ratio}.",
    "grid": "No standard exists whose classes admit these types and certify the grid.",
    "breaks": "No standard exists{ratio} with these breaks.",
    "held passivity": "No standard holds m = I that far down: a type is not passive there.",
    "old passivity": "No extension keeps m = I where this standard has it: a type is not passive "
    "there.",
    "unstable alone": "No standard exists.",
}
_LEAVE_OUT = {
    "no multiplier": "",
    "not passive": ", or retune for passivity there",
    "unstable alone": ", or retune it: no standard can admit it",
}
_NEEDS = {
    "any angle": ", with --angle-spread 90",
    "bounded rx": ", with --rx 0.02 1",
    "ratings": ", with each scan's --rating and --voltage",
    "not fewest": ", without --fewest-segments",
}
_DIAGNOSIS = {
    "unstable alone": "It is unstable alone on a stiff source: retune it before anything else.",
    "passes": "It passes the standard as it is, and needs no remedy.",
    "inconclusive": "The scan cannot settle whether it passes, so no remedy is prescribed.",
    "oscillates": "The instability is real: it oscillates behind the lines that are listed.",
    "slow mode": "A mode slower than the scan is estimated to become unstable on the lines listed: "
    "confirm it with a power-flow study, or with a scan that reaches lower.",
    "strict standard": "No line of the standard's R/X range was found to make it oscillate on the "
    "scanned band, so the failure may be the standard's strictness.",
    "lines unknown": "The scan is too coarse or too noisy to tell on which lines it oscillates: "
    "scan it more densely, or more accurately.",
    "alone assumed": "The scan does not show that it is stable alone, which all of this assumes.",
    "gives too little": "No line was found to make it oscillate alone. The floors ask for more "
    "than that, since the grid counts on what its class gives, or has only so much to spare.",
    "other floors": "Only the operator can tell whether the grid has room for it: ask for `pnpcert "
    "synthesize --extend` with this scan.",
    "remedies confirmed": f"Each remedy was confirmed by check. {FIXED_POINT}",
}
_UNTESTABLE = {
    "ratio": "--max-scr cannot be tested, since it has no required short-circuit ratio: that needs "
    "a scan in per unit, or --rating and --voltage.",
    "baseline margin": "--max-loss cannot be tested, since the baseline has no margin for it: "
    "record a new baseline.",
    "baseline class": "--max-loss cannot be tested, since the baseline is for another class: "
    "record a new baseline.",
    "baseline device": "--max-loss cannot be tested, since the baseline has no device of this "
    "name: record a new baseline.",
    "ratio of baseline only": "--max-loss cannot be tested on the required short-circuit ratio, "
    "which only the baseline has: use the same standard, --rating and --voltage, or record a new "
    "baseline.",
}


def sentence(finding: Finding) -> str:
    text = _of_the_band(finding) or _of_the_unit(finding) or _of_a_search(finding)
    return text or _of_advice_or_a_gate(finding)


def _of_the_band(finding: Finding) -> str | None:
    match finding:
        case f.Violates(bands):
            return f"It violates the standard on {hertz(bands, most=6)}."
        case f.NotAFormer(name):
            return (
                f"Units of the class {name} must form the grid, and this one does not act as a "
                "voltage source behind less than its base impedance."
            )
        case f.BelowFloor(side, hz, own, net, floor, turn):
            coupled = f", and {net:.3g} less its coupling to the other" if own > floor else ""
            return (
                f"At {number(hz)} Hz its {side}-sequence admittance, turned by {turn:+.0f} "
                f"degrees, has a real part of {own:.3g} per unit{coupled}. The floor is "
                f"{floor:.3g}."
            )
        case f.NotScanned(bands):
            return f"The scan does not reach {hertz(bands)}."
        case f.Unresolved(cause, bands, error):
            return _UNRESOLVED[cause].format(where=hertz(bands, most=6), share=percent(error))
        case f.IsolatedViolation(bands):
            return (
                f"The violation at {hertz(bands, most=6)} is one isolated sample: measure that "
                "frequency again to rule out a glitch."
            )
        case f.RoughScan(band, error):
            return (
                f"Within {hertz([band])} the scan is rough. An error of up to {percent(error)} is "
                "allowed for, only where it is that rough."
            )
        case f.ViolatesOutsideBand(bands):
            where = hertz(bands, most=6)
            return f"Outside the band, and not judged: the margin is below zero on {where}."
        case f.ModelReach(lo, hi):
            return f"This model by itself meets the standard on {hertz([with_infinity((lo, hi))])}."
        case f.StrictStandard():
            return (
                "The ratio that this standard requires is far above the unit's own limit. "
                f"{_why_strict(finding)} The operator could admit this type with `pnpcert "
                "synthesize --extend`, or judge the real grid with `pnpcert network`."
            )
        case f.LeftOut(hz, shares):
            each = [f"{number(at)} Hz ({percent(x)} off)" for at, x in zip(hz, shares, strict=True)]
            return (
                f"The other samples do not bear out the one at {listed(each, most=12)}. It was "
                "left out of the fit, and counts as error there. A narrow resonance would look "
                "the same, so measure again there, and close beside it."
            )
        case f.ActiveAboveFundamental(bands):
            return (
                f"Not passive above the fundamental, on {hertz(bands, most=6)}: cables resonate "
                "there, and this check alone does not cover their capacitance."
            )
        case f.SlowLimit(below_hz, scr):
            return (
                f"Below the band, and not judged: a mode slower than {number(below_hz)} Hz may "
                f"become unstable at a short-circuit ratio of about {scr:.2g} already. That is an "
                "estimate: confirm it with a power-flow study."
            )
    return None


def _why_strict(finding: f.StrictStandard) -> str:
    where = hertz([finding.segment_hz])
    if finding.cause == "scan error":
        return f"On {where} the scan's error is large, and counts against it."
    if not finding.nonpassive_hz:
        return f"It is passive on {where}, but the multiplier there was made for other types."
    demand = "asks for passivity" if finding.cause == "passivity" else "was made for other types"
    active = hertz(finding.nonpassive_hz, most=3)
    return f"It is not passive on {active}, and the multiplier on {where} {demand}."


def _of_the_unit(finding: Finding) -> str | None:
    match finding:
        case f.UnstableAlone(hz, growth, evidence):
            what = (
                "The scan shows an unstable resonance"
                if evidence == "scan"
                else "A mode is unstable"
            )
            return (
                f"{what} at {number(hz)} Hz, growing at {growth:.3g}/s: the device is not stable "
                "alone on a stiff source."
            )
        case f.UndampedAlone(hz, growth):
            return (
                f"The model has an undamped mode on a stiff source ({number(hz)} Hz, growing at "
                f"{growth:.3g}/s): damp it or remove it."
            )
        case f.AloneInDoubt(cause, near, rate, error):
            text = _ALONE[cause].format(near=f"{number(near or 0)} Hz", mode=_mode(near or 0, rate))
            if error is None:
                return text
            return (
                f"{text} A stable model comes within {100 * error:g}%: if the scan can be that far "
                f"off, --scan-error {100 * error:g} settles this doubt."
            )
        case f.Declare(is_all):
            effect = "is all that is missing" if is_all else "would lift that one doubt"
            return f"The declaration --stable-alone {effect}. {DECLARATION}"
        case f.SuggestedMode(hz, growth, ground):
            reason = "That is overruled only because the unit is said to have settled on one."
            if ground == "shape":
                reason = "The evidence is too slight to block a pass."
            return f"The scan suggests {_mode(hz, growth)} that grows on a stiff source. {reason}"
        case f.RestsOnDeclaredError(share):
            return (
                f"The scan misses the nearest stable model by {percent(share)}. That is taken to "
                "be the declared error: if the scan is in truth more accurate, the device may be "
                "unstable alone."
            )
        case f.OddRating(peak) | f.RatingInDoubt(peak):
            return (
                f"Its admittance peaks at {peak:.2g} per unit, which is not like a converter on "
                "its own rating. Every strength is wrong if the base is: check that the rating is "
                "in MVA and the voltage in kV, and the unit in which the currents were recorded."
            )
        case f.OtherReading(mirrored, is_reversed, turned):
            reading = _OTHER_READING[mirrored, is_reversed, turned]
            return f"With {reading} no sample would be violated: check the scan's conventions."
        case f.Misread(sign, convention, value, place, at):
            remedy = {
                "data": "correct the data",
                "sidecar": f"correct {convention} in the sidecar",
                "option": f"pass --{convention.removesuffix('_deg').replace('_', '-')} {value}",
            }[place]
            return _MISREAD[sign].format(remedy=f"if so, {remedy}", hz=at)
    return None


def _mode(hz: float, growth_per_s: float | None) -> str:
    rate = "" if growth_per_s is None else f" ({growth_per_s:+.2g}/s in the fit)"
    return f"a mode near {number(hz)} Hz{rate}"


def _of_a_search(finding: Finding) -> str | None:
    match finding:
        case f.StandardFound(segments):
            return f"Found a standard of {count(segments, 'segment')}."
        case f.StandardKept():
            return "Every type passes the standard as it is: nothing changes."
        case f.StandardChanged(segments, revision):
            changed = count(segments, "segment") if segments else "no multiplier in the band"
            return (
                f"Changed {changed}. This is revision {revision}: every vendor must check again. "
                "A type whose scan was not given here may no longer pass."
            )
        case f.FloorsLowered(classes, revision):
            changed = f"Only the floors of {listed(classes)} are new or lower"
            return (
                f"{changed if classes else 'No floor has changed'}. This is revision {revision}, "
                "and the certificates that were issued still stand."
            )
        case f.FloorsChanged(classes, revision):
            return (
                f"This is revision {revision}. It asks something new of {listed(classes)}, so the "
                "certificates that were issued no longer stand: every vendor must check again."
            )
        case f.GridCertified(network, headroom, doubts, rests_on_loads):
            margin = "nothing takes any" if headroom is None else f"its margin is {headroom:.3g}"
            said = f"The classes alone give {network} the strength that it needs: {margin}."
            said += " That counts on its loads being impedances." * rests_on_loads
            return said + f" `pnpcert strength` doubts that file: {listed(doubts)}." * bool(doubts)
        case f.TypicalGrid(share):
            return (
                f"It is made for a typical grid with {percent(share)} followers. Only `pnpcert "
                "strength` can tell whether it certifies yours, and --network makes it do so."
            )
        case f.FewerMva(name, share):
            return f"Connect fewer MVA of the class {name}: {percent(share)} of what is planned."
        case f.GiveEveryClass(classes):
            return (
                f"Give the types of {listed(classes)} too, so that the multipliers may change. "
                "Every vendor must then check again."
            )
        case f.NoStandard(why, ratio):
            return _NO_STANDARD[why].format(
                ratio="" if ratio is None else f" with --min-scr {ratio:g}"
            )
        case f.StandardUnknown([]):
            return "Cannot tell whether a standard exists: the scans are too poor to prove one."
        case f.StandardUnknown(bands):
            return (
                f"Cannot tell whether a standard exists: on {hertz(bands, most=6)} no multiplier "
                "was found, but the scans are too uncertain there to rule one out."
            )
        case f.NoStandardToMeet():
            return "No standard was found for it to meet."
        case f.PassivityLost(bands):
            return (
                f"m = I no longer holds on {hertz(bands)}: cables and filters have lost their "
                "cover there."
            )
        case f.NetworkTypesAdded(types):
            return f"The network's other types are admitted too: {listed(types)}."
        case f.ChargingRisk(name, bands):
            return (
                f"{name} is not passive on {hertz(bands, most=4)}. Where m is not I, line charging "
                "takes strength that grows with frequency, so `strength` will certify few grids "
                "there: cables can resonate with this type. Have it made passive, or judge your "
                "own grid with `network`."
            )
        case f.SolverFellBack(error):
            return (
                f"The search for the widest margins stopped ({error}). The fewest segments were "
                "sought instead, which may leave vendors less room."
            )
        case f.LeaveOut(types, cause):
            return f"Leave out {listed(types)}{_LEAVE_OUT[cause]}."
        case f.NarrowAngles(spread):
            return f"Narrow the angles: --angle-spread {spread:g}."
        case f.NarrowRx(rx):
            return "Narrow the R/X range: --rx {:g} {:g}.".format(*with_infinity(rx))
        case f.NarrowBand((lo, hi)):
            return (
                f"Narrow the band: --band {lo:g} {hi:g}. That only leaves the conflict unjudged, "
                "and needs a study of its own."
            )
        case f.PassiveAbove(hz, freed, is_extension):
            return (
                f"{'Give up m = I below' if is_extension else 'Hold m = I only from'} {hz:g} Hz: "
                f"--passive-above {hz:g}. Cables and filters may then lose their cover on "
                f"{hertz(freed)}, and this type can oscillate with them."
            )
        case f.MoveBreaks():
            return "Move or add breaks, or drop --breaks to have them chosen."
        case f.ScanAccurately():
            return "Scan more accurately there, and try again."
        case f.RaiseRatio(lowest):
            return f"Raise the ratio: the lowest that admits every type is --min-scr {lowest:g}."
        case f.AdmitFollowers(ratio, needs):
            also = "".join(_NEEDS[each] for each in needs)
            if ratio is None:
                return (
                    f"If it is a grid follower, a strong grid can admit it: try --min-scr 3{also}."
                )
            return (
                f"Admit grid followers where the grid is strong enough: --min-scr {ratio:g} or "
                f"more{also}. That alone certifies no grid. For one that does, give formers and "
                "followers as classes, with --class NAME=SCANS and your --network."
            )
    return None


def _of_advice_or_a_gate(finding: Finding) -> str:
    match finding:
        case f.Diagnosis(case):
            return _DIAGNOSIS[case]
        case f.RatioNotAdmitted(required, allowed):
            return (
                "This standard's multipliers admit it only from a short-circuit ratio of "
                f"{required:.3g}, and the standard allows {allowed:g}."
            )
        case f.NoSeriesRemedy(rx):
            return (
                f"No series impedance of R/X {rx:g} was found with which this scan passes and "
                "stays stable."
            )
        case f.NoParallelRemedy(partner, share):
            return f"No share of {partner} up to {share:g} makes it pass."
        case f.BelowMinMargin(margin, limit):
            return f"The margin {margin:.4g} is below --min-margin {limit:g}."
        case f.AboveMaxScr(required, limit):
            return f"The required short-circuit ratio {required:.4g} is above --max-scr {limit:g}."
        case f.BeyondMaxLoss(then, now, band, point, is_ratio, limit):
            moved = movement_sentence(Movement(then, now, band, point, is_ratio))
            return f"{moved}, beyond --max-loss {100 * limit:g}%."
        case f.AlsoLost(bands):
            return f"It also lost too much margin on {hertz(bands, most=6)}."
        case f.GateUntestable(lacking):
            return _UNTESTABLE[lacking]
        case f.GoneFromBaseline(devices):
            return f"In the baseline, but not checked now: {listed(devices, most=8)}."
        case f.OtherBaselineStandard():
            return "The baseline was judged by another standard, so the margins differ in kind."
        case f.BaselineWithoutSegments(release):
            return (
                f"The baseline, from release {release}, has no margins by segment, so a loss on "
                "one segment can go unseen: record a new baseline."
            )
    raise LookupError(f"the finding {finding.code} has no sentence")


def movement_subject(movement: Movement) -> str:
    if movement.band_hz:
        return f"the margin on {hertz([movement.band_hz])}"
    if movement.point is not None:
        return f"the margin at {movement.point}"
    return "the required short-circuit ratio" if movement.is_ratio else "the least margin"


def movement_figures(movement: Movement) -> str:
    share = f" ({100 * movement.change:+z.1f}%)" if math.isfinite(movement.change) else ""
    return f"from {movement.then:.3g} to {movement.now:.3g}{share}"


def movement_sentence(movement: Movement) -> str:
    return f"T{movement_subject(movement)[1:]} went {movement_figures(movement)}"
