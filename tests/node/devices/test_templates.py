"""How a `[[device]]` with a template becomes an ordinary one, and the manual's list of them."""

import re
import tomllib
from pathlib import Path

import pytest

from deltagrid.devices.settings import DeviceSettings
from deltagrid.devices.templates.catalogue import load_template, template_names
from deltagrid.files.toml import check_table
from deltagrid.model.errors import InputError
from deltagrid.model.measurement import APPLIANCE_ROLES
from deltagrid.service.settings import NodeSettings
from tests.runs import deltagrid

MANUAL = Path(__file__).parents[3] / "docs/guides/device-templates.md"
HOME = {"member": "a", "community": "c", "keys": "k", "cards": "c", "data": "d"}
HOME |= {"ledger": {"profile": "p"}, "mqtt": {}}
SDM = {"template": "eastron-sdm630", "address": "meter.example"}
PLUG = {"template": "shelly-plus-1pm", "address": "boiler", "role": "heater", "rated_kw": 2}


def home(*tables):
    return check_table(Path("node.toml"), (), HOME | {"device": list(tables)}, NodeSettings).devices


def device(table):
    return check_table(Path("node.toml"), ["device"], table, DeviceSettings)


def test_a_p1_home_needs_three_lines():
    text = '[[device]]\ntemplate = "p1"\naddress = "/dev/ttyUSB0"\n'
    assert text in MANUAL.read_text("utf-8")
    [meter] = home(*tomllib.loads(text)["device"])
    assert (meter.id, meter.role, meter.rated_kw) == ("grid", "grid", 25)
    assert (meter.meter.protocol, str(meter.meter.address)) == ("p1", "/dev/ttyUSB0")


@pytest.mark.parametrize(
    ("name", "address", "reached"),
    [
        ("eastron-sdm630", "meter.example", "meter.example:502"),
        ("eastron-sdm630", "192.0.2.7:8899", "192.0.2.7:8899"),
        ("eastron-sdm630", "2001:db8::7", "[2001:db8::7]:502"),
        ("eastron-sdm630", "[2001:db8::7]:503", "[2001:db8::7]:503"),
        ("eastron-sdm630", "/dev/serial/by-id/usb-1a86:0", "/dev/serial/by-id/usb-1a86:0"),
        ("solaredge", "192.0.2.7", "192.0.2.7:1502"),
        ("shelly-pro-3em", "192.0.2.7", "192.0.2.7:502"),
        ("shelly-pro-3em", "shelly.example:502", "shelly.example:502"),
    ],
)
def test_an_address_gets_the_templates_port(name, address, reached):
    found = device({"template": name, "address": address, "role": "grid"})
    assert str(found.modbus.address) == reached


def test_own_keys_win_and_replace_a_value_whole():
    own = {"unit": 7, "forward_wh": {"address": 5, "type": "uint32"}, "current_a": False}
    found = device(SDM | {"id": "main", "rated_kw": 40, "modbus": own})
    modbus = found.modbus
    assert (found.id, found.rated_kw, modbus.unit, modbus.current_a) == ("main", 40, 7, None)
    assert (modbus.forward_wh.scale, modbus.forward_wh.table) == (1, "holding")
    assert modbus.reverse_wh == device(SDM).modbus.reverse_wh
    assert device(SDM).modbus.current_a  # the template itself has not changed


def test_an_address_stays_text():
    address = "a\" = 1 }{address}{value}\\1'%s"
    mqtt = device(PLUG | {"address": address}).mqtt
    assert mqtt.command.topic == f"{address}/rpc"
    assert mqtt.command.on == device(PLUG).mqtt.command.on


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (SDM | {"template": "shelly-pro3em"}, "template: .* did you mean 'shelly-pro-3em'"),
        (SDM | {"template": "SDM630"}, "did you mean 'eastron-sdm630'"),
        (SDM | {"template": "../templates/p1"}, "is no template"),
        (SDM | {"template": "zz"}, "`deltagrid node templates` lists them"),
        (SDM | {"template": 5}, "template: must be a template's name, not 5"),
        (SDM | {"role": "car"}, "role: cannot be the text 'car'; eastron-sdm630 offers grid, pv"),
        (SDM | {"role": ["grid"]}, "role: cannot be a list"),
        (SDM | {"template": "sungrow-sh"}, "role: is required; sungrow-sh offers grid, pv, batt"),
        (SDM | {"role": "pv"}, "rated_kw: is required"),
        ({"template": "p1"}, "address: is required; give the serial port"),
        (SDM | {"address": "http://meter.example/"}, "address: must be the serial port"),
        (SDM | {"address": "meter.example:99999"}, "address: must be the serial port"),
        (SDM | {"address": "a\x1b[2J"}, r"address: must be .*'a\\x1b\[2J'"),
        (PLUG | {"address": "boiler/#"}, r"address: must name one topic, without \+ or #"),
        (PLUG | {"address": "boiler/"}, "address: must be the MQTT prefix"),
        (PLUG | {"address": "192.0.2.7"}, "address: must be the MQTT prefix"),
        (PLUG | {"invert": True}, "invert: shelly-plus-1pm cannot be turned round"),
        (SDM | {"template": "p1", "address": "/dev/x", "invert": True}, "p1 cannot be turned"),
        (SDM | {"invert": "yes"}, "invert: must be true or false"),
        (SDM | {"mqtt": {}}, r"mqtt: cannot be used, since eastron-sdm630 gives \[device.modbus\]"),
        (SDM | {"modbus": 3}, "modbus: must be a table"),
        (SDM | {"modbus": {"unitt": 3}}, "modbus.unitt: unknown key; did you mean 'unit'"),
        (SDM | {"modbus": {"power_w": {"scale": -1}}}, "power_w.*address: is required"),
    ],
)
def test_a_wrong_table_names_its_key_and_the_cause(table, cause):
    with pytest.raises(InputError, match=cause):
        device(table)


@pytest.mark.parametrize("key", [{"address": "a:1"}, {"invert": True}])
def test_the_keys_of_templates_are_not_ignored_without_one(key):
    table = {
        "id": "a",
        "role": "grid",
        "rated_kw": 9,
        "modbus": {"address": "a:1", "sunspec": True},
    }
    with pytest.raises(InputError, match="applies only with template"):
        device(table | key)


def test_a_meter_whose_role_was_forgotten_is_not_added_to_the_bill():
    with pytest.raises(InputError, match=r"device\[1\] \(roof\).role: is required, since another"):
        home(SDM | {"role": "grid"}, SDM | {"id": "roof"})
    assert len(home(SDM | {"role": "grid"}, SDM | {"id": "barn", "role": "grid"})) == 2


def test_each_template_names_its_source_and_says_that_no_device_was_tried():
    listed = deltagrid("node", "templates", "--json").json
    assert [row["name"] for row in listed] == template_names()
    assert len(listed) >= 20
    for row in listed:
        assert re.fullmatch(r".{20,}\. No physical device was tried\.", row["source"]), row
    assert "Source   Eastron's SDM630" in deltagrid("node", "templates").out
    assert "9600 baud" in deltagrid("node", "templates", "eastron-sdm630").out
    assert "did you mean 'evcc'" in deltagrid("node", "templates", "evc").err


def test_the_manual_lists_every_template():
    rows = []
    for name in template_names():
        template = load_template(name)
        roles = ", ".join(template.roles).replace(", ".join(APPLIANCE_ROLES), "appliances")
        rows.append(f"| `{name}` | {template.title} | {roles} |")
    table = MANUAL.read_text("utf-8").partition("| Template | Fits | Roles |\n|---|---|---|\n")[2]
    assert table.partition("\n\n")[0].splitlines() == rows


def test_the_manuals_examples_are_valid():
    blocks = re.findall(r"```toml\n(\[\[device\]\].*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    tables = [table for block in blocks for table in tomllib.loads(block)["device"]]
    assert len([device(table) for table in tables]) >= 4
