"""A simulated appliance, which someone loads once a day."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Self
from zoneinfo import ZoneInfo

from ..model.appliance import Appliance
from ..model.kinds import Place
from ..model.local_time import LocalDay, local_day
from ..model.measurement import Measurement
from .part import Part

__all__ = ["Machine", "Run"]


@dataclass
class Run:
    """What became of one loading, in Unix times."""

    loaded_s: float
    finish_by_s: float
    started_s: float | None = None
    finished_s: float | None = None
    interruptions: int = 0

    def is_late(self, end_s: float) -> bool:
        """Whether it has missed its deadline, in a simulation that ends at this time."""
        if self.finished_s is None:
            return end_s >= self.finish_by_s
        return self.finished_s > self.finish_by_s


class Machine(Part):
    """A loaded machine runs unless it is ordered to zero, and then it pauses, even in a cycle."""

    ied_kind = "load"

    def __init__(self, appliance: Appliance, zone: ZoneInfo) -> None:
        self.runs: list[Run] = []
        self.rated_w = appliance.power_kw * 1000
        self._appliance, self._zone = appliance, zone
        self._loaded_at = appliance.loaded_at or appliance.start_from
        cycle_kwh = appliance.energy_kwh or appliance.power_kw * appliance.duration_minutes / 60
        self._cycle_milliwh = round(cycle_kwh * 1e6)
        self._run: Run | None = None
        self._next_loading_s: float | None = None
        self._emptied_s = -math.inf
        self._ran_s = 0.0
        self._is_on = False
        self._counted_milliwh = 0

    @classmethod
    def build(cls, key: str, place: Place) -> Self:
        return cls(place.assets[key], place.zone)

    def draw(self, time_s: float, duration_s: float, order_w: float | None) -> int:
        if (run := self._loaded(time_s)) is None:
            return 0
        was_on, self._is_on = self._is_on, order_w != 0
        if not self._is_on:
            run.interruptions += was_on
            return 0
        if run.started_s is None:
            run.started_s = time_s
        before_s, cycle_s = self._ran_s, self._appliance.duration_s
        self._ran_s = min(before_s + duration_s, cycle_s)
        taken_milliwh = self._milliwh(self._ran_s) - self._milliwh(before_s)
        self._counted_milliwh += taken_milliwh
        if self._ran_s == cycle_s:
            run.finished_s, self._emptied_s = time_s + cycle_s - before_s, time_s + duration_s
            self._run, self._ran_s, self._is_on = None, 0, False
        return taken_milliwh

    def measure(self, time_s: float, power_w: float) -> Measurement:
        is_loaded = self._loaded(time_s) is not None
        shown_w = 0.0 if time_s >= self._emptied_s and not is_loaded else power_w
        return Measurement(shown_w, self._counted_milliwh / 1000, ready=is_loaded)

    def _milliwh(self, ran_s: float) -> int:
        return round(self._cycle_milliwh * ran_s / self._appliance.duration_s)

    def _loaded(self, time_s: float) -> Run | None:
        if self._next_loading_s is None:
            self._next_loading_s = self._first_loading_s(time_s)
        # It stands empty for one step at least, as it would while someone unloads it.
        if self._run is None and time_s >= self._next_loading_s and time_s > self._emptied_s:
            self._run = Run(time_s, self._appliance.job(time_s, self._zone).finish_by_s)
            self.runs.append(self._run)
            today_s = self._loading_s(time_s, days_later=0)
            self._next_loading_s = today_s if today_s > time_s else self._loading_s(time_s, 1)
        return self._run

    def _first_loading_s(self, time_s: float) -> float:
        """A simulation that begins after the day's loading has it, if it can still finish."""
        today_s, appliance = self._loading_s(time_s, days_later=0), self._appliance
        last_start_s = appliance.job(today_s, self._zone).finish_by_s - appliance.duration_s
        return today_s if time_s <= max(today_s, last_start_s) else self._loading_s(time_s, 1)

    def _loading_s(self, time_s: float, days_later: int) -> float:
        date = local_day(time_s, self._zone).date + dt.timedelta(days_later)
        return LocalDay(date, self._zone).at_s(self._loaded_at)
