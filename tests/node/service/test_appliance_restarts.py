"""A node with a real store stops and crashes around a cycle, behind a plug that fails to off."""

import re
import shutil
import tomllib
from contextlib import ExitStack, closing
from pathlib import Path
from unittest import mock

import pytest

from deltagrid.devices.clock import SystemClock
from deltagrid.devices.device import Device
from deltagrid.devices.settings import DeviceSettings, open_driver
from deltagrid.lab.ieds import SimulatedIed
from deltagrid.model.measurement import Measurement
from deltagrid.service.layout import make_homes
from deltagrid.service.local import LocalHome
from deltagrid.service.settings import load_node
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import wait_until
from tests.mosquitto import mosquitto  # noqa: F401
from tests.runs import write_community

NOON_S = 1_781_431_200
TABLE = 'dryer = { power_kw = 2, duration_minutes = 60, start_from = "12:30", finish_by = "18:00" }'


class Plug:
    """The driver of a dryer whose `ready` stays on. A release or an order's end switches it off."""

    reads_by = commands_by = "hand"
    mapped = frozenset({"power_w", "ready"})

    def __init__(self, folder):
        self.now_s, self.on_until_s, self.starts, self.worked_minutes = NOON_S, 0, 0, []
        unused = {"address": "127.0.0.1:1", "power": "Unused/MMXU1.TotW"}
        self._file = make_homes(folder, "a")["a"].write_settings(
            write_community(folder, {"a": (0, 0)}, extra={"a": TABLE}),
            ledger={"profile": "unused", "durable": False},
            device=[{"id": r, "role": r, "rated_kw": 3, "mms": unused} for r in ("grid", "dryer")],
        )

    def time_s(self):
        return self.now_s

    steady_s = time_s

    @property
    def is_working(self):
        return self.now_s < self.on_until_s and len(self.worked_minutes) < 90

    def read(self, fresh):
        is_pause = 10 <= len(self.worked_minutes) < 70
        return Measurement(2000 * (self.is_working and not is_pause), ready=True)

    def command(self, power_w, until_s):
        self.starts += power_w > 0
        self.on_until_s = until_s if power_w else 0

    def release(self):
        self.on_until_s = 0

    def close(self):
        pass

    def wait(self, minutes, poll=lambda: None):
        for _ in range(minutes):
            poll()
            self.worked_minutes += [(self.now_s - NOON_S) // 60] * self.is_working
            self.now_s += 60

    def run(self, minutes, *, crashes):
        data, frozen = self._file.parent / "data", self._file.parent / "frozen"
        with (
            ExitStack() as cleanup,
            mock.patch("deltagrid.service.equipment.open_driver", lambda *_, **__: self),
        ):
            local = LocalHome(load_node(self._file), self, cleanup)
            self.wait(minutes, lambda: self._poll(local))
            if crashes:
                shutil.copytree(data, frozen)
        if crashes:
            shutil.rmtree(data)
            frozen.rename(data)

    def _poll(self, local):
        dryer = local.site.devices["dryer"]
        local.site.poll(dryer)
        local.home.control(self.now_s, 0)
        dryer.send()
        local.save_new_baseline()


@pytest.mark.parametrize("crashes", [False, True])
def test_one_loading_is_one_unbroken_cycle_however_often_the_node_stops(tmp_path, crashes):
    plug = Plug(tmp_path)
    for minutes in (10, 15, 12, 30, 200, 1440):
        plug.run(minutes, crashes=crashes)
        plug.wait(8)
    assert (plug.worked_minutes, plug.starts) == (list(range(30, 120)), 1)


def test_the_guides_plug_hears_one_start_and_no_release(mosquitto):  # noqa: F811
    guide = (Path(__file__).parents[3] / "docs" / "guides" / "appliances.md").read_text()
    (table,) = tomllib.loads(re.search(r"\[\[device]].*?(?=```)", guide, re.DOTALL)[0])["device"]
    settings, clock = DeviceSettings.model_validate(table), SystemClock()
    broker, peer = mosquitto.broker(), mosquitto.peer()
    device = Device(settings, open_driver(settings, clock, 1, broker), clock, order_s=180)
    peer.catch_up(broker)
    peer.publish("dishes/online", "true")
    peer.publish("dishes/status/switch:0", '{"output": false, "apower": 0}')
    assert wait_until(device.read) == Measurement(0, closed=False)
    for power_w in (None, 2000, None):
        device.want(power_w)
        device.send()
    device.close()
    peer.catch_up(broker)
    assert ['"on":true}' in text for text in peer.heard("dishes/rpc")] == [True]


def test_an_ied_that_restarts_after_its_cycle_is_not_started_again():
    clock, address = SystemClock(), Address(LOOPBACK, free_port())
    with SimulatedIed("load", "Dryer", address, clock=clock, rated_w=2000) as ied:
        mms = ied.settings() | {"timeout_s": 20}
        settings = DeviceSettings(id="dryer", role="dryer", rated_kw=2, mms=mms)
        device = Device(settings, open_driver(settings, clock, 1, None), clock, order_s=180)
        for power_w in (2000, None):
            device.want(power_w)
            device.send()
        assert ied.setpoint_w == 2000
    with SimulatedIed("load", "Dryer", address, clock=clock, rated_w=2000) as ied, closing(device):
        ied.publish(Measurement(0, ready=True), clock.time_s())
        assert wait_until(lambda: device.read(fresh=True)).ready
        assert ied.setpoint_w is None
