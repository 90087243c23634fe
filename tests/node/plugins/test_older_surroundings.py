"""The host also serves devices and surroundings that were written before batteries came."""

from pathlib import Path

from deltagrid.agent.ports import Power
from deltagrid.files.community import load_community
from deltagrid.plugins import Outputs, Series, SetPoint
from deltagrid.plugins.host import Host
from deltagrid.plugins.registry import Choice
from deltagrid.plugins.worker import Answer
from deltagrid.service.assembly import new_home
from tests.runs import HEATER, write_community

NOON_S = 1_781_431_200
SHARED = {"b": [Series("net", "W", 0, 3600, (1,))]}


class HeaterOnly:
    def take_slots(self):
        return []

    def open_heat_milliwh(self, first_slot):
        return 0

    def power(self):
        return Power(0, 0)

    def set_heater(self, power_w):
        self.heater_w = power_w


class Surroundings:
    def history(self, first_slot, end_slot):
        return []

    def prices(self):
        return []

    def neighbours_series(self):
        return SHARED

    def messages(self, topics):
        return {}


class Process:
    alive, run = True, 0

    def call(self, request, timeout_s):
        self.request, outputs = request, Outputs(setpoints=(SetPoint(0, 2 * NOON_S, 700),))
        return Answer(period_s=900, reads_neighbours=True, outputs=outputs)


def test_a_plugin_sees_the_neighbours_and_steers_the_heater(tmp_path):
    community = load_community(write_community(tmp_path, {"a": (0, 0)}, extra={"a": HEATER}))
    devices, process = HeaterOnly(), Process()
    home, plugins = new_home(community, "a", devices), {"p": (Choice("p", {}, Path()), process)}
    host = Host(community, "a", home, Surroundings(), plugins, tmp_path, 1)
    host.start()
    assert host.step(host.plugins[0], NOON_S) and not host.problems
    view = process.request.view
    assert (view.neighbours, view.devices, view.is_steward) == (SHARED, {}, False)
    home.control(NOON_S, 0)
    assert devices.heater_w == 700


def test_a_program_may_still_assign_a_homes_heater(tmp_path):
    community = load_community(write_community(tmp_path, {"a": (0, 0)}, extra={"a": HEATER}))
    home = new_home(community, "a", devices := HeaterOnly())
    heater, home.heater = home.heater, None
    assert not home.has_loads
    home.heater = heater
    home.control(NOON_S, 900)
    assert devices.heater_w == 900
