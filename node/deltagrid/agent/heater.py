"""A water heater's local rule: own surplus first, then the market's order, then the top-up."""

import datetime as dt
from typing import NamedTuple
from zoneinfo import ZoneInfo

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import watts_from_milliwh

from ..local_time import local_day
from .backlog import MeteredSlot

__all__ = ["Heater", "HeaterControl"]


class Heater(NamedTuple):
    power_w: int
    capacity_milliwh: int
    modulating: bool
    top_up_from: dt.time


class HeaterControl:
    """The heater is empty at local midnight, and must be full by the next."""

    def __init__(self, heater: Heater, zone: ZoneInfo, slot_seconds: int) -> None:
        self.heater = heater
        self._zone = zone
        self._slot_seconds = slot_seconds
        self.day_start_s = self._top_up_s = self._day_end_s = 0.0
        self._stored_milliwh = 0

    def remaining_milliwh(self, time_s: float) -> int:
        self._turn_to(time_s)
        return max(self.heater.capacity_milliwh - self._stored_milliwh, 0)

    def start_over(self) -> None:
        """Forget the day and its energy, after a clock has gone back."""
        self._day_end_s = 0

    def store(self, energy_milliwh: int, time_s: float) -> None:
        """Count energy that flowed at this time. That of an earlier day is gone."""
        self._turn_to(time_s)
        if time_s >= self.day_start_s:
            self._stored_milliwh += energy_milliwh

    def setpoint_w(self, time_s: float, surplus_w: float, order_w: float) -> float:
        """`surplus_w` is the home's PV less its inflexible demand."""
        full_w = self.heater.power_w
        if not self.remaining_milliwh(time_s):
            return 0
        if time_s >= self._top_up_s:
            return full_w
        if self.heater.modulating:
            return min(max(surplus_w, 0) + order_w, full_w)
        return full_w if surplus_w >= full_w or order_w else 0

    def local_use_milliwh(self, metered: MeteredSlot) -> int:
        """What the heater took in a slot without needing an order."""
        start_s = metered.slot * self._slot_seconds
        heated = metered.flex_milliwh - metered.battery_milliwh
        surplus = max(metered.surplus_milliwh, 0)
        if start_s >= self._top_up_s or start_s < self.day_start_s:
            return heated
        return min(heated, surplus) if self.heater.modulating or heated <= surplus else 0

    def offer(self, time_s: float, local_use_milliwh: int) -> pb.Offer | None:
        heater, seconds = self.heater, self._slot_seconds
        remaining = self.remaining_milliwh(time_s)
        if heater.modulating:
            unused_w = heater.power_w - watts_from_milliwh(local_use_milliwh, seconds)
            spare_w = min(unused_w, watts_from_milliwh(remaining, seconds))
        else:
            spare_w = 0 if local_use_milliwh else heater.power_w
        if spare_w <= 0 or not remaining:
            return None
        return pb.Offer(
            spare_w=spare_w, capacity_milliwh=remaining, all_or_nothing=not heater.modulating
        )

    def _turn_to(self, time_s: float) -> None:
        if time_s >= self._day_end_s:
            day = local_day(time_s, self._zone)
            self.day_start_s, self._day_end_s = day.start_s, day.end_s
            self._top_up_s = day.at_s(self.heater.top_up_from)
            self._stored_milliwh = 0
