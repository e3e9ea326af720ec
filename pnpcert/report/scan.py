"""The layout of how scans were understood, for `inspect` and `convert`."""

from collections.abc import Iterator, Sequence

from pnpcert.certification.diagnostics import ScanSummary
from pnpcert.core import as_text
from pnpcert.core.reading import ORIGINS, Reading, phrase
from pnpcert.core.spectrum import Device
from pnpcert.report.blocks import Block, Facts, Heading, Paragraph, Table, present
from pnpcert.report.facts import alone_text, conventions_text
from pnpcert.report.sentences import sentences


def scan_layout(device: Device, points: Sequence[ScanSummary], hints: Sequence[str]) -> list[Block]:
    reading = device.reading
    assert reading is not None
    blocks: list[Block] = [
        Heading("Scan", f"{device.name} ({reading.file})"),
        Facts([("Format", reading.format), ("SHA-256", reading.sha256)]),
        Facts([("Note", note) for note in reading.notes] + [("Hint", hint) for hint in hints]),
        Heading("Conventions"),
        Table(_conventions(device, reading)),
    ]
    for k, point in enumerate(points, 1):
        blocks += [Heading(f"Operating point {k} of {len(points)}", point.label), _facts(point)]
    return blocks


def _conventions(device: Device, reading: Reading) -> list[list[str]]:
    rows = [[phrase(name, c.value), ORIGINS[c.origin]] for name, c in reading.conventions.items()]
    if device.f0_hz is None:
        rows.append(["nominal frequency", "not stated: --f0 gives it"])
    if (unit := reading.conventions.get("unit")) is None:
        rows.append(["unit", "not stated: --unit gives it, which its strength needs"])
    elif unit.value == "S" and device.unit == "pu":
        rows.append(["per unit", "converted with that rating and voltage"])
    elif device.unit == "S":
        rows.append(["per unit", "not converted: --rating with --voltage does it"])
    return rows


def _facts(point: ScanSummary) -> Facts:
    noise = point.noise is not None and f"about {as_text.percent(point.noise)}, estimated"
    error = point.measured_error and f"up to {as_text.percent(point.measured_error)}, measured"
    active = point.nonpassive_hz and as_text.hertz(point.nonpassive_hz, most=12)
    lines = present(
        ("Band", f"{as_text.hertz([point.band_hz])}, {as_text.count(point.samples, 'sample')}"),
        ("Gaps", as_text.hertz(point.gaps_hz, most=12) if point.gaps_hz else "none"),
        ("Noise", noise or "too few samples to tell"),
        ("Not passive", active or "nowhere"),
        ("Scan error", error),
        ("Alone", f"on a stiff source: {alone_text(point.stiff_source)}"),
    )
    return Facts(lines + [("Warning", warning) for warning in sentences(point.findings)])


def conversion_layout(devices: Sequence[Device], merged: Device, keeps_models: bool) -> list[Block]:
    blocks: list[Block] = []
    for device in devices:
        reading = device.reading
        assert reading is not None
        lines = [("Read as", f"{reading.format}: {conventions_text(reading.conventions)}")]
        lines += [("Note", note) for note in reading.notes]
        blocks += [Heading("Read", device.source), Facts(lines)]
    blocks += map(Paragraph, _of_the_new_file(merged))
    if not keeps_models and any(point.model for device in devices for point in device.points):
        blocks.append(Paragraph("A model is written as its samples alone; .npz keeps the model."))
    return blocks


def _of_the_new_file(merged: Device) -> Iterator[str]:
    samples = as_text.count(sum(len(point.frequency_hz) for point in merged.points), "sample")
    yield f"{as_text.count(len(merged.points), 'operating point')}, {samples}."
    if worst := max(point.error.max() for point in merged.points):
        share = as_text.percent(worst)
        yield f"It keeps a scan error of up to {share}, stated or from repeats that disagree."
    grounds = {point.stable_alone for point in merged.points}
    if None in grounds and len(grounds) > 1:
        yield (
            "Only some points are known to have settled on a stiff source, so the file says that "
            "of none. If all did, convert again with --stable-alone."
        )
    elif "scanner" in grounds:
        yield (
            "The scanner's method shows that the unit settled on a stiff source. The new file can "
            "only declare that, so keep the original for an operator who refuses declarations."
        )
