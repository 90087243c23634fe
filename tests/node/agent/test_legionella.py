"""The guard's cycle against legionella, its warnings, and how it spares a relay."""

import math
from datetime import datetime
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

import pytest

from deltagrid.agent.comfort import ComfortControl
from deltagrid.lab.thermal import ThermalLoad
from deltagrid.model.measurement import Measurement
from deltagrid.model.proposals import Span
from deltagrid.model.thermostat import HotWater, SpaceHeating

ZONE = ZoneInfo("Europe/Madrid")
START_S = int(datetime(2026, 1, 14, 12, tzinfo=ZONE).timestamp())
SLOT_S, DAY_S = 300, 86_400
TANK = HotWater(power_kw=3)


class Bench:
    """A load under its guard. `wish` gives a plugin's power for a time since the start."""

    def __init__(self, load=TANK, wish=lambda at_s: 250, slot_s=SLOT_S):
        self.load, self.wish, self.slot_s = load, wish, slot_s
        self.guard, self.appliance = ComfortControl(load, ZONE, slot_s), ThermalLoad(load, ZONE)
        self.at_s, self.orders_w, self.powers_w, self.readings_c = 0, [], [0], []

    def run(self, seconds, clock=lambda time_s: time_s, obeyed=lambda order_w: order_w, step_s=0):
        step_s = step_s or self.slot_s
        for _ in range(int(seconds // step_s)):
            time_s, wish_w = START_S + self.at_s, self.wish(self.at_s)
            self.guard.proposals = [] if wish_w is None else [Span(0, math.inf, wish_w)]
            measured = Measurement(self.powers_w[-1], temperature_c=self.appliance.temperature_c)
            self.orders_w.append(order_w := self.guard.setpoint_w(clock(time_s), measured))
            self.powers_w.append(self.appliance.run(time_s, step_s, obeyed(order_w)) * 3.6 / step_s)
            self.readings_c.append(self.appliance.temperature_c)
            self.at_s += step_s
        return self

    @property
    def problem(self):
        return self.guard.problem(START_S + self.at_s)

    @property
    def cycles_days(self):
        """When each stay of 40 minutes at 60 C began."""
        runs = groupby(enumerate(self.readings_c), lambda each: each[1] >= 60)
        stays = [[place for place, _ in run] for is_hot, run in runs if is_hot]
        return [s[0] * self.slot_s / DAY_S for s in stays if len(s) * self.slot_s >= 2400]


def by_day(at_s):
    return 0 if at_s % DAY_S < 3600 else None


@pytest.mark.parametrize("modulating", [True, False])
def test_a_tank_that_is_steered_an_hour_a_day_is_heated_each_week_at_night(modulating):
    bench = Bench(HotWater(power_kw=3, modulating=modulating), by_day).run(15 * DAY_S)
    first, *_ = days = bench.cycles_days
    assert len(days) == 3
    assert 16 < first * 24 < 17  # just after 04:00
    assert all(6 <= later - earlier <= 7.1 for earlier, later in pairwise(days))
    assert max(bench.readings_c) < 63
    assert bench.problem is None


@pytest.mark.parametrize(
    "clock",
    [lambda t: START_S + (t - START_S) % 7200, lambda t: t - 400 * DAY_S * (t > START_S + 3600)],
    ids=["always-noon", "last-year"],
)
def test_a_wrong_clock_does_not_put_the_cycle_off(clock):
    assert Bench(wish=by_day).run(1.2 * DAY_S, clock).cycles_days


def test_a_clock_that_jumps_ahead_does_not_shorten_the_stay():
    bench = Bench()
    bench.guard.recall([])
    assert bench.run(3 * 3600, lambda t: START_S + 10 * (t - START_S)).cycles_days


def test_restarts_do_not_put_the_cycle_off():
    bench = Bench(wish=by_day)
    for _ in range(2):
        bench.guard = ComfortControl(TANK, ZONE, SLOT_S)
        bench.guard.recall([])
        bench.run(6 * 3600)
    assert len(bench.cycles_days) == 1


def test_a_tank_that_is_kept_lukewarm_is_heated_sooner():
    bench = Bench(HotWater(power_kw=3, max_off_minutes=1440), lambda at_s: 0).run(5 * DAY_S)
    assert len(bench.cycles_days) >= 3


def test_a_tank_that_no_plugin_steers_keeps_its_thermostat_even_after_a_restart():
    bench = Bench(wish=lambda at_s: None)
    bench.guard.recall([])
    assert set(bench.run(9 * DAY_S).orders_w) == {None}
    assert bench.problem is None


def test_the_cycle_can_be_switched_off():
    bench = Bench(HotWater(power_kw=3, legionella_cycle=False), by_day).run(2 * DAY_S)
    assert (bench.cycles_days, bench.problem) == ([], None)


def test_a_band_that_forbids_the_cycle_is_kept_and_is_a_problem():
    bench = Bench(HotWater(power_kw=3, max_c=59), by_day).run(2 * DAY_S)
    assert max(bench.readings_c) <= 59
    assert set(bench.orders_w[-288:]) == {None}
    assert "raise its max_c above 61" in bench.problem


def test_a_tank_that_cannot_pass_its_thermostat_is_a_problem_until_it_can():
    bench = Bench(wish=by_day).run(1.2 * DAY_S, obeyed=lambda order_w: None if order_w else order_w)
    assert "cannot be held at 60 C" in bench.problem
    assert set(bench.orders_w[-48:]) == {None}
    assert bench.run(DAY_S).problem is None


@pytest.mark.parametrize(
    ("load", "wish_w"), [(TANK, 2000), (SpaceHeating(power_kw=5, outdoor_c=0), 0)]
)
def test_a_load_that_ignores_orders_is_a_problem_until_it_obeys(load, wish_w):
    bench = Bench(load, lambda at_s: wish_w)
    assert bench.run(900, obeyed=lambda order_w: None).problem is None
    assert "ignores its orders; check" in bench.run(7200, obeyed=lambda order_w: None).problem
    assert bench.run(1800).problem is None


def test_steering_past_60_degrees_warns_of_scalding_once(caplog):
    Bench(wish=lambda at_s: 3000).run(7200)
    assert ["mixing valve" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("load", [TANK, SpaceHeating(power_kw=5)])
@pytest.mark.parametrize("wishes", [(0, 1e4), (None, 1e4), (0, None), (1e4,), (0,)])
def test_an_on_off_load_keeps_each_position_for_five_minutes(load, wishes):
    load = load.model_copy(update={"modulating": False})
    bench = Bench(load, lambda at_s: wishes[at_s // 10 % len(wishes)], 60).run(6 * 3600, step_s=10)
    runs_s = [10 * len(list(run)) for _, run in groupby(bench.powers_w, bool)]
    assert min(runs_s[1:-1], default=300) >= 290
    assert load.min_c <= min(bench.readings_c) <= max(bench.readings_c) <= load.max_c
