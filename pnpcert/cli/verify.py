"""pnpcert verify"""

from pathlib import Path

import click

from pnpcert.api.verifying import verify
from pnpcert.cli import options as shared
from pnpcert.report.terminal import Page

_SHOWN = 20


@click.command("verify")
@click.argument("file", type=shared.FILE)
def command(file: Path) -> int:
    """Recheck a standard, a certificate or a proof, with no solver.

    Exit 0 means that the file is true to the files it names, whatever verdict it holds.

    \b
    Example:
      pnpcert verify certificate.json
    """
    found, page = verify(file), Page()
    page.heading("VERIFIED" if found.verified else "NOT VERIFIED", f"{found.kind} {file}")
    page.facts([("It says", found.claim), *(("But", each) for each in found.problems[:_SHOWN])])
    if len(found.problems) > _SHOWN:
        page.facts([("And", f"{len(found.problems) - _SHOWN} more differences")])
    page.show()
    return 0 if found.verified else 1
