"""A heading as plain lower-case words, whatever its signs, accents and brackets."""

import re
import unicodedata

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
