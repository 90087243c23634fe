"""The interlock of a backup site."""

import math
import random
from itertools import groupby
from typing import NamedTuple

import pytest

from deltagrid.agent.ports import Power
from deltagrid.agent.supply import Supply, SupplyControl
from deltagrid.model.backup import Backup
from deltagrid.model.battery import Battery
from deltagrid.model.measurement import Measurement
from deltagrid.model.proposals import Switching

BATTERY = Battery(capacity_kwh=10, power_kw=3, min_soc=0.35)
GOOD, DEAD = Measurement(voltage_v=230), Measurement(voltage_v=0)
NORMAL, ISLAND, DARK = Supply(), Supply(False, True), Supply(False, False)
UNBELIEVABLE = [None, Measurement(), *(Measurement(voltage_v=v) for v in (math.nan, math.inf, -1))]


def interlock(**wanted):
    control = SupplyControl(Backup(), BATTERY)
    control.proposals = [Switching(-1e9, 1e9, **wanted)] if wanted else []
    return control


def run(control, *steps, soc=0.8):
    return [control.decide(time_s, tie, soc, False) for time_s, tie in steps]


@pytest.mark.parametrize("voltage_v", [0, 195, 270])
def test_a_grid_out_of_its_band_is_left_and_the_loads_shed_at_once(voltage_v):
    steps = (0, GOOD), (1, Measurement(voltage_v=voltage_v))
    assert run(interlock(), *steps) == [NORMAL, DARK]


def test_a_grid_must_stay_for_a_minute_before_it_is_rejoined():
    steps = (0, DEAD), (10, GOOD), (60, DEAD), (61, GOOD), (120, GOOD), (121, GOOD)
    assert run(interlock(), *steps) == [DARK] * 5 + [NORMAL]


def test_a_nearly_empty_battery_takes_the_grid_at_once():
    assert run(interlock(), (0, DEAD), (100, GOOD), soc=0.06) == [DARK, NORMAL]


def test_a_restart_with_an_open_tie_waits_too():
    opened = GOOD._replace(closed=False)
    assert run(interlock(), (0, opened), (59, opened), (60, opened)) == [DARK, DARK, NORMAL]


@pytest.mark.parametrize("tie", UNBELIEVABLE)
def test_a_sensor_lost_in_an_outage_keeps_the_loads_shed_while_the_battery_lasts(tie):
    control = interlock()
    assert run(control, (0, DEAD), (5000, tie)) == [DARK, DARK]
    assert run(control, (9000, tie), soc=0.06) == [None]


@pytest.mark.parametrize("tie", UNBELIEVABLE)
def test_a_sensor_lost_in_a_planned_island_hands_the_switches_back(tie):
    steps = (0, GOOD), (1, tie), (2, GOOD), (301, GOOD)
    assert run(interlock(island=True), *steps) == [ISLAND, None, NORMAL, ISLAND]


def test_an_island_ends_at_the_reserve_and_starts_only_well_above_it():
    control = interlock(island=True)
    socs = 0.36, 0.38, 0.36, 0.35, 0.36, None
    decided = [control.decide(1000 * step, GOOD, soc, False) for step, soc in enumerate(socs)]
    assert decided == [NORMAL, ISLAND, ISLAND, NORMAL, NORMAL, NORMAL]


def test_loads_are_not_shed_for_an_island_that_is_refused():
    assert run(interlock(island=True, shed=True), (0, GOOD), soc=0.36) == [NORMAL]
    assert run(interlock(shed=True), (0, GOOD), soc=0.36) == [Supply(True, False)]


def test_no_island_for_more_than_the_battery_can_carry_even_if_loads_are_shed_first():
    control = interlock(shed=True)
    assert control.decide(0, GOOD, 0.8, False, Power(2500, 4000)) == Supply(True, False)
    control.proposals = [Switching(0, 1e9, island=True)]
    assert control.decide(100, GOOD, 0.8, False, Power(2500, 2000)) == NORMAL
    assert control.decide(101, GOOD, 0.8, False, Power(2500, 2900)) == ISLAND
    assert control.decide(102, GOOD, 0.8, False, Power(500, 3500)) == NORMAL


def test_a_clock_that_goes_back_does_not_lengthen_a_wait():
    steps = (9000, DEAD), (9001, GOOD), (0, GOOD), (60, GOOD)
    assert run(interlock(), *steps) == [DARK, DARK, DARK, NORMAL]


class Step(NamedTuple):
    time_s: float
    grid: str
    soc: float | None
    needs_grid: bool
    decided: Supply | None


def wild_run(seed):
    """A site whose plugins ask for anything at any time, on a grid and sensors that fail."""
    rng, control, steps = random.Random(seed), interlock(), []
    time_s, grid, soc, closed = 0.0, "good", 0.8, True
    for _ in range(1500):
        time_s += rng.choice([0, 0.2, 1, 5, 20, 60])
        if rng.random() < (0.02 if grid == "good" else 0.2):
            grid = rng.choice(["good", "dead", "silent"])
        if rng.random() < 0.05:
            soc = rng.choice([None, 0.05, 0.2, 0.35, 0.36, 0.5, 0.8, 0.8, 0.9, 0.95])
        control.proposals = [
            Switching(time_s - rng.uniform(-5, 99), time_s + 9, *rng.choices([True, False], k=2))
            for _ in range(rng.randrange(4))
        ]
        tie = {"good": GOOD._replace(closed=closed), "dead": DEAD}.get(grid)
        needs_grid = rng.random() < 0.03
        decided = control.decide(time_s, tie or rng.choice(UNBELIEVABLE), soc, needs_grid)
        closed = decided.on_grid if decided else closed
        steps.append(Step(time_s, grid, soc, needs_grid, decided))
    return steps


@pytest.mark.parametrize("seed", range(12))
def test_no_proposals_defeat_the_interlock(seed):
    was, dead_s, closed_s, shed_s, islands = NORMAL, -math.inf, -math.inf, -math.inf, 0
    good_s = None  # since when, after the last failure
    steps = wild_run(seed)
    for time_s, grid, soc, needs_grid, decided in steps:
        good_s = (time_s if good_s is None else good_s) if grid == "good" else None
        now, nearly_empty = decided or NORMAL, soc is not None and soc <= 0.07
        if grid == "dead":
            assert decided == DARK
            dead_s = time_s
        elif grid == "silent":
            assert decided in (None, DARK)  # never closed blind
        elif not now.on_grid and (time_s - good_s >= 60 or nearly_empty):  # so it is planned
            assert not needs_grid
            assert soc > 0.35
            if was.on_grid:
                assert time_s - closed_s >= 300
                islands += 1
        if now.on_grid and not was.on_grid:
            if decided and dead_s > closed_s and not nearly_empty:
                assert time_s - good_s >= 60
            closed_s = time_s
        if decided and now.loads_on and not was.loads_on:
            assert time_s - shed_s >= 60
        if was.loads_on and not now.loads_on:
            shed_s = time_s
        was = now
    assert islands > 5
    assert {step.decided for step in steps} == {None, NORMAL, ISLAND, DARK, Supply(True, False)}


def spells_s(positions):
    return [(position, len(list(run))) for position, run in groupby(positions)][1:-1]


@pytest.mark.parametrize(("wish", "switch"), [("island", "on_grid"), ("shed", "loads_on")])
def test_a_plugin_that_wavers_closes_a_switch_at_most_six_times_an_hour(wish, switch):
    control, positions = interlock(), []
    for time_s in range(3600):
        control.proposals = [Switching(0, 1e9, **{wish: time_s % 20 < 10})]
        positions.append(getattr(control.decide(time_s, GOOD, 0.8, False), switch))
    spells = spells_s(positions)
    assert 1 <= sum(closed for closed, _ in spells) <= 6
    assert all(
        length_s >= (300 if closed or wish == "island" else 60) for closed, length_s in spells
    )


def test_a_pulsing_overload_ends_an_island_at_once_and_keeps_it_away_for_longer():
    control, positions = interlock(island=True), []
    for time_s in range(3600):
        demand_w = 3500 if time_s % 20 >= 10 else 2000
        positions.append(control.decide(time_s, GOOD, 0.8, False, Power(0, demand_w)).on_grid)
        assert positions[-1] or demand_w == 2000
    assert min(length_s for closed, length_s in spells_s(positions) if closed) >= 600


def test_a_voltage_at_the_edge_of_its_band_must_stay_for_ten_minutes():
    weak = Measurement(voltage_v=197)
    steps = (0, DEAD), (10, weak), (609, weak), (610, weak)
    assert run(interlock(), *steps) == [DARK, DARK, DARK, NORMAL]
