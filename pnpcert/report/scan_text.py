"""How a scan was understood, as text."""

from collections.abc import Sequence

from pnpcert.certification.scan_summary import ScanSummary
from pnpcert.core import as_text
from pnpcert.core.reading import ORIGINS, Reading, phrase
from pnpcert.core.spectrum import Device
from pnpcert.report.device_facts import alone_text
from pnpcert.report.facts import Fact
from pnpcert.report.sentences import sentences
from pnpcert.report.terminal import Page


def scan_page(device: Device, points: Sequence[ScanSummary], hints: Sequence[str]) -> Page:
    reading, page = device.reading, Page()
    assert reading is not None
    page.heading("Scan", f"{device.name} ({reading.file})")
    page.facts([("Format", reading.format), ("SHA-256", reading.sha256)])
    page.facts(("Note", note) for note in reading.notes)
    page.facts(("Hint", hint) for hint in hints)
    page.heading("Conventions")
    page.table(_conventions(device, reading))
    for k, point in enumerate(points, 1):
        page.heading(f"Operating point {k} of {len(points)}", point.label)
        page.facts(_facts(point))
    return page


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


def _facts(point: ScanSummary) -> list[Fact]:
    facts = [
        ("Band", f"{as_text.hertz([point.band_hz])}, {as_text.count(point.samples, 'sample')}"),
        ("Gaps", as_text.hertz(point.gaps_hz, most=12) if point.gaps_hz else "none"),
        (
            "Noise",
            "too few samples to tell"
            if point.noise is None
            else f"about {as_text.percent(point.noise)}, estimated",
        ),
        (
            "Not passive",
            as_text.hertz(point.nonpassive_hz, most=12) if point.nonpassive_hz else "nowhere",
        ),
    ]
    if point.measured_error:
        facts.append(("Scan error", f"up to {as_text.percent(point.measured_error)}, measured"))
    facts.append(("Alone", f"on a stiff source: {alone_text(point.stiff_source)}"))
    return facts + [("Warning", warning) for warning in sentences(point.findings)]
