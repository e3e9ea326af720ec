"""pnpcert inspect"""

from pathlib import Path

import click
import msgspec

from pnpcert.api.inputs import all_devices
from pnpcert.certification.scan_summary import ScanSummary, summarize_scan
from pnpcert.cli import options as shared
from pnpcert.cli.output import Outputs
from pnpcert.cli.reading_options import reading_options
from pnpcert.core import as_text
from pnpcert.core.reading import ORIGINS, ReadOptions, phrase
from pnpcert.report.facts import Fact
from pnpcert.report.terminal import Page


@click.command("inspect")
@click.argument("scan")
@shared.json_output
@reading_options
def command(scan: str, json_path: Path | None, options: ReadOptions) -> None:
    """Show how a scan file is understood.

    \b
    Example:
      pnpcert inspect scan.csv --q-axis lagging
    """
    outputs = Outputs(json_path).refuse_overwriting([scan], options)
    device, page = all_devices(scan, options)[0], Page()
    reading = device.reading
    assert reading is not None
    labelled = zip(device.points, device.labels, strict=True)
    points = [summarize_scan(point, label, device.f0_hz or 50.0) for point, label in labelled]
    page.heading("Scan", f"{device.name} ({scan})")
    page.facts([("Format", reading.format), ("SHA-256", reading.sha256)])
    page.facts(("Note", note) for note in reading.notes)
    page.heading("Conventions")
    rows = [[phrase(name, c.value), ORIGINS[c.origin]] for name, c in reading.conventions.items()]
    rows += [["nominal frequency", "not stated: --f0 gives it"]] * (device.f0_hz is None)
    rows += [["unit", "not stated: no verdict depends on it"]] * ("unit" not in reading.conventions)
    page.table(rows)
    for k, point in enumerate(points, 1):
        page.heading(f"Operating point {k} of {len(points)}", point.label)
        page.facts(_facts(point))
    outputs.add_json(
        json_path, {"name": device.name, **msgspec.structs.asdict(reading), "points": points}
    )
    outputs.finish(page)


def _facts(point: ScanSummary) -> list[Fact]:
    alone = point.stiff_source
    found = [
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
        found.append(("Scan error", f"up to {as_text.percent(point.measured_error)}, measured"))
    if alone.status != "assumed":
        mode = "" if alone.status == "stable" else f" at {as_text.number(alone.hz or 0)} Hz"
        found.append(("Alone", f"{alone.status} on a stiff source{mode}, by its {alone.evidence}"))
    return found
