"""Choosing one next step that suits several possible skies: a two-stage stochastic program.

Each sky has its own plan from the second step on. So energy is bought early only if that pays on
average, and the plan counts the value of knowing more later.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .optimiser import Model, Schedule, Trade, solve
from .program import Columns, Program
from .site import Battery, Floats, Grid, Heater, Outlook, Site

__all__ = ["Problem", "Tank", "Trades", "Wallbox", "hedge"]

_FINE_STEPS, _WIDEST = 1, 4
_TINY_KW, _TINY_KWH = 1e-9, 1e-6
_PAST_THE_FUSE = 10  # in times the dearest price
_NO_LIMITS = Grid.model_construct(import_limit_kw=np.inf, export_limit_kw=np.inf)


class Tank(NamedTuple):
    """A water heater's task for one day."""

    power_kw: float
    needs_kwh: float
    bought_kw: Floats  # the most that it may buy, by step; it is off where that is 0
    unbidden_kw: Floats  # what it takes from its own panels if left alone, by sky and step


class Wallbox(NamedTuple):
    """The further limits of the tank that is named "car"."""

    least_kw: float  # unless it is off
    phases: int
    fuse_kw: float  # on one phase
    due_kwh: Floats  # what it must have had by each step's end


class Problem(NamedTuple):
    """All that `hedge` plans from: the skies, the prices and one home's loads."""

    step_h: float
    net_kw: Floats  # PV less inflexible demand, by sky and step
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    breaks: NDArray[np.bool_]  # later steps are planned a few at a time, but never across these
    tanks: Mapping[str, Tank]
    battery: Battery | None
    battery_bought_kw: float  # the most that it may take from the grid, or give to it


class Trades(NamedTuple):
    """What the home may trade with its neighbours. Each array is indexed by sky and step."""

    bought: Trade
    sold: Trade
    may_sell: Floats  # 1 where the battery may give more than its home's demand


def hedge(
    problem: Problem,
    time_limit_s: float,
    trades: Trades | None = None,
    wallbox: Wallbox | None = None,
) -> Schedule:
    """Plan each load's kW by sky and step. All skies share the first step. Raises SolverError."""
    if not (problem.tanks or problem.battery):
        return {}
    starts: list[int] = []
    for step, is_break in enumerate(problem.breaks):
        if step <= _FINE_STEPS or is_break or step - starts[-1] == _WIDEST:
            starts.append(step)
    widths = np.diff([*starts, len(problem.breaks)])

    def merged(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, starts, axis=-1) / widths)

    coarse = problem._replace(
        net_kw=merged(problem.net_kw),
        buy_per_kwh=merged(problem.buy_per_kwh),
        sell_per_kwh=merged(problem.sell_per_kwh),
        tanks={
            name: Tank(power_kw, needs_kwh, merged(bought_kw), merged(unbidden_kw))
            for name, (power_kw, needs_kwh, bought_kw, unbidden_kw) in problem.tanks.items()
        },
    )
    no_trade = Trade(0 * problem.net_kw, 0 * problem.net_kw)
    bought, sold, may_sell = trades or Trades(no_trade, no_trade, np.ones_like(problem.net_kw))
    trades = Trades(Trade(*map(merged, bought)), Trade(*map(merged, sold)), merged(may_sell))
    program = Program(time_limit_s, presolve=False)  # it would take longer than the solving
    models = [
        _model(program, coarse, trades, sky, 1.0 * widths) for sky in range(len(coarse.net_kw))
    ]
    if wallbox:
        wallbox = wallbox._replace(due_kwh=wallbox.due_kwh[np.cumsum(widths) - 1])
        for model, net_kw in zip(models, coarse.net_kw, strict=True):
            _limit_car(program, model, coarse, wallbox, net_kw, problem.step_h * widths)
        _start_car(program, models[0], coarse, wallbox)
    firsts = np.array(
        [[columns[0] for terms in m.loads.values() for _, columns in terms] for m in models]
    )
    program.rows([(1, firsts[1:].ravel()), (-1, firsts[:-1].ravel())], lower=0, upper=0)
    schedules = solve(program, models)
    return {
        name: np.repeat([schedule[name] for schedule in schedules], widths, axis=1)
        for name in schedules[0]
    }


def _model(program: Program, problem: Problem, trades: Trades, sky: int, widths: Floats) -> Model:
    step_h, net_kw, buy, sell, _, tanks, battery, battery_bought_kw = problem
    bought, sold = (Trade(kw[sky], price[sky]) for kw, price in (trades.bought, trades.sold))
    outlook = Outlook(step_h, np.maximum(net_kw[sky], 0), np.maximum(-net_kw[sky], 0), buy, sell)
    free_kw = np.maximum(net_kw[sky] + bought.most_kw, 0)  # it does not load the connection
    heaters = {
        name: Heater.model_construct(power_kw=tank.power_kw, needs_kwh=tank.needs_kwh)
        for name, tank in tanks.items()
    }
    site = Site(grid=_NO_LIMITS, battery=battery)
    model = Model(program, site, outlook, widths, heaters, (bought, sold))
    bought_kw = np.full(len(widths), battery_bought_kw)
    for name, tank in tanks.items():
        ((_, duty),), unbidden_kw = model.loads[name], tank.unbidden_kw[sky]
        most_kw = np.maximum(tank.bought_kw, unbidden_kw)
        bought_kw += most_kw
        most_kw = np.where(tank.bought_kw > 0, np.maximum(most_kw, free_kw), most_kw)
        program.limit(duty, np.minimum(most_kw / tank.power_kw, 1))
        if unbidden_kw.max() > _TINY_KW:
            _take_unbidden(program, duty, tank, unbidden_kw, step_h * widths)
    if battery:
        (_, charge), (_, discharge) = model.loads["battery"]
        given_kw = np.maximum(sold.most_kw, battery_bought_kw) * (trades.may_sell[sky] == 1)
        program.limit(charge, np.clip(free_kw, battery_bought_kw, battery.power_kw))
        program.limit(discharge, np.minimum(outlook.demand_kw + given_kw, battery.power_kw))
    if len(model.loads) > 1:  # they cannot each have the whole surplus
        drawing = [terms[0] for terms in model.loads.values()]
        program.rows(drawing, upper=np.maximum(bought_kw, free_kw))
    return model


def _limit_car(
    program: Program, model: Model, problem: Problem, box: Wallbox, net_kw: Floats, hours: Floats
) -> None:
    """Keep the car ahead of the agent's top-up, and all loads under the fuse while it is there."""
    ((power_kw, duty),) = model.loads["car"]
    for end in np.flatnonzero(np.diff(box.due_kwh, prepend=0) > _TINY_KWH) + 1:
        due_kwh = box.due_kwh[end - 1] - _TINY_KWH
        program.total([(power_kw * hours[:end], duty[:end])], due_kwh, np.inf)
    if len(there := np.flatnonzero(problem.tanks["car"].bought_kw > 0)):
        # The other loads may all be on one of the car's phases.
        others = [terms[0] for name, terms in model.loads.items() if name != "car"]
        drawn = [(kw, columns[there]) for kw, columns in [(power_kw / box.phases, duty), *others]]
        price = _PAST_THE_FUSE * max(np.abs(problem.buy_per_kwh).max(), 0.01)
        excess = program.columns(len(there), cost=price * hours[there])
        sun_kw = net_kw if box.phases == 1 else np.minimum(net_kw, 0)
        program.rows([*drawn, (-1, excess)], upper=box.fuse_kw + sun_kw[there])


def _start_car(program: Program, model: Model, problem: Problem, box: Wallbox) -> None:
    """In the first step, the car is off or takes its least power, and no battery feeds it.

    Later steps are planned again before they begin, so they need no whole numbers.
    """
    ((power_kw, duty),), is_on = model.loads["car"], program.columns(1, 1, whole=True)
    program.rows([(power_kw, duty[:1]), (-box.least_kw, is_on)], lower=0)
    program.rows([(1, duty[:1]), (-1, is_on)], upper=0)
    if battery := problem.battery:
        (_, discharge), demand_kw = model.loads["battery"][1], max(-problem.net_kw[0, 0], 0)
        heated = [(-kw, columns[:1]) for kw, columns in model.loads.get("today", ())]
        terms = [(1, discharge[:1]), (battery.power_kw, is_on), *heated]
        program.rows(terms, upper=demand_kw + battery.power_kw)


def _take_unbidden(
    program: Program, duty: Columns, tank: Tank, unbidden_kw: Floats, hours: Floats
) -> None:
    """Require that a home's own surplus heats its tank until full, even while neighbours import.

    The rule is written as a share of the room that is left. That is linear, and it is exact for a
    tank that is left alone or is filled beforehand.
    """
    steps = np.flatnonzero(unbidden_kw > _TINY_KW)
    first, span = steps[0], slice(steps[0], steps[-1] + 1)
    duty_kwh, taken_kwh = tank.power_kw * hours, (unbidden_kw * hours)[span]
    room = program.columns(len(taken_kwh))
    program.total([(1, room[:1]), (duty_kwh[:first], duty[:first])], tank.needs_kwh, tank.needs_kwh)
    if len(room) > 1:
        heated = duty_kwh[span][:-1], duty[span][:-1]
        program.rows([(1, room[1:]), (-1, room[:-1]), heated], lower=0, upper=0)
    left_kwh = np.maximum(tank.needs_kwh - np.cumsum(taken_kwh), 0) + taken_kwh
    share = taken_kwh / np.maximum(left_kwh, _TINY_KW)
    program.rows([(duty_kwh[span], duty[span]), (-share, room)], lower=0)
