"""The figures of a certificate, as SVG."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from pnpcert.certification.certificate import DeviceResult
from pnpcert.certification.margin_curve import MarginCurve
from pnpcert.core.bands import Band
from pnpcert.core.matrices import EYE, Array, greatest, hermitian, inverse, least, unit
from pnpcert.core.spectrum import Spectrum
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.homotopy import element_admittance
from pnpcert.criterion.lines import impedance
from pnpcert.report.drawing import BLUE, GREEN, GREY, ORANGE, PALETTE, RED, figure, rendered

_WIDTH = 7.6
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


def margin_plot(traces: Sequence[MarginCurve], result: DeviceResult, standard: Standard) -> bytes:
    """The margin of each trace, the first in front, over the device's marked bands."""
    with figure(_WIDTH, 2.3, layout=None) as drawn:
        axes: Any = drawn.add_axes((0.09, 0.19, 0.89, 0.66))
        for k, each in enumerate(traces):
            hz, margin = _with_gaps(each, each.margin)
            style = (
                {"color": "#a9c1df", "lw": 0.8, "zorder": 2} if k else {"color": BLUE, "zorder": 3}
            )
            label = ["margin", "other operating points"][k] if k < 2 else None
            axes.plot(hz, margin, marker="." if len(hz) < 130 else "", ms=3, label=label, **style)
        label = "less the scan's uncertainty"
        axes.plot(
            *_with_gaps(traces[0], traces[0].slack.clip(-1, 1)),
            ":",
            color=GREY,
            lw=0.9,
            label=label,
        )
        for bands, colour, label in (
            (result.violations_hz, RED, "violated"),
            (result.unresolved_hz, "#e0a100", "unresolved"),
        ):
            for k, (lo, hi) in enumerate(bands[:200]):
                axes.axvspan(lo, hi, color=colour, alpha=0.2, lw=1.5, label=None if k else label)
        if result.margin is not None:
            axes.plot(
                result.worst_hz, result.margin, "o", ms=5, color="black", clip_on=False, zorder=4
            )
        _frame(axes, standard.band_hz, standard)
        _signed(axes)
        axes.set_ylabel("margin")
        axes.legend(ncols=5, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0.3)
        return rendered(drawn, "margin.svg")


def eigenvalue_plot(point: Spectrum, result: DeviceResult, standard: Standard) -> bytes:
    """Both eigenvalues without and with the multiplier, then the least along the homotopy."""
    with figure(_WIDTH, 2.5, layout=None) as drawn:
        before, after, path = drawn.subplots(1, 3, sharey=True)
        drawn.subplots_adjust(0.09, 0.27, 0.98, 0.9, wspace=0.16)
        handles: dict[str, Any] = {}
        for lo, hi, m in stretches(standard):
            inside = (point.frequency_hz >= lo) & (point.frequency_hz <= hi)
            hz, y = point.frequency_hz[inside], point.admittance[inside]
            dense = np.geomspace(lo or hi / 1e3, hi, 80)
            curves = [("device", hz, y, {"color": BLUE, "zorder": 3})]
            for rx, dashes in zip(standard.rx, ("--", ":"), strict=True):
                line = inverse(np.array([impedance(rx, f, standard.f0_hz) for f in dense]))
                curves.append(
                    (f"line, R/X {rx:g}", dense, line, {"color": ORANGE, "ls": dashes, "lw": 1})
                )
            for label, f, values, style in curves:
                for axes, multiplier in ((before, EYE), (after, m)):
                    h = hermitian(multiplier, unit(values))
                    handles[label] = axes.plot(f, np.c_[least(h), greatest(h)], **style)[0]
            if result.homotopy:
                start = element_admittance(
                    result.homotopy.rx, result.homotopy.x, hz, standard.f0_hz
                )
                for a in (0.1, 0.25, 0.5, 0.75, 0.0, 1.0):
                    colour = {0.0: GREEN, 1.0: BLUE}.get(a, "#b9c0ca")
                    line = path.plot(
                        hz, least(hermitian(m, unit(a * y + (1 - a) * start))), color=colour, lw=1
                    )
                    handles.setdefault(
                        {0.0: "RL element", 1.0: "device"}.get(a, "on the way"), line[0]
                    )
        titles = ("Eigenvalues of Herm(Y)", "Eigenvalues of Herm(m Y)", "Margin along the homotopy")
        for axes, title in zip((before, after, path), titles, strict=True):
            axes.set_title(title)
            if axes is not before:
                axes.axhline(0, color="black", lw=0.7)
            _frame(axes, standard.band_hz, standard)
        _signed(before)
        before.set_ylabel("share of the norm")
        drawn.legend(handles.values(), handles.keys(), ncols=5, loc="lower center")
        return rendered(drawn, "eigenvalues.svg")


def bode_plot(point: Spectrum, unit_name: str) -> bytes:
    hz = point.frequency_hz[point.frequency_hz > 0]
    y = point.admittance[point.frequency_hz > 0].reshape(-1, 4)
    with figure(_WIDTH, 2.3, layout=None) as drawn:
        size, phase = drawn.subplots(1, 2)
        drawn.subplots_adjust(0.09, 0.19, 0.98, 0.86, wspace=0.25)
        for k, name in enumerate(("Ydd", "Ydq", "Yqd", "Yqq")):
            style = {"color": PALETTE[k], "ls": "--" if k > 1 else "-", "lw": 1.1}
            decibels = 20 * np.log10(np.where(y[:, k] == 0, np.nan, np.abs(y[:, k])))
            size.plot(hz, decibels, label=name, **style)
            phase.plot(hz, np.degrees(np.unwrap(np.angle(y[:, k]))), **style)
        size.set_ylabel(f"magnitude (dB {unit_name})".replace(" )", ")"))
        phase.set_ylabel("phase (deg)")
        for axes in (size, phase):
            _frame(axes, (hz[0], max(hz[-1], 1.01 * hz[0])) if len(hz) else (1, 10))
        drawn.legend(ncols=4, loc="upper left", bbox_to_anchor=(0.08, 1))
        return rendered(drawn, "bode.svg")


def _with_gaps(trace: MarginCurve, values: Array) -> tuple[Array, Array]:
    """A trace's curve, broken wherever the scan has a hole."""
    hole = np.repeat(trace.spans.blind[trace.span], 2) & (np.arange(values.size) % 2 == 1)
    at = np.flatnonzero(hole)
    return np.insert(trace.hz.ravel(), at, np.nan), np.insert(values.ravel(), at, np.nan)


def _frame(axes: Any, band: Band, standard: Standard | None = None) -> None:
    axes.set_xscale("log")
    axes.set_xlim(band[0] or band[1] / 1e3, band[1])
    narrow = band[1] < 30 * band[0]
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
    axes.xaxis.set_major_formatter(_PLAIN)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel("dq frequency (Hz)")
    for lo, _, _ in list(stretches(standard))[1:] if standard else []:
        axes.axvline(lo, color=GREY, lw=0.7, ls="--")


def _signed(axes: Any) -> None:
    """A scale on which a margin of 0.001 and one of -0.5 can both be read."""
    negative = bool(axes.dataLim.ymin < 0)
    axes.set_yscale("symlog", linthresh=1e-3, linscale=0.7)
    ticks = [0, 1e-3, 1e-2, 0.1, 1]
    axes.set_yticks([-tick for tick in ticks[:0:-1]] * negative + ticks)
    axes.yaxis.set_major_formatter(_PLAIN)
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylim(-1.3 if negative else -3e-4, 1.3)
    axes.axhline(0, color="black", lw=0.7)
