"""What a certificate says of its standard and of each device, as labelled lines of plain text.

Every figure is rounded to the safe side.
"""

import shlex
from collections import Counter
from collections.abc import Iterable, Mapping

import msgspec
import numpy as np

from pnpcert.certification.certificate import (
    Certificate,
    DeviceResult,
    Identity,
    PointResult,
    Scope,
    StandardRecord,
    with_infinity,
)
from pnpcert.certification.findings import OF_A_POINT, AloneInDoubt
from pnpcert.certification.gates import Gate
from pnpcert.core import as_text
from pnpcert.core.bands import without
from pnpcert.core.numbers import rounded, rounded_down, rounded_up
from pnpcert.core.reading import ORIGINS, Convention, phrase
from pnpcert.estimation.stiff_source import StiffSource
from pnpcert.report.blocks import Fact, present
from pnpcert.report.device_sentences import movement_figures, movement_sentence, movement_subject
from pnpcert.report.sentences import device_notes, sentence, sentences

NO_PROOF = (
    "It does not meet the standard. That is no proof of instability: "
    "a standard asks for more than any one grid does."
)
OWN_STATEMENT = (
    "Maker, product, firmware and scan method are the vendor's own statement. Nothing checks them."
)
_GROUNDS = {
    "eigenvalues": "the model's eigenvalues",
    "declared": "the user's declaration, as an option or in the file",
    "scanner": "the scanner's method",
    "shape": "the shape of the scan",
}
_PARTIAL = "these figures speak only for what the scan shows, and for a unit that is stable alone"
_UNIT_SUFFIXES = ("_hz", "_deg", "_mva", "_kv")
_ALL_TO_RESCAN = "all are among the details, and --rescan-list writes them"
_RESCAN_SHOWN = 24

# --- Figures and lists ---


def decimal(value: float) -> str:
    """All of its digits, with no exponent."""
    return np.format_float_positional(value, trim="-")


def floor_text(value: float) -> str:
    """A floor or a strength. One that is zero but for the solver's error says so."""
    return "about 0" if 0 < abs(value) < 1e-6 else f"{value:.3g}"


def ratio_text(required_scr: float, min_scr: float | None = None) -> str:
    """Rounded up, with as many digits as keep it within the limit of a standard that it meets."""
    within = min_scr is not None and required_scr <= min_scr
    texts = [decimal(rounded_up(required_scr, digits)) for digits in (2, 3, 4)]
    return next((each for each in texts if not within or float(each) <= (min_scr or 0)), texts[-1])


def margin_text(result: DeviceResult | PointResult) -> str:
    if result.margin is None or result.worst_hz is None:
        return "none"
    return f"{result.margin:.3g} at {as_text.number(result.worst_hz)} Hz"


def tally(verdicts: Iterable[str]) -> str:
    counts = Counter(verdicts)
    phrases = {
        "pass": "passed",
        "fail": "failed",
        "inconclusive": "inconclusive",
        "error": "not judged",
    }
    return ", ".join(f"{counts[key]} {phrase_}" for key, phrase_ in phrases.items() if counts[key])


def conventions_text(conventions: Mapping[str, Convention]) -> str:
    parts = []
    for origin, said in ORIGINS.items():
        phrases = [phrase(name, c.value) for name, c in conventions.items() if c.origin == origin]
        parts += [f"{', '.join(phrases)} ({said})"] if phrases else []
    return "; ".join(parts)


def rescan_text(
    hz: list[float], most: int | None = _RESCAN_SHOWN, rest: str = "--json lists them all"
) -> str:
    listed = as_text.listed([f"{f:.6g}" for f in hz], most=most, unit=" Hz")
    return listed + (f" ({rest})" if most and len(hz) > most else "")


# --- The standard ---


def coverage(scope: Scope) -> str:
    return (
        f"{as_text.hertz([scope.band_hz])}, R/X {as_text.interval(with_infinity(scope.rx))}, "
        f"{as_text.angles(scope.angle_spread_deg)}, {scope.f0_hz:g} Hz grid"
    )


def standard_title(standard: StandardRecord) -> str:
    """Such as 'north, revision 2, issued by North Grid'."""
    revision = "" if standard.revision is None else f", revision {standard.revision}"
    return standard.name + revision + (f", issued by {standard.issuer}" if standard.issuer else "")


def standard_facts(certificate: Certificate, verbose: bool = True) -> list[Fact]:
    standard, scope = certificate.standard, certificate.standard or certificate.synthesis
    lines = [("Covers" if standard else "Sought", coverage(scope))] if scope else []
    if standard and standard.min_scr:
        lines.append(
            ("Admits", f"units that need a short-circuit ratio up to {standard.min_scr:g}")
        )
    if standard and standard.classes:
        lines.append(("Classes", as_text.listed(standard.classes)))
    if standard and verbose:
        corner = standard.lines
        where = f"least corner margin {corner.margin:.3g} (R/X {corner.rx:g}, {corner.hz:g} Hz)"
        lines.append(("Lines", f"all pass, exactly; {where}"))
    error, skew_s = certificate.scan_error, certificate.channel_skew_s
    declared = [f"a scan error of {100 * error:g}%"] if error else []
    declared += [f"a channel skew of {1e6 * skew_s:g} microseconds"] if skew_s else []
    return lines + present(("Declared", " and ".join(declared)))


# --- What a device's verdict means ---


def device_title(result: DeviceResult) -> str:
    return result.name + (f" ({result.file})" if result.file else "")


def finding(gate: Gate, standard: StandardRecord | None = None) -> str:
    """The one thing to know about a device."""
    result = gate.result
    if result.violations_hz:
        return f"violates on {as_text.hertz(result.violations_hz, most=6)}"
    if result.verdict == "inconclusive" and result.unresolved_hz:
        return f"unresolved on {as_text.hertz(result.unresolved_hz, most=6)}"
    if blocking := [each for each in device_notes(result) if each.blocks]:
        return sentence(blocking[0])
    if trouble := result.message or " ".join(sentences(gate.obstacles + gate.breaches)):
        return trouble
    parts = [headline(result, standard)]
    if result.survives_gain_error is not None:
        percent = decimal(rounded_down(100 * result.survives_gain_error))
        at_ratio = f" at a ratio of {standard.min_scr:g}" if standard and standard.min_scr else ""
        parts.append(f"survives a scan error of {percent}%{at_ratio}")
    return "; ".join(filter(None, parts))


def headline(result: DeviceResult, standard: StandardRecord | None) -> str | None:
    """For a device that passes for a class, or because the standard lets it lean on the grid."""
    if result.verdict == "pass" and result.class_name:
        return f"of the class {result.class_name}"
    if result.verdict != "pass" or not (standard and standard.min_scr and result.required_scr):
        return None
    ratio = ratio_text(result.required_scr, standard.min_scr)
    return f"stable where the short-circuit ratio is above {ratio}"


def meaning(result: DeviceResult, standard: StandardRecord) -> str:
    if result.verdict == "pass":
        return _meaning_of_a_pass(result, standard)
    if result.verdict == "inconclusive":
        return "The scan can show neither that the device meets the standard, nor that it does not."
    if any(point.stiff_source.status == "unstable" for point in result.points):
        return "It is not stable alone on a stiff source, so no standard can admit it."
    return NO_PROOF


def gate_meaning(gate: Gate, standard: StandardRecord) -> str:
    still = "It does meet the standard. " if gate.verdict != gate.result.verdict else ""
    return still + meaning(gate.result, standard)


def _meaning_of_a_pass(result: DeviceResult, standard: StandardRecord) -> str:
    band, rx = as_text.hertz([standard.band_hz]), as_text.interval(with_infinity(standard.rx))
    if result.class_name:
        return (
            f"It may take the place of any unit of the class {result.class_name}, of the same MVA, "
            "in every grid that is certified by this standard's classes. That grid then stays "
            f"stable on {band} with no new study, while the unit runs at its scanned points."
        )
    if standard.min_scr and result.required_scr:
        return (
            f"It is stable on {band} behind any line of R/X {rx} that gives it a short-circuit "
            f"ratio above {ratio_text(result.required_scr, standard.min_scr)}. Nearby "
            "grid-following units share that strength, so only `pnpcert strength` speaks for a "
            "whole grid."
        )
    if standard.min_scr:
        ratio = f"whose short-circuit ratio is above {standard.min_scr:g}"
        return (
            f"It is stable on {band} behind any line of R/X {rx}, "
            f"{'however weak' if result.required_scr == 0 else ratio}. This standard also admits "
            "grid-following units, so only `pnpcert strength` speaks for a whole grid."
        )
    angles = "" if standard.angle_spread_deg == 90 else ", but only if all bus angles are equal"
    if 0 < standard.angle_spread_deg < 90:
        angles = f", with {as_text.angles(standard.angle_spread_deg)}"
    return (
        f"It is stable on {band} in any grid made of lines of R/X {rx} "
        f"and devices that pass this standard{angles}."
    )


def _own_limit(result: DeviceResult) -> str | None:
    if result.critical_scr is None:
        return None
    if result.critical_hz is None:
        return "no line of the R/X range was found to make it oscillate on the band"
    return (
        f"whatever the multipliers, it starts to oscillate at a short-circuit ratio of about "
        f"{ratio_text(result.critical_scr)}, near {result.critical_hz:.3g} Hz"
    )


def grounds(result: DeviceResult) -> str:
    """Why a device is taken to be stable alone."""
    named = " and ".join(_GROUNDS[ground] for ground in result.grounds)
    return f"its stability on a stiff source rests on {named}"


def alone_text(alone: StiffSource) -> str:
    status = "assumed stable" if alone.status == "assumed" else alone.status
    has_mode = not alone.is_good and alone.hz is not None
    mode = f" at {as_text.number(alone.hz or 0)} Hz" if has_mode else ""
    by = alone.named_ground if alone.is_good or alone.evidence != "scan" else "shape"
    return f"{status}{mode}, by {_GROUNDS[by]}"


def _robustness(result: DeviceResult, standard: StandardRecord | None) -> str | None:
    """How wrong the scan may be before a pass no longer stands.

    Under `min_scr` that is the pass at the standard's ratio, and not at the device's own.
    """
    if result.verdict != "pass" or result.survives_gain_error is None:
        return None
    text = f"any scan error below {decimal(rounded_down(100 * result.survives_gain_error))}%"
    if result.survives_skew_s is not None:
        microseconds = decimal(rounded_down(1e6 * result.survives_skew_s))
        text += f", or channel skew below {microseconds} microseconds"
    if result.tightest_hz is not None:
        text += f"; it is tightest at {as_text.number(result.tightest_hz)} Hz"
    if standard and standard.min_scr:
        return f"At the standard's ratio of {standard.min_scr:g}, the pass stands for {text}."
    return f"The result stands for {text}."


def _settling(result: DeviceResult) -> str | None:
    """None where there is no such doubt, or a note names the same error already."""
    if result.settling_scan_error is None:
        return None
    percent = decimal(rounded_up(round(100 * result.settling_scan_error, 9)))
    noted = (each for each in device_notes(result) if isinstance(each, AloneInDoubt))
    if any(each.settling_scan_error == result.settling_scan_error for each in noted):
        return None
    return (
        f"If the scan may be off by {percent}%, declare that with --scan-error {percent}: "
        "it settles whether the device is stable alone."
    )


def advise_command(result: DeviceResult, certificate: Certificate) -> str | None:
    """The command that explains a fail, and reads the scan as the check did."""
    standard = certificate.standard and certificate.standard.file
    if not (result.verdict == "fail" and result.file and standard):
        return None
    scan = f"./{result.file}" if result.file.startswith("-") else result.file
    words = ["pnpcert", "advise", scan, "--m", standard]
    words += ["--class", result.class_name] if result.class_name else []
    if certificate.scan_error:
        words += ["--scan-error", f"{100 * certificate.scan_error:g}"]
    for name, value in msgspec.to_builtins(result.options).items():
        stem = name.rpartition("_")[0] if name.endswith(_UNIT_SUFFIXES) else name
        flag = f"--{stem.replace('_', '-')}"
        text = f"{value:.12g}" if isinstance(value, float) else str(value)
        words += [flag] * value if isinstance(value, bool) else [flag, text]
    return shlex.join(words)


# --- The lines on a device ---


def identity_facts(result: DeviceResult) -> list[Fact]:
    """Who made the device, and how large it is."""
    stated = result.identity or Identity()
    rating = [
        f"{value:g} {unit}"
        for value, unit in ((result.rating_mva, "MVA"), (result.voltage_kv, "kV"))
        if value
    ]
    return present(
        ("Made by", stated.manufacturer),
        ("Product", stated.product),
        ("Firmware", stated.firmware),
        ("Rating", ", ".join(rating)),
        ("Scan method", stated.scan_method),
    )


def main_facts(gate: Gate, certificate: Certificate, has_baseline: bool = False) -> list[Fact]:
    """What a reader must know of a device: what its verdict means, and what to do about it."""
    result, standard = gate.result, certificate.standard
    if result.message:
        return [("Cause", result.message)]
    lines = present(
        *(("Gate", each) for each in sentences(gate.obstacles + gate.breaches)),
        ("Meaning", standard and gate_meaning(gate, standard)),
        ("Tolerance", _robustness(result, standard)),
    )
    if result.verdict != "pass":
        lines += _shortfalls(result, standard)
    else:
        every = f"all {len(result.points)} pass; tightest: {result.worst_point}"
        lines += present(
            (
                "Own limit",
                headline(result, standard) and result.required_scr and _own_limit(result),
            ),
            ("Points", len(result.points) > 1 and every),
        )
    return (
        lines
        + cautions(result)
        + present(
            *(("Hint", hint) for hint in result.hints),
            ("Next", advise_command(result, certificate)),
            ("Baseline", has_baseline and movement_text(gate)),
            ("Compared", compared(gate)),
        )
    )


def cautions(result: DeviceResult) -> list[Fact]:
    """What is said even of a pass that is given a single line."""
    assumed = [
        phrase(name, each.value)
        for name, each in result.conventions.items()
        if each.origin == "assumed" and (name != "unit" or result.required_scr is not None)
    ]
    is_stable_alone = all(point.stiff_source.is_good for point in result.points)
    is_vouched_for = not {"declared", "scanner"}.isdisjoint(result.grounds)
    return present(
        ("Alone", is_stable_alone and is_vouched_for and grounds(result)),
        ("Assumed", assumed and f"{', '.join(assumed)}: the file does not say"),
        *(("Note", note) for note in _notes(result, aside=False)),
        *(("Warning", warning) for warning in result.warnings),
    )


def _shortfalls(result: DeviceResult, standard: StandardRecord | None) -> list[Fact]:
    tallied = f"{tally(point.verdict for point in result.points)}; worst: {result.worst_point}"
    unresolved = result.unresolved_hz and as_text.hertz(result.unresolved_hz, most=12)
    is_open = result.verdict == "inconclusive"
    return present(
        ("Class", result.class_name),
        ("Violates", result.violations_hz and as_text.hertz(result.violations_hz)),
        *_figures(result, standard),
        ("Points", len(result.points) > 1 and tallied),
        ("Unresolved", (is_open or result.partial) and unresolved),
        ("Holds", is_open and unresolved and result.points and _held(result, standard)),
        ("Scan next", result.rescan_hz and rescan_text(result.rescan_hz, rest=_ALL_TO_RESCAN)),
        ("To settle", _settling(result)),
    )


def _held(result: DeviceResult, standard: StandardRecord | None) -> str | None:
    """None where it would read as the whole band, since only single frequencies are missing."""
    if not result.held_hz:
        return "nowhere yet"
    if standard:
        missing = without(standard.band_hz, result.held_hz)
        if all(rounded(lo, 4) == rounded(hi, 4) for lo, hi in missing):
            return None
    return as_text.hertz(result.held_hz, most=12)


def _figures(result: DeviceResult, standard: StandardRecord | None) -> list[Fact]:
    lines, limit = [], standard.min_scr if standard else None
    if result.margin is not None:
        least = min(result.points, key=lambda each: each.margin != result.margin, default=None)
        angle_deg = least.worst_angle_deg if least else None
        text = margin_text(result) + (f", bus angle {angle_deg:.3g} deg" if angle_deg else "")
        counted = (
            f", counting the short-circuit ratio of {limit:g} that is allowed" if limit else ""
        )
        counted = ", counted from the floors of its class" if result.class_name else counted
        lines.append(("Margin", text + counted))
    if (ratio := result.required_scr or result.partial_scr) and limit:
        text = (
            "this standard's multipliers ask for a short-circuit ratio above "
            f"{ratio_text(ratio, limit)}"
        )
        if result.verdict == "inconclusive":
            text = f"at worst, with all of the scan's error against it, {text}"
        lines.append(("Required", f"{text}; the standard allows {limit:g}"))
    if result.verdict != "pass":
        has_figures = result.margin is not None or result.partial_scr is not None
        lines += present(
            ("Own limit", _own_limit(result)),
            ("Partial", result.partial and has_figures and _PARTIAL),
        )
    return lines


def _notes(result: DeviceResult, aside: bool) -> list[str]:
    """Under a pass, a note on an operating point can wait. One on how the file was read cannot."""
    return sentences(
        each
        for each in device_notes(result)
        if aside == (result.verdict == "pass" and isinstance(each, OF_A_POINT))
    )


def further_facts(result: DeviceResult, standard: StandardRecord | None) -> list[Fact]:
    """The rest of what is known of a device, for `--verbose` and the report."""
    lines = _figures(result, standard) if result.verdict == "pass" else []
    if result.points:
        active = as_text.hertz(result.nonpassive_hz, 8)
        text = f"not passive on {active}" if result.nonpassive_hz else "passive at every sample"
        lines.append(("Passivity", text))
    if result.homotopy and result.verdict == "pass" and not result.class_name:
        path = result.homotopy
        ends = f"margin {path.start_margin:.3g} -> {path.end_margin:.3g}"
        lines.append(
            (
                "Proof",
                f"a gradual change from an RL element (R/X {path.rx:.3g}, X {path.x:.3g}) to the "
                f"device (a homotopy), {ends}",
            )
        )
    if result.scan_format:
        lines.append(("Read as", f"{result.scan_format}: {conventions_text(result.conventions)}"))
    if len(result.rescan_hz) > _RESCAN_SHOWN:
        lines.append(("Scan all of", rescan_text(result.rescan_hz, most=None)))
    return lines + [("Note", note) for note in _notes(result, aside=True)]


def movement_text(gate: Gate) -> str:
    """The margin that lost the most since the baseline, and all else that has changed."""
    if gate.earlier is None:
        return "It is not in the baseline."
    earlier, worst = gate.earlier, gate.worst_movement
    text = "No figure can be compared."
    if worst:
        unmoved = all(each.then == each.now for each in gate.movements)
        text = "Nothing has moved." if unmoved else f"{movement_sentence(worst)}."
    for ratio in gate.movements:
        text += f" {movement_sentence(ratio)}." * (ratio.is_ratio and ratio.then != ratio.now)
    if earlier.name != gate.result.name:
        text += f" Its name was {earlier.name}."
    if earlier.class_name != gate.result.class_name:
        text += f" Its class was {earlier.class_name or 'none'}."
    if earlier.verdict != gate.result.verdict:
        text += f" Its verdict was {earlier.verdict}."
    return text


def compared(gate: Gate) -> str | None:
    """All that was compared with the baseline."""
    if not gate.movements:
        return None
    segments = sum(each.band_hz is not None for each in gate.movements)
    points = sum(each.point is not None for each in gate.movements)
    parts = [
        movement_subject(each) + ("" if each.is_ratio else f", {movement_figures(each)}")
        for each in gate.movements
        if each.band_hz is None and each.point is None
    ]
    parts.append(f"{segments} of {as_text.count(len(gate.result.segment_margins), 'segment')}")
    parts += [as_text.count(points, "operating point")] if points else []
    return "; ".join(parts)
