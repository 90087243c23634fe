import json
import math
import re
from dataclasses import replace

import jinja2

from deltagrid.model.status import DeviceStatus, HomeStatus
from deltagrid.mqtt.home_assistant import StatePublisher
from tests.components import wait_until

BATTERY = DeviceStatus("store", "battery", True, "MMS", "GOOSE", power_w=-5.0, state_of_charge=0.57)
RELAY = DeviceStatus("relay", "switch", False, "MQTT")
STATUS = HomeStatus(
    "home",
    "EUR",
    1e9,
    (BATTERY, RELAY),
    pv_w=math.nan,
    net_w=300.0,
    imported_wh=1234.5,
    buy_per_kwh=-0.02,
    cost=-1.5,
)
NAMES = [
    *("a/b", "a+b", "a#b", "a b", "a_b", "a-b", "a-2fb", "A_b", "", "-", "Müller", "家", "a\0\n"),
    *("=1+1", "$SYS", "<b>x</b>", "{{ 7*7 }}", "{% raw %}", "'\"]"),
]


def start(mosquitto, status=STATUS, **keys):
    broker = mosquitto.broker(status.member, **keys)
    mosquitto.peer().catch_up(broker)  # or the first connection could count as a reconnect
    publisher = StatePublisher(broker, mosquitto.settings(**keys))
    publisher.update(status)
    return broker, publisher


def entities(peer):
    """What Home Assistant would hold, by unique id, with each one's state."""
    latest = {message.topic: message.payload for message in peer.messages}
    found = {}
    for topic, payload in latest.items():
        if topic.startswith("homeassistant/") and topic.endswith("/config") and payload:
            assert re.fullmatch(r"homeassistant/\w+/[\w-]+/[\w-]+/config", topic, re.ASCII)
            config = json.loads(payload)
            if document := latest.get(config["state_topic"]):
                template = jinja2.Template(
                    config["value_template"], undefined=jinja2.StrictUndefined
                )
                config["state"] = template.render(value_json=json.loads(document))
            config["available"] = latest.get(config["availability_topic"]) == b"online"
            assert config["unique_id"] not in found
            found[config["unique_id"]] = config
    return found


def test_entities_have_the_values_and_classes_that_the_energy_dashboard_needs(mosquitto):
    peer = mosquitto.peer()
    broker, _ = start(mosquitto)
    peer.catch_up(broker)
    found = {key.removeprefix("deltagrid_home."): value for key, value in entities(peer).items()}
    keys = ("state", "unit_of_measurement", "device_class", "state_class")
    for key, expected in {
        "imported_wh": ("1234.5", "Wh", "energy", "total_increasing"),
        "cost": ("-1.5", "EUR", "monetary", "total"),
        "buy_per_kwh": ("-0.02", "EUR/kWh", None, "measurement"),
        "grid_w": ("-300.0", "W", "power", "measurement"),
        "pv_w": ("None", "W", "power", "measurement"),
        "state_of_charge-store": ("57.0", "%", "battery", "measurement"),
        "online-relay": ("OFF", None, "connectivity", None),
        "closed-relay": ("None", None, "power", None),
        "problems": ("OFF", None, "problem", None),
    }.items():
        assert tuple(map(found[key].get, keys)) == expected, key
    assert all(entity["available"] for entity in found.values())
    assert "deltagrid/home/state" not in mosquitto.peer().retained()
    broker.close()
    wait_until(lambda: not any(entity["available"] for entity in entities(peer).values()))


def test_a_car_and_an_appliance_say_whether_they_are_ready(mosquitto):
    car = DeviceStatus("ev", "car", True, "OCPP", "OCPP", state_of_charge=0.4, ready=True)
    dryer = DeviceStatus("tumble", "dryer", True, "MQTT", "MQTT", closed=False)
    peer = mosquitto.peer()
    broker, _ = start(mosquitto, replace(STATUS, devices=(car, dryer)))
    peer.catch_up(broker)
    found = {key.removeprefix("deltagrid_home."): value for key, value in entities(peer).items()}
    for key, expected in {
        "ready-ev": ("Plugged in", "ON"),
        "state_of_charge-ev": ("State of charge", "40.0"),
        "ready-tumble": ("Loaded", "None"),
        "closed-tumble": ("Closed", "OFF"),
    }.items():
        assert (found[key]["name"], found[key]["state"]) == expected


def test_entities_follow_the_devices_also_over_a_restart_of_the_node(mosquitto):
    def devices():
        peer.catch_up(broker)
        peer.catch_up(broker)
        return {key.partition("-")[2] for key in entities(mosquitto.peer())} - {""}

    peer = mosquitto.peer()
    neighbour = replace(STATUS, member="next", devices=(replace(RELAY, id="theirs"),))
    peer.catch_up(start(mosquitto, neighbour)[0])
    broker, publisher = start(mosquitto, replace(STATUS, devices=(RELAY,)))
    assert devices() == {"theirs", "relay"}
    publisher.update(replace(STATUS, devices=(BATTERY,)))
    assert devices() == {"theirs", "store"}
    broker.close()
    broker, _ = start(mosquitto, replace(STATUS, devices=(RELAY,)))
    assert devices() == {"theirs", "relay"}


def test_discovery_is_sent_once_and_again_with_the_rest_at_a_birth(mosquitto):
    topics = [
        "homeassistant/sensor/deltagrid_home/cost/config",
        "deltagrid/home/availability",
        "deltagrid/home/bill",
    ]
    peer = mosquitto.peer()
    broker, publisher = start(mosquitto)
    publisher.update(STATUS)
    peer.catch_up(broker)
    assert [len(peer.heard(topic)) for topic in topics] == [1, 1, 2]
    peer.publish("homeassistant/status", "online")
    peer.catch_up(broker)
    assert [len(peer.heard(topic)) for topic in topics] == [2, 2, 3]


def test_a_broker_that_lost_everything_is_told_again(mosquitto):
    broker, publisher = start(mosquitto)
    mosquitto.stop()
    wait_until(lambda: not broker.connected)
    publisher.update(replace(STATUS, cost=2.0))
    with publisher._lock:  # holds the resending back until somebody listens
        mosquitto.start()
        peer = mosquitto.peer()
    wait_until(lambda: peer.heard("deltagrid/home/bill"))
    cost = entities(peer)["deltagrid_home.cost"]
    assert (cost["state"], cost["available"]) == ("2.0", True)


def test_any_name_stays_text(mosquitto):
    member = "$<i>{{ 7*7 }}/+#ü"
    devices = tuple(replace(BATTERY, id=name, power_w=n) for n, name in enumerate(NAMES))
    peer = mosquitto.peer()
    broker, _ = start(mosquitto, replace(STATUS, member=member, devices=devices))
    peer.catch_up(broker)
    powers = [entity for entity in entities(peer).values() if entity["name"] == "Power"]
    assert {entity["device"]["name"]: entity["state"] for entity in powers} == {
        f"deltagrid {member} {name}": str(n) for n, name in enumerate(NAMES)
    }
    for entity in powers:
        assert entity["value_template"] == "{{ value_json.power_w }}"
        assert re.fullmatch(r"deltagrid/[\w-]+/device/[\w-]+", entity["state_topic"], re.ASCII)


def test_without_home_assistant_only_the_documents_go_out(mosquitto):
    peer = mosquitto.peer()
    broker, _ = start(mosquitto, home_assistant=False, prefix="street/grid")
    peer.catch_up(broker)
    assert not entities(peer)
    assert json.loads(*peer.heard("street/grid/home/bill")) == {
        "time_s": 1e9,
        "currency": "EUR",
        "cost": -1.5,
    }
