"""The words of a report's first printed page, which stands alone and so must not spill over."""

import math
from itertools import accumulate
from typing import NamedTuple

from pnpcert.certification.certificate import Certificate
from pnpcert.certification.gates import Job
from pnpcert.report import device_facts, facts, meaning
from pnpcert.report.facts import Fact
from pnpcert.report.synthesis_text import synthesis_facts

DEVICES = 3
"""So many are named on it, with their hashes."""
# What A4 holds beside the banner, the plot and two hashes, in a wide font.
_ROWS, _ROW_LENGTH = 20, 78
# A device takes a row for its hash, and up to three in the table.
_ROWS_OF_A_DEVICE = 4
_STANDING = {
    "pass": "meets",
    "fail": "does not meet",
    "inconclusive": "is not shown to meet or to violate",
    "error": "could not be judged against",
}


class Lines(NamedTuple):
    findings: list[Fact]
    subject: list[Fact]
    """For a lone device: what it is, and its standard."""
    overflow: list[Fact]
    """The findings for which there is no room."""


def lines(certificate: Certificate, job: Job) -> Lines:
    standard, gates = certificate.standard, job.gates
    scope = [("Standard", facts.standard_title(standard))] if standard else []
    scope += facts.standard_facts(certificate, verbose=False)
    subject: list[Fact] = []
    if standard and len(gates) == 1:
        result = gates[0].result
        findings = device_facts.main_facts(gates[0], certificate, job.has_baseline)
        subject = [("Device", result.name), *device_facts.identity_facts(result), *scope]
        room = _ROWS - sum(map(_rows, subject))
    else:
        findings = scope + _meanings(certificate)
        room = _ROWS + 2 - min(len(gates), DEVICES) * (_ROWS_OF_A_DEVICE if standard else 1)
    findings += synthesis_facts(certificate.synthesis) if certificate.synthesis else []
    count = max(1, sum(used <= room for used in accumulate(map(_rows, findings))))
    return Lines(findings[:count], subject, findings[count:])


def _rows(line: Fact) -> int:
    return math.ceil(len(line[1]) / _ROW_LENGTH)


def title(certificate: Certificate) -> str:
    if certificate.standard is None:
        return "Search for a standard: none was found"
    if certificate.verdict == "pass":
        return "Plug-and-play stability certificate"
    return "Plug-and-play stability check"


def _meanings(certificate: Certificate) -> list[Fact]:
    """For a report on several devices: what each verdict among them means."""
    standard, meanings = certificate.standard, {}
    # The pass that needs the strongest grid claims the least, so it speaks for all that pass.
    for result in sorted(certificate.devices, key=lambda each: each.required_scr or 0):
        if standard and result.verdict == "pass":
            meanings["A pass"] = meaning.meaning(result, standard)
        elif standard and result.verdict == "fail":
            meanings["A fail"] = meaning.NO_PROOF
    return list(meanings.items())


def summary(certificate: Certificate, job: Job) -> str:
    """The sentences under the verdict, which is that of the exit code."""
    standard, results = certificate.standard, certificate.devices
    sentences = [certificate.synthesis.message] if certificate.synthesis else []
    if standard and len(results) == 1:
        headline = meaning.headline(results[0], standard)
        ratio = f", and is {headline}" if headline else ""
        standing = _STANDING[certificate.verdict]
        sentences.append(f"{results[0].name} {standing} the standard “{standard.name}”{ratio}.")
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
