"""The count of whatever a network model changes or leaves out of its input."""

from collections.abc import Sequence

from pnpcert.certification.certificate import Record

_EXAMPLES = 5


class Approximation(Record, frozen=True, kw_only=True):
    """One kind of change, and how many things it touched."""

    kind: str
    count: int
    sentence: str
    """What was done to each of them."""
    examples: list[str]


def counted(kind: str, names: Sequence[str], sentence: str) -> list[Approximation]:
    """The record for these things, or nothing if there are none."""
    if not names:
        return []
    examples = list(names[:_EXAMPLES])
    return [Approximation(kind=kind, count=len(names), sentence=sentence, examples=examples)]


def numbered(names: Sequence[str]) -> list[str]:
    """The names made distinct: a second "line 1-2" becomes "line 1-2 #2"."""
    seen: dict[str, int] = {}
    distinct = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        distinct.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return distinct
