"""The layouts of the paper's studies: random placements, regions of droops and root loci."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pnpcert.report.blocks import Banner, Block, Facts, Heading, Paragraph, Table, present
from pnpcert.report.network import approximation_list

if TYPE_CHECKING:
    from pnpcert.paper.droops import Locus, Region
    from pnpcert.paper.placements import Validation


def validation_layout(runs: Sequence["Validation"]) -> list[Block]:
    paper = len(runs) > 1
    rows = [["Devices", "Stable", "Rightmost mode"] + ["In the paper"] * paper]
    for run in runs:
        modes = [each.dominant[0] for each in run.placements if each.dominant]
        worst = "{:+.3g}/s at {:.3g} Hz".format(*max(modes)) if modes else "none"
        reported = [f"{run.paper_stable_of_200} of 200"] * paper
        rows.append([run.devices, f"{run.stable} of {run.cases}", worst, *reported])
    blocks: list[Block] = [Table(rows)]
    if paper:
        return blocks
    run = runs[0]
    if run.loading:
        widest = max(each.widest_angle_deg for each in run.placements)
        blocks.append(Paragraph(f"Loaded, with up to {widest:.3g} degrees between the devices."))
    if run.unsolved:
        blocks.append(Paragraph(f"{run.unsolved} placements have no power flow: lower --loading."))
    verdict = "unstable" if run.unstable else "inconclusive" if run.unsolved else "stable"
    caveat = "" if run.unstable else "; placements that were not tried may still be unstable"
    return [
        *blocks,
        approximation_list("Approximated or left out", run.approximations),
        Banner(verdict, f"{run.unstable} of {run.cases} placements are unstable{caveat}"),
    ]


def region_layout(regions: Sequence["Region"]) -> list[Block]:
    return [
        Heading(
            "Regions", "of the droop plane, as shares of the area inside the stiff-source limit"
        ),
        Table([[each.name, f"{each.area_share:.1%}"] for each in regions]),
    ]


def root_loci_layout(loci: Sequence["Locus"]) -> list[Block]:
    blocks: list[Block] = []
    for locus in loci:
        crossed, coupling = locus.crossing_droop, "coupling {:g} + j{:g} pu".format(*locus.coupling)
        lines = present(
            ("Mode", "{:+.1f} +- j{:.1f} /s".format(*locus.critical)),
            ("Crosses", crossed and f"the axis at droops of {crossed:.2%}"),
        )
        blocks += [Banner("unstable" if crossed else "stable", coupling), Facts(lines)]
    return blocks
