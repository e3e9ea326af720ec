"""pnpcert verify"""

from pathlib import Path

import click

from pnpcert.cli import options as shared
from pnpcert.cli.output import EXIT_CODES
from pnpcert.core.errors import PnpcertError
from pnpcert.report.verification import verification_layout
from pnpcert.report.writers import show
from pnpcert.verification.recheck import MissingFileError, verify


@click.command("verify")
@click.argument("file", type=shared.FILE)
@shared.standard_option(
    required=False, help="The standard that a certificate must be for. Its scan may then be absent."
)
@click.option(
    "--refuse-declarations",
    is_flag=True,
    help="Exit 1 for a certificate that rests on a declaration that a unit is stable alone.",
)
def command(file: Path, standard: Path | None, refuse_declarations: bool) -> int:
    """Recheck a standard, a certificate or a proof, with no solver.

    Exit 0 means that the file is true to the files it names, whatever verdict it holds. Exit 1
    means that it is not, or is for another standard. Exit 3 means that all that could be
    rechecked holds, but a scan was not there.

    \b
    Example:
      pnpcert verify certificate.json --m standard.json
    """
    try:
        verification = verify(file, standard, refuse_declarations=refuse_declarations)
    except PnpcertError as error:
        if isinstance(cause := error.__cause__, MissingFileError):
            show(verification_layout("not rechecked", file, cause.verification))
        raise
    word, verdict = "verified", "pass"
    if verification.problems:
        word, verdict = "not verified", "fail"
    elif verification.missing:
        word, verdict = "inconclusive", "inconclusive"
    show(verification_layout(word, file, verification))
    return EXIT_CODES[verdict]
