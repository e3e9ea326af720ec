"""The text of a RAW file, cut into sections, records and fields as its version lays them out."""

import re
from collections.abc import Callable, Iterator
from operator import itemgetter

from pnpcert.core import limits
from pnpcert.core.errors import PnpcertError
from pnpcert.grid.cases.psse.records import (
    Records,
    Table,
    is_text,
    number,
    require_whole_case,
    unquoted,
)

# The sections in the order of the file: the versions that have each, and how a comment calls it.
_SECTIONS = [
    ("general", 34, 36, "SYSTEM.WIDE"),
    ("bus", 30, 36, "BUS"),
    ("load", 30, 36, "LOAD(?!.TYPE)"),
    ("fixshunt", 31, 36, "FIXED"),
    ("voltagedroop", 36, 36, "VOLTAGE.DROOP"),
    ("generator", 30, 36, "GENERATOR"),
    ("swdratset", 36, 36, "SWITCHING.DEVICE.RATING"),
    ("acline", 30, 36, "(NON.?TRANSFORMER.)?BRANCH"),
    ("sysswd", 34, 36, "SYSTEM.SWITCHING"),
    ("transformer", 30, 36, "TRANSFORMER(?!.IMPEDANCE)"),
    ("area", 30, 36, "AREA"),
    ("twotermdc", 30, 36, "TWO.TERMINAL"),
    ("vscdc", 30, 36, "VSC|VOLTAGE.SOURCE"),
    ("swshunt", 30, 30, "SWITCHED"),
    ("impcor", 30, 36, "(TRANSFORMER.)?IMPEDANCE"),
    ("ntermdc", 30, 36, "MULTI.TERMINAL"),
    ("msline", 30, 36, "MULTI.SECTION"),
    ("zone", 30, 36, "ZONE"),
    ("iatrans", 30, 36, "INTER.?AREA"),
    ("owner", 30, 36, "OWNER"),
    ("facts", 30, 36, "FACTS"),
    ("swshunt", 31, 36, "SWITCHED"),
    ("gne", 32, 36, "GNE"),
    ("indmach", 33, 36, "INDUCTION"),
    ("loadtype", 36, 36, "LOAD.TYPE"),
    ("interface", 36, 36, "INTERFACE(?!.ELEMENT)"),
    ("itfelmt", 36, 36, "INTERFACE.ELEMENT"),
    ("sub", 34, 36, "SUBSTATION"),
]
_OPTIONAL = ("general", "voltagedroop", "swdratset", "loadtype", "interface", "itfelmt")
"""Other programs omit these. Their records start with a word, and the next section's do not."""
_OFTEN_ABSENT = ("gne", "indmach", "sub", *_OPTIONAL)
_LABELS, _LONGEST_LABEL = ("area", "zone", "iatrans", "owner"), 8
"""A longer record in these sections is equipment, which a missing section has shifted there."""


def _windings(fields: str) -> str:
    return "".join(f" | {fields.replace('#', winding)}" for winding in "123")


_TRANSFORMER = (
    "ibus jbus kbus ckt cw cz cm mag1 mag2 1 name stat 9 zcod | "
    "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1"
)
_LOAD = "ibus loadid stat 2 pl ql ip iq yp yq"
_LINE = "ibus jbus ckt rpu xpu bpu name"
_VSC = "ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# 2 maxq# minq#"
_LCC = "ip# nb# 4 ebas# tr# tap#"
# The fields that are used, from each version on. A number skips so many, and a bar ends a line.
_LAYOUTS = {
    "caseid": {30: "ic sbase rev 2 basfrq"},
    "general": {30: "thrshz"},
    "bus": {30: "ibus name baskv ide gl bl 2 vm va", 31: "ibus name baskv ide 3 vm va"},
    "load": {30: _LOAD, 34: f"{_LOAD} 3 dgenp dgenq dgenm"},
    "fixshunt": {30: "ibus shntid stat gl bl"},
    "generator": {
        30: "ibus machid pg qg qt qb vs ireg mbase 2 rt xt gtap stat 1 pt 9 wmod wpf",
        35: "ibus machid pg qg qt qb vs ireg 1 mbase 2 rt xt gtap stat 1 pt 10 wmod wpf",
    },
    "acline": {
        30: f"{_LINE} 2 gi bi gj bj stat",
        34: f"{_LINE} 12 gi bi gj bj stat",
        36: f"{_LINE} 12 gi bi gj bj stat bp",
    },
    "sysswd": {30: "ibus jbus ckt xpu 12 stat"},
    "transformer": {
        30: _TRANSFORMER + _windings("windv# nomv# ang# 3 cod# 6 tab#"),
        34: _TRANSFORMER + _windings("windv# nomv# ang# 12 cod# 6 tab#"),
        35: _TRANSFORMER + _windings("windv# nomv# ang# 12 cod# 7 tab#"),
    },
    "twotermdc": {
        30: " | ".join(["name mdc rdc setvl vschd 1 rcomp", *(_LCC.replace("#", k) for k in "ri")])
    },
    "vscdc": {30: " | ".join(["name mdc rdc", *(_VSC.replace("#", k) for k in "12")])},
    "impcor": {30: "itable tap refact imfact"},
    "ntermdc": {30: "name nconv ndcbs ndcln mdc vconv 1 vconvn"},
    "ntermdcconv": {30: "name ib nbrdg 4 ebas tr tap 3 setvl"},
    "facts": {30: "name ibus jbus mode pdes qdes 1 shmx 8 set1 set2"},
    "swshunt": {
        30: "ibus modsw 5 binit",
        32: "ibus modsw 1 stat 5 binit",
        35: "ibus shntid modsw 1 stat 6 binit",
    },
    "gne": {30: "name stat"},
    "indmach": {30: "ibus imid stat 7 mbase 2 pset"},
    "subnode": {30: "isub inode 1 ibus stat"},
    "subswd": {30: "isub inode jnode 3 stat"},
    "subterm": {30: "isub ibus inode type eqid jbus kbus"},
}

_LONGEST_LINE = 4_000
"""Ten times the longest record that PSS/E writes."""
_PLAIN_FIELD = r""" *+(?:'[^',]*+'|[^\s,'"/]*+) *+"""
_PLAIN_LINE = re.compile(f"(?:{_PLAIN_FIELD},)*+{_PLAIN_FIELD}")
# A quote closes a text only before a separator, so that a name may hold an apostrophe.
_FIELD = re.compile(r"""\s*+('.*?'|".*?"|[^\s,'"/]*+)(?![^\s,/])\s*+(,?)""")
_END_OF_SECTION = re.compile(r"\s*+0[\s,]*+(?:/\W*+(?:END OF\s++(.*))?.*)?", re.IGNORECASE)


def raw_records(text: str) -> Records:
    limits.at_most(max(map(text.count, "\r\n")), limits.CASE_LINES, "lines", limits.SMALLER_CASE)
    return _Reader(text).records()


class _Reader:
    def __init__(self, text: str) -> None:
        lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        self.lines, self.at = lines.split("\n"), 0
        self.version, self.is_over = 30, False
        self.found = Records()
        self.pickers: dict[str, list[Callable[[list[str]], tuple[str, ...]]]] = {}

    def records(self) -> Records:
        self.add("caseid", self.at_line(), self.next_fields())
        self.at += 2  # the title
        self.version = require_whole_case(self.found["caseid"], self.unstated_version)
        own = [name for name, first, last, _ in _SECTIONS if first <= self.version <= last]
        sections = own.copy()
        while sections and not self.is_over and self.at_line():
            self.section(self.next_section(sections, own))
        if not self.is_over and (lacking := [s for s in sections if s not in _OFTEN_ABSENT]):
            raise self.cut_short(f'before the "{lacking[0]}" data')
        while line := self.at_line():
            is_over, fields = self.is_over, self.next_fields()
            self.is_over |= fields[0].strip().upper() == "Q"
            if fields[0].strip().upper() not in ("0", "Q"):
                (self.found.after_the_end if is_over else self.found.unread).append(f"line {line}")
        return self.found

    def unstated_version(self) -> float:
        """From the first line's comment, or else from the shape of a bus record."""
        head = "\n".join(self.lines[: self.at - 2])
        if named := re.search(r"/.{0,20}(?:PSS\S{0,5}E[- ]|rawd)(\d\d)\b", head, re.IGNORECASE):
            return float(named[1])
        first = self.fields_of(line) if (line := self.at_line()) else []
        if len(first) not in (9, 11, 13) or not first[0].strip().isdigit():
            raise PnpcertError("line 1 states no version: give it as the third value, REV")
        return 30 if len(first) == 11 else 33

    def next_section(self, sections: list[str], own: list[str]) -> str:
        """The next in order, unless the comment at its end shows that the file differs there."""
        first = self.fields_of(self.at + 1)[0].strip()
        while number(first) > 0 and len(sections) > 1 and sections[0] in _OPTIONAL:
            del sections[0]
        end = next(filter(None, map(_END_OF_SECTION.fullmatch, self.lines[self.at :])), None)
        said = (end and end[1]) or ""
        named = next((s for s, _, _, label in _SECTIONS if re.match(label, said, re.I)), "")
        if named in sections:
            del sections[: sections.index(named)]
        elif named and named not in own:
            if first != "0":
                raise self.other_version(self.at + 1)
            return named  # an empty section of another version
        return sections.pop(0)

    def section(self, name: str) -> None:
        read = {
            "general": self.setting,
            "bus": self.bus,
            "acline": self.line,
            "sysswd": self.switch,
            "transformer": self.transformer,
            "impcor": self.correction_table,
            "ntermdc": self.multi_terminal_line,
            "gne": self.user_device,
            "indmach": self.induction_machine,
            "sub": self.substation,
        }.get(name)
        for line, fields in self.until_zero(name):
            if read:
                read(line, fields)
            elif name in ("twotermdc", "vscdc"):
                self.add(name, line, fields, self.continued(), self.continued())
            elif name in _LAYOUTS:
                self.add(name, line, fields)
            elif name in _LABELS and len(fields) > _LONGEST_LABEL:
                raise self.other_version(line)

    def until_zero(self, name: str) -> Iterator[tuple[int, list[str]]]:
        """The first line of each record, up to the 0 that ends a section or the Q that ends all."""
        while not self.is_over:
            if not (line := self.at_line()):
                raise self.cut_short(f'in the "{name}" data')
            fields = self.next_fields()
            first = fields[0].strip()
            self.is_over = first in ("Q", "q")
            if first == "0" or self.is_over:
                return
            yield line, fields

    def add(self, name: str, line: int, *parts: list[str]) -> None:
        """One record, from the fields of each of its lines."""
        if name not in self.pickers:
            layout = _LAYOUTS[name][max(v for v in _LAYOUTS[name] if v <= self.version)]
            places = [_places(each) for each in layout.split("|")]
            fields = [field for each in places for field in each]
            self.found.tables[name] = Table(fields, f'line {{}}, in the "{name}" data')
            self.pickers[name] = [_picker(list(each.values())) for each in places]
        table = self.found.tables[name]
        for pick, part in zip(self.pickers[name], parts, strict=True):
            table.cells += pick(part)
        table.places.append(line)

    # --- Records that are not one line of fixed fields ---

    def setting(self, line: int, fields: list[str]) -> None:
        if stated := re.search(r"THRSHZ\s*=\s*(\S+)", " ".join(fields), re.IGNORECASE):
            self.add("general", line, [stated[1]])

    def bus(self, line: int, fields: list[str]) -> None:
        if self.version > 30 and len(fields) == 11 and "." in fields[4]:  # GL, where AREA is
            raise self.other_version(line)
        self.add("bus", line, fields)

    def line(self, line: int, fields: list[str]) -> None:
        if len(fields) > 7 and fields[6].strip() and is_text(fields[6]) != (self.version >= 34):
            raise self.other_version(line)
        # Version 36 has a bypass flag before MET, which is 1 or 2, and an owner's two fields last.
        has_bypass = len(fields) > 25 and fields[25].strip() in ("1", "2") and len(fields) % 2
        self.add("acline", line, fields if has_bypass else fields[:24])

    def switch(self, line: int, fields: list[str]) -> None:
        if self.version >= 36 and (len(fields) <= 10 or is_text(fields[4])):
            fields[4:5] = [""] * 12  # the name of a set of ratings stands for the twelve
        self.add("sysswd", line, fields)

    def transformer(self, line: int, fields: list[str]) -> None:
        parts = [self.continued() for _ in range(3)]
        has_third = len(fields) > 2 and number(unquoted(fields[2]) or "0") != 0
        self.add("transformer", line, fields, *parts, self.continued() if has_third else [])

    def correction_table(self, line: int, fields: list[str]) -> None:
        """From version 34 a factor is complex, and lines of six points go on to one of zeros."""
        width, values = (3 if self.version >= 34 else 2), fields[1:]
        while True:
            for k in range(0, len(values), width):
                if not any(number(each.strip() or "0") for each in values[k : k + width]):
                    return
                self.add("impcor", line, [fields[0], *values[k : k + width]])
            ahead = "".join(self.lines[self.at : self.at + 1])
            if width == 2 or len(values) < 18 or _END_OF_SECTION.fullmatch(ahead):
                return
            values = self.continued()

    def multi_terminal_line(self, line: int, fields: list[str]) -> None:
        self.add("ntermdc", line, fields)
        converters, buses, links = self.counts(fields, 1, 3)
        for _ in range(converters):
            self.add("ntermdcconv", self.at + 1, [fields[0], *self.continued()])
        for _ in range(buses + links):
            self.continued()

    def user_device(self, line: int, fields: list[str]) -> None:
        """Its real, whole and text values follow its status, ten to a line."""
        counts = self.counts(fields, 3 + self.counts(fields, 2, 1)[0], 3)
        self.add("gne", line, [fields[0], self.continued()[0]])
        for _ in range(sum(-(-count // 10) for count in counts)):
            self.continued()

    def induction_machine(self, line: int, fields: list[str]) -> None:
        has_name = len(fields) > 8 and is_text(fields[8])  # from version 36
        self.add("indmach", line, fields[:8] + fields[8 + has_name :])

    def substation(self, _: int, fields: list[str]) -> None:
        for name in ("subnode", "subswd"):
            for line, record in self.until_zero(name):
                self.add(name, line, [fields[0], *record])
        for line, record in self.until_zero("subterm"):
            # The buses at its other ends come before the identifier.
            kind = unquoted("".join(record[2:3])).upper()
            end = 3 + {"B": 1, "Z": 1, "2": 1, "3": 2}.get(kind, 0)
            record += [""] * 6
            self.add("subterm", line, [fields[0], *record[:3], record[end], *record[3:end]])

    def counts(self, fields: list[str], start: int, many: int) -> list[int]:
        values = [number(each.strip() or "0") for each in (fields[start:] + [""] * many)[:many]]
        if not all(0 <= each < len(self.lines) * 10 and not each % 1 for each in values):
            raise PnpcertError(f"line {self.at}: a count is not a small whole number: correct it")
        return [int(each) for each in values]

    # --- Lines ---

    def at_line(self) -> int:
        """Skip blank lines and comments. The number of the line that is next, or 0 at the end."""
        while self.at < len(self.lines):
            text = self.lines[self.at].lstrip()
            if text and not text.startswith(("@!", "/")):
                return self.at + 1
            self.at += 1
        return 0

    def continued(self) -> list[str]:
        """A further line of a record. It may be blank, and may start with a zero."""
        while self.at < len(self.lines) and self.lines[self.at].lstrip().startswith("@!"):
            self.at += 1
        return self.next_fields()

    def next_fields(self) -> list[str]:
        if self.at >= len(self.lines):
            raise self.cut_short("in the middle of a record")
        self.at += 1
        return self.fields_of(self.at)

    def fields_of(self, line: int) -> list[str]:
        """Commas or blanks part them, two commas leave one blank, and a slash starts a comment."""
        text = self.lines[line - 1]
        if len(text) > _LONGEST_LINE:
            raise PnpcertError(f"line {line} is too long for a record: check that this is RAW")
        if _PLAIN_LINE.fullmatch(text):
            return text.split(",")
        fields, start = list[str](), 0
        while found := _FIELD.match(text, start):
            if not any(found.groups()):
                return fields or [""]
            fields.append(found[1])
            start = found.end()
        raise PnpcertError(f"line {line}: a quote is not closed, or is out of place: correct it")

    def other_version(self, line: int) -> PnpcertError:
        return PnpcertError(
            f"line {line} is not what version {self.version} has there: correct REV in the first "
            "line and the 0 that ends each section, or export the case again"
        )

    def cut_short(self, where: str) -> PnpcertError:
        return PnpcertError(
            f"the file ends {where}, so it may be cut short: export it again, or if it is whole, "
            "end it with a line that holds Q"
        )


def _places(layout: str) -> dict[str, int]:
    places, place = {}, 0
    for word in layout.split():
        if not word.isdigit():
            places[word] = place
        place += int(word) if word.isdigit() else 1
    return places


def _picker(places: list[int]) -> Callable[[list[str]], tuple[str, ...]]:
    """What takes those fields from a line, however short it is."""
    width, take = places[-1] + 1, itemgetter(*places, 0)
    return lambda fields: take(fields if len(fields) >= width else fields + [""] * width)[:-1]
