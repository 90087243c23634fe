"""A simulated thermostatic load, with synthetic occupants and weather."""

import math
import random
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache
from typing import Self
from zoneinfo import ZoneInfo

from ..model.kinds import Place
from ..model.measurement import Measurement
from ..model.thermal_physics import Building, Cylinder
from ..model.thermostat import HotWater, SpaceHeating
from .part import Part

__all__ = ["ThermalLoad"]

_HOUR_S, _DAY_S = 3600, 86_400
_WARMEST_S = 15 * _HOUR_S
_CUPBOARD_C, _CUPBOARD_SWING_C = 18, 1
# One draw in every two hours, with these shares of a day's water from midnight on.
_DRAW_SHARES = (0.01, 0, 0.03, 0.2, 0.15, 0.07, 0.07, 0.05, 0.09, 0.15, 0.13, 0.05)
_WINDOW_S = _DAY_S // len(_DRAW_SHARES)
_DRAW_S, _LATEST_DRAW_S = 600, 3000


class ThermalLoad(Part):
    """A tank or a room. It obeys any order, so only the agent keeps it comfortable."""

    def __init__(
        self,
        load: HotWater | SpaceHeating,
        zone: ZoneInfo,
        outdoor_c: Callable[[float], float] | None = None,
    ) -> None:
        """`outdoor_c` gives the weather at a Unix time, in place of the settings' daily wave."""
        self._load, self._zone = load, zone
        self._use = _Taps(load) if isinstance(load, HotWater) else _Weather(load, outdoor_c)
        self.model = self._use.model
        self._is_on = False
        self.rated_w, self.ied_kind = load.power_kw * 1000, "thermostat"

    @classmethod
    def build(cls, key: str, place: Place) -> Self:
        return cls(place.assets[key], place.zone)

    def draw(self, time_s: float, duration_s: float, order_w: float | None) -> int:
        return self.run(time_s, duration_s, order_w)

    def measure(self, time_s: float, power_w: float) -> Measurement:
        return Measurement(power_w, temperature_c=self.temperature_c)

    @property
    def temperature_c(self) -> float:
        return self.model.temperature_c

    def run(self, time_s: float, duration_s: float, setpoint_w: float | None) -> int:
        """The energy that it takes, in milliwatt-hours. With None, its own thermostat decides."""
        load, model = self._load, self.model
        steps = math.ceil(duration_s / model.step_s)
        step_s, taken_j = duration_s / steps, 0.0
        offset_s = _utc_offset_s(self._zone, int(time_s // _HOUR_S))
        for step in range(steps):
            if setpoint_w is None:
                power_w = load.thermostat_w(model.temperature_c, was_on=self._is_on)
            elif load.modulating:
                power_w = min(max(setpoint_w, 0), load.power_kw * 1000)
            else:
                power_w = load.power_kw * 1000 * (setpoint_w > 0)
            self._is_on = power_w > 0
            self._use.act(time_s + step * step_s, offset_s, step_s)
            model.heat(power_w, step_s)
            taken_j += power_w * step_s
        return round(taken_j / 3.6)


class _Taps:
    """Draws depend on the seed and the time alone, so runs that differ in control compare."""

    def __init__(self, load: HotWater) -> None:
        self.model = Cylinder(load)
        self.model.lower_c = self.model.upper_c = load.target_c
        self._load = load
        self._late_s = random.Random(load.seed).uniform(-_HOUR_S, _HOUR_S)  # the household's habit
        self._window, self._from_s, self._litres = -1, 0.0, 0.0

    def act(self, time_s: float, offset_s: float, duration_s: float) -> None:
        self.model.room_c = _CUPBOARD_C + _CUPBOARD_SWING_C * _warmth(time_s + offset_s)
        from_s = time_s + offset_s - self._late_s
        until_s = from_s + duration_s
        if (window := int(until_s // _WINDOW_S)) != self._window:
            load, chance = self._load, random.Random(f"{self._load.seed} {window}")
            usual_litres = load.daily_litres * _DRAW_SHARES[window % len(_DRAW_SHARES)]
            self._litres = min(usual_litres * chance.uniform(0.4, 1.6), load.draw_litres)
            self._from_s = window * _WINDOW_S + chance.uniform(0, _LATEST_DRAW_S)
            self._window = window
        running_s = min(until_s, self._from_s + _DRAW_S) - max(from_s, self._from_s)
        if running_s > 0:
            self.model.draw(self._litres * running_s / _DRAW_S)


class _Weather:
    def __init__(self, load: SpaceHeating, outdoor_c: Callable[[float], float] | None) -> None:
        self.model = model = Building(load)
        model.outdoor_c, model.ground_c, model.gains_w = load.outdoor_c, load.ground_c, load.gains_w
        duty = min(max(model.holding_w(load.target_c) / (load.power_kw * 1000), 0), 1)
        model.settle(load.target_c + (0.5 - duty) * load.thermostat_band_c * load.modulating)
        self._load, self._outdoor_c = load, outdoor_c

    def act(self, time_s: float, offset_s: float, duration_s: float) -> None:
        load = self._load
        self.model.outdoor_c = (
            self._outdoor_c(time_s)
            if self._outdoor_c
            else load.outdoor_c + load.outdoor_swing_c * _warmth(time_s + offset_s)
        )


def _warmth(local_s: float) -> float:
    return math.cos(math.tau * (local_s - _WARMEST_S) / _DAY_S)


@lru_cache(maxsize=8)
def _utc_offset_s(zone: ZoneInfo, hour: int) -> float:
    offset = datetime.fromtimestamp(hour * _HOUR_S, zone).utcoffset()
    return offset.total_seconds() if offset else 0
