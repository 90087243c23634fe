"""Finding the cheapest plan for a home, with an exact solver.

It follows Faia et al. 2019 (doi:10.3390/en12091645), with HiGHS in place of a particle swarm.
Whatever could make the problem infeasible is allowed at a high price, and reported.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .program import Columns, Program
from .site import Battery, Deferrable, Floats, Heater, Outlook, Site

__all__ = ["Model", "Schedule", "Trade", "billed_peak_kw", "deferrable_starts", "optimise", "solve"]

_TINY_KW = 1e-6
# In times the dearest price. A grid limit gives way last.
_WISH, _LIMIT = 100, 1000
_LEAST_BILLED, _TOLERATED, _EXCESS_WEIGHT = 0.85, 1.05, 3

Schedule = dict[str, Floats]  # kW by step: battery (charging), heater, curtailed, cut, deferrables


class Trade(NamedTuple):
    """Power that can be traded with the neighbours in one direction, and its price."""

    most_kw: Floats
    price_per_kwh: Floats


def deferrable_starts(load: Deferrable, steps: int, step_h: float) -> tuple[range, int]:
    """The steps at which it may start, and how many it runs for."""
    length = math.ceil(round(load.hours / step_h, 6))
    last = min(steps, math.floor(round(load.done_by_h / step_h, 6))) - length
    return range(math.ceil(round(load.not_before_h / step_h, 6)), last + 1), length


def billed_peak_kw(peak_kw: float, contracted_kw: float | None) -> float:
    if contracted_kw is None:
        return peak_kw
    excess_kw = max(peak_kw - _TOLERATED * contracted_kw, 0)
    return max(peak_kw, _LEAST_BILLED * contracted_kw) + (_EXCESS_WEIGHT - 1) * excess_kw


def leftover_per_kwh(battery: Battery, outlook: Outlook) -> float:
    """Give the value of a kWh that is left in the battery at the plan's end.

    By default it follows the mean selling price, so that the plan neither dumps nor hoards energy.
    """
    if battery.final_soc is not None:
        return 0
    if battery.leftover_per_kwh is not None:
        return battery.leftover_per_kwh
    return max(float(outlook.sell_per_kwh.mean()), 0) * battery.efficiency


def optimise(site: Site, outlook: Outlook, time_limit_s: float) -> Schedule:
    """Find the cheapest schedule for one home. Raises SolverError."""
    program = Program(time_limit_s)
    return solve(program, [Model(program, site, outlook)])[0]


def solve(program: Program, models: Sequence["Model"]) -> list[Schedule]:
    """Solve the program, and return each model's schedule.

    Opposite flows in one step, such as import and export, are forbidden at first only where prices
    reward them. If a solution has others, they are forbidden too, and it is solved again.
    """
    while True:
        values = program.solve()
        if not sum(model.exclude_opposites(values) for model in models):
            return [model.schedule(values) for model in models]


class Model:
    """The columns and rows of one home under one outlook. Several models may share a program.

    `widths` lets each of the outlook's values last for several steps, if no load is deferrable or
    all-or-nothing. `tanks` are more heaters, by name. `trades` are what the home may buy from its
    neighbours, and what it may sell to them.
    """

    def __init__(
        self,
        program: Program,
        site: Site,
        outlook: Outlook,
        widths: Floats | float = 1,
        tanks: Mapping[str, Heater] = {},
        trades: tuple[Trade, Trade] | None = None,
    ) -> None:
        self._program = program
        self._outlook, self._steps = outlook, (steps := len(outlook.pv_kw))
        step_h, pv_kw, demand_kw, buy, sell = outlook
        self._hours = np.full(steps, step_h) * widths
        dearest = max(
            np.abs(buy).max(), np.abs(sell).max(), site.cuts.share and site.cuts.discomfort_per_kwh
        )
        self._penalty = max(dearest + site.grid.peak_per_kw / step_h, 0.01)
        self.loads: dict[str, list[tuple[float, Columns]]] = {}  # the terms of each one's kW
        self._opposites: list[tuple[Columns, Columns, Floats, Floats, NDArray[np.bool_]]] = []
        if site.pv.curtailable:
            self.loads["curtailed"] = [(1, program.columns(steps, pv_kw))]
        if site.cuts.share:
            cost = site.cuts.discomfort_per_kwh * self._hours
            cut = program.columns(steps, site.cuts.share * demand_kw, cost=cost)
            self.loads["cut"] = [(-1, cut)]
        if site.battery:
            self._add_battery(site.battery)
        self._heaters = {"heater": site.heater, **tanks} if site.heater else tanks
        for name, heater in self._heaters.items():
            self._add_heater(name, heater)
        for load in site.deferrable:
            self._add_deferrable(load)
        self._add_grid(site, trades)
        for first, second, first_kw, second_kw, tempting in self._opposites:
            self._exclude(
                first[tempting], second[tempting], first_kw[tempting], second_kw[tempting]
            )

    def exclude_opposites(self, values: Floats) -> bool:
        """Forbid the opposite flows that this solution has in one step. False if it has none."""
        found = False
        for first, second, first_kw, second_kw, excluded in self._opposites:
            both = (np.minimum(values[first], values[second]) > _TINY_KW) & ~excluded
            self._exclude(first[both], second[both], first_kw[both], second_kw[both])
            excluded |= both
            found |= bool(both.any())
        return found

    def schedule(self, values: Floats) -> Schedule:
        return {
            name: np.sum([factor * values[columns] for factor, columns in terms], axis=0)
            for name, terms in self.loads.items()
        }

    def _exclude(
        self, first: Columns, second: Columns, first_kw: Floats, second_kw: Floats
    ) -> None:
        if len(first):
            which = self._program.columns(len(first), 1, whole=True)
            self._program.rows([(1, first), (-first_kw, which)], upper=0)
            self._program.rows([(1, second), (second_kw, which)], upper=second_kw)

    def _add_battery(self, battery: Battery) -> None:
        program, steps, step_h = self._program, self._steps, self._hours
        _, _, _, buy, sell = self._outlook
        capacity, power_kw = battery.capacity_kwh, np.full(steps, battery.power_kw)
        start, floor = battery.soc * capacity, battery.min_soc * capacity
        charge = program.columns(steps, power_kw)
        discharge = program.columns(steps, power_kw, cost=battery.wear_per_kwh * step_h)
        worth = np.append(np.zeros(steps - 1), leftover_per_kwh(battery, self._outlook))
        ceiling = battery.max_soc * capacity
        stored = program.columns(steps, max(ceiling, start), lower=min(floor, start), cost=-worth)
        before = np.append(program.columns(1, start, lower=start), stored[:-1])
        flows = [(-battery.efficiency * step_h, charge), (step_h / battery.efficiency, discharge)]
        program.rows([(1, stored), (-1, before), *flows], lower=0, upper=0)
        if not floor <= start <= ceiling:  # it is to come back into its range as soon as it can
            outside = program.columns(steps, cost=_WISH * self._penalty * step_h)
            program.rows([(1, stored), (1, outside)], lower=floor)
            program.rows([(1, stored), (-1, outside)], upper=ceiling)
        if battery.final_soc is not None:
            over, under = (program.columns(1, cost=_WISH * self._penalty) for _ in range(2))
            final = battery.final_soc * capacity
            program.total([(1, stored[-1:]), (-1, over), (1, under)], final, final)
        self.loads["battery"] = [(1, charge), (-1, discharge)]
        self._opposites.append((charge, discharge, power_kw, power_kw, np.minimum(buy, sell) < 0))

    def _add_heater(self, name: str, heater: Heater) -> None:
        program, step_kwh = self._program, heater.power_kw * self._outlook.step_h
        duty = program.columns(self._steps, 1, whole=not heater.modulating)
        needs_kwh = heater.needs_kwh
        if step_kwh and not heater.modulating:
            needs_kwh = math.ceil(round(needs_kwh / step_kwh, 6)) * step_kwh
        short = program.columns(1, cost=_WISH * self._penalty)
        program.total([(heater.power_kw * self._hours, duty), (1, short)], needs_kwh, needs_kwh)
        self.loads[name] = [(heater.power_kw, duty)]

    def _add_deferrable(self, load: Deferrable) -> None:
        program, steps = self._program, self._steps
        starts, length = deferrable_starts(load, steps, self._outlook.step_h)
        allowed = np.isin(np.arange(-length, steps), starts)
        start = program.columns(steps + length, allowed, whole=True)
        program.total([(1, start)], bool(starts), bool(starts))
        began = [start[length - ago : length - ago + steps] for ago in range(length)]
        self.loads[f"deferrable:{load.id}"] = [(load.power_kw, columns) for columns in began]

    def _add_grid(self, site: Site, trades: tuple[Trade, Trade] | None) -> None:
        program, steps, grid = self._program, self._steps, site.grid
        step_h, (_, pv_kw, demand_kw, buy, sell) = self._hours, self._outlook
        battery_kw = site.battery.power_kw if site.battery else 0
        loads_kw = sum(load.power_kw for load in self._heaters.values())
        loads_kw += sum(load.power_kw for load in site.deferrable)
        most_in_kw, most_out_kw = demand_kw + battery_kw + loads_kw, pv_kw + battery_kw
        imported = program.columns(steps, most_in_kw, cost=buy * step_h)
        exported = program.columns(steps, most_out_kw, cost=-sell * step_h)
        loads = [(-factor, columns) for terms in self.loads.values() for factor, columns in terms]
        for sign, (most_kw, price) in zip((1, -1), trades or (), strict=False):
            loads.append((sign, program.columns(steps, most_kw, cost=sign * price * step_h)))
        deficit_kw = demand_kw - pv_kw
        program.rows([(1, imported), (-1, exported), *loads], lower=deficit_kw, upper=deficit_kw)
        for flow, most_kw, limit_kw in (
            (imported, most_in_kw, grid.import_limit_kw),
            (exported, most_out_kw, grid.export_limit_kw),
        ):
            if len(at_risk := flow[most_kw > limit_kw]):
                cost = _LIMIT * self._penalty * step_h[most_kw > limit_kw]
                excess = program.columns(len(at_risk), cost=cost)
                program.rows([(1, at_risk), (-1, excess)], upper=limit_kw)
        if grid.peak_per_kw:
            contracted_kw = grid.contracted_kw or 0
            billed = program.columns(1, lower=_LEAST_BILLED * contracted_kw, cost=grid.peak_per_kw)
            program.rows([(1, imported), (-1, billed)], upper=0)
            if grid.contracted_kw is not None:
                allowance_kw = (_EXCESS_WEIGHT - 1) * _TOLERATED * contracted_kw
                program.rows([(_EXCESS_WEIGHT, imported), (-1, billed)], upper=allowance_kw)
        self._opposites.append((imported, exported, most_in_kw, most_out_kw, sell > buy))
