"""Everything that a home does with no ledger: metering, and running its own loads."""

import threading
from typing import NamedTuple

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import milliwh_from_watts

from .backlog import Backlog, MeteredSlot
from .heater import HeaterControl
from .ports import DEADBAND_W, Devices

__all__ = ["Home", "Position"]


class Position(NamedTuple):
    """What a home brings to a round."""

    balance_milliwh: int
    offer: pb.Offer | None


class Home:
    """Not safe to share between threads without `lock`."""

    def __init__(
        self, devices: Devices, slot_seconds: int, backlog: Backlog, heater: HeaterControl | None
    ) -> None:
        self.lock = threading.RLock()
        self.backlog = backlog
        self.heater = heater
        self._devices = devices
        self._slot_seconds = slot_seconds
        self._crumb_milliwh = milliwh_from_watts(DEADBAND_W, slot_seconds)
        self._last_slot: MeteredSlot | None = None

    def meter(self) -> list[MeteredSlot]:
        """Take in the slots that the devices have completed, and return them."""
        metered = []
        for flows in self._devices.take_slots():
            if self.heater and flows.heater_milliwh:
                self.heater.store(flows.heater_milliwh, flows.slot * self._slot_seconds)
            self._last_slot = self.backlog.append(flows)
            metered.append(self._last_slot)
        return metered

    def has_metered(self, slot: int) -> bool:
        return self._last_slot is not None and self._last_slot.slot >= slot

    def balance_milliwh(self, slot: int) -> int | None:
        """PV less demand and local use in the slot before `slot`; None if that is not metered.

        Power drawn on an order is left out, so that orders cannot start rounds.
        """
        last = self._last_slot
        if last is None or last.slot != slot - 1:
            return None
        local_use = self.heater.local_use_milliwh(last) if self.heater else 0
        balance = last.surplus_milliwh - local_use
        # A heater follows the surplus only to within a few watts. That crumb is no surplus.
        return 0 if local_use and 0 < balance <= self._crumb_milliwh else balance

    def position(self, slot: int) -> Position:
        balance, last = self.balance_milliwh(slot), self._last_slot
        if balance is None or last is None or self.heater is None:
            return Position(balance or 0, None)
        local_use = self.heater.local_use_milliwh(last)
        return Position(balance, self.heater.offer(slot * self._slot_seconds, local_use))

    def control(self, time_s: float, order_w: int) -> None:
        if self.heater:
            power = self._devices.power()
            surplus_w = power.pv_w - power.demand_w - power.battery_w if power else 0
            if power_w := self.heater.setpoint_w(time_s, surplus_w, order_w):
                # Slots may be waiting for another device while the tank fills.
                today = int(self.heater.day_start_s // self._slot_seconds)
                if self._devices.open_heat_milliwh(today) >= self.heater.remaining_milliwh(time_s):
                    power_w = 0
            self._devices.set_heater(power_w)
