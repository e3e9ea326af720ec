"""pnpcert homotopy"""

from pathlib import Path

import click

from pnpcert.cli import options as shared
from pnpcert.cli.output import Outputs
from pnpcert.paper.root_loci import COUPLINGS, root_locus
from pnpcert.report.terminal import Page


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
    loci, page = [root_locus(coupling, droop) for coupling in COUPLINGS], Page()
    for locus in loci:
        crossed = locus.crossing_droop
        page.heading(
            "UNSTABLE" if crossed else "STABLE", "coupling {:g} + j{:g} pu".format(*locus.coupling)
        )
        page.facts([("Mode", "{:+.1f} +- j{:.1f} /s".format(*locus.critical))])
        page.facts([("Crosses", f"the axis at droops of {crossed:.2%}")] if crossed else [])
    outputs.add_json(json_path, {"loci": loci})
    if plot:
        from pnpcert.report.paper_plots import loci_plot

        outputs.add(plot, lambda path: loci_plot(loci, path))
    outputs.finish(page)
