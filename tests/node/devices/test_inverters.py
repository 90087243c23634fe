"""Passing a limit to a home's inverters, and lifting it."""

from types import SimpleNamespace

import pytest

from deltagrid.agent.metering import SlotMeter
from deltagrid.devices.clock import GuardedClock
from deltagrid.devices.device import Device
from deltagrid.devices.inverters import lifts_by_rating
from deltagrid.devices.settings import DeviceSettings, open_driver
from deltagrid.devices.site import Metering, Site
from deltagrid.service.check import _check_assets
from deltagrid.service.settings import load_node
from tests.node.devices.modbus_bench import Bench, register

CLOCK = SimpleNamespace(time_s=lambda: 1_800_000_000.0, steady_s=lambda: 0.0)


def inverter(bench, unit, rated_kw, **keys):
    table = bench.keys(unit=unit, power_w=register(0), **keys)
    settings = DeviceSettings(id=f"pv{unit}", role="pv", rated_kw=rated_kw, modbus=table)
    device = Device(settings, open_driver(settings, CLOCK, 1, None), CLOCK, order_s=180)
    bench.callback(device.close)
    return device


def test_a_limit_is_shared_and_lifted_without_stopping_the_panels():
    with Bench() as bench:
        suns_w = {1: 6000, 2: 400, 3: 1000}  # the second is shaded, and the third takes no limit
        bench.units = {unit: {0: sun_w, 1: 9999} for unit, sun_w in suns_w.items()}
        site = Site(Metering(SlotMeter(60)), GuardedClock(CLOCK, 0), relay_heater=False)
        site.replace_devices(
            [
                inverter(bench, 1, 6, set_point=register(1)),
                inverter(bench, 2, 3, set_point=register(1, release=7777)),
                inverter(bench, 3, 1),
            ]
        )

        def run(limit_w):
            for device in site.devices.values():
                device.read()
            site.command("pv", limit_w)
            for unit, device in enumerate(site.devices.values(), 1):
                device.send()
                bench.units[unit][0] = min(suns_w[unit], bench.units[unit][1])
            return sum(registers[0] for registers in bench.units.values())

        assert run(1000) == 1000
        powers_w = [run(5000) for _ in range(6)]
        assert 4950 < powers_w[-1] <= max(powers_w) <= 5001
        assert run(None) == 7400
        assert [bench.units[unit][1] for unit in suns_w] == [6000, 7777, 9999]


MQTT = {"command": {"topic": "pv/limit", "payload": "{value}"}}
MMS = {"address": "127.0.0.1:102", "power": "PV/MMXU1.TotW", "setpoint": "PV/DWMX1.WMaxSpt"}


@pytest.mark.parametrize(
    ("role", "table", "expected"),
    [
        ("pv", {"mqtt": MQTT}, True),
        ("pv", {"mqtt": MQTT | {"release": {"topic": "pv/limit", "payload": "100%"}}}, False),
        ("heater", {"mqtt": MQTT}, False),
        ("pv", {"mms": MMS}, True),
        ("pv", {"mms": MMS | {"release_w": 5000}}, False),
        ("pv", {"modbus": {"address": "127.0.0.1:502", "sunspec": True, "control": True}}, False),
    ],
)
def test_only_an_inverter_with_no_release_of_its_own_gets_its_rating(role, table, expected):
    assert lifts_by_rating(DeviceSettings(id="it", role=role, rated_kw=5, **table)) == expected


def test_the_self_test_misses_the_inverter_of_a_home_that_curtails(tmp_path):
    (tmp_path / "community.toml").write_text(
        'name = "Synthetic"\ntimezone = "UTC"\ntariff = { buy_per_kwh = 0.2, sell_per_kwh = 0 }\n'
        '[[member]]\nid = "a"\npv_kw = 5\ncurtailment = { export_limit_kw = 3 }\n'
    )
    (path := tmp_path / "node.toml").write_text(
        'member = "a"\ncommunity = "community.toml"\nkeys = "k"\ncards = "c"\ndata = "d"\n'
        'ledger.profile = "p"\n[[device]]\ntemplate = "p1"\naddress = "/dev/ttyUSB0"\n'
    )
    [finding] = _check_assets(load_node(path))
    assert finding[:2] == ("pv", False)
