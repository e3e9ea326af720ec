"""JUnit XML and a Markdown summary, for CI systems."""

import re
from xml.etree import ElementTree

from pnpcert.certification.certificate import Certificate
from pnpcert.certification.gates import Gate, Job
from pnpcert.report import device_facts, facts, meaning
from pnpcert.report.facts import visible
from pnpcert.report.sentences import sentences

# The lines on a device that a summary repeats, and the words that lead into each.
_LEADS = {"Meaning": "", "Warning": "", "Hint": "", "Compared": "compared ", "Next": "run "}


def junit(certificate: Certificate, job: Job) -> bytes:
    """One test case for each device. An inconclusive one is an error, since a skip shows green."""
    verdicts = [gate.verdict for gate in job.gates]
    counts = {
        "tests": str(len(verdicts)),
        "failures": str(verdicts.count("fail")),
        "errors": str(verdicts.count("error") + verdicts.count("inconclusive")),
        "skipped": "0",
    }
    standard = visible(certificate.standard.name if certificate.standard else "")
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name=f"pnpcert: {standard}")
    for gate in job.gates:
        result = gate.result
        case = ElementTree.SubElement(
            suite,
            "testcase",
            classname="pnpcert",
            name=visible(result.name),
            file=visible(result.file or ""),
        )
        lines = device_facts.main_facts(gate, certificate, job.has_baseline)
        lines += device_facts.further_facts(result, certificate.standard)
        details = "\n".join(visible(f"{label}: {text}") for label, text in lines)
        if gate.verdict == "pass":
            ElementTree.SubElement(case, "system-out").text = details
        else:
            tag = "failure" if gate.verdict == "fail" else "error"
            message = visible(f"{gate.verdict}: {device_facts.finding(gate)}")
            ElementTree.SubElement(case, tag, type=gate.verdict, message=message).text = details
    ElementTree.SubElement(suite, "system-out").text = "\n".join(
        map(visible, sentences(job.findings) + certificate.assumptions)
    )
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def markdown(certificate: Certificate, job: Job) -> bytes:
    moved = job.has_baseline
    rows = [["Device", "Verdict", "Margin", "Finding"] + ["Since the baseline"] * moved]
    rows.append(["---"] * len(rows[0]))
    for gate in job.gates:
        cells = [
            gate.result.name,
            gate.verdict.upper(),
            facts.margin_text(gate.result),
            device_facts.finding(gate, certificate.standard),
        ]
        rows.append([_literal(cell) for cell in cells + [device_facts.movement_text(gate)] * moved])
    lines = [f"## pnpcert: {job.verdict.upper()}", ""]
    if standard := certificate.standard:
        summary = facts.tally(gate.verdict for gate in job.gates)
        title = facts.standard_title(standard)
        lines += [_literal(f"{summary}, against {title}: {facts.coverage(standard)}."), ""]
    lines += [f"| {' | '.join(row)} |" for row in rows]
    remarks = sentences(job.findings) + [
        f"{gate.result.name}: {_LEADS[label]}{text}"
        for gate in job.gates
        for label, text in device_facts.main_facts(gate, certificate, job.has_baseline)
        if label in _LEADS and (label != "Meaning" or _needs_its_meaning(gate, certificate))
    ]
    for title, items in (("Notes", remarks), ("Assumptions", certificate.assumptions)):
        lines += (
            ["", f"### {title}", "", *(f"- {_literal(item)}" for item in items)] if items else []
        )
    return ("\n".join(lines) + "\n").encode()


def _needs_its_meaning(gate: Gate, certificate: Certificate) -> bool:
    """A fail, or a pass that leans on the grid, is easily taken for more than it is."""
    result = gate.result
    return result.verdict == "fail" or meaning.headline(result, certificate.standard) is not None


def _literal(text: str) -> str:
    """Text that no Markdown renderer takes for markup, HTML, a link or a mention."""
    text = visible(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*\[\]|~$@#!]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.", r"\\\g<0>", text)
