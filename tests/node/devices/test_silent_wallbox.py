"""A synthetic home whose wallbox is locked or out of reach."""

from unittest import mock

from deltagrid.agent.ports import Power
from deltagrid.devices.driver import DeviceError
from tests.metered_home import Meter, MeteredHome


def home_without_its_wallbox():
    wallbox = Meter(lambda _: 0, "car", ("power_w",))
    wallbox.read = wallbox.command = mock.Mock(side_effect=DeviceError("it is not connected"))
    heater = Meter(lambda _: 2000, "heater", ("power_w",))
    home = MeteredHome(grid=Meter(lambda _: 2300), heater=heater, wallbox=wallbox)
    home.control = lambda: home.site.command("car", 0)
    return home.run(30)


def test_the_other_loads_still_know_the_homes_power():
    assert home_without_its_wallbox().site.power() == Power(0, 300, 0)


def test_one_cause_is_named_once():
    assert home_without_its_wallbox().problem("wallbox") == "it is not connected"
