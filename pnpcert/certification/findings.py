"""What there is to say of a device, of a search for a standard, of advice and of a CI gate."""

from typing import Literal

from pnpcert.core.bands import Band
from pnpcert.core.findings import Caution, Doubt, Hint, Note, Remedy, Violation
from pnpcert.estimation.stiff_source import AloneDoubt, Ground

Cause = Literal["hole", "narrow", "dip", "within error", "known error", "sparse", "misfit", "noise"]
Side = Literal["positive", "negative"]
Need = Literal["any angle", "bounded rx", "ratings", "not fewest"]
Sign = Literal[
    "gives out power", "centred on f0", "angular ends", "angular f0", "backward", "stiff on q"
]

# --- One device against a standard ---


class Violates(Violation, frozen=True, tag="violates"):
    """The device violates the standard on these bands."""

    bands_hz: list[Band]


class NotAFormer(Violation, frozen=True, tag="not-a-former"):
    """Its class must form the grid, and the device does not act as a voltage source."""

    name: str


class BelowFloor(Note, frozen=True, tag="below-floor"):
    """Where it is farthest below its floors: one sequence's conductance, turned by this angle."""

    sequence: Side
    hz: float
    own_pu: float
    net_pu: float
    """Less what the coupling between the sequences costs."""
    floor_pu: float
    turn_deg: float


class UnstableAlone(Violation, frozen=True, tag="not-stable-alone"):
    """A mode of the device grows on a stiff source."""

    hz: float
    growth_per_s: float
    evidence: Literal["eigenvalues", "scan"]


class UndampedAlone(Doubt, frozen=True, tag="undamped-alone"):
    """A model has an undamped mode on a stiff source."""

    hz: float
    growth_per_s: float


class AloneInDoubt(Doubt, frozen=True, tag="stable-alone-in-doubt"):
    """The scan leaves it open whether the device is stable on a stiff source."""

    cause: AloneDoubt
    hz: float | None
    growth_per_s: float | None
    settling_scan_error: float | None


class Declare(Remedy, frozen=True, tag="declare-stable-alone"):
    """`--stable-alone` would lift that doubt."""

    is_all_that_is_missing: bool


class NotScanned(Doubt, frozen=True, tag="band-not-scanned"):
    """The scan does not reach these parts of the band."""

    bands_hz: list[Band]


class Unresolved(Doubt, frozen=True, tag="band-unresolved"):
    """The scan cannot tell whether the standard is met on these bands."""

    cause: Cause
    bands_hz: list[Band]
    known_error: float


class IsolatedViolation(Note, frozen=True, tag="isolated-violation"):
    """A violation rests on one sample."""

    bands_hz: list[Band]


class RoughScan(Note, frozen=True, tag="rough-scan"):
    """The scan is rough within this band, which costs margin there."""

    band_hz: Band
    error: float


class ViolatesOutsideBand(Note, frozen=True, tag="violates-outside-band"):
    """The margin is below zero outside the standard's band."""

    bands_hz: list[Band]


class ModelReach(Note, frozen=True, tag="model-reach"):
    """A model meets the standard from and to these frequencies, beyond the band too."""

    from_hz: float
    to_hz: float | None


class StrictStandard(Note, frozen=True, tag="ratio-far-above-own-limit"):
    """The standard requires a ratio far above the unit's own limit, because of this segment."""

    cause: Literal["passivity", "other types", "scan error"]
    segment_hz: Band
    nonpassive_hz: list[Band]


class LeftOut(Caution, frozen=True, tag="sample-left-out"):
    """These samples were left out of the fit. Each is off by its share."""

    hz: list[float]
    off_by: list[float]


class SuggestedMode(Caution, frozen=True, tag="unstable-mode-suggested"):
    """The fit suggests a mode that grows on a stiff source, but not plainly."""

    hz: float
    growth_per_s: float
    ground: Ground


class RestsOnDeclaredError(Caution, frozen=True, tag="rests-on-declared-error"):
    """Only the declared error accounts for what looks like an unstable mode."""

    error: float


class ActiveAboveFundamental(Caution, frozen=True, tag="not-passive-above-fundamental"):
    """The device is not passive on these bands, where cables resonate."""

    bands_hz: list[Band]


class SlowLimit(Caution, frozen=True, tag="slow-mode-limit"):
    """A mode below the band may need a higher short-circuit ratio."""

    below_hz: float
    scr: float


class OddRating(Caution, frozen=True, tag="odd-rating"):
    """The admittance is not like a converter's on its own rating."""

    peak_pu: float


class RatingInDoubt(Doubt, frozen=True, tag="rating-in-doubt"):
    """The admittance is not like a converter's on its own rating, and the verdict rests on that."""

    peak_pu: float


class OtherReading(Hint, frozen=True, tag="other-reading-passes"):
    """With these changes of convention, no sample would be violated."""

    mirrored_q: bool
    reversed_current: bool
    turned_frame: bool


class Misread(Hint, frozen=True, tag="looks-misread"):
    """The scan shows what no real device does. `convention` may have to be `value`."""

    sign: Sign
    convention: str
    value: str
    correct_in: Literal["data", "sidecar", "option"]
    hz: float | None = None


OF_A_POINT = (
    Violates, UnstableAlone, UndampedAlone, AloneInDoubt, Declare, NotScanned, Unresolved,
    IsolatedViolation, RoughScan, ViolatesOutsideBand, ModelReach, LeftOut, SuggestedMode,
)  # fmt: skip
"""Those that concern one operating point, and not the whole device."""

# --- A search for a standard ---


class StandardFound(Note, frozen=True, tag="standard-found"):
    """Every type passes a new standard."""

    segments: int


class StandardKept(Note, frozen=True, tag="standard-kept"):
    """Every type passes the standard that was to be extended."""


class StandardChanged(Note, frozen=True, tag="standard-changed"):
    """The extension changed so many segments, and every vendor must check again."""

    segments: int
    revision: int | None


class FloorsLowered(Note, frozen=True, tag="floors-lowered"):
    """The extension only lowered or added floors, so every pass that was issued still stands."""

    classes: list[str]
    revision: int | None


class FloorsChanged(Note, frozen=True, tag="floors-changed"):
    """The extension asks something new of these classes, whose vendors must check again."""

    classes: list[str]
    revision: int | None


class GridCertified(Note, frozen=True, tag="grid-certified-by-classes"):
    """The classes alone certify this network, with this headroom. Null is unlimited."""

    network: str
    headroom: float | None
    doubts: list[str]
    """The codes of what else stands against its certificate."""
    rests_on_loads: bool


class TypicalGrid(Note, frozen=True, tag="made-for-typical-grid"):
    """No network was given. In the typical one, this share of the units' MVA forms no grid."""

    follower_share: float


class NoStandard(Violation, frozen=True, tag="no-standard"):
    """No standard exists for what was asked."""

    cause: Literal[
        "conflict", "breaks", "held passivity", "old passivity", "unstable alone", "grid"
    ]
    min_scr: float | None = None


class StandardUnknown(Doubt, frozen=True, tag="standard-unknown"):
    """The scans cannot tell whether a standard exists: on these bands, or anywhere."""

    bands_hz: list[Band] = []


class NoStandardToMeet(Doubt, frozen=True, tag="no-standard-to-meet"):
    """No standard was found, though nothing is proved against this type."""


class PassivityLost(Note, frozen=True, tag="passivity-lost"):
    """The extension no longer holds m = I on these bands."""

    bands_hz: list[Band]


class NetworkTypesAdded(Note, frozen=True, tag="network-types-added"):
    """The network's other types are admitted too."""

    types: list[str]


class ChargingRisk(Note, frozen=True, tag="active-where-charging-prevails"):
    """A type is not passive at high frequencies, so few grids with cables will be certified."""

    type: str
    bands_hz: list[Band]


class SolverFellBack(Note, frozen=True, tag="solver-fell-back"):
    """The solver failed on the widest margins, so the fewest segments were sought instead."""

    error: str


class LeaveOut(Remedy, frozen=True, tag="leave-out"):
    """A standard exists without these types."""

    types: list[str]
    cause: Literal["no multiplier", "not passive", "unstable alone"]


class NarrowAngles(Remedy, frozen=True, tag="narrow-angles"):
    """A standard exists for this spread of the bus angles."""

    angle_spread_deg: float


class NarrowRx(Remedy, frozen=True, tag="narrow-rx"):
    """A standard exists for this range of R/X."""

    rx: tuple[float, float | None]


class NarrowBand(Remedy, frozen=True, tag="narrow-band"):
    """A standard exists on this band."""

    band_hz: Band


class PassiveAbove(Remedy, frozen=True, tag="passive-above"):
    """A standard exists if m = I is held only from this frequency, and not on the bands below."""

    hz: float
    freed_hz: list[Band]
    is_extension: bool


class FewerMva(Remedy, frozen=True, tag="fewer-mva"):
    """A standard exists with this share of the class's MVA in every network."""

    name: str
    share: float


class GiveEveryClass(Remedy, frozen=True, tag="give-every-class"):
    """With the types of these classes too, the extension may change the multipliers."""

    classes: list[str]


class MoveBreaks(Remedy, frozen=True, tag="move-breaks"):
    """Other breaks between the segments may do."""


class ScanAccurately(Remedy, frozen=True, tag="scan-more-accurately"):
    """Only more accurate scans can tell."""


class RaiseRatio(Remedy, frozen=True, tag="raise-ratio"):
    """A standard exists from this `--min-scr` on."""

    min_scr: float


class AdmitFollowers(Remedy, frozen=True, tag="admit-followers"):
    """`--min-scr` would help: from this ratio on, or untried. It needs the listed changes."""

    min_scr: float | None
    needs: list[Need]


# --- Advice ---


class Diagnosis(Note, frozen=True, tag="diagnosis"):
    """What `advise` makes of the verdict, and of the lines that it found."""

    case: Literal[
        "unstable alone",
        "passes",
        "inconclusive",
        "oscillates",
        "slow mode",
        "strict standard",
        "lines unknown",
        "alone assumed",
        "remedies confirmed",
        "gives too little",
        "other floors",
    ]


class RatioNotAdmitted(Note, frozen=True, tag="ratio-not-admitted"):
    """The standard's multipliers require a higher ratio of the device than the standard allows."""

    required_scr: float
    min_scr: float


class NoSeriesRemedy(Note, frozen=True, tag="no-series-remedy"):
    """No series impedance of this R/X makes the device pass."""

    rx: float


class NoParallelRemedy(Note, frozen=True, tag="no-parallel-remedy"):
    """No share of the other unit, up to this one, makes the plant pass."""

    partner: str
    share: float


# --- The gates of a CI job ---


class BelowMinMargin(Violation, frozen=True, tag="below-min-margin"):
    """The margin is below `--min-margin`."""

    margin: float
    limit: float


class AboveMaxScr(Violation, frozen=True, tag="above-max-scr"):
    """The required ratio is above `--max-scr`."""

    required_scr: float
    limit: float


class BeyondMaxLoss(Violation, frozen=True, tag="beyond-max-loss"):
    """A margin fell, or the required ratio rose, by more than `--max-loss`."""

    then: float
    now: float
    band_hz: Band | None
    point: str | None
    is_ratio: bool
    limit: float


class AlsoLost(Violation, frozen=True, tag="also-beyond-max-loss"):
    """So did the margins on these other segments."""

    bands_hz: list[Band]


class GateUntestable(Doubt, frozen=True, tag="gate-untestable"):
    """A gate could not be tested, which is exit code 2."""

    lacking: Literal[
        "ratio", "baseline margin", "baseline device", "ratio of baseline only", "baseline class"
    ]


class GoneFromBaseline(Note, frozen=True, tag="not-checked-now"):
    """These devices of the baseline were not checked."""

    devices: list[str]


class OtherBaselineStandard(Note, frozen=True, tag="baseline-of-other-standard"):
    """The baseline was judged by another standard."""


class BaselineWithoutSegments(Note, frozen=True, tag="baseline-without-segments"):
    """The baseline's release gave no margins by segment."""

    release: str
