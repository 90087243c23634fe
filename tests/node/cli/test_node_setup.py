"""`node setup`, as a person and as a script use it, with synthetic devices."""

import io
import os
import pty
import select
import signal
import subprocess
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from unittest import mock

import pytest

from deltagrid.devices.settings import DeviceSettings
from deltagrid.files.toml import load_toml
from deltagrid.model.measurement import Measurement
from deltagrid.service import probe
from deltagrid.service.settings import NodeSettings
from deltagrid_network.addresses import LOOPBACK, free_port
from tests.components import wait_until
from tests.mosquitto import mosquitto  # noqa: F401
from tests.node.devices import template_devices as devices
from tests.node.devices import template_messages as talkers
from tests.node.devices.ocpp_box import Box
from tests.node.devices.template_devices import DUSK, NOON, Flow, ModbusServer
from tests.runs import COMMAND, deltagrid

TOP = """\
# Ana's home, caf\u00e9 side
member = "a"   # as on the letter
community = "community.toml"
keys = "keys"
cards = "cards"
data = "data"
"""
HOME = TOP + '\n[ledger]\nprofile = "profile.json"\n# the last word'
COMMUNITY = """
name = "Synthetic"
timezone = "UTC"
tariff = { buy_per_kwh = 0.2, sell_per_kwh = 0.05 }
[[member]]
id = "a"
car = { power_kw = 11, phases = 3, fuse_a = 25, need_kwh = 10, departure = "07:00" }
"""
METER = '\n[[device]]\ntemplate = "p1"\naddress = "/dev/ttyUSB0"\n'


@pytest.fixture
def file(tmp_path):
    (tmp_path / "community.toml").write_text(COMMUNITY)
    (path := tmp_path / "node.toml").write_text(HOME, encoding="utf-8")
    return path


@pytest.fixture
def server():
    with ModbusServer() as server:
        server.tables = devices.eastron(DUSK, "grid")
        yield server


def set_up(file, *flags, typed=""):
    with mock.patch("sys.stdin", io.StringIO(typed)):
        return deltagrid("node", "setup", file, *flags)


def sdm(server, *more):
    return "--template", "eastron-sdm630", "--address", server.address, *more


def tables(file):
    return tomllib.loads(file.read_text("utf-8-sig"))["device"]


def test_it_asks_shows_live_values_and_keeps_the_rest_of_the_file(file, server):
    file.chmod(0o640)
    ran = set_up(file, typed=f"1\neastron-sdm630\n{server.address}\n\n17.5\ny\n")
    assert ran.code == 0, ran.err
    assert "importing 1,200 W; 7,655.100 kWh imported and 8,131.900 kWh exported so far" in ran.out
    assert "opendtu" not in ran.out  # it is no grid meter
    assert file.read_text("utf-8").startswith(HOME + "\n\n[[device]]\n")
    known = {"id": "grid", "role": "grid", "template": "eastron-sdm630"}
    assert tables(file) == [known | {"address": server.address, "rated_kw": 17.5}]
    assert load_toml(file, NodeSettings).devices[0].modbus
    assert (file.stat().st_mode & 0o777, len(list(file.parent.iterdir()))) == (0o640, 2)


def test_a_meter_that_is_mounted_backwards_can_be_turned_round(file, server):
    ran = set_up(file, *sdm(server, "--role", "grid"), typed="\n\nt\nr\ny\n")
    assert ran.out.index("importing 1,200 W") < ran.out.index(
        "exporting 1,200 W; 8,131.900 kWh imp"
    )
    assert tables(file)[0]["invert"] is True


def test_one_meter_is_not_added_in_a_second_role(file, server):
    assert set_up(file, *sdm(server, "--yes")).code == 0
    roof = sdm(server, "--role", "pv", "--rated-kw", 6, "--yes")
    assert "has this device already" in set_up(file, *roof).err
    server.tables = {(2, kind): it for (_, kind), it in devices.eastron(NOON, "pv").items()}
    assert set_up(file, *roof, "--set", "modbus.unit=2").code == 0


def test_a_script_gives_flags_and_a_heater_is_never_commanded(file, server):
    server.tables = {(4, 3): devices.my_pv(NOON, "heater")[1, 3]}
    flags = "--template", "my-pv", "--address", server.address, "--rated-kw", 3
    ran = set_up(file, *flags, "--set", "modbus.unit=4", "--id", 'a"\\b', "--yes")
    assert "taking 1,500 W; 54.7 °C" in ran.out
    assert "still needs a grid meter" in ran.out
    [table] = tables(file)
    assert (table["id"], table["role"], table["modbus"]) == ('a"\\b', "heater", {"unit": 4})
    assert server.writes == []


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + (HOME + "\n").replace("\n", "\r\n"),
        HOME.replace(TOP, TOP + "device = []  # none yet\n"),
        HOME.replace(TOP, TOP + 'device = [\n  { template = "p1", address = "/dev/x" }, # it\n]\n'),
        HOME + METER + "[device.meter]\n[web]\nenabled = false\n",
    ],
    ids=["windows", "empty list", "list", "tables"],
)
def test_any_layout_of_the_file_stays_whole_even_behind_a_link(file, server, text):
    file.write_bytes(text.encode())
    (link := file.with_name("link.toml")).symlink_to(file)
    ran = set_up(link, *sdm(server, "--role", "load", "--rated-kw", 9, "--yes"))
    assert ran.code == 0, ran.err
    written = file.read_bytes().decode()
    rest = iter(written)
    assert all(character in rest for character in text)
    assert written.count("\r\n") in (0, written.count("\n"))
    assert [table.get("id") for table in tables(file)].count("load") == 1
    assert link.is_symlink()


@pytest.mark.parametrize(
    ("more", "flags", "typed", "code", "cause"),
    [
        ("", ["--role", "grid"], "\n\n", 2, "the input ended at the question 'Is that right"),
        ("", ["--role", "pv", "--yes"], "", 2, "a script answers it with --rated-kw"),
        ("", ["--role", "grid"], "\n\nn\n", 1, "the values were not confirmed"),
        ("", [], "sun\n", 2, "'sun' is not in the list"),
        ("", ["--role", "car"], "", 2, "eastron-sdm630 offers grid, pv, battery, load"),
        ("", ["--template", "eastron-sdm63"], "", 2, "did you mean 'eastron-sdm630'"),
        ("", ["--rated-kw", "nan", "--yes"], "", 2, "--rated-kw: must be a number of kW"),
        ("", ["--rated-kw", "0.5", "--yes"], "", 1, "above the rating of 0.5 kW"),
        ("", ["--address", "a b", "--yes"], "", 2, "--address: must be the serial port"),
        ("", ["--set", "modbus.bauds=1", "--yes"], "", 2, "did you mean 'baud'"),
        ("", ["--set", "role=pv", "--yes"], "", 2, "'role' has been given already"),
        ("", ["--set", "unit", "--yes"], "", 2, "must be KEY=VALUE"),
        ("", ["--template", "evcc", "--address", "evcc", "--yes"], "", 2, "has no [mqtt] table"),
        ("", ["--role", "pv", "--rated-kw", 5, "--set", "invert=true", "--yes"], "", 1, "sign"),
        (METER, ["--yes"], "", 1, "remove the old grid meter first"),
        (METER, ["--role", "pv", "--id", "grid", "--rated-kw", 5, "--yes"], "", 2, "has this id"),
        ("\nbroken", ["--yes"], "", 2, "is not valid TOML"),
    ],
)
def test_nothing_is_written_after_a_failure(file, server, more, flags, typed, code, cause):
    file.write_text(HOME + more, encoding="utf-8")
    ran = set_up(file, *sdm(server, *flags), typed=typed)
    assert (ran.code, file.read_text("utf-8")) == (code, HOME + more)
    assert cause in ran.err


def test_the_same_device_is_not_added_twice(file, server):
    assert set_up(file, *sdm(server, "--yes")).code == 0
    assert "has this device already" in set_up(file, *sdm(server, "--yes", "--id", "b")).err
    assert len(tables(file)) == 1


def test_a_device_that_does_not_answer_is_not_added(file, monkeypatch):
    monkeypatch.setattr(probe, "_LEAST_WAIT_S", 0)
    address = f"{LOOPBACK}:{free_port()}"
    ran = set_up(file, "--template", "kostal-ksem", "--address", address, "--yes")
    assert (ran.code, file.read_text("utf-8")) == (1, HOME)
    assert f"nothing was written: {address}" in ran.err


def test_a_counter_that_the_device_lacks_can_be_left_out(file, server, monkeypatch):
    monkeypatch.setattr(probe.Probe, "patience_s", 0)
    server.tables[1, 4] |= devices.registers((74, "f", float("nan")))
    assert "give --set modbus.reverse_wh=false" in set_up(file, *sdm(server, "--yes")).err
    assert set_up(file, *sdm(server, "--role", "grid"), typed="\n\ny\ny\n").code == 0
    assert tables(file)[0]["modbus"] == {"reverse_wh": False}


def test_a_meter_without_currents_is_added_with_a_note(file, server, monkeypatch):
    monkeypatch.setattr(probe.Probe, "patience_s", 0)
    server.tables[1, 4] |= devices.registers((8, "f", float("nan")))
    assert "It gives no current" in set_up(file, *sdm(server, "--yes")).out
    assert len(tables(file)) == 1


def test_an_mqtt_plug_is_only_asked_to_report(file, mosquitto):  # noqa: F811
    file.write_text(f'{HOME}\n[mqtt]\naddress = "{mosquitto.address}"\n', encoding="utf-8")
    peer, request = mosquitto.peer(), "boiler/command/switch:0"
    [status] = talkers.shelly_switch(NOON, "heater").payloads.values()

    def answer():
        wait_until(lambda: peer.heard(request))
        peer.publish("boiler/status/switch:0", status)

    (plug := threading.Thread(target=answer)).start()
    flags = "--template", "shelly-plus-1pm", "--address", "boiler", "--role", "heater"
    ran = set_up(file, *flags, "--rated-kw", 2, "--yes")
    plug.join()
    peer.catch_up()
    assert "heater: taking 1,500 W; 345.600 kWh taken so far; switched on" in ran.out
    sent = {message.topic for message in peer.messages if "boiler" in message.topic}
    assert (sent, set(peer.heard(request))) == (
        {request, "boiler/status/switch:0"},
        {"status_update"},
    )


def test_a_wallbox_is_asked_for_its_login_and_its_cards_and_gets_no_order(file):
    port, password = free_port(), "a long password"
    file.with_name("secret").write_text(password)
    flags = "--template", "ocpp-wallbox", "--address", f"{LOOPBACK}:{port}", "--rated-kw", 11
    assert "has phases = 3" in set_up(file, *flags, typed="1234\nsecret\n1\n\n\n").err

    def connect():
        with suppress(OSError):
            return Box(port, "1234", password)

    def charge():
        with wait_until(connect) as box:
            box.boot()
            box.sample(power_w=7000, energy_wh=1234)
            box.status("Charging")
            box.listener.join(60)
        return [action for action, _ in box.requests]

    with ThreadPoolExecutor() as pool:
        asked = pool.submit(charge)
        ran = set_up(file, *flags, typed="1234\nsecret\n3\n\n04A1, 77\ny\n")
    assert "a car is plugged in" in ran.out
    assert set(asked.result()) <= {"GetConfiguration", "TriggerMessage"}
    login = {"charger_id": "1234", "password_file": "secret"}
    assert tables(file)[0]["ocpp"] == login | {"phases": 3, "cards": ["04A1", "77"]}


def test_counters_that_move_against_the_power_are_doubted():
    meter = DeviceSettings(template="sunspec", role="grid", address="meter.example")
    first = Measurement(2000, 1000, 5000)
    assert "against the power" in probe.doubt(meter, first, Measurement(2000, 1000, 5200))
    assert probe.doubt(meter, first, Measurement(2000, 1500, 5200)) is None  # phases apart
    assert probe.doubt(meter, first, Measurement(-2000, 1200, 5000)) is None


@pytest.mark.slow
def test_in_a_terminal_it_asks_again_follows_a_kettle_and_obeys_ctrl_c(file, server):
    master, slave = pty.openpty()
    seen = bytearray()

    def expect(text, answer=None):
        def is_shown():
            seen.extend(os.read(master, 4096) if select.select([master], [], [], 0)[0] else b"")
            return text.encode() in seen

        wait_until(is_shown, 120)
        del seen[: seen.index(text.encode())]
        if answer is not None:
            os.write(master, f"{answer}\n".encode())

    command = [*COMMAND, "node", "setup", file, *sdm(server)]
    with subprocess.Popen(command, stdin=slave, stdout=slave, stderr=slave) as process:
        try:
            expect("What is the device: ", "gird")
            expect("did you mean 'grid'?", "grid")
            expect("Modbus unit id [1]: ", "")
            expect("in kW [25]: ", "")
            expect("Is that right")
            server.tables = devices.eastron(DUSK._replace(grid=Flow(3200, *DUSK.grid[1:])), "grid")
            expect("[r]: ", "")
            expect("2,000 W towards import")
            expect("[r]: ")
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
            os.close(master)
            os.close(slave)
    assert file.read_text("utf-8") == HOME
