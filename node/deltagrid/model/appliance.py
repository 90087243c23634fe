"""An appliance that runs once for each loading, and the times within which it may start."""

import datetime as dt
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from .local_time import LocalDay, local_day
from .section import AssetSettings, KeyValueError, PowerKw, TimeOfDay

__all__ = ["START_HOLDS_S", "Appliance", "Job"]

START_HOLDS_S = 18 * 3600  # beyond a usual order, so that a plug's timer outlasts any cycle

_MARGIN_S = 60  # for the order to arrive, and the machine to wake
_DAY = dt.timedelta(days=1)


class Job(NamedTuple):
    """One loading of an appliance. It must start from `earliest_s` to `latest_s`, in Unix time."""

    loaded_s: float
    earliest_s: float
    latest_s: float
    finish_by_s: float
    start_s: float | None = None  # once a plugin has chosen it


class Appliance(AssetSettings):
    """An appliance that runs once for each loading, without interruption, by a deadline."""

    power_kw: PowerKw
    """The appliance takes at most this power."""
    duration_minutes: float = Field(ge=1, le=720)
    """Its longest programme takes this long."""
    start_from: TimeOfDay
    """It starts at this local time or later. If this equals `finish_by`, it may start at any
    time."""
    finish_by: TimeOfDay
    """It must finish by this local time. A time before `start_from` is on the next day."""
    loaded_at: TimeOfDay | None = None
    """In a simulation, it is loaded at this local time each day. The default is `start_from`."""
    energy_kwh: float | None = Field(default=None, ge=0.001)
    """In a simulation, a cycle takes this energy, at a steady power. By default, it takes
    `power_kw` throughout."""

    @property
    def duration_s(self) -> float:
        return self.duration_minutes * 60

    def job(self, loaded_s: float, zone: ZoneInfo, slot_seconds: int = 1) -> Job:
        """The job of a loading at this time. Its deadline is the next `finish_by`."""
        date = local_day(loaded_s, zone).date
        if LocalDay(date, zone).at_s(self.finish_by) <= loaded_s:
            date += _DAY
        finish_by_s = LocalDay(date, zone).at_s(self.finish_by)
        opening_date = date if self.start_from < self.finish_by else date - _DAY
        last_s = finish_by_s - self.duration_s
        # When the clocks go forward, the window may be too short. The deadline then counts more.
        opens_s = min(LocalDay(opening_date, zone).at_s(self.start_from), last_s)
        earliest_s = max(loaded_s, opens_s)
        latest_s = (last_s - _MARGIN_S) // slot_seconds * slot_seconds
        return Job(loaded_s, earliest_s, max(latest_s, earliest_s), finish_by_s)

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        start, end = (
            dt.datetime.combine(dt.date.min, t) for t in (self.start_from, self.finish_by)
        )
        minutes = ((end - start) % _DAY or _DAY).total_seconds() / 60
        if self.duration_minutes > minutes:
            cause = f"does not fit in the {minutes:g} minutes from start_from to finish_by"
            raise KeyValueError(["duration_minutes"], cause)
        most_kwh = self.power_kw * self.duration_minutes / 60
        if self.energy_kwh and self.energy_kwh > most_kwh + 1e-9:
            cause = f"is more than the {most_kwh:g} kWh that power_kw gives in duration_minutes"
            raise KeyValueError(["energy_kwh"], cause)
        return self
