"""pnpcert check"""

from pathlib import Path

import click

from pnpcert.api.checking import judged_on_all_cores
from pnpcert.certification.gates import gated
from pnpcert.certification.verdict import certify
from pnpcert.cli import complain
from pnpcert.cli import options as shared
from pnpcert.cli.output import EXIT_CODES, Outputs
from pnpcert.cli.reading_options import reading_options
from pnpcert.core.reading import ReadOptions
from pnpcert.documents.envelope import read_certificate
from pnpcert.documents.standard_file import load
from pnpcert.report.terminal import certificate_page


@click.command("check")
@shared.scans
@shared.standard
@shared.json_output
@shared.report
@click.option("--junit", type=shared.FILE, metavar="FILE", help="Write JUnit XML.")
@click.option(
    "--markdown", type=shared.FILE, metavar="FILE", help="Write a summary for a job page."
)
@click.option("--min-margin", type=shared.Number(0, 1), help="Exit 1 if a margin is below this.")
@click.option(
    "--baseline", type=shared.FILE, metavar="CERTIFICATE", help="Show how each margin moved since."
)
@click.option(
    "--max-loss",
    type=shared.Number(0, 100),
    metavar="PERCENT",
    help="Exit 1 if a margin lost more of its baseline.",
)
@shared.scan_error
@reading_options
def command(
    scans: list[str],
    standard: Path,
    json_path: Path | None,
    report: Path | None,
    no_spectrum: bool,
    junit: Path | None,
    markdown: Path | None,
    min_margin: float | None,
    baseline: Path | None,
    max_loss: float | None,
    scan_error: float,
    options: ReadOptions,
) -> int:
    """Judge scans against a standard, and issue a certificate.

    \b
    Example:
      pnpcert check device.h5 --m standard.json --json certificate.json --report report.html
    """
    if max_loss is not None and baseline is None:
        raise click.UsageError("--max-loss needs --baseline")
    outputs = Outputs(json_path, report, junit, markdown).refuse_overwriting(
        [*scans, standard, baseline], options
    )
    earlier = read_certificate(baseline) if baseline else None
    loaded = load(standard)
    certificate = certify(
        judged_on_all_cores(scans, loaded.standard, options, scan_error), *loaded, scan_error
    )
    job = gated(certificate, min_margin, earlier, None if max_loss is None else max_loss / 100)
    outputs.add_certificate(certificate, job, loaded.standard, json_path, report, not no_spectrum)
    if junit or markdown:
        from pnpcert.report import ci

        outputs.add(junit, lambda _: ci.junit(certificate, job))
        outputs.add(markdown, lambda _: ci.markdown(certificate, job))
    complain(*(result.message for result in certificate.devices if result.message))
    outputs.finish(certificate_page(certificate, job))
    return EXIT_CODES[job.verdict]
