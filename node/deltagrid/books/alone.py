"""What a member would pay with the same heater and battery rules and no community."""

from zoneinfo import ZoneInfo

from deltagrid_chaincode.roster import Roster

from ..agent.battery import BatteryControl
from ..agent.heater import HeaterControl
from ..model.battery import battery_from, soc_after
from ..model.heater import heater_in

__all__ = ["Alone"]


class Alone:
    """Simulates one member without a community. Give it the member's slots in order."""

    def __init__(self, roster: Roster, member: int) -> None:
        self._seconds = roster.slot_seconds
        zone, heater = ZoneInfo(roster.charter.timezone), heater_in(roster.equipment[member])
        self._control = HeaterControl(heater, zone, self._seconds) if heater else None
        self.roster, self._member = roster, member  # a later roster may declare another battery
        self._declared: object = None
        self._battery: BatteryControl | None = None
        self._soc = 0.0
        self._read_roster, self._stands_until_slot = roster, 0

    def net_milliwh(self, slot: int, surplus_milliwh: int) -> int:
        """What the member would export. `surplus_milliwh` is PV less inflexible demand."""
        seconds, heated, stored = self._seconds, 0, 0
        time_s, surplus_w = slot * seconds, surplus_milliwh * 3.6 / seconds
        if (heater := self._control) and (power_w := heater.setpoint_w(time_s, surplus_w, 0)):
            heated = min(round(power_w * seconds / 3.6), heater.remaining_milliwh(time_s))
            heater.store(heated, time_s)
        if self.roster is not self._read_roster or slot >= self._stands_until_slot:
            self._read_battery(slot)
        if control := self._battery:
            power_w = control.own_w(time_s, self._soc, surplus_w, heated * 3.6 / seconds)
            self._soc = soc_after(control.battery, self._soc, power_w, seconds)
            stored = round(power_w * seconds / 3.6)
        return surplus_milliwh - heated - stored

    def cost_pico(self, slot: int, surplus_milliwh: int, buy: int, sell: int) -> int:
        """What the member would pay for this slot. Prices are in millionths per kWh."""
        net_milliwh = self.net_milliwh(slot, surplus_milliwh)
        return -net_milliwh * (sell if net_milliwh > 0 else buy)

    def _read_battery(self, slot: int) -> None:
        roster = self._read_roster = self.roster
        self._stands_until_slot = roster.battery_end_slot(self._member, slot)
        if (declared := roster.battery(self._member, slot)) != self._declared:
            self._declared, battery = declared, battery_from(declared)
            self._battery = BatteryControl(battery, self._seconds) if battery else None
            self._soc = battery.soc if battery else 0
