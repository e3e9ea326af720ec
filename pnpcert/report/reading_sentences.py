"""The sentence of each finding on how a scan file was read."""

from pnpcert.core import reading_findings as f
from pnpcert.core.findings import Finding


def sentence(finding: Finding) -> str:
    match finding:
        case f.Untyped(text):
            return text
    raise LookupError(f"the finding {finding.code} has no sentence")
