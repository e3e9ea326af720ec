"""The arithmetic that MATPOWER's cases use, evaluated as MATLAB would."""

from typing import Any

import numpy as np

from pnpcert.core import limits
from pnpcert.core.matrices import Array
from pnpcert.grid.cases.matlab_tokens import Tokens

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


def scalar(number: float) -> Array:
    return np.array([[number]], dtype=float)


class Expressions:
    """Reads and evaluates expressions. Values are never changed in place, as in MATLAB."""

    def __init__(self, tokens: Tokens, variables: dict[str, Value]) -> None:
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
            return scalar(float(tokens.take().text.lower().replace("d", "e")))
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
                return scalar(self._last_index)
            if name in _CONSTANTS:
                return scalar(_CONSTANTS[name])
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
