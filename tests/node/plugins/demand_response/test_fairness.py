"""What steering costs the owner of a load, beside a twin that is left to its thermostat."""

import math
from zoneinfo import ZoneInfo

import pytest

from deltagrid.lab.thermal import ThermalLoad
from deltagrid.model.measurement import Measurement
from deltagrid.model.thermostat import HotWater, SpaceHeating
from deltagrid.plugins.demand_response.bias import Bias
from deltagrid.plugins.demand_response.budget import Rates
from deltagrid.plugins.demand_response.controller import Controller, Report, Tuning, total
from deltagrid.plugins.demand_response.memory import restore, save
from deltagrid.plugins.demand_response.sharing import report_in, shared_series

UTC, PERIOD_S, DAYS = ZoneInfo("UTC"), 300, 7
TANK, ROOMS = HotWater(power_kw=3), SpaceHeating(power_kw=5)


def flat(hour):
    return 0.2


def cheap_nights(hour):
    return 0.1 if hour < 8 else 0.3


def extra_a_day(load, errors_w, price, real=None, **keys):
    """The money and the kWh that steering adds. The neighbour's error is never discounted."""
    controller = Controller({"load": load}, UTC, PERIOD_S, Tuning(**keys))
    steered, twin = ThermalLoad(real or load, UTC), ThermalLoad(real or load, UTC)
    prices, community, power_w, cost, extra_kwh = [*map(price, range(24))], Report(), 0, 0, 0
    for time_s in range(0, DAYS * 86_400, PERIOD_S):
        hour, before = time_s // 3600 % 24, prices[(time_s - PERIOD_S) // 3600 % 24]
        error_w = errors_w[time_s // 86_400 % len(errors_w)] * (9 <= hour < 17)
        rates = Rates(before, 0.05, prices[hour], 0.05, min(prices), max(prices), -power_w - 200)
        devices = {"load": Measurement(power_w, temperature_c=steered.temperature_c)}
        own = controller.step(time_s, 0, 0, devices, community, rates=rates)
        community = total([own, Report(abs(error_w), error_w, expected_w=error_w)])
        taken = steered.run(time_s, PERIOD_S, controller.loads["load"].setpoint_w)
        shift_kwh = (taken - twin.run(time_s, PERIOD_S, None)) / 1e6
        power_w = taken * 3.6 / PERIOD_S
        cost, extra_kwh = cost + shift_kwh * prices[hour], extra_kwh + shift_kwh
    stored_kwh = steered.model.heat_kwh - twin.model.heat_kwh
    return (cost - stored_kwh * sum(prices) / 24) / DAYS, (extra_kwh - stored_kwh) / DAYS


@pytest.mark.parametrize("load", [TANK, ROOMS])
@pytest.mark.parametrize("price", [flat, cheap_nights])
@pytest.mark.parametrize("errors_w", [(3000,), (-3000,), (2000, -2000)])
def test_no_error_costs_an_owner_more_than_a_cent_a_day(load, price, errors_w):
    assert extra_a_day(load, errors_w, price)[0] <= 0.01


def test_nor_does_a_thermostat_that_is_set_otherwise_than_declared():
    real = ROOMS.model_copy(update={"target_c": 19.8})
    assert extra_a_day(ROOMS, (3000,), flat, real)[0] <= 0.01


def test_an_owner_may_give_more_but_the_extra_energy_stays_capped():
    cost, extra_kwh = extra_a_day(ROOMS, (3000,), flat, max_cost_per_day=100)
    assert cost > 0.1
    assert extra_kwh < 0.04 * 30  # the room uses 30 kWh a day


@pytest.mark.parametrize(("errors_w", "share"), [((3000,), 1), ((-3000,), 1), ((800, -800), 0)])
def test_only_an_error_that_lasts_is_discounted(errors_w, share):
    bias = Bias(4, 3600)
    for error_w in [errors_w[day % len(errors_w)] for day in range(4) for _ in range(8)]:
        discounted_w = bias.discounted_w(error_w)
    assert discounted_w == share * error_w
    assert bias.share(-error_w) == 0


def test_the_neighbours_hear_the_true_error_and_what_is_discounted():
    shared = shared_series([Report(error_w=900, discounted_w=-400)], 0, 300)
    heard, older = (report_in(series, 0, 300, 1e5) for series in (shared, shared[:-1]))
    assert (heard.error_w, heard.discounted_w, older.discounted_w) == (900, -400, 0)
    assert total([heard, heard]).discounted_w == -800


def test_a_restart_forgives_neither_debt_nor_bias(tmp_path):
    before, after, new = (Controller({}, UTC, 300, Tuning(), 4) for _ in range(3))
    before.budget.money, before.bias.over_wh = -0.5, 30_000
    save(before, path := tmp_path / "budget.json")
    restore(after, path)
    assert (after.budget.money, after.bias.share(1)) == (-0.5, 1)
    path.write_text("{")
    restore(new, path)
    assert math.isclose(new.budget.money, 0.01)


def test_a_room_offsets_a_neighbours_cycle_against_legionella():
    tank, room = (Controller({"load": load}, UTC, PERIOD_S, Tuning()) for load in (TANK, ROOMS))
    tank.loads["load"].guard.recall([])  # the cycle then follows the first order
    hot, warm = Measurement(0, temperature_c=57), Measurement(2500, temperature_c=20)
    for time_s in 0, PERIOD_S:
        cycling = tank.step(time_s, 0, 0, {"load": hot}, Report(sun_w=1))
    heard = total([cycling, room.step(PERIOD_S, 0, 0, {"load": warm}, Report())])
    assert cycling.planned_w == 3000
    assert room.step(2 * PERIOD_S, 0, 0, {"load": warm}, heard).planned_w < -1000
