"""Reading values from MQTT payloads."""

import json
import re
from typing import Final

__all__ = ["ABSENT", "as_flag", "as_number", "extract"]

ABSENT: Final = object()
"""Marks a value that a message does not hold. Devices often send only what has changed."""

_MAX_PAYLOAD_BYTES = 1 << 16
_MAX_NUMBER = 1e15
_NUMBER = re.compile(r"[-+]?(\d{1,30}(\.\d*)?|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)


def extract(payload: bytes, path: str | None) -> object:
    """The payload's text, or the value at `path` in its JSON.

    Returns None if the payload cannot be read, and ABSENT if it has nothing at `path`.
    """
    if len(payload) > _MAX_PAYLOAD_BYTES:
        return None
    try:
        text = payload.decode()
        if path is None:
            text = text.strip()
            is_quoted = len(text) > 1 and text[0] == text[-1] == '"'  # one alone shows a cut
            return text[1:-1] if is_quoted else text
        document = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return _follow(document, path.split("."))


def as_number(value: object) -> float | None:
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if abs(value) < _MAX_NUMBER else None  # NaN fails this too


def as_flag(value: object, true: str | None, false: str | None = None) -> bool | None:
    """Read a value as true or false, or None if it is neither.

    It is compared as text, in any letter case. Where `true` or `false` is None, the usual words
    count, such as "on" and "off".
    """
    if not isinstance(value, str | int | float):
        return None
    word = str(value).lower()
    for given, flag in ((true, True), (false, False)):
        if given is not None and word == given.lower():
            return flag
    if true is None and word in ("on", "online", "true", "1"):
        return True
    if false is None and word in ("off", "offline", "false", "0"):
        return False
    return None


def _follow(value: object, steps: list[str]) -> object:
    if not steps or value is None:
        return value
    if isinstance(value, list) and steps[0].isdecimal() and int(steps[0]) < len(value):
        return _follow(value[int(steps[0])], steps[1:])
    if isinstance(value, dict):
        for count in range(len(steps), 0, -1):  # a key may hold dots, as "1.8.0" does
            if (key := ".".join(steps[:count])) in value:
                return _follow(value[key], steps[count:])
    return ABSENT
