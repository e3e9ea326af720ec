"""What `verify` prints: who and what was certified, and how much of that was rechecked."""

from typing import TYPE_CHECKING

from pnpcert.certification.certificate import Certificate, DeviceResult
from pnpcert.core import as_text
from pnpcert.report import device_facts, facts, meaning
from pnpcert.report.facts import Fact
from pnpcert.report.terminal import Page

if TYPE_CHECKING:
    from pnpcert.verification.recheck import Verification

_SHOWN = 20


def verification_page(word: str, file: object, verification: "Verification") -> Page:
    """`word` is the outcome, such as VERIFIED."""
    page, problems = Page(), verification.problems
    page.heading(word, f"{verification.kind} {file}")
    page.facts([("It says", verification.claim), *(("But", each) for each in problems[:_SHOWN])])
    if len(problems) > _SHOWN:
        page.facts([("And", f"{len(problems) - _SHOWN} more differences")])
    page.facts(("Rechecked", each) for each in verification.rechecked if not problems)
    page.facts(("Not checked", each) for each in verification.not_rechecked)
    if certificate := verification.certificate:
        _add_subjects(page, certificate)
    return page


def _add_subjects(page: Page, certificate: Certificate) -> None:
    page.gap()
    if standard := certificate.standard:
        page.heading("Standard", facts.standard_title(standard))
        page.facts(facts.standard_facts(certificate, verbose=False))
        page.facts([("SHA-256", standard.sha256)])
    page.facts([("Issued", f"{certificate.created}, by pnpcert {certificate.tool.version}")])
    for result in certificate.devices[:_SHOWN]:
        page.gap()
        page.heading("Device", result.name + (f" ({result.file})" if result.file else ""))
        page.facts(_claims(result, certificate))
    if rest := certificate.devices[_SHOWN:]:
        page.gap()
        page.text(f"And {len(rest)} more: {facts.tally(each.verdict for each in rest)}.")


def _claims(result: DeviceResult, certificate: Certificate) -> list[Fact]:
    headline = meaning.headline(result, certificate.standard)
    labels = [point.label for point in result.points if point.label]
    return facts.present(
        ("It says", result.verdict.upper() + (f": {headline}" if headline else "")),
        (
            "Meaning",
            headline and certificate.standard and meaning.meaning(result, certificate.standard),
        ),
        ("Margin", result.margin is not None and facts.margin_text(result)),
        ("Alone", result.verdict == "pass" and meaning.grounds(result)),
        ("Points", as_text.listed(labels, most=6)),
        *device_facts.identity_facts(result),
        ("Note", result.identity and device_facts.OWN_STATEMENT),
        ("SHA-256", result.sha256),
    )
