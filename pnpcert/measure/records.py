"""One run in time: three voltages and three currents, found among a file's channels and scaled."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pnpcert.core import as_text, files, limits
from pnpcert.core.errors import PnpcertError
from pnpcert.core.findings import Finding
from pnpcert.core.matrices import Array
from pnpcert.measure import record_files
from pnpcert.measure.findings import OtherChannels
from pnpcert.measure.record_files import Channel
from pnpcert.measure.tones import PHASES
from pnpcert.scans.clues import quoted

VOLTS = {"V": 1.0, "kV": 1e3, "mV": 1e-3, "MV": 1e6, "pu": 1.0}
AMPERES = {"A": 1.0, "kA": 1e3, "mA": 1e-3, "pu": 1.0}
Units = tuple[str, str]
"""Of the voltages and of the currents."""
UNNAMED = [Channel(name) for name in ("va", "vb", "vc", "ia", "ib", "ic")]

_SPELLINGS = {
    **{unit.lower(): unit for unit in ("V", "kV", "A", "kA", "mA", "pu")},
    **{
        "volt": "V",
        "volts": "V",
        "amp": "A",
        "amps": "A",
        "ampere": "A",
        "p.u.": "pu",
        "p.u": "pu",
    },
}
_MARKS = [("a", "b", "c"), ("1", "2", "3"), ("r", "s", "t"), ("u", "v", "w"), ("r", "y", "b")]
_LINE_MARKS = [("ab", "bc", "ca"), ("12", "23", "31"), ("l1l2", "l2l3", "l3l1"), ("rs", "st", "tr")]
_LINE_MARKS += [("l1-l2", "l2-l3", "l3-l1"), ("a-b", "b-c", "c-a"), ("a,b", "b,c", "c,a")]
_KINDS = [
    ("voltage", "volt"),
    ("current", "curr"),
    ("voltage", r"^(?:.*[./])?[vu]"),
    ("current", r"^(?:.*[./])?i"),
    ("voltage", r"(?<![a-z])(?:[vu]|e(?:abc|[abc])(?![a-z]))"),
    ("current", r"(?<![a-z])i"),
]
_PLAIN = re.compile(r"[vui]_?(abc|l)?[_:(\[]?(a|1|an|ab|12)[)\]]?")
# A signal that rests on its extreme this many times longer than on the next level is clipped.
_FLAT_TOP = 6
# A step this many times the mean, and longer than this (s), is a hole that nothing can bridge.
_HOLE, _HOLE_S = 50, 2e-3
_BLOCKS = 16
# A line-to-line voltage in per unit with a lower peak is on its own base, and not on a phase's.
_OWN_BASE = 1.27


@dataclass(frozen=True, eq=False)
class Record:
    """Time (s), and the channels of three voltages and then three currents."""

    name: str
    time: Array
    channels: Sequence[Array]
    names: Sequence[str] = ("va", "vb", "vc", "ia", "ib", "ic")
    scales: Sequence[float] = (1.0,) * 6
    """What takes each channel to volts and amperes or per unit, and the currents into the unit."""
    unit: Literal["S", "pu"] | None = None
    """That of the admittance. None where nothing states the channels' units."""
    is_line_to_line: bool = False
    findings: list[Finding] = field(default_factory=list)

    def __post_init__(self) -> None:
        t = self.time
        limits.at_most(len(t), limits.RECORD_ROWS, "rows", record_files.THIN_OUT)
        if len(t) < 64:
            raise PnpcertError(
                f"it is too short, with {len(t)} samples, and has no tones that could be measured: "
                "record the runs that `pnpcert tones` describes"
            )
        for name, values in zip(("time", *self.names), (t, *self.channels), strict=True):
            if not max(-values.min(), values.max()) < 1e30:
                raise PnpcertError(
                    f"{name!r} is missing, NaN or infinite at sample "
                    f"{np.argmin(np.abs(values) < 1e30) + 1}: record the run again"
                )
            if values.min() == values.max():
                raise PnpcertError(f"{name!r} never changes: name the right ones with --channels")
        steps = np.diff(t)
        if steps.min() < 0:
            raise PnpcertError(
                f"its time runs backwards at sample {steps.argmin() + 2}: save each run on its own"
            )
        if steps.max() > max(_HOLE * steps.mean(), _HOLE_S):
            raise PnpcertError(
                f"it has no samples for {steps.max():.3g} s after {t[steps.argmax()]:g} s: keep "
                "only the stretch before or after that, or limit the simulator's step"
            )

    def space_vectors(self, rows: slice) -> Array:
        """The voltage and the current as two rows of alpha + j beta, with peaks kept."""
        weights = 2 / 3 * np.tile(PHASES.conj(), 2) * self.scales
        if self.is_line_to_line:
            weights[:3] /= 1 - PHASES[1]
        parts = [weight * each[rows] for weight, each in zip(weights, self.channels, strict=True)]
        return np.array([sum(parts[:3]), sum(parts[3:])])

    def even_step(self) -> float | None:
        """Its step, if its times are even but for the digits to which they were written."""
        t, rows = self.time - self.time[0], np.arange(len(self.time))
        at, means = (x[: len(t) // _BLOCKS * _BLOCKS].reshape(_BLOCKS, -1) for x in (rows, t))
        at, means = at.mean(axis=1), means.mean(axis=1)
        step, start = np.polyfit(at, means, 1)
        off = float(np.abs(t - start - step * rows).max())
        ends = np.r_[self.time[:50], self.time[-50:]]
        is_single = (ends == ends.astype(np.float32)).all()
        if off <= max(1e-6 * step, 2e-7 * np.abs(ends).max() * is_single):
            return float(step)
        # Rounding stays within half of the last digit and averages out. A missing row does not.
        digit = 10.0 ** np.ceil(np.log10(1.5 * off))
        coarsest = np.split(ends, 2)[int(abs(ends[-1]) > abs(ends[0]))] / digit
        is_rounded = np.abs(coarsest - np.round(coarsest)).max() < 1e-3
        is_level = np.abs(means - start - step * at).max() < 0.3 * min(digit, step)
        return float(step) if is_rounded and is_level else None

    def require_unclipped(self, from_s: float) -> None:
        first = np.searchsorted(self.time, from_s)
        for name, channel in zip(self.names, self.channels, strict=True):
            values = np.ascontiguousarray(channel[first:])
            for extreme in (values.max(), values.min()):
                at = values == extreme
                if np.count_nonzero(at[1:] & at[:-1]) < _FLAT_TOP:
                    continue
                distance = np.abs(values[~at] - extreme)
                if at.sum() > _FLAT_TOP * (distance == distance.min(initial=np.inf)).sum():
                    raise PnpcertError(
                        f"{name!r} is clipped at {extreme:.5g}, in {at.sum():,} samples: widen the "
                        "recorder's range, or lower the amplitude"
                    )


@dataclass(frozen=True)
class Wiring:
    """What the user says of the channels of a record or a model."""

    channels: Sequence[str] | None = None
    units: Units | None = None
    current: Literal["in", "out"] = "in"
    is_line_to_line: bool = False

    @property
    def sign(self) -> float:
        return 1.0 if self.current == "in" else -1.0


def parsed_names(text: str) -> list[str]:
    """Names that commas part, but for a comma in brackets, as in v(a,n)."""
    return re.split(r",(?![^()]*\))", text)


def parsed_units(text: str) -> Units:
    """The units that a text such as 'kV,kA' or 'pu' gives."""
    parts = [_unit(part) for part in text.split(",")]
    volts, amperes = parts * 2 if len(parts) == 1 else (parts[0], parts[-1])
    is_mixed = (volts == "pu") != (amperes == "pu")
    if len(parts) > 2 or volts not in VOLTS or amperes not in AMPERES or is_mixed:
        raise PnpcertError(f"the units {text!r:.40} are not known: give V,A or kV,kA or kV,A or pu")
    return volts, amperes


def _unit(text: str) -> str:
    return _SPELLINGS.get(text.strip().lower(), text.strip())


def read_record(path: files.PathLike, wiring: Wiring) -> Record:
    source = record_files.opened(path)
    chosen = choose(source.channels, wiring)
    time, values = source.read(chosen.places)
    channels = [source.channels[k] for k in chosen.places]
    scales, unit = scaling(channels, wiring)
    if unit == "pu" and chosen.is_line and np.std(values[0][len(time) // 2 :]) < _OWN_BASE / 2**0.5:
        scales[:3] = [3**0.5 * each for each in scales[:3]]
    names = [each.name for each in channels]
    findings: list[Finding] = [OtherChannels(chosen.others)] if chosen.others else []
    return Record(os.fspath(path), time, values, names, scales, unit, chosen.is_line, findings)


def from_arrays(name: str, arrays: Sequence[ArrayLike], wiring: Wiring) -> Record:
    """A record from time (N,), voltages and currents, each (N, 3) or (3, N)."""
    try:
        time, *both = (np.asarray(each, dtype=float) for each in arrays)
        v, i = (each.T if each.shape == (len(time), 3) else each for each in both)
        is_whole = time.ndim == 1 and v.shape == i.shape == (3, len(time))
    except (TypeError, ValueError):
        is_whole = False
    if not is_whole:
        raise PnpcertError(
            "a record is a path, or a tuple of time (N,), voltages (N, 3) and currents (N, 3)"
        )
    scales, unit = scaling(UNNAMED, wiring)
    return Record(
        name, time, [*v, *i], scales=scales, unit=unit, is_line_to_line=wiring.is_line_to_line
    )


def scaling(
    channels: Sequence[Channel], wiring: Wiring
) -> tuple[list[float], Literal["S", "pu"] | None]:
    """The factor on each of the six channels, and the unit of their admittance if it is known."""
    units, scales = [], []
    for k, channel in enumerate(channels):
        known, kind = (VOLTS, "voltage") if k < 3 else (AMPERES, "current")
        stated, given = _unit(channel.unit), wiring.units[k // 3] if wiring.units else ""
        if stated in VOLTS | AMPERES and stated not in known:
            raise PnpcertError(
                f"{channel.name!r} is in {stated}, where a {kind} is needed: name three voltages "
                "and then three currents with --channels"
            )
        if stated in known and given not in ("", stated):
            raise PnpcertError(
                f"{channel.name!r} is in {stated}, but --units says {given}: drop that option"
            )
        if stated and stated not in known and not given:
            raise PnpcertError(
                f"{channel.name!r} is in {stated!r:.20}, which is not known: give --units, as in "
                "--units kV,kA"
            )
        units.append(given or stated)
        scales.append(known.get(units[-1], 1.0) * channel.ratio * (1 if k < 3 else wiring.sign))
    kinds = {"pu" if unit == "pu" else unit and "S" for unit in units}
    if len(kinds) > 1:
        stated = ", ".join(
            f"{c.name} in {u or 'none'}" for c, u in zip(channels, units, strict=True)
        )
        raise PnpcertError(
            f"its units do not go together ({stated}): give the missing ones with --units, or "
            "export all six in per unit or none"
        )
    return scales, "pu" if "pu" in kinds else "S" if "S" in kinds else None


# --- Which channel is which ---


class Choice(NamedTuple):
    places: list[int]
    is_line: bool
    others: tuple[str, ...] = ()


class _Set(NamedTuple):
    """Three channels whose names differ only in their phase."""

    places: list[int]
    kind: str | None
    is_line: bool


def choose(channels: Sequence[Channel], wiring: Wiring) -> Choice:
    """The places of the three voltages and the three currents."""
    sets = _three_phase_sets(channels)
    if wiring.channels:
        places = [k for name in wiring.channels for k in _named(name, channels, sets)]
        if len(set(places)) != 6 or len(places) != 6:
            raise PnpcertError(
                "--channels must name six different channels: three voltages and then three "
                "currents, as in va,vb,vc,ia,ib,ic"
            )
        kinds = {tuple(sorted(each.places)): each.kind for each in sets}
        if [kinds.get(tuple(sorted(x))) for x in (places[:3], places[3:])] == [
            "current",
            "voltage",
        ]:
            raise PnpcertError("--channels names the currents first: begin with the three voltages")
        lines = [each.places for each in sets if each.is_line]
        is_line = any(sorted(each) == sorted(places[:3]) for each in lines)
        if is_line and places[:3] not in lines:
            raise PnpcertError(
                "line-to-line voltages must be named in the order ab, bc, ca: for another phase "
                "order, export the phase voltages"
            )
        return Choice(places, is_line or wiring.is_line_to_line)
    chosen = []
    for kind in ("voltage", "current"):
        rivals = [each for each in sets if each.kind == kind]
        plain = [each for each in rivals if _PLAIN.fullmatch(channels[each.places[0]].name.lower())]
        plain = [each for each in plain if not each.is_line] or plain
        if len(best := plain or rivals) != 1:
            firsts = [f"{channels[s.places[0]].name} (number {s.places[0] + 1})" for s in best]
            cause = (
                f"it has several sets of {kind}s, from {as_text.listed(firsts, 8)}"
                if best
                else f"no three {kind}s were found among {quoted([c.name for c in channels], 12)}"
            )
            raise PnpcertError(
                f"{cause}: give their names or numbers with --channels VA,VB,VC,IA,IB,IC"
            )
        chosen += best
    others = tuple(channels[s.places[0]].name for s in sets if s.kind and s not in chosen)
    is_line = chosen[0].is_line or wiring.is_line_to_line
    return Choice(chosen[0].places + chosen[1].places, is_line, others[:20])


def _three_phase_sets(channels: Sequence[Channel]) -> list[_Set]:
    names = [each.name.lower() for each in channels]
    places: dict[str, list[int]] = {}
    for k, name in enumerate(names):
        places.setdefault(name, []).append(k)
    sets, taken = [], set[int]()
    for marks in _LINE_MARKS + _MARKS:
        for k, name in enumerate(names):
            for match in reversed(list(re.finditer(marks[0], name[:200]))):
                three = [name[: match.start()] + mark + name[match.end() :] for mark in marks]
                # Where names repeat, each set takes the first that are free.
                members = [
                    next((p for p in places.get(n, []) if p not in taken), -1) for n in three
                ]
                if members[0] == k and -1 not in members:
                    stem = name[: match.start()] + name[match.end() :]
                    sets.append(_Set(members, _kind(stem, channels[k].unit), marks in _LINE_MARKS))
                    taken.update(members)
    return sorted(sets)


def _kind(stem: str, unit: str) -> str | None:
    if (unit := _unit(unit)) != "pu" and unit in VOLTS | AMPERES:
        return "voltage" if unit in VOLTS else "current"
    return next((kind for kind, pattern in _KINDS if re.search(pattern, stem)), None)


def _named(name: str, channels: Sequence[Channel], sets: Sequence[_Set]) -> list[int]:
    """The channel of a name or a number, or the three of a name such as Vabc."""
    name = name.strip()
    wanted = (name.lower(), record_files.titled(name).name.lower())
    found = [[k] for k, each in enumerate(channels) if each.name == name]
    found = found or [[k] for k, each in enumerate(channels) if each.name.lower() in wanted]
    stem = re.compile(rf"{re.escape(name)}[_:(\[]?[a1][)\]]?", re.IGNORECASE)
    found = found or [s.places for s in sets if stem.fullmatch(channels[s.places[0]].name)]
    if not found and name.isdecimal() and 0 < int(name) <= len(channels):
        return [int(name) - 1]
    if len(found) == 1:
        return found[0]
    if found:
        numbers = ", ".join(str(each[0] + 1) for each in found)
        raise PnpcertError(f"several channels are named {name!r:.60}: give a number: {numbers}")
    raise PnpcertError(
        f"it has no channel {name!r:.60}: name some of {quoted([c.name for c in channels], 20)}"
    )
