"""Self-contained HTML pages: the frame that all share, and the certificate."""

import base64
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jinja2

from pnpcert.certification.certificate import Certificate
from pnpcert.certification.gates import Gate, Job
from pnpcert.certification.records import severity
from pnpcert.core import as_text
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard
from pnpcert.report import device_facts, facts, meaning
from pnpcert.report.synthesis_text import synthesis_facts
from pnpcert.version import __version__

# The gravest devices get every figure, more get their margin, and all get their facts.
_FULLY_DRAWN, _DRAWN = 8, 60
# So many devices, with their hashes, leave room for a plot on the first printed page.
_ON_FIRST_PAGE = 4
_STANDING = {
    "pass": "meets",
    "fail": "does not meet",
    "inconclusive": "is not shown to meet or to violate",
    "error": "could not be judged against",
}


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
        title=_title(certificate),
        verdict=job.verdict,
        summary=_summary(certificate, job),
        meanings=_meanings(certificate),
        job=job,
        gates=gates,
        foremost=sorted(ranked[:_ON_FIRST_PAGE]),
        lead=lead,
        pictures=pictures,
        segments=standard.segments if standard else [],
        findings=synthesis_facts(certificate.synthesis) if certificate.synthesis else [],
        with_spectra=with_spectra,
        abridged=len(drawn) > _FULLY_DRAWN and _FULLY_DRAWN,
        device_facts=device_facts,
    )


def _gravity(gate: Gate) -> tuple[int, float]:
    return severity(gate.verdict), gate.result.margin or 0


def _title(certificate: Certificate) -> str:
    if certificate.standard is None:
        return "Search for a standard: none was found"
    if certificate.verdict == "pass":
        return "Plug-and-play stability certificate"
    return "Plug-and-play stability check"


def _meanings(certificate: Certificate) -> list[facts.Fact]:
    """For a report on several devices: what each verdict among them means."""
    standard, lines = certificate.standard, {}
    # A pass that leans on the grid claims the least, so it speaks for all that pass.
    for result in sorted(certificate.devices, key=lambda each: each.required_scr or 0):
        if standard and result.verdict == "pass":
            leans = meaning.headline(result, standard)
            lead = "Each is stable above the short-circuit ratio that it needs. " if leans else ""
            lines["A pass"] = lead + meaning.meaning(result, standard)
        elif standard and result.verdict == "fail":
            lines["A fail"] = meaning.NO_PROOF
    return list(lines.items())


def _summary(certificate: Certificate, job: Job) -> str:
    """The sentences under the verdict, which is that of the exit code."""
    standard, results = certificate.standard, certificate.devices
    sentences = [certificate.synthesis.message] if certificate.synthesis else []
    if standard and len(results) == 1:
        headline = meaning.headline(results[0], standard)
        sentences += [f"{headline.capitalize()}."] if headline else []
        standing = _STANDING[certificate.verdict]
        sentences.append(f"{results[0].name} {standing} the standard “{standard.name}”.")
    elif standard:
        tally = facts.tally(result.verdict for result in results)
        sentences.append(f"Against the standard “{standard.name}”: {tally}.")
    if any(gate.breaches for gate in job.gates):
        sentences.append(
            "But a gate of this run, which asks for more than the standard, is missed."
        )
    if any(gate.obstacles for gate in job.gates):
        sentences.append("A gate of this run could not be tested.")
    return " ".join(sentences)
