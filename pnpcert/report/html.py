"""Self-contained HTML pages: the frame that all share, and the certificate."""

import base64
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jinja2

from pnpcert.certification.certificate import Certificate, severity
from pnpcert.certification.gates import Gate, Job
from pnpcert.core import as_text
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard
from pnpcert.report import device_facts, facts, first_page
from pnpcert.version import __version__

# The gravest devices get every figure, more get their margin, and all get their facts.
_FULLY_DRAWN, _DRAWN = 8, 60


def _for_a_page(text: str) -> str:
    """A command that a terminal sets in backticks is quoted."""
    return re.sub(r"`(pnpcert [^`]*)`", r"“\1”", facts.visible(text))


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
        finalize=lambda value: _for_a_page(value) if type(value) is str else value,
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
    from pnpcert.report import figures

    # The certificate's own results name their files from the report's folder.
    gates = [
        replace(gate, result=result)
        for gate, result in zip(job.gates, certificate.devices, strict=True)
    ]
    ranked = sorted(range(len(gates)), key=lambda k: _gravity(gates[k]))
    drawn = [k for k in ranked if gates[k].result.verdict != "error"][:_DRAWN]
    pictures = {
        k: figures.of_device(
            device_at(k),
            gates[k],
            certificate,
            standard,
            in_full=rank < _FULLY_DRAWN,
            with_spectra=with_spectra,
            leads=rank == 0,
        )
        for rank, k in enumerate(drawn)
    }
    lead = None
    if standard and drawn:
        lead = pictures[drawn[0]].pop(0)
    elif drawn and certificate.synthesis:
        lead = figures.of_conflicts([device_at(k) for k in drawn], certificate.synthesis)
    return render(
        "certificate.html",
        certificate=certificate,
        title=first_page.title(certificate),
        verdict=job.verdict,
        summary=first_page.summary(certificate, job),
        first=first_page.lines(certificate, replace(job, gates=gates)),
        job=job,
        gates=gates,
        foremost=sorted(ranked[: first_page.DEVICES]),
        lead=lead,
        pictures=pictures,
        segments=standard.segments if standard else [],
        with_spectra=with_spectra,
        abridged=len(drawn) > _FULLY_DRAWN and _FULLY_DRAWN,
        device_facts=device_facts,
    )


def _gravity(gate: Gate) -> tuple[int, float]:
    return severity(gate.verdict), gate.result.margin or 0
