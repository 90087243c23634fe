"""Everything that a home does with no ledger: metering, and running its own loads."""

from typing import NamedTuple

from deltagrid_chaincode import records_pb2 as pb

from .heater import HeaterControl
from .metering import Backlog, MeteredSlot, SlotMeter
from .ports import Devices, Totals

__all__ = ["Home", "Position"]


class Position(NamedTuple):
    """What a home brings to a round."""

    balance_milliwh: int
    offer: pb.Offer | None


class Home:
    def __init__(self, devices: Devices, slot_seconds: int, heater: HeaterControl | None) -> None:
        self.backlog = Backlog()
        self.heater = heater
        self._devices = devices
        self._slot_seconds = slot_seconds
        self._meter = SlotMeter(slot_seconds)
        self._latest: Totals | None = None
        self._last_slot: MeteredSlot | None = None

    def meter(self) -> list[MeteredSlot]:
        """Take in what the devices have measured; returns the slots that this completes."""
        closed: list[MeteredSlot] = []
        for totals in self._devices.take_totals():
            before, self._latest = self._latest, totals
            if self.heater and before and totals.flex_milliwh != before.flex_milliwh:
                self.heater.store(totals.flex_milliwh - before.flex_milliwh, before.time_s)
            closed += self._meter.add(totals)
        if closed:
            self.backlog.extend(closed)
            self._last_slot = closed[-1]
        return closed

    def balance_milliwh(self, slot: int) -> int | None:
        """PV less demand and local use in the slot before `slot`; None if that is not metered.

        Power drawn on an order is left out, so that orders cannot start rounds.
        """
        last = self._last_slot
        if last is None or last.slot != slot - 1:
            return None
        local_use = self.heater.local_use_milliwh(last) if self.heater else 0
        return last.pv_milliwh - last.demand_milliwh - local_use

    def position(self, slot: int) -> Position:
        balance, last = self.balance_milliwh(slot), self._last_slot
        if balance is None or last is None or self.heater is None:
            return Position(balance or 0, None)
        local_use = self.heater.local_use_milliwh(last)
        return Position(balance, self.heater.offer(slot * self._slot_seconds, local_use))

    def control(self, time_s: float, order_w: int) -> None:
        if self.heater:
            power = self._devices.power()
            surplus_w = power.pv_w - power.demand_w if power else 0
            self._devices.set_heater(self.heater.setpoint_w(time_s, surplus_w, order_w))
