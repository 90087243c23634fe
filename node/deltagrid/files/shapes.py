"""Tables that do not have a row for each time, turned into ones that do."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial

from ..model.times import parse_clock
from ..model.wording import quoted
from .cells import DATED, cell_kind, split_span
from .header import is_nem12
from .rows import Row, Table, Timing, heading_key
from .vocabulary import direction_of, says

__all__ = ["VALUE", "reshaped"]

VALUE = "value"

_DAY_S = 86400
_FEWEST_PERIODS = 23
_NUMBERED = re.compile(r"(?:h|he|q|qh|v|hour|hora|ora)? ?0*(\d{1,3})h?", re.I)
# AEMO's Meter Data File Format: suffix E flows to the home, and B to the grid. Times are in AEST.
_NEM12_DIRECTIONS = {"E": "import", "B": "export", "Q": "reactive", "K": "reactive"}
_NEM12_ZONE = "Etc/GMT-10"


def reshaped(table: Table) -> Table:
    """The table with one time in each row. Most tables have that already."""
    for shape in (_nem12, _times_across, _day_rows, _twin_blocks, _sections):
        if found := shape(table):
            return found
    return table


def _nem12(table: Table) -> Table | None:
    if not is_nem12(list(table.headings)):
        return None
    return replace(
        table,
        header_line=table.header_line - 1,
        headings=("NMI", "register", "direction", "unit", "start", VALUE),
        timing=Timing(zone=_NEM12_ZONE),
        reshape=partial(_nem12_rows, table),
    )


def _nem12_rows(table: Table, rows: Iterable[Row]) -> Iterator[Row]:
    channel: list[str] = []
    minutes = 0
    for line, cells in rows:
        if cells[:1] == ["200"]:
            if not is_nem12(cells) or cells[8].strip() not in ("1", "5", "10", "15", "30", "60"):
                raise table.error("this 200 record gives no interval length in minutes", line)
            direction = _NEM12_DIRECTIONS.get(cells[4][:1].upper(), "calculated")
            channel, minutes = [cells[1], cells[4], direction, cells[7]], int(cells[8])
        elif cells[:1] == ["300"]:
            if not channel:
                raise table.error("this 300 record has no 200 record before it", line)
            count = 1440 // minutes
            quality = "".join(cells[2 + count : 3 + count])
            if not quality[:1].isalpha() or cell_kind(cells[1 + count]) == "text":
                raise table.error(f"a day needs {count} values, and then their quality", line)
            for number, value in enumerate(cells[2 : 2 + count]):
                hour, minute = divmod(number * minutes, 60)
                start = f"{cells[1]} {hour:02}:{minute:02}"
                yield Row(line, [*channel, start, "" if quality == "N" else value])


def _times_across(table: Table) -> Table | None:
    """A row for each series and a column for each time, as in Home Assistant's energy download."""
    headings = table.headings
    if len(headings) < 4 or any(cell_kind(heading) != "moment" for heading in headings[-3:]):
        return None
    first = next(place for place, text in enumerate(headings) if cell_kind(text) == "moment")

    def reshape(rows: Iterable[Row]) -> Iterator[Row]:
        for line, cells in rows:
            if any(map(str.strip, cells[len(headings) :])):
                raise table.error("this row has more values than the header has times", line)
            for time, value in zip(headings[first:], cells[first:], strict=False):
                yield Row(line, [*cells[:first], time, value])

    return replace(table, headings=(*headings[:first], "time", VALUE), reshape=reshape)


def _day_rows(table: Table) -> Table | None:
    """A row for each day and a column for each period of it."""
    periods = _periods(table.headings)
    if periods is None or table.kinds[min(periods[0])] not in ("number", "empty"):
        return None
    numbers, period_s = periods
    width, last = len(table.headings), max(numbers)
    # Other numbers, such as the day's total, belong to no period.
    kept = [
        place
        for place, heading in enumerate(table.headings)
        if place not in numbers
        and (table.kinds[place] != "number" or says(heading, "meter", "time"))
    ]
    if not any(table.kinds[place] in ("date", "number") for place in kept):
        return None

    def reshape(rows: Iterable[Row]) -> Iterator[Row]:
        for line, cells in rows:
            labels = [cells[place] if place < len(cells) else "" for place in kept]
            if len(cells) <= min(numbers) or not re.search(r"\d", "".join(labels)):
                yield Row(line, labels)  # a footer
                continue
            for place, value in enumerate(cells):
                if place >= width and value.strip() and last < width - 1:
                    raise table.error("this row has more values than the header has times", line)
                if value.strip() and (place in numbers or place >= width):
                    number = numbers.get(place, numbers[last] + place - last)
                    yield Row(line, [*labels, str(number), value])

    headings = (*(table.headings[place] for place in kept), "period", VALUE)
    return replace(table, headings=headings, timing=Timing(period_s=period_s), reshape=reshape)


def _periods(headings: tuple[str, ...]) -> tuple[dict[int, int], int] | None:
    """The number of the period that each column holds, from 1, and the length of a period."""
    clocks = {place: parse_clock(split_span(text)[0]) for place, text in enumerate(headings)}
    seconds = {p: clock // timedelta(seconds=1) for p, clock in clocks.items() if clock is not None}
    if len(seconds) >= _FEWEST_PERIODS:
        first, second = list(seconds.values())[:2]
        period_s = second - first
        if period_s <= 0 or first not in (0, period_s) or _DAY_S % period_s:
            return None
        if first:  # the headings are ends
            return {p: (s or _DAY_S) // period_s for p, s in seconds.items()}, period_s
        return {p: s // period_s + 1 for p, s in seconds.items()}, period_s
    matches = {place: _NUMBERED.fullmatch(text) for place, text in enumerate(headings)}
    numbers = [int(match[1]) for match in matches.values() if match]
    per_day = {24: 24, 25: 24, 48: 48, 50: 48, 96: 96, 100: 96}.get(len(numbers))
    if per_day and numbers[0] < 2 and numbers == list(range(numbers[0], numbers[-1] + 1)):
        places = [place for place, match in matches.items() if match]
        return {place: number for number, place in enumerate(places, 1)}, _DAY_S // per_day
    return None


def _twin_blocks(table: Table) -> Table | None:
    """Tables side by side, each with its own times. Their titles tell them apart."""
    keys = list(map(heading_key, table.headings))
    starts = [place for place, key in enumerate(keys) if key == keys[0]]
    if len(starts) < 2 or (size := starts[1]) < 2:
        return None
    if starts != list(range(0, len(keys), size)) or not set(table.kinds[:size]) & set(DATED):
        return None
    blocks = {
        start: (*table.headings[start : start + size], *[""] * size)[:size] for start in starts
    }
    differing = [n for n in range(size) if len({block[n] for block in blocks.values()} - {""}) > 1]
    above = {s: [" ".join(row[s : s + size]).strip() for row in table.above] for s in starts}
    titles = [n for n in range(len(table.above)) if len({a[n] for a in above.values()} - {""}) > 1]
    labels = {
        start: " ".join([*(block[n] for n in differing), *(above[start][n] for n in titles)])
        for start, block in blocks.items()
    }
    # Of blocks with one title, the longer is the finer. The other holds its sums.
    filled = {start: sum(map(bool, table.first_cells(start))) for start in starts}
    times = {start: table.first_cells(start)[:3] for start in starts}
    finest: dict[str, int] = {}
    for start in starts:
        other = finest.setdefault(labels[start], start)
        if other != start and times[other] == times[start]:
            cause = f"{quoted(table.headings[0])} starts two tables that nothing tells apart"
            raise table.error(f"{cause}; keep one", table.header_line)
        if (filled[start], _variety(times[other])) > (filled[other], _variety(times[start])):
            finest[labels[start]] = start

    def reshape(rows: Iterable[Row]) -> Iterator[Row]:
        for line, cells in rows:
            for label, start in finest.items():
                if any(map(str.strip, block := cells[start : start + size])):
                    yield Row(line, [*block, *[""] * (size - len(block)), label])

    headings = [VALUE if n in differing else text for n, text in enumerate(blocks[0])]
    return replace(table, headings=(*headings, "register"), reshape=reshape)


def _variety(times: list[str]) -> int:
    """How many days the times are on."""
    return len({time[:10] for time in times})


def _sections(table: Table) -> Table | None:
    """Blocks of rows under headers that name their direction, as in some Green Button files."""
    headings = table.headings
    if not (direction_of(headings[0]) and says(headings[0], "period")) or len(headings) < 2:
        return None

    def reshape(rows: Iterable[Row]) -> Iterator[Row]:
        label = headings[0]
        for line, cells in rows:
            if len(cells) > 1 and cells[0].strip()[:1].isdigit():
                yield Row(line, [cells[0], cells[1], label, headings[1]])
            elif len(cells) > 1 and cells[1].strip() and says(cells[0], "period"):
                label = cells[0].strip()

    return replace(table, headings=("time", VALUE, "register", "unit"), reshape=reshape)
