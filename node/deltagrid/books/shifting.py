"""What a member saved by running its heater and battery at other times than their own rules would.

In each slot, a load takes more or less than its rule. That difference waits as a lot, with what it
cost at the grid's prices, until an opposite difference cancels it. Only then is it a saving or a
loss. So stored energy counts at what it cost, what is never cancelled counts for nothing, and no
slot's figure depends on a later slot.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any
from zoneinfo import ZoneInfo

from deltagrid_chaincode.roster import Roster
from deltagrid_chaincode.units import MILLIWH_PER_KWH

from ..model.battery import Battery, clamp
from ..model.local_time import local_day
from .alone import Alone, grid_cost_pico

__all__ = ["Shifting"]

_MOST_LOTS = 96
_IDLE_SHARE = 0.02  # of a battery's power, which standing by does not reach


class _Lots:
    """Energy that a load is ahead of its rule, or behind it, with its cost. Oldest first."""

    def __init__(self, lots: Iterable[list[int]] = ()) -> None:
        self.lots = deque(lots)  # each has its energy in mWh, and its cost in pico
        self.ahead_milliwh = sum(energy for energy, _ in self.lots)

    def add(self, energy_milliwh: int, cost_pico: int) -> int:
        """Note a slot's difference. Returns the saving on as much of it as cancels older lots."""
        lots, saved_pico = self.lots, 0
        self.ahead_milliwh += energy_milliwh
        while lots and lots[0][0] * energy_milliwh < 0:
            held_milliwh, held_pico = lots.popleft()
            both = min(abs(held_milliwh), abs(energy_milliwh))
            old_pico = held_pico * both // abs(held_milliwh)
            new_pico = cost_pico * both // abs(energy_milliwh)
            saved_pico -= old_pico + new_pico
            step = both if energy_milliwh > 0 else -both
            energy_milliwh, cost_pico = energy_milliwh - step, cost_pico - new_pico
            if held_milliwh + step:
                lots.appendleft([held_milliwh + step, held_pico - old_pico])
        if energy_milliwh:
            self._keep(energy_milliwh, cost_pico)
        return saved_pico

    def _keep(self, energy_milliwh: int, cost_pico: int) -> None:
        lots = self.lots
        if lots and (
            lots[-1][1] // lots[-1][0] == cost_pico // energy_milliwh or len(lots) >= _MOST_LOTS
        ):
            lots[-1] = [lots[-1][0] + energy_milliwh, lots[-1][1] + cost_pico]
        else:
            lots.append([energy_milliwh, cost_pico])


class Shifting:
    """Compares one member's flex with its loads' own rules. Give it the billed slots in order."""

    def __init__(self, roster: Roster, member: int) -> None:
        self.alone = Alone(roster, member)
        self.rule_net_milliwh = 0  # what the rules would have exported in the last slot
        self._seconds, self._zone = roster.slot_seconds, ZoneInfo(roster.charter.timezone)
        heater = self.alone.heater
        self._most_heat_milliwh = math.ceil(heater.power_w * self._seconds / 3.6) if heater else 0
        self._heat, self._charge = _Lots(), _Lots()
        self._battery: Battery | None = None
        self._day_end_slot = self._heated_milliwh = 0
        self._has_moved, self._held_back_pico = False, 0  # of the battery, today

    def saved_pico(
        self, slot: int, surplus_milliwh: int, flex_milliwh: int, buy: int, sell: int
    ) -> int:
        """The saving that this slot completes. The surplus is PV less inflexible demand."""
        if slot >= self._day_end_slot:
            self._start_day(slot)
        rule_heat, rule_charge = self.alone.flex_milliwh(slot, surplus_milliwh)
        self.rule_net_milliwh = surplus_milliwh - rule_heat - rule_charge
        if (battery := self.alone.battery) is not self._battery:
            self._battery, self._charge = battery, _Lots()
        heat = self._heat_in(flex_milliwh, rule_heat, rule_charge)
        self._heated_milliwh += heat
        net, saved = surplus_milliwh - flex_milliwh, 0
        if more := heat - rule_heat:
            cost = grid_cost_pico(net, buy, sell) - grid_cost_pico(net + more, buy, sell)
            saved, net = self._heat.add(more, cost), net + more
        if battery:
            most = math.ceil(battery.power_kw * 1000 * self._seconds / 3.6)
            charge = clamp(flex_milliwh - heat, -most, most)
            self._has_moved |= abs(charge) > _IDLE_SHARE * most
            if more := charge - rule_charge:
                cost = grid_cost_pico(net, buy, sell) - grid_cost_pico(net + more, buy, sell)
                self._store(battery, _stored(battery, charge) - _stored(battery, rule_charge), cost)
            if self._has_moved:
                saved, self._held_back_pico = saved + self._held_back_pico, 0
        return saved

    def saved(self) -> list[Any]:
        """Its whole state, fit for JSON."""
        day = [self._day_end_slot, self._heated_milliwh, self._has_moved, self._held_back_pico]
        return [self.alone.saved(), list(self._heat.lots), list(self._charge.lots), day]

    def restore(self, saved: list[Any]) -> None:
        alone, heat, charge, day = saved
        self.alone.restore(alone)
        self._battery, self._heat, self._charge = self.alone.battery, _Lots(heat), _Lots(charge)
        self._day_end_slot, self._heated_milliwh, self._has_moved, self._held_back_pico = day

    def _heat_in(self, flex_milliwh: int, rule_heat: int, rule_charge: int) -> int:
        """The heater's part of the flex. The ledger has only the sum of all flexible loads."""
        most = self._most_heat_milliwh
        if self._battery and (heater := self.alone.heater):
            most = clamp(heater.capacity_milliwh - self._heated_milliwh, 0, most)
            if abs(flex_milliwh - rule_heat) > 1 and (rule_heat or rule_charge > 0):
                flex_milliwh -= rule_charge
        return 0 if flex_milliwh < 0 else min(flex_milliwh, most)

    def _store(self, battery: Battery, more_milliwh: int, cost_pico: int) -> None:
        self._held_back_pico += self._charge.add(more_milliwh, cost_pico)
        capacity = round(battery.capacity_kwh * MILLIWH_PER_KWH)
        held = round(self.alone.soc * capacity) + self._charge.ahead_milliwh
        if beyond := held - clamp(held, 0, capacity):
            self._charge.add(-beyond, 0)  # the battery cannot explain it, so it is forgotten

    def _start_day(self, slot: int) -> None:
        """Empty the heater. A battery that stood still all day would have done so alone too."""
        if self._battery and not self._has_moved:
            capacity_milliwh = self._battery.capacity_kwh * MILLIWH_PER_KWH
            self.alone.soc += self._charge.ahead_milliwh / capacity_milliwh
            self._charge = _Lots()
        end_s = local_day(slot * self._seconds, self._zone).end_s
        self._day_end_slot, self._heated_milliwh = math.ceil(end_s / self._seconds), 0
        self._heat, self._has_moved, self._held_back_pico = _Lots(), False, 0


def _stored(battery: Battery, charge_milliwh: int) -> int:
    share = battery.efficiency if charge_milliwh > 0 else 1 / battery.efficiency
    return round(charge_milliwh * share)
