"""One device's result as labelled lines of plain text, which every renderer shares."""

from pnpcert.certification.certificate import Certificate, DeviceResult, Identity, StandardRecord
from pnpcert.certification.findings import OF_A_POINT
from pnpcert.certification.gates import Gate
from pnpcert.core import as_text
from pnpcert.core.reading import phrase
from pnpcert.estimation.stiff_source import StiffSource
from pnpcert.report import meaning
from pnpcert.report.device_sentences import movement_figures, movement_sentence, movement_subject
from pnpcert.report.facts import Fact, conventions_text, margin_text, present, rescan_text, tally
from pnpcert.report.sentences import device_notes, sentence, sentences

OWN_STATEMENT = (
    "Maker, product, firmware and scan method are the vendor's own statement. Nothing checks them."
)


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
    parts = [meaning.headline(result, standard)]
    if result.survives_gain_error is not None:
        percent = meaning.rounded_down(100 * result.survives_gain_error)
        at_ratio = f" at a ratio of {standard.min_scr:g}" if standard and standard.min_scr else ""
        parts.append(f"survives a scan error of {percent}%{at_ratio}")
    return "; ".join(filter(None, parts))


def alone_text(alone: StiffSource) -> str:
    status = "assumed stable" if alone.status == "assumed" else alone.status
    has_mode = not alone.is_good and alone.hz is not None
    mode = f" at {as_text.number(alone.hz or 0)} Hz" if has_mode else ""
    by = alone.named_ground if alone.is_good or alone.evidence != "scan" else "shape"
    return f"{status}{mode}, by {meaning.GROUNDS[by]}"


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
    still = "It does meet the standard. " if gate.verdict != result.verdict else ""
    lines = present(
        *(("Gate", each) for each in sentences(gate.obstacles + gate.breaches)),
        ("Meaning", standard and still + meaning.meaning(result, standard)),
        ("Tolerance", meaning.robustness(result, standard)),
    )
    if result.verdict != "pass":
        lines += _shortfalls(result, standard)
    else:
        every = f"all {len(result.points)} pass; tightest: {result.worst_point}"
        lines += present(
            ("Own limit", meaning.headline(result, standard) and meaning.own_limit(result)),
            ("Points", len(result.points) > 1 and every),
        )
    assumed = [
        phrase(name, each.value)
        for name, each in result.conventions.items()
        if each.origin == "assumed" and (name != "unit" or result.required_scr is not None)
    ]
    return lines + present(
        ("Alone", {"declared", "scanner"} & {*result.grounds} and meaning.grounds(result)),
        ("Assumed", assumed and f"{', '.join(assumed)}: the file does not say"),
        *(("Note", note) for note in _notes(result, aside=False)),
        *(("Warning", warning) for warning in result.warnings),
        *(("Hint", hint) for hint in result.hints),
        ("Next", result.verdict == "fail" and meaning.advise_command(result, certificate)),
        *(baseline_facts(gate) if has_baseline else []),
    )


def _shortfalls(result: DeviceResult, standard: StandardRecord | None) -> list[Fact]:
    tallied = f"{tally(point.verdict for point in result.points)}; worst: {result.worst_point}"
    is_open = result.verdict == "inconclusive" and bool(result.unresolved_hz)
    held = as_text.hertz(result.held_hz, most=12) if result.held_hz else "nowhere yet"
    return present(
        ("Violates", result.violations_hz and as_text.hertz(result.violations_hz)),
        *_figures(result, standard),
        ("Points", len(result.points) > 1 and tallied),
        ("Unresolved", is_open and as_text.hertz(result.unresolved_hz, most=12)),
        ("Holds", is_open and bool(result.points) and held),
        ("Scan next", result.rescan_hz and rescan_text(result.rescan_hz)),
        ("To settle", meaning.settling(result)),
    )


def _figures(result: DeviceResult, standard: StandardRecord | None) -> list[Fact]:
    lines, limit = [], standard.min_scr if standard else None
    if result.margin is not None:
        least = min(result.points, key=lambda each: each.margin != result.margin, default=None)
        angle_deg = least.worst_angle_deg if least else None
        text = margin_text(result) + (f", bus angle {angle_deg:.3g} deg" if angle_deg else "")
        counted = (
            f", counting the short-circuit ratio of {limit:g} that is allowed" if limit else ""
        )
        lines.append(("Margin", text + counted))
    if (ratio := result.required_scr or result.partial_scr) and limit:
        text = (
            "this standard's multipliers ask for a short-circuit ratio above "
            f"{meaning.ratio_text(ratio, limit)}"
        )
        if result.verdict == "inconclusive":
            text = f"at worst, with all of the scan's error against it, {text}"
        lines.append(("Required", f"{text}; the standard allows {limit:g}"))
    if result.verdict != "pass":
        lines += present(
            ("Own limit", meaning.own_limit(result)), ("Partial", meaning.partial(result))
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
    if result.homotopy and result.verdict == "pass":
        path = result.homotopy
        ends = f"margin {path.start_margin:.3g} -> {path.end_margin:.3g}"
        lines.append(
            (
                "Proof",
                f"the homotopy from an RL element (R/X {path.rx:.3g}, X {path.x:.3g}), {ends}",
            )
        )
    if result.scan_format:
        lines.append(("Read as", f"{result.scan_format}: {conventions_text(result.conventions)}"))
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
    if earlier.verdict != gate.result.verdict:
        text += f" Its verdict was {earlier.verdict}."
    return text


def baseline_facts(gate: Gate) -> list[Fact]:
    """What moved most, and all that was compared."""
    lines = [("Baseline", movement_text(gate))]
    if not gate.movements:
        return lines
    segments = sum(each.band_hz is not None for each in gate.movements)
    points = sum(each.point is not None for each in gate.movements)
    compared = [
        movement_subject(each) + ("" if each.is_ratio else f", {movement_figures(each)}")
        for each in gate.movements
        if each.band_hz is None and each.point is None
    ]
    compared.append(f"{segments} of {as_text.count(len(gate.result.segment_margins), 'segment')}")
    compared += [as_text.count(points, "operating point")] if points else []
    return [*lines, ("Compared", "; ".join(compared))]


def segment_rows(gate: Gate) -> list[list[str]]:
    """A heading, and for each segment its margin, that of the baseline, and its strength."""
    result = gate.result
    moved = {each.band_hz: each for each in gate.movements if each.band_hz}
    strengths = {(each.from_hz, each.to_hz): each.value for each in result.strength or []}
    rows = [["Segment", "Margin", *["Baseline", "Change"] * bool(moved)]]
    rows[0] += ["Strength"] * bool(strengths)
    for segment in result.segment_margins:
        band = (segment.from_hz, segment.to_hz)
        row = [
            as_text.hertz([band]),
            "unknown" if segment.value is None else f"{segment.value:.3g}",
        ]
        if movement := moved.get(band):
            row += [f"{movement.then:.3g}", f"{100 * movement.change:+z.1f}%"]
        elif moved:
            row += ["none", ""]
        if strengths:
            strength = strengths.get(band)
            row.append("unknown" if strength is None else meaning.rounded_down(strength, 3))
        rows.append(row)
    return rows if len(rows) > 1 else []
