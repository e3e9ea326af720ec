"""A certificate as JUnit XML, for CI systems."""

from xml.etree import ElementTree

from pnpcert.certification.certificate import Certificate
from pnpcert.certification.gates import Job
from pnpcert.report import facts
from pnpcert.report.blocks import visible
from pnpcert.report.sentences import sentences


def junit_xml(certificate: Certificate, job: Job) -> bytes:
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
        lines = facts.main_facts(gate, certificate, job.has_baseline)
        lines += facts.further_facts(result, certificate.standard)
        details = "\n".join(visible(f"{label}: {text}") for label, text in lines)
        if gate.verdict == "pass":
            ElementTree.SubElement(case, "system-out").text = details
        else:
            tag = "failure" if gate.verdict == "fail" else "error"
            message = visible(f"{gate.verdict}: {facts.finding(gate)}")
            ElementTree.SubElement(case, tag, type=gate.verdict, message=message).text = details
    ElementTree.SubElement(suite, "system-out").text = "\n".join(
        map(visible, sentences(job.findings) + certificate.assumptions)
    )
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"
