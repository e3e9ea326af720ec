"""What a format's reader hands on: numbers as the file has them, and clues to their meaning."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pnpcert.core import files
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.core.reading import Convention, Origin, ReadOptions, phrase


@dataclass
class RawPoint:
    """One operating point in the file's own conventions. A 3x3 is in the order (dc, d, q)."""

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


@dataclass
class Clues:
    """All that is known of one file's conventions, and from where."""

    path: Path
    options: ReadOptions
    sidecar: ReadOptions = field(default_factory=ReadOptions)
    format: str = ""
    name: str | None = None
    declared_version: str | None = None
    notes: list[str] = field(default_factory=list)
    companions: dict[str, str] = field(default_factory=dict)
    settled: dict[str, Convention] = field(default_factory=dict)
    once_assumed: set[str] = field(default_factory=set)
    """Conventions that were only assumed when this native file was converted."""
    _stated: dict[str, Any] = field(default_factory=dict)
    _known: dict[str, Any] = field(default_factory=dict)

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

    def accepts(self, name: str) -> bool:
        """Whether the file may be taken as this tool's."""
        return self.given("format") in (None, name)

    def settle(self, name: str, default: Any = None, stated: Any = None) -> Any:
        """Decide a convention and record where it came from. None if nothing says."""
        stated = self._stated.get(name) if stated is None else stated
        given, known = self.given(name), self._known.get(name)
        if name in self.once_assumed:
            stated, known, default = None, None, default if stated is None else stated
        origin: Origin = "option" if getattr(self.sidecar, name) is None else "sidecar"
        if None not in (stated, given) and stated != given:
            raise PnpcertError(
                f"the file states {phrase(name, stated)}, but the {origin} says "
                f"{phrase(name, given)}: drop the {origin}, or correct the file"
            )
        if known is not None and given not in (None, known):
            self.note(
                f"The {origin} says {phrase(name, given)}, where {self.format} files have "
                f"{phrase(name, known)}; the {origin} was followed."
            )
        sources: list[tuple[Any, Origin]] = [
            (stated, "file"),
            (given, origin),
            (known, "tool"),
            (default, "assumed"),
        ]
        value, origin = next((each for each in sources if each[0] is not None), (None, origin))
        if value is not None:
            self.record(name, value, origin)
        return value

    def record(self, name: str, value: Any, origin: Origin) -> None:
        """Where parts of a file differ, the record lists each value, under the weaker origin."""
        value = value if isinstance(value, str) else float(value)
        if (earlier := self.settled.get(name)) and isinstance(value, str):
            value = " and ".join(sorted({*str(earlier.value).split(" and "), value}))
            origin = earlier.origin if origin == "file" else origin
        self.settled[name] = Convention(value, origin)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def companion(self, role: str, path: Path) -> bytes:
        """Read another file that shapes this one's meaning, and record its hash."""
        with located(path.name):
            data = files.read_bytes(path)
        self.companions[role] = files.sha256(data)
        return data


REFERENCE: dict[str, Any] = {"q_axis": "leading", "current": "in", "frame_angle_deg": 0.0}
