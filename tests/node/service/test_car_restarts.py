"""A node with a real store stops and crashes while a synthetic car charges across midnight."""

import shutil
from contextlib import ExitStack
from unittest import mock

import pytest

from deltagrid.model.measurement import Measurement
from deltagrid.service.layout import make_homes
from deltagrid.service.local import LocalHome
from deltagrid.service.settings import load_node
from tests.node.agent.car_homes import at
from tests.runs import write_community

CAR = 'car = { power_kw = 7.36, phases = 1, fuse_a = 40, need_kwh = 20, departure = "02:00" }'


class Garage:
    """The clock, and one driver for the grid meter and the wallbox. The car is never full."""

    reads_by = commands_by = "hand"
    mapped = frozenset({"power_w", "forward_wh", "ready"})

    def __init__(self, folder):
        self.now_s, self.power_w, self.charged_wh = at("14 22:30"), 0, 0
        unused = {"address": "127.0.0.1:1", "power": "Unused/MMXU1.TotW"}
        self._file = make_homes(folder, "a")["a"].write_settings(
            write_community(folder, {"a": (0, 0)}, extra={"a": CAR}),
            ledger={"profile": "unused", "durable": False},
            device=[{"id": r, "role": r, "rated_kw": 9, "mms": unused} for r in ("grid", "car")],
        )

    def time_s(self):
        return self.now_s

    steady_s = time_s

    def read(self, fresh):
        return Measurement(self.power_w, self.charged_wh, ready=True)

    def command(self, power_w, until_s):
        self.power_w = power_w

    def release(self):
        self.power_w = 7360

    def close(self):
        pass

    def wait(self, until, poll=lambda: None):
        while self.now_s < at(until):
            poll()
            self.charged_wh += self.power_w / 60
            self.now_s += 60

    def run(self, until, *, crashes):
        data, frozen = self._file.parent / "data", self._file.parent / "frozen"
        with (
            ExitStack() as cleanup,
            mock.patch("deltagrid.service.equipment.open_driver", lambda *_, **__: self),
        ):
            local = LocalHome(load_node(self._file), self, cleanup)
            self.wait(until, lambda: self._poll(local))
            if crashes:
                shutil.copytree(data, frozen)
        if crashes:
            shutil.rmtree(data)
            frozen.rename(data)

    def _poll(self, local):
        for device in local.site.devices.values():
            local.site.poll(device)
        local.meter()
        local.home.control(self.now_s, 0)
        local.site.devices["car"].send()
        local.save_if_due()


@pytest.mark.parametrize("crashes", [False, True])
def test_a_restart_after_midnight_neither_forgets_nor_doubles_the_evening(tmp_path, crashes):
    garage = Garage(tmp_path)
    garage.run("15 00:27", crashes=crashes)
    garage.wait("15 00:45")  # the wallbox charges by itself
    garage.run("15 01:59", crashes=crashes)
    assert garage.charged_wh == pytest.approx(20_000, abs=7360 / 60)
