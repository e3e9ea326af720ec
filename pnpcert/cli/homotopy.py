"""pnpcert homotopy"""

from pathlib import Path

import click

from pnpcert.cli import options as shared
from pnpcert.cli.output import Outputs
from pnpcert.paper.droops import COUPLINGS, root_locus
from pnpcert.report.studies import root_loci_layout


@click.command("homotopy")
@click.option(
    "--droop",
    type=shared.Number(1e-4, 1),
    default=0.02,
    help="Where both droops end, per unit.  [default: 0.02]",
)
@shared.json_output
@shared.plot
def command(droop: float, json_path: Path | None, plot: Path | None) -> None:
    """Trace the root loci of the paper's two inverters as their droops rise from zero.

    \b
    Example:
      pnpcert homotopy --plot loci.png
    """
    outputs = Outputs(json_path, plot).refuse_overwriting([])
    loci = [root_locus(coupling, droop) for coupling in COUPLINGS]
    outputs.add_json(json_path, {"loci": loci})
    if plot:
        from pnpcert.report.grid_plots import root_loci_plot

        outputs.add(plot, lambda path: root_loci_plot(loci, path))
    outputs.finish(root_loci_layout(loci))
