"""The `planner` plugin: uses the neighbourhood's surplus, and buys the rest when cheapest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from deltagrid.model.local_time import local_day
from deltagrid.model.series import PLANNED_EXPORT
from deltagrid.plugins import Context, Outputs, Price, Section, Series, View

from .car import Stay, stay_of
from .connection import Connection
from .neighbourhood import CHARGE, PROSPECT, TANK_ROOM, survey
from .pooling import Part, Pools
from .program import SolverError
from .prospect import STEP_S, Prospects
from .site import Floats
from .steering import Steering

__all__ = ["PlannerPlugin"]

_DAY_STEPS, _MOST_STEPS = 24 * 4, 36 * 4
_TOLD_STEPS = 8  # of a tank's room and a battery's charge, for a neighbour that reads them late


class PlannerPlugin:
    """Plans the heater, battery and car: surplus first, and the rest in the cheapest hours."""

    class Settings(Section):
        connection_spare_kw: float | None = Field(default=None, gt=0)
        """All heaters and batteries together may buy at most this power. Give every home the same
        value. Cars do not count. By default, there is no limit."""
        demand_per_home_kw: float = Field(default=0.3, ge=0, le=1000)
        """A home's mean inflexible demand is taken to be this, until it has been measured."""
        wear_per_kwh: float = Field(default=0, ge=0, le=1e6)
        """Each kWh from a battery costs this much in wear."""
        solver_seconds: float = Field(default=30, ge=0, le=600)
        """If the solver takes longer than this, the safe plan applies."""

    version = "3"
    period_s = neighbours_s = STEP_S
    reads_neighbours = True

    def __init__(self, settings: Settings, context: Context) -> None:
        self._settings, (self._community, self._member, _) = settings, context
        members = self._community.members
        self._number = [member.id for member in members].index(self._member.id)
        self._prospects = Prospects(self._community, settings.demand_per_home_kw)
        connection = Connection(members, settings.connection_spare_kw, self._community.zone)
        self._pools = Pools(members, connection, settings.wear_per_kwh, settings.demand_per_home_kw)
        self._has_batteries = any(member.battery for member in members)
        self._usual_prices = np.full((2, _DAY_STEPS), np.nan)  # the latest, by time of day
        self._steering = Steering(self._member, self._number, connection)

    def step(self, view: View) -> Outputs:
        start_s = int(view.time_s // STEP_S) * STEP_S
        today = round((local_day(view.time_s, self._community.zone).end_s - start_s) / STEP_S)
        prices = _price_steps(view.prices, start_s, view.time_s)
        if (self._has_batteries or self._member.car) and prices.shape[1] >= today:
            prices = self._for_a_day(prices, start_s)
        times_s = start_s + STEP_S * np.arange(max(prices.shape[1], today), dtype=np.float64)
        own_kw = self._prospects.own(self._member, view, times_s)
        stay = stay_of(self._member, view, self._community.zone, times_s)
        no_room = _shared(TANK_ROOM, start_s, np.zeros(min(today, _TOLD_STEPS)))
        steps = today if self._member.heater else len(times_s)  # tomorrow's tank is not planned
        outputs = Outputs((no_room, _shown(PLANNED_EXPORT, "W", start_s, 1000 * own_kw[:, :steps])))
        if view.heater_remaining_wh or stay or (self._member.battery and "battery" in view.devices):
            outputs = self._plan(view, times_s, today, prices, own_kw, stay)
        for series in outputs.series:
            if series.name == "car_plan":  # the neighbours cannot count on what the car takes
                own_kw[:, : len(series.values)] -= np.array(series.values) / 1000
        prospect = _shared(PROSPECT, start_s, own_kw[1], own_kw[0], own_kw[2])
        return replace(outputs, series=(prospect, *outputs.series))

    def _for_a_day(self, prices: Floats, start_s: int) -> Floats:
        """Extend the prices to 24 hours, for a battery or a car that must plan for the night."""
        places = (start_s // STEP_S + np.arange(_DAY_STEPS)) % _DAY_STEPS
        self._usual_prices[:, places[: prices.shape[1]]] = prices[:, :_DAY_STEPS]
        later = self._usual_prices[:, places[prices.shape[1] :]]
        return np.hstack([prices, np.where(np.isnan(later), prices[:, -1:], later)])

    def _plan(
        self,
        view: View,
        times_s: Floats,
        today: int,
        prices: Floats,
        own_kw: Floats,
        stay: Stay | None,
    ) -> Outputs:
        members, number, start_s = self._community.members, self._number, int(times_s[0])
        homes = survey(members, number, view, self._prospects, own_kw, times_s)
        room_kwh, soc = float(homes.tank_room_kwh[number]), float(homes.soc[number])
        if prices.shape[1] < today:
            return self._safe(room_kwh, soc, start_s, today, "prices are not known up to midnight")
        try:
            seconds = self._settings.solver_seconds
            part = self._pools.plan(number, homes, prices, today, seconds, stay)
        except SolverError as error:
            return self._safe(room_kwh, soc, start_s, today, f"the solver stopped ({error})")
        outputs = self._steering.follow(part, own_kw[1], soc, start_s, today)
        export_kw = own_kw[:, : part.heater_kw.shape[1]] - part.heater_kw - part.battery_kw
        export_kw -= part.car.power_kw if part.car else 0
        export = _shown(PLANNED_EXPORT, "W", start_s, 1000 * export_kw)
        series = self._published(part, room_kwh, soc, start_s, today)
        return replace(outputs, series=(*series, export))

    def _safe(self, room_kwh: float, soc: float, start_s: int, today: int, cause: str) -> Outputs:
        note = f"{cause}, so the safe plan applies"
        home = self._member
        loads = {"heater_plan": home.heater, "battery_plan": home.battery, "car_plan": home.car}
        notes = (Series(name, "W", start_s, STEP_S, (), note=note) for name in loads if loads[name])
        return replace(self._steering.safe(room_kwh, soc, start_s, today), series=tuple(notes))

    def _published(
        self, part: Part, room_kwh: float, soc: float, start_s: int, today: int
    ) -> tuple[Series, ...]:
        series = []
        if heater := self._member.heater:
            heater_kw = part.heater_kw[:, :today]
            left_kwh = room_kwh - np.cumsum(np.append(0, heater_kw.mean(axis=0))) * STEP_S / 3600
            room = left_kwh[:-1] / heater.capacity_kwh
            series.append(_shared(TANK_ROOM, start_s, room[:_TOLD_STEPS]))
            short_kwh = room_kwh - heater_kw.sum(axis=1).min() * STEP_S / 3600
            late = f"{short_kwh:.2f} kWh may not fit in the time or the connection"
            note = late if short_kwh >= 0.01 else ""
            series.append(_shown("heater_plan", "W", start_s, 1000 * heater_kw, note))
        if part.car:
            series.append(_shown("car_plan", "W", start_s, 1000 * part.car.power_kw))
        if np.isfinite(soc):
            charge = np.append(soc, part.soc.mean(axis=0))
            series.append(_shared(CHARGE, start_s, charge[:_TOLD_STEPS]))
            series.append(_shown("battery_plan", "W", start_s, 1000 * part.battery_kw))
            series.append(_shown("battery_charge_plan", "%", start_s, 100 * part.soc))
        return tuple(series)


def _price_steps(prices: Sequence[Price], start_s: int, now_s: float) -> Floats:
    """Rows of buying and selling prices, for each step up to the first that has none."""
    times_s = np.maximum(start_s + STEP_S * (np.arange(_MOST_STEPS) + 0.5), now_s)[:, None]
    from_s, until_s, *columns = np.array(prices, dtype=np.float64).reshape(-1, 4).T
    holds = (from_s <= times_s) & (times_s < until_s)
    known = np.logical_and.accumulate(holds.any(axis=1))
    return np.array(columns)[:, holds[known].argmax(axis=1)] if known[0] else np.zeros((2, 0))


def _shared(name: str, start_s: int, values: Floats, *band: Floats) -> Series:
    expected, *ends = (tuple(curve.round(3).tolist()) for curve in (values, *band))
    lower, upper = ends or ((), ())
    return Series(name, "", start_s, STEP_S, expected, lower, upper, shared=True)


def _shown(name: str, unit: str, start_s: int, by_sky: Floats, note: str = "") -> Series:
    """A series for the home's page: the mean of the plans for all skies, with their range."""
    curves = by_sky.mean(axis=0), by_sky.min(axis=0), by_sky.max(axis=0)
    values, lower, upper = (tuple((curve.round(1) + 0.0).tolist()) for curve in curves)
    return Series(name, unit, start_s, STEP_S, values, lower, upper, note)
