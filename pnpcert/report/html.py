"""The certificate as one self-contained HTML page."""

import base64
from collections.abc import Callable
from typing import Any

import jinja2

from pnpcert.certification.certificate import Certificate, DeviceResult
from pnpcert.certification.gates import Job
from pnpcert.certification.model_checks import sampled_margin_curve
from pnpcert.certification.records import severity
from pnpcert.core import as_text
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard
from pnpcert.report import facts, plots
from pnpcert.version import __version__

# The gravest devices get every figure, more get their margin, and all get their facts.
_FULLY_DRAWN, _DRAWN, _POINTS_DRAWN = 8, 60, 12


def render(template_name: str, **values: Any) -> bytes:
    """A page from a template that extends base.html. Every value is escaped.

    Templates also get `facts`, `as_text` and `version`, and the macros of parts.html.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pnpcert.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: facts.visible(value) if type(value) is str else value,
    )
    environment.globals.update(facts=facts, as_text=as_text, version=__version__)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.get_template(template_name).render(**values).encode()


def report(
    certificate: Certificate,
    job: Job,
    standard: Standard | None,
    device_at: Callable[[int], Device],
    with_spectra: bool = True,
) -> bytes:
    """`device_at(k)` gives the spectra behind the certificate's k-th device."""
    results = certificate.devices
    ranked = sorted(
        range(len(results)), key=lambda k: (severity(results[k].verdict), results[k].margin or 0)
    )
    drawn = [k for k in ranked if results[k].verdict != "error"][:_DRAWN]
    figures = {
        k: _figures(
            device_at(k),
            results[k],
            standard,
            certificate.scan_error,
            with_spectra and rank < _FULLY_DRAWN,
        )
        for rank, k in enumerate(drawn)
    }
    return render(
        "certificate.html",
        certificate=certificate,
        job=job,
        segments=standard.segments if standard else [],
        figures=figures,
        with_spectra=with_spectra,
        abridged=len(drawn) > _FULLY_DRAWN and _FULLY_DRAWN,
    )


def _figures(
    device: Device, result: DeviceResult, standard: Standard | None, scan_error: float, full: bool
) -> list[dict[str, Any]]:
    order = sorted(range(len(result.points)), key=lambda k: result.points[k].margin or 0) or [0]
    point, found = device.points[order[0]], []
    which = f" Shown at {device.labels[order[0]]}." if len(device.points) > 1 else ""
    if standard is not None:
        points, traces = zip(
            *(
                sampled_margin_curve(device.points[k], standard, scan_error)
                for k in order[:_POINTS_DRAWN]
            ),
            strict=True,
        )
        point = points[0]
        caption = "The margin, least over the bus angles. Dashed lines part the segments."
        found.append((caption + which, plots.margin_plot(traces, result, standard)))
        if full:
            caption = (
                "Device and extreme lines before and after the multiplier, at bus angle zero, "
                "and the path from the RL element to the device. The path's two ends are the proof."
            )
            found.append((caption, plots.eigenvalue_plot(point, result, standard)))
    if full:
        caption = "The scan, in the reference conventions."
        found.append((caption + which, plots.bode_plot(point, device.unit or "")))
    return [{"caption": caption, "data": base64.b64encode(svg).decode()} for caption, svg in found]
