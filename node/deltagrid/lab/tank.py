"""A simulated water heater: its own element and thermostat, whatever it is told."""

from typing import Self
from zoneinfo import ZoneInfo

from ..model.heater import Heater
from ..model.kinds import Place
from ..model.local_time import local_day
from .part import Part

__all__ = ["Tank"]


class Tank(Part):
    """A heater's tank, whose hot water is used up at local midnight."""

    def __init__(self, heater: Heater, zone: ZoneInfo) -> None:
        self.stored_milliwh = 0
        self._heater = heater
        self._zone = zone
        self._day_end_s = 0.0
        self.rated_w = heater.power_w

    @classmethod
    def build(cls, key: str, place: Place) -> Self:
        return cls(place.assets[key].declared, place.zone)

    def draw(self, time_s: float, duration_s: float, order_w: float | None) -> int:
        setpoint_w = self.own_setpoint_w(time_s) if order_w is None else order_w
        return self.heat(time_s, duration_s, setpoint_w)

    def go_without(self, milliwh: int) -> None:
        self.stored_milliwh -= milliwh

    def own_setpoint_w(self, time_s: float) -> float:
        """With no order in force, its own timer does the top-up."""
        top_up_s = local_day(time_s, self._zone).at_s(self._heater.top_up_from)
        return self._heater.power_w if time_s >= top_up_s else 0

    def heat(self, time_s: float, duration_s: float, setpoint_w: float) -> int:
        """The energy that it takes from `time_s` on, in milliwatt-hours."""
        heater = self._heater
        if time_s >= self._day_end_s:
            self._day_end_s = local_day(time_s, self._zone).end_s
            self.stored_milliwh = 0
        if setpoint_w <= 0:
            return 0
        power_w = min(setpoint_w, heater.power_w) if heater.modulating else heater.power_w
        room_milliwh = heater.capacity_milliwh - self.stored_milliwh
        taken_milliwh = min(round(power_w * duration_s / 3.6), room_milliwh)
        self.stored_milliwh += taken_milliwh
        return taken_milliwh
