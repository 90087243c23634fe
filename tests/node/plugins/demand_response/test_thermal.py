import math
from zoneinfo import ZoneInfo

import pytest

from deltagrid.files.community import load_community
from deltagrid.lab.thermal import ThermalLoad
from deltagrid.model.errors import InputError
from deltagrid.model.thermal_physics import Building, Cylinder
from deltagrid.model.thermostat import HotWater, SpaceHeating
from deltagrid.plugins.demand_response.baseline import Baseline
from deltagrid.plugins.demand_response.indicators import indicators
from tests.runs import write_community

UTC = ZoneInfo("UTC")
TANK, ROOMS = HotWater(power_kw=3), SpaceHeating(power_kw=5)


def test_a_draw_takes_its_own_heat_and_leaves_the_top_hot():
    tank = Cylinder(TANK)
    tank.lower_c = tank.upper_c = 60
    tank.draw(40)
    assert tank.temperature_c == pytest.approx(60 - 40 * (40 - 10) / 200)
    assert tank.upper_c > 59 > 50 > tank.lower_c


def test_an_idle_tank_cools_exponentially():
    tank = Cylinder(TANK)
    tank.lower_c = tank.upper_c = 40
    for _ in range(288):
        tank.heat(0, 300)
    assert tank.temperature_c == pytest.approx(40 * math.exp(-1.5 * 86_400 / 837_200), abs=0.01)


def test_a_building_settles_where_its_loss_equals_its_heat():
    building = Building(ROOMS)
    building.outdoor_c, building.ground_c, building.gains_w = 4, 12, 300
    for _ in range(30 * 288):
        building.heat(1500, 300)
    assert building.temperature_c == pytest.approx(0.85 * 4 + 0.15 * 12 + 1800 / 150, abs=0.01)
    assert building.holding_w(building.temperature_c) == pytest.approx(1500, abs=2)


@pytest.mark.parametrize("modulating", [True, False])
@pytest.mark.parametrize("slot_s", [300, 3600])
@pytest.mark.parametrize(
    ("load", "daily_kwh"),
    [
        (TANK, 150 * 30 * 4186 / 3.6e6 + 1.5 * 38 * 0.024),
        (ROOMS, (150 * (20 - 0.85 * 8 - 0.15 * 11) - 500) * 0.024),
    ],
)
def test_left_alone_a_load_uses_what_its_settings_imply(load, daily_kwh, slot_s, modulating):
    appliance = ThermalLoad(load.model_copy(update={"modulating": modulating}), UTC)
    taken = sum(appliance.run(time_s, slot_s, None) for time_s in range(0, 10 * 86_400, slot_s))
    assert taken / 1e7 == pytest.approx(daily_kwh, rel=0.08)


@pytest.mark.parametrize("load", [TANK, ROOMS])
def test_the_baseline_is_what_a_twin_that_was_left_alone_takes(load):
    steered, twin, baseline = ThermalLoad(load, UTC), ThermalLoad(load, UTC), Baseline(load, 300)
    baseline.follow(300, 0, steered.temperature_c, was_steered=False)
    for time_s in range(0, 86_400, 300):
        order_w = {7: 2500, 8: 2500, 15: 0, 16: 0}.get(time_s // 3600)
        power_w, twin_w = (steered.run(time_s, 300, order_w), twin.run(time_s, 300, None))
        found_w = baseline.follow(
            300, power_w * 0.012, steered.temperature_c, was_steered=order_w is not None
        )
        assert found_w == pytest.approx(twin_w * 0.012, abs=0.011 * load.power_kw * 1000)


def test_the_indicators_by_hand():
    found = indicators([2, 4, -2], [10, 12, 11], [1, 4, -1], step_s=1800)
    assert found._asdict() == pytest.approx(
        {
            "error_wh": 4,
            "error_left_wh": 1,
            "cut": 0.75,
            "balance_mileage": (4 + 7) / (16 + 9),
            "baseline_mileage": (2 + 1) / (12 + 11),
            "mileage_ratio": 11 / 25 / (3 / 23),
            "symmetry": 5,
            "performance": 1 - 6 / 8,
        }
    )


def test_an_empty_day_has_no_ratios():
    assert (
        indicators([0, 0], [0, 0], [0, 0], 60)[2:] == indicators([], [], [], 60)[2:] == (None,) * 6
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("power_kw = 3, min_c = 56", r"hot_water.target_c: must lie between min_c \(56\)"),
        ("power_kw = 3, min_c = 54", "thermostat_band_c: must be at most 2"),
        ("power_kw = 900", "power_kw: 900 kW would cross"),
        ("power_kw = 3, override_hours = ['6-8']", r"override_hours\[0\]: must be two different"),
        ("power_kw = 3, override_hours = ['06:00-06:00']", "must be two different times"),
        ("power_kw = 3, override_hours = '06:00-08:00'", "override_hours: must be a list"),
        ("power_kw = 3, liters = 80", "did you mean .litres"),
    ],
)
def test_bad_settings_are_refused_by_name(tmp_path, keys, message):
    path = write_community(tmp_path, {"a": (0, 0)}, extra={"a": f"hot_water = {{ {keys} }}"})
    with pytest.raises(InputError, match=message):
        load_community(path)
