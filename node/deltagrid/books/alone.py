"""What a member's heater and battery would do by their own rules, with no community."""

from typing import Any
from zoneinfo import ZoneInfo

from deltagrid_chaincode.roster import Roster

from ..agent.battery import BatteryControl
from ..agent.heater import HeaterControl
from ..model.battery import Battery, battery_from, soc_after
from ..model.heater import heater_in

__all__ = ["Alone", "grid_cost_pico"]


def grid_cost_pico(net_milliwh: int, buy: int, sell: int) -> int:
    """What the grid charges for a slot's net export. Prices are in millionths per kWh."""
    return -net_milliwh * (sell if net_milliwh > 0 else buy)


class Alone:
    """Simulates one member without a community. Give it the member's slots in order.

    Its heater fills every day. Shifting compares that with what the loads really took.
    """

    def __init__(self, roster: Roster, member: int) -> None:
        self._seconds = roster.slot_seconds
        zone, heater = ZoneInfo(roster.charter.timezone), heater_in(roster.equipment[member])
        self.heater = heater
        self._control = HeaterControl(heater, zone, self._seconds) if heater else None
        self.roster, self._member = roster, member  # a later roster may declare another battery
        self._declared: object = None
        self._battery: BatteryControl | None = None
        self.battery: Battery | None = None
        self.soc = 0.0
        self.last_slot: int | None = None
        self._read_roster, self._stands_until_slot = roster, 0

    def net_milliwh(self, slot: int, surplus_milliwh: int) -> int:
        """What the member would export. `surplus_milliwh` is PV less inflexible demand."""
        return surplus_milliwh - sum(self.flex_milliwh(slot, surplus_milliwh))

    def flex_milliwh(self, slot: int, surplus_milliwh: int) -> tuple[int, int]:
        """What the heater and the battery would take."""
        self.last_slot = slot
        seconds, heated, stored = self._seconds, 0, 0
        time_s, surplus_w = slot * seconds, surplus_milliwh * 3.6 / seconds
        if (heater := self._control) and (power_w := heater.setpoint_w(time_s, surplus_w, 0)):
            heated = min(round(power_w * seconds / 3.6), heater.remaining_milliwh(time_s))
            heater.store(heated, time_s)
        if self.roster is not self._read_roster or slot >= self._stands_until_slot:
            self._read_battery(slot)
        if control := self._battery:
            power_w = control.own_w(time_s, self.soc, surplus_w, heated * 3.6 / seconds)
            self.soc = soc_after(control.battery, self.soc, power_w, seconds)
            stored = round(power_w * seconds / 3.6)
        return heated, stored

    def cost_pico(self, slot: int, surplus_milliwh: int, buy: int, sell: int) -> int:
        """What the member would pay for this slot. Prices are in millionths per kWh."""
        return grid_cost_pico(self.net_milliwh(slot, surplus_milliwh), buy, sell)

    def saved(self) -> list[Any]:
        """Its state after the last slot, fit for JSON."""
        heated, heater = 0, self._control
        if heater and self.last_slot is not None:
            remaining = heater.remaining_milliwh(self.last_slot * self._seconds)
            heated = heater.heater.capacity_milliwh - remaining
        return [self.last_slot, heated, self.soc]

    def restore(self, saved: list[Any]) -> None:
        slot, heated, soc = saved
        if slot is not None:
            if self._control:
                self._control.store(heated, slot * self._seconds)
            self._read_battery(slot)
            self.last_slot, self.soc = slot, soc

    def _read_battery(self, slot: int) -> None:
        roster = self._read_roster = self.roster
        self._stands_until_slot = roster.battery_end_slot(self._member, slot)
        if (declared := roster.battery(self._member, slot)) != self._declared:
            self._declared, battery = declared, battery_from(declared)
            self._battery = BatteryControl(battery, self._seconds) if battery else None
            self.battery, self.soc = battery, battery.soc if battery else 0
