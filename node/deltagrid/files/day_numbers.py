"""Times that are given as a date and the number of an hour or quarter-hour in that day."""

from collections import Counter
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

__all__ = ["DayNumbers"]

_DAY_S = 86400
_PERIODS_S = (3600, 1800, 900, 600, 300)


class DayNumbers:
    """Turns the numbers of a file's periods into times.

    When clocks change, some files count the day's periods as they pass, and others number them by
    the clock. The numbers that the day has show which.
    """

    def __init__(
        self, days: Mapping[date, list[int]], zone: ZoneInfo, period_s: int | None, is_hour: bool
    ) -> None:
        """`days` has each day's numbers, in the order of the rows."""
        self._days, self._zone = days, zone
        self._first = 1 if period_s else min(min(map(min, days.values())), 1)
        self.period_s = period_s or self._find_period_s(is_hour)
        self._seen: Counter[date] = Counter()

    def moment(self, day: date, number: int) -> datetime:
        """The start of the next row's period. It has no zone if the file numbers by the clock."""
        start_s, length_s = self._span(day)
        index, per_day = number - self._first, _DAY_S // self.period_s
        count = length_s // self.period_s
        if count != per_day:
            numbers, seen = self._days[day], self._seen[day]
            self._seen[day] += 1
            is_mixed = self.period_s < 3600 and any(a == b for a, b in pairwise(numbers))
            if len(numbers) == count and not is_mixed and self._first in (numbers[0], numbers[-1]):
                index = seen if numbers[0] == self._first else count - 1 - seen
            elif max(numbers) - self._first + 1 == per_day or len(set(numbers)) < len(numbers):
                return datetime.combine(day, time()) + timedelta(seconds=index * self.period_s)
        if index >= count:
            raise ValueError(f"{day} has only {count} periods in {self._zone.key}, not {index + 1}")
        return datetime.fromtimestamp(start_s + index * self.period_s, self._zone)

    def _span(self, day: date) -> tuple[int, int]:
        start, end = (datetime.combine(day + timedelta(n), time(), self._zone) for n in (0, 1))
        return int(start.timestamp()), int(end.timestamp() - start.timestamp())

    def _find_period_s(self, is_hour: bool) -> int:
        most = max(map(max, self._days.values())) - self._first + 1
        for period_s in _PERIODS_S:
            if (_DAY_S - 3600) // period_s <= most <= (_DAY_S + 3600) // period_s:
                return period_s
        if is_hour and most < 24:
            return 3600
        raise ValueError(
            f"the day's periods are numbered up to {most}, which does not show how long they are; "
            "give whole days, or times such as 13:00"
        )
