"""A heading or a variable's name in any usual spelling: its words, and what they say."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

# --- Its words ---

_FILLERS = {
    "part", "value", "values", "of", "in", "unwrapped", "wrapped", "linear", "lin", "matrix",
    "data", "response",
}  # fmt: skip
# A current or a voltage on one axis, such as Id, Δv_q, i_gd or V(d).
SIGNAL = r"(?:δ|delta[ _]?|d)?([ivu])(?:_?(?:g|c|o|pcc|poc))?(?:[_ ]?(dc|[dqpn0])|\((dc|[dqpn0])\))"

# These show as nothing, or as a blank, and are neither spaces nor Unicode's format characters.
_UNSEEN = re.compile("[\u034f\u115f\u1160\u180b-\u180d\u3164\ufe00-\ufe0f\uffa0]")
_DASHES = re.compile("[\u2010-\u2015\u2212]")


def visible(text: str) -> str:
    """A text without the characters that take no room, and with one plain space for each gap."""
    if not text.isascii():
        shown = (sign for sign in _UNSEEN.sub("", text) if unicodedata.category(sign) != "Cf")
        text = unicodedata.normalize("NFC", "".join(shown).replace("\u2800", " "))
    return " ".join(text.split())


def as_it_looks(text: str) -> str:
    """One spelling for all the texts that a reader would take for the same."""
    if text.isascii():
        return visible(text)
    return visible(_DASHES.sub("-", unicodedata.normalize("NFKC", text))).replace("’", "'")


def plain(text: str) -> str:
    """A name with nothing but its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", as_it_looks(text).lower())


def words_of(text: str) -> list[str]:
    text = visible(text)
    text = re.sub(r"M(?=[ΩΩ]|[Oo]hm)", "mega", text.replace("º", "°").replace("˚", "°"))
    text = text if text.isupper() else re.sub(r"\bMS\b", "megas", text)
    text = re.sub(r"(?<=[a-z])(?=[YZ][a-z_\d])|(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", text)
    text = re.sub(r"^\W*ω(?=\s*($|[(\[/_,]))", "omega", text)
    text = unicodedata.normalize("NFKD", text).lower()
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    for pattern, spelled in (
        (r"\|(.+)\|", r" mag \1 "),
        (r"20\s*\*?\s*log(10)?", " db "),
        (r"\b(trace|trc|tr)[ _]?\d+\b", " "),  # an analyser numbers magnitude and phase apart
        (rf"(?<![a-z]){SIGNAL}[\s_]*(/|over|by|->|→|to)[\s_]*{SIGNAL}(?![a-z\d])", _ratio),
        (r"^\W*([ri])[\s_:(]+(?=[yz])", lambda m: "re " if m[1] == "r" else "im "),
        (r"rad\s*(/|_|per|\s)\s*s(ec(ond)?)?(-1)?(?![a-z])", " radps "),
        (r"\bk radps", "kradps"),
        (r"p\.\s?u\.?|per[ _-]unit", " pu "),
        (r"°", " deg "),
        (r"(?<=[(\[])d b(?=[)\]])", "db"),
        (r"∠|φ|θ|^<", " phase "),
        (r"ω", "ohm"),
        (r"μ", "u"),
        (r"1\s*/\s*ohms?|\bohms?\s*\^?\s*[-−]1|\ba/v\b", " siemens "),
        (r"\bma/v\b|\ba/kv\b", " ms "),
        (r"\bv/a\b", " ohm "),
        (r"\bf[\s_]+([epn])\b", r"f\1"),
        (r"α\s*β", " ab "),
        (r"(?<=[yz_(])([+-])([+-])", lambda m: "".join("pn"[sign == "-"] for sign in m.groups())),
        (r"(?<![a-z])([yz]?)(dc|[dqpn])[\s_,.-]+(dc|[dqpn])(?![a-z])", r"\1\2\3"),
        (r"(?<![a-z])([yz])[_(]?([dqpn0])[_,]([dqpn0])(?![a-z\d])", r"\1\2\3"),
        (r"(?<!\d)(\d)[\s,_\][]+(\d)(?!\d)", r"\1\2"),
    ):
        text = re.sub(pattern, spelled, text)
    return [
        word
        for word in re.findall(r"[^\W_]+|\ufffd|\?|%(?=\s*[)\]])", text)
        if word not in _FILLERS
    ]


def _ratio(match: re.Match[str]) -> str:
    """Id/Vq as Ydq, and Vd/Iq as Zdq. With an arrow or 'to', the input comes first."""
    output, source = (match[1], match[2] or match[3]), (match[5], match[6] or match[7])
    if match[4] in ("->", "→", "to"):
        output, source = source, output
    if (output[0] == "i") == (source[0] == "i"):
        return match[0]
    return f" {'y' if output[0] == 'i' else 'z'}{output[1]}{source[1]} "


# --- What they say ---

HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "rad/s": 1 / (2 * math.pi)}
_PREFIXES = {
    "": 1.0, "k": 1e3, "kilo": 1e3, "mega": 1e6, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6,
    "n": 1e-9,
}  # fmt: skip
_NAMES = {"s": "S", "siemens": "S", "mho": "S", "ohm": "ohm", "ohms": "ohm"}
UNITS = {"pu": ("pu", 1.0)} | {
    prefix + name: (kind, size)
    for prefix, size in _PREFIXES.items()
    for name, kind in _NAMES.items()
}
FREQUENCY_UNITS = {"hz": "Hz", "hertz": "Hz", "khz": "kHz", "radps": "rad/s", "rads": "rad/s"}
_PHASE_UNITS = dict.fromkeys(["deg", "degs", "degree", "degrees"], "deg") | dict.fromkeys(
    ["rad", "radian", "radians"], "rad"
)
_PARTS = {
    **dict.fromkeys(["re", "real", "reel", "reelle", "realteil"], "re"),
    **dict.fromkeys(["im", "img", "imag", "imaginary", "imaginaire", "imaginarteil"], "im"),
    **dict.fromkeys(
        ["mag", "magn", "magnitude", "abs", "absolute", "amp", "ampl", "amplitude", "gain"], "mag"
    ),
    **dict.fromkeys(["mod", "modulus", "module", "betrag"], "mag"),
    **dict.fromkeys(
        ["ph", "pha", "phs", "phi", "phase", "ang", "angle", "arg", "argument", "theta", "winkel"],
        "phase",
    ),
}
_QUANTITIES = {
    "y": "admittance",
    "admittance": "admittance",
    "z": "impedance",
    "impedance": "impedance",
}
_LETTERS = {
    "g": ("admittance", "re"),
    "b": ("admittance", "im"),
    "r": ("impedance", "re"),
    "x": ("impedance", "im"),
}
_FREQUENCY = (
    r"(?:f|fe|fdq|fp|fn|fs|fd0?|f(?:vec|scan|sweep|inj|pert|pos|neg)|frq|freqs?|frequenc(?:y|ies|e|ia)|frecuencia|frequenz|frekvens"
    rf"|(w|wout|omega|angular|kreisfrequenz))({'|'.join(FREQUENCY_UNITS)})?"
)
_FRAMES = {"dq": "dq", "pn": "sequence", "seq": "sequence", "sequence": "sequence"}
_STATIONARY = {"ab", "abc", "alpha", "alphabeta", "stationary"}
DC, ZERO = -1, 2
_AXES = {"dc": DC, "d": 0, "q": 1, "p": 0, "n": 1, "m": 1, "0": ZERO}


def _any_of(*vocabularies: Iterable[str]) -> str:
    names = [name for vocabulary in vocabularies for name in vocabulary]
    return "|".join(sorted(names, key=len, reverse=True))


# A heading's own scale, such as x1000 or 1e-3, does not say whether to multiply or to divide.
_FACTOR = r"\b1[eE][-+]?\d|[x×*/]\s*10{2,}\b|\b10\s*\^"
_PAIR = r"(?:dc|d|q){2}|(?:dc|p|n){2}|[pm]{2}|[dqpn]0|0[dqpn]"
# The order in which the pieces of a heading run together when nothing parts them.
_WORD = (
    rf"({_any_of(_PARTS, ['db'])})?({_any_of(_QUANTITIES, _LETTERS)})?(dut|net|grid)?"
    rf"({_PAIR})?(\d\d)?"
    rf"({_any_of(_PARTS, ['r', 'i'])})?(db|{_any_of(_PHASE_UNITS)})?({_any_of(UNITS)})?"
)


@dataclass(frozen=True)
class Heading:
    """The parts of a heading. `tags` are its other words, which tell one matrix from another."""

    text: str
    frequency: bool = False
    frequency_unit: str | None = None
    quantity: str | None = None
    frame: str | None = None
    entry: tuple[int, int] | None = None
    """Row and column: 0 and 1 for d and q, DC or ZERO; or the digits as written, if `numbered`."""
    numbered: bool = False
    part: str | None = None
    phase_unit: str | None = None
    unit: str | None = None
    tags: tuple[str, ...] = ()
    sign: int | None = 1
    """-1 for a heading such as -Im(Z); None for one such as 1/Z, whose arithmetic is not read."""


@lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    words = words_of(text[:200])
    entry = _matrix_heading(text, words)
    names = [match for word in words if (match := re.fullmatch(_FREQUENCY, word))]
    units = [FREQUENCY_UNITS[word] for word in words if word in FREQUENCY_UNITS]
    if entry.quantity or entry.part or not (names or len(units) == len(words) == 1):
        return entry
    units += [FREQUENCY_UNITS[match[2]] for match in names if match[2]]
    tags = [
        w for w in words if w not in (*FREQUENCY_UNITS, "dq") and not re.fullmatch(_FREQUENCY, w)
    ]
    # The name omega means rad/s only where no other word, such as /2pi, may say otherwise.
    units += ["rad/s" for match in names if match[1] and not tags]
    frame = "stationary" if _STATIONARY & {*words} else None
    return Heading(text, True, units[0] if units else None, frame=frame, tags=tuple(tags))


def _sign(text: str) -> int | None:
    if re.search(r"(?i)[(|]\s*[-−]\s*[yz]|1\s*/\s*\(?[yz]|conj|[dq]\s*\^|inv\(", text) or re.search(
        _FACTOR, text
    ):
        return None
    return -1 if re.match(r"\s*[-−]\s*[^\s-]", text) else 1


def _matrix_heading(text: str, words: list[str]) -> Heading:
    known, tags = Heading(text, sign=_sign(visible(text))), []
    pairs: list[str] = []
    for word in words:
        match = None if word in _FRAMES and word not in ("dq", "pn") else re.fullmatch(_WORD, word)
        located = bool(pairs or known.entry or known.quantity)
        if word in _STATIONARY or (word in _FRAMES and match is None):
            known = replace(known, frame=_FRAMES.get(word, "stationary"))
            continue
        # A letter such as G or R needs an entry, or a word to itself: "grad" is neither.
        stray = match and match[2] in _LETTERS and not (match[4] or match[5] or len(word) == 1)
        # Nor is an operating point's P0 or Q0 an entry of the zero sequence.
        stray = stray or (match and "0" in (match[4] or "") and not (match[2] or known.quantity))
        if match is None or stray or (word == "i" and not located):
            tags.append(word)
            continue
        before, quantity, side, pair, digits, after, scale, unit = match.groups()
        if quantity in _LETTERS:
            implied, before = _LETTERS[quantity]
            quantity = None if known.quantity or pairs else implied
        parts = [
            {"r": "re", "i": "im", "db": "db"}.get(p) or _PARTS[p] for p in (before, after) if p
        ]
        if "db" in (scale, known.part, *parts):
            parts = ["db"]
        elif scale and not parts and known.part is None:
            parts = ["phase"]
        pairs += [pair] if pair else []
        tags += [side] if side else []
        known = replace(
            known,
            quantity=_QUANTITIES.get(quantity or "") or known.quantity,
            entry=(int(digits[0]), int(digits[1])) if digits else known.entry,
            part=parts[-1] if parts else known.part,
            phase_unit=_PHASE_UNITS.get(scale or "", known.phase_unit),
            unit=unit or known.unit,
        )
    known = replace(known, tags=tuple(tags), numbered=known.entry is not None)
    # A subscript may run into the symbol, as in Yinv_dd.
    symbols = {tag[0] for tag in tags if tag[0] in "yz" and tag != "zero"}
    if (pairs or known.entry) and not known.quantity and len(symbols) == 1:
        known = replace(known, quantity=_QUANTITIES[symbols.pop()])
    if not pairs:
        return known
    letters = pairs[-1].replace("dc", "").replace("0", "")
    if letters and not known.frame:
        known = replace(known, frame="dq" if letters[0] in "dq" else "sequence")
    if known.entry and pairs[-1] in _FRAMES:  # as in Zdq_12: the letters name the frame
        return known
    if known.entry:
        known = replace(known, tags=(*known.tags, "{}{}".format(*known.entry)))
    row, column = (_AXES[axis] for axis in re.findall("dc|.", pairs[-1]))
    return replace(known, entry=(row, column), numbered=False)
