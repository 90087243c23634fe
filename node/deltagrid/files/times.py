"""Dates and times as people write them, turned into Unix seconds.

Problems are `ValueError`s that give the cause; the caller adds the place.
"""

import re
from datetime import date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

from .wording import quoted

__all__ = [
    "UnknownDateOrderError",
    "local_text",
    "parse_clock",
    "parse_datetime",
    "parse_moment",
    "possible_seconds",
    "proves_day_first",
    "seconds_at",
]

_YEARS = range(1971, 2100)  # a slot's number then fits the ledger's 32 bits, in any zone
_MONTHS = "january february march april may june july august september october november december"

_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ][0-2]\d:\d\d(?::\d\d)?(?:Z|[+-]\d\d:[0-5]\d)?", re.A)
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", re.A)
_YEAR_LAST = r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4})"
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=t)",
    _YEAR_LAST,
    r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3,9})\.?[- ](?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
)
_TIME = (
    r"(?:(?:t|,? )(?P<hour>\d\d?(?=:)|\d\d):?(?P<minute>\d\d)(?::?(?P<seconds>\d\d)(?:[.,]0+)?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?)?"
)


class UnknownDateOrderError(ValueError):
    """A date such as 01/02/2024, which only other dates can explain."""


def parse_datetime(text: str, day_first: bool | None = None) -> datetime:
    """A date and time, naive unless the text gives an offset. A bare date is its midnight."""
    try:
        # fromisoformat alone is too lenient: it reads "2024-06-14+02:00" as two o'clock.
        is_plain = _PLAIN_ISO.fullmatch(text) and text[11:13] != "24"
        moment = datetime.fromisoformat(text) if is_plain else _parse_spelling(text, day_first)
    except UnknownDateOrderError:
        raise
    except (ValueError, OverflowError):
        raise ValueError(
            f"{quoted(text)} is not a date and time in whole seconds, "
            "such as 2024-06-14T13:00:00+02:00"
        ) from None
    if moment.year not in _YEARS:
        raise ValueError(f"{quoted(text)} is not in the years {_YEARS[0]} to {_YEARS[-1]}")
    return moment


def proves_day_first(text: str) -> bool | None:
    """Whether a date with its year last starts with the day; None if it does not show."""
    match = re.match(_YEAR_LAST, text.strip(), re.A)
    if match is None or max(int(match["first"]), int(match["second"])) <= 12:
        return None
    return int(match["first"]) > 12


def parse_clock(text: str) -> timedelta | None:
    """What the clock shows at "HH:MM" or "HH:MM:SS", up to 24:00; None for other text."""
    if match := _CLOCK.fullmatch(text.strip()):
        hours, minutes, seconds = map(int, match.groups("0"))
        clock = timedelta(hours=hours, minutes=minutes, seconds=seconds)
        if clock <= timedelta(days=1):
            return clock
    return None


def parse_moment(text: str) -> timedelta | datetime:
    """A time of day, or a date and time."""
    if (clock := parse_clock(text)) is not None:
        return clock
    if not re.search(r"\d{4}", text):
        raise ValueError(
            f"{quoted(text)} is neither a time from 00:00 to 24:00 "
            "nor a date and time such as 2024-06-14T13:00"
        )
    return parse_datetime(text)


def possible_seconds(moment: datetime, zone: ZoneInfo) -> tuple[int, int]:
    """The earliest and latest instant meant; they differ in the hour that clocks repeat."""
    if moment.tzinfo is not None:
        seconds = int(moment.timestamp())
        return seconds, seconds
    earlier = int(moment.replace(tzinfo=zone).timestamp())
    later = int(moment.replace(tzinfo=zone, fold=1).timestamp())
    if earlier > later:
        raise ValueError(f"{moment} does not exist in {zone.key}, since the clocks skip it")
    return earlier, later


def seconds_at(text: str, day: date, zone: ZoneInfo) -> int:
    """The one instant that `text` names. A time without a date is on `day`."""
    moment = parse_moment(text)
    if isinstance(moment, timedelta):
        moment = datetime.combine(day, time()) + moment
        if moment.time() == time():  # a day has one start, even where clocks change at midnight
            return int(moment.replace(tzinfo=zone).timestamp())
    earlier, later = possible_seconds(moment, zone)
    if earlier != later:
        raise ValueError(
            f"{moment} happens twice in {zone.key}; "
            f"write {local_text(earlier, zone)} or {local_text(later, zone)}"
        )
    return earlier


def local_text(seconds: int, zone: ZoneInfo) -> str:
    """ISO 8601 with the zone's offset."""
    return datetime.fromtimestamp(seconds, zone).isoformat()


def _parse_spelling(text: str, day_first: bool | None) -> datetime:
    tidy = " ".join(text.lower().split())
    for pattern in _DATES:
        if match := re.fullmatch(pattern + _TIME, tidy, re.A):
            midnight = datetime.combine(_date(match, text, day_first), time(), _offset(match))
            return midnight + _clock(match)
    raise ValueError


def _date(match: re.Match[str], text: str, day_first: bool | None) -> date:
    year = int(match["year"])
    if "month" in match.re.groupindex:
        return date(year, _month(match["month"]), int(match["day"]))
    first, second = int(match["first"]), int(match["second"])
    if day_first is None:
        day_first = proves_day_first(text)
    # Nobody who writes dates with dots puts the month first.
    if day_first is None and first != second and match["mark"] != ".":
        raise UnknownDateOrderError(
            f"{quoted(text)} may have the day or the month first; write dates as YYYY-MM-DD"
        )
    return date(year, first, second) if day_first is False else date(year, second, first)


def _month(text: str) -> int:
    for number, name in enumerate(_MONTHS.split(), 1):
        if name.startswith(text):
            return number
    return int(text)


def _clock(match: re.Match[str]) -> timedelta:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "seconds"))
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    if minute > 59 or second > 59 or (hour, minute, second) > (24, 0, 0):
        raise ValueError
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _offset(match: re.Match[str]) -> timezone | None:
    if not match["sign"] and not match["utc"]:
        return None
    offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    return timezone(-offset if match["sign"] == "-" else offset)
