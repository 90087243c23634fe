"""Everything that a home does with no ledger: metering, and running its own loads."""

import math
import threading
from collections.abc import Mapping
from typing import NamedTuple

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import milliwh_from_watts

from ..devices.driver import COMMANDED_ROLES, Measurement
from .backlog import Backlog, MeteredSlot
from .battery import NO_ORDER, BatteryControl, BatteryOrder
from .comfort import ComfortControl
from .heater import HeaterControl
from .ports import DEADBAND_W, Devices, Power
from .supply import Supply, SupplyControl

__all__ = ["Home", "Position"]

_CLOSED_W = 1e9  # any power closes a switch, and a device takes no more than its rating


class Position(NamedTuple):
    """What a home brings to a round."""

    balance_milliwh: int
    offer: pb.Offer | None


class _Followed(NamedTuple):
    time_s: float
    surplus_w: float
    heating_w: float


class Home:
    """Not safe to share between threads without `lock`."""

    def __init__(
        self,
        devices: Devices,
        slot_seconds: int,
        backlog: Backlog,
        heater: HeaterControl | None,
        *,
        battery: BatteryControl | None = None,
        supply: SupplyControl | None = None,
        thermostats: Mapping[str, ComfortControl] = {},
    ) -> None:
        self.lock = threading.RLock()
        self.backlog = backlog
        self.heater = heater
        self.battery = battery
        self.supply = supply
        self.thermostats = thermostats  # by role
        self._switched = Supply()
        self._followed = _Followed(-math.inf, 0, 0)
        self._devices = devices
        self._slot_seconds = slot_seconds
        self._crumb_milliwh = milliwh_from_watts(DEADBAND_W, slot_seconds)
        self._last_slot: MeteredSlot | None = None

    @property
    def has_loads(self) -> bool:
        return bool(self.heater or self.battery or self.thermostats)

    def meter(self) -> list[MeteredSlot]:
        """Take in the slots that the devices have completed, and return them."""
        metered = []
        for flows in self._devices.take_slots():
            if self.heater and flows.heater_milliwh:
                self.heater.store(flows.heater_milliwh, flows.slot * self._slot_seconds)
            self._last_slot = self.backlog.append(flows)
            metered.append(self._last_slot)
            if self.battery:
                self.battery.judge(self._last_slot)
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
        local_use = self._own_heating_milliwh(last)
        balance = last.surplus_milliwh - local_use
        if self.battery:
            balance += self.battery.ordered_milliwh(last)
            if last.battery_milliwh and abs(balance) <= self._crumb_milliwh:
                return 0
        # A load follows the surplus only to within a few watts. That crumb is no surplus.
        return 0 if local_use and 0 < balance <= self._crumb_milliwh else balance

    def position(self, slot: int) -> Position:
        balance, last = self.balance_milliwh(slot), self._last_slot
        if balance is None or last is None or self.heater is None or not self._switched.on_grid:
            return Position(balance or 0, None)
        local_use = self._own_heating_milliwh(last)
        return Position(balance, self.heater.offer(slot * self._slot_seconds, local_use))

    def battery_offer(self, slot: int) -> pb.BatteryOffer | None:
        last, seconds = self._last_slot, self._slot_seconds
        if not (self.battery and last and last.slot == slot - 1 and self._switched.on_grid):
            return None
        surplus_w = (last.pv_milliwh - last.demand_milliwh) * 3.6 / seconds
        heating_w = self._own_heating_milliwh(last) * 3.6 / seconds
        return self.battery.offer(slot * seconds, surplus_w, heating_w)

    def sense(self, time_s: float) -> None:
        """Bring the battery's charge up to date."""
        if self.battery:
            self.battery.sense(time_s, self._devices.measurement("battery"))

    def measurements(self) -> dict[str, Measurement]:
        """By role. The battery's has the charge that its control goes by."""
        found: dict[str, Measurement] = {
            role: measured
            for role in ("grid", "pv", *COMMANDED_ROLES)
            if (measured := self._devices.measurement(role))
        }
        if self.battery and "battery" in found:
            found["battery"] = found["battery"]._replace(state_of_charge=self.battery.soc)
        return found

    def control(self, time_s: float, order_w: int, battery_order: BatteryOrder = NO_ORDER) -> None:
        if not self.has_loads:
            return
        devices, power = self._devices, self._devices.power()
        self.sense(time_s)
        surplus_w = self._surplus_w(power)
        heating_w = self._heating_w(time_s, surplus_w, order_w if self._switched.on_grid else 0)
        if self.supply:
            self._switch(self.supply, time_s, needs_grid=heating_w > max(surplus_w, 0))
        on_grid, loads_on = self._switched
        if self.heater:
            devices.set_heater(heating_w if loads_on else 0)
        for role, comfort in self.thermostats.items():
            power_w = comfort.setpoint_w(time_s, devices.measurement(role))
            devices.command(role, power_w if loads_on else 0)
        if not (battery := self.battery):
            return
        measured = devices.measurement("battery")
        if power and on_grid and measured and measured.power_w is not None:
            # What the heater takes on an order is the neighbours' surplus, not this home's.
            own_w = self._heating_w(time_s, surplus_w, 0) if order_w else heating_w
            self._follow(_Followed(time_s, surplus_w, own_w), battery.battery.response_seconds)
            devices.command("battery", battery.setpoint_w(*self._followed, battery_order))
        else:  # blind or off the grid, only its inverter can balance the home
            battery.release(time_s)
            devices.command("battery", None)

    def _follow(self, now: _Followed, response_s: float) -> None:
        """Damped, since the surplus is derived from the battery's own power, which arrives late."""
        before, elapsed_s = self._followed, now.time_s - self._followed.time_s
        if 0 <= elapsed_s < response_s:
            step = elapsed_s / response_s
            powers_w = (
                old + (new - old) * step for old, new in zip(before[1:], now[1:], strict=True)
            )
            now = _Followed(now.time_s, *powers_w)
        self._followed = now

    def _surplus_w(self, power: Power | None) -> float:
        """A battery that is not under the agent's control has the surplus before the heater."""
        if power is None:
            return 0
        return power.pv_w - power.demand_w - (0 if self.battery else power.battery_w)

    def _heating_w(self, time_s: float, surplus_w: float, order_w: int) -> float:
        heater = self.heater
        if not (heater and (power_w := heater.setpoint_w(time_s, surplus_w, order_w))):
            return 0
        # Slots may be waiting for another device while the tank fills.
        today = int(heater.day_start_s // self._slot_seconds)
        is_full = self._devices.open_heat_milliwh(today) >= heater.remaining_milliwh(time_s)
        return 0 if is_full else power_w

    def _own_heating_milliwh(self, metered: MeteredSlot) -> int:
        if self.heater is None:
            return 0
        if self.battery:
            heated = metered.flex_milliwh - metered.battery_milliwh
            metered = metered._replace(flex_milliwh=heated, battery_milliwh=0)
        return self.heater.local_use_milliwh(metered)

    def _switch(self, supply: SupplyControl, time_s: float, *, needs_grid: bool) -> None:
        devices, soc = self._devices, self.battery.soc if self.battery else None
        tie = devices.measurement("tie")
        decided = supply.decide(time_s, tie, soc, needs_grid, devices.power())
        self._switched = decided or Supply()
        devices.command("tie", _CLOSED_W * decided.on_grid if decided else None)
        devices.command("shed", _CLOSED_W * decided.loads_on if decided else None)
