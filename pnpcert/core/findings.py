"""What a result has to say, as records, and the one rule that makes a verdict of them.

A finding has a stable code and its figures. Its sentence is made in `report/`, and nothing reads
one back. Codes and fields are part of the JSON formats, so they only ever grow. Each class's
docstring is its line in the manual's list of codes.
"""

from collections.abc import Iterable
from types import ModuleType
from typing import Literal

import msgspec

Level = Literal["violation", "doubt", "warning", "note", "hint", "approximation", "remedy"]
Outcome = Literal["pass", "fail", "inconclusive"]


class Finding(msgspec.Struct, frozen=True, kw_only=True, tag_field="code"):
    level: Level
    blocks: bool = False
    """Whether it stands against a pass."""
    subject: str | None = None
    """The operating point, type or element that it concerns, where a result has several."""

    @property
    def code(self) -> str:
        return str(self.__struct_config__.tag)


class Violation(Finding, frozen=True, kw_only=True):
    """It is known that the test is not met."""

    level: Level = "violation"
    blocks: bool = True


class Doubt(Finding, frozen=True, kw_only=True):
    """Something that could change the verdict is not known."""

    level: Level = "doubt"
    blocks: bool = True


class Caution(Finding, frozen=True, kw_only=True):
    """It cannot change the verdict, but whoever relies on the result should know."""

    level: Level = "warning"


class Note(Finding, frozen=True, kw_only=True):
    level: Level = "note"


class Hint(Finding, frozen=True, kw_only=True):
    """A sign that a file was read in the wrong conventions."""

    level: Level = "hint"


class Approximated(Finding, frozen=True, kw_only=True):
    """A model changes or leaves out something of its input."""

    level: Level = "approximation"


class Remedy(Finding, frozen=True, kw_only=True):
    level: Level = "remedy"


def outcome(findings: Iterable[Finding]) -> Outcome:
    """A violation fails. Otherwise any finding that blocks leaves it inconclusive."""
    blocking = {each.level for each in findings if each.blocks}
    return "fail" if "violation" in blocking else "inconclusive" if blocking else "pass"


def about(subject: str | None, findings: Iterable[Finding]) -> list[Finding]:
    """The same findings, for a result in which they concern only one part."""
    if not subject:
        return list(findings)
    return [
        msgspec.structs.replace(
            each, subject=f"{subject}: {each.subject}" if each.subject else subject
        )
        for each in findings
    ]


def kinds(*modules: ModuleType) -> list[type[Finding]]:
    """The findings that some modules define."""
    return [
        each
        for module in modules
        for each in vars(module).values()
        if isinstance(each, type) and issubclass(each, Finding)
        if each.__module__ == module.__name__ and not each.__subclasses__()
    ]
