"""pnpcert network"""

from pathlib import Path
from typing import Literal

import click

from pnpcert.api.storing import read_standard
from pnpcert.cli import options as shared
from pnpcert.cli.output import EXIT_CODES, Outputs
from pnpcert.cli.reading_options import reading_options
from pnpcert.core.reading import ReadOptions
from pnpcert.grid.network_file import read_network
from pnpcert.grid.operating import operated
from pnpcert.grid.study import study
from pnpcert.report.network_text import network_page
from pnpcert.report.terminal import progress_bar


@click.command("network")
@click.argument("file", type=shared.FILE)
@click.option(
    "--m",
    "standard",
    type=shared.FILE,
    metavar="STANDARD",
    help="List what this standard does not cover.",
)
@click.option(
    "--multiplier",
    type=shared.choice("common", "per-bus"),
    help="Also seek the fixed-network certificate.",
)
@shared.band
@shared.json_output
@shared.scan_error
@reading_options
def command(
    file: Path,
    standard: Path | None,
    multiplier: Literal["common", "per-bus"] | None,
    band: tuple[float, float] | None,
    json_path: Path | None,
    scan_error: float,
    options: ReadOptions,
) -> int:
    """Judge one known network from the scans on its buses.

    FILE is JSON, with "format": "pnpcert-network", "version": 1, "f0_hz", "unit" (pu or ohm),
    "base_mva", "base_kv", "lines" (from, to, r, x, b, xc), "loads" (bus, r, x), "shunts" (bus, b),
    "stiff" (buses) and "devices" (bus, scan, point, count, rating_mva, voltage_kv, angle_deg).

    \b
    Example:
      pnpcert network grid.json --m standard.json --multiplier common
    """
    network = read_network(file, options, band)
    outputs = Outputs(json_path).refuse_overwriting([*network.sources, standard], options)
    published = read_standard(standard) if standard else None
    with progress_bar() as progress:
        result = study(operated(network), published, multiplier, scan_error, progress)
    outputs.add_json(json_path, result)
    outputs.finish(network_page(result))
    return EXIT_CODES[result.verdict]
