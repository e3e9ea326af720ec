"""The sentence of each finding."""

from collections.abc import Iterable
from importlib import import_module

from pnpcert.core.findings import Finding, Level

# Each is imported when it is first needed, so that `check` loads no words about grids.
_WORDED_IN = {
    "pnpcert.core.reading_findings": "pnpcert.report.reading_sentences",
    "pnpcert.certification.findings": "pnpcert.report.device_sentences",
    "pnpcert.grid.findings": "pnpcert.report.grid_sentences",
}


def sentence(finding: Finding) -> str:
    text: str = import_module(_WORDED_IN[type(finding).__module__]).sentence(finding)
    return f"{finding.subject}: {text}" if finding.subject else text


def sentences(findings: Iterable[Finding], *levels: Level) -> list[str]:
    """Those of some levels, or of all, each said once."""
    chosen = (each for each in findings if not levels or each.level in levels)
    return list(dict.fromkeys(map(sentence, chosen)))
