"""Findings are the data: each has a code, a sentence and a line in the manual."""

import json
import types
import typing
from pathlib import Path

import msgspec
import pytest

from pnpcert.certification.findings import NotScanned, RoughScan, Violates
from pnpcert.core.findings import Finding, outcome
from pnpcert.report import device_sentences
from pnpcert.report.sentences import sentence
from tests.support import codes
from tests.support.devices import ROOT, SAMPLES, THREE_SEGMENT

SCANS = [SAMPLES / name for name in ("droop.h5", "droop_steep.csv", "droop_coarse.csv")]
M = ("--m", THREE_SEGMENT)


def example(kind):
    """A value of any type that a figure has."""
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Literal:
        return inner[0]
    if origin in (typing.Union, types.UnionType):
        return example(inner[0])
    if origin in (list, tuple):
        return origin(example(each) for each in inner if each is not ...)
    if kind is Finding:
        return Violates([(1.0, 2.0)])
    if issubclass(kind, msgspec.Struct):
        required = [each for each in msgspec.structs.fields(kind) if each.required]
        return kind(**{each.name: example(each.type) for each in required})
    return {bool: True, int: 2, float: 2.5, str: "x"}[kind]


def test_codes_are_unique_and_the_manual_lists_each_with_its_figures():
    assert len({kind.__struct_config__.tag for kind in codes.EVERY_KIND}) == len(codes.EVERY_KIND)
    page = (ROOT / "docs" / "findings.md").read_text(encoding="utf-8")
    assert page[page.index("## ") :] == codes.tables()


@pytest.mark.parametrize("kind", codes.EVERY_KIND, ids=lambda kind: kind.__struct_config__.tag)
def test_each_has_a_sentence(kind):
    finding = example(kind)
    if finding.code == "other-reading-passes":
        finding = msgspec.structs.replace(finding, turned_frame=False)
    assert "{" not in sentence(finding) and sentence(finding)


def test_one_rule_makes_the_verdict():
    violation, doubt, note = Violates([(1, 2)]), NotScanned([(1, 2)]), RoughScan((1, 2), 0.1)
    lifted = msgspec.structs.replace(violation, blocks=False)
    assert [outcome(each) for each in ([], [note, lifted], [note, doubt], [doubt, violation])] == [
        "pass",
        "pass",
        "inconclusive",
        "fail",
    ]


def test_a_certificate_names_what_blocks_each_device(run):
    devices = run("check", *SCANS, *M, "--json", "-").json["devices"]
    blocking = [{each["code"] for each in one["findings"] if each["blocks"]} for one in devices]
    assert [each["verdict"] for each in devices] == ["pass", "fail", "inconclusive"]
    assert not blocking[0] and "violates" in blocking[1] and "band-unresolved" in blocking[2]


def test_rewording_every_sentence_changes_no_verdict_and_no_verification(run, monkeypatch):
    def unworded(certificate):
        return [(each["verdict"], each["findings"]) for each in certificate["devices"]]

    before = run("check", *SCANS, *M, "--json", "-")
    Path("c.json").write_text(before.out)
    monkeypatch.setattr(device_sentences, "sentence", lambda finding: "Other words, and 12.3.")
    after = run("check", *SCANS, *M, "--json", "-")
    assert (after.code, unworded(after.json)) == (before.code, unworded(before.json))
    assert after.json["devices"][2]["notes"] == ["Other words, and 12.3."]
    assert run("verify", "c.json").code == 0


@pytest.mark.parametrize(
    "edit",
    [
        lambda found: found.pop(),
        lambda found: found[-1].update(blocks=not found[-1]["blocks"]),
        lambda found: next(each for each in found if "bands_hz" in each).update(bands_hz=[[1, 2]]),
    ],
)
def test_a_changed_finding_does_not_verify(run, edit):
    certificate = run("check", SCANS[2], *M, "--json", "-").json
    edit(certificate["devices"][0]["findings"])
    Path("c.json").write_text(json.dumps(certificate))
    assert run("verify", "c.json").code == 1
