"""When a car can wait no longer."""

import math
from zoneinfo import ZoneInfo

from ..model.car import USUAL_PEAK_W, Car, Pace, expected_pace
from ..model.heater import HeaterSettings
from ..model.local_time import local_day

__all__ = ["Deadline"]

_HOUR_S, _KEPT_H = 3600, 48


class Deadline:
    """Judges how fast a car can be counted on to charge.

    It expects the household to draw as much as in its busiest hour of the last two days, for all
    of the time that is left.
    """

    def __init__(
        self, car: Car, heater: HeaterSettings | None, zone: ZoneInfo, slot_seconds: int
    ) -> None:
        self.shown_w: float | None = None  # what the car took when it was last allowed enough
        self.peak_w: float = USUAL_PEAK_W
        self._car, self._heater, self._zone, self._slot_seconds = car, heater, zone, slot_seconds
        self._demand_w: dict[int, float] = {}  # means by the hour

    def note_demand(self, slot: int, milliwh: int) -> None:
        if (hour := slot * self._slot_seconds // _HOUR_S) not in self._demand_w:
            self._demand_w = {h: w for h, w in self._demand_w.items() if 0 < hour - h <= _KEPT_H}
        self._demand_w[hour] = self._demand_w.get(hour, 0) + milliwh / 1000
        self.peak_w = max(USUAL_PEAK_W, *self._demand_w.values())

    @property
    def fuse_pace_w(self) -> float:
        """The power that the fuse is expected to leave."""
        return self._car.usable_w(self._car.room_w(self.peak_w))

    def pace(self, time_s: float, departure_s: float, most_w: float = math.inf) -> Pace:
        tanks = 1 + (departure_s > local_day(time_s, self._zone).end_s)
        most_w = min(most_w, self.shown_w or math.inf)
        return expected_pace(self._car, self.peak_w, most_w, self._heater, tanks)

    def out_of_reach_milliwh(self, left_milliwh: int, left_s: float, most_w: float) -> float:
        """What the car will lack even with the whole fuse to itself."""
        car = self._car
        best_w = min(car.usable_w(car.room_w(0)), most_w, self.shown_w or math.inf)
        return max(left_milliwh - best_w * left_s / 3.6, 0)
