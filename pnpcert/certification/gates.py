"""What a CI job may ask beyond the verdict: a least margin, and no loss since a baseline."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

from pnpcert.certification.certificate import Certificate, DeviceResult
from pnpcert.certification.records import Verdict, gravest
from pnpcert.core import as_text


@dataclass(frozen=True)
class Gate:
    """One device's result, its margin in the baseline, and each requirement that it misses."""

    result: DeviceResult
    movement: str | None
    breaches: list[str]

    @property
    def verdict(self) -> Verdict:
        return gravest([self.result.verdict, "fail" if self.breaches else "pass"])


@dataclass(frozen=True)
class Job:
    gates: list[Gate]
    notes: list[str]

    @property
    def verdict(self) -> Verdict:
        return gravest(gate.verdict for gate in self.gates)


def gated(
    certificate: Certificate,
    min_margin: float | None = None,
    baseline: Certificate | None = None,
    max_loss: float | None = None,
) -> Job:
    """`max_loss` is a share of the baseline's margin."""
    earlier = _paired(certificate.devices, baseline.devices if baseline else [])
    gates = []
    for result, old in zip(certificate.devices, earlier, strict=True):
        now, then = result.margin, old.margin if old else None
        breaches, movement = [], "not in the baseline" if baseline else None
        # A scan that cannot tell has no margin to hold against a requirement.
        measured = result.verdict == "pass"
        if measured and now is not None and now < (min_margin or 0):
            breaches.append(f"The margin {now:.4g} is below --min-margin {min_margin:g}.")
        if old and (now is None or then is None):
            movement = f"was {old.verdict}"
        elif old and now is not None and then is not None:
            share = (now - then) / (abs(then) or 1)
            movement = f"{then:.3g} -> {now:.3g} ({100 * share:+.1f}%), was {old.verdict}"
            if measured and max_loss is not None and -share > max_loss + 1e-9:
                breaches.append(
                    f"The margin fell by {-100 * share:.3g}%, "
                    f"more than --max-loss {100 * max_loss:g}%."
                )
        gates.append(Gate(result, movement, breaches))
    notes = []
    if baseline:
        if gone := [old.name for old in baseline.devices if not any(old is e for e in earlier)]:
            notes.append(f"In the baseline, but not checked now: {as_text.listed(gone, most=8)}.")
        if (
            not baseline.standard
            or not certificate.standard
            or baseline.standard.sha256 != certificate.standard.sha256
        ):
            notes.append(
                "The baseline was judged by another standard, so the margins differ in kind."
            )
    return Job(gates, notes)


def _paired(now: Sequence[DeviceResult], then: Sequence[DeviceResult]) -> list[DeviceResult | None]:
    """The earlier result of each device: by its name, and among namesakes by its folder."""
    if len(now) == len(then) == 1:
        return [then[0]]
    by_name = defaultdict(list)
    for old in then:
        by_name[old.name].append(old)
    found = []
    for result in now:
        namesakes = by_name[result.name]
        alike = [old for old in namesakes if _tail(old) == _tail(result)] or namesakes
        found.append(alike[0] if alike else None)
        by_name[result.name] = [old for old in namesakes if old is not found[-1]]
    return found


def _tail(result: DeviceResult) -> tuple[str, ...]:
    return PurePath(result.file or "").parts[-2:]
