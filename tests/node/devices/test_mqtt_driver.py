import json
import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pydantic import ValidationError

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.mqtt.driver import MqttDriver
from deltagrid.devices.mqtt.settings import MqttSettings
from deltagrid.model.measurement import Measurement
from tests.components import wait_until
from tests.mosquitto import mosquitto

__all__ = ["mosquitto"]

MANUAL = Path(__file__).parents[3] / "docs/guides/devices-modbus-mqtt.md"
POWER = {"topic": "power"}
STEADY = {"topic": "power", "change_only": True}


class Home:
    """A node with a clock that tests set, and a peer that plays the device."""

    def __init__(self, server):
        self.broker, self.peer = server.broker(), server.peer()
        self.now_s = 1000.0

    def time_s(self):
        return self.now_s

    def driver(self, **keys):
        driver = MqttDriver(MqttSettings(**keys), broker=self.broker, clock=self)
        self.peer.catch_up(self.broker)
        return driver

    def say(self, topic, payload, retain=False):
        self.peer.publish(
            topic, json.dumps(payload) if isinstance(payload, dict) else payload, retain
        )
        self.peer.catch_up(self.broker)

    def sent(self, topic):
        self.peer.catch_up(self.broker)
        return self.peer.heard(topic)


@pytest.fixture
def home(mosquitto):
    return Home(mosquitto)


def example(heading):
    block = re.search(rf"### {heading}\n.*?```toml\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    return tomllib.loads(block[1])["device"]["mqtt"]


def fails(call, message):
    with pytest.raises(DeviceError, match=message):
        call()


def test_the_manuals_shelly(home):
    driver = home.driver(**example("Shelly"))
    home.say("boiler/status/switch:0", {"output": True, "apower": 8.9, "aenergy": {"total": 6.5}})
    assert driver.read() == Measurement(8.9, 6.5, closed=True)
    driver.command(2000, 1090.5)
    driver.release()
    assert home.sent("boiler/command/switch:0") == ["status_update"]
    assert [json.loads(call)["params"] for call in home.sent("boiler/rpc")] == [
        {"id": 0, "on": True, "toggle_after": 91},
        {"id": 0, "on": False},
    ]


def test_the_manuals_tasmota(home):
    driver = home.driver(**example("Tasmota"))
    home.say("tele/plug/SENSOR", {"ENERGY": {"Total": 1.5, "Power": 40}})
    home.say("tele/plug/STATE", {"POWER": "OFF"})
    assert driver.read() == Measurement(40, 1500, closed=False)
    assert driver.mapped == {"power_w", "forward_wh", "closed"}
    assert "no expiry" in driver.commands_by


def test_the_manuals_zigbee2mqtt(home):
    driver = home.driver(**example("zigbee2mqtt"))
    home.say("zigbee2mqtt/plug/availability", {"state": "online"})
    home.say("zigbee2mqtt/plug", {"power": 3, "energy": 0.25, "state": "ON"})
    home.say("zigbee2mqtt/plug", {"power": 4})
    assert driver.read() == Measurement(4, 250, closed=True)
    driver.command(1, 1060)
    assert json.loads(*home.sent("zigbee2mqtt/plug/set")) == {"state": "ON", "on_time": 60}


def test_the_manuals_sums(home):
    driver = home.driver(**example("Sums"))
    kilo = {"currently_delivered": 0, "currently_returned": 0.5, "delivered_1": 1, "delivered_2": 2}
    kilo |= {"returned_1": 4, "returned_2": 8}
    home.say("dsmr/json", {f"electricity_{key}": f"{value:.3f}" for key, value in kilo.items()})
    assert driver.read() == Measurement(-500, 3000, 12_000)


def test_paths_reach_into_lists_and_dotted_keys(home):
    driver = home.driver(
        power_w={"topic": "a", "path": "p.1", "scale": -1},
        net_wh={"topic": "a", "path": "1.8.0.value"},
        state_of_charge={"topic": "a", "path": "soc", "scale": 0.01},
    )
    home.say("a", {"p": [1, 2], "1.8.0": {"value": "7.5"}, "soc": 100})
    assert driver.read() == Measurement(-2, net_wh=7.5, state_of_charge=1)
    home.say("a", {"soc": 255})
    assert driver.read().state_of_charge is None


def test_junk_is_no_reading_and_ends_the_one_before(home):
    plain, nested = home.driver(power_w=POWER), home.driver(power_w={"topic": "j", "path": "p"})
    words = ["NaN", "Infinity", "1e999", "9" * 5000, "null", "true", "", "1_0", "1,5", "[1]", "٣"]
    for word in [*words, "1" + " " * 100_000, "[" * 50_000]:
        home.peer.publish("power", "5")
        home.peer.publish("j", '{"p": 5}')
        home.peer.publish("power", word)
        home.say("j", f'{{"p": {word}}}')
        fails(plain.read, "no valid power_w")
        fails(nested.read, "no valid power_w")
    home.say("power", b"\xff")
    fails(plain.read, "no valid power_w")
    home.say("power", " -1.5e2\n")
    assert plain.read().power_w == -150


def test_a_retained_value_is_no_reading(home):
    home.say("power", "5", retain=True)
    home.say("lwt", "Online", retain=True)
    driver = home.driver(power_w=STEADY, availability={"topic": "lwt"})
    fails(driver.read, "only a retained message")
    home.say("power", "6", retain=True)  # heard as it is sent, so its age is known
    assert driver.read().power_w == 6


@pytest.mark.parametrize("step_s", [91, -1])
def test_a_dead_feed_lapses_even_while_the_device_is_online(home, step_s):
    driver = home.driver(power_w=POWER, availability={"topic": "lwt"})
    home.say("lwt", "online")
    home.say("power", "5")
    home.now_s += step_s
    fails(driver.read, "silent for over 90 s")


def test_a_steady_feed_holds_while_the_device_is_online(home):
    driver = home.driver(
        power_w=STEADY,
        availability={"topic": "lwt"},
        command={"topic": "c", "payload": "{value}"},
    )
    home.say("lwt", "online")
    home.say("power", "5")
    home.now_s += 86_400
    assert driver.read().power_w == 5
    home.say("lwt", "offline")
    fails(driver.read, "offline")
    fails(driver.release, "offline")
    home.say("lwt", "online")
    fails(driver.read, "nothing has arrived")


def test_a_steady_feed_holds_while_another_beats(home):
    driver = home.driver(power_w=STEADY, forward_wh={"topic": "energy"})
    home.say("power", "5")
    for pause_s, expected in [(60, 5), (60, 5), (91, None)]:
        home.now_s += pause_s
        home.say("energy", "1")
        assert driver.read() == Measurement(expected, 1)


def test_a_restart_of_the_broker_voids_values_and_commands(home, mosquitto):
    driver = home.driver(power_w=STEADY, command={"topic": "c", "on": "1", "off": "0"})
    home.say("power", "5")
    mosquitto.stop()
    wait_until(lambda: not home.broker.connected)
    fails(driver.read, "broker at .* is not available")
    fails(lambda: driver.command(1, 2000), "not available")
    mosquitto.start()
    home.peer = mosquitto.peer()
    wait_until(lambda: home.broker.connected)
    assert not home.sent("c")
    fails(driver.read, "nothing has arrived")
    home.say("power", "6")
    assert driver.read().power_w == 6


def test_a_fresh_read_waits_for_the_answer_to_its_request(home):
    driver = home.driver(power_w=POWER, refresh={"topic": "get"}, timeout_s=30)
    hasty = home.driver(power_w=POWER, refresh={"topic": "deaf"}, timeout_s=0.05)
    home.say("power", "5")
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(driver.read, fresh=True)
        wait_until(lambda: home.peer.heard("get"))
        home.say("power", "6")
        assert reading.result().power_w == 6
    fails(lambda: hasty.read(fresh=True), "no answer")
    for _ in range(3):
        home.now_s += 20
        driver.read()
    assert len(home.sent("get")) == 2


def test_a_set_point_carries_its_expiry_and_is_not_retained(home, mosquitto):
    command = {"topic": "c", "payload": '{"kw":{value},"end":{until_s}}', "scale": 1000}
    driver = home.driver(command=command)
    driver.command(-1250, 1060)
    driver.command(10_000, 1060)
    driver.command(500, 999)
    fails(lambda: driver.command(float("nan"), 1060), "not an order")
    home.driver(command=command, release={"topic": "c", "payload": "auto"}).release()
    assert home.sent("c") == [
        '{"kw":-1.25,"end":1060}',
        '{"kw":10,"end":1060}',
        '{"kw":0,"end":1001}',
        "auto",
    ]
    assert "c" not in mosquitto.peer().retained()
    assert driver.read() == Measurement()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs a topic"),
        ({"power_w": {"topic": "a/+"}}, "one topic"),
        ({"command": {"topic": "c", "on": "1"}}, "needs on and off"),
        ({"command": {"topic": "c", "payload": "{watts}"}}, "unknown"),
        ({"power_w": POWER, "release": {"topic": "c"}}, "needs a command"),
    ],
)
def test_bad_settings_are_named(keys, message):
    with pytest.raises(ValidationError, match=message):
        MqttSettings(**keys)
