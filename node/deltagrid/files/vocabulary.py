"""What a heading or a register's name means. The words themselves are in `vocabulary.toml`."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any, Literal, NamedTuple

from .units import UNITS, Unit

__all__ = [
    "Direction",
    "KnownLayout",
    "Meaning",
    "direction_of",
    "folded",
    "known_layout",
    "meaning_of",
    "says",
    "unit_in",
    "without_direction",
]

Direction = Literal["import", "export"]

_LETTERS = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "%": " percent ", "€": " eur "})
_LETTERS.update(str.maketrans({"$": " usd ", "£": " gbp "}))
_SPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"(?i)kilowatt[- ]?(?:hours?|stunden?)", "kwh"),
        (r"(?<![A-Za-z])mWh", "milliwh"),
        (r"(?i)(?<![a-z])k[ _](?=wh?(?![a-z]))", "k"),
        (r"[kK][wW][hH](?![a-z])", " kwh "),
        (r"(?<![A-Za-z])(?:k(?:W|VArh?|VARh?|VAh?)|VArh?)(?![a-z])", lambda unit: unit[0].lower()),
        (r"(?<=[a-z])(?=[A-Z])", " "),
        (r"(?<![\w+-])(?:\+A|A\+)(?![^\W_])", " aplus "),
        (r"(?<![\w+-])(?:-A|A-)(?![^\W_])", " aminus "),
    )
]
# IEC 62056-61: medium-channel:quantity.processing.tariff
_OBIS = re.compile(r"(?:(\d)-\d+:|(?<![\d.]))(\d\d?)[._]([4-9]|29)[._](\d)(?!\d)")
_PHASE = re.compile(r"\b(?:l|phase |fase )([123abc])\b|\b([abc])$|^([abc])\b")
_UNITS = {name: UNITS[name] for name in ("kwh", "wh", "kw", "w")}
_UNITS["mwh"] = Unit("energy", 10**12)


class Meaning(NamedTuple):
    """What a name says about the values under it."""

    direction: Literal["import", "export", "net"] | None = None
    certainty: int = 0  # 3 for "import", 2 for "consumption", 1 for a share of it, else 0
    is_other: bool = False  # it is not the active energy through the grid's meter
    part: str = ""  # a tariff or phase


class KnownLayout(NamedTuple):
    """What one publisher's files leave unsaid. `vocabulary.toml` explains the fields."""

    name: str = ""
    headings: Iterable[str] = ()
    stamps: Literal["end"] | None = None
    unit: str | None = None
    zone: str | None = None
    whole_hours: bool = False
    export: str | None = None
    warning: str | None = None


@lru_cache(maxsize=8192)
def folded(text: str) -> str:
    """A name as plain words: `surplusEnergyKWh` is `surplus energy kwh`."""
    text = text[:300]
    for pattern, replacement in _SPELLINGS:
        text = pattern.sub(replacement, text)
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", bare))


def says(text: str, *groups: str) -> bool:
    """Whether the text has a word from one of these groups."""
    return any(_pattern(group).search(folded(text)) for group in groups)


def unit_in(text: str) -> Unit | None:
    """The unit of power or energy that the text names."""
    words = folded(text).split()
    return next((unit for name, unit in _UNITS.items() if name in words), None)


@lru_cache(maxsize=8192)
def meaning_of(text: str) -> Meaning:
    # A column may serve both, as in "kWh/kvar". Its register then tells.
    plain = re.sub(r"kwh kvarh?", "kwh", folded(text))
    plain = re.sub(r"\b\d+ ?min\b", "", plain)
    if says(plain, "not_electricity", "other", "quality"):
        return Meaning(is_other=True)
    part = " ".join(_pattern("tariff").findall(plain))
    if phase := _PHASE.search(plain):
        part = f"phase {phase[phase.lastindex or 0]} {part}".strip()
    if code := _OBIS.search(text):
        medium, quantity, processing, tariff = code.groups()
        if medium not in (None, "1") or quantity not in ("1", "2", "16") or processing == "6":
            return Meaning(is_other=True)
        part = "" if tariff == "0" else f"t{tariff}"
        if quantity == "16":
            return Meaning("net", 3, part=part)
        return Meaning("import" if quantity == "1" else "export", 3, part=part)
    for certainty, inward, outward in (3, "import", "export"), (2, "use", "generation"):
        if certainty == 2 and says(plain, "behind_meter") and not says(plain, "own_circuit"):
            return Meaning(is_other=True)
        imports, exports = says(plain, inward), says(plain, outward)
        if imports and exports:
            return Meaning("net", certainty, part=part)
        if imports or exports:
            certainty = 1 if says(plain, "secondary") else certainty
            return Meaning("import" if imports else "export", certainty, part=part)
    return Meaning("net", 2, part=part) if says(plain, "net") else Meaning(part=part)


def direction_of(text: str, *, certain: bool = False) -> Direction | None:
    """Whether a name means energy from the grid or to it.

    With `certain`, words that may also mean the home's use or the roof's yield do not count.
    """
    meaning = meaning_of(text)
    if meaning.direction == "net" or (certain and meaning.certainty < 3):
        return None
    return meaning.direction


def without_direction(text: str) -> str:
    """The words of a name that give no direction: `Huber_Einspeisung` leaves `huber`."""
    plain = folded(text)
    for group in ("import", "export", "use", "generation"):
        plain = _pattern(group).sub("", plain)
    return " ".join(plain.split())


def known_layout(headings: Iterable[str]) -> KnownLayout:
    """The particulars of the layout with these headings. They are empty if it is not known."""
    present = set(map(folded, headings))
    layouts = (KnownLayout(**entry) for entry in _data()["layout"])
    return next((known for known in layouts if present.issuperset(known.headings)), KnownLayout())


@cache
def _data() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))


@cache
def _pattern(group: str) -> re.Pattern[str]:
    words = _data()["words"][group].split()
    choices = "|".join(word.replace("*", "[a-z]*").replace("_", " ") for word in words)
    return re.compile(rf"\b(?:{choices})\b")
