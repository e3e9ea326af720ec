"""The blocks of which a result is laid out, whatever it is then written as."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Flag
from typing import Literal, NamedTuple


class Medium(Flag):
    """Where a result is read."""

    BRIEF = 1
    """On a terminal, without `--verbose`."""
    VERBOSE = 2
    PAGE = 4
    """In an HTML report."""
    SUMMARY = 8
    """In the Markdown summary of a CI job."""


BRIEF, VERBOSE, PAGE, SUMMARY = Medium
TERMINAL, DETAIL = BRIEF | VERBOSE, VERBOSE | PAGE

Fact = tuple[str, str]
"""A label, and its text."""


class Text(NamedTuple):
    """A cell or a bullet with more than plain text. All but `text` shows on a page alone."""

    text: str
    style: Literal["plain", "tight", "code", "matrix", "verdict"] = "plain"
    """A tight text is not wrapped. The rows of a matrix are parted by spaces."""
    link: str = ""
    """The `id` of a group."""
    aside: str = ""


Row = Sequence[str | Text]


class Title(NamedTuple):
    """What opens a page. `tab` names it in a browser."""

    text: str
    byline: str
    tab: str


class Banner(NamedTuple):
    """A verdict, in capitals and in its colour, with what follows it."""

    verdict: str
    text: str
    joint: str = "  "


class Heading(NamedTuple):
    """A title, and words that go on from it."""

    title: str
    text: str = ""
    on_page: str = ""
    """What a page has in the place of both."""
    is_minor: bool = False
    verdict: str = ""


class Paragraph(NamedTuple):
    text: str
    is_aside: bool = False


class Facts(NamedTuple):
    lines: Sequence[Fact]


class Bullets(NamedTuple):
    """Without items, the title is left out too."""

    title: str
    items: Sequence[str | Text]


class Table(NamedTuple):
    """Its first row is the heading."""

    rows: Sequence[Row]
    most: tuple[int, int] | None = None
    """How many rows are shown on a terminal, and how many elsewhere."""
    keeps_ends: bool = False
    """Whether rows are left out of the middle, and not off the end."""
    style: Literal["", "small", "stacked", "hashes"] = ""
    """The last two are rearranged on a phone."""
    columns: int = 1
    """A page sets it in so many parts, side by side."""
    marked: int | None = None
    """The index of a row that a page highlights."""

    def rows_on(self, medium: Medium) -> Sequence[Row]:
        most = self.most[0 if medium in TERMINAL else 1] if self.most else len(self.rows)
        if len(self.rows) <= most + 1 or not self.keeps_ends:
            return self.rows[: most + 1]
        dots = ["...", *[""] * (len(self.rows[0]) - 1)]
        return [*self.rows[: most // 2 + 1], dots, *self.rows[-(most // 2) :]]


class Picture(NamedTuple):
    """An SVG figure, which only a page shows. Draw it in the function of an `Only`."""

    svg: bytes
    caption: str
    narrow: bytes | None = None
    """The same figure for a phone. Without one, a phone scrolls sideways."""


class Gap(NamedTuple):
    """One blank line on a terminal, however many follow each other."""


class Group(NamedTuple):
    """Blocks that a link can lead to, or that are printed together or on a sheet of their own."""

    blocks: Sequence["Block"]
    id: str = ""
    printed: Literal["", "together", "alone"] = ""


class Only(NamedTuple):
    """Blocks for some media. Given as a function, they cost nothing on any other."""

    media: Medium
    blocks: Sequence["Block"] | Callable[[], Iterable["Block"]]


Block = (
    Title | Banner | Heading | Paragraph | Facts | Bullets | Table | Picture | Gap | Group | Only
)


def shown(blocks: Iterable[Block], medium: Medium) -> Iterator[Block]:
    """The blocks that a medium shows, with no `Only` among them, and a `Group` only on a page."""
    for block in blocks:
        if isinstance(block, Only):
            if medium in block.media:
                yield from shown(block.blocks() if callable(block.blocks) else block.blocks, medium)
        elif isinstance(block, Group) and medium != PAGE:
            yield from shown(block.blocks, medium)
        else:
            yield block


def aside(text: str) -> Paragraph:
    """Indented on a terminal, and in small print on a page."""
    return Paragraph(text, is_aside=True)


def present(*lines: tuple[str, object]) -> list[Fact]:
    """The lines that have a text."""
    return [(label, text) for label, text in lines if isinstance(text, str) and text]


def hash_table(files: Iterable[tuple[str, str]]) -> Table:
    rows: list[Row] = [[file, Text(sha256, "code")] for file, sha256 in files]
    return Table([["File", "SHA-256"], *rows], style="hashes")


def visible(text: str) -> str:
    """The text with control characters spelled out, so that no name can act on a display."""
    if text.isprintable():
        return text
    unsafe = ("Cc", "Cf", "Cs", "Cn", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in unsafe else c for c in text)
