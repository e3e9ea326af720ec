"""Which variables of a file of arrays are read: `--variable`."""

import re
from collections.abc import Iterator

from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import Clues, quoted
from pnpcert.scans.formats.tree import Node, as_vector
from pnpcert.scans.tables.headings import heading

Path = tuple[str, ...]


def wanted(clues: Clues) -> list[str]:
    items = re.split(r",(?![^(),]*\))", clues.given("variable") or "")
    return [item.strip() for item in items if item.strip()]


def plain_scans(node: Node) -> list[str]:
    """The plain arrays of a group that are named and shaped as a scan or a model is."""
    is_model = {"a", "b", "c"} <= {name.lower() for name in node.arrays}
    return [
        name
        for name, values in node.arrays.items()
        if (is_model and name.lower() in ("a", "b", "c", "d"))
        or (values.size > 1 and heading(name).entry)
        or (values.ndim >= 3 and as_vector(values) is None and name != "-")
    ]


def keep_chosen(root: Node, clues: Clues) -> None:
    """Take all other scans out of the tree. Frequencies and what the file states stay in it."""
    if not (names := wanted(clues)):
        return
    paths = list(_paths(root, ()))
    for name in names:
        if not any(_names(name, path) for path in paths):
            raise PnpcertError(
                f"--variable: there is no {name!r:.60}: name some of "
                f"{quoted(sorted(map('.'.join, paths), key=lambda each: each.count('.')))}"
            )
    clues.followed.add("variable")
    if left_out := list(_pruned(root, (), names)):
        clues.note(f"As --variable asks, this was not read: {quoted(map('.'.join, left_out))}.")


def _names(name: str, path: Path) -> bool:
    """Whether a name such as Z.ZDQ, ZDQ or Y{2} is that of a member or of a group above it."""
    parts = re.split(r"[./]", _bracketed(name).strip("/"))
    pattern = "".join(rf"\.{re.escape(part)}(\([\d,]+\)| \[[^]]*\])?" for part in parts)
    return bool(re.search(rf"{pattern}\.", _bracketed(f".{'.'.join(path)}.")))


def _bracketed(name: str) -> str:
    return name.replace("{", "(").replace("}", ")")


def _scan_parts(node: Node) -> list[str]:
    """The members of a group that might be taken for a scan, under any option."""
    arrays = [
        name
        for name, values in node.arrays.items()
        if not heading(name).frequency and (as_vector(values) is None or values.dtype.kind == "c")
    ]
    return list(dict.fromkeys([*plain_scans(node), *arrays, *node.objects]))


def _paths(node: Node, path: Path) -> Iterator[Path]:
    yield from ((*path, name) for name in [*node.objects, *node.arrays] if name not in node.facts)
    yield from ((*path, name) for name in plain_scans(node) if name in node.facts)
    for name, child in node.children.items():
        yield from _paths(child, (*path, name))


def _pruned(node: Node, path: Path, names: list[str]) -> Iterator[Path]:
    """Remove what is not chosen, and yield its path."""

    def is_chosen(place: Path) -> bool:
        return any(_names(name, place) for name in names)

    for name in _scan_parts(node):
        if not is_chosen((*path, name)):
            for members in (node.arrays, node.facts, node.objects):
                members.pop(name, None)
            yield (*path, name)
    for name, child in list(node.children.items()):
        place = (*path, name)
        has_chosen = any(map(is_chosen, _paths(child, place)))
        left_out = list(_pruned(child, place, names))
        if has_chosen or not any(each[:-1] == place for each in left_out):
            yield from left_out
        else:  # what another scan's group states is not true of this one
            del node.children[name]
            yield place
