"""pnpcert convert"""

from dataclasses import replace
from pathlib import Path

import click

from pnpcert.api.inputs import all_devices
from pnpcert.cli import options as shared
from pnpcert.cli.options import reading_options
from pnpcert.cli.output import Outputs
from pnpcert.core import as_text
from pnpcert.core.reading import ReadOptions
from pnpcert.report.facts import conventions_text
from pnpcert.report.terminal import Page
from pnpcert.scans import merging
from pnpcert.scans.formats.native import scan_bytes


@click.command("convert")
@shared.scans
@click.option(
    "-o", "--output", type=shared.FILE, required=True, metavar="FILE", help="A .h5 or .csv file."
)
@click.option("--rescan", is_flag=True, help="Add the later scans' frequencies to the first scan.")
@click.option("--name", help="The type's name.  [default: the output's]")
@reading_options
def command(
    scans: list[str], output: Path, rescan: bool, name: str | None, options: ReadOptions
) -> None:
    """Write scans as one native file, in the reference conventions.

    Several scans become the operating points of one type, unless --rescan is given.

    \b
    Example:
      pnpcert convert no_load.xlsx full_load.xlsx --f0 50 -o type.h5
      pnpcert convert type.h5 extra.csv --rescan -o denser.h5
    """
    outputs = Outputs(output).refuse_overwriting(scans, options)
    devices, page = all_devices(scans, options), Page()
    merged = merging.as_rescans(devices) if rescan else merging.as_points(devices)
    outputs.add(output, lambda path: scan_bytes(replace(merged, name=name or path.stem), path))
    for device in devices:
        assert device.reading is not None
        page.heading("Read", device.source)
        page.facts(
            [
                (
                    "Read as",
                    f"{device.reading.format}: {conventions_text(device.reading.conventions)}",
                )
            ]
        )
        page.facts(("Note", note) for note in device.reading.notes)
    samples = sum(len(point.frequency_hz) for point in merged.points)
    page.text(
        f"{as_text.count(len(merged.points), 'operating point')}, "
        f"{as_text.count(samples, 'sample')}."
    )
    if worst := max(point.error.max() for point in merged.points):
        page.text(
            f"Repeated frequencies disagree by up to {as_text.percent(worst)}: kept as scan error."
        )
    grounds = {point.stable_alone for point in merged.points}
    if None in grounds and len(grounds) > 1:
        page.text(
            "Only some points are known to have settled on a stiff source, so the file says that "
            "of none. If all did, convert again with --stable-alone."
        )
    elif "scanner" in grounds:
        page.text(
            "The scanner's method shows that the unit settled on a stiff source. The new file can "
            "only declare that, so keep the original for an operator who refuses declarations."
        )
    if (
        any(point.model for device in devices for point in device.points)
        and output.suffix != ".npz"
    ):
        page.text("A model is written as its samples alone; .npz keeps the model.")
    outputs.finish(page)
