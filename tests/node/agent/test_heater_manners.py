"""A heater spares its relay, and steps aside when it takes nothing."""

import datetime as dt
from itertools import groupby
from zoneinfo import ZoneInfo

import pytest

from deltagrid.agent.backlog import Backlog
from deltagrid.agent.heater import HeaterControl
from deltagrid.agent.home import Home
from deltagrid.agent.ports import Power, SlotFlows
from deltagrid.lab.tank import Tank
from deltagrid.model.heater import Heater
from tests.runs import HEATER, between, read_csv, simulate, write_community


class Devices:
    heater_w = 0

    def open_heat_milliwh(self, first_slot):
        return 0

    def set_heater(self, power_w):
        self.heater_w = power_w


def relay_runs_s(surplus_w_at, order_w_at=lambda second: 0):
    """How long it is on, and off, over an hour of control in every second."""
    devices, heater = Devices(), Heater(1500, 10**8, False, dt.time(20))
    home = Home(devices, 60, Backlog(10**7), HeaterControl(heater, ZoneInfo("UTC"), 60))
    positions = []
    for second in range(3600):
        devices.power = lambda second=second: Power(surplus_w_at(second), 0)
        home.control(36_000 + second, order_w_at(second))
        positions.append(devices.heater_w > 0)
    runs = [(is_on, len(list(run))) for is_on, run in groupby(positions)]
    return [[seconds for is_on, seconds in runs if is_on == wanted] for wanted in (True, False)]


def test_a_small_pulsing_load_does_not_open_the_relay():
    assert relay_runs_s(lambda second: 1700 - 400 * (second % 20 >= 10)) == [[3600], []]


@pytest.mark.parametrize(
    "causes",
    [
        [lambda second: 1700 - 2000 * (second % 20 >= 10)],
        [lambda second: 0, lambda second: 1500 * (second % 120 < 60)],
    ],
    ids=["a large load", "orders"],
)
def test_nothing_closes_it_more_than_six_times_an_hour(causes):
    on_s, off_s = relay_runs_s(*causes)
    assert 4 <= len(on_s) <= 6
    assert min(on_s[:-1] + off_s[:-1]) >= 300


def test_surplus_that_keeps_a_relay_closed_is_not_offered_to_the_neighbours(tmp_path):
    relay = "heater = { power_kw = 1.5, capacity_kwh = 20, modulating = false }"
    sun_kw = lambda time: {10: 1.5, 11: 1.2}.get(time.hour, 0)  # noqa: E731
    homes, extra = {"relay": (sun_kw, 0), "next": (0, 0)}, {"relay": relay, "next": HEATER}
    simulate(
        write_community(tmp_path, homes, extra=extra, market="slot_seconds = 300"), tmp_path / "o"
    )
    heated_wh = {"relay": 0, "next": 0}
    for row in read_csv(tmp_path / "o/flows.csv"):
        heated_wh[row["member"]] += float(row["flex_wh"]) * (row["time"][11:13] == "11")
    assert heated_wh == {"relay": 1500, "next": 0}


@pytest.mark.parametrize("slot_seconds", [60, 900])
def test_a_heater_that_is_switched_off_leaves_the_sun_to_its_neighbour(
    tmp_path, monkeypatch, slot_seconds
):
    heat = Tank.heat
    monkeypatch.setattr(
        Tank, "heat", lambda tank, *a: heat(tank, *a) if tank.rated_w == 1500 else 0
    )
    homes = {"sun": (between(10, 16, 1.5), 0), "away": (0, 0), "home": (0, 0)}
    extra = {"away": "heater = { power_kw = 1.6, capacity_kwh = 5 }", "home": HEATER}
    community = write_community(
        tmp_path, homes, extra=extra, market=f"slot_seconds = {slot_seconds}"
    )
    assert simulate(community, tmp_path / "out")["traded_kwh"] == pytest.approx(3.6)


def test_a_heater_that_takes_nothing_for_half_a_day_is_a_problem_until_it_heats():
    control, devices = (
        HeaterControl(Heater(1500, 10**8, True, dt.time(0)), ZoneInfo("UTC"), 900),
        Devices(),
    )
    home, told = Home(devices, 900, Backlog(10**7), control), []
    devices.power = lambda: Power(0, 0)
    for slot in range(60):
        home.control(slot * 900, 0)
        heated = 375_000 * (slot == 59)
        devices.take_slots = [SlotFlows(slot, 0, -heated, heated)].copy
        home.meter()
        told.append(bool(control.problem((slot + 1) * 900)))
    assert told == [False] * 47 + [True] * 12 + [False]
