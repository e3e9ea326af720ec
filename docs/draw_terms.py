"""Draws terms.png. From the repository's root: `python docs/draw_terms.py`."""

from pathlib import Path

import pnpcert
from pnpcert.certification.margin_curve import margin_curve
from pnpcert.core.matrices import EYE
from pnpcert.criterion.margin import margin
from pnpcert.report.drawing import BLUE, GREY, ORANGE, RED, figure, frequency_axis, rendered

standard = pnpcert.read_standard("specs/synthesized.json")
point = pnpcert.read_scan("sample_spectra/droop.h5").points[0]
curve = margin_curve(point, standard)
followers = pnpcert.read_standard("specs/followers.json")
former, follower = pnpcert.check(
    ["sample_spectra/vsm.h5", "sample_spectra/follower.h5"], followers
).devices

with figure(8, 5.4) as drawn:
    margins, strengths = drawn.subplots(2)
    margins.set_title("A grid-forming inverter is not passive, yet has a margin on every segment")
    margins.plot(curve.hz.ravel(), curve.margin.ravel(), color=BLUE, label="with the multipliers")
    plain = margin(EYE, point.admittance)
    margins.plot(point.frequency_hz, plain, color=RED, ls="--", label="without: plain passivity")
    margins.set_ylabel("margin")
    frequency_axis(margins, standard.band_hz, standard)

    strengths.set_title("A grid former gives strength, and a grid follower takes it")
    for device, colour, label in ((former, BLUE, "former"), (follower, ORANGE, "follower")):
        edges = [device.strength[0].from_hz, *(each.to_hz for each in device.strength)]
        values = [each.value for each in device.strength]
        strengths.stairs(values, edges, baseline=None, color=colour, lw=1.6, label=label)
    strengths.axhline(-followers.min_scr, color=GREY, ls="--", label="the most that it may take")
    strengths.annotate(
        f"required short-circuit ratio: {follower.required_scr:.1f}",
        (40, -follower.required_scr),
        (70, -2),
        arrowprops={"arrowstyle": "->", "color": GREY},
    )
    strengths.set_ylabel("strength, per unit of rating")
    frequency_axis(strengths, followers.band_hz, followers)
    for axes, place in ((margins, "lower right"), (strengths, "center right")):
        axes.axhline(0, color="black", lw=0.7)
        axes.legend(loc=place)
    Path("docs/terms.png").write_bytes(rendered(drawn, "terms.png"))
