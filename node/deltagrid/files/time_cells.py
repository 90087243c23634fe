"""Reading the time that one row gives, and how long the row lasts if it says so."""

import re
from contextlib import closing, suppress
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from ..model import times
from ..model.errors import InputError
from ..model.wording import quoted
from .cells import split_span, whole_seconds
from .day_numbers import DayNumbers
from .layout import or_set
from .rows import DATE, END, TIME, Row, Table, Timing
from .vocabulary import folded, says

__all__ = ["TimeCells"]

_HOUR_S, _DAY_S = 3600, 86400
_CLOCK_START = re.compile(r"\d\d?[:.h]\d\d(?![./\d])")
_NUMBER = re.compile(r"(\d{1,3})(?::00|[.,]0+){0,2}", re.A)
_OFFSET = re.compile(r"(?i)(?:utc|gmt) ?([+-]\d\d?)(?::?(\d\d))?")
_UTC_NOTE = re.compile(r"\b(?:time ?zone|zeitzone|tijdzone|(?:times|timestamps)(?: are)? in) utc$")
_UNIX_TIME = re.compile(r"\d{10}(?:\d{3})?", re.A)  # in seconds or milliseconds
_ROWS_TO_JUDGE, _FEWEST_TIMES = 100, 12
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/](\d\d?)[-/]")


class TimeCells:
    """Reads the cells that hold a row's time."""

    def __init__(self, table: Table, zone: ZoneInfo, name: str) -> None:
        self._table, self._name, self._layout = table, name, table.layout
        self._place = table.places[name]
        self._date_place = table.places.get(DATE) if name == TIME else None
        self._end_place = table.places.get(END) if name == TIME else None
        self.timing = table.timing if name == TIME else Timing()
        stated = self._layout.file_timezone if self._layout else None
        self._day_first = self._layout.day_first if self._layout else None
        key = stated or self._named_zone() or self.timing.zone or table.known.zone
        self.zone = ZoneInfo(key or "UTC") if key or self._equals_unix_column() else zone
        self.has_lengths = self.timing.form != "plain" or self._end_place is not None
        self._whole_hours = table.known.whole_hours
        self._dates: dict[str, date] = {}
        self._numbers = self._count_days() if self.timing.form == "number" else None
        self._short_by = self._find_short_by() if name == TIME else timedelta()
        if self._short_by:
            self.timing = self.timing._replace(marks="end")

    def moment(self, row: Row) -> datetime:
        """The row's time, with no zone unless the file gives it. Ask once a row, in order."""
        try:
            if self._numbers:
                return self._numbers.moment(*self._day_and_number(row))
            moment = self._parse(self.text(row)) + self._short_by
        except ValueError as error:
            raise self._error(error, row) from None
        if self._whole_hours:
            moment = moment.replace(minute=0)
        if moment.tzinfo is None and self.zone.key == "UTC":
            return moment.replace(tzinfo=UTC)
        return moment

    def length_s(self, row: Row, start: datetime) -> int:
        """How long the row lasts, or 0 if it does not say. In spring, it may be an hour over."""
        if self._numbers:
            return self._numbers.period_s
        if self._end_place is None:
            text = split_span(row.cells[self._place].strip())[1]
        else:
            text = row.cells[self._end_place].strip()
        is_clock = _CLOCK_START.match(text)
        try:
            end = self._parse(f"{start.date()} {text}" if is_clock else text)
        except ValueError:
            return 0
        if None in (start.tzinfo, end.tzinfo):
            start, end = start.replace(tzinfo=None), end.replace(tzinfo=None)
        length_s = int((end - start).total_seconds())
        if length_s <= 0:  # past midnight, or the clocks went back
            length_s += _DAY_S if length_s <= -_HOUR_S else _HOUR_S
        # An end may be written as the last second or minute inside the interval.
        if length_s % 60 == 59:
            return length_s + 1
        return max(length_s + 60 * (length_s % 300 == 240), 0)

    def text(self, row: Row) -> str:
        text = row.cells[self._place].strip()
        if self.timing.form == "span":
            text = split_span(text)[0]
        # A time cell that has its own date needs no other.
        if self._date_place is None or not (
            self.timing.form == "number" or _CLOCK_START.match(text)
        ):
            return text
        return f"{self._day_text(row)} {text}"

    def _named_zone(self) -> str | None:
        """UTC, or a fixed offset from it, if a heading or a line above the header says so."""
        table = self._table
        for place in self._place, self._date_place:
            heading = "" if place is None else table.headings[place]
            if (offset := _OFFSET.search(heading)) and (hours := int(offset[1])):
                is_whole = offset[2] in (None, "00") and -12 <= hours <= 14
                return f"Etc/GMT{-hours:+}" if is_whole else None  # these names turn the sign
            if "bst" in (words := set(folded(heading).split())):
                return "Europe/London" if "gmt" in words else None
            if {"utc", "gmt"} & words:
                return "UTC"
        is_noted = any(_UTC_NOTE.search(folded(" ".join(row))) for row in table.above)
        return "UTC" if is_noted else None

    def _equals_unix_column(self) -> bool:
        """Whether another column gives the same times as Unix time, which proves them UTC."""
        rows = self._table.sample[:_ROWS_TO_JUDGE]
        for place, cell in enumerate(rows[0].cells if rows else ()):
            if place != self._place and _UNIX_TIME.fullmatch(cell.strip()):
                with suppress(ValueError, IndexError, InputError):
                    moments = (self._parse(self.text(row)).replace(tzinfo=UTC) for row in rows)
                    seconds = [int(row.cells[place].strip()[:10]) for row in rows]
                    if [moment.timestamp() for moment in moments] == seconds:
                        return True
        return False

    def _find_short_by(self) -> timedelta:
        """What is missing to the end, if each time is its interval's last minute or second."""
        is_start = "start" in (self.timing.marks, self._layout and self._layout.stamps)
        if is_start or self.has_lengths:
            return timedelta()
        with suppress(ValueError, IndexError, InputError):  # the rows tell their faults later
            texts = list(dict.fromkeys(map(self.text, self._table.sample[:_ROWS_TO_JUDGE])))
            if len(texts) >= _FEWEST_TIMES and all(":59" in text for text in texts):
                moments = list(map(self._parse, texts))
                if all(moment.second == 59 and moment.minute % 5 == 4 for moment in moments):
                    return timedelta(seconds=1)
                if all((moment.minute, moment.second) == (59, 0) for moment in moments):
                    return timedelta(minutes=1)
        return timedelta()

    def _day_text(self, row: Row) -> str:
        day = row.cells[self._date_place or 0].strip()
        serial = times.parse_serial(day)
        return serial.date().isoformat() if serial else re.sub(r"[T ]0?0:00(:00)?$", "", day)

    def _day_and_number(self, row: Row) -> tuple[date, int]:
        if (number := _NUMBER.fullmatch(cell := row.cells[self._place].strip())) is None:
            raise ValueError(f"{quoted(cell)} is not the number of a period, as in the first rows")
        if (text := row.cells[self._date_place or 0]) not in self._dates:
            self._dates[text] = self._parse(self._day_text(row)).date()
        return self._dates[text], int(number[1])

    def _count_days(self) -> DayNumbers | None:
        days: dict[date, list[int]] = {}
        row = Row(self._table.header_line, [])
        is_hour = says(self._table.headings[self._place], "hour", "time")
        try:
            with closing(self._table.rows()) as rows:
                for row in rows:
                    day, number = self._day_and_number(row)
                    days.setdefault(day, []).append(number)
            return DayNumbers(days, self.zone, self.timing.period_s, is_hour) if days else None
        except ValueError as error:
            raise self._error(error, row) from None

    def _error(self, error: ValueError, row: Row) -> InputError:
        advice = isinstance(error, times.UnknownDateOrderError)
        cause = f"{error}{or_set(self._layout, 'day_first = true or false') * advice}"
        return self._table.error(cause, row.line, self._name)

    def _parse(self, text: str) -> datetime:
        if not text:
            raise ValueError("the cell is empty")
        text = whole_seconds(text)
        if ":" not in text and (serial := times.parse_serial(text)):
            return serial
        stated = self._layout is not None and self._layout.day_first is not None
        try:
            return times.parse_datetime(text, self._day_first, year_last=stated)
        except times.UnknownDateOrderError:
            self._day_first = self._find_date_order()
            return times.parse_datetime(text, self._day_first, year_last=stated)

    def _find_date_order(self) -> bool | None:
        """Whether the day comes first, by a day above 12, or else by days in a row."""
        rows_per_date: dict[tuple[int, int], int] = {}
        with closing(self._table.rows()) as rows:
            for text in map(self.text, rows):
                if (proof := times.proves_day_first(text)) is not None:
                    return proof
                if match := _DAY_AND_MONTH.match(text):
                    key = int(match[1]), int(match[2])
                    rows_per_date[key] = rows_per_date.get(key, 0) + 1
        # Nobody keeps every hour of just one day in each month.
        if max(rows_per_date.values(), default=0) < 23:
            return None
        steps = {(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(sorted(rows_per_date))}
        return True if steps == {(1, 0)} else False if steps == {(0, 1)} else None
