"""Touchstone files, versions 1 and 2, whose two ports are the d and the q axis."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice, product

import numpy as np

from pnpcert.core import limits
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues, RawPoint
from pnpcert.scans.formats.text import lines_of, require_whole
from pnpcert.scans.tables.assembly import assemble
from pnpcert.scans.tables.blocks import Row, absorbed
from pnpcert.scans.tables.columns import Column
from pnpcert.scans.tables.headings import Heading, visible

_UNITS = {"hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz"}
_OPTION = r"[kmg]?hz|[syzgh]|ri|ma|db|r(?:\s+[\d.e+-]+)+"
# Lines that mark the format, and may be followed by any text before the option line.
_OPENINGS = ("[version]", "[begin information]")
_COMMENTS = 1000
_SUFFIX = r"\.[syzgh](\d{1,3})p"
# Keywords with a value, which may stand on the next line, and keywords that start a section.
_SETTINGS = {
    "version", "number of ports", "two port data order", "number of frequencies", "reference",
    "matrix format", "number of noise frequencies",
}  # fmt: skip
_SECTIONS = {"begin information", "end information", "network data", "noise data", "end"}


@dataclass
class _Contents:
    options: str | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    comments: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    @property
    def is_version_1(self) -> bool:
        return self.keywords.get("version", "1").startswith("1")


def matches(data: bytes, clues: Clues) -> bool:
    """Whether an option line or an opening keyword comes before anything but comments."""
    lines = (visible(line.partition("!")[0]).lower() for _, line in islice(lines_of(data), 2000))
    first = next((line for line in lines if line[:1] not in ("", "[") or line in _OPENINGS), "")
    named = re.fullmatch(_SUFFIX, clues.path.suffix.lower())
    words = "*" if named else "{2,}"
    return bool(
        re.fullmatch(rf"#(\s*({_OPTION})(?!\S)){words}", first) or named or first in _OPENINGS
    )


def read(data: bytes, clues: Clues) -> list[RawPoint]:
    contents = _contents(lines_of(data))
    unit, letter, form, resistances = _options(contents.options)
    clues.recognise("touchstone", unit="S")
    ports = _port_count(contents, clues)
    table = _table(contents, 1 + 2 * ports**2)
    first, second = table[:, 1::2], table[:, 2::2]
    if form == "ri":
        values: Array = first + 1j * second
    else:
        values = (10 ** (first / 20) if form == "db" else first) * np.exp(1j * np.radians(second))
    matrices: Array = values.reshape(-1, ports, ports)
    by_column = ports == 2 and _two_port_order(contents) == "21_12"
    matrices = matrices.swapaxes(1, 2) if by_column else matrices
    setpoint = absorbed(_remarks(contents.comments, letter, by_column), clues)
    if letter == "s":
        matrices = _from_scattering(matrices, _references(contents, resistances, ports))
    elif contents.is_version_1:  # it gives Y and Z in units of its resistance
        ohm, *others = resistances
        if any(other != ohm for other in others):
            raise PnpcertError(
                f"its {letter.upper()} parameters are normalised, as in Touchstone 1, to unequal "
                "resistances, which leaves the scale of the coupling open: export it as "
                "Touchstone 2, or with one resistance"
            )
        matrices = matrices * (ohm if letter == "z" else 1 / ohm)
    if "noise data" in contents.keywords:
        clues.note(found.NoiseDataNotRead())
    frequency = Heading("frequency", frequency=True, frequency_unit=unit)
    entry = Heading(letter.upper(), quantity="impedance" if letter == "z" else "admittance")
    columns = [Column.of(frequency, table[:, 0])] + [
        Column.of(replace(entry, entry=(i, j), numbered=True), matrices[:, i, j])
        for i, j in product(range(ports), repeat=2)
    ]
    return [replace(assemble(columns, clues), setpoint=setpoint)]


def _contents(lines: Iterable[tuple[int, str]]) -> _Contents:
    contents, keyword, line, count = _Contents(), "", "\n", 0
    for number, line in lines:
        text, _, comment = (part.strip() for part in visible(line).partition("!"))
        match = re.match(r"\[([^]]*)\](.*)", text)
        name = " ".join(re.split(r"[\s_-]+", match[1].strip().lower())) if match else ""
        if keyword == "begin information" and name != "end information":
            # The block may hold any text and keywords of its own, so it counts as comment.
            remark = f"{match[1]}: {match[2]}" if match else text
            text, match, comment = "", None, f"{remark} {comment}".strip()
        if comment and len(contents.comments) < _COMMENTS:
            contents.comments.append(Row(number, [comment]))
        if text.startswith("#"):
            if contents.options not in (None, text):
                raise PnpcertError(f"line {number} is a second option line: keep the true one")
            contents.options = text
            continue
        if match:
            keyword, text = name, match[2].strip()
            if keyword not in _SETTINGS | _SECTIONS:
                raise PnpcertError(
                    f"line {number}: the Touchstone keyword [{match[1]:.40}] is not read: "
                    "export the plain network data"
                )
            value = text.lower() if keyword in _SETTINGS else ""
            if contents.keywords.setdefault(keyword, value) != value:
                raise PnpcertError(f"line {number} is a second [{match[1]}]: keep the true one")
            text = "" if keyword in _SETTINGS else text
        if not text or keyword == "noise data":
            continue
        if keyword == "reference" or (keyword in _SETTINGS and not contents.keywords[keyword]):
            contents.keywords[keyword] = f"{contents.keywords[keyword]} {text.lower()}".strip()
        elif keyword == "begin information" or (keyword == "end" and text[0].isalpha()):
            contents.comments += [Row(number, [text])][: _COMMENTS - len(contents.comments)]
        else:
            contents.rows.append(Row(number, cells := text.split()))
            count += len(cells) % 2  # only a line that starts with a frequency has an odd count
            limits.at_most(count, limits.SAMPLES, "samples or more at one operating point")
    if keyword == "begin information":
        raise PnpcertError("its [Begin Information] is never closed: add [End Information]")
    if line == line.rstrip() and "end" not in contents.keywords:
        require_whole(contents.rows[-21:])
    if contents.keywords.get("matrix format", "full") != "full":
        raise PnpcertError(
            "it holds half of a symmetric matrix, which a dq scan is not: export all"
        )
    return contents


def _options(line: str | None) -> tuple[str, str, str, Array]:
    """The frequency's unit, the parameter's letter, the numbers' form and the resistances."""
    if line is None:
        raise PnpcertError(
            "it lacks Touchstone's option line: add one that is true of it, such as # Hz Y RI R 1"
        )
    unit, letter, form, resistance = "GHz", "s", "ma", "50"  # the format's own defaults
    for word in re.findall(r"r\s+\S+(?:\s+[\d.+-]\S*)*|\S+", line[1:].lower()):
        if not re.fullmatch(_OPTION, word):
            raise PnpcertError(
                f"the option line holds {word!r:.40}: it takes Hz, kHz, MHz or GHz; Y, Z or S; "
                "RI, MA or DB; and R with one resistance, or one for each port"
            )
        unit = _UNITS.get(word, unit)
        letter = word if len(word) == 1 else letter
        form = word if word in ("ri", "ma", "db") else form
        resistance = word[1:].strip() if len(word.split()) > 1 else resistance
    if letter in "gh":
        raise PnpcertError(f"it holds hybrid ({letter.upper()}) parameters: export Y or Z")
    return unit, letter, form, _resistances(resistance)


def _resistances(text: str) -> Array:
    try:
        values = np.array(text.split(), dtype=float)
    except ValueError:
        values = np.zeros(0)
    if not len(values) or not ((values > 0) & np.isfinite(values)).all():
        raise PnpcertError(f"the reference resistance {text!r:.40} is not above 0: correct it")
    return values


def _port_count(contents: _Contents, clues: Clues) -> int:
    if not contents.rows:
        raise PnpcertError("there is an option line, but no rows of numbers: export it again")
    named = re.fullmatch(_SUFFIX, clues.path.suffix.lower())
    stated = contents.keywords.get("number of ports") or (named and named[1])
    if not stated:
        counts = [len(row.cells) for row in contents.rows]
        length = next((k for k, count in enumerate(counts) if k and count % 2), len(counts))
        stated = str(round(((sum(counts[:length]) - 1) / 2) ** 0.5))
    if not re.fullmatch(r"[1-9]\d?", stated):
        raise PnpcertError(f"it has {stated!r:.20} ports: export the d and q of the device")
    return int(stated)


def _two_port_order(contents: _Contents) -> str:
    order = contents.keywords.get("two port data order", "21_12")
    if order not in ("12_21", "21_12"):
        raise PnpcertError(f"[Two-Port Data Order] is {order!r:.40}: it must be 12_21 or 21_12")
    return order


def _table(contents: _Contents, width: int) -> Array:
    """One row for each frequency, which starts a line and may run over several."""
    values: list[float] = []
    declared = contents.keywords.get("number of frequencies")
    for row in contents.rows:
        with located(f"line {row.line}"):
            left = width - len(values) % width
            # Where the count of frequencies shows a lost number, a line may end inside a pair.
            if len(row.cells) > left or not (declared or len(row.cells) % 2 == (left == width)):
                raise PnpcertError(
                    f"its {len(row.cells)} numbers do not fit the {width} of each frequency: "
                    "check the number of ports, and export it again without noise data"
                )
            try:
                values += map(float, row.cells)
            except ValueError as error:
                raise PnpcertError(f"{error}: correct it") from error
    count = len(values) // width
    if declared is not None and not (declared.isdecimal() and float(declared) >= count):
        raise PnpcertError(
            f"[Number of Frequencies] is {declared!r:.20}, and it holds {count}: export it again"
        )
    if len(values) % width or (declared and float(declared) > count):
        raise PnpcertError("it ends before its last frequency is whole: export it again")
    return np.reshape(values, (-1, width))


def _remarks(comments: list[Row], letter: str, by_column: bool) -> list[Row]:
    """The comments but for one that heads the columns, which must agree with the format."""
    remarks = []
    for row in comments:
        named = list(dict.fromkeys(re.findall(rf"(?i){letter}_?([12]{{2}})\b", str(row.cells[0]))))
        if len(named) != 4:
            remarks.append(row)
        elif (named.index("21") < named.index("12")) != by_column:
            raise PnpcertError(
                f"line {row.line} heads the entries {', '.join(named)}, which is not Touchstone's "
                "order here: correct that comment, or state the true order in a line "
                "[Two-Port Data Order] 12_21 or 21_12"
            )
    return remarks


def _references(contents: _Contents, of_option_line: Array, ports: int) -> Array:
    """The reference resistance of each port. The keyword overrides the option line."""
    stated = contents.keywords.get("reference")
    ohms = of_option_line if stated is None else _resistances(stated)
    if len(ohms) != ports and (stated or len(ohms) > 1):
        source = "[Reference]" if stated else "the option line"
        raise PnpcertError(f"{source} does not give one resistance for each port: correct it")
    return np.broadcast_to(ohms, ports)


def _from_scattering(s: Array, ohms: Array) -> Array:
    identity = np.eye(s.shape[-1])
    try:
        return np.linalg.solve(identity + s, identity - s) / np.sqrt(np.outer(ohms, ohms))
    except np.linalg.LinAlgError as error:
        raise PnpcertError(
            "its S parameters are those of a short circuit: scan it again"
        ) from error
