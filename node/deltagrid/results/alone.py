"""What a member would pay with the same heater rule and no community."""

from zoneinfo import ZoneInfo

from deltagrid_chaincode.roster import Roster

from ..agent.heater import HeaterControl
from ..terms import heater_in

__all__ = ["Alone"]


class Alone:
    """Feed it one member's slots in order."""

    def __init__(self, roster: Roster, member: int) -> None:
        self._seconds = roster.slot_seconds
        zone, heater = ZoneInfo(roster.charter.timezone), heater_in(roster.equipment[member])
        self._control = HeaterControl(heater, zone, self._seconds) if heater else None

    def net_milliwh(self, slot: int, surplus_milliwh: int) -> int:
        """What it would export. `surplus_milliwh` is PV less inflexible demand."""
        if control := self._control:
            seconds = self._seconds
            time_s = slot * seconds
            if power_w := control.setpoint_w(time_s, surplus_milliwh * 3.6 / seconds, order_w=0):
                heated = min(round(power_w * seconds / 3.6), control.remaining_milliwh(time_s))
                control.store(heated, time_s)
                surplus_milliwh -= heated
        return surplus_milliwh

    def cost_pico(self, slot: int, surplus_milliwh: int, buy: int, sell: int) -> int:
        """Prices are in millionths per kWh."""
        net_milliwh = self.net_milliwh(slot, surplus_milliwh)
        return -net_milliwh * (sell if net_milliwh > 0 else buy)
