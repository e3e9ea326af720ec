"""What a file says about itself in comments, title rows and attributes."""

import re
from collections.abc import Iterator

from pnpcert.errors import PnpcertError
from pnpcert.scans.headings import UNITS, plain, words_of
from pnpcert.scans.raw import Clues

SETPOINTS = ("p_pu", "q_pu", "v_pu")

_KEYS = {
    "f0_hz": r"(f0|fnom|fnominal|fbase|(nominal|fundamental|base|system|grid)freq(uency)?)(hz)?",
    "unit": r"units?",
    "name": r"name",
    "quantity": r"quantity",
    "q_axis": r"qaxis",
    "current": r"current(direction)?",
    "frame_angle_deg": r"frameangledeg",
    "format": r"format",
    "version": r"version",
    "assumed": r"assumed",
    **{name: name.replace("_", "") for name in SETPOINTS},
}
_CHOICES = {
    "quantity": {"admittance": "admittance", "impedance": "impedance"},
    "q_axis": {"leading": "leading", "leads": "leading", "lagging": "lagging", "lags": "lagging"},
    "current": {"in": "in", "into": "in", "out": "out"},
}
_NUMBER = re.compile(r"([+-]?\d+(?:[.,]\d*)?(?:e[+-]?\d+)?)\s*(?:hz|pu|deg)?", re.IGNORECASE)


def key_of(text: str) -> str | None:
    """The convention or property that a word such as 'Nominal frequency [Hz]' names."""
    name = plain(text)
    return next((key for key, pattern in _KEYS.items() if re.fullmatch(pattern, name)), None)


def in_row(cells: list[str]) -> Iterator[tuple[str, str]]:
    """The statements of a row: 'key: value', 'key = value', or a key beside its value."""
    text = " ".join(cells).lstrip("#%!/;* ")[:2000]
    if len(cells) in (2, 3) and not re.search("[:=]", text) and (key := key_of(cells[0])):
        yield key, " ".join(cells[1:])
    elif (whole := re.fullmatch(r"([^:=]+)[:=]\s*([^:=]*)", text)) and (key := key_of(whole[1])):
        yield key, whole[2].strip()
    elif whole := re.fullmatch(r"name:\s*(.*)", text):
        yield "name", whole[1]
    else:
        pairs = r"(?:(\w+) )?(\w+(?: ?[(\[]\w+[)\]])?)\s*[:=]\s*([\w.+-]+(?:,\d+)?)"
        for before, word, value in re.findall(pairs, text):
            if (key := key_of(before + word) or key_of(word)) and key != "name":
                yield key, value


def absorb(key: str | None, value: object, clues: Clues, setpoint: dict[str, float]) -> None:
    """Take in one statement. Those about an operating point go to `setpoint`."""
    text = str(value).strip()
    first = (text.lower().split() or [""])[0].strip(".,;")
    if key in ("f0_hz", "frame_angle_deg", *SETPOINTS):
        match = _NUMBER.fullmatch(text) or _NUMBER.fullmatch(first)
        if match is None or abs(number := float(match[1].replace(",", "."))) > 1e12:
            raise PnpcertError(
                f"{key} is stated as {text!r:.40}, which is not a number: correct it"
            )
        if key in SETPOINTS:
            setpoint[key] = number
        else:
            clues.state(key, number)
    elif key in _CHOICES and first in _CHOICES[key]:
        clues.state(key, _CHOICES[key][first])
    elif key == "q_axis":
        raise PnpcertError(f"q_axis is stated as {text!r:.40}: write leading or lagging")
    elif key == "unit" and (unit := "".join(words_of(text))) in UNITS:
        clues.state("column_unit", unit)
    elif key == "name" and text:
        clues.name = text
    elif key == "assumed":
        clues.once_assumed |= set(re.findall(r"\w+", text))
    elif key == "format" and text.startswith("pnpcert"):
        clues.state("declared_format", text)
    elif key == "version":
        clues.declared_version = text
