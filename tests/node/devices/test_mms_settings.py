import pytest

from deltagrid.devices.mms.settings import MmsSettings
from deltagrid.files.toml import load_toml
from deltagrid.model.errors import InputError

POWER = 'power = "LD/MMXU1.TotW"\n'
GOOSE = POWER + 'goose = {{ interface = "{}", app_id = {}, control_block = "{}", mac = "{}" }}'
INPUT = '[goose_input]\ninterface = "lo"\ncontrol_block = "LD/LLN0$GO$a"\nrevision = 1\n'
BLOCK, MAC = "Node/LLN0$GO$Orders", "01-0C-CD-01-00-02"


def load(tmp_path, text, address="127.0.0.1"):
    path = tmp_path / "mms.toml"
    path.write_text(f'address = "{address}"\n{text}')
    return load_toml(path, MmsSettings)


def test_the_port_is_102_unless_given_and_phases_may_be_listed(tmp_path):
    settings = load(tmp_path, 'power = ["LD/MMXU1.W.phsA", "LD/MMXU1.W.phsB"]')
    assert settings.address == ("127.0.0.1", 102)
    assert settings.readings == {"power_w": ("LD/MMXU1.W.phsA", "LD/MMXU1.W.phsB")}
    assert load(tmp_path, GOOSE.format("lo", 1, BLOCK, MAC)).goose.mac == "01:0c:cd:01:00:02"
    with pytest.raises(InputError, match="address: must be HOST:PORT"):
        load(tmp_path, POWER, "127.0.0.1:0")


def test_tls_has_its_own_port_and_only_goose_needs_no_address(tmp_path):
    settings = load(tmp_path, POWER + 'tls = { ca_file = "ca.pem" }\nap_title = "1,3,9999,23"')
    assert (settings.address.port, settings.tls.ca_file) == (3782, tmp_path / "ca.pem")
    assert settings.ap_title == "1.3.9999.23"
    path = tmp_path / "mms.toml"
    path.write_text(INPUT + "power = { member = 1 }")
    assert load_toml(path, MmsSettings).address is None
    path.write_text(POWER)
    with pytest.raises(InputError, match="address: is required but missing"):
        load_toml(path, MmsSettings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "maps nothing"),
        ("power = []", "maps nothing"),
        ("power = 3", "power: must be a data object in quotes"),
        ('power = "MMXU1.TotW"', "power: must be a data object such as"),
        ('power = "LD/MMXU1.TotW.mag.f"', "leave out '.mag.f'"),
        ('power = ["LD/M1.W", "LD/M1.W"]', "twice"),
        ('net_energy = "LD/M1.A"\nforward_energy = "LD/M1.B"', "net_energy: stands in place"),
        ('setpoint = "LD/M1.A"\nswitch = "LD/M1.B"', "switch: a device takes"),
        ('switch = "LD/M1.A"\nrelease = "LD/M1.B"\nrelease_w = 0', "release_w: give release or"),
        (POWER + "release_w = 0", "release_w: needs a setpoint"),
        (POWER + "scale.power = 0", "scale.power: must be more than 0"),
        (POWER + 't_selector = "001"', "t_selector: must be up to 4 pairs"),
        (POWER + 'ap_title = "1.3.9999.9999.9999.9999.9999"', "ap_title: must be a short"),
        (POWER + "ae_qualifier = -1", "ae_qualifier: must be a whole number"),
        (POWER + 'tls = { ca_file = "a", key_file = "k" }', "tls: give both"),
        (POWER + "reports = false\nbuffered_reports = true", "buffered_reports: has no effect"),
        (INPUT, "goose_input: maps nothing"),
        (INPUT + "power = { member = 0 }", "goose_input.power.*must be at least 1"),
        (INPUT + "power = [{ member = 1 }, { member = 1 }]", "power: names a member twice"),
        (POWER + INPUT + "power = { member = 1 }", "power: is mapped in goose_input too"),
        (GOOSE.format("", 1, BLOCK, MAC), "goose.interface: must be"),
        (GOOSE.format("lo", 0x4000, BLOCK, MAC), "goose.app_id: must be at most"),
        (GOOSE.format("lo", 1, "Orders", MAC), "goose.control_block: must be"),
        (GOOSE.format("lo", 1, BLOCK, "02:00:00:00:00:01"), "goose.mac: must be a multicast"),
    ],
)
def test_mistakes_name_their_key(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)
