"""Which of a file's MATLAB objects are its scans."""

import re
import shlex
from collections import defaultdict
from typing import NamedTuple

from pnpcert.core import as_text, limits
from pnpcert.core.errors import PnpcertError, located
from pnpcert.scans.clues import Clues, RawPoint, quoted
from pnpcert.scans.formats import frd_and_ss, variables
from pnpcert.scans.formats.tree import MatlabObject, Node, without_index
from pnpcert.scans.formats.variables import Path
from pnpcert.scans.tables import sides
from pnpcert.scans.tables.headings import Heading, heading
from pnpcert.scans.tables.spelling import plain


class _Candidate(NamedTuple):
    """One operating point: a square system, or a system for each entry."""

    path: Path
    parts: dict[str, MatlabObject]

    @property
    def name(self) -> str:
        """What it is called at every operating point."""
        return ",".join(sorted(map(without_index, self.parts)))

    @property
    def heading(self) -> Heading:
        return heading(without_index(next(iter(self.parts))))

    @property
    def places(self) -> list[str]:
        return [".".join([*self.path, name]) for name in self.parts]


def points_of_each_group(nodes: dict[Path, Node], clues: Clues) -> dict[Path, list[RawPoint]]:
    """Systems of one name, in an array or in several structs, are a device's operating points."""
    candidates = [each for path, node in nodes.items() for each in _candidates(path, node)]
    candidates = sides.preferred(candidates, lambda each: each.heading, clues)
    candidates = _without_raw_twins(candidates, clues)
    if candidates:
        _require_one_device(candidates, nodes, clues)
    limits.at_most(len(candidates), limits.POINTS, "operating points")
    points: dict[Path, list[RawPoint]] = defaultdict(list)
    for each in candidates:
        with located(", ".join(each.places)):
            point = frd_and_ss.point_of(each.parts, each.path, clues)
        if sum(other.path == each.path for other in candidates) > 1:
            point.label = next(iter(each.parts))
        point.is_grid = sides.is_grid(each.heading)
        points[each.path].append(point)
    used = {place for each in candidates for place in each.places}
    if others := [_described(place, one) for place, one in _objects(nodes) if place not in used]:
        clues.note(f"These MATLAB objects were not read: {as_text.listed(others, most=8)}.")
    return points


def why_none_is_a_scan(nodes: dict[Path, Node]) -> str | None:
    """For a file in which no scan was found, if its objects may be meant as one."""
    objects = _objects(nodes)
    seen = as_text.listed([_described(*each) for each in objects], most=8)
    if any(one.size for _, one in objects):
        return (
            f"none of its MATLAB objects ({seen}) is the 2x2 matrix that is asked for: save the "
            "channels from the voltages to the currents, as in sys([1 2], [1 2]), or name four "
            "single ones with --columns ydd=NAME,ydq=NAME,yqd=NAME,yqq=NAME"
        )
    if any(one.kind in ("table", "frd", "ss", "tf", "zpk", "idfrd") for _, one in objects):
        return (
            f"its MATLAB objects ({seen}) are not read in that form: write a table out with "
            "writetable, and save a system as plain arrays, as from [Y, w] = frdata(frd(sys, w))"
        )
    return None


def _objects(nodes: dict[Path, Node]) -> list[tuple[str, MatlabObject]]:
    return [
        (".".join([*path, name]), one)
        for path, node in nodes.items()
        for name, one in node.objects.items()
    ]


def _described(place: str, one: MatlabObject) -> str:
    size = "x".join(map(str, one.size))
    return f"{place:.60} ({f'{size} {one.kind:.40}'.strip()})"


def _candidates(path: Path, node: Node) -> list[_Candidate]:
    whole = []
    entries: dict[tuple[object, ...], dict[str, MatlabObject]] = defaultdict(dict)
    for name, one in node.objects.items():
        stem = without_index(name)
        named = heading(stem)
        if one.size == (1, 1) and named.entry:
            entries[name.removeprefix(stem), named.quantity, named.frame, named.tags][name] = one
        elif len(one.size) == 2 and one.size[0] == one.size[1] > 1 and name != "-":
            whole.append({name: one})
    return [_Candidate(path, parts) for parts in whole] + [
        _Candidate(path, parts) for parts in entries.values() if len(parts) > 1
    ]


def _without_raw_twins(candidates: list[_Candidate], clues: Clues) -> list[_Candidate]:
    """Beside Zdq, a Zdq_raw is the same measurement before its authors had finished with it."""
    if variables.wanted(clues):
        return candidates
    names = {(each.path, plain(each.name)) for each in candidates}
    kept = []
    for each in candidates:
        finished = re.sub("^raw|raw$", "", plain(each.name))
        if finished == plain(each.name) or (each.path, finished) not in names:
            kept.append(each)
        else:
            place = without_index(each.places[0])
            clues.note(
                f"{place} is named as the raw form of the scan that was read, which may be "
                f"smoothed: --variable {place} reads the raw one."
            )
    return kept


def _require_one_device(
    candidates: list[_Candidate], nodes: dict[Path, Node], clues: Clues
) -> None:
    """Differently named scans may be of different devices, unless `--variable` lists each."""
    rivals = {each.name: ",".join(map(without_index, each.places)) for each in reversed(candidates)}
    choices = list(reversed(rivals.values())) + [
        ",".join(".".join([*path, name]) for name in names)
        for path, node in nodes.items()
        if (names := variables.plain_scans(node))
    ]
    listed = len(variables.wanted(clues))
    if len(choices) > 1 and listed < sum(choice.count(",") + 1 for choice in choices):
        # A name without its struct stands for that member of every struct.
        first = next(each for each in candidates if rivals[each.name] == choices[0])
        several = len({each.path for each in candidates if each.name == first.name}) > 1
        raise PnpcertError(
            f"it holds several scans ({quoted(choices)}): choose the device's, as in --variable "
            f"{shlex.quote(first.name if several else choices[0])}, or list several that are "
            "operating points of one device"
        )
