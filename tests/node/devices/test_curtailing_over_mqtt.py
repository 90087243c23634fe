"""From the agent to a synthetic OpenDTU and back, through mosquitto, with the manual's table."""

import re
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

from deltagrid.agent.backlog import Backlog
from deltagrid.agent.curtailment import CurtailmentControl
from deltagrid.agent.home import Home
from deltagrid.agent.metering import SlotMeter
from deltagrid.devices.clock import GuardedClock
from deltagrid.devices.device import Device
from deltagrid.devices.settings import DeviceSettings, open_driver
from deltagrid.devices.site import Metering, Site
from deltagrid.model.curtailment import Curtailment
from deltagrid_chaincode.units import PriceInterval
from tests.mosquitto import mosquitto  # noqa: F401

MANUAL = Path(__file__).parents[3] / "docs/guides/curtailment.md"
LIMIT = "solar/SERIAL/cmd/limit_nonpersistent_absolute"
GRID = {"id": "grid", "role": "grid", "rated_kw": 25, "mqtt": {"power_w": {"topic": "grid"}}}
NOON_S, SUN_W, DEMAND_W, STEP_S = 1_781_438_400, 1500, 300, 15


@pytest.mark.slow
def test_export_stops_at_a_negative_price_and_resumes_after_a_lost_message(mosquitto):  # noqa: F811
    mosquitto.start()
    broker, peer = mosquitto.broker(), mosquitto.peer()
    now = SimpleNamespace(s=NOON_S, limit_w=1600.0, yield_kwh=900.0)
    clock = SimpleNamespace(time_s=lambda: now.s, steady_s=lambda: now.s)
    example = re.search(r"```toml\n(\[\[device]].*?)```", MANUAL.read_text("utf-8"), re.S)
    tables = map(DeviceSettings.model_validate, [GRID, *tomllib.loads(example[1])["device"]])
    devices = [Device(t, open_driver(t, clock, 1, broker), clock, order_s=180) for t in tables]
    site = Site(Metering(SlotMeter(60)), GuardedClock(clock, 0), relay_heater=False)
    site.replace_devices(devices)
    control = CurtailmentControl(Curtailment(at_negative_prices=True), 60)
    home = Home(site, 60, Backlog(10**9), assets=[control])
    peer.catch_up(broker)

    def export_w(seconds, sell_per_kwh, *, is_heard=True):
        control.take_prices([PriceInterval(0, 10**9, 200_000, round(sell_per_kwh * 1e6))])
        for _ in range(seconds // STEP_S):
            pv_w = min(SUN_W, now.limit_w)
            now.s += STEP_S
            now.yield_kwh += pv_w * STEP_S / 3.6e6
            peer.publish("solar/ac/power", f"{pv_w:.1f}")
            peer.publish("solar/ac/yieldtotal", f"{now.yield_kwh:.3f}")
            peer.publish("grid", f"{DEMAND_W - pv_w:.1f}")
            peer.catch_up(broker)
            for device in devices:
                site.poll(device)
            home.control(now.s, 0)
            devices[1].send()
            peer.catch_up(broker)
            if (orders := peer.heard(LIMIT)) and is_heard:
                now.limit_w = float(orders[-1])
            peer.messages.clear()
        return min(SUN_W, now.limit_w) - DEMAND_W

    assert export_w(30, 0.05) == SUN_W - DEMAND_W
    assert export_w(60, -0.05) == pytest.approx(0, abs=5)
    assert export_w(30, 0.05, is_heard=False) == pytest.approx(0, abs=5)
    assert export_w(120, 0.05) == SUN_W - DEMAND_W
    assert [device.status().problem for device in devices] == [None, None]
