"""An attribute's value, to and from the text of a Val element."""

import math
import re

from ...model.wording import quoted, suggestion
from ..model import Attribute
from .document import Element

__all__ = ["BASIC_TYPES", "read_value", "value_text"]

_RANGES = {
    **{f"INT{n}": range(-(2 ** (n - 1)), 2 ** (n - 1)) for n in (8, 16, 24, 32, 64, 128)},
    **{f"INT{n}U": range(2**n) for n in (8, 16, 24, 32)},
}
_FLOAT_LIMITS = {"FLOAT32": 3.4028236e38, "FLOAT64": math.inf}
_TEXTS = {*(f"VisString{n}" for n in (32, 64, 65, 129, 255)), "Unicode255", "ObjRef", "Currency"}
# No initial value of these is kept.
_OPAQUE = {
    *("Quality", "Timestamp", "EntryTime", "Check", "Tcmd", "Octet64", "Octet6", "Octet16"),
    *("EntryID", "PhyComAddr", "TrgOps", "OptFlds", "SvOptFlds", "LogOptFlds"),
}
_POSITIONS = ((0, "intermediate-state"), (1, "off"), (2, "on"), (3, "bad-state"))
# Edition 1 has shorter words, and some tools write the two bits.
_POSITION_WORDS = {name: ordinal for ordinal, name in _POSITIONS} | {
    "intermediate": 0,
    "bad": 3,
    "10": 2,
    "11": 3,
}
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_FLOAT = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_NOT_NUMBERS = ("NaN", "INF", "+INF", "-INF")  # which XML allows as floats
_INTEGER = re.compile(r"[+-]?[0-9]{1,40}")

BASIC_TYPES = frozenset(
    {"BOOLEAN", "Enum", "Dbpos", "Struct", *_RANGES, *_FLOAT_LIMITS, *_TEXTS, *_OPAQUE}
)


def read_value(holder: Element, attribute: Attribute) -> bool | int | float | str | None:
    """The value that a DA, BDA or DAI gives, or else the one that `attribute` has.

    Of several setting groups, the first counts.
    """
    values = holder.all("Val")
    if not values or attribute.count or attribute.children or attribute.type in _OPAQUE:
        return attribute.value
    text, kind = values[0].text, attribute.type
    if kind in _TEXTS:
        return text
    names = {name: ordinal for ordinal, name in reversed(attribute.enum)}
    if kind == "Dbpos":
        names, text = _POSITION_WORDS, text.lower()
    if text in names:
        return names[text]
    if not text:
        return attribute.value
    if kind == "BOOLEAN" and text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    if kind in _FLOAT_LIMITS:
        if text in _NOT_NUMBERS:
            return None
        if _FLOAT.fullmatch(text) and abs(number := float(text)) < _FLOAT_LIMITS[kind]:
            return number
    elif _INTEGER.fullmatch(text) and int(text) in _RANGES.get(kind, names.values()):
        return int(text)
    raise holder.error(f"{quoted(text)} is not a value of this {kind}{suggestion(text, names)}")


def value_text(attribute: Attribute) -> str | None:
    value = attribute.value
    if value is None or attribute.type in _OPAQUE:
        return None
    if attribute.type == "BOOLEAN":
        return "true" if value else "false"
    names = dict(_POSITIONS if attribute.type == "Dbpos" else attribute.enum)
    return names.get(value, str(value)) if isinstance(value, int) else str(value)
