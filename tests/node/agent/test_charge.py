"""Counting the charge of a battery that reports none."""

import random

import pytest

from deltagrid.agent.battery import BatteryControl
from deltagrid.agent.charge import ChargeCounter
from deltagrid.lab.battery import SimulatedBattery
from deltagrid.model.battery import Battery
from deltagrid.model.measurement import Measurement
from deltagrid.model.proposals import BatteryPlan

PLAIN = Battery(
    capacity_kwh=10, power_kw=3, efficiency=0.8, min_soc=0.35, max_soc=0.95, float_voltage_v=54
)
RESTED = PLAIN.model_copy(update={"empty_voltage_v": 47, "full_voltage_v": 51})
DRIFT = 0.001  # more than two hours'


def said(power_w, voltage_v=50, **counters):
    return Measurement(power_w, voltage_v=voltage_v, **counters)


def hold(counter, from_s, until_s, measurement):
    return [counter.soc(time_s, measurement) for time_s in range(from_s, until_s + 1, 60)][-1]


def floated(battery=PLAIN, **counters):
    counter = ChargeCounter(battery)
    assert hold(counter, -300, 0, said(50, 54, **counters)) == 0.95
    return counter


def test_a_reported_charge_is_taken_if_it_is_believable():
    counter = ChargeCounter(Battery(capacity_kwh=10, power_kw=3))
    socs = [counter.soc(0, said(0)._replace(state_of_charge=soc)) for soc in (0, 0.4, 1.3, None)]
    assert socs == [0, 0.4, None, None]


def test_each_direction_has_its_loss():
    counter = floated()
    assert hold(counter, 60, 3600, said(-2000)) == pytest.approx(0.95 - 0.25, abs=DRIFT)
    assert hold(counter, 3660, 7200, said(2000)) == pytest.approx(0.70 + 0.16, abs=DRIFT)


def test_asking_twice_and_a_clock_that_goes_back_count_nothing():
    counter = floated()
    assert len({counter.soc(time_s, said(-3000)) for time_s in (60, 60, -5000)}) == 1


def test_float_voltage_resets_only_with_little_current_and_after_a_while():
    counter = ChargeCounter(PLAIN)
    assert hold(counter, 0, 900, said(2000, 54)) < 0.05
    assert hold(counter, 960, 1200, said(100, 54)) < 0.05
    assert counter.soc(1260, said(100, 54)) == 0.95


@pytest.mark.parametrize(
    ("battery", "first", "soc"),
    [
        (PLAIN, said(0), 0),
        (RESTED, said(0), 0.70),
        (RESTED, said(2000), 0),  # charging lifts the voltage
        (RESTED, said(0, 52.5), 0),  # and it has not fallen back yet
    ],
)
def test_a_restart_assumes_the_least_that_the_voltage_allows(battery, first, soc):
    assert ChargeCounter(battery).soc(0, first) == pytest.approx(soc)


@pytest.mark.parametrize("silence", [None, said(None), said(0, None), said(0, 0), said(0, 6553.5)])
def test_a_gap_is_bridged_by_the_counters(silence):
    counter = floated(forward_wh=7000, reverse_wh=5000)
    assert counter.soc(1800, silence) is None
    soc = counter.soc(3600, said(0, forward_wh=7500, reverse_wh=6600))
    assert soc == pytest.approx(0.95 + 0.04 - 0.20, abs=DRIFT)


def test_one_signed_counter_bridges_it_too():
    soc = floated(net_wh=100).soc(3600, said(0, net_wh=-700))
    assert soc == pytest.approx(0.85, abs=DRIFT)


@pytest.mark.parametrize(
    "counters", [{}, {"forward_wh": 0, "reverse_wh": 0}, {"forward_wh": 9e6, "reverse_wh": 5000}]
)
def test_without_believable_counters_a_gap_counts_as_a_full_discharge(counters):
    soc = floated(forward_wh=7000, reverse_wh=5000).soc(3600, said(0, **counters))
    assert soc == pytest.approx(0.95 - 0.375, abs=DRIFT)


def test_half_an_hour_of_rest_corrects_the_count():
    counter = floated(RESTED)
    assert hold(counter, 60, 1800, said(0, 48)) == pytest.approx(0.95, abs=DRIFT)
    assert counter.soc(1860, said(0, 48)) == pytest.approx(0.30)


def test_a_worn_battery_at_its_cutoff_counts_as_empty():
    counter = floated(PLAIN.model_copy(update={"cutoff_voltage_v": 46}))
    assert counter.soc(60, said(-3000, 46.5)) > 0.9
    assert counter.soc(120, said(-3000, 46)) == 0.05


def test_the_lab_hides_the_charge_and_its_cells_sag_under_load():
    battery = SimulatedBattery(RESTED.model_copy(update={"soc": 0.5}))
    assert battery.measurement() == Measurement(0, 0, 0, voltage_v=49, current_a=0)
    battery.run(1, -2880, 0, on_grid=True)
    measured = battery.measurement()
    assert 47.5 < measured.voltage_v < 48.5
    assert measured.voltage_v * measured.current_a == pytest.approx(-2880 / 0.8)


@pytest.mark.parametrize("seed", range(6))
def test_the_agent_keeps_its_floor_through_restarts_gaps_and_self_discharge(seed):
    rng, terms = random.Random(seed), (PLAIN, RESTED)[seed % 2]
    truth = SimulatedBattery(terms.model_copy(update={"soc": 0.6}))
    control = BatteryControl(terms, 60)
    plans, silent_until_s, floated_steps, resets = [], 0, 0, 0
    for time_s in range(0, 5 * 86_400, 60):
        if rng.random() < 0.01:
            wanted_w = rng.choice([-3000, -900, 0, 700, 3000])
            plans = [BatteryPlan(0, 1e9, wanted_w, wanted_w)]
        if rng.random() < 0.0005:
            control, floated_steps = BatteryControl(terms, 60), 0
        if rng.random() < 0.003:
            silent_until_s = time_s + rng.choice([180, 600, 3600])
        control.plans = plans
        control.sense(time_s, truth.measurement() if time_s >= silent_until_s else None)
        floats = control.soc is not None and truth.measurement().voltage_v == 54
        floated_steps = floated_steps + 1 if floats and truth.soc > 0.949 else 0
        assert (control.soc or 0) <= truth.soc + 1e-3
        if floated_steps == 8:  # two to fill up, and five minutes
            assert control.soc == pytest.approx(truth.soc, abs=1e-3)
            resets += 1
        if truth.run(60, control.setpoint_w(time_s, 0), 0, on_grid=True) < 0:
            assert truth.soc >= 0.35 - 1e-3
        truth.soc -= 0.008 / 1440
    assert resets
