"""pnpcert strength"""

import click

from pnpcert.core.errors import PnpcertError


@click.command("strength")
def command() -> int:
    """Certify a whole network from its devices' strengths.

    \b
    Example:
      pnpcert strength grid.json --m standard.json
    """
    raise PnpcertError("whole networks cannot be certified yet: use the network command")
