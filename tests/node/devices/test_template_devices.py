"""Every template, in every role, against a synthetic device on the loopback interface."""

import json
import socket
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from itertools import count
from types import SimpleNamespace

import pytest

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.settings import DeviceSettings, open_driver
from deltagrid.devices.templates.catalogue import load_template, template_names
from deltagrid_network.addresses import LOOPBACK, free_port
from tests.components import wait_until
from tests.mosquitto import Mosquitto
from tests.node.devices import template_devices as devices
from tests.node.devices import template_messages as talkers
from tests.node.devices.ocpp_box import Box
from tests.node.devices.template_devices import APPLIANCES, DUSK, FULLEST_A, NOON, ModbusServer

CLOCK = SimpleNamespace(time_s=lambda: 1000.0)
_numbers = count()

# What a device must give: Power, Forward and Reverse energy, the Amperes of the fullest phase or
# of the One phase, the State of charge, the Temperature, and whether it is Closed.
FIELDS = {"P": "power_w", "F": "forward_wh", "R": "reverse_wh", "A": "current_a"}
FIELDS |= {"O": "current_a", "S": "state_of_charge", "T": "temperature_c", "C": "closed"}
METER = dict.fromkeys(("grid", "pv", "battery", "load"), "PFR")
THREE_PHASES, ONE_PHASE = METER | {"grid": "PFRA"}, METER | {"grid": "PFRO"}
PLUG = dict.fromkeys(("heater", "load", "switch", *APPLIANCES), "PFC")
ROOF = {"grid": "PFR", "pv": "PF"}
HYBRID = ROOF | {"battery": "PFRS"}

MODBUS = {
    "carlo-gavazzi-em24-ethernet": (devices.carlo_gavazzi, THREE_PHASES),
    "carlo-gavazzi-em340": (devices.carlo_gavazzi, THREE_PHASES),
    "eastron-sdm120": (partial(devices.eastron, phases=1), ONE_PHASE),
    "eastron-sdm230": (partial(devices.eastron, phases=1), ONE_PHASE),
    "eastron-sdm630": (devices.eastron, THREE_PHASES),
    "eastron-sdm72": (devices.eastron, METER),
    "fronius-datamanager": (devices.fronius_datamanager, ROOF),
    "fronius-gen24": (devices.fronius_gen24, HYBRID),
    "huawei-sun2000": (devices.huawei, ROOF),
    "huawei-sun2000-luna": (partial(devices.huawei, has_battery=True), HYBRID),
    "kostal-ksem": (devices.kostal, {"grid": "PFR"}),
    "my-pv": (devices.my_pv, {"heater": "PT"}),
    "shelly-pro-3em": (devices.shelly_modbus, THREE_PHASES),
    "sma-hybrid": (devices.sma_hybrid, HYBRID | {"pv": "P"}),
    "sma-inverter": (devices.sma_inverter, {"pv": "PF"}),
    "solaredge": (devices.solaredge, ROOF),
    "solaredge-hybrid": (devices.solaredge_hybrid, {"grid": "PFR", "pv": "P", "battery": "PS"}),
    "sungrow-sh": (devices.sungrow, HYBRID),
    "sunspec": (devices.any_sunspec, ROOF | {"battery": "PS", "load": "PF"}),
    "victron-gx": (devices.victron, {"grid": "PFRA", "pv": "P", "battery": "PS"}),
}
MQTT = {
    "dsmr-reader": (talkers.dsmr_reader, {"grid": "PFR"}),
    "evcc": (talkers.evcc, {"grid": "PFR", "pv": "P", "battery": "PS"}),
    "home-assistant": (talkers.home_assistant, HYBRID | PLUG | {"load": "PF"}),
    "home-assistant-statestream": (talkers.statestream, ROOF | {"load": "PF"}),
    "opendtu": (talkers.opendtu, {"pv": "PF"}),
    "shelly-3em-gen1": (partial(talkers.shelly_gen1, phases=3), THREE_PHASES),
    "shelly-em-gen1": (talkers.shelly_gen1, METER),
    "shelly-plus-1pm": (talkers.shelly_switch, PLUG),
    "shelly-pro-3em": (talkers.shelly_pro_3em, THREE_PHASES),
    "shelly-pro-em": (talkers.shelly_pro_em, ONE_PHASE),
    "tasmota-plug": (talkers.tasmota_plug, PLUG),
    "tasmota-sml": (talkers.tasmota_sml, {"grid": "PFR"}),
    "zigbee2mqtt-plug": (talkers.zigbee_plug, PLUG),
    "zlinky": (talkers.zlinky, {"grid": "FR"}),
}
TELEGRAMS = {
    "linky": (talkers.linky, {"grid": "FR"}),
    "p1": (talkers.p1, {"grid": "PFR"}),
    "sml": (talkers.sml, {"grid": "PFR"}),
}
OCPP = {"ocpp-wallbox": (None, {"car": "PF"})}


def cases(table):
    return [(name, role) for name, (_, roles) in table.items() for role in roles]


def marked(pairs):
    """The quick tests take only the main roles of each MQTT template, since a broker is slow."""
    quick = ("grid", "heater", "dishwasher")
    return [
        pytest.param(
            name, role, marks=() if role in quick or name == "opendtu" else pytest.mark.slow
        )
        for name, role in pairs
    ]


def settings(name, role, address, **more):
    table = {"template": name, "role": role, "address": address, "rated_kw": 10} | more
    return DeviceSettings.model_validate(table)


def assert_true_values(found, home, role, letters):
    """The values that it must give are there, and no value that it gives is wrong."""
    flow = home.flow(role)
    true = dict(zip(("power_w", "forward_wh", "reverse_wh"), flow, strict=True))
    true |= {"state_of_charge": home.percent / 100, "temperature_c": 54.7, "closed": flow.w > 0}
    true["current_a"] = abs(flow.w) / 230 if "O" in letters else FULLEST_A
    given = {name: value for name in true if (value := getattr(found, name)) is not None}
    assert given.keys() >= {FIELDS[letter] for letter in letters}
    assert given == pytest.approx({name: true[name] for name in given}, rel=2e-7, abs=0.005)


def test_every_template_has_a_device_for_each_role_and_protocol():
    offered = {
        (name, role, protocol)
        for name in template_names()
        for role in load_template(name).roles
        for protocol, keys in load_template(name).keys_for(role).items()
        if isinstance(keys, dict)
    }
    tables = {"modbus": MODBUS, "mqtt": MQTT, "meter": TELEGRAMS, "ocpp": OCPP}
    assert offered == {(*case, protocol) for protocol in tables for case in cases(tables[protocol])}
    assert {name for name, _, _ in offered} == set(template_names())


@pytest.fixture(scope="module")
def server():
    with ModbusServer() as server:
        yield server


def modbus_driver(server, name, role, **more):
    more["modbus"] = {"timeout_s": 30}
    return closing(open_driver(settings(name, role, server.address, **more), CLOCK, 1, None))


@pytest.mark.parametrize(("name", "role"), cases(MODBUS))
def test_a_modbus_template_reads_the_true_values_and_writes_nothing(server, name, role):
    device, roles = MODBUS[name]
    server.writes.clear()
    for home in (NOON, DUSK):
        server.tables = device(home, role)
        with modbus_driver(server, name, role) as driver:
            assert_true_values(driver.read(), home, role, roles[role])
    assert server.writes == []


@pytest.mark.parametrize("name", ["eastron-sdm630", "victron-gx", "solaredge", "sunspec"])
def test_invert_reads_a_meter_that_is_mounted_backwards(server, name):
    class Backwards(devices.Flow):
        phases_w = tuple(-w for w in NOON.grid.phases_w)

    w, imported_wh, exported_wh = NOON.grid
    backwards = NOON._replace(grid=Backwards(-w, exported_wh, imported_wh))
    server.tables = MODBUS[name][0](backwards, "grid")
    with modbus_driver(server, name, "grid", invert=True) as driver:
        assert_true_values(driver.read(), NOON, "grid", MODBUS[name][1]["grid"])


@pytest.mark.parametrize(
    ("name", "role", "place", "mark"),
    [
        ("sma-hybrid", "battery", (3, 3), (31395, "I", 0xFFFF_FFFF)),
        ("huawei-sun2000", "grid", (1, 3), (37113, "I", 0x7FFF_FFFF)),
        ("sungrow-sh", "grid", (1, 4), (13009, "H", 0xFFFF, 0x7FFF)),
        ("solaredge-hybrid", "pv", (1, 3), (57716, "H", 0xFFFF, 0xFF7F)),
    ],
)
def test_a_makers_mark_for_no_value_is_no_power(server, name, role, place, mark):
    server.tables = MODBUS[name][0](NOON, role)
    server.tables[place] |= devices.registers(mark)
    with modbus_driver(server, name, role) as driver:
        assert driver.read().power_w is None


@pytest.mark.parametrize(
    ("name", "sleeping", "power_w"),
    [("sma-inverter", [30775], 0), ("sma-hybrid", [30773, 30961], 0), ("sma-hybrid", [30773], 100)],
)
def test_a_sleeping_sma_input_gives_no_watts(server, name, sleeping, power_w):
    server.tables = MODBUS[name][0](NOON, "pv")
    server.tables[3, 3] |= devices.registers(*((at, "I", 0x8000_0000) for at in sleeping))
    with modbus_driver(server, name, "pv") as driver:
        assert driver.read().power_w == power_w


def test_my_pv_takes_its_order_in_watts(server):
    server.writes.clear()
    with modbus_driver(server, "my-pv", "heater") as driver:
        driver.command(1234, 1180)
        driver.release()
    assert server.writes == [(1000, 1234), (1000, 0)]


@pytest.fixture(scope="module")
def talk_to(tmp_path_factory):
    """Gives a function that opens a template's driver, beside a device that has just reported."""

    @contextmanager
    def talk_to(name, role, home, **more):
        talk, address = MQTT[name][0](home, role), f"home {next(_numbers)}/{{value}}"

        def publish(messages, retain=False):
            for topic, payload in messages.items():
                peer.publish(topic.replace("@", address), payload, retain)
            peer.catch_up(broker)

        def heard():
            peer.catch_up(broker)
            pairs = [(m.topic.replace(address, "@"), m.payload.decode()) for m in peer.messages]
            peer.messages.clear()
            return [(topic, payload) for topic, payload in pairs if "@" in topic]

        publish(dict([talk.will[:2]] if talk.will else []), retain=True)
        publish({topic: talk.payloads[topic] for topic in talk.retained}, retain=True)
        heard()
        table = settings(name, role, address, **more)
        with closing(open_driver(table, CLOCK, 1, broker)) as driver:
            peer.catch_up(broker)
            with suppress(DeviceError):
                driver.read()
            assert heard() == ([talk.request] if talk.request else [])
            publish({topic: talk.payloads[topic] for topic in talk.payloads.keys() - talk.retained})
            heard()
            yield SimpleNamespace(driver=driver, will=talk.will, publish=publish, heard=heard)

    with closing(Mosquitto(tmp_path_factory.mktemp("mosquitto"))) as mosquitto:
        mosquitto.start()
        broker, peer = mosquitto.broker(), mosquitto.peer()
        for client in (broker, peer):  # or each small message waits 40 ms
            client._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield talk_to


@pytest.mark.parametrize(("name", "role"), marked(cases(MQTT)))
def test_an_mqtt_template_reads_the_true_values_until_the_device_is_offline(talk_to, name, role):
    device, roles = MQTT[name]
    with talk_to(name, role, NOON) as talk:
        assert_true_values(talk.driver.read(), NOON, role, roles[role])
        talk.publish(device(DUSK, role).payloads)
        assert_true_values(talk.driver.read(), DUSK, role, roles[role])
        if talk.will:
            talk.publish({talk.will[0]: talk.will[2]})
            with pytest.raises(DeviceError, match="offline"):
                talk.driver.read()


@pytest.mark.parametrize("name", ["shelly-3em-gen1", "shelly-pro-3em", "shelly-pro-em", "evcc"])
def test_invert_turns_an_mqtt_meter_and_keeps_its_current(talk_to, name):
    with talk_to(name, "grid", NOON) as talk:
        plain = talk.driver.read()
    with talk_to(name, "grid", NOON, invert=True) as talk:
        turned = talk.driver.read()
    assert turned[:3] == (-plain.power_w, plain.reverse_wh, plain.forward_wh)
    assert (turned.current_a or 0) >= (plain.current_a or 0)


def shelly_order(topic, payload):
    call = json.loads(payload)
    assert (topic, call["method"], call["params"]["id"]) == ("@/rpc", "Switch.Set", 0)
    return call["params"]["on"], call["params"].get("toggle_after")


def tasmota_order(topic, payload):
    assert topic == "cmnd/@/Backlog"
    match payload.replace(",", " ").split():
        case ["Power1", "ON" | "OFF" as state]:
            return state == "ON", None
        case ["TimedPower1", milliseconds, "ON" | "OFF" as state]:
            return state == "ON", int(milliseconds) / 1000


def json_order(state, timer):
    def read(topic, payload):
        assert topic == "@/set"
        order = json.loads(payload)
        return {"on": True, "off": False}[order[state].lower()], order.get(timer)

    return read


SWITCHES = {  # each reads a message as the device would: on or off, and for how many seconds
    "home-assistant": json_order("turn", "seconds"),
    "shelly-plus-1pm": shelly_order,
    "tasmota-plug": tasmota_order,
    "zigbee2mqtt-plug": json_order("state", "on_time"),
}


@pytest.mark.parametrize(
    ("name", "role"), marked(case for case in cases(MQTT) if case[1] in ("heater", *APPLIANCES))
)
def test_a_plug_stops_a_heater_but_never_an_appliance_if_the_node_dies(talk_to, name, role):
    with talk_to(name, role, NOON) as talk:
        talk.driver.command(2000, 1180)
        talk.driver.command(0, 1180)
        orders = [SWITCHES[name](*message) for message in talk.heard()]
    hold_s = None if name == "zigbee2mqtt-plug" else 180
    lapses_off, lapses_on = [(True, 180), (False, None)], [(True, None), (False, hold_s)]
    assert orders == (lapses_off if role == "heater" else lapses_on)


def reading(driver, is_wanted=lambda found: True):
    def read():
        with suppress(DeviceError):
            return found if is_wanted(found := driver.read()) else None

    return wait_until(read)


@pytest.mark.parametrize("home", [NOON, DUSK], ids=["export", "import"])
@pytest.mark.parametrize("name", TELEGRAMS)
def test_a_utility_meters_template_reads_its_telegrams(name, home):
    device, roles = TELEGRAMS[name]
    with ExitStack() as cleanup:
        address = cleanup.enter_context(talkers.repeating(device(home)))
        driver = open_driver(DeviceSettings(template=name, address=address), CLOCK, 1, None)
        found = reading(cleanup.enter_context(closing(driver)))
    assert_true_values(found, home, "grid", roles["grid"])


def test_the_wallbox_template_reads_a_charger():
    port, own = free_port(), {"charger_id": "garage", "password": "a long password", "phases": 3}
    table = settings("ocpp-wallbox", "car", f"{LOOPBACK}:{port}", ocpp=own)
    with closing(open_driver(table, CLOCK, 1, None)) as driver:
        with pytest.raises(DeviceError):
            driver.read()
        with Box(port, own["charger_id"], own["password"], time_s=CLOCK.time_s) as box:
            box.boot()
            box.status("Charging")
            box.sample(power_w=NOON.load.w, energy_wh=NOON.load.forward_wh)
            found = reading(driver, lambda found: found.forward_wh)
    assert (found.power_w, found.forward_wh, found.ready) == (*NOON.load[:2], True)
