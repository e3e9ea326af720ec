"""The figures that show a spectrum itself, which a vendor may leave out. Each is SVG."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pnpcert.certification.certificate import DeviceResult
from pnpcert.core.bands import Band
from pnpcert.core.matrices import EYE, greatest, hermitian, inverse, least, unit
from pnpcert.core.spectrum import Spectrum
from pnpcert.core.standard import Standard, stretches
from pnpcert.criterion.homotopy import element_admittance
from pnpcert.criterion.lines import impedance
from pnpcert.report.drawing import BLUE, GREEN, ORANGE, PALETTE, RED, figure, rendered
from pnpcert.report.plot_axes import WIDE, frequency_axis, shade, signed_axis

NEGLIGIBLE = 1e-7
"""An entry below this share of the largest at its frequency is rounding, even of 32-bit floats."""


def eigenvalue_plot(point: Spectrum, result: DeviceResult, standard: Standard) -> bytes:
    """Both eigenvalues without and with the multiplier, then the least along the homotopy."""
    with figure(WIDE, 2.5, layout=None) as drawn:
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
            frequency_axis(axes, standard.band_hz, standard)
        signed_axis(before)
        before.set_ylabel("share of the norm")
        drawn.legend(handles.values(), handles.keys(), ncols=5, loc="lower center")
        return rendered(drawn, "eigenvalues.svg")


def bode_plot(point: Spectrum, unit_name: str, shaded: Sequence[Band] = ()) -> bytes:
    """The magnitude and phase of each entry, wherever it is more than rounding noise."""
    hz = point.frequency_hz[point.frequency_hz > 0]
    y = point.admittance[point.frequency_hz > 0].reshape(-1, 4)
    is_signal = np.abs(y) > NEGLIGIBLE * np.abs(y).max(axis=1, keepdims=True)
    with figure(WIDE, 2.3, layout=None) as drawn:
        size, phase = drawn.subplots(1, 2)
        drawn.subplots_adjust(0.09, 0.19, 0.98, 0.86, wspace=0.25)
        for k, name in enumerate(("Ydd", "Ydq", "Yqd", "Yqq")):
            style = {"color": PALETTE[k], "ls": "--" if k > 1 else "-", "lw": 1.1}
            shown = is_signal[:, k]
            decibels, degrees = np.full((2, len(hz)), np.nan)
            decibels[shown] = 20 * np.log10(np.abs(y[shown, k]))
            degrees[shown] = np.degrees(np.unwrap(np.angle(y[shown, k])))
            size.plot(hz, decibels, label=name if shown.any() else f"{name} is zero", **style)
            phase.plot(hz, degrees, **style)
        size.set_ylabel(f"magnitude (dB {unit_name})".replace(" )", ")"))
        phase.set_ylabel("phase (deg)")
        for axes in (size, phase):
            shade(axes, shaded, RED)
            frequency_axis(axes, (hz[0], max(hz[-1], 1.01 * hz[0])) if len(hz) else (1, 10))
        drawn.legend(ncols=4, loc="upper left", bbox_to_anchor=(0.08, 1))
        return rendered(drawn, "bode.svg")
