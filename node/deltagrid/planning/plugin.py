"""The `planner` plugin: heats with the neighbourhood's surplus, and buys the rest when cheapest."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from ..errors import InputError
from ..forecast.method import Site as Place
from ..forecast.sun import sun_at
from ..local_time import local_day
from ..plugins import Context, Outputs, Section, Series, SetPoint, View
from .plan import make_plan
from .site import Floats, Grid, Heater, Outlook, Site

__all__ = ["PlannerPlugin"]

_STEP_S = 900
_CLEARNESS, _REMAINING = "clearness", "heater_remaining_wh"
_CLEAR_SKY_YIELD = 0.8  # kW from each kW of panels, at 1000 W/m2
_WATCHED_S = 2 * 3600
_SKY_MEMORY_H = 6
_LEAST_SUN = 0.1
# Energy that is bought early cannot be unbought when the sun comes out.
_WORTH_OF_WAITING_PER_H = 0.005  # of the mean price


def _reported(name: str, view: View, own: Sequence[Series]) -> list[float]:
    """What this home and its neighbours have lately shared under a name."""
    everyones = [*own, *(series for shared in view.neighbours.values() for series in shared)]
    recent = (series for series in everyones if view.time_s - series.start_s < _WATCHED_S)
    return [series.values[0] for series in recent if series.name == name and series.values]


class PlannerPlugin:
    """Heats the water from surplus, and buys what is lacking in the cheapest hours."""

    class Settings(Section):
        connection_spare_kw: float | None = Field(default=None, gt=0)
        demand_per_home_kw: float = Field(default=0.3, ge=0)

    version = "1"
    period_s = _STEP_S
    reads_neighbours = True

    def __init__(self, settings: Settings, context: Context) -> None:
        community, self._member, _ = context
        if community.latitude is None or community.longitude is None:
            raise InputError("the planner needs latitude and longitude in community.toml")
        self._settings, self._community = settings, community
        self._place = Place(community.latitude, community.longitude)
        heaters_kw = sum(member.heater.power_kw for member in community.members if member.heater)
        self._share = self._member.heater.power_kw / heaters_kw if self._member.heater else 0

    def step(self, view: View) -> Outputs:
        start_s = int(view.time_s // _STEP_S) * _STEP_S
        facts = {_CLEARNESS: self._own_clearness(view), _REMAINING: view.heater_remaining_wh}
        shared = tuple(
            Series(name, "", start_s, _STEP_S, (value,), shared=True)
            for name, value in facts.items()
            if value is not None
        )
        heater = self._member.heater
        day_end_s = local_day(view.time_s, self._community.zone).end_s
        spare_kw = self._settings.connection_spare_kw
        # Under a limit, end a step early: the agent finishes a late tank at full power.
        end_s = max(day_end_s - _STEP_S, start_s + _STEP_S) if spare_kw else day_end_s
        times_s = np.arange(start_s, end_s, _STEP_S, dtype=np.float64)
        prices = [next((p for p in view.prices if t < p.until_s), None) for t in times_s]
        known = [price for price in prices if price]
        if not heater or not view.heater_remaining_wh or len(known) < len(prices):
            return Outputs(shared)  # the heater's own top-up is the safe plan
        buy, sell = np.array([(price.buy_per_kwh, price.sell_per_kwh) for price in known]).T
        hours_left = (day_end_s - times_s) / 3600
        buy = buy + _WORTH_OF_WAITING_PER_H * np.abs(buy).mean() * hours_left
        # The market hands surplus to the emptiest tanks first.
        wanted_wh = sum(max(amount, 0) for amount in _reported(_REMAINING, view, shared))
        share = (
            max(view.heater_remaining_wh / wanted_wh, self._share)
            if view.neighbours
            else self._share
        )
        free_kw = share * self._surplus_kw(times_s, _reported(_CLEARNESS, view, shared))
        site = Site(
            grid=Grid(import_limit_kw=self._share * spare_kw) if spare_kw else Grid(),
            heater=Heater(
                power_kw=heater.power_kw,
                needs_kwh=view.heater_remaining_wh / 1000,
                modulating=heater.modulating,
            ),
        )
        plan = make_plan(site, Outlook(_STEP_S / 3600, free_kw, 0 * free_kw, buy, sell))
        # Surplus is left to the market, which knows how much there really is.
        forced_w = np.where(plan.grid_kw > 1e-3, 1000 * plan.schedule["heater"], 0)
        if spare_kw and heater.modulating:
            forced_w = np.minimum(forced_w, 1000 * self._share * spare_kw)
        planned_w = tuple((1000 * plan.schedule["heater"]).round().tolist())
        note = "; ".join(plan.warnings)[:300]
        return Outputs(
            (*shared, Series("heater_plan", "W", start_s, _STEP_S, planned_w, note=note)),
            tuple(
                SetPoint(time_s, time_s + _STEP_S, power_w)
                for time_s, power_w in zip(times_s.tolist(), forced_w.tolist(), strict=True)
            ),
        )

    def _clear_yield(self, times_s: Floats) -> Floats:
        return _CLEAR_SKY_YIELD * sun_at(self._place, times_s).clear_sky_w_m2 / 1000

    def _own_clearness(self, view: View) -> float | None:
        """The last two hours' PV as a share of a clear sky's; None without panels or sun."""
        history = view.history
        pv_w = np.array(history.pv_w[-math.ceil(_WATCHED_S / history.step_s) :], dtype=np.float64)
        end_s = history.start_s + len(history.pv_w) * history.step_s
        clear = self._clear_yield(
            end_s - history.step_s * np.arange(len(pv_w) - 0.5, 0, -1, dtype=np.float64)
        )
        usable = np.isfinite(pv_w) & (clear > _LEAST_SUN)
        if not (self._member.pv_kw and usable.any()):
            return None
        return float(pv_w[usable].sum() / (1000 * self._member.pv_kw * clear[usable].sum()))

    def _surplus_kw(self, times_s: Floats, seen: Sequence[float]) -> Floats:
        """The whole community's. Hours of which nothing is known yet are hoped to be clear."""
        present = float(np.clip(np.median(seen), 0, 1.2)) if seen else 1.0
        clearness = 1 + (present - 1) * np.exp(-(times_s - times_s[0]) / 3600 / _SKY_MEMORY_H)
        members = self._community.members
        pv_kw = (
            sum(member.pv_kw for member in members)
            * clearness
            * self._clear_yield(times_s + _STEP_S / 2)
        )
        surplus_kw: Floats = pv_kw - len(members) * self._settings.demand_per_home_kw
        return np.maximum(surplus_kw, 0)
