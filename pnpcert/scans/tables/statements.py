"""What a file says about itself in comments, title rows and attributes."""

import re
from collections.abc import Iterator

from pnpcert.core.errors import PnpcertError
from pnpcert.core.reading_findings import MadeInDoubt
from pnpcert.scans import conventions
from pnpcert.scans.clues import Clues
from pnpcert.scans.tables.headings import FREQUENCY_UNITS, HERTZ, UNITS, plain, visible, words_of

SETPOINTS = ("p_pu", "q_pu", "v_pu")
RATING = ("rating_mva", "voltage_kv")
CONVENTIONS = (
    "unit", "frequency_unit", "frequency_frame", "frame", "quantity", "q_axis", "current",
    "frame_angle_deg", "axis_order", "stable_alone", "doubts", *RATING,
)  # fmt: skip
STATIONARY = "this scan is in the stationary frame (abc or alpha-beta): export it in the dq frame"

# Only its case tells MHz from mHz. The others are how MATLAB's frd names its units.
_OTHER_FREQUENCY_UNITS = {"MHz": "MHz", "rad/TimeUnit": "rad/s", "cycles/TimeUnit": "Hz"}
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
    "axis_order": r"ax[ie]sorder|axes",
    "frequency_frame": r"freq(uency)?frame",
    "time_unit": r"timeunits?",
    "label": r"label",
    "format": r"format",
    "version": r"version",
    "assumed": r"assumed",
    "stable_alone": r"stablealone",
    "doubts": r"doubts",
    **{name: name.replace("_", "") for name in SETPOINTS},
}
_CHOICES = {
    "quantity": {"admittance": "admittance", "impedance": "impedance"},
    "q_axis": {"leading": "leading", "leads": "leading", "lagging": "lagging", "lags": "lagging"},
    "current": {"in": "in", "into": "in", "out": "out", "load": "in", "generator": "out"},
    "frame": {"dq": "dq", "sequence": "sequence", "pn": "sequence"},
    "frequency_frame": {"dq": "dq", "stationary": "stationary"},
}
_SETTLED = {
    **dict.fromkeys(("true", "yes", "1", "1.0"), "yes"),
    **dict.fromkeys(("false", "no", "0", "0.0"), "no"),
}
_NUMBER = re.compile(r"(?i)([+-]?\d+(?:[., ]\d+|\.)?(?:e[+-]?\d+)?)(?![\d.])\s*(khz|rad/s)?")
# Conventions that a title or a comment gives in plain words.
_PHRASES = [
    ("q_axis", r"\bq[- _]?axis (?:is )?(lags|lagging|leads|leading)|\bq (lags|leads) d\b"),
    ("current", r"\bcurrents? (?:is |are )?(?:positive |flowing )?((?:into|out of) the \w+)"),
    ("frame", r"^(?!.*\bdq\b).*modified[- ](sequence)"),
    (
        "frame",
        r"^(?!.*\bdq\b|.*frequenc\w+ (?:\w+ ){0,3}stationary)"
        r".*(stationary|alpha.?beta|αβ)[- ](?:frame|domain|admit|imped)",
    ),
    ("frequency_unit", r"\bfrequenc(?:y|ies) (?:is |are )?in ([kmg]?hz|k?rad/s|p\.?u\b|rpm)"),
    ("frequency_unit", r"^frequenc(?:y|ies) ?[(\[](\w*hz|\w*rad/s)[)\]]$"),
    (
        "frequency_frame",
        r"(stationary)(?:[- ]frame)? frequenc|frequenc\w+ (?:\w+ ){0,3}(stationary)",
    ),
    ("frame_angle_deg", r"\bvoltage (?:is |lies )?(?:on|aligned (?:with|to)) (?:the )?(q)\b"),
    ("frame_angle_deg", r"\b(q)[- _]?axis (?:is )?aligned (?:with|to) (?:the )?(?:\w+ )?voltage"),
    ("unit", r"(?:values|admittances?|impedances?) (?:(?:are )?in |[(\[])([^\s)\]]+)"),
]


def key_of(text: str) -> str | None:
    """The convention or property that a word such as 'Nominal frequency [Hz]' names."""
    # A title's "Voltage [kV]" may be the measured one, so only the exact key gives a rating.
    if (exact := visible(text).lower()) in RATING:
        return exact
    name = plain(text)
    return next((key for key, pattern in _KEYS.items() if re.fullmatch(pattern, name)), None)


def in_row(cells: list[str]) -> Iterator[tuple[str, str]]:
    """The statements of a row: 'key: value', 'key = value', or a key beside its value."""
    text = " ".join(cells).lstrip("#%!/;* ")[:2000]
    if whole := re.fullmatch(r"(name|label):\s*(.*)", text):
        yield whole[1], whole[2]  # whatever a name says, it is no convention
        return
    cells, text = [visible(cell) for cell in cells], visible(text).lstrip("#%!/;* ")
    if len(cells) in (2, 3) and not re.search("[:=]", text) and (key := key_of(cells[0])):
        yield key, " ".join(cells[1:])
    elif (whole := re.fullmatch(r"([^:=]+)[:=]\s*([^:=]*)", text)) and (key := key_of(whole[1])):
        yield key, whole[2].strip()
    else:
        pairs = (
            r"(?:(\w+) )?(\w+(?: ?[(\[]\w+[)\]])?)\s*[:=]\s*([\w./+-]+(?:,\d+)?(?: kHz| rad/s)?)"
        )
        stated = [(key_of(a + b) or key_of(b), b, value) for a, b, value in re.findall(pairs, text)]
        # Beside f1, an f0 is the start of a sweep.
        unwanted = {
            None,
            "name",
            "label",
            "f0_hz" if any(word == "f1" for _, word, _ in stated) else None,
        }
        yield from ((key, value) for key, _, value in stated if key and key not in unwanted)
    for key, pattern in _PHRASES:
        for match in re.finditer(pattern, text, re.IGNORECASE):
            yield key, match[match.lastindex or 0]


def absorb(key: str | None, value: object, clues: Clues, setpoint: dict[str, float]) -> bool:
    """Take in one statement, and say whether it was understood.

    Those about an operating point go to `setpoint`.
    """
    text = str(value).strip() if key in ("name", "label") else visible(str(value))
    first = (text.lower().split() or [""])[0].strip(".,;")
    unit = "".join(words_of(text)) if key in ("unit", "frequency_unit") else ""
    if key == "frame_angle_deg" and first == "q":
        clues.state(key, 90.0)
    elif key in ("f0_hz", "grid_hz", "frame_angle_deg", *RATING, *SETPOINTS):
        _absorb_number(key, text, clues, setpoint)
    elif key in ("unit", "frequency_unit") and unit in FREQUENCY_UNITS:
        clues.state("frequency_unit", FREQUENCY_UNITS[unit])
    elif key in ("unit", "frequency_unit") and text in _OTHER_FREQUENCY_UNITS:
        clues.state("frequency_unit", _OTHER_FREQUENCY_UNITS[text])
    elif key == "frequency_unit":
        raise PnpcertError(
            f"the frequency is stated in {text!r:.40}: convert it to Hz, kHz, MHz or rad/s"
        )
    elif key == "stable_alone":
        # A word that is followed by others, as in "yes, if damped", declares nothing.
        if text.lower() not in _SETTLED:
            raise PnpcertError(f"stable_alone is stated as {text!r:.40}: write true or false")
        clues.state(key, _SETTLED[text.lower()])
    elif key == "doubts" and (codes := re.findall(r"[a-z][a-z-]{2,40}", text)):
        clues.note(MadeInDoubt(tuple(codes[:8])))
    elif key == "time_unit":
        if first not in ("s", "sec", "second", "seconds"):
            raise PnpcertError(f"its unit of time is {text!r:.40}: convert it to seconds")
    elif key in _CHOICES and first in _CHOICES[key]:
        choice = _CHOICES[key][first]
        if key == "current" and first in ("in", "into", "out") and re.search("(?i)grid|netw", text):
            choice = "out" if choice == "in" else "in"  # into the grid is out of the device
        clues.state(key, choice)
    elif key == "frame" and re.match(r"stationary|alpha|αβ|abc?\b", first):
        raise PnpcertError(STATIONARY)
    elif key in ("q_axis", "frequency_frame"):
        allowed = " or ".join(dict.fromkeys(_CHOICES[key].values()))
        raise PnpcertError(f"{key} is stated as {text!r:.40}: write {allowed}")
    elif key == "axis_order" and re.search(r"(?i)\b(dc|[dqpn0_])+\b", text):
        clues.state(key, conventions.normalised_axis_order(text))
    elif key == "unit" and unit in UNITS:
        clues.state("column_unit", unit)
    elif key == "name" and text:
        clues.name = text
    elif key == "label":
        clues.label = text
    elif key == "assumed":
        clues.once_assumed |= set(re.findall(r"\w+", text))
    elif key == "format" and text.startswith("pnpcert"):
        clues.state("declared_format", text)
    elif key == "version":
        clues.declared_version = text
    else:
        return False
    return True


def _absorb_number(key: str, text: str, clues: Clues, setpoint: dict[str, float]) -> None:
    match = _NUMBER.match(text)
    # A decimal comma may have been taken for a separator, which leaves a blank.
    if match is None or abs(number := float(re.sub("[, ]", ".", match[1]))) > 1e12:
        raise PnpcertError(f"{key} is stated as {text!r:.40}, which is not a number: correct it")
    if match[2]:
        number = round(number * HERTZ[FREQUENCY_UNITS["".join(words_of(match[2]))]], 2)
    if key in SETPOINTS:
        setpoint[key] = number
    elif key == "grid_hz":  # as measured, so a little off its nominal value
        clues.state("f0_hz", next((f for f in (50.0, 60.0) if abs(number - f) < 0.5), number))
    else:
        clues.state(key, number)
