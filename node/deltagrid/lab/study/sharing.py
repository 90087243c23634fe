"""The homes together: shared surplus and batteries, the night purchase and the reserve band."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.dispatch import share_batteries
from deltagrid_chaincode.rules import grant_orders

from ...model.battery import Battery, clamp, power_range_w, soc_after
from ...model.worth import (
    HOURS_AHEAD,
    Hour,
    Layer,
    Tariff,
    band_w,
    highest_paying_soc,
    layers,
    lowest_paying_soc,
    night_limit_per_kwh,
    night_target_soc,
)
from .household import Flows, Household, steps_after_warm_up
from .inputs import Study
from .period import Period
from .sizing import Plant
from .terms import Sharing

__all__ = ["run_together"]


def run_together(study: Study, plants: Sequence[Plant]) -> list[Flows]:
    """Simulate the homes' devices as a community. Settlement later matches surplus to deficit."""
    period, terms, reserve = study.period, study.terms.community, study.reserve
    homes = [Household(*pair, period) for pair in zip(study.homes, plants, strict=True)]
    heaters = [home for home in homes if home.home.heater]
    stores = [_Store(home, home.battery, period, terms) for home in homes if home.battery]
    for step in steps_after_warm_up(period):
        for home in homes:
            home.begin(step)
        for store in stores:
            store.return_to_range()
        if heaters and (spare_w := int(_pool_w(homes))) > 0:
            orders_w = grant_orders(spare_w, [home.offer() for home in heaters])
            for home, order_w in zip(heaters, orders_w, strict=True):
                home.heat(order_w)
        if pool_w := round(_pool_w(homes)):
            _share(pool_w, stores, step)
        for store in stores:
            store.buy_at_night(step)
            if reserve:
                store.answer(float(reserve.up_share[step]), float(reserve.down_share[step]))
        for home in homes:
            home.finish()
    return [home.flows() for home in homes]


def _pool_w(homes: Sequence[Household]) -> float:
    return sum(home.net_w for home in homes)


def _share(pool_w: int, stores: Sequence["_Store"], step: int) -> None:
    """Share the pool's surplus or deficit among the batteries, by the contract's rule."""
    offers = {}
    for number, store in enumerate(stores):
        most_w = store.to_take_w(step) if pool_w > 0 else store.to_give_w(step)
        if whole_w := int(round(most_w, 6)):
            offers[number] = pb.BatteryOffer(
                charge_w=whole_w, discharge_w=whole_w, stored_wh=store.stored_wh
            )
    for number, order_w in share_batteries(pool_w, offers).items() if offers else ():
        stores[number].home.battery_w += order_w


class _Night(NamedTuple):
    """A step in which a battery holds its charge for the morning."""

    target_soc: float
    cheaper_steps: float  # later ones that cost no more; endless if this step's price does not pay


def _nights(
    battery: Battery, surpluses_w: Sequence[float], period: Period, terms: Sharing
) -> dict[int, _Night]:
    """Each night's steps, from the first whose price pays."""
    nights: dict[int, _Night] = {}
    sun_kwh, prices = np.maximum(surpluses_w, 0) * period.step_h / 1000, period.buy_per_kwh.round(9)
    for steps in np.split(np.arange(len(period)), np.flatnonzero(np.diff(period.day)) + 1):
        is_night = period.hour[steps] < terms.night_until_hour
        night, day = steps[is_night], steps[~is_night]
        target_soc = night_target_soc(battery, terms.night_soc, float(sun_kwh[day].sum()))
        if target_soc > battery.min_soc and len(day):
            pays = prices[night] < round(night_limit_per_kwh(battery, prices[day].tolist()), 9)
            later = np.triu(prices[night][None, :] <= prices[night][:, None], 1).sum(axis=1)
            counts = np.where(pays, later, math.inf)
            for place in np.flatnonzero(pays.cumsum()):
                nights[int(night[place])] = _Night(target_soc, float(counts[place]))
    return nights


class _Store:
    """What a home's battery does for the community."""

    def __init__(self, home: Household, battery: Battery, period: Period, terms: Sharing) -> None:
        self.home, self._battery, self._period, self._terms = home, battery, period, terms
        self._step_s = period.step_s
        self._band_w = band_w(battery, keeps_reserve=home.home.member.backup is not None)
        self._nights = _nights(battery, home.surpluses_w, period, terms)
        # The coming hours, which wrap round as the warm-up does. They leave out the heater.
        hour = period.edges_s[:-1] // 3600 - period.edges_s[0] // 3600
        self._hour_of_step: list[int] = hour.tolist()
        columns = np.array(home.surpluses_w) / 1000, period.buy_per_kwh, period.sell_per_kwh
        steps = np.maximum(np.bincount(hour), 1)
        means = ((np.bincount(hour, column) / steps).tolist() for column in columns)
        hours = [Hour(kwh, Tariff(buy, sell)) for kwh, buy, sell in zip(*means, strict=True)]
        self._hours = hours * (2 + HOURS_AHEAD // len(hours))

    @property
    def stored_wh(self) -> int:
        return round(self.home.soc * self._battery.capacity_kwh * 1000)

    @property
    def _own_soc(self) -> float:
        return soc_after(self._battery, self.home.soc, self.home.battery_w, self._step_s)

    def return_to_range(self) -> None:
        """Trade back what reserve calls moved past the daily limits."""
        home, battery = self.home, self._battery
        home.intraday_w = 0
        if home.soc < battery.min_soc:
            self._buy(home.power_to_w(battery.min_soc) - home.battery_w)
        elif home.soc > battery.max_soc:
            home.battery_w = min(home.battery_w, home.power_to_w(battery.max_soc))

    def to_give_w(self, step: int) -> float:
        home, battery, floor_soc = self.home, self._battery, self._terms.give_above_soc
        if home.soc <= floor_soc:
            return 0
        paying_soc = lowest_paying_soc(
            battery, self._worth(step), self._own_soc, self._tariff(step)
        )
        return max(home.battery_w - home.power_to_w(max(floor_soc, paying_soc)), 0)

    def to_take_w(self, step: int) -> float:
        home, battery, ceiling_soc = self.home, self._battery, self._terms.take_below_soc
        if home.power_to_w(ceiling_soc) <= home.battery_w:
            return 0
        paying_soc = highest_paying_soc(
            battery, self._worth(step), self._own_soc, self._tariff(step)
        )
        room_w = home.power_to_w(min(ceiling_soc, paying_soc)) - home.battery_w
        return clamp(room_w, 0, home.import_room_w)

    def buy_at_night(self, step: int) -> None:
        """Keep the charge up to the target, and buy what the cheaper steps ahead cannot."""
        if step not in self._nights:
            return
        home, battery, (target_soc, cheaper_steps) = self.home, self._battery, self._nights[step]
        held_w = min(home.power_to_w(target_soc), 0) - home.battery_w
        home.battery_w += clamp(held_w, 0, home.import_room_w)
        lacking_kwh = (target_soc - home.soc) * battery.capacity_kwh / battery.efficiency
        rate_w = min(1000 * battery.power_kw, home.battery_w + home.import_room_w)
        due_w = lacking_kwh * 3.6e6 / self._step_s - cheaper_steps * rate_w
        if rate_w > 0 and due_w > 0:
            self._buy(min(due_w, rate_w) - home.battery_w)

    def answer(self, up_share: float, down_share: float) -> None:
        """Offer the plant's band, and serve its calls. It counts as far as both ways are ready."""
        home, battery = self.home, self._battery
        least_w, most_w = power_range_w(
            battery, home.soc, self._step_s, battery.hard_min_soc, battery.hard_max_soc
        )
        ready_w = min(home.battery_w - least_w, most_w - home.battery_w, home.import_room_w)
        home.band_w = held_w = clamp(ready_w, 0, self._band_w)
        home.up_w, home.down_w = up_share * held_w, down_share * held_w

    def _worth(self, step: int) -> list[Layer]:
        """Value the charge at the end of this step, by the hours that really follow."""
        first = self._hour_of_step[(step + 1) % len(self._period)]
        return list(layers(self._battery, self._hours[first : first + HOURS_AHEAD]))

    def _tariff(self, step: int) -> Tariff:
        return Tariff(float(self._period.buy_per_kwh[step]), float(self._period.sell_per_kwh[step]))

    def _buy(self, power_w: float) -> None:
        power_w = clamp(power_w, 0, self.home.import_room_w)
        self.home.battery_w += power_w
        self.home.intraday_w += power_w
