"""What steering has cost a home in money and energy, and how much more the home can afford."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from deltagrid.model.thermostat import SpaceHeating

from .steering import SteeredLoad

__all__ = ["Budget", "Rates"]

_DAY_S = 86_400
_OPENING_DAYS = 2  # of the allowance, which a new home starts with
_OPENING_KWH = 0.2
_EXTRA_ENERGY = 0.03  # of the loads' baseline
_CREDIT_LASTS_S = 7 * _DAY_S
_ROOM_LEAKS, _TANK_LEAKS = 0.2, 0.01  # of stored heat, even if steering stops at once
_SPENT_OVER_HOURS = 1
_CERTAIN_W = 50


class Rates(NamedTuple):
    """The grid's prices for a kWh, and the home's flow that decides which of them applies."""

    past_buy: float  # in the period that has ended
    past_sell: float
    buy: float  # in the one that begins
    sell: float
    cheapest: float  # the least that stored heat may save later
    dearest: float  # the most that withheld heat may cost later
    export_w: float = 0  # in the period that has ended
    has_flex: bool = False  # a battery or a heater, which may take what the loads leave

    def past_cost_per_hour(self, shift_w: float) -> float:
        """What a shift added to the home's bill, at worst."""
        # Flex hides what the meter would have shown, so only a flow that remains is certain.
        if self.has_flex:
            is_sold = self.export_w > math.copysign(_CERTAIN_W, shift_w)
            return shift_w * (self.past_sell if is_sold else self.past_buy) / 1000
        sold_w = max(self.export_w + shift_w, 0) - max(self.export_w, 0)
        return (sold_w * self.past_sell + (shift_w - sold_w) * self.past_buy) / 1000


def _stored_worth(load: SteeredLoad, heat_kwh: float, rates: Rates) -> float:
    """What added heat will save, at least. Negative, it is what withheld heat may cost."""
    if heat_kwh < 0:
        return heat_kwh * rates.dearest
    leaks = _ROOM_LEAKS if isinstance(load.load, SpaceHeating) else _TANK_LEAKS
    return heat_kwh * (rates.cheapest - leaks * abs(rates.cheapest))


class Budget:
    """Two accounts of a home, which steering draws on and a daily allowance fills.

    Money is counted at the grid's prices, because no member pays more than those. Stored heat
    counts as an asset and withheld heat as a debt. Credit fades, and debt does not.
    """

    def __init__(self, cost_per_day: float, period_s: int) -> None:
        self.money = _OPENING_DAYS * cost_per_day
        self.energy_kwh = _OPENING_KWH
        self._allowance = cost_per_day * period_s / _DAY_S
        self._hours, self._kept = period_s / 3600, math.exp(-period_s / _CREDIT_LASTS_S)
        self._heat_kwh = self._heat_worth = 0.0

    def book(self, loads: Sequence[SteeredLoad], rates: Rates | None) -> None:
        """Count the period that the loads have just measured."""
        shift_w = sum(load.past_shift_w for load in loads)
        heat_kwh = sum(load.baseline.added_kwh for load in loads)
        allowed_w = _EXTRA_ENERGY * sum(load.past_baseline_w for load in loads)
        self.energy_kwh = min(self.energy_kwh, self.energy_kwh * self._kept)
        self.energy_kwh += (allowed_w - shift_w) * self._hours / 1000
        self.energy_kwh += heat_kwh + sum(load.past_closed_kwh for load in loads) - self._heat_kwh
        self._heat_kwh = heat_kwh
        if rates:
            worth = sum(_stored_worth(load, load.baseline.added_kwh, rates) for load in loads)
            self.money = min(self.money, self.money * self._kept) + self._allowance
            self.money -= rates.past_cost_per_hour(shift_w) * self._hours
            self.money += sum(_stored_worth(load, load.past_closed_kwh, rates) for load in loads)
            self.money += worth - self._heat_worth
            self._heat_worth = worth

    def affordable_w(
        self, load: SteeredLoad, rates: Rates | None, export_w: float
    ) -> tuple[float, float]:
        """How far under and over its thermostat's power a load may go, if it spends all.

        `export_w` is what the home would export if the thermostats decided.
        """
        less_w = more_w = math.inf
        if rates:
            saved = _stored_worth(load, 1, rates)
            less_w = self._power_w(-export_w, rates.dearest - rates.buy, rates.dearest - rates.sell)
            more_w = self._power_w(export_w, rates.sell - saved, rates.buy - saved)
        return less_w, more_w if self.energy_kwh > 0 else 0

    def _power_w(self, first_w: float, first_loss: float, further_loss: float) -> float:
        """The power that the money pays for, if a kWh loses one amount and then another."""
        money_per_hour, power_w = max(self.money, 0) / _SPENT_OVER_HOURS, 0.0
        for most_w, loss in (max(first_w, 0), first_loss), (math.inf, further_loss):
            paid_w = 1000 * money_per_hour / loss if loss > 0 else math.inf
            if paid_w <= most_w:
                return power_w + paid_w
            power_w += most_w
            money_per_hour -= max(loss, 0) * most_w / 1000
        return power_w
