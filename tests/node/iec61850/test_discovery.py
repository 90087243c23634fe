import tomllib

import pytest

from deltagrid.devices.mms.settings import MmsSettings
from deltagrid.iec61850 import cdc
from deltagrid.iec61850.cdc import logical_node as node
from deltagrid.iec61850.discovery import as_toml, discover
from deltagrid.iec61850.model import DataObject, Ied, LogicalDevice
from deltagrid.iec61850.scl import read_ied

POWER = node("MMXU", cdc.mv("TotW", cdc.WATT))
COUNTERS = node("MMTR", cdc.bcr("SupWh"), cdc.bcr("DmdWh"))
SWITCH = node("CSWI", cdc.dpc("Pos"))


def unit(*nodes, name="Unit"):
    return Ied(name, (LogicalDevice("LD", (cdc.lln0(), *nodes)),))


def devices(ied):
    """What a user gets by pasting the proposal."""
    tables = tomllib.loads(as_toml(discover(ied), "title", "127.0.0.1:102")).get("device", [])
    for table in tables:
        MmsSettings.model_validate(table["mms"])
        del table["mms"]["address"]
    return {table["id"]: table for table in tables}


@pytest.mark.parametrize(
    ("file", "name", "last_load"),
    [
        ("osgp_WAGO123.icd", "WAGO123", "LOAD1/MMTR5"),
        ("osgp_Pampus.icd", "WAGO61850Server", "LOAD5/MMTR1"),
    ],
)
def test_maps_a_microgrid_controller(shared, file, name, last_load):
    found = devices(read_ied(shared / "data/scl" / file))
    assert [table["role"] for table in found.values()] == 2 * ["battery"] + 5 * ["load"] + 3 * [
        "pv"
    ]
    assert found["pv2"]["mms"] == {
        "power": f"{name}PV2/MMXU1.TotW",
        "forward_energy": f"{name}PV2/DGEN1.TotWh",
    }
    assert found["battery1"]["mms"] == {
        "power": f"{name}BATTERY1/MMXU1.TotW",
        "setpoint": f"{name}BATTERY1/DRCC1.OutWSet",
        "invert": True,
    }
    assert found["load5"]["mms"]["net_energy"] == f"{name}{last_load}.TotWh"


def test_a_protection_relay_has_no_der_and_its_breaker_is_left_alone(shared):
    ied = read_ied(shared / "data/scl/abb_MNSREF615_1.cid.gz")
    assert "No DER found" in as_toml(discover(ied), "", "")
    [meter] = devices(ied).values()
    assert meter["mms"] == {
        "power": "MNSREF615LD0/PEMMXU1.TotW",
        "forward_energy": "MNSREF615LD0/PEMMTR1.DmdWh",
        "reverse_energy": "MNSREF615LD0/PEMMTR1.SupWh",
    }
    assert not any("switch" in proposal.mapping for proposal in discover(ied).proposals)


def test_an_inverter_counts_supply_as_forward_and_gives_its_rating():
    [pv] = devices(
        unit(POWER, COUNTERS, node("ZINV", cdc.asg("WRtg", 4.2, cdc.Units(38, 3))))
    ).values()
    assert (pv["role"], pv["rated_kw"]) == ("pv", 4.2)
    assert pv["mms"]["forward_energy"] == "UnitLD/MMTR1.SupWh"


def test_a_battery_of_edition_2_whatever_its_name():
    storage = node("DSTO", cdc.mv("UseSocPct"), cdc.mv("ChaWhTot"), cdc.mv("DschWhTot"))
    ied = unit(POWER, storage, node("DGEN"), node("DLOD"), node("DWGC", cdc.apc("WSpt")), name="PV")
    assert devices(ied)["battery1"]["mms"] == {
        "power": "PVLD/MMXU1.TotW",
        "forward_energy": "PVLD/DSTO1.ChaWhTot",
        "reverse_energy": "PVLD/DSTO1.DschWhTot",
        "state_of_charge": "PVLD/DSTO1.UseSocPct",
        "setpoint": "PVLD/DWGC1.WSpt",
        "invert": True,
    }


def test_phases_are_summed_when_there_is_no_total():
    phases = DataObject("W", "WYE", tuple(cdc.mv(f"phs{phase}") for phase in "ABC"))
    power = devices(unit(node("MMXU", phases)))["grid1"]["mms"]["power"]
    assert power == [f"UnitLD/MMXU1.W.phs{phase}" for phase in "ABC"]


def test_a_single_phase_meter():
    assert devices(unit(node("MMXN", cdc.mv("Watt"))))["grid1"]["mms"] == {
        "power": "UnitLD/MMXN1.Watt"
    }


def test_one_counter_of_a_grid_meter_would_miss_exports():
    found = devices(unit(POWER, node("MMTR", cdc.bcr("DmdWh"))))
    assert list(found["grid1"]["mms"]) == ["power"]


def test_prefixes_tell_equipment_apart_and_one_meter_for_two_kinds_is_only_offered():
    meters = [node("MMXU", cdc.mv("TotW"), prefix=prefix) for prefix in ("Pv", "Bat", "Grid")]
    assert set(devices(unit(*meters, node("DPVA"), node("ZBAT")))) == {"pv1", "battery1", "grid1"}
    assert not devices(unit(POWER, node("DPVA"), node("ZBAT")))


def test_only_a_plain_switch_is_operated():
    assert devices(unit(SWITCH))["switch1"]["mms"]["switch"] == "UnitLD/CSWI1.Pos"
    for others in ([node("XCBR", cdc.dpc("Pos"))], [node("PTOC")], [POWER, COUNTERS]):
        assert not any("switch" in p.mapping for p in discover(unit(SWITCH, *others)).proposals)
    assert not devices(unit(node("CSWI", cdc.dpc("Pos", 0))))


def test_a_devices_names_stay_text():
    name = 'x"\n[[device]]\x1b[2J\u202e'
    text = as_toml(discover(unit(POWER, name=name)), name, name)
    assert tomllib.loads(text) == {}
    assert all(line.isprintable() for line in text.split("\n"))
    [table] = tomllib.loads(as_toml(discover(unit(POWER)), name, name))["device"]
    assert table["mms"]["address"] == name
