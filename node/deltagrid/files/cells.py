"""What sort of thing a cell holds, judged by its text alone."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Literal

from ..model.times import parse_datetime

__all__ = ["DATED", "NO_VALUE", "Kind", "cell_kind", "column_kind", "split_span", "whole_seconds"]

Kind = Literal["empty", "number", "date", "clock", "moment", "text"]

DATED = ("date", "moment")
NO_VALUE = frozenset(
    {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "unavailable", "unknown"}
)

_CELLS_TO_JUDGE = 12
_CLOCK_TEXT = r"\d\d?[:h]\d\d(?::\d\d)?(?: ?[ap]\.?m\.?)?"
_CLOCK = re.compile(rf"{_CLOCK_TEXT}(?: ?(?:z|[+-]\d\d:?\d\d|[a-z]{{3,4}}))?", re.I)
_NUMBER = re.compile(r"[-+\u2212(]?[.,]?\d[\d.,' \u00a0\u202f]*(?:e[-+]?\d+)?[-)]?(?:k?wh?)?", re.I)
_FRACTION = re.compile(r"(?<=:\d\d:\d\d)[.,]\d+")
_SPANS = [
    re.compile(pattern, re.I)
    for pattern in (
        r"(.*\d:\d\d.*?)\s+(?:[-\u2013]|to|bis)\s+(.*\d:\d\d.*)",
        rf"({_CLOCK_TEXT})[-\u2013]({_CLOCK_TEXT})",
        # After other dates, "-01:00" is an offset.
        rf"(\d\d?\.\d\d?\.\d{{4}} {_CLOCK_TEXT})[-\u2013]((?:[\d.]{{8,10}} )?{_CLOCK_TEXT})",
    )
]
_HOUR_SPAN = re.compile(r"([0-2]?\d) ?[-\u2013] ?([0-2]?\d)")


def split_span(text: str) -> tuple[str, str]:
    """The two ends of a span such as `00:00-00:15`. Other text has an empty second end."""
    if len(text) < 100:
        for pattern in _SPANS:
            if match := pattern.fullmatch(text):
                return match[1], match[2]
    if (hours := _HOUR_SPAN.fullmatch(text)) and (int(hours[2]) - int(hours[1])) % 24 == 1:
        return f"{hours[1]}:00", f"{hours[2]}:00"
    return text, ""


def whole_seconds(text: str) -> str:
    """A time without its fraction of a second."""
    return _FRACTION.sub("", text) if "." in text or "," in text else text


def cell_kind(cell: str) -> Kind:
    """A span of time is of the same kind as its start."""
    text = cell.strip()
    if text.lower() in NO_VALUE:
        return "empty"
    if _NUMBER.fullmatch(text) and not re.match(r"\d\d?\.\d\d?\.\d\d|\d{4}\.\d\d?\.\d", text):
        return "number"
    text = whole_seconds(split_span(text)[0])
    if _CLOCK.fullmatch(text):
        return "clock"
    for day_first in (True, False) if 6 <= len(text) < 60 and re.search(r"\d\d", text) else ():
        try:
            parse_datetime(text, day_first, year_last=True)
        except ValueError:
            continue
        return "moment" if re.search(r"\d[:hT]\d\d|\d \d\d?\.\d\d", text) else "date"
    return "text"


def column_kind(cells: Iterable[str]) -> Kind:
    """The kind of most of a column's first cells."""
    filled = (kind for kind in map(cell_kind, cells) if kind != "empty")
    kinds = Counter(islice(filled, _CELLS_TO_JUDGE))
    if "moment" in kinds:  # midnight may be written as a bare date
        kinds["moment"] += kinds.pop("date", 0)
    return kinds.most_common(1)[0][0] if kinds else "empty"
