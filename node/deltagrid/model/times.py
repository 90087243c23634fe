"""Dates and times as people write them, turned into Unix seconds.

Problems are `ValueError`s that give the cause; the caller adds the place.
"""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache
from zoneinfo import ZoneInfo

from .wording import quoted

__all__ = [
    "UnknownDateOrderError",
    "local_text",
    "parse_clock",
    "parse_datetime",
    "parse_moment",
    "parse_serial",
    "possible_seconds",
    "proves_day_first",
    "seconds_at",
]

_YEARS = range(1971, 2100)  # a slot's number then fits the ledger's 32 bits, in any zone
_MONTHS = "january february march april may june july august september october november december"
_OTHER_MONTHS = (
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
)
_ZONE_HOURS = {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "wet": 0, "west": 1}
_SPREADSHEET_EPOCH = datetime.combine(date(1899, 12, 30), time())

_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ][0-2]\d:\d\d(?::\d\d)?(?:Z|[+-]\d\d:[0-5]\d)?", re.A)
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", re.A)
_YEAR_LAST = r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d(?!\d))"
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    _YEAR_LAST,
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ](?:de )?(?P<month>[a-zäéû]{3,10})\.?,?[-/ ](?:de )?"
    r"(?P<year>\d{4}|\d\d(?!\d))",
    r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
)
_TIME = (
    r"(?:(?:t|,? | at |(?<=\d{8}):?)(?P<hour>\d\d?(?=[:.h])|\d\d)[:.h]?(?P<minute>\d\d)"
    r"(?:[:.]?(?P<seconds>\d\d)(?:[.,]0+)?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
    rf" ?(?P<utc>z|utc|gmt|{'|'.join(_ZONE_HOURS)})?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?)?"
)


class UnknownDateOrderError(ValueError):
    """A date such as 01/02/2024, which only other dates can explain."""


def parse_datetime(
    text: str, day_first: bool | None = None, *, year_last: bool = False
) -> datetime:
    """A date and time, naive unless the text gives an offset. A bare date is its midnight.

    `year_last` says that 24/06/14 is in 2014.
    """
    try:
        # fromisoformat alone is too lenient: it reads "2024-06-14+02:00" as two o'clock.
        is_plain = _PLAIN_ISO.fullmatch(text) and text[11:13] != "24"
        moment = (
            datetime.fromisoformat(text)
            if is_plain
            else _parse_spelling(text, day_first, year_last)
        )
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


def parse_serial(text: str) -> datetime | None:
    """A Unix time in seconds or milliseconds, or a spreadsheet's count of days (1971 to 2099)."""
    # From 2,000,000,000 on, a Unix time would look like YYYYMMDDHH.
    if match := re.fullmatch(r"(1\d{9})(?:\d{3}|[.,]\d+)?", text, re.A):
        return datetime.fromtimestamp(int(match[1]), UTC)
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?", text, re.A):
        seconds = float(text.replace(",", ".")) * 86400
        # Few decimals cannot hold a whole minute exactly.
        error_seconds = min(86400 / 10 ** len(text[6:]) / 2, 5)
        minute = round(seconds / 60) * 60
        seconds = minute if abs(seconds - minute) <= error_seconds else round(seconds)
        moment = _SPREADSHEET_EPOCH + timedelta(seconds=seconds)
        return moment if moment.year in _YEARS else None
    return None


def proves_day_first(text: str) -> bool | None:
    """Whether a date with its year last starts with the day; None if it does not show."""
    match = re.match(_YEAR_LAST, text.strip(), re.A)
    if match is None or max(int(match["first"]), int(match["second"])) <= 12:
        return None
    return int(match["first"]) > 12


@lru_cache(maxsize=2048)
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


def _parse_spelling(text: str, day_first: bool | None, year_last: bool) -> datetime:
    # A table repeats each date and each clock many times.
    day, _, rest = text.partition(" ")
    clock = parse_clock(rest)
    if clock is not None and (midnight := _midnight(day, day_first, year_last)):
        return midnight + clock
    return _parse_in_full(text, day_first, year_last)


@lru_cache(maxsize=64)
def _midnight(day: str, day_first: bool | None, year_last: bool) -> datetime | None:
    try:
        return _parse_in_full(f"{day} 00:00", day_first, year_last)
    except ValueError:
        return None


def _parse_in_full(text: str, day_first: bool | None, year_last: bool) -> datetime:
    tidy = " ".join(text.lower().replace("(", " ").replace(")", " ").split())
    tidy = re.sub(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", "", tidy)
    for pattern in _DATES:
        if match := re.fullmatch(pattern + _TIME, tidy, re.A):
            midnight = datetime.combine(
                _date(match, text, day_first, year_last), time(), _offset(match)
            )
            return midnight + _clock(match)
    raise ValueError


def _date(match: re.Match[str], text: str, day_first: bool | None, year_last: bool) -> date:
    year = int(match["year"]) + 2000 * (len(match["year"]) == 2)
    if "month" in match.re.groupindex:
        return date(year, _month(match["month"]), int(match["day"]))
    first, second = int(match["first"]), int(match["second"])
    if day_first is None:
        day_first = proves_day_first(text)
    if (
        len(match["year"]) == 2
        and match["mark"] != "."
        and day_first is not False
        and not year_last
    ):
        raise UnknownDateOrderError(
            f"{quoted(text)} may have the day, month or year first; write dates as YYYY-MM-DD"
        )
    # Nobody who writes dates with dots puts the month first.
    if day_first is None and first != second and match["mark"] != ".":
        raise UnknownDateOrderError(
            f"{quoted(text)} may have the day or the month first; write dates as YYYY-MM-DD"
        )
    return date(year, first, second) if day_first is False else date(year, second, first)


def _month(text: str) -> int:
    for names in (_MONTHS, *_OTHER_MONTHS):
        numbers = [n for n, name in enumerate(names.split(), 1) if name.startswith(text)]
        if len(numbers) == 1:
            return numbers[0]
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
    if match["utc"] in _ZONE_HOURS and not match["sign"]:
        return timezone(timedelta(hours=_ZONE_HOURS[match["utc"]]))
    offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    return timezone(-offset if match["sign"] == "-" else offset)
