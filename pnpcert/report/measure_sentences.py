"""The sentence of each finding on the making of a scan."""

from collections.abc import Sequence

from pnpcert.core.as_text import listed, number, percent
from pnpcert.core.findings import Finding
from pnpcert.measure import findings as f

_UNREST = {
    "grows": "a mode{at} grows. Damp it before you scan",
    "oscillates": "it keeps oscillating{at}. Damp that before you scan",
    "decays": "its transient{at} is still decaying. Give it longer before the end of the run",
    "drifts": "its mean current is still moving. Give it longer before the end of the run",
    "diverges": "its current grows without bound. Check its parameters, its units and the step",
}
_LOSSES = {
    "absent": "No run holds the listed tones at {}, so the scan lacks them.",
    "one direction": "The scan lacks {}, where the runs do not move the voltage in two directions.",
    "unresolved": "The scan lacks {}: too near a harmonic or another tone for runs of this length.",
    "weak": "Weak lines of the voltage at {} were not taken for tones. If they are, list them all "
    "with --tones.",
    "unlisted": "The voltage also has lines at {}, which are not listed and were not measured.",
}
_NOT_SHOWN = {
    "weak source": "the tones of the voltage vary as they do behind an impedance",
    "too little": "their tones are too few, too close or too noisy to show a stiff source",
    "unrest": "its current holds a small oscillation, ripple or drift of its own",
}
_UNITS = {"V,A": "volts and amperes", "kV,kA": "kV and kA", "pu": "per unit of the rated peaks"}


def sentence(finding: Finding) -> str:
    match finding:
        case f.DoesNotSettle(how, hz):
            at = f" at {number(hz)} Hz in the dq frame" if hz else ""
            return f"The unit does not settle: {_UNREST[how].format(at=at)}."
        case f.LastingOscillation(hz, share):
            return (
                f"The current oscillates at {number(hz)} Hz in the dq frame, by {percent(share)} "
                "of its strongest response to a tone, and no injection explains it. The "
                "unit may not have settled: record it without tones, and look."
            )
        case f.CurrentReversed(current):
            other = "out" if current == "in" else "in"
            return (
                f"With its current counted {current}, the unit gives out power above the nominal "
                f"frequency, as no real one does. Scan again with --current {other}, or check that "
                "each current is of its voltage's phase."
            )
        case f.PhasesShifted():
            return (
                "Well above the nominal frequency, one sequence gives out power and the other does "
                "not, as in no real unit. Check that each current is of its voltage's phase, on "
                "the same side of any transformer, and whether you need --line-to-line."
            )
        case f.OwnHarmonic(hz, share):
            return (
                f"On an ideal source, the unit draws {percent(share)} of its rated current at "
                f"{number(hz)} Hz in the dq frame. That may be an oscillation that has locked to a "
                "harmonic: run it without tones, and look."
            )
        case f.TimingUnclear(taken):
            return (
                f"The model's first response fits no known way of stepping, and was taken as "
                f"'{taken}'. Half a step of delay is in doubt: say how it steps with --timing."
            )
        case f.TonesLeftOut(why, hz):
            return _LOSSES[why].format(_hertz(hz))
        case f.NotLinear(share, hz, amplitude):
            return (
                f"Halving the amplitude from {percent(amplitude)} moves the scan by up to "
                f"{percent(share)}, at {number(hz)} Hz. Its error allows for that. Try a lower "
                "--amplitude against a limiter, or a higher one against noise or a dead band. A "
                "mode that is slow to decay does the same."
            )
        case f.NotShownStable(why):
            return (
                f"The runs do not show that the unit is stable alone: {_NOT_SHOWN[why]}. The "
                "scan's shape must show it, unless you declare it with `check --stable-alone`."
            )
        case f.OtherChannels(names):
            return (
                f"Not read: the three-phase sets of {listed([repr(n) for n in names], 8)}. "
                "--channels chooses among them."
            )
        case f.UnitsAssumed(units):
            return f"No units are stated, and {_UNITS.get(units, units)} were assumed: see --units."
        case f.StillOpen():
            return "Under this standard the scan is still inconclusive: `pnpcert check` says why."
        case f.TonesMoved(listed_hz, moved_hz):
            return (
                f"The tones at {_hertz(listed_hz)} were moved to {_hertz(moved_hz)}, onto the "
                "common period and clear of harmonics and mirror images."
            )
    raise LookupError(f"the finding {finding.code} has no sentence")


def _hertz(hz: Sequence[float]) -> str:
    return listed([f"{each:.6g}" for each in hz], 8, " Hz")
