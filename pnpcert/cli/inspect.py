"""pnpcert inspect"""

from pathlib import Path

import click
import msgspec

from pnpcert.api.inputs import all_devices
from pnpcert.certification.diagnostics import summarize_scan
from pnpcert.certification.misreading import physics_hints
from pnpcert.cli import options as shared
from pnpcert.cli.options import reading_options
from pnpcert.cli.output import Outputs
from pnpcert.core.reading import ReadOptions
from pnpcert.report.scan import scan_layout
from pnpcert.report.sentences import sentences


@click.command("inspect")
@click.argument("scan")
@shared.json_output
@shared.plot
@reading_options
def command(scan: str, json_path: Path | None, plot: Path | None, options: ReadOptions) -> None:
    """Show how a scan file is understood.

    \b
    Example:
      pnpcert inspect scan.csv --q-axis lagging --plot scan.png
    """
    outputs = Outputs(json_path, plot).refuse_overwriting([scan], options)
    device = all_devices(scan, options)[0]
    assert device.reading is not None
    labelled = zip(device.points, device.labels, strict=True)
    points = [summarize_scan(point, label, device.f0_hz or 50.0) for point, label in labelled]
    signs = physics_hints(device)
    hints = sentences(signs)
    outputs.add_json(
        json_path,
        {
            "name": device.name,
            **msgspec.structs.asdict(device.reading),
            "unit": device.unit,
            "hints": hints,
            "findings": device.reading.findings + signs,
            "points": points,
        },
    )
    if plot:
        from pnpcert.report.device_plots import scan_plot

        outputs.add(plot, lambda path: scan_plot(device, path))
    outputs.finish(scan_layout(device, points, hints))
