"""A MATPOWER .m file, read as MATLAB would run it. Nothing in it is ever executed.

The text is cut into tokens, those make expressions, and the script's assignments make the case.
"""

import io
import re
from typing import Any, NamedTuple

import numpy as np

from pnpcert.core import limits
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


class _Token(NamedTuple):
    kind: str
    """One of "number", "name", "text", "sign" and "stop", which ends the file."""
    text: str
    start: int
    end: int
    after_space: bool


class _Tokens:
    """A cursor over a file's tokens. Comments and continuation marks count as space."""

    def __init__(self, text: str) -> None:
        self.text = _without_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
        self.next = _Token("sign", "\n", 0, 0, False)
        self._move_to(0)

    def take(self) -> _Token:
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
            self.next = _Token("stop", "", start, start, start > position)
        else:
            kind = match.lastgroup or "text"
            self.next = _Token(kind, match[0], start, match.end(), start > position)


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


Value = Any
"""A two-dimensional array, a struct as a dict, or a str for any text or cell array."""

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "sin", "cos", "tan")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_OPERATIONS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


def _scalar(number: float) -> Array:
    return np.array([[number]], dtype=float)


class _Expressions:
    """Reads and evaluates expressions. Values are never changed in place, as in MATLAB."""

    def __init__(self, tokens: _Tokens, variables: dict[str, Value]) -> None:
        self.tokens, self.variables = tokens, variables
        self._in_table = False
        self._last_index: int | None = None

    def value(self) -> Value:
        parts = [self._sum()]
        while self.tokens.accept(":"):
            parts.append(self._sum())
        if len(parts) == 1:
            return parts[0]
        bounds = np.concatenate([self.numbers(part).ravel() for part in parts])
        whole = np.isfinite(bounds).all() and (bounds == np.round(bounds)).all()
        if len(bounds) != len(parts) or len(parts) > 3 or not whole:
            raise self.tokens.refusal("a range needs whole numbers")
        first, step, last = bounds[0], bounds[1] if len(bounds) == 3 else 1, bounds[-1]
        count = max(int((last - first) // step) + 1, 0) if step else 0
        self._require_room(count)
        return first + step * np.arange(count)[None]

    def numbers(self, value: Value) -> Array:
        if not isinstance(value, np.ndarray):
            raise self.tokens.refusal("text or a struct stands where numbers are needed")
        return value

    def subscripts(self, table: Array) -> tuple[Array, Array]:
        """After a "(": the rows and columns that are named, from zero, ready to index with."""
        outer, chosen = (self._in_table, self._last_index), []
        for size, closing in zip(table.shape, (",", ")"), strict=True):
            self._in_table, self._last_index = False, size
            places = np.arange(1, size + 1) if self.tokens.accept(":") else self.value()
            places = self.numbers(places).ravel(order="F")
            if (
                self.tokens.next.text == closing
                and not np.isin(places, np.arange(1, size + 1)).all()
            ):
                raise self.tokens.refusal("an index lies outside its table")
            self.tokens.expect(closing)
            chosen.append(places.astype(int) - 1)
        self._in_table, self._last_index = outer
        self._require_room(len(chosen[0]) * len(chosen[1]))
        return chosen[0][:, None], chosen[1][None]

    def _sum(self) -> Value:
        total = self._product()
        # Inside a table, "1 -2" is two numbers, and "1 - 2" is one.
        while not (self._starts_element() and not self.tokens.before_space) and (
            sign := self.tokens.accept("+", "-")
        ):
            total = self._applied(sign, total, self._product())
        return total

    def _product(self) -> Value:
        product = self._signed()
        while sign := self.tokens.accept("*", "/", ".*", "./"):
            product = self._applied(sign, product, self._signed())
        return product

    def _signed(self) -> Value:
        if sign := self.tokens.accept("+", "-"):
            return self.numbers(self._signed()) * (-1 if sign == "-" else 1)
        base = self._operand()
        while sign := self.tokens.accept("^", ".^", "'", ".'"):
            if sign.endswith("'"):
                base = self.numbers(base).T
            else:
                factor = -1 if self.tokens.accept("+", "-") == "-" else 1
                base = self._applied(sign, base, factor * self.numbers(self._operand()))
        return base

    def _applied(self, sign: str, left: Value, right: Value) -> Array:
        left, right = self.numbers(left), self.numbers(right)
        single = left.size == 1, right.size == 1
        by_element = {"*": any(single), "/": single[1], "^": all(single)}.get(sign, True)
        if not by_element or not (any(single) or left.shape == right.shape):
            raise self.tokens.refusal(f"{sign} is not read between tables of these sizes")
        return self._computed(_OPERATIONS[sign[-1]], left, right)

    def _computed(self, function: Any, *arguments: Array) -> Array:
        try:
            with np.errstate(all="ignore", invalid="raise"):
                return function(*arguments)
        except FloatingPointError:
            raise self.tokens.refusal("the result is not a real number") from None

    def _operand(self) -> Value:
        tokens = self.tokens
        if tokens.next.kind == "number":
            return _scalar(float(tokens.take().text.lower().replace("d", "e")))
        if tokens.next.kind == "text":
            return tokens.take().text[1:-1]
        if tokens.next.text == "{":
            tokens.pass_cells()
            return "a cell array"
        if tokens.next.text == "[":
            table = tokens.plain_table()
            return self._table() if table is None else table
        return self._bracketed() if tokens.next.text == "(" else self._named()

    def _bracketed(self) -> Value:
        outer, self._in_table = self._in_table, False
        self.tokens.expect("(")
        value = self.value()
        self.tokens.expect(")")
        self._in_table = outer
        return value

    def _named(self) -> Value:
        tokens, at = self.tokens, self.tokens.next.start
        name = tokens.name()
        if name not in self.variables:
            if name == "end" and self._last_index is not None:
                return _scalar(self._last_index)
            if name in _CONSTANTS:
                return _scalar(_CONSTANTS[name])
            if name in _FUNCTIONS and not self._starts_element():
                return self._computed(_FUNCTIONS[name], self.numbers(self._bracketed()))
            raise tokens.refusal(f"{name!r} is not a variable that the file has set", at)
        value = self.variables[name]
        while tokens.accept("."):
            field = tokens.name()
            if not isinstance(value, dict) or field not in value:
                raise tokens.refusal(f"the field {field!r} has not been set", at)
            value = value[field]
        if not self._starts_element() and tokens.accept("("):
            return value[self.subscripts(self.numbers(value))]
        return value

    def _starts_element(self) -> bool:
        return self._in_table and self.tokens.next.after_space

    def _table(self) -> Array:
        tokens, outer, self._in_table = self.tokens, self._in_table, True
        rows: list[Array] = []
        size = 0
        tokens.expect("[")
        while not tokens.accept("]"):
            if tokens.accept(";", "\n"):
                continue
            at, parts = tokens.next.start, []
            while tokens.next.text not in (";", "\n", "]"):
                parts.append(self.numbers(self.value()))
                size += parts[-1].size
                self._require_room(size)
                ended = tokens.next.after_space or tokens.next.text in (";", "\n", "]")
                if not tokens.accept(",") and not ended:
                    raise tokens.unexpected()
            if parts := [part for part in parts if part.size]:
                if len({len(part) for part in parts}) > 1:
                    raise tokens.refusal("the parts of this row differ in height", at)
                rows.append(np.hstack(parts))
                if (width := rows[-1].shape[1]) != (first := rows[0].shape[1]):
                    raise tokens.refusal(f"this row has {width} values, and the first {first}", at)
        self._in_table = outer
        return np.vstack(rows) if rows else np.zeros((0, 0))

    def _require_room(self, count: int) -> None:
        if count > limits.CELLS:
            raise self.tokens.refusal(f"a table would hold more than {limits.CELLS:,} values")


_COLUMN_NAMES = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P "
        "LAM_Q MU_VMAX MU_VMIN",
        [*range(1, 5), *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF "
        "MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
}
"""What MATPOWER's index functions return, in their order."""
_KEYWORDS = {
    *("if", "elseif", "else", "for", "parfor", "while", "switch", "case", "otherwise", "try"),
    *("catch", "spmd", "function", "global", "persistent", "end", "endif", "do", "until"),
}
_SEPARATORS = (";", ",", "\n")


def case_fields(text: str) -> dict[str, Value]:
    """The fields of the case that the file returns."""
    script = _Script(text)
    outputs = script.header()
    try:
        script.run()
    except RecursionError:
        raise script.tokens.refusal("brackets are nested too deeply") from None
    variables = script.variables
    if len(outputs) > 1:  # the first case format returns its tables one by one
        names = ("baseMVA", "bus", "gen", "branch")
        return {
            name: variables[own]
            for name, own in zip(names, outputs, strict=False)
            if own in variables
        }
    structs = [name for name, value in variables.items() if isinstance(value, dict)]
    names_left = outputs or (["mpc"] if "mpc" in structs else structs)
    if len(names_left) != 1 or names_left[0] not in structs:
        raise PnpcertError(
            "it returns no case struct: start it with 'function mpc = name', and set mpc.baseMVA, "
            "mpc.bus, mpc.gen and mpc.branch"
        )
    return variables[names_left[0]]


class _Script:
    def __init__(self, text: str) -> None:
        self.tokens = _Tokens(text)
        self.variables: dict[str, Value] = {}
        self.expressions = _Expressions(self.tokens, self.variables)

    def header(self) -> list[str]:
        """The names that the function returns; none for a script."""
        tokens = self.tokens
        self._pass_separators()
        if not tokens.accept("function"):
            return []
        outputs = self._names() if tokens.accept("[") else [tokens.name()]
        tokens.expect("=")
        tokens.name()
        if tokens.accept("("):
            tokens.expect(")")
        return outputs

    def run(self) -> None:
        tokens = self.tokens
        while self._pass_separators() and not tokens.accept("return"):
            if tokens.accept("end", "endfunction"):
                if self._pass_separators():
                    raise tokens.refusal("code follows the end of the function")
                return
            self._statement()
            if tokens.next.kind != "stop" and tokens.next.text not in _SEPARATORS:
                raise tokens.unexpected()

    def _pass_separators(self) -> bool:
        """Whether anything follows them."""
        while self.tokens.accept(*_SEPARATORS):
            pass
        return self.tokens.next.kind != "stop"

    def _statement(self) -> None:
        tokens, at = self.tokens, self.tokens.next.start
        if tokens.accept("["):
            names = self._names()
            tokens.expect("=")
            function = tokens.name()
            if function not in _COLUMN_NAMES or len(names) > len(_COLUMN_NAMES[function][1]):
                raise tokens.refusal(f"this call of {function!r} is code", at)
            self._define(names, function)
        elif tokens.accept("define_constants"):
            for function, (listed, _) in _COLUMN_NAMES.items():
                self._define(listed.split(), function)
        elif tokens.accept("if"):
            self._pass_disabled_block(at)
        else:
            self._assignment(at)

    def _names(self) -> list[str]:
        names = []
        while not self.tokens.accept("]"):
            names.append(self.tokens.accept("~") or self.tokens.name())
            self.tokens.accept(",")
        return names

    def _define(self, names: list[str], function: str) -> None:
        self.variables.update(zip(names, map(_scalar, _COLUMN_NAMES[function][1]), strict=False))

    def _pass_disabled_block(self, at: int) -> None:
        """Pass "if flag ... end", where the file has set that flag to zero."""
        tokens, depth = self.tokens, 0
        flag = self.variables.get(tokens.take().text, "unset")
        if not np.array_equal(flag, [[0]]) or tokens.next.text not in _SEPARATORS:
            raise tokens.refusal("'if' is code", at)
        while depth or not tokens.accept("end"):
            token = tokens.take()
            depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
            if token.kind == "stop" or (token.text in _KEYWORDS and not depth):
                raise tokens.refusal("'if' is code", at)

    def _assignment(self, at: int) -> None:
        tokens, path = self.tokens, [self.tokens.name()]
        while tokens.accept("."):
            path.append(tokens.name())
        current: Value = self.variables
        for name in path:
            if current is not None and not isinstance(current, dict):
                raise tokens.refusal(f"what has the field {name!r} is no struct", at)
            current = None if current is None else current.get(name)
        indexed = current is not None and tokens.accept("(")
        places = self.expressions.subscripts(self.expressions.numbers(current)) if indexed else None
        if path[0] in _KEYWORDS or not tokens.accept("="):
            raise tokens.refusal(f"{'.'.join(path)!r} starts code, not a plain assignment", at)
        value = self.expressions.value()
        if places is not None:
            part, value = self.expressions.numbers(value), current.copy()
            shape = value[places].shape
            if part.size != 1 and part.squeeze().shape != value[places].squeeze().shape:
                raise tokens.refusal("the two sides differ in size", at)
            value[places] = part if part.size == 1 else part.reshape(shape)
        self.variables.update(_with_field(self.variables, path, value))


def _with_field(struct: dict[str, Value], path: list[str], value: Value) -> dict[str, Value]:
    """A copy of the struct with one field set, which may lie in a struct within it."""
    name, *rest = path
    return {**struct, name: _with_field(struct.get(name, {}), rest, value) if rest else value}
