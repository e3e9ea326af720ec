"""MATLAB's frd and ss objects: the response or the model of each, and which are the scans."""

import re
import shlex
from collections import defaultdict
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pnpcert.core import as_text, limits
from pnpcert.core import reading_findings as found
from pnpcert.core.errors import PnpcertError, damaged, located
from pnpcert.core.matrices import Array
from pnpcert.scans.clues import Clues, RawPoint, quoted
from pnpcert.scans.formats import tree
from pnpcert.scans.formats.array_shapes import (
    matrix_heading,
    parsed_signal,
    quantity_between,
    take_model,
)
from pnpcert.scans.formats.tree import MatlabObject, MemberPath, Node, without_index
from pnpcert.scans.tables import assembly
from pnpcert.scans.tables.assembly import assemble
from pnpcert.scans.tables.blocks import Row, absorbed
from pnpcert.scans.tables.columns import Column
from pnpcert.scans.tables.entries import letter
from pnpcert.scans.tables.headings import HERTZ, Heading, heading, plain

_SECONDS = {
    "nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0,
    "minutes": 60.0, "hours": 3600.0,
}  # fmt: skip
# Up to this version of the classes (R2010b), an frd stores its frequencies in their own unit. Later
# ones store rad/TimeUnit, and their FrequencyUnit only says how to show them.
_LAST_WITH_OWN_UNIT = 10
# The quantity and the unit that the units of the inputs and of the outputs give.
_UNITS = {
    ("v", "a"): ("admittance", "S"), ("kv", "ka"): ("admittance", "S"),
    ("a", "v"): ("impedance", "S"), ("ka", "kv"): ("impedance", "S"), ("pu", "pu"): (None, "pu"),
}  # fmt: skip
# Solving with an E of this condition number leaves six digits, which is more than a scan has.
_WORST_CONDITION = 1e10
_AS_SAMPLES = "save its frequency response, frd(sys, w), with w in rad/s"
_FREQUENCY = Heading("Frequency", frequency=True, frequency_unit="rad/s")


# --- One operating point ---


def _point_of(parts: dict[str, MatlabObject], path: tuple[str, ...], clues: Clues) -> RawPoint:
    """One operating point, from a square system or from one for each entry."""
    (name, first), *others = parts.items()
    for one in parts.values():
        _require_readable(one, is_entry=bool(others))
    with damaged(f"{first.kind} object"):
        for one in parts.values():
            absorbed([Row(1, [text]) for text in _texts(one, "Notes_") if text], clues)
            clues.came_across(f"the name {text}" for text in _texts(one, "Name_") if text)
            clues.came_across(one.unused)
        by_units, unit = _from_units(list(parts.values()), clues)
        if others:
            point = _from_entries(parts, by_units, clues)
        else:
            named = _matrix_heading(without_index(name), first, by_units, clues)
            if first.kind == "ss":
                point = _from_model(first, named, (*path, name), clues)
            else:
                point = _from_matrix(first, named, clues)
    if unit and point.unit not in (None, unit):
        raise PnpcertError(
            f"its signals' units give {unit}, and the file says {point.unit}: correct one of them"
        )
    return replace(point, unit=unit or point.unit)


def _require_readable(one: MatlabObject, is_entry: bool) -> None:
    if one.kind == "frd" or (one.kind == "ss" and not is_entry):
        if not one.properties.keys() >= {"Ts", "Delay"}:
            raise PnpcertError(
                f"this {one.kind} object is stored in a form that is not known: save plain "
                "arrays, as from ssdata or [Y, w] = frdata(sys), where the name w means rad/s"
            )
    elif "frd" in one.kind:
        raise PnpcertError(f"{one.kind} objects are not read: save frd(sys) instead")
    elif is_entry:
        raise PnpcertError(
            f"each entry is a {one.kind} model of its own: save one model, as "
            f"minreal(ss([Ydd Ydq; Yqd Yqq])), or for each entry {_AS_SAMPLES}"
        )
    else:
        raise PnpcertError(f"{one.kind} objects are not read: save ss(sys), or {_AS_SAMPLES}")


def _texts(one: MatlabObject, name: str) -> list[str]:
    """A property that holds a text, a list of them, or nothing."""

    def within(value: Any) -> list[str]:
        array = np.asarray(value)
        if not array.dtype.hasobject:
            return [str(each).strip() for each in array.ravel()] if array.dtype.kind == "U" else []
        nested = (each for each in array.ravel() if isinstance(each, np.ndarray))
        return [text for each in nested for text in within(each) or [""]]

    texts = within(one.properties.get(name, []))
    return texts if any(texts) else []


def _number(one: MatlabObject, name: str) -> float:
    return float(np.asarray(one.properties[name]).item())


def _seconds(one: MatlabObject) -> float:
    """The length of its unit of time."""
    (unit,) = _texts(one, "TimeUnit_") or ["seconds"]
    seconds = 1.0 if unit in ("s", "sec", "second") else _SECONDS.get(unit)
    # In the older classes it is a mere label, unless the frequency's unit refers to it.
    is_label = _is_old(one) and _texts(one, "FreqUnits") != ["rad/TimeUnit"]
    if seconds is None or (seconds != 1 and is_label):
        raise PnpcertError(
            f"its unit of time is {unit!r:.40}: save chgTimeUnit(sys, 'seconds') instead"
        )
    return seconds


def _is_old(one: MatlabObject) -> bool:
    shows_unit = one.properties.keys() & {"FrequencyUnit", "FrequencyUnit_"}
    version = _number(one, "Version_") if "Version_" in one.properties else 0
    return 0 < version <= _LAST_WITH_OWN_UNIT and not shows_unit


def _delays(one: MatlabObject) -> dict[str, Array]:
    """Those of Input, Output, IO and Internal that are not zero throughout."""
    stored = np.asarray(one.properties["Delay"]).item()
    return {name: np.asarray(each, float) for name, each in stored.items() if np.any(each)}


def _from_units(systems: list[MatlabObject], clues: Clues) -> tuple[str | None, str | None]:
    """The quantity and the unit, if the signals' units give them."""
    inputs, outputs = (
        [text for one in systems for text in _texts(one, name)]
        for name in ("InputUnit_", "OutputUnit_")
    )
    pairs = {(_symbol(first), _symbol(second)) for first, second in product({*inputs}, {*outputs})}
    if len(pairs) == 1 and pairs <= _UNITS.keys():
        return _UNITS[pairs.pop()]
    if pairs and all(re.fullmatch("[km]?[va]|pu", unit) for pair in pairs for unit in pair):
        raise PnpcertError(
            f"it runs from {quoted(dict.fromkeys(inputs))} to {quoted(dict.fromkeys(outputs))}: "
            "scale it to run between V and A, between kV and kA, or in per unit"
        )
    if inputs or outputs:
        clues.passed_over(f"units: {', '.join(dict.fromkeys(inputs + outputs))}")
    return None, None


def _symbol(unit: str) -> str:
    return re.sub(r"(v)olts?$|(a)mp(ere)?s?$", r"\1\2", plain(unit)).replace("perunit", "pu")


def _quantity(name: str, *by_signals: str | None) -> str | None:
    # As the name of a system, G is no conductance.
    by_name = None if heading(name).part else heading(name).quantity
    said = {by_name, *by_signals} - {None}
    if len(said) > 1:
        raise PnpcertError(
            "its name and its signals disagree on whether it is an admittance or an impedance: "
            "correct the signals, or rename it, as in --columns y=NAME or --columns z=NAME"
        )
    return next(iter(said), None)


def _matrix_heading(name: str, one: MatlabObject, by_units: str | None, clues: Clues) -> Heading:
    inputs, outputs = _texts(one, "InputName_"), _texts(one, "OutputName_")
    by_signals = quantity_between(inputs, outputs, clues)
    if (inputs or outputs) and not by_signals:
        _pass_over_signals(inputs, outputs, clues)
    named = matrix_heading(name, one.size, True, clues)
    # ZDQRAW is no heading, but it starts as one does.
    start = re.match("(?i)[yz]_?dq", name)
    return Heading(
        name,
        quantity=_quantity(start[0] if start else name, by_signals, by_units),
        frame=named.frame,
        unit="pu" if named.unit == "pu" else None,
    )


def _pass_over_signals(inputs: list[str], outputs: list[str], clues: Clues) -> None:
    """Names that are not understood must not hide that q comes first."""
    clues.passed_over(f"from {', '.join(inputs)} to {', '.join(outputs)}")
    axes = [
        ["q" if "q" in name.lower() else "d" for name in names if re.search("(?i)[dq]", name)]
        for names in (inputs, outputs)
    ]
    q_first = [each[:2] == ["q", "d"] for each in axes if {*each} == {"d", "q"}]
    if len({*q_first}) > 1:
        raise PnpcertError(
            f"its inputs ({quoted(inputs)}) and its outputs ({quoted(outputs)}) seem to have d and "
            "q in different orders: put both in one order, and name them vd, vq and id, iq"
        )
    if any(q_first) and not (clues.given("axis_order") or clues.stated("axis_order")):
        raise PnpcertError(
            f"its signals ({quoted(inputs + outputs)}) may mean the order (q, d): pass "
            "--axis-order q,d if so, which takes the voltage to be on q, or the true order if not"
        )


def _from_matrix(one: MatlabObject, named: Heading, clues: Clues) -> RawPoint:
    omega, response = _response(one, clues)
    limits.at_most(one.size[0], limits.AXES, "inputs", "save only those of the terminal")
    columns = [
        Column.of(replace(named, entry=(i, j), numbered=True), response[i, j])
        for i, j in np.ndindex(one.size)
    ]
    return assemble([Column.of(_FREQUENCY, omega), *columns], clues)


def _from_entries(parts: dict[str, MatlabObject], by_units: str | None, clues: Clues) -> RawPoint:
    columns = []
    for place, one in parts.items():
        named, by_signals = heading(without_index(place)), None
        names = [*_texts(one, "OutputName_"), *_texts(one, "InputName_")]
        signals = [each for each in map(parsed_signal, names) if each]
        if len(signals) == 2 and named.entry:
            (output, row), (source, column) = signals
            axes = [
                letter(k - named.numbered, named.frame) if not named.numbered or k in (1, 2) else ""
                for k in named.entry
            ]
            if output == source or (all(axes) and axes != [row, column]):
                raise PnpcertError(
                    f"{place!r} runs from {names[1]} to {names[0]}, which is not the entry that "
                    "its name says, with the output's axis first: correct the one that is wrong"
                )
            by_signals = "admittance" if output == "i" else "impedance"
        elif names:
            clues.came_across(names)
        omega, response = _response(one, clues)
        named = replace(named, quantity=_quantity(named.text, by_signals, by_units), part=None)
        columns += [Column.of(_FREQUENCY, omega), Column.of(named, response[0, 0])]
    return assemble(columns, clues)


def _response(one: MatlabObject, clues: Clues) -> tuple[Array, Array]:
    """An frd's frequencies in rad/s, and its (outputs, inputs, N) response with its delays."""
    seconds, step = _seconds(one), _number(one, "Ts")
    omega = np.ravel(one.properties["Frequency"]).astype(float) / seconds
    (unit,) = _texts(one, "FreqUnits") or ["rad/s"]
    if unit in HERTZ and _is_old(one):
        omega *= HERTZ[unit] / HERTZ["rad/s"]
    elif unit not in ("rad/s", "rad/TimeUnit"):
        raise PnpcertError(
            f"its stored frequencies may be in {unit!r:.40} or in rad/s: save plain arrays, as "
            "from [Y, w] = frdata(chgFreqUnit(sys, 'rad/s'))"
        )
    limits.at_most(len(omega), limits.SAMPLES, "samples at one operating point")
    response = np.asarray(one.properties["Response"])
    if np.atleast_3d(response).shape != (*one.size, len(omega)) or not len(omega):
        raise PnpcertError(
            f"its response has the shape {response.shape} for {len(omega)} frequencies: "
            "save it again"
        )
    delays = _delays(one)
    if step < 0 or delays.keys() - {"Input", "Output", "IO"}:
        raise PnpcertError(
            "it has no definite sample time, or a delay of an unknown kind: set Ts, and save "
            "absorbDelay(sys)"
        )
    if step:
        nyquist = np.pi / (step * seconds)
        if np.abs(omega).max() > nyquist * (1 + 1e-9):
            raise PnpcertError(
                f"it is in discrete time, and goes on above half of its sample rate, where it only "
                f"repeats itself: keep what is below, with fselect, up to {nyquist:g} rad/s"
            )
        clues.note(found.FrdAdapted("discrete time"))
    delay = np.zeros(one.size) + delays.get("IO", 0)
    delay += np.reshape(delays.get("Output", 0), (-1, 1)) + np.ravel(delays.get("Input", 0))
    if delays:
        clues.note(found.FrdAdapted("delays"))
    # In discrete time, delays are counted in samples.
    phase = delay[:, :, None] * (step or 1) * seconds * omega
    return omega, np.atleast_3d(response) * np.exp(-1j * phase)


def _from_model(one: MatlabObject, named: Heading, path: tuple[str, ...], clues: Clues) -> RawPoint:
    if _number(one, "Ts"):
        raise PnpcertError(f"the model is in discrete time: save d2c(sys), or {_AS_SAMPLES}")
    if delays := _delays(one):
        raise PnpcertError(
            f"the model has delays ({', '.join(delays)}), which A, B, C, D cannot hold: save "
            f"pade(sys, n) of a high enough order n, or {_AS_SAMPLES}"
        )
    if named.frame not in (None, "dq"):
        raise PnpcertError("a state-space model is read in the dq frame only: export it so")
    quantity = named.quantity or clues.given("quantity") or clues.stated("quantity")
    if not quantity and any(re.match("z|imp", name.lower()) for name in path):
        raise PnpcertError(
            "its name may mean an impedance: pass --quantity impedance or --quantity admittance"
        )
    a, b, c, d, e = (np.asarray(one.properties.get(name, [])) for name in "abcde")
    limits.at_most(len(a), limits.STATES, "states")
    if d.shape != one.size:
        raise PnpcertError(
            "the model has inner channels for delays of zero: save pade(sys, 0), which has none"
        )
    if not a.size:
        a, b, c = np.zeros((0, 0)), np.zeros((0, len(d))), np.zeros((len(d), 0))
    elif e.size:
        # Each row is an equation, whose scale means nothing.
        scale = np.abs(e).max(axis=1, keepdims=True)
        if not scale.all() or not np.linalg.cond(e / scale) <= _WORST_CONDITION:
            raise PnpcertError(
                "the model's descriptor matrix E is singular: save ss(sys, 'explicit'), that of "
                f"inv(sys) if it is an impedance, or {_AS_SAMPLES}"
            )
        a, b = (np.linalg.solve(e / scale, each / scale) for each in (a, b))
    seconds = _seconds(one)
    arrays = {"A": a / seconds, "B": b / seconds, "C": c, "D": d}
    (point,) = take_model(Node(arrays), clues)
    return replace(point, quantity=named.quantity, unit=named.unit or point.unit)


# --- Which objects are the scans ---


class _Candidate(NamedTuple):
    """One operating point: a square system, or a system for each entry."""

    path: MemberPath
    parts: dict[str, MatlabObject]

    @property
    def name(self) -> str:
        """What it is called at every operating point."""
        return ",".join(sorted(map(without_index, self.parts)))

    @property
    def heading(self) -> Heading:
        return heading(without_index(next(iter(self.parts))))

    @property
    def places(self) -> list[str]:
        return [".".join([*self.path, name]) for name in self.parts]


def points_of_each_group(
    nodes: dict[MemberPath, Node], clues: Clues
) -> dict[MemberPath, list[RawPoint]]:
    """Systems of one name, in an array or in several structs, are a device's operating points."""
    candidates = [each for path, node in nodes.items() for each in _candidates(path, node)]
    candidates = assembly.of_asked_side(candidates, lambda each: each.heading, clues)
    candidates = _without_raw_twins(candidates, clues)
    if candidates:
        _require_one_device(candidates, nodes, clues)
    limits.at_most(len(candidates), limits.POINTS, "operating points")
    points: dict[MemberPath, list[RawPoint]] = defaultdict(list)
    for each in candidates:
        with located(", ".join(each.places)):
            point = _point_of(each.parts, each.path, clues)
        if sum(other.path == each.path for other in candidates) > 1:
            point.label = next(iter(each.parts))
        point.is_grid = assembly.is_grid(each.heading)
        points[each.path].append(point)
    used = {place for each in candidates for place in each.places}
    if others := [_described(place, one) for place, one in _objects(nodes) if place not in used]:
        clues.note(found.ObjectsNotRead(tuple(others[:8]), len(others[8:])))
    return points


def why_none_is_a_scan(nodes: dict[MemberPath, Node]) -> str | None:
    """For a file in which no scan was found, if its objects may be meant as one."""
    objects = _objects(nodes)
    seen = as_text.listed([str(_described(*each)) for each in objects], most=8)
    if any(one.size for _, one in objects):
        return (
            f"none of its MATLAB objects ({seen}) is the 2x2 matrix that is asked for: save the "
            "channels from the voltages to the currents, as in sys([1 2], [1 2]), or name four "
            "single ones with --columns ydd=NAME,ydq=NAME,yqd=NAME,yqq=NAME"
        )
    if any(one.kind in ("table", "frd", "ss", "tf", "zpk", "idfrd") for _, one in objects):
        return (
            f"its MATLAB objects ({seen}) are not read in that form: write a table out with "
            "writetable, and save a system as plain arrays, as from [Y, w] = frdata(frd(sys, w))"
        )
    return None


def _objects(nodes: dict[MemberPath, Node]) -> list[tuple[str, MatlabObject]]:
    return [
        (".".join([*path, name]), one)
        for path, node in nodes.items()
        for name, one in node.objects.items()
    ]


def _described(place: str, one: MatlabObject) -> found.StoredObject:
    name, kind = map(as_text.without_controls, (place[:60], one.kind[:40]))
    return found.StoredObject(name, kind, one.size)


def _candidates(path: MemberPath, node: Node) -> list[_Candidate]:
    whole = []
    entries: dict[tuple[object, ...], dict[str, MatlabObject]] = defaultdict(dict)
    for name, one in node.objects.items():
        stem = without_index(name)
        named = heading(stem)
        if one.size == (1, 1) and named.entry:
            entries[name.removeprefix(stem), named.quantity, named.frame, named.tags][name] = one
        elif len(one.size) == 2 and one.size[0] == one.size[1] > 1 and name != "-":
            whole.append({name: one})
    return [_Candidate(path, parts) for parts in whole] + [
        _Candidate(path, parts) for parts in entries.values() if len(parts) > 1
    ]


def _without_raw_twins(candidates: list[_Candidate], clues: Clues) -> list[_Candidate]:
    """Beside Zdq, a Zdq_raw is the same measurement before its authors had finished with it."""
    if tree.named_variables(clues):
        return candidates
    names = {(each.path, plain(each.name)) for each in candidates}
    kept = []
    for each in candidates:
        finished = re.sub("^raw|raw$", "", plain(each.name))
        if finished == plain(each.name) or (each.path, finished) not in names:
            kept.append(each)
        else:
            place = without_index(each.places[0])
            clues.note(found.RawTwinNotRead(as_text.without_controls(place)))
    return kept


def _require_one_device(
    candidates: list[_Candidate], nodes: dict[MemberPath, Node], clues: Clues
) -> None:
    """Differently named scans may be of different devices, unless `--variable` lists each."""
    rivals = {each.name: ",".join(map(without_index, each.places)) for each in reversed(candidates)}
    choices = list(reversed(rivals.values())) + [
        ",".join(".".join([*path, name]) for name in names)
        for path, node in nodes.items()
        if (names := tree.plain_scans(node))
    ]
    listed = len(tree.named_variables(clues))
    if len(choices) > 1 and listed < sum(choice.count(",") + 1 for choice in choices):
        # A name without its struct stands for that member of every struct.
        first = next(each for each in candidates if rivals[each.name] == choices[0])
        several = len({each.path for each in candidates if each.name == first.name}) > 1
        raise PnpcertError(
            f"it holds several scans ({quoted(choices)}): choose the device's, as in --variable "
            f"{shlex.quote(first.name if several else choices[0])}, or list several that are "
            "operating points of one device"
        )
