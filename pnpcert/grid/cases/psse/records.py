"""The records of a PSS/E case in named columns, which are the same for RAW and RAWX.

Sections and fields have their RAWX names. A value stays as RAW writes it, with its quotes, until
it is asked for as a number or a text. A blank one takes the default that its user gives.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pnpcert.core import files
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array

VERSIONS = range(30, 37)
WITHOUT_PLANT = {
    *("gauss", "newton", "adjust", "tysl", "solver", "rating", "swdratnam", "swdratset"),
    *("voltagedroop", "area", "zone", "owner", "iatrans", "iatransfer", "msline", "loadtype"),
    *("interface", "itfelmt", "sub", "ntermdcbus", "ntermdclink"),
}
"""Sections of settings, limits and groupings. A multi-section line's parts are all in "acline"."""
_READ = {
    *("caseid", "general", "bus", "load", "fixshunt", "generator", "acline", "sysswd"),
    *("transformer", "twotermdc", "vscdc", "impcor", "ntermdc", "ntermdcconv", "facts"),
    *("swshunt", "gne", "indmach", "subnode", "subswd", "subterm"),
}
_RAW_SPELLINGS = {"status": "stat", "dgenf": "dgenm", "bypass": "bp"}


@dataclass(eq=False)
class Table:
    """One section. `places` holds each record's line, or its row, which `place` puts in words.

    `cells` holds every field of one record after another, since a million rows as objects of
    their own would keep the garbage collector busy.
    """

    fields: Sequence[str] = ()
    place: str = ""
    cells: list[str] = field(default_factory=list)
    places: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def _columns(self) -> dict[str, Sequence[str]]:
        return {name: self.cells[k :: len(self.fields)] for k, name in enumerate(self.fields)}

    @cached_property
    def _blanks(self) -> Sequence[str]:
        return [""] * len(self)

    def written(self, name: str) -> Sequence[str]:
        return self._columns.get(name) or self._blanks

    def texts(self, name: str, default: str = "") -> list[str]:
        plain = {each: unquoted(each) or default for each in set(self.written(name))}
        return [plain[each] for each in self.written(name)]

    def any_numbers(self, name: str) -> Array:
        """NaN where the field is blank, or is no number."""
        written = self.written(name)
        try:
            return np.fromiter(map(float, written), float, len(written))
        except ValueError:
            values = {each: number(each) for each in set(written)}
            return np.array([values[each] for each in written])

    def numbers(self, name: str, default: float | Array | None = None) -> Array:
        """Without a default, every record must have the field."""
        written = self.written(name)
        values = self.any_numbers(name)
        rows = np.flatnonzero(~np.isfinite(values)).tolist() if any(written) else []
        if odd := [k for k in rows if unquoted(written[k])]:
            raise self.error(
                odd[0], f"{name.upper()} = {written[odd[0]].strip()[:40]} is no number"
            )
        if default is None:
            self.refuse(np.isnan(values), f"{name.upper()} is missing")
        return values if default is None else np.where(np.isnan(values), default, values)

    def phasors(self, real: str, imaginary: str) -> Array:
        return self.numbers(real, 0) + 1j * self.numbers(imaginary, 0)

    def codes(self, name: str, default: int, allowed: Collection[int] = (0, 1)) -> Array:
        values = self.numbers(name, default)
        choices = ", ".join(map(str, allowed))
        self.refuse(~np.isin(values, list(allowed)), f"{name.upper()} is not one of {choices}")
        return values.astype(int)

    def refuse(self, is_bad: Array, cause: str) -> None:
        if is_bad.any():
            raise self.error(int(is_bad.argmax()), cause)

    def error(self, row: int, cause: str) -> PnpcertError:
        place = self.place.format(self.places[row])
        return PnpcertError(f"{place}: {cause}: correct it, or export the case again")


@dataclass(eq=False)
class Records:
    """A whole case. A section that the file lacks is an empty table."""

    tables: dict[str, Table] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    """Sections of an unknown kind that are not empty."""
    after_the_end: list[str] = field(default_factory=list)

    def __getitem__(self, section: str) -> Table:
        return self.tables.get(section) or Table()


def is_text(written: str) -> bool:
    return written.lstrip().startswith(("'", '"'))


def unquoted(written: str) -> str:
    return (written.strip()[1:-1] if is_text(written) else written).strip()


def number(written: str) -> float:
    """NaN if it is none. Fortran may write the exponent with a D."""
    try:
        return float(unquoted(written).upper().replace("D", "E"))
    except ValueError:
        return np.nan


def require_whole_case(caseid: Table, version: Callable[[], float]) -> int:
    """The file's version. `version` tells it where the first record does not."""
    if caseid.codes("ic", 0)[0]:
        raise PnpcertError(
            "this is a change file (IC = 1), which only adds to another case: apply it in PSS/E, "
            "and export the whole case"
        )
    stated = caseid.numbers("rev", 0)[0] or version()
    if stated // 1 not in VERSIONS:
        raise PnpcertError(
            f"this is RAW version {stated:g}, and {VERSIONS[0]} to {VERSIONS[-1]} are read: "
            "export the case as one of those"
        )
    return int(stated)


def rawx_records(data: bytes) -> Records:
    document = files.parse_json(data)
    network = document.get("network") if isinstance(document, dict) else None
    if not isinstance(network, dict):
        raise PnpcertError('a RAWX file has a "network", and this has none: export it again')
    records = Records()
    for key, content in network.items():
        if (name := key.lower()) in _READ:
            records.tables[name] = _rawx_table(name, content)
        elif name not in WITHOUT_PLANT and isinstance(content, dict) and content.get("data"):
            records.unread.append(f"table {key}")
    if len(records["caseid"]) != 1:
        raise PnpcertError('a RAWX file has one "caseid", and this does not: export it again')
    require_whole_case(records["caseid"], lambda: VERSIONS[-1])
    return records


def _rawx_table(name: str, content: Any) -> Table:
    fields, data = map((content if isinstance(content, dict) else {}).get, ("fields", "data"))
    if not isinstance(fields, list) or not isinstance(data, list):
        raise PnpcertError(f'"{name}" needs lists of "fields" and "data": export the case again')
    names = [str(each).lower().replace("-", "_") for each in fields]
    if len(set(names)) < len(names):
        raise PnpcertError(f'"{name}" lists a field twice: export the case again')
    rows = [data] if data and not isinstance(data[0], list) else data
    table = Table([_RAW_SPELLINGS.get(each, each) for each in names], f'"{name}" row {{}}')
    table.places.extend(range(1, len(rows) + 1))
    for k, row in enumerate(rows):
        if not isinstance(row, list) or len(row) > len(names):
            raise table.error(k, "it is not a list with one value for each field")
        written = ["" if v is None else f"'{v}'" if isinstance(v, str) else str(v) for v in row]
        table.cells += written + [""] * (len(names) - len(row))
    return table
