"""A member's electric car: its settings, its days, and how long its charging may take."""

import datetime as dt
from typing import Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from deltagrid_chaincode.units import MILLIWH_PER_KWH

from .heater import HeaterSettings
from .local_time import LocalDay, local_day
from .section import MAX_ENERGY_KWH, AssetSettings, KeyValueError, PowerKw, TimeOfDay

__all__ = ["MAINS_V", "MOST_STAGGER_S", "USUAL_PEAK_W", "Car", "Pace", "expected_pace"]

MAINS_V = 230
USUAL_PEAK_W = 2000  # of a household's demand: the least that a deadline allows for
MOST_STAGGER_S = 600

_LEAST_A, _MOST_A = 6, 80  # all that a wallbox can signal to a car (IEC 61851-1)
_SLOWNESS = 1.25  # charging may take this many times as long as expected
_TAPER_S = 3600


class Car(AssetSettings):
    """An electric car that needs a fixed energy before it leaves each day."""

    power_kw: PowerKw
    """The car charges with at most this power. Give the lower of the car's and the wallbox's
    ratings."""
    phases: Literal[1, 2, 3]
    """The car charges on this many phases. It needs at least 6 A, or 1.38 kW, on each."""
    fuse_a: float = Field(ge=_LEAST_A, le=1000)
    """The home's main fuse carries this current on each phase. The car gets what the rest of the
    home leaves."""
    need_kwh: float = Field(ge=0.001, le=MAX_ENERGY_KWH)
    """The car needs this much energy from the wallbox between one departure and the next."""
    departure: TimeOfDay
    """The car must have its energy by this local time, every day."""
    arrival: TimeOfDay = dt.time(18)
    """In a simulation, the car is plugged in at this local time. A real node asks the wallbox."""

    @model_validator(mode="after")
    def _check_current(self) -> Self:
        current_a = self.power_w / (MAINS_V * self.phases)
        if not _LEAST_A <= current_a <= _MOST_A:
            raise KeyValueError(
                ["power_kw"],
                f"{self.power_kw:g} kW with phases = {self.phases} is {current_a:.3g} A, "
                f"and a car charges with {_LEAST_A} to {_MOST_A} A",
            )
        return self

    def needed_fields(self, role: str) -> list[str]:
        return ["power_w", "ready"]

    @property
    def power_w(self) -> int:
        return round(self.power_kw * 1000)

    @property
    def least_w(self) -> int:
        return _LEAST_A * MAINS_V * self.phases

    @property
    def need_milliwh(self) -> int:
        return round(self.need_kwh * MILLIWH_PER_KWH)

    def room_w(self, others_w: float) -> float:
        """The power that the fuse leaves, if other loads take this much on one of its phases."""
        return (self.fuse_a * MAINS_V - others_w) * self.phases

    def usable_w(self, power_w: float) -> float:
        """As much of a power as the car can be told to take."""
        return min(power_w, self.power_w) if power_w >= self.least_w else 0

    def departure_s(self, time_s: float, zone: ZoneInfo) -> float:
        """The first departure after this Unix time."""
        return _next_s(self.departure, time_s, zone)

    def is_home(self, time_s: float, zone: ZoneInfo) -> bool:
        """Whether a simulated car is plugged in. One that arrives as it departs never leaves."""
        return self.departure_s(time_s, zone) <= _next_s(self.arrival, time_s, zone)


class Pace(NamedTuple):
    """The charging that a deadline can count on."""

    power_w: float
    lost_milliwh: float = 0  # while the heater has its part of the fuse

    def lead_s(self, left_milliwh: float) -> float:
        """How long before the departure this energy must begin, with time for a slow end."""
        if not self.power_w:
            return float("inf")
        return _SLOWNESS * 3.6 * (left_milliwh + self.lost_milliwh) / self.power_w + _TAPER_S

    def milliwh_in(self, lead_s: float) -> float:
        """The most energy that may still be lacking this long before the departure."""
        return max(self.power_w * (lead_s - _TAPER_S) / _SLOWNESS / 3.6 - self.lost_milliwh, 0)


def expected_pace(
    car: Car, demand_w: float, most_w: float, heater: HeaterSettings | None, tanks: int
) -> Pace:
    """The pace beside this household demand, if the heater also fills its tank `tanks` times."""
    power_w = min(car.usable_w(car.room_w(demand_w)), most_w)
    if not heater:
        return Pace(power_w)
    beside_w = min(car.usable_w(car.room_w(demand_w + 1000 * heater.power_kw)), most_w)
    heating_s = tanks * 3600 * heater.capacity_kwh / heater.power_kw
    return Pace(power_w, (power_w - beside_w) * heating_s / 3.6)


def _next_s(time: dt.time, after_s: float, zone: ZoneInfo) -> float:
    today = local_day(after_s, zone)
    if (today_s := today.at_s(time)) > after_s:
        return today_s
    return LocalDay(today.date + dt.timedelta(days=1), zone).at_s(time)
