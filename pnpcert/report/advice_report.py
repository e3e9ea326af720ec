"""Advice for a failing device, as one self-contained HTML page."""

from collections.abc import Mapping

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pnpcert.advice.diagnosis import Advice
from pnpcert.certification.margin_curve import sampled_margin_curve
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard
from pnpcert.report import advice_text
from pnpcert.report.drawing import BLUE, GREEN, ORANGE, RED, figure, rendered
from pnpcert.report.html import render
from pnpcert.report.plot_axes import NARROW, WIDE, frequency_axis, signed_axis

_CURVES = {
    "device": ("as it is", BLUE),
    "series": ("behind the series impedance", ORANGE),
    "parallel": ("beside the other unit", GREEN),
}


def advice_report(
    advice: Advice, devices: Mapping[str, Device], standard: Standard, scan_error: float
) -> bytes:
    """`devices` holds the "device", and its "series" and "parallel" remedies, if any."""
    curves = {}
    for kind, device in devices.items():
        each = (sampled_margin_curve(point, standard, scan_error)[1] for point in device.points)
        worst = min(each, key=lambda curve: curve.slack.min(initial=np.inf))
        curves[kind] = worst.hz.ravel(), worst.margin.ravel()

    def margins(width: float) -> bytes:
        with figure(width, 2.8) as drawn:
            axes = drawn.subplots()
            for kind, (hz, margin) in curves.items():
                axes.plot(hz, margin, label=_CURVES[kind][0], color=_CURVES[kind][1])
            frequency_axis(axes, standard.band_hz, standard)
            signed_axis(axes)
            axes.set_ylabel("margin")
            drawn.legend(loc="outside upper left", ncols=3 if width == WIDE else 1)
            return rendered(drawn, "margin.svg")

    has_lines = bool(advice.witnesses or advice.slow_limits or advice.doubtful_witnesses)
    return render(
        "advice.html",
        advice=advice,
        standard=standard,
        text=advice_text,
        margins=[margins(width) for width in (WIDE, NARROW)],
        limits=[_limits(advice, width) for width in (WIDE, NARROW)] if has_lines else None,
    )


def _limits(advice: Advice, width: float) -> bytes:
    kinds = (
        ("starts to oscillate", advice.witnesses, "o"),
        ("drifts off (estimate)", advice.slow_limits, "s"),
        ("may start to oscillate", advice.doubtful_witnesses, "x"),
    )
    shortest: dict[float, float] = {}
    with figure(width, 2.8) as drawn:
        axes = drawn.subplots()
        for label, lines, marker in kinds:
            for line in lines:
                shortest[line.rx] = min(line.x, shortest.get(line.rx, np.inf))
            if lines:
                places = np.array([(line.rx, line.x) for line in lines]).T
                axes.plot(*places, marker, color=RED, ms=5, label=label)
        rx, x = np.array(sorted(shortest.items())).T
        top = 2 * axes.dataLim.ymax
        axes.fill_between(rx, x, top, color=RED, alpha=0.12, lw=0, label="longer lines")
        axes.set(xscale="log", yscale="log", ylim=(x.min() / 3, top), xlabel="R/X of the line")
        axes.set_ylabel(f"X of the line ({advice.x_unit})", wrap=True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        drawn.legend(loc="outside upper left", ncols=4 if width == WIDE else 1)
        return rendered(drawn, "limits.svg")
