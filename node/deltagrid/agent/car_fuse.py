"""The power that the home's main fuse leaves for a car."""

import math

from ..model.car import MAINS_V, Car
from ..model.measurement import FLEX_ROLES, Measurement
from .asset import Step
from .ports import Power

__all__ = ["Fuse"]

_SETTLING_S = 45  # for a car to follow a new order, and for its wallbox to report that
_OTHER_LOADS = tuple(role for role in FLEX_ROLES if role not in ("car", "battery"))


class Fuse:
    """Works out what the rest of the home draws on the car's worst phase, and so the car's limit.

    The grid meter and the wallbox report at different moments, so the car's part of the meter's
    figure is uncertain. The limit rises only as far as is safe if that part is the smallest
    possible. Just after a new order, it falls only as far as is needed if that part is the largest.
    """

    def __init__(self, car: Car, *, leads_battery: bool) -> None:
        self._car, self._leads_battery = car, leads_battery
        self._ordered_w: float | None = None
        self._changed_s, self._changed_from_w = -math.inf, 0.0
        self._grid: Measurement | None = None
        self._part_w = 0.0  # the car's smallest part of that measurement
        self._room_w = self._battery_w = 0.0

    def note_order(self, time_s: float, power_w: float) -> None:
        before_w, self._ordered_w = self._ordered_w or 0, power_w
        if power_w == before_w:
            return
        if self._is_settling(time_s):
            self._changed_from_w = max(self._changed_from_w, before_w)
        else:
            self._changed_s, self._changed_from_w = time_s, before_w

    def limit_w(self, step: Step, power: Power, measured_w: float) -> float:
        """The most that the car may be told to take, after the loads that have claimed so far."""
        car, grid = self._car, step.devices.measurement("grid")
        ordered_w = measured_w if self._ordered_w is None else self._ordered_w
        least_w = most_w = min(measured_w, ordered_w)
        if self._is_settling(step.time_s):
            most_w = max(measured_w, ordered_w, self._changed_from_w)
        loads_w = sum(_power_w(step, role) for role in _OTHER_LOADS)
        battery_w, more_w = _power_w(step, "battery"), max(step.claimed_w - loads_w, 0)
        if grid and grid.current_a is not None:
            # A slow meter repeats a current from before the car's last rise.
            self._part_w = min(self._part_w, least_w) if grid == self._grid else least_w
            self._grid, self._battery_w = grid, max(battery_w, 0)
            spare_w = car.room_w(grid.current_a * MAINS_V + more_w + max(-battery_w, 0))
            self._room_w, keep_w = spare_w + self._part_w, spare_w + most_w
        else:  # any load may be on the car's phase, and the panels on another
            self._battery_w, unled_w = 0, 0 if self._leads_battery else max(battery_w, 0)
            whole_w = power.demand_w + measured_w + loads_w + more_w + unled_w
            self._room_w, keep_w = car.room_w(whole_w - least_w), car.room_w(whole_w - most_w)
        return car.usable_w(round(max(self._room_w, min(ordered_w, keep_w)), 3))

    def battery_room_w(self, car_w: float) -> float:
        """What the last `limit_w` leaves for charging a battery, which may be on any one phase."""
        return max((self._room_w - car_w) / self._car.phases + self._battery_w, 0)

    def _is_settling(self, time_s: float) -> bool:
        return 0 <= time_s - self._changed_s < _SETTLING_S


def _power_w(step: Step, role: str) -> float:
    measured = step.devices.measurement(role)
    return (measured and measured.power_w) or 0
