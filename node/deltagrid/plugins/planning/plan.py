"""Making a plan, with its cost and shortfalls: the cheapest, or a safe one if the solver fails."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .optimiser import Schedule, billed_peak_kw, deferrable_starts, optimise
from .program import SolverError
from .site import Battery, Floats, Outlook, Site

__all__ = ["Plan", "charge_curve", "make_plan"]

_TINY = 1e-5


class Plan(NamedTuple):
    """A schedule and its results. `cost` is money for energy, wear and the peak, not discomfort."""

    optimal: bool
    cost: float
    schedule: Schedule
    grid_kw: Floats  # positive imports
    soc: Floats | None  # at the end of each step
    unserved_kwh: float
    warnings: list[str]


def make_plan(site: Site, outlook: Outlook, time_limit_s: float = 30) -> Plan:
    try:
        schedule, failure = optimise(site, outlook, time_limit_s), []
    except SolverError as error:
        schedule = _safe_schedule(site, outlook)
        failure = [f"the solver stopped ({error}), so this plan is safe but not the cheapest"]
    step_h, pv_kw, demand_kw, buy, sell = outlook
    grid_kw = demand_kw - pv_kw + sum(schedule.values())
    cost = float(np.where(grid_kw > 0, buy, sell) @ grid_kw) * step_h
    cost += site.grid.peak_per_kw * billed_peak_kw(max(grid_kw.max(), 0), site.grid.contracted_kw)
    soc = None
    if battery := site.battery:
        power_kw = schedule["battery"]
        soc = charge_curve(battery, power_kw, step_h)
        cost += battery.wear_per_kwh * float(np.maximum(-power_kw, 0).sum()) * step_h
    unserved_kwh = abs(float(np.sum(schedule.get("cut", 0)))) * step_h
    plan = Plan(not failure, cost, schedule, grid_kw, soc, unserved_kwh, failure)
    plan.warnings.extend(_shortfalls(site, step_h, plan))
    return plan


def charge_curve(battery: Battery, power_kw: Floats, step_h: float) -> Floats:
    """The state of charge at the end of each step."""
    stored_kw = np.where(power_kw > 0, power_kw * battery.efficiency, power_kw / battery.efficiency)
    return battery.soc + np.cumsum(stored_kw, axis=-1) * step_h / battery.capacity_kwh


def _safe_schedule(site: Site, outlook: Outlook) -> Schedule:
    """Make a schedule without the solver.

    Loads run as early as the grid's limit allows. The battery only charges back to its floor.
    """
    step_h, pv_kw, demand_kw, _, _ = outlook
    steps, schedule = len(pv_kw), Schedule()
    for load in site.deferrable:
        starts, length = deferrable_starts(load, steps, step_h)
        running = np.isin(np.arange(steps), range(starts[0], starts[0] + length) if starts else ())
        schedule[f"deferrable:{load.id}"] = np.where(running, load.power_kw, 0.0)

    def early(power_kw: float, energy_kwh: float, modulating: bool = True) -> Floats:
        room_kw = site.grid.import_limit_kw - demand_kw + pv_kw - sum(schedule.values())
        most_kw = np.clip(room_kw, 0, power_kw) if modulating else power_kw * (room_kw >= power_kw)
        wanted_kw = np.clip(energy_kwh / step_h - np.cumsum(most_kw) + most_kw, 0, most_kw)
        return np.where(wanted_kw > _TINY, wanted_kw if modulating else most_kw, 0.0)

    if battery := site.battery:
        lacking_kwh = (battery.min_soc - battery.soc) * battery.capacity_kwh / battery.efficiency
        schedule["battery"] = early(battery.power_kw, lacking_kwh)
    if heater := site.heater:
        schedule["heater"] = early(heater.power_kw, heater.needs_kwh, heater.modulating)
    if site.pv.curtailable:
        exported_kw = pv_kw - demand_kw - sum(schedule.values())
        schedule["curtailed"] = np.maximum(exported_kw - site.grid.export_limit_kw, 0)
    return schedule


def _shortfalls(site: Site, step_h: float, plan: Plan) -> Iterator[str]:
    if (excess_kw := plan.grid_kw.max() - site.grid.import_limit_kw) > _TINY:
        yield f"import exceeds its limit by up to {excess_kw:.3f} kW"
    if (excess_kw := -plan.grid_kw.min() - site.grid.export_limit_kw) > _TINY:
        yield f"export exceeds its limit by up to {excess_kw:.3f} kW"
    if (battery := site.battery) and plan.soc is not None:
        if not battery.min_soc <= battery.soc <= battery.max_soc:
            yield f"the battery starts at {battery.soc:.0%}, outside its range"
        if battery.final_soc is not None and abs(plan.soc[-1] - battery.final_soc) > _TINY:
            yield f"the battery ends at {plan.soc[-1]:.0%}, not at {battery.final_soc:.0%}"
    if site.heater:
        short_kwh = site.heater.needs_kwh - plan.schedule["heater"].sum() * step_h
        if short_kwh > _TINY:
            yield f"the heater stays {short_kwh:.3f} kWh short"
    for load in site.deferrable:
        if not deferrable_starts(load, len(plan.grid_kw), step_h)[0]:
            yield f"{load.id} does not fit its time, and is left out"
