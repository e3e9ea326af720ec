"""pnpcert advise"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import msgspec

from pnpcert.advice.diagnosis import Rated, advise
from pnpcert.api.storing import read_standard
from pnpcert.api.synthesizing import synthesize
from pnpcert.certification.verdict import require_nominal
from pnpcert.cli import options as shared
from pnpcert.cli.output import Outputs
from pnpcert.cli.reading_options import reading_options
from pnpcert.core import as_text
from pnpcert.core.reading import ReadOptions
from pnpcert.report.advice_text import advice_page
from pnpcert.scans.formats.native import scan_bytes
from pnpcert.scans.reader import read_scan


@click.command("advise")
@click.argument("scan")
@shared.standard
@click.option(
    "--with", "partner", metavar="SCAN", help="A certified grid-forming unit to put in parallel."
)
@click.option(
    "--series-rx",
    type=shared.POSITIVE,
    default=0.1,
    metavar="R/X",
    help="Of the series impedance.  [default: 0.1]",
)
@click.option(
    "--with-rating", type=shared.POSITIVE, metavar="MVA", help="The other unit's rated power."
)
@click.option(
    "--with-voltage", type=shared.POSITIVE, metavar="KV", help="Its line-to-line voltage."
)
@click.option(
    "--save-series",
    type=shared.FILE,
    metavar="FILE",
    help="Write the device behind its impedance as a scan.",
)
@click.option(
    "--save-plant",
    type=shared.FILE,
    metavar="FILE",
    help="Write the two units in parallel as a scan.",
)
@shared.json_output
@shared.scan_error
@reading_options
def command(
    scan: str,
    standard: Path,
    partner: str | None,
    series_rx: float,
    with_rating: float | None,
    with_voltage: float | None,
    save_series: Path | None,
    save_plant: Path | None,
    json_path: Path | None,
    scan_error: float,
    options: ReadOptions,
) -> None:
    """Say whether a failing device is really unstable, and what would pass.

    \b
    Example:
      pnpcert advise solar.h5 --m standard.json --with battery.h5 --save-plant plant.h5
    """
    if partner is None and (save_plant or with_rating or with_voltage):
        raise click.UsageError("--save-plant, --with-rating and --with-voltage need --with")
    outputs = Outputs(json_path, save_series, save_plant).refuse_overwriting(
        [scan, standard, partner], options
    )
    # The rating is the device's alone, and the advice stays in the scan's own unit.
    rating, voltage = options.rating_mva, options.voltage_kv
    options = msgspec.structs.replace(options, rating_mva=None, voltage_kv=None)
    published, device = read_standard(standard), read_scan(scan, options)
    require_nominal(device, published.f0_hz)
    other = Rated(read_scan(partner, options), with_rating, with_voltage) if partner else None
    advice, scans = advise(Rated(device, rating, voltage), published, series_rx, other, scan_error)
    if advice.verdict == "fail":
        alone = synthesize(
            replace(device, f0_hz=published.f0_hz),
            rx=published.rx,
            band_hz=published.band_hz,
            angle_spread_deg=published.angle_spread_deg,
            scan_error=scan_error,
        )
        advice = msgspec.structs.replace(advice, another_standard=alone.verdict)
    page = advice_page(advice)
    missing = []
    for path, kind in ((save_series, "series"), (save_plant, "parallel")):
        if path and kind in scans:
            outputs.add(path, partial(scan_bytes, replace(scans[kind], name=path.stem)))
        elif path:
            missing.append(str(path))
    if missing:
        page.text(f"There is no remedy to write to {as_text.listed(missing)}.")
    outputs.add_json(json_path, advice)
    outputs.finish(page)
