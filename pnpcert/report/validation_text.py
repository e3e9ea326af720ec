"""The result of random placements, for a terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pnpcert.report.network_text import approximation_text
from pnpcert.report.terminal import Page

if TYPE_CHECKING:
    from pnpcert.paper.placements import Validation


def validation_page(runs: Sequence["Validation"]) -> Page:
    page, paper = Page(), len(runs) > 1
    rows = [["Devices", "Stable", "Rightmost mode"] + ["In the paper"] * paper]
    for run in runs:
        modes = [each.dominant[0] for each in run.placements if each.dominant]
        worst = "{:+.3g}/s at {:.3g} Hz".format(*max(modes)) if modes else "none"
        reported = [f"{run.paper_stable_of_200} of 200"] * paper
        rows.append([run.devices, f"{run.stable} of {run.cases}", worst, *reported])
    page.table(rows)
    if not paper:
        run = runs[0]
        if run.loading:
            widest = max(each.widest_angle_deg for each in run.placements)
            page.text(f"Loaded, with up to {widest:.3g} degrees between the devices.")
        if run.unsolved:
            page.text(f"{run.unsolved} placements have no power flow: lower --loading.")
        page.bullets(
            "Approximated or left out", [approximation_text(a) for a in run.approximations]
        )
        word = "UNSTABLE" if run.unstable else "INCONCLUSIVE" if run.unsolved else "STABLE"
        caveat = "" if run.unstable else "; placements that were not tried may still be unstable"
        page.heading(word, f"{run.unstable} of {run.cases} placements are unstable{caveat}")
    return page
