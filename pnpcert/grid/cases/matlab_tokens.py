"""MATLAB text as tokens, with a fast path for plain tables of numbers."""

import io
import re
from typing import NamedTuple

import numpy as np

from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array

_COMMENT = r"[%#][^\n]*"
_TEXT = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_SPACE = re.compile(rf"(?:[ \t]+|\.\.\.[^\n]*\n?|{_COMMENT})*")
_TOKEN = re.compile(
    r"(?P<number>(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?(?!\w))"
    r"|(?P<name>[A-Za-z]\w*)|(?P<sign>\.[*/^']|==|.)",
    re.DOTALL | re.ASCII,
)
_STRING = re.compile(_TEXT)
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_PLAIN_TABLE = re.compile(rf"(?:[-+0-9.eE \t\n;]++|,(?![ \t]*,)|Inf|NaN|{_COMMENT})*+\]")
_PLAIN_CELLS = re.compile(rf"(?:[-+0-9.eE \t\n;,]++|{_TEXT}|{_COMMENT})*+\}}")


class Token(NamedTuple):
    kind: str
    """One of "number", "name", "text", "sign" and "stop", which ends the file."""
    text: str
    start: int
    end: int
    after_space: bool


class Tokens:
    """A cursor over a file's tokens. Comments and continuation marks count as space."""

    def __init__(self, text: str) -> None:
        self.text = _without_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
        self.next = Token("sign", "\n", 0, 0, False)
        self._move_to(0)

    def take(self) -> Token:
        token = self.next
        self._move_to(token.end)
        return token

    def accept(self, *texts: str) -> str | None:
        """The next token, which is passed, if it is one of these."""
        return self.take().text if self.next.text in texts else None

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def name(self) -> str:
        if self.next.kind != "name":
            raise self.unexpected()
        return self.take().text

    @property
    def before_space(self) -> bool:
        return self.text[self.next.end : self.next.end + 1] in (" ", "\t") or self.text.startswith(
            "...", self.next.end
        )

    def plain_table(self) -> Array | None:
        """At a "[": the table, which is passed, if it holds nothing but rows of numbers."""
        match = _PLAIN_TABLE.match(self.text, self.next.end)
        if match is None:
            return None
        body = re.sub(_COMMENT, "", match[0][:-1]).replace(";", "\n").replace(",", " ")
        try:
            table = np.loadtxt(io.StringIO(body), ndmin=2) if body.strip() else np.zeros((0, 0))
        except ValueError:  # arithmetic, or a fault: either way it is read token by token
            return None
        self._move_to(match.end())
        return table

    def pass_cells(self) -> None:
        """At a "{": pass a cell array of labels or numbers."""
        match = _PLAIN_CELLS.match(self.text, self.next.end)
        if match is None:
            raise self.refusal("a cell array may hold only text and numbers")
        self._move_to(match.end())

    def unexpected(self) -> PnpcertError:
        if self.next.kind == "stop":
            return self.refusal("the file ends inside a statement, so it may be cut short")
        what = "the end of the line" if self.next.text == "\n" else repr(self.next.text)
        return self.refusal(f"{what} is not understood here")

    def refusal(self, cause: str, at: int | None = None) -> PnpcertError:
        """An error that names and quotes the line."""
        at = min(self.next.start if at is None else at, len(self.text.rstrip()))
        number, start = self.text.count("\n", 0, at) + 1, self.text.rfind("\n", 0, at) + 1
        line = " ".join(self.text[start : start + 200].partition("\n")[0].split())[:60]
        return PnpcertError(
            f"line {number} ({line}): {cause}. Only tables and plain arithmetic are read, and no "
            "code is run: correct that line, or write the case out with MATPOWER's savecase"
        )

    def _move_to(self, position: int) -> None:
        space = _SPACE.match(self.text, position)
        start = space.end() if space else position
        # A quote that touches a value transposes it. Any other opens a text.
        follows_value = self.next.kind in ("number", "name") or self.next.text in (")", "]", "'")
        transposes = follows_value and start == position and self.text.startswith("'", start)
        text = None if transposes else _STRING.match(self.text, start)
        match = text or _TOKEN.match(self.text, start)
        if match is None:
            self.next = Token("stop", "", start, start, start > position)
        else:
            kind = match.lastgroup or "text"
            self.next = Token(kind, match[0], start, match.end(), start > position)


def _without_block_comments(text: str) -> str:
    """The text with each line from %{ to its %} emptied. Blocks nest."""
    if "%{" not in text and "#{" not in text:
        return text
    parts, depth, position = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if not depth:
                parts.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                parts.append("\n" * text.count("\n", position, mark.end()))
                position = mark.end()
    if depth:
        line = text.count("\n", 0, position) + 1
        raise PnpcertError(f"line {line}: this block comment is never closed: add a line with %}}")
    return "".join([*parts, text[position:]])
