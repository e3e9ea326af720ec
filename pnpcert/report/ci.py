"""JUnit XML and a Markdown summary, for CI systems."""

import re
from xml.etree import ElementTree

from pnpcert.certification.certificate import Certificate
from pnpcert.certification.gates import Job
from pnpcert.report import facts
from pnpcert.report.facts import visible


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
        details = "\n".join(visible(f"{label}: {text}") for label, text in facts.device_facts(gate))
        if gate.verdict == "pass":
            ElementTree.SubElement(case, "system-out").text = details
        else:
            tag = "failure" if gate.verdict == "fail" else "error"
            message = visible(f"{gate.verdict}: {facts.finding(gate)}")
            ElementTree.SubElement(case, tag, type=gate.verdict, message=message).text = details
    ElementTree.SubElement(suite, "system-out").text = "\n".join(
        map(visible, certificate.assumptions)
    )
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def markdown(certificate: Certificate, job: Job) -> bytes:
    moved = any(gate.movement for gate in job.gates)
    rows = [["Device", "Verdict", "Margin", "Finding"] + ["Since the baseline"] * moved]
    rows.append(["---"] * len(rows[0]))
    for gate in job.gates:
        cells = [
            gate.result.name,
            gate.verdict.upper(),
            facts.margin_text(gate.result),
            facts.finding(gate),
        ]
        rows.append([_literal(cell) for cell in cells + [gate.movement or ""] * moved])
    lines = [f"## pnpcert: {job.verdict.upper()}", ""]
    if standard := certificate.standard:
        summary = facts.tally(gate.verdict for gate in job.gates)
        lines += [_literal(f"{summary}, against {standard.name}: {facts.coverage(standard)}."), ""]
    lines += [f"| {' | '.join(row)} |" for row in rows]
    remarks = job.notes + [
        f"{gate.result.name}: {line}"
        for gate in job.gates
        for line in gate.result.warnings + gate.result.hints
    ]
    for title, items in (("Notes", remarks), ("Assumptions", certificate.assumptions)):
        lines += (
            ["", f"### {title}", "", *(f"- {_literal(item)}" for item in items)] if items else []
        )
    return ("\n".join(lines) + "\n").encode()


def _literal(text: str) -> str:
    """Text that no Markdown renderer takes for markup, HTML, a link or a mention."""
    text = visible(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*\[\]|~$@#!]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.", r"\\\g<0>", text)
