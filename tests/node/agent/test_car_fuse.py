"""The fuse second by second, with a car and meters that are as slow as real ones."""

from collections import deque

import pytest

from deltagrid.agent.ports import Power
from deltagrid.model.measurement import Measurement
from tests.node.agent.car_homes import at, home_of, member_with


class SlowHouse:
    """The car follows after 5 s. Its wallbox and the grid meter each report every 10 s."""

    def __init__(self, phases, has_current):
        self.phases, self.has_current = phases, has_current
        self.orders_w, self.readings = deque([0] * 5, maxlen=5), {}

    def tick(self, second, household_a):
        car_w = self.orders_w[0]
        current_a = household_a + car_w / 230 / self.phases
        if second % 10 == 7 or not second:
            self.readings["car"] = Measurement(car_w, ready=True)
        if second % 10 == 0:
            grid_w, shown_a = household_a * 230 + car_w, current_a if self.has_current else None
            self.readings["grid"] = Measurement(grid_w, forward_wh=second, current_a=shown_a)
            self.demand_w = max(grid_w - self.readings["car"].power_w, 0)
        return current_a

    def power(self):
        return Power(0, self.demand_w)

    def measurement(self, role):
        return self.readings.get(role)

    def command(self, role, power_w):
        self.orders_w.append(power_w)


@pytest.mark.parametrize("has_current", [True, False])
@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("load_a", [14, 22])
def test_a_sudden_load_is_answered_as_soon_as_the_meter_shows_it(phases, has_current, load_a):
    house = SlowHouse(phases, has_current)
    car = {"power_kw": 7.36 * phases, "phases": phases, "fuse_a": 25, "need_kwh": 500}
    home, currents_a = home_of(member_with(car), house, 60), []
    for second in range(720):
        currents_a.append(house.tick(second, load_a if 201 <= second < 460 else 2))
        home.control(at("15 01:00") + second, 0)
    over = [second for second, current_a in enumerate(currents_a) if current_a > 25.01]
    assert over == list(range(201, 215))  # the meter's 9 s, and the car's 5 s
    assert currents_a[10:201] == pytest.approx([25] * 191)
    assert currents_a[450] == pytest.approx(25 if load_a == 14 else 22)  # 3 A are too few
    assert currents_a[-1] == pytest.approx(25)


def test_the_discharge_of_a_battery_with_its_own_control_is_no_surplus():
    house = SlowHouse(1, has_current=False)
    house.tick(0, 0)
    house.power = lambda: Power(0, 300, battery_w=-3000)
    home = home_of(member_with(), house, 900)
    for time_s in range(at("14 19:00"), at("14 20:00"), 900):
        home.control(time_s, 0)
    assert not any(house.orders_w)
