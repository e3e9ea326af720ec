"""The layout of what `verify` found: what was certified, and how much of that was rechecked."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pnpcert.certification.certificate import Certificate, DeviceResult
from pnpcert.core import as_text
from pnpcert.report import facts
from pnpcert.report.blocks import Banner, Block, Fact, Facts, Gap, Heading, Paragraph, present

if TYPE_CHECKING:
    from pnpcert.verification.recheck import Verification

_SHOWN = 20


def verification_layout(outcome: str, file: object, verification: "Verification") -> list[Block]:
    """`outcome` is "verified", "not verified", "inconclusive" or "not rechecked"."""
    problems, certificate = verification.problems, verification.certificate
    lines = [("It says", verification.claim), *(("But", each) for each in problems[:_SHOWN])]
    if len(problems) > _SHOWN:
        lines.append(("And", f"{len(problems) - _SHOWN} more differences"))
    lines += [("Rechecked", each) for each in verification.rechecked if not problems]
    lines += [("Not checked", each) for each in verification.not_rechecked]
    subjects = _subjects(certificate) if certificate else ()
    return [Banner(outcome, f"{verification.kind} {file}"), Facts(lines), *subjects]


def _subjects(certificate: Certificate) -> Iterator[Block]:
    yield Gap()
    if standard := certificate.standard:
        yield Heading("Standard", facts.standard_title(standard))
        yield Facts(
            [*facts.standard_facts(certificate, verbose=False), ("SHA-256", standard.sha256)]
        )
    yield Facts([("Issued", f"{certificate.created}, by pnpcert {certificate.tool.version}")])
    for result in certificate.devices[:_SHOWN]:
        yield from (Gap(), Heading("Device", facts.device_title(result)))
        yield Facts(_claims(result, certificate))
    if rest := certificate.devices[_SHOWN:]:
        yield Gap()
        yield Paragraph(f"And {len(rest)} more: {facts.tally(each.verdict for each in rest)}.")


def _claims(result: DeviceResult, certificate: Certificate) -> list[Fact]:
    standard = certificate.standard
    headline = facts.headline(result, standard)
    labels = [point.label for point in result.points if point.label]
    return present(
        ("It says", result.verdict.upper() + (f": {headline}" if headline else "")),
        ("Meaning", headline and standard and facts.meaning(result, standard)),
        ("Margin", result.margin is not None and facts.margin_text(result)),
        ("Alone", result.verdict == "pass" and facts.grounds(result)),
        ("Points", as_text.listed(labels, most=6)),
        *facts.identity_facts(result),
        ("Note", result.identity and facts.OWN_STATEMENT),
        ("SHA-256", result.sha256),
    )
