"""Dividing the common grid connection among the members.

The parts come from the settings alone, so they hold even when a neighbour is silent.
"""

import math
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from deltagrid.files.community import Member
from deltagrid.model.local_time import local_day

from .prospect import STEP_S

__all__ = ["Connection"]

_UTC, _DAY_S = ZoneInfo("UTC"), 86_400
_FILLING_H = 22  # fits the shortest day, with time to spare


class Connection:
    """The power that each member's heater and battery may buy, on average."""

    def __init__(
        self, members: Sequence[Member], spare_kw: float | None, zone: ZoneInfo = _UTC
    ) -> None:
        self._zone = zone
        self._rated_kw = np.array([m.heater.power_kw if m.heater else 0.0 for m in members])
        self.heater_kw = self._rated_kw.copy()
        self.battery_kw = np.array([m.battery.power_kw if m.battery else 0.0 for m in members])
        wanted_kw = self.heater_kw.sum() + self.battery_kw.sum()
        self.is_limited = spare_kw is not None and spare_kw < wanted_kw
        self._in_turn: list[int] = []
        self._at_once = 0
        self.steps_between_turns = 1
        if spare_kw is None or not self.is_limited:
            return
        # Every tank first gets what fills it in a day. The rest goes by the power that is left.
        tanks_kwh = np.array([m.heater.capacity_kwh if m.heater else 0.0 for m in members])
        needed_kw = np.minimum(tanks_kwh / _FILLING_H, self._rated_kw)
        self._in_turn = [n for n, m in enumerate(members) if m.heater and not m.heater.modulating]
        if self._in_turn:  # their pool must carry the largest of them
            rated_kw = self._rated_kw[self._in_turn]
            least_kw = rated_kw * rated_kw.max() / rated_kw.sum()
            needed_kw[self._in_turn] = np.maximum(needed_kw[self._in_turn], least_kw)
        needed_kw *= spare_kw / max(needed_kw.sum(), spare_kw)
        part = max(spare_kw - needed_kw.sum(), 0) / (wanted_kw - needed_kw.sum())
        self.heater_kw = needed_kw + part * (self._rated_kw - needed_kw)
        self.battery_kw *= part
        if self._in_turn:
            fitting = self.heater_kw[self._in_turn].sum() / rated_kw.max()
            self._at_once = max(math.floor(round(fitting, 6)), 1)
            self.heater_kw[self._in_turn] = rated_kw * self._at_once / len(rated_kw)
            self.steps_between_turns = math.ceil(len(rated_kw) / self._at_once)

    def heater_kw_at(self, member: int, time_s: float) -> float:
        """Give the power that a member's heater may buy at this time.

        All-or-nothing heaters pool their parts, and take turns of one step each. Another one
        starts each day, so that the cheapest step does not always go to the same home.
        """
        if member not in self._in_turn:
            return float(self.heater_kw[member])
        midnight_s = local_day(time_s, self._zone).start_s
        day, step = round(midnight_s / _DAY_S), int((time_s - midnight_s) // STEP_S)
        place = self._in_turn.index(member) - step * self._at_once - day
        return float(self._rated_kw[member]) if place % len(self._in_turn) < self._at_once else 0
