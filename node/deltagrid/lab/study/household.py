"""One home through the period: its surplus feeds its heater, and its battery follows the rest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from deltagrid_chaincode.rules import Offer
from deltagrid_chaincode.units import MILLIWH_PER_KWH

from ...agent.heater import HeaterControl
from ...model.battery import clamp, followed_w, power_range_w, soc_after
from .inputs import Home
from .period import DAY_S, Floats, Period
from .sizing import Plant

__all__ = ["Flows", "Household", "run_alone", "steps_after_warm_up"]

_WARM_UP_S = 7 * DAY_S


class Flows(NamedTuple):
    """A home's energy flows, with one entry per step."""

    pv_kwh: Floats
    demand_kwh: Floats
    heater_kwh: Floats
    battery_kwh: Floats  # positive charges; without reserve calls
    soc: Floats  # at the step's end
    intraday_kwh: Floats  # the part of the charging that was bought at short notice
    band_kw: Floats  # held ready in both directions
    up_kwh: Floats
    down_kwh: Floats

    @property
    def net_kwh(self) -> Floats:
        """The net export. Reserve calls are left out, because the reserve market pays for them."""
        return self.pv_kwh - self.demand_kwh - self.heater_kwh - self.battery_kwh


def steps_after_warm_up(period: Period) -> Iterator[int]:
    """Yield the steps of the period's last week as a warm-up, and then all its steps.

    Batteries then start with about the charge that they end with. Otherwise their first charge
    would count as a saving, and 365 times over for a profile of one day.
    """
    count = len(period)
    return (step % count for step in range(-_WARM_UP_S // period.step_s, count))


class Household:
    """One home's heater and battery, simulated step by step.

    In each step call `begin`, change the planned powers if needed, and call `finish`.
    """

    def __init__(self, home: Home, plant: Plant, period: Period) -> None:
        self.home, self.battery, self._period = home, plant.battery, period
        self._step_s, self._w_per_kwh = period.step_s, 1000 / period.step_h
        self._pv_kwh = plant.pv_kw * home.pv_kwh_per_kw
        if home.export_kwh is not None:
            self._pv_kwh = self._pv_kwh + home.export_kwh
        surplus_kwh = self._pv_kwh - home.demand_kwh
        self.surpluses_w: list[float] = (surplus_kwh * self._w_per_kwh).tolist()
        self._heater = home.heater and HeaterControl(home.heater, period.zone, period.step_s)
        self._rows = [(0.0,) * 7] * len(period)
        self._step = self._time_s = 0
        self.soc = self.battery.min_soc if self.battery else 0.0
        self.heater_w = self.battery_w = self.intraday_w = 0.0
        self.band_w = self.up_w = self.down_w = 0.0

    @property
    def net_w(self) -> float:
        return self.surpluses_w[self._step] - self.heater_w - self.battery_w

    @property
    def import_room_w(self) -> float:
        return max(1000 * self.home.contracted_kw + self.net_w, 0)

    @property
    def unheated_kwh(self) -> float:
        """What the heater still needs today, after this step."""
        left = self._heater.remaining_milliwh(self._time_s) if self._heater else 0
        return left / MILLIWH_PER_KWH - self.heater_w / self._w_per_kwh

    def begin(self, step: int) -> None:
        self._step = step
        if self._heater:
            if not step:
                self._heater.start_over()
            self._time_s = int(self._period.edges_s[step])
            self.heat(order_w=0)
        if battery := self.battery:
            spare_w = followed_w(self.surpluses_w[step], self.heater_w)
            low, high = battery.min_soc, battery.max_soc
            if self.soc >= high if spare_w > 0 else self.soc <= low:  # a shortcut for half the year
                self.battery_w = 0.0
            else:
                limits_w = power_range_w(battery, self.soc, self._step_s, low, high)
                self.battery_w = clamp(spare_w, *limits_w)

    def heat(self, order_w: float) -> None:
        if heater := self._heater:
            wanted_w = heater.setpoint_w(self._time_s, self.surpluses_w[self._step], order_w)
            left_kwh = heater.remaining_milliwh(self._time_s) / MILLIWH_PER_KWH
            self.heater_w = min(wanted_w, left_kwh * self._w_per_kwh)

    def offer(self) -> Offer:
        offer = self._heater and self._heater.offer(self._time_s, self._heated_milliwh())
        if not offer:
            return Offer(0, 0, all_or_nothing=False)
        return Offer(offer.spare_w, offer.capacity_milliwh, offer.all_or_nothing)

    def power_to_w(self, soc: float) -> float:
        """The power that ends the step nearest this charge, or the daily range's nearer end."""
        assert self.battery
        soc = clamp(soc, self.battery.min_soc, self.battery.max_soc)
        return sum(power_range_w(self.battery, self.soc, self._step_s, soc, soc))

    def finish(self) -> None:
        if self._heater:
            self._heater.store(self._heated_milliwh(), self._time_s)
        if self.battery and (power_w := self.battery_w + self.down_w - self.up_w):
            self.soc = soc_after(self.battery, self.soc, power_w, self._step_s)
        reserve_w = self.band_w, self.up_w, self.down_w
        row = self.heater_w, self.battery_w, self.soc, self.intraday_w, *reserve_w
        self._rows[self._step] = row

    def flows(self) -> Flows:
        heater_w, battery_w, soc, intraday_w, band_w, up_w, down_w = np.array(self._rows).T
        kwh_per_w = 1 / self._w_per_kwh
        return Flows(
            self._pv_kwh,
            self.home.demand_kwh,
            heater_w * kwh_per_w,
            battery_w * kwh_per_w,
            soc,
            intraday_w * kwh_per_w,
            band_w / 1000,
            up_w * kwh_per_w,
            down_w * kwh_per_w,
        )

    def _heated_milliwh(self) -> int:
        return round(self.heater_w / self._w_per_kwh * MILLIWH_PER_KWH)


def run_alone(home: Home, plant: Plant, period: Period) -> Flows:
    household = Household(home, plant, period)
    if home.heater or plant.battery:
        for step in steps_after_warm_up(period):
            household.begin(step)
            household.finish()
    return household.flows()
