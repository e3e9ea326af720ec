"""pnpcert network"""

from pathlib import Path
from typing import Literal

import click

from pnpcert.api.network import judged_network
from pnpcert.cli import options as shared
from pnpcert.cli.options import reading_options
from pnpcert.cli.output import EXIT_CODES, Outputs, progress_bar
from pnpcert.core.reading import ReadOptions
from pnpcert.report.network import network_layout
from pnpcert.report.writers import html


@click.command("network")
@click.argument("file", type=shared.FILE)
@shared.standard_option(
    required=False, help="List what this standard does not cover, and skip outages it certifies."
)
@click.option("--outages", is_flag=True, help="Also judge the loss of each line and device.")
@click.option(
    "--multiplier",
    type=shared.choice("common", "per-bus"),
    help="Also seek the fixed-network certificate.",
)
@shared.band
@shared.json_output
@click.option(
    "--report",
    type=shared.FILE,
    metavar="FILE.html",
    help="Write a self-contained HTML report, with eigenloci and participation.",
)
@shared.scan_error
@shared.workers
@reading_options
def command(
    file: Path,
    standard: Path | None,
    outages: bool,
    multiplier: Literal["common", "per-bus"] | None,
    band: tuple[float, float] | None,
    json_path: Path | None,
    report: Path | None,
    scan_error: float,
    jobs: int | None,
    dask: str | None,
    options: ReadOptions,
) -> int:
    """Judge one known network from the scans on its buses.

    FILE is a network file: JSON that places scans on its own lines, or on a MATPOWER, PSS/E or
    CGMES case. Give a case alone, and you are shown a network file to start from.

    \b
    Example:
      pnpcert network grid.json --outages --report grid.html
    """
    from pnpcert.grid.network_file import read_network

    model = read_network(file, options, band)
    outputs = Outputs(json_path, report).refuse_overwriting([*model.sources, standard], options)
    with progress_bar() as progress:
        result, loci = judged_network(
            model,
            standard,
            outages=outages,
            multiplier=multiplier,
            scan_error=scan_error,
            jobs=jobs,
            dask=dask,
            progress=progress,
            with_loci=report is not None,
        )
    outputs.add_json(json_path, result)
    blocks = network_layout(result, loci)
    outputs.add(report, lambda _: html(blocks))
    outputs.finish(blocks)
    return EXIT_CODES[result.verdict]
