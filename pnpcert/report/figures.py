"""Which figures a report shows, and what each one's caption says."""

from collections.abc import Sequence
from typing import NamedTuple

from pnpcert.certification.certificate import Certificate, SynthesisRecord
from pnpcert.certification.gates import Gate
from pnpcert.certification.margin_curve import sampled_margin_curve
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard
from pnpcert.report import plots, spectrum_plots
from pnpcert.report.drawing import PALETTE
from pnpcert.report.plot_axes import NARROW, WIDE

_POINTS_DRAWN = 12


class Picture(NamedTuple):
    svg: bytes
    caption: str
    narrow: bytes | None = None
    """The same figure, drawn for a phone."""


def of_device(
    device: Device,
    gate: Gate,
    certificate: Certificate,
    standard: Standard | None,
    *,
    in_full: bool,
    with_spectra: bool,
    leads: bool,
) -> list[Picture]:
    """Under a standard, the first is the margin. `leads` says that it opens the report."""
    result, pictures = gate.result, []
    order = sorted(range(len(result.points)), key=lambda k: result.points[k].margin or 0) or [0]
    point = device.points[order[0]]
    which = f" Shown at {device.labels[order[0]]}." if len(device.points) > 1 else ""
    if standard is not None:
        points, curves = zip(
            *(
                sampled_margin_curve(
                    device.points[k], standard, certificate.scan_error, certificate.channel_skew_s
                )
                for k in order[:_POINTS_DRAWN]
            ),
            strict=True,
        )
        point = points[0]
        caption = (
            f"The margin of {result.name}: how far it is from violating the standard, as a share "
            "of its admittance. It must stay above zero. Grey vertical lines mark where the "
            f"standard's multiplier changes.{which}"
        )
        narrow = plots.margin_plot(curves, gate, standard, NARROW) if leads else None
        pictures.append(Picture(plots.margin_plot(curves, gate, standard, WIDE), caption, narrow))
        if in_full and any(each.value is not None for each in result.strength or []):
            caption = (
                "The strength that the scan assures on each segment, per unit of the device's own "
                "rating. Above zero it supports the grid; below zero it needs that short-circuit "
                "ratio from the grid."
            )
            narrow = plots.strength_plot(gate, standard, NARROW) if leads else None
            pictures.append(Picture(plots.strength_plot(gate, standard), caption, narrow))
        if in_full and with_spectra:
            caption = (
                "The device and the two extreme lines at bus angle zero, before and after the "
                "multiplier m; then the path from an RL element to the device."
            )
            if standard.min_scr:
                caption += " The short-circuit ratio that the standard allows is not counted here."
            svg = spectrum_plots.eigenvalue_plot(point, result, standard)
            pictures.append(Picture(svg, caption))
    if in_full and with_spectra:
        caption = f"The scan, in the reference conventions.{which}"
        if result.violations_hz:
            caption += f" The bands {'that it violates' if standard else 'in conflict'} are shaded."
        svg = spectrum_plots.bode_plot(point, device.unit or "", result.violations_hz)
        pictures.append(Picture(svg, caption))
    return pictures


def of_conflicts(devices: Sequence[Device], record: SynthesisRecord) -> Picture:
    caption = (
        "How far each type is from being passive, as a share of its admittance. Below zero it "
        "needs the help of a multiplier."
    )
    if record.conflicts:
        caption += " In the shaded bands, no multiplier can help."
    if len(devices) > len(PALETTE):
        caption += f" {len(PALETTE)} types are shown, those in conflict first."
    wide, narrow = (
        plots.conflict_plot(devices[: len(PALETTE)], record, width) for width in (WIDE, NARROW)
    )
    return Picture(wide, caption, narrow)
