"""What a format's reader hands on: numbers as the file has them, and clues to their meaning."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from pnpcert.core import as_text, files
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.findings import Finding
from pnpcert.core.matrices import Array
from pnpcert.core.reading import Convention, Origin, ReadOptions, phrase
from pnpcert.core.spectrum import Settled

REFERENCE: dict[str, Any] = {"q_axis": "leading", "current": "in", "frame_angle_deg": 0.0}


@dataclass
class RawPoint:
    """One operating point in the file's own conventions."""

    hz: Array | None = None
    matrices: Array | None = None
    model: tuple[Array, Array, Array, Array] | None = None
    error: Array | float = 0.0
    quantity: str | None = None
    frame: str | None = None
    unit: str | None = None
    axes: tuple[str, ...] | None = None
    """The name of each row and column, such as "d" or "PCC-1_q", where the file gives them."""
    label: str = ""
    title: str = ""
    """The line above its table."""
    setpoint: dict[str, Any] = field(default_factory=dict)
    """Any of p_pu, q_pu and v_pu."""
    is_grid: bool = False
    """Whether its entries are named as the grid's side of the terminal."""

    def on_axes_of(self, other: "RawPoint") -> "RawPoint":
        """This point in the order of another's axes, if it lists the same ones."""
        if not (other.axes and self.axes) or sorted(other.axes) != sorted(self.axes):
            return self
        places = [self.axes.index(axis) for axis in other.axes]
        return replace(
            self, matrices=np.asarray(self.matrices)[:, places][:, :, places], axes=other.axes
        )


@dataclass
class Clues:
    """All that is known of one file's conventions, and from where."""

    path: Path
    options: ReadOptions
    sidecar: ReadOptions = field(default_factory=ReadOptions)
    format: str = ""
    name: str | None = None
    label: str = ""
    """What a native file calls its only operating point."""
    separator: str = ""
    """What parts the cells, if this is a text file."""
    listed_frequencies: tuple[tuple[float, ...], str | None] | None = None
    """The frequencies that a line above a table lists, and their unit if it gives one."""
    may_lack_coupling: bool = False
    """Whether sequence data is known to be whole even where pn and np are zero."""
    phases_wrap: bool = False
    """Whether a phase without a unit was seen to wrap round as degrees do."""
    declared_version: str | None = None
    notes: list[Finding] = field(default_factory=list)
    companions: dict[str, str] = field(default_factory=dict)
    settled: dict[str, Convention] = field(default_factory=dict)
    once_assumed: set[str] = field(default_factory=set)
    """Conventions that were only assumed when this native file was converted."""
    reminders: list[Finding] = field(default_factory=list)
    """Notes on what the format leaves open, which follow those on the data."""
    followed: set[str] = field(default_factory=set)
    """Those of the options `columns` and `variable` that the file's reader took up."""
    renamed: dict[str, str] = field(default_factory=dict)
    """The new name of each column that a NEW=OLD pair of `--columns` was found to name."""
    other_side: list[str] = field(default_factory=list)
    """The columns of the side of the terminal that was not read."""
    _parts: dict[str, None] = field(default_factory=dict)
    _used: set[str] = field(default_factory=set)
    _remarks: dict[str, None] = field(default_factory=dict)
    _stated: dict[str, Any] = field(default_factory=dict)
    _known: dict[str, Any] = field(default_factory=dict)
    _values: dict[str, set[str]] = field(default_factory=dict)

    def given(self, name: str) -> Any:
        """The user's word on a convention. The sidecar speaks of this file alone, so it leads."""
        value = getattr(self.sidecar, name)
        return getattr(self.options, name) if value is None else value

    def state(self, name: str, value: str | float) -> None:
        """Note what the file itself says."""
        if self._stated.setdefault(name, value) != value:
            first = phrase(name, self._stated[name])
            raise PnpcertError(f"the file states both {first} and {phrase(name, value)}: keep one")

    def stated(self, name: str) -> Any:
        return self._stated.get(name)

    def recognise(self, name: str, **conventions: str | float) -> None:
        """Note the format, and what files of that format are known to use."""
        self.format = name
        self._known.update(conventions)

    def settle(self, name: str, default: Any = None, stated: Any = None) -> Any:
        """Decide a convention and record where it came from. None if nothing says."""
        in_words = self.stated(name)
        if None not in (stated, in_words) and stated != in_words and name not in self.once_assumed:
            self.note(
                found.ConventionOverruled(name, "headings", stated, "text", in_words, self.format)
            )
        stated = in_words if stated is None else stated
        given, known = self.given(name), self._known.get(name)
        if name in self.once_assumed:
            stated, known, default = None, None, default if stated is None else stated
        giver: Literal["option", "sidecar"] = (
            "option" if getattr(self.sidecar, name) is None else "sidecar"
        )
        if None not in (stated, given) and stated != given:
            raise PnpcertError(
                f"the file states {phrase(name, stated)}, but the {giver} says "
                f"{phrase(name, given)}: drop the {giver}, or correct the file"
            )
        if (option := getattr(self.options, name)) not in (None, given):
            self.note(
                found.ConventionOverruled(name, "sidecar", given, "option", option, self.format)
            )
        if known is not None and given not in (None, known):
            self.note(found.ConventionOverruled(name, giver, given, "tool", known, self.format))
        sources: list[tuple[Any, Origin]] = [
            (stated, "file"),
            (given, giver),
            (known, "tool"),
            (default, "assumed"),
        ]
        value, origin = next((each for each in sources if each[0] is not None), (None, giver))
        if value is not None:
            self.record(name, value, origin)
        return value

    def stable_alone(self, as_scanned: bool = True) -> Settled | None:
        """Who vouches that the unit settled on a stiff source. A "no" from anyone prevails.

        A scanner vouches only for the circuit `as_scanned`, in which it held every voltage.
        """
        stated = {"yes": True, "no": False, None: None}[self._stated.get("stable_alone")]
        said = (stated, self.options.stable_alone, self.sidecar.stable_alone)
        if False in said:
            if True in said:
                raise PnpcertError(
                    "stable_alone is both declared and denied, among the file, its sidecar and "
                    "the options: keep the one that is true"
                )
            return None
        if as_scanned and self._known.get("stable_alone"):
            return "scanner"
        if True in said and (self.options.refuse_declarations or self.sidecar.refuse_declarations):
            self.note(found.DeclarationRefused())
            return None
        return "declared" if True in said else None

    def record(self, name: str, value: Any, origin: Origin) -> None:
        """Where parts of a file differ, the record lists each value, under the weaker origin."""
        value = value if isinstance(value, str) else float(value)
        if isinstance(value, str):
            earlier = self.settled.get(name)
            self._values[name] = {value, *(self._values.get(name, ()) if earlier else ())}
            value = " and ".join(sorted(self._values[name]))
            origin = earlier.origin if earlier and origin == "file" else origin
        self.settled[name] = Convention(value, origin)

    def note(self, finding: Finding) -> None:
        if finding not in self.notes:
            self.notes.append(finding)

    def came_across(self, names: Iterable[str]) -> None:
        """List columns, arrays or attributes. Each is reported unless it is accounted for."""
        self._parts.update(dict.fromkeys(names))

    def account_for(self, names: Iterable[str]) -> None:
        self._used.update(names)

    def passed_over(self, text: str) -> None:
        """Report a line or a statement from which no convention was taken."""
        self._remarks[text] = None

    def unread(self) -> list[str]:
        return [name for name in self._parts if name not in self._used and name != "-"]

    def findings(self) -> list[Finding]:
        """The notes, and then whatever the file holds that was not used."""
        notes = self.notes + self.reminders
        if unread := self.unread():
            notes.append(found.NotRead("members", excerpt(unread, most=8)))
        if remarks := [text for text in self._remarks if text not in self._used]:
            notes.append(found.NotRead("text", excerpt(remarks, most=4)))
        return notes

    def companion(self, role: str, path: Path) -> bytes:
        """Read another file that shapes this one's meaning, and record its hash."""
        with located(path.name):
            data = files.read_bytes(path)
        self.companions[role] = files.sha256(data)
        return data


def quoted(names: Iterable[str], most: int = 10) -> str:
    """Names from a file, short enough for a message."""
    return as_text.listed([repr(_shortened(name)) for name in names], most=most)


def excerpt(names: Iterable[str], most: int = 10) -> found.Excerpt:
    """As much of them as a finding keeps."""
    every = list(names)
    first = tuple(escaped(_shortened(str(name))) for name in every[:most])
    return found.Excerpt(first, len(every) - len(first))


def escaped(name: str) -> str:
    """A name that will be shown in quotes, with a backslash escape for whatever does not print."""
    return "".join(repr(sign)[1:-1] for sign in name)


def _shortened(name: str) -> str:
    return name if len(name) <= 60 else f"{name[:57]}..."
