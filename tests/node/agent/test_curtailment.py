"""Curtailment second by second, with an inverter that takes its time and a meter that is slow."""

from itertools import pairwise
from statistics import fmean
from zoneinfo import ZoneInfo

import pytest

from deltagrid.agent.backlog import Backlog
from deltagrid.agent.battery import BatteryControl
from deltagrid.agent.curtailment import CurtailmentControl
from deltagrid.agent.heater import HeaterControl
from deltagrid.agent.home import Home
from deltagrid.agent.ports import Power
from deltagrid.model.battery import Battery
from deltagrid.model.curtailment import Curtailment
from deltagrid.model.heater import HeaterSettings
from deltagrid.model.measurement import Measurement
from deltagrid_chaincode.units import PriceInterval

MORNING_S = 1_781_424_000  # 08:00 UTC
NEGATIVE = [PriceInterval(0, 10**9, 200_000, -50_000)]


class House:
    """Its inverter goes 60% of the way to its limit each second. Its meter reports every 4 s."""

    def __init__(self, *, heater=None, battery=False, **curtailment):
        self.time_s, self.sun_w, self.demand_w = MORNING_S, 5000, 400
        self.pv_w = self.sun_w
        self.orders = {"pv": None, "heater": 0, "battery": None}
        self.flex_w = {"heater": 0} | ({"battery": 0} if battery else {})
        self.deaf, self.is_blind = set(), False
        self._unexplained_w = self.demand_w - self.pv_w
        self.control = CurtailmentControl(Curtailment(**curtailment), 60)
        assets = []
        if heater is not None:
            declared = HeaterSettings(power_kw=2.0, capacity_kwh=50.0, **heater).declared
            assets.append(HeaterControl(declared, ZoneInfo("UTC"), 60))
        if battery:
            assets.append(BatteryControl(Battery(capacity_kwh=50.0, power_kw=2.0), 60))
        self.home = Home(self, 60, Backlog(10**9), assets=[*assets, self.control])

    def power(self):
        pv_w = max(self.pv_w, -self._unexplained_w)
        return None if self.is_blind else Power(pv_w, pv_w + self._unexplained_w)

    def measurement(self, role):
        return Measurement(self.flex_w[role], state_of_charge=0.5) if role in self.flex_w else None

    def open_heat_milliwh(self, first_slot):
        return 0

    def set_heater(self, power_w):
        self.orders["heater"] = power_w

    def command(self, role, power_w):
        self.orders[role] = power_w

    def run(self, seconds):
        """Returns the export and the heater's power in each second."""
        exports_w, heats_w = [], []
        for _ in range(seconds):
            self.home.control(self.time_s, 0)
            self.time_s += 1
            limit_w = None if "pv" in self.deaf else self.orders["pv"]
            target_w = self.sun_w if limit_w is None else min(self.sun_w, limit_w)
            self.pv_w = min(self.pv_w + 0.6 * (target_w - self.pv_w), self.sun_w)
            self.flex_w = {r: (self.orders[r] or 0) * (r not in self.deaf) for r in self.flex_w}
            if self.time_s % 4 == 0:
                self._unexplained_w = self.demand_w - self.pv_w
            exports_w.append(self.pv_w - self.demand_w - sum(self.flex_w.values()))
            heats_w.append(self.flex_w["heater"])
        return exports_w, heats_w

    def settles_at(self, export_w, after_s=40):
        self.run(after_s)
        return self.run(120)[0] == pytest.approx([export_w] * 120, abs=25)


def test_an_export_limit_holds_without_swinging_as_the_demand_moves():
    house = House(export_limit_kw=1.5)
    for house.demand_w, export_w in [(400, 1500), (2400, 1500), (100, 1500), (4500, 500)]:
        assert house.settles_at(export_w), house.demand_w


def test_the_heater_and_the_battery_find_the_sun_that_the_limit_hides():
    house = House(heater={}, battery=True, export_limit_kw=0.0)
    house.sun_w = 300
    house.run(60)
    house.sun_w = 6000
    assert house.settles_at(0, after_s=240)
    assert house.flex_w == pytest.approx({"heater": 2000, "battery": 2000}, abs=5)


def test_a_load_that_could_take_more_than_the_sun_comes_to_rest_at_the_sun():
    house = House(heater={}, export_limit_kw=0.0)
    house.sun_w = 300
    house.run(60)
    house.sun_w = 1700
    assert house.settles_at(0, after_s=240)
    assert house.flex_w["heater"] == pytest.approx(1300, abs=5)


def test_a_relay_finds_enough_sun_and_is_not_worn_out_by_too_little():
    house = House(heater={"modulating": False}, export_limit_kw=0.0)
    house.sun_w = 1200
    closings = sum(not before and now > 0 for before, now in pairwise(house.run(3600)[1]))
    assert closings <= 6
    house.sun_w = 3000
    assert house.settles_at(0, after_s=700)
    assert house.flex_w["heater"] == 2000


def test_a_load_that_ignores_its_order_leaves_no_export():
    house = House(heater={}, export_limit_kw=1.0)
    house.deaf = {"heater"}
    assert house.settles_at(1000)


def test_passing_clouds_neither_starve_the_heater_nor_pass_the_limit():
    house, exports_w, heats_w = House(heater={}, export_limit_kw=0.0), [], []
    house.run(60)
    for house.sun_w in [900, 5000] * 3:
        exports, heats = house.run(300)
        exports_w, heats_w = exports_w + exports, heats_w + heats
    assert fmean(heats_w) > 0.8 * (500 + 2000) / 2
    assert fmean(max(export_w, 0) for export_w in exports_w) < 50
    assert fmean(max(-export_w, 0) for export_w in exports_w) < 100


def test_only_a_posted_negative_price_stops_the_export():
    house = House(at_negative_prices=True)
    for prices, export_w in [([], 4600), (NEGATIVE, 0), ([PriceInterval(0, 10**9, 9, 0)], 4600)]:
        house.home.take_prices(prices)
        assert house.settles_at(export_w)
    assert house.orders["pv"] is None


def test_a_battery_under_its_own_control_is_left_an_export_to_charge_from():
    house = House(at_negative_prices=True)
    house.flex_w["battery"] = 0
    house.home.take_prices(NEGATIVE)
    assert house.settles_at(200)


def test_without_the_meter_the_inverter_gets_the_export_limit_alone():
    house = House(export_limit_kw=1.5)
    house.run(60)
    house.is_blind = True
    house.run(20)
    assert house.orders["pv"] == pytest.approx(1900, abs=25)
    house.run(20)
    assert house.orders["pv"] == 1500


def test_a_limit_from_before_a_crash_is_replaced_and_then_released():
    house = House(at_negative_prices=True)
    house.run(1)
    assert house.orders["pv"] > house.sun_w
    house.run(10)
    assert house.orders["pv"] is None


def test_an_inverter_that_ignores_its_limit_is_a_problem():
    house = House(export_limit_kw=1.5)
    house.deaf = {"pv"}
    house.run(200)
    assert house.control.problem(house.time_s) is None
    house.run(200)
    assert "more than its limit" in house.control.problem(house.time_s)
    house.deaf = set()
    house.run(30)
    assert house.control.problem(house.time_s) is None
