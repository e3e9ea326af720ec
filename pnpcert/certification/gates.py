"""What a CI job may ask beyond the verdict: limits of its own, and no loss since a baseline."""

from dataclasses import dataclass, field

from pnpcert.certification.baselines import Movement, movements, paired
from pnpcert.certification.certificate import Certificate, DeviceResult
from pnpcert.certification.records import Verdict, gravest
from pnpcert.core import as_text
from pnpcert.core.errors import PnpcertError

# A loss of exactly the allowed share passes, however the division rounds.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Gate:
    """One device's result, how it moved since the baseline, and each requirement that it misses."""

    result: DeviceResult
    earlier: DeviceResult | None = None
    """The same device in the baseline."""
    movements: list[Movement] = field(default_factory=list)
    breaches: list[str] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)
    """Why a requirement could not be tested. That is neither a pass nor a fail."""

    @property
    def verdict(self) -> Verdict:
        if self.obstacles:
            return "error"
        return gravest([self.result.verdict, "fail" if self.breaches else "pass"])

    @property
    def worst_movement(self) -> Movement | None:
        """The margin that lost the most."""
        return max((x for x in self.movements if not x.is_ratio), key=_gravity, default=None)


@dataclass(frozen=True)
class Job:
    gates: list[Gate]
    notes: list[str]
    has_baseline: bool = False

    @property
    def verdict(self) -> Verdict:
        return gravest(gate.verdict for gate in self.gates)


def gated(
    certificate: Certificate,
    min_margin: float | None = None,
    baseline: Certificate | None = None,
    max_loss: float | None = None,
    max_scr: float | None = None,
) -> Job:
    """`max_loss` is a share of the baseline's figure. Raises if nothing pairs with the baseline."""
    results = certificate.devices
    partners = paired(results, baseline.devices if baseline else [])
    if baseline and not any(partners) and any(each.verdict != "error" for each in results):
        raise PnpcertError(
            f"none of the scans ({_names(results)}) is in the baseline, which has "
            f"{_names(baseline.devices) or 'no device'}: keep their names, or record a new baseline"
        )
    gates = []
    for result, earlier in zip(results, partners, strict=True):
        gate = Gate(result, earlier, movements(result, earlier) if earlier else [])
        # A scan that cannot tell has no margin to hold against a requirement.
        if result.verdict == "pass":
            _test_limits(gate, min_margin, max_scr)
            if max_loss is not None:
                _test_losses(gate, max_loss)
        gates.append(gate)
    notes = _baseline_notes(certificate, baseline, partners) if baseline else []
    return Job(gates, notes, baseline is not None)


def _test_limits(gate: Gate, min_margin: float | None, max_scr: float | None) -> None:
    margin, required_scr = gate.result.margin, gate.result.required_scr
    if margin is not None and margin < (min_margin or 0):
        gate.breaches.append(f"The margin {margin:.4g} is below --min-margin {min_margin:g}.")
    if max_scr is None:
        return
    if required_scr is None:
        gate.obstacles.append(
            "--max-scr cannot be tested, since it has no required short-circuit ratio: that needs "
            "a scan in per unit, or --rating and --voltage."
        )
    elif required_scr > max_scr:
        gate.breaches.append(
            f"The required short-circuit ratio {required_scr:.4g} is above --max-scr {max_scr:g}."
        )


def _test_losses(gate: Gate, max_loss: float) -> None:
    if gate.earlier is None or not gate.movements:
        lack = "no margin for it" if gate.earlier else "no device of this name"
        gate.obstacles.append(
            f"--max-loss cannot be tested, since the baseline has {lack}: record a new baseline."
        )
        return
    if gate.earlier.required_scr is not None and gate.result.required_scr is None:
        gate.obstacles.append(
            "--max-loss cannot be tested on the required short-circuit ratio, which only the "
            "baseline has: use the same standard, --rating and --voltage, or record a new baseline."
        )
    lost = [each for each in gate.movements if each.loss > max_loss + _ROUNDING]
    lost.sort(key=_gravity, reverse=True)
    margins = [each for each in lost if not each.is_ratio]
    for movement in margins[:1] + [each for each in lost if each.is_ratio]:
        gate.breaches.append(f"{movement.sentence()}, beyond --max-loss {100 * max_loss:g}%.")
    if others := sorted(each.band_hz for each in margins[1:] if each.band_hz):
        gate.breaches.append(f"It also lost too much margin on {as_text.hertz(others, most=6)}.")


def _gravity(movement: Movement) -> tuple[float, bool]:
    """Of equal losses, a segment's says the most."""
    return movement.loss, movement.band_hz is not None


def _baseline_notes(
    certificate: Certificate, baseline: Certificate, partners: list[DeviceResult | None]
) -> list[str]:
    notes = []
    taken = set(map(id, partners))
    if gone := [earlier for earlier in baseline.devices if id(earlier) not in taken]:
        notes.append(f"In the baseline, but not checked now: {_names(gone)}.")
    then, now = baseline.standard, certificate.standard
    if not then or not now or then.sha256 != now.sha256:
        notes.append("The baseline was judged by another standard, so the margins differ in kind.")
    if any(each and each.margin is not None and not each.segment_margins for each in partners):
        notes.append(
            f"The baseline, from release {baseline.tool.version}, has no margins by segment, so a "
            "loss on one segment can go unseen: record a new baseline."
        )
    return notes


def _names(results: list[DeviceResult]) -> str:
    return as_text.listed([each.name for each in results], most=8)
