"""The homes together: shared surplus and batteries, the night purchase and the reserve band."""

from collections.abc import Sequence

import numpy as np

from deltagrid_chaincode.rules import grant_orders

from ...model.battery import Battery, clamp, power_range_w
from .household import Flows, Household, steps_after_warm_up
from .inputs import Study
from .period import Period
from .sizing import Plant

__all__ = ["run_together"]

_BAND_H = 1  # a band of 1 kWh is sold as 1 kW


def run_together(study: Study, plants: Sequence[Plant]) -> list[Flows]:
    """Simulate the homes' devices as a community. Settlement later matches surplus to deficit."""
    period, terms, reserve = study.period, study.terms.community, study.reserve
    homes = [Household(*pair, period) for pair in zip(study.homes, plants, strict=True)]
    heaters = [home for home in homes if home.home.heater]
    stores = [_Store(home, home.battery, period) for home in homes if home.battery]
    cheaper_steps = _cheaper_steps(period, terms.night_until_hour) if terms.night_soc else {}
    for step in steps_after_warm_up(period):
        for home in homes:
            home.begin(step)
        for store in stores:
            store.return_to_range()
        if heaters and (spare_w := int(_pool_w(homes))) > 0:
            orders_w = grant_orders(spare_w, [home.offer() for home in heaters])
            for home, order_w in zip(heaters, orders_w, strict=True):
                home.heat(order_w)
        if (pool_w := _pool_w(homes)) < 0:
            _spread(pool_w, stores, [s.to_give_w(step, terms.give_above_soc) for s in stores])
        elif pool_w > 0:
            _spread(pool_w, stores, [s.to_take_w(terms.take_below_soc) for s in stores])
        for store in stores:
            if step in cheaper_steps:
                store.buy_at_night(terms.night_soc, cheaper_steps[step])
            if reserve:
                store.answer(float(reserve.up_share[step]), float(reserve.down_share[step]))
        for home in homes:
            home.finish()
    return [home.flows() for home in homes]


def _pool_w(homes: Sequence[Household]) -> float:
    return sum(home.net_w for home in homes)


def _spread(pool_w: float, stores: Sequence["_Store"], offers_w: Sequence[float]) -> None:
    """Spread the pool's surplus or deficit over the batteries, by the same share of each offer."""
    if offered_w := sum(offers_w):
        share = clamp(pool_w / offered_w, -1, 1)
        for store, offer_w in zip(stores, offers_w, strict=True):
            store.home.battery_w += share * offer_w


def _cheaper_steps(period: Period, until_hour: int) -> dict[int, int]:
    """For each step of a night, how many later ones of that night cost no more."""
    night = np.flatnonzero(period.hour < until_hour)
    counts: dict[int, int] = {}
    for steps in np.split(night, np.flatnonzero(np.diff(period.day[night])) + 1):
        prices = period.buy_per_kwh[steps].round(9)
        later = np.triu(prices[None, :] <= prices[:, None], 1).sum(axis=1)
        counts.update(zip(steps.tolist(), later.tolist(), strict=True))
    return counts


class _Store:
    """What a home's battery does for the community."""

    def __init__(self, home: Household, battery: Battery, period: Period) -> None:
        self.home, self._battery, self._step_s = home, battery, period.step_s
        # The charge that the home needs after each step, to get to midnight without buying.
        self._needs_kwh = needs_kwh = [0.0] * len(period)
        days, kwh_per_w = period.day.tolist(), period.step_h / 1000
        for step in range(len(period) - 1, 0, -1):
            if days[step] == days[step - 1]:
                kwh = home.surpluses_w[step] * kwh_per_w
                stored_kwh = kwh * battery.efficiency if kwh > 0 else kwh / battery.efficiency
                needs_kwh[step - 1] = max(needs_kwh[step] - stored_kwh, 0)

    def return_to_range(self) -> None:
        """Trade back what reserve calls moved past the daily limits."""
        home, battery = self.home, self._battery
        home.intraday_w = 0
        if home.soc < battery.min_soc:
            self._buy(home.power_to_w(battery.min_soc) - home.battery_w)
        elif home.soc > battery.max_soc:
            home.battery_w = min(home.battery_w, home.power_to_w(battery.max_soc))

    def to_give_w(self, step: int, above_soc: float) -> float:
        home, battery = self.home, self._battery
        needs_kwh = self._needs_kwh[step] + home.unheated_kwh / battery.efficiency
        floor_soc = max(above_soc, battery.min_soc + needs_kwh / battery.capacity_kwh)
        return max(home.battery_w - home.power_to_w(floor_soc), 0)

    def to_take_w(self, below_soc: float) -> float:
        home = self.home
        return clamp(home.power_to_w(below_soc) - home.battery_w, 0, home.import_room_w)

    def buy_at_night(self, target_soc: float, cheaper_steps: int) -> None:
        """Keep the charge up to the target, and buy what the cheaper steps ahead cannot."""
        home, battery = self.home, self._battery
        target_soc = clamp(target_soc, battery.min_soc, battery.max_soc)
        held_w = min(home.power_to_w(target_soc), 0) - home.battery_w
        home.battery_w += clamp(held_w, 0, home.import_room_w)
        lacking_kwh = (target_soc - home.soc) * battery.capacity_kwh / battery.efficiency
        rate_w = min(1000 * battery.power_kw, home.battery_w + home.import_room_w)
        due_w = lacking_kwh * 3.6e6 / self._step_s - cheaper_steps * rate_w
        if due_w > 0:
            self._buy(min(due_w, rate_w) - home.battery_w)

    def answer(self, up_share: float, down_share: float) -> None:
        """Offer a reserve band, and serve its calls. The band is never more than can be served."""
        home, battery = self.home, self._battery
        least_w, most_w = power_range_w(
            battery, home.soc, self._step_s, battery.hard_min_soc, battery.hard_max_soc
        )
        whole_w = 1000 * battery.capacity_kwh / _BAND_H
        margin_w = (battery.min_soc - battery.hard_min_soc) * whole_w
        up_w = clamp(home.battery_w - least_w, 0, margin_w)
        room_w = min(most_w - home.battery_w, home.import_room_w)
        down_w = clamp(room_w, 0, (battery.hard_max_soc - battery.max_soc) * whole_w)
        home.band_w, home.up_w, home.down_w = up_w + down_w, up_share * up_w, down_share * down_w

    def _buy(self, power_w: float) -> None:
        power_w = clamp(power_w, 0, self.home.import_room_w)
        self.home.battery_w += power_w
        self.home.intraday_w += power_w
