"""Types, bounds and values in the words of the manual."""

import json
from collections.abc import Iterable, Sequence
from datetime import time
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from deltagrid_network.addresses import Address

TIME = 'time such as `"20:00"`'
_HOURS = 'hours such as `"18:00-22:00"`'
TYPES: dict[Any, str] = {
    bool: "`true` or `false`",
    int: "whole number",
    float: "number",
    str: "text",
    Path: "path",
    time: TIME,
    Address: '`"HOST:PORT"`',
    Any: "any value",
}
# What to write where the type alone would mislead, by the name of the function that checks it.
_CHECKED_TYPES = {
    "_address": '`"HOST"` or `"HOST:PORT"`',
    "_address_or_port": '`"HOST:PORT"`, or the path of a serial port',
    "_check": "MQTT topic without `+` or `#`",
    "_check_hours": _HOURS,
    "_check_name": "text of 1 to 64 printable characters",
    "_clock_s": TIME,
    "_data_object": "data object",
    "_holiday": "date",
    "_moment_text": "time, date, or date and time",
    "_not_zero": "number other than 0",
    "_period": _HOURS,
    "_several": "data object, or a list of them",
    "check_timezone": 'time zone such as `"Europe/Madrid"`',
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "under"}


def _number(value: float) -> str:
    return f"{value:,.6f}".rstrip("0").rstrip(".")


def toml(value: object) -> str:
    match value:
        case time():
            return f'"{value:%H:%M}"'
        case Address() | Path():
            return f'"{value}"'
        case tuple():
            return f"[{', '.join(map(toml, value))}]"
        case float():
            return _number(value).replace(",", "")
    return json.dumps(value)


def one_of(choices: Iterable[str]) -> str:
    *others, last = (f"`{choice}`" for choice in choices)
    return f"{', '.join(others)} or {last}"


def bounded(kind: str, bounds: dict[str, float]) -> str:
    if bounds.keys() == {"ge", "le"}:
        return f"{kind} from {_number(bounds['ge'])} to {_number(bounds['le'])}"
    limits = [f"{words} {_number(bounds[key])}" for key, words in _BOUNDS.items() if key in bounds]
    return f"{kind}, {' and '.join(limits)}" if limits else kind


def unwrapped(annotation: Any, marks: Sequence[Any] = ()) -> tuple[Any, list[Any]]:
    """A type without `Annotated` and `| None`, and the bounds and checks that it carried."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        inner = [each for part in parts[1:] for each in getattr(part, "metadata", [part])]
        return unwrapped(parts[0], [*inner, *marks])
    if origin in (Union, UnionType):
        # Further forms, such as a list of the first, are told in the key's own words.
        return unwrapped(next(part for part in parts if part is not NoneType), marks)
    return annotation, list(marks)


def type_text(annotation: Any, marks: Sequence[Any] = ()) -> str:
    kind, marks = unwrapped(annotation, marks)
    for mark in reversed(marks):
        if hasattr(mark, "func") and mark.func.__name__ in _CHECKED_TYPES:
            return _CHECKED_TYPES[mark.func.__name__]
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Literal:
        return one_of(map(toml, parts))
    if origin is tuple:
        return f"list; each item: {type_text(parts[0])}"
    if origin is dict:
        is_nested = get_origin(parts[1]) is dict
        return "[plugin tables](plugin-settings.md)" if is_nested else "table of names and paths"
    bounds = {key: getattr(mark, key) for mark in marks for key in _BOUNDS if hasattr(mark, key)}
    return bounded(TYPES[kind], bounds)
