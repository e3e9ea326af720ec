"""pnpcert convert"""

from dataclasses import replace
from pathlib import Path

import click

from pnpcert.api.inputs import all_devices
from pnpcert.cli import options as shared
from pnpcert.cli.options import reading_options
from pnpcert.cli.output import Outputs
from pnpcert.core.reading import ReadOptions
from pnpcert.report.scan import conversion_layout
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
    devices = all_devices(scans, options)
    merged = merging.as_rescans(devices) if rescan else merging.as_points(devices)
    outputs.add(output, lambda path: scan_bytes(replace(merged, name=name or path.stem), path))
    outputs.finish(conversion_layout(devices, merged, keeps_models=output.suffix == ".npz"))
