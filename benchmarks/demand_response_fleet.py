"""Homes with the product's controller, guard and appliances, but no ledger, for long runs."""

import random
from functools import partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from deltagrid.agent.comfort import ComfortControl
from deltagrid.lab.thermal import ThermalLoad
from deltagrid.model.measurement import Measurement
from deltagrid.model.proposals import Span
from deltagrid.model.thermostat import HotWater, SpaceHeating
from deltagrid.plugins.demand_response.budget import Rates
from deltagrid.plugins.demand_response.controller import (
    Controller,
    Report,
    Tuning,
    period_for,
    total,
)
from deltagrid.plugins.forecast.method import Floats

from .demand_response_data import HALF_HOUR_S, ROOMS, START_S, TANK, Substation

__all__ = ["PRICE_PER_KWH", "Fleet", "Run", "run"]

PRICE_PER_KWH = 0.25  # synthetic and flat. The PV is a farm, so the homes buy all that they use.

_ZONE = ZoneInfo("Europe/London")
# The appliances differ from their settings by up to these shares.
_MISJUDGED = {
    "litres": 0.1,
    "thermostat_band_c": 0.3,
    "loss_w_per_k": 0.3,
    "air_kwh_per_k": 0.3,
    "wall_kwh_per_k": 0.3,
    "floor_kwh_per_k": 0.3,
}


class Fleet(NamedTuple):
    """`homes` are simulated, and stand for all the tanks. Some also have space heating."""

    tanks: float
    heated_homes: float
    homes: int = 8
    modulating: bool = True
    slot_seconds: int = 300
    legionella_cycle: bool = True
    pv_kw: float = 0  # the rating of all the PV; without it, no bias is discounted


class Run(NamedTuple):
    demand_w: Floats  # of the whole fleet, by the half hour
    temperatures_c: dict[str, Floats]  # by role: a row for each slot, a column for each load
    used_kwh: Floats  # by home: the energy taken, less the heat that is stored at the end


class _Load:
    def __init__(
        self, load: HotWater | SpaceHeating, slot_s: int, data: Substation, chance: random.Random
    ) -> None:
        errors = {
            key: getattr(load, key) * chance.uniform(1 - share, 1 + share)
            for key, share in _MISJUDGED.items()
            if hasattr(load, key)
        }
        weather = partial(_outdoor_c, data.outdoor_c.tolist())
        self.appliance = ThermalLoad(load.model_copy(update=errors), _ZONE, weather)
        self.guard = ComfortControl(load, _ZONE, slot_s)
        self.measurement = Measurement(0, temperature_c=self.appliance.temperature_c)
        self.log_c: list[float] = []
        self.taken_kwh = 0.0

    def run(self, time_s: int, slot_s: int, *, guarded: bool) -> float:
        setpoint_w = self.guard.setpoint_w(time_s, self.measurement) if guarded else None
        power_w = self.appliance.run(time_s, slot_s, setpoint_w) * 3.6 / slot_s
        self.taken_kwh += power_w * slot_s / 3.6e6
        self.log_c.append(temperature_c := self.appliance.temperature_c)
        self.measurement = Measurement(power_w, temperature_c=temperature_c)
        return power_w


def run(data: Substation, fleet: Fleet, places: range, tuning: Tuning | None) -> Run:
    """Through these half hours. With no `tuning`, the loads are left to their thermostats."""
    slot_s, period_s, homes = fleet.slot_seconds, period_for(fleet.slot_seconds), []
    for number in range(fleet.homes):
        chance = random.Random(number)
        keys = {"modulating": fleet.modulating, "legionella_cycle": fleet.legionella_cycle}
        settings: dict[str, HotWater | SpaceHeating] = {
            "hot_water": TANK.model_copy(update=keys | {"seed": number})
        }
        if number < round(fleet.homes * fleet.heated_homes / fleet.tanks):
            start = {"outdoor_c": data.outdoor_c[places.start : places.start + 48].mean().item()}
            settings["space_heating"] = ROOMS.model_copy(
                update=start | {"modulating": fleet.modulating}
            )
        loads = {role: _Load(load, slot_s, data, chance) for role, load in settings.items()}
        pv_kw = fleet.pv_kw / fleet.tanks
        homes.append((Controller(settings, _ZONE, slot_s, tuning or Tuning(), pv_kw), loads))
    everything = [(role, load) for _, loads in homes for role, load in loads.items()]
    community, past_w, demand_w = Report(), (0.0, 0.0), []
    for place in places:
        start_s, sum_w = START_S + place * HALF_HOUR_S, 0.0
        flicker = np.repeat(data.flicker[place], 180).reshape(-1, period_s).mean(axis=1)
        for step, pv_w in enumerate((data.pv_w[place] * flicker / fleet.tanks).tolist()):
            time_s = start_s + step * period_s
            if tuning:
                community = total(_steer(*home, time_s, past_w, community) for home in homes)
            for slot_start_s in range(time_s, time_s + period_s, slot_s):
                for _, load in everything:
                    sum_w += load.run(slot_start_s, slot_s, guarded=bool(tuning))
            past_w = pv_w, float(data.forecast_w[place] / fleet.tanks)
        demand_w.append(sum_w * slot_s / HALF_HOUR_S * fleet.tanks / fleet.homes)
    temperatures_c = {
        wanted: np.array([load.log_c for role, load in everything if role == wanted]).T
        for wanted in dict(everything)
    }
    used_kwh = [
        sum(load.taken_kwh - load.appliance.model.heat_kwh for load in loads.values())
        for _, loads in homes
    ]
    return Run(np.array(demand_w), temperatures_c, np.array(used_kwh))


def _steer(
    controller: Controller,
    loads: dict[str, _Load],
    time_s: int,
    past_w: tuple[float, float],
    community: Report,
) -> Report:
    devices = {role: load.measurement for role, load in loads.items()}
    price, taken_w = PRICE_PER_KWH, sum(each.power_w or 0 for each in devices.values())
    rates = Rates(price, price, price, price, price, price, -taken_w)
    report = controller.step(time_s, *past_w, devices, community, rates=rates)
    for role, load in loads.items():
        power_w = controller.loads[role].setpoint_w
        until_s = time_s + controller.period_s
        load.guard.proposals = () if power_w is None else (Span(time_s, until_s, power_w),)
    return report


def _outdoor_c(half_hourly_c: list[float], time_s: float) -> float:
    return half_hourly_c[int((time_s - START_S) // HALF_HOUR_S)]
