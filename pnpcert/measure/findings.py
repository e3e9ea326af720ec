"""What there is to say of the making of a scan."""

from typing import Literal

from pnpcert.core.findings import Caution, Doubt, Note, Violation

Unrest = Literal["grows", "oscillates", "decays", "drifts", "diverges"]
Loss = Literal["absent", "one direction", "unresolved", "weak", "unlisted"]
Unshown = Literal["weak source", "too little", "unrest"]
Timing = Literal["held", "interpolated", "late", "late-interpolated"]


class DoesNotSettle(Violation, frozen=True, tag="does-not-settle"):
    """The unit's current has not come to rest, so no scan is made."""

    how: Unrest
    hz: float | None = None


class NotSettledError(Exception):
    """Ends the work on a unit that does not settle. It is an answer, and no fault of the input."""

    def __init__(self, finding: DoesNotSettle) -> None:
        super().__init__(finding)
        self.finding = finding


class LastingOscillation(Doubt, frozen=True, tag="lasting-oscillation"):
    """The current holds an oscillation that no injected tone explains."""

    hz: float
    share: float


class CurrentReversed(Doubt, frozen=True, tag="current-direction-doubted"):
    """With its current counted this way, the unit gives out power where no control acts."""

    current: Literal["in", "out"]


class PhasesShifted(Doubt, frozen=True, tag="currents-shifted"):
    """The currents seem turned against the voltages, as when each is of another phase."""


class OwnHarmonic(Doubt, frozen=True, tag="harmonic-of-its-own"):
    """On an ideal source, the model draws a harmonic that is a large share of its rated current."""

    hz: float
    share: float


class TimingUnclear(Doubt, frozen=True, tag="step-timing-unclear"):
    """The model's first response to a voltage fits no known way of stepping."""

    taken: Timing


class TonesLeftOut(Caution, frozen=True, tag="tones-left-out"):
    """These frequencies are not in the scan."""

    why: Loss
    hz: tuple[float, ...]


class NotLinear(Caution, frozen=True, tag="not-linear"):
    """The scan moves when the amplitude is halved, and its error allows for that."""

    share: float
    hz: float
    amplitude: float


class NotShownStable(Note, frozen=True, tag="not-shown-stable-alone"):
    """The runs do not show that the unit settles on a stiff source."""

    why: Unshown


class OtherChannels(Note, frozen=True, tag="other-channels-not-read"):
    """The record has other three-phase channels, which were not read."""

    names: tuple[str, ...]


class UnitsAssumed(Note, frozen=True, tag="units-assumed"):
    """Nothing states the units of the voltages and currents."""

    units: str


class StillOpen(Note, frozen=True, tag="verdict-still-open"):
    """The frequencies that were added do not settle the verdict under the standard."""


class TonesMoved(Note, frozen=True, tag="tones-moved"):
    """Listed frequencies were moved, onto the common period or clear of other lines."""

    listed_hz: tuple[float, ...]
    moved_hz: tuple[float, ...]
