"""Finding the columns that hold a table's times, and what their headings say about them."""

import re
from dataclasses import replace
from typing import Literal

from ..model.wording import quoted, suggestion
from .cells import split_span
from .header import TIME_HEADING
from .layout import or_set
from .rows import DATE, END, TIME, Table, heading_key
from .vocabulary import folded, says

__all__ = ["with_times"]

_DATE_HEADING = re.compile("date|day|datum|fecha")
_DIGIT_TIME = re.compile(r"20\d{6}(?:\d{4}|\d{6})?|1\d{9}(?:\d{3}|\.\d+)?|[3-6]\d{4}(?:[.,]\d+)?")
_RANKS = {"start": 0, None: 1, "usually_end": 1, "end": 2}


def with_times(table: Table) -> Table:
    """The table with the places of its time, and of the date and end that may stand beside it."""
    layout, kinds = table.layout, table.kinds
    time = _stated(table, "time_column", layout.time_column if layout else None)
    date = _stated(table, "date_column", layout.date_column if layout else None)
    dates = [place for place in range(len(kinds)) if _holds_dates(table, place)]
    if time in dates and date is None and _within_day(table, dates):
        time, date = None, time
    if time is None:
        time = _find_time(table, dates if date is None else [date])
    if time is None:
        time = date if date is not None else _best(table, dates, "time_column")
        date = None
    if time is None:
        return table
    marks = _marks(table, time)
    cells = table.first_cells(time)
    is_short = kinds[time] == "number" and all(len(cell) < 6 for cell in cells)
    if date is None and (is_short or kinds[time] in ("clock", "text")):
        others = [place for place in dates if place != time]
        # The date of an end goes with that end only.
        ends = [place for place in others if _marks(table, place) == "end"]
        date = _best(table, ends if marks == "end" and ends else others, "date_column")
    table.places[TIME] = time
    if date is not None:
        table.places[DATE] = date
        marks = marks or _marks(table, date)
    timing = table.timing._replace(marks=marks or ("usually_end" if table.known.stamps else None))
    if date is not None and (kinds[time] == "number" or _are_hour_numbers(cells)):
        if all(re.fullmatch(r"\d{0,3}(?::00|[.,]0+){0,2}", cell) for cell in cells[:20]):
            timing = timing._replace(marks="start", form="number")
    elif cells and split_span(cells[0])[1]:
        timing = timing._replace(marks="start", form="span")
    elif marks != "end":
        ends = [p for p in _clocked(table) if p != time and _marks(table, p) == "end"]
        # The end of the whole download may stand in every row.
        if ends := [place for place in ends if len(set(table.first_cells(place))) > 1]:
            table.places[END], timing = ends[0], timing._replace(marks="start")
    return replace(table, timing=timing)


def _stated(table: Table, setting: str, heading: str | None) -> int | None:
    if heading is None:
        return None
    places = [n for n, h in enumerate(table.headings) if heading_key(h) == heading_key(heading)]
    if not places:
        cause = f"the {setting} {quoted(heading)} is missing{suggestion(heading, table.headings)}"
        raise table.error(cause, table.header_line)
    return _best(table, places, setting)


def _find_time(table: Table, dates: list[int]) -> int | None:
    if TIME in table.places:
        return table.places[TIME]
    headings = list(enumerate(table.headings))
    usual = [place for place, text in headings if TIME_HEADING.fullmatch(heading_key(text))]
    if usual and not all(place in dates for place in usual):
        return _best(table, [place for place in usual if place not in dates], "time_column")
    moments = [place for place in _clocked(table) if table.kinds[place] == "moment"]
    digits = [p for p, text in headings if p not in dates and _holds_digit_times(table, p)]
    found = [*moments, *_within_day(table, dates)] or digits
    # A column such as the time of the download is the same in every row.
    changing = [place for place in found if len(set(table.first_cells(place))) > 1]
    if not changing and any(len(set(table.first_cells(place))) > 1 for place in dates):
        return None
    return _best(table, changing or found, "time_column")


def _within_day(table: Table, dates: list[int]) -> list[int]:
    """The columns that may give a time of day to the dates."""
    if not dates:
        return []
    if table.timing.period_s:
        return [len(table.headings) - 2]
    clocks = [place for place, kind in enumerate(table.kinds) if kind == "clock"]
    numbers = [
        place
        for place, heading in enumerate(table.headings)
        if table.kinds[place] == "number"
        and says(heading, "hour", "period")
        and all(len(cell) < 4 and cell.isdigit() for cell in table.first_cells(place)[:20])
        and len(set(table.first_cells(dates[0]))) < len(table.sample)
    ]
    return [p for p in clocks or numbers if len(set(table.first_cells(p))) > 1]


def _best(table: Table, places: list[int], setting: str) -> int | None:
    """A start is better than an end, and a time that names its zone is better than a local one."""

    def rank(place: int) -> tuple[int, bool, bool]:
        first = "".join(table.first_cells(place)[:1])
        has_zone = re.search(r":\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)$", first) and first[4:5] == "-"
        is_utc = {"utc", "gmt"} & set(folded(table.headings[place]).split())
        is_named = says(table.headings[place], "time", "hour")
        return _RANKS[_marks(table, place)], not (has_zone or is_utc), not is_named

    ranked = sorted(places, key=rank)
    if len(ranked) > 1 and rank(ranked[0]) == rank(ranked[1]):
        both = " and ".join(quoted(table.headings[place]) for place in ranked[:2])
        cause = f"{both} may both be the time; keep one{or_set(table.layout, setting)}"
        raise table.error(cause, table.header_line)
    return ranked[0] if ranked else None


def _marks(table: Table, place: int) -> Literal["start", "end", "usually_end"] | None:
    heading = table.headings[place]
    # "De" is "from" only by itself: "date de fin" is an end.
    plain = re.sub(r"(?<=\w) (?:de|du|do|van|dal)\b(?= )", "", folded(heading))
    is_start, is_end = says(plain, "start"), says(plain, "end")
    if is_start != is_end:
        return "start" if is_start else "end"
    return "usually_end" if says(heading, "usually_end") else None


def _clocked(table: Table) -> list[int]:
    return [place for place, kind in enumerate(table.kinds) if kind in ("moment", "clock")]


def _holds_dates(table: Table, place: int) -> bool:
    kind = table.kinds[place]
    if kind in ("date", "moment"):  # a spreadsheet may add midnight to each date
        cells = table.first_cells(place)
        return kind == "date" or all(re.search(r"[T ]0?0:00(:00)?$", cell) for cell in cells)
    if _DATE_HEADING.fullmatch(heading_key(table.headings[place])):
        return True
    return _holds_digit_times(table, place) and len(table.first_cells(place)[0]) in (5, 8)


def _holds_digit_times(table: Table, place: int) -> bool:
    return (
        table.kinds[place] == "number"
        and bool(_DIGIT_TIME.fullmatch(table.first_cells(place)[0]))
        and says(table.headings[place], "time", "start", "end")
    )


def _are_hour_numbers(cells: list[str]) -> bool:
    """Whether the clocks run from 01:00 to 24:00. They then count hours, to 25:00 in autumn."""
    hours = [re.fullmatch(r"(\d\d?):00(?::00)?", cell) for cell in cells if cell]
    numbers = {int(hour[1]) if hour else 0 for hour in hours}
    return 24 in numbers and 0 not in numbers
