"""A MATPOWER .m file, read as MATLAB would run it. Nothing in it is ever executed."""

import numpy as np

from pnpcert.core.errors import PnpcertError
from pnpcert.grid.cases.matlab_tokens import Tokens
from pnpcert.grid.cases.matlab_values import Expressions, Value, scalar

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
        self.tokens = Tokens(text)
        self.variables: dict[str, Value] = {}
        self.expressions = Expressions(self.tokens, self.variables)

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
        self.variables.update(zip(names, map(scalar, _COLUMN_NAMES[function][1]), strict=False))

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
