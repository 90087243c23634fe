"""Costs over the whole lifetime: ageing, replacements, cash flow, present cost and payback."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from .bills import Bill
from .period import Floats
from .sizing import Plant
from .terms import Terms

__all__ = ["CashFlow", "aged", "cash_flow", "payback_years", "simulated_years"]


@dataclass(frozen=True)
class CashFlow:
    """Payments by kind, with an entry for the start and for each year's end. Positive is paid."""

    parts: dict[str, Floats]
    discount_rate: float

    @property
    def net(self) -> Floats:
        net: Floats = np.sum(list(self.parts.values()), axis=0)
        return net

    @property
    def present(self) -> Floats:
        net = self.net
        return net / (1 + self.discount_rate) ** np.arange(len(net), dtype=np.float64)

    @property
    def present_cost(self) -> float:
        return float(self.present.sum())

    def __add__(self, other: Self) -> Self:
        parts = {name: part + other.parts[name] for name, part in self.parts.items()}
        return type(self)(parts, self.discount_rate)


def aged(plant: Plant, year: int, terms: Terms) -> Plant:
    """Give the plant as it is in this year. It is new in year 1, and so is a replaced battery."""
    battery = plant.battery
    if battery:
        left = (1 - terms.battery.degradation_per_year) ** ((year - 1) % terms.battery.life_years)
        battery = battery.model_copy(update={"capacity_kwh": battery.capacity_kwh * left})
    return Plant(plant.pv_kw * (1 - terms.pv.degradation_per_year) ** (year - 1), battery)


def simulated_years(terms: Terms) -> list[int]:
    """List the years to simulate: the first, the last, and those around a new battery.

    Between them ageing is smooth, so the other years can be interpolated.
    """
    if not (terms.pv.degradation_per_year or terms.battery.degradation_per_year):
        return [1]
    ends = range(terms.battery.life_years, terms.years, terms.battery.life_years)
    return sorted({1, terms.years, *ends, *(year + 1 for year in ends)})


def cash_flow(
    plant: Plant, bills: Mapping[int, Bill], terms: Terms, *, member: bool = False
) -> CashFlow:
    """Build a plant's cash flow from bills by year, at today's prices.

    The years without a bill are interpolated.
    """
    years = np.arange(terms.years + 1)
    growth = (1 + terms.price_growth) ** (years - 1.0) * (years > 0)
    pv, battery, community = terms.pv, terms.battery, terms.community
    panels = pv.fixed_cost + pv.cost_per_kw * plant.pv_kw if plant.pv_kw else 0
    cells = battery.cost_per_kwh * plant.battery_kwh
    investment = panels + cells + battery.fixed_cost * bool(plant.battery)
    replacements, residual = np.zeros(len(years)), np.zeros(len(years))
    inverter = pv.inverter_cost_per_kw * plant.pv_kw
    for cost, life_years in ((inverter, pv.inverter_life_years), (cells, battery.life_years)):
        replacements[life_years:-1:life_years] += cost
        if life_years < terms.years:
            residual[-1] -= cost * (-terms.years % life_years) / life_years
    parts = {
        "investment": (investment + member * community.cost_per_home) * (years == 0) * 1.0,
        "replacements": replacements,
        "residual_value": residual,
        "upkeep": (pv.upkeep_per_year * panels + member * community.fee_per_year) * growth,
    }
    for name, amounts in zip(Bill._fields, zip(*bills.values(), strict=True), strict=True):
        parts[name] = np.interp(years, list(bills), amounts) * growth
    return CashFlow(parts, terms.discount_rate)


def payback_years(savings: Floats) -> float | None:
    """Give the years until the savings' total turns positive for good; None if it ends negative."""
    total = savings.cumsum().round(6)
    if not (total < 0).any():
        return 0.0
    last = int(np.flatnonzero(total < 0)[-1])
    return None if last == len(total) - 1 else last - float(total[last] / savings[last + 1])
