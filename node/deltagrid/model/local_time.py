"""Local days, which may have 23 or 25 hours."""

import datetime as dt
from typing import NamedTuple, Protocol
from zoneinfo import ZoneInfo

__all__ = ["Clock", "LocalDay", "local_day"]


class Clock(Protocol):
    def time_s(self) -> float:
        """Unix time."""
        ...


class LocalDay(NamedTuple):
    date: dt.date
    zone: ZoneInfo

    def at_s(self, time: dt.time) -> float:
        """Unix time. A time that the clocks repeat is the first; one they skip is an hour later."""
        return dt.datetime.combine(self.date, time, self.zone).timestamp()

    @property
    def start_s(self) -> float:
        return self.at_s(dt.time())

    @property
    def end_s(self) -> float:
        return LocalDay(self.date + dt.timedelta(days=1), self.zone).start_s


def local_day(time_s: float, zone: ZoneInfo) -> LocalDay:
    return LocalDay(dt.datetime.fromtimestamp(time_s, zone).date(), zone)
