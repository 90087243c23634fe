"""What a battery's energy is worth to its owner, and so when serving others pays.

The agent, the plant and the study all decide by these rules.
"""

from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from .battery import Battery, clamp

__all__ = [
    "HOURS_AHEAD",
    "Hour",
    "Layer",
    "Tariff",
    "band_w",
    "call_costs_per_kwh",
    "highest_paying_soc",
    "layers",
    "lowest_paying_soc",
    "night_limit_per_kwh",
    "night_target_soc",
]

HOURS_AHEAD = 48

# Shares of the way from the grid's selling price to its buying price. The local price is at worst
# halfway. The rest allows for orders, which answer the slot before and so partly meet the grid.
_TAKING_SHARE, _GIVING_SHARE = 0.6, 0.4
# Where selling pays more than buying costs, the other ends of the local price's range are worst.
_LEAST_SHARE, _MOST_SHARE = 0.3, 0.7


class Tariff(NamedTuple):
    """The grid's prices at one time."""

    buy_per_kwh: float
    sell_per_kwh: float

    def between(self, share: float) -> float:
        return self.sell_per_kwh + share * (self.buy_per_kwh - self.sell_per_kwh)

    @property
    def taking_per_kwh(self) -> float:
        """The most that the neighbours' surplus is expected to cost."""
        return max(self.between(_TAKING_SHARE), self.between(_LEAST_SHARE))

    @property
    def giving_per_kwh(self) -> float:
        """The least that covering their deficit is expected to earn."""
        return min(self.between(_GIVING_SHARE), self.between(_MOST_SHARE))


class Hour(NamedTuple):
    """What a home leaves for its battery in an hour. A negative surplus is asked of it."""

    surplus_kwh: float
    tariff: Tariff


class Layer(NamedTuple):
    """A range of charge, and the least and the most that a kWh stored in it is worth."""

    from_soc: float
    to_soc: float
    least_per_kwh: float
    most_per_kwh: float


def layers(battery: Battery, hours: Sequence[Hour]) -> Iterator[Layer]:
    """Value every charge in the daily range, for a battery that follows its home over `hours`.

    If the battery next runs empty, one more kWh saves a purchase at that time. If it next runs
    full, that kWh only pushes the home's own surplus out to the grid.
    """
    low, high, efficiency = battery.min_soc, battery.max_soc, battery.efficiency
    moved_soc = 0.0
    for surplus_kwh, (buy, sell) in hours:
        kwh = clamp(surplus_kwh, -battery.power_kw, battery.power_kw)
        moved_soc += (kwh * efficiency if kwh > 0 else kwh / efficiency) / battery.capacity_kwh
        if (emptied := min(battery.min_soc - moved_soc, high)) > low:
            yield Layer(low, emptied, buy * efficiency, buy * efficiency)
            low = emptied
        elif (filled := max(battery.max_soc - moved_soc, low)) < high:
            yield Layer(filled, high, sell / efficiency, sell / efficiency)
            high = filled
        if low >= high:
            return
    # The rest outlasts the hours, and either end may come to it.
    used = fmean(hour.tariff.buy_per_kwh for hour in hours) * efficiency
    sold = fmean(hour.tariff.sell_per_kwh for hour in hours) / efficiency
    may_fill = any(hour.surplus_kwh > 0 for hour in hours)
    may_empty = any(hour.surplus_kwh < 0 for hour in hours)
    if may_fill and may_empty:
        yield Layer(low, high, min(sold, used), max(sold, used))
    else:
        yield Layer(low, high, min(sold, used) if may_fill else used, used if may_empty else sold)


def highest_paying_soc(battery: Battery, worth: Iterable[Layer], soc: float, now: Tariff) -> float:
    """The charge up to which the neighbours' surplus costs less than it is worth."""
    cost = now.taking_per_kwh / battery.efficiency
    losing = (each.from_soc for each in worth if each.to_soc >= soc and each.least_per_kwh <= cost)
    return min(losing, default=battery.max_soc)


def lowest_paying_soc(battery: Battery, worth: Iterable[Layer], soc: float, now: Tariff) -> float:
    """The charge down to which covering the neighbours' deficit earns more than it is worth."""
    pay = now.giving_per_kwh * battery.efficiency
    losing = (each.to_soc for each in worth if each.from_soc <= soc and each.most_per_kwh >= pay)
    return max(losing, default=battery.min_soc)


def call_costs_per_kwh(
    battery: Battery, during: Sequence[Tariff], after: Sequence[Tariff]
) -> tuple[float, float]:
    """The most that a called kWh can cost its owner: upward, and downward.

    A kWh that is called up is sold, and later bought back with its losses. One that is called down
    is bought, and what is left of it is later sold. The home's own flow may put either price in
    the other's place, so each is taken at its worst.
    """
    kept = battery.efficiency**2
    up = max(map(max, after)) / kept - min(map(min, during))
    down = max(map(max, during)) - min(map(min, after)) * kept
    return max(up, 0), max(down, 0)


def band_w(battery: Battery, keeps_reserve: bool = False) -> float:
    """The reserve band: what the margins outside the daily range both give and take for an hour.

    A backup site has none, because its lower margin is kept for outages.
    """
    up = 0 if keeps_reserve else (battery.min_soc - battery.hard_min_soc) * battery.efficiency
    down = (battery.hard_max_soc - battery.max_soc) / battery.efficiency
    return 1000 * min(battery.power_kw, min(up, down) * battery.capacity_kwh)


def night_target_soc(battery: Battery, wanted_soc: float, surplus_kwh: float) -> float:
    """The charge to buy by the morning, which leaves room for the day's own surplus."""
    room_soc = surplus_kwh * battery.efficiency / battery.capacity_kwh
    return min(wanted_soc, battery.max_soc - room_soc)


def night_limit_per_kwh(battery: Battery, daytime_per_kwh: Sequence[float]) -> float:
    """The night price under which buying for the day makes up for the battery's losses."""
    return fmean(daytime_per_kwh) * battery.efficiency**2
