"""What is billed when a meter is exchanged, or a counter's value is a retained one."""

import pytest

from deltagrid.agent.metering import SlotMeter
from deltagrid.devices.clock import GuardedClock
from deltagrid.devices.device import Device
from deltagrid.devices.driver import DeviceError
from deltagrid.devices.settings import DeviceSettings, open_driver
from deltagrid.devices.site import Metering, Site
from tests.components import wait_until
from tests.telegrams import Bridge, p1

BRIDGED = {
    "power_w": {"topic": "power", "change_only": True},
    "forward_wh": {"topic": "import", "change_only": True},
    "reverse_wh": {"topic": "export", "change_only": True},
    "availability": {"topic": "status"},
}


class Home:
    """A synthetic home with one grid meter. It is its own clock and its own broker."""

    connected, problem = True, None

    def __init__(self, **table):
        self.settings = DeviceSettings(id="grid", role="grid", rated_kw=17, **table)
        self.metering, self.now_s, self.slots = Metering(SlotMeter(60)), 1_800_000_000, []
        self.start()

    def start(self):
        self.listeners = {}
        self.driver = open_driver(self.settings, self, 1, self)
        self.device = Device(self.settings, self.driver, self, order_s=180)
        self.site = Site(self.metering, GuardedClock(self, 0), relay_heater=False)
        self.site.replace_devices([self.device])

    def time_s(self):
        return self.now_s

    steady_s = time_s

    def on_connection(self, _callback):
        return lambda: None

    def subscribe(self, topic, callback):
        self.listeners[topic] = callback
        return lambda: None

    def say(self, retained=False, **payloads):
        for topic, payload in payloads.items():
            self.listeners[topic](str(payload).encode(), retained)

    def poll(self, then_s=10):
        self.site.poll(self.device)
        self.slots += self.site.take_slots()
        assert self.device.distrust is None
        self.now_s += then_s

    def draw(self, from_wh, minutes):
        """Import 3,600 W. Returns the counter's last value."""
        for step in range(minutes * 6 + 1):
            self.say(power=3600 + step % 2 - 0.5, **{"import": from_wh + 10 * step})
            self.poll()
        return from_wh + minutes * 60

    @property
    def billed_wh(self):
        return -sum(slot.net_milliwh for slot in self.slots) / 1000


def test_a_night_is_metered_while_the_export_counter_is_only_retained():
    home = Home(mqtt=BRIDGED)
    home.say(retained=True, status="online", export=900_000)
    home.draw(4_000_000, 120)
    assert (len(home.slots), home.billed_wh) == (120, pytest.approx(7200))


def test_a_new_node_does_not_bill_the_jump_from_a_stale_retained_counter():
    home = Home(mqtt=BRIDGED)
    home.say(retained=True, status="online", export=900_000, **{"import": 3_950_000})
    for _ in range(6):
        home.poll()
    home.draw(4_000_000, 10)
    assert home.billed_wh == pytest.approx(600, abs=10)


@pytest.mark.parametrize("retained_wh", [2000, 0, -5000])
def test_a_stale_retained_counter_loses_nothing_of_the_time_that_the_node_was_off(retained_wh):
    home = Home(mqtt=BRIDGED)
    home.say(retained=True, status="online", export=900_000)
    last_wh = home.draw(4_000_000, 10)
    home.now_s += 36_000 - 30
    home.start()
    home.say(retained=True, status="online", export=900_000, **{"import": last_wh + retained_wh})
    home.poll()
    home.poll()
    home.draw(last_wh + 10_000, 10)
    assert home.billed_wh == pytest.approx(600 + 10_000 + 600)
    assert not home.slots[-1].estimated


def test_both_tariffs_of_a_meter_are_billed():
    home, tariffs_wh = Home(mqtt={"forward_wh": [{"topic": "t1"}, {"topic": "t2"}]}), [1500, 1800]
    for step in range(361):
        home.say(t1=tariffs_wh[0], t2=tariffs_wh[1])
        home.poll()
        tariffs_wh[step >= 60] += 10
    assert (home.billed_wh, any(slot.estimated for slot in home.slots)) == (3600, False)


def test_the_difference_between_two_meters_is_never_billed():
    def show(import_wh, serial, then_s):
        def has_arrived():
            try:
                return home.driver.read().forward_wh == import_wh
            except DeviceError:
                return False

        bridge.telegram = lambda: p1(import_wh, 0, 3600, serial=serial)
        wait_until(has_arrived)
        home.poll(then_s)

    with Bridge(bytes) as bridge:
        home = Home(meter={"protocol": "p1", "address": bridge.address})
        try:
            show(50_000, "0A", 60)
            show(50_060, "0A", 86_400)  # long enough for the next step to be possible
            show(150_000, "0B", 60)
            show(150_060, "0B", 60)
        finally:
            home.driver.close()
    assert home.billed_wh == pytest.approx(120)
    assert [slot.estimated for slot in home.slots] == [False, *[True] * 1440, False]
    assert home.metering.tallies["grid"].serial_number == "0B"
