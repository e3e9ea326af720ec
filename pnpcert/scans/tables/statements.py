"""What a file says about itself in comments, title rows and attributes."""

import re
from collections.abc import Iterator

from pnpcert.core.errors import PnpcertError
from pnpcert.scans.clues import Clues
from pnpcert.scans.tables.headings import FREQUENCY_UNITS, HERTZ, UNITS, plain, words_of

SETPOINTS = ("p_pu", "q_pu", "v_pu")
RATING = ("rating_mva", "voltage_kv")

_KEYS = {
    "f0_hz": r"(f0|fnom|fnominal|fbase|(nominal|fundamental|base)freq(uency)?)(hz)?",
    "grid_hz": r"(system|grid)freq(uency)?(hz)?",
    "frequency_unit": r"(f|freq|frequency)units?",
    "frame": r"frame",
    "unit": r"units?",
    "name": r"name",
    "quantity": r"quantity",
    "q_axis": r"qaxis",
    "current": r"current(direction)?|(sign|current)convention",
    "frame_angle_deg": r"frameangledeg",
    "rating_mva": r"ratingmva",
    "voltage_kv": r"voltagekv",
    "format": r"format",
    "version": r"version",
    "assumed": r"assumed",
    **{name: name.replace("_", "") for name in SETPOINTS},
}
_CHOICES = {
    "quantity": {"admittance": "admittance", "impedance": "impedance"},
    "q_axis": {"leading": "leading", "leads": "leading", "lagging": "lagging", "lags": "lagging"},
    "current": {"in": "in", "into": "in", "out": "out", "load": "in", "generator": "out"},
    "frame": {"dq": "dq", "sequence": "sequence"},
}
_NUMBER = re.compile(r"(?i)([+-]?\d+(?:[., ]\d+|\.)?(?:e[+-]?\d+)?)(?![\d.])\s*(khz|rad/s)?")
# Conventions that a title or a comment gives in plain words.
_PHRASES = [
    ("q_axis", r"\bq[- _]?axis (?:is )?(lags|lagging|leads|leading)|\bq (lags|leads) d\b"),
    ("current", r"\bcurrents? (?:is |are )?(?:positive |flowing )?((?:into|out of) the \w+)"),
    ("frame", r"^(?!.*\bdq\b).*modified[- ](sequence)"),
    ("frame", r"^(?!.*\bdq\b).*(stationary|alpha.?beta|αβ)[- ](?:frame|domain|admit|imped)"),
    ("frequency_unit", r"\bfrequenc(?:y|ies) (?:is |are )?in (k?hz|rad/s)"),
    ("unit", r"(?:values|admittances?|impedances?) (?:(?:are )?in |[(\[])([^\s)\]]+)"),
]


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
        pairs = (
            r"(?:(\w+) )?(\w+(?: ?[(\[]\w+[)\]])?)\s*[:=]\s*([\w./+-]+(?:,\d+)?(?: kHz| rad/s)?)"
        )
        found = [(key_of(a + b) or key_of(b), b, value) for a, b, value in re.findall(pairs, text)]
        # Beside f1, an f0 is the start of a sweep.
        unwanted = {None, "name", "f0_hz" if any(word == "f1" for _, word, _ in found) else None}
        yield from ((key, value) for key, _, value in found if key and key not in unwanted)
    for key, pattern in _PHRASES:
        for match in re.finditer(pattern, text, re.IGNORECASE):
            yield key, match[match.lastindex or 0]


def absorb(key: str | None, value: object, clues: Clues, setpoint: dict[str, float]) -> None:
    """Take in one statement. Those about an operating point go to `setpoint`."""
    text = str(value).strip()
    first = (text.lower().split() or [""])[0].strip(".,;")
    unit = "".join(words_of(text)) if key in ("unit", "frequency_unit") else ""
    if key in ("f0_hz", "grid_hz", "frame_angle_deg", *RATING, *SETPOINTS):
        match = _NUMBER.match(text)
        # A decimal comma may have been taken for a separator, which leaves a blank.
        if match is None or abs(number := float(re.sub("[, ]", ".", match[1]))) > 1e12:
            raise PnpcertError(
                f"{key} is stated as {text!r:.40}, which is not a number: correct it"
            )
        if match[2]:
            number = round(number * HERTZ[FREQUENCY_UNITS["".join(words_of(match[2]))]], 2)
        if key in SETPOINTS:
            setpoint[key] = number
        elif key == "grid_hz":  # as measured, so a little off its nominal value
            clues.state("f0_hz", next((f for f in (50.0, 60.0) if abs(number - f) < 0.5), number))
        else:
            clues.state(key, number)
    elif key in ("unit", "frequency_unit") and unit in FREQUENCY_UNITS:
        clues.state("frequency_unit", FREQUENCY_UNITS[unit])
    elif key == "frequency_unit":
        raise PnpcertError(f"the frequency is stated in {text!r:.40}: give Hz, kHz or rad/s")
    elif key in _CHOICES and first in _CHOICES[key]:
        choice = _CHOICES[key][first]
        if key == "current" and first in ("in", "into", "out") and re.search("(?i)grid|netw", text):
            choice = "out" if choice == "in" else "in"  # into the grid is out of the device
        clues.state(key, choice)
    elif key == "frame" and re.match("stationary|alpha|αβ", first):
        raise PnpcertError("this scan is in the stationary frame: export it in the dq frame")
    elif key == "q_axis":
        raise PnpcertError(f"q_axis is stated as {text!r:.40}: write leading or lagging")
    elif key == "unit" and unit in UNITS:
        clues.state("column_unit", unit)
    elif key == "name" and text:
        clues.name = text
    elif key == "assumed":
        clues.once_assumed |= set(re.findall(r"\w+", text))
    elif key == "format" and text.startswith("pnpcert"):
        clues.state("declared_format", text)
    elif key == "version":
        clues.declared_version = text
