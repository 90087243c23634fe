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
    assert not devices(ied)  # nothing says that its feeder is the home
    [meter] = [proposal for proposal in discover(ied).proposals if proposal.role == "grid"]
    assert meter.mapping == {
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


def meter(prefix="", inst="1"):
    return node("MMXU", cdc.mv("TotW"), prefix=prefix, inst=inst)


def site(name="Unit", **nodes):
    return Ied(name, tuple(LogicalDevice(inst, (cdc.lln0(), *own)) for inst, own in nodes.items()))


PHASES = node("MMXU", DataObject("W", "WYE", tuple(cdc.mv(f"phs{phase}") for phase in "ABC")))
DC_SIDE = node("MMXN", cdc.mv("Watt"))


@pytest.mark.parametrize(
    ("ied", "enabled", "doubt"),
    [
        (unit(node("ZINV"), PHASES, DC_SIDE), {"pv": "MMXU1"}, "may be the DC side"),
        (unit(node("DPVA"), meter(), meter(inst="2")), {}, "may measure the same power"),
        (unit(meter(), meter(inst="2"), name="Solar"), {}, "may measure the same power"),
        (unit(node("PTOC"), meter(), node("ZBAT", prefix="DC")), {}, "more than a meter"),
        (unit(node("PTOC"), meter(), COUNTERS, name="PvFeeder"), {}, "more than a meter"),
        (unit(meter(), COUNTERS, node("ZBAT")), {}, "battery of the IED's own supply"),
        (unit(meter(), node("DESE")), {}, "more than a meter: it has DESE1"),
        (unit(meter(), SWITCH), {}, "more than a meter"),
        (unit(meter(), name="HeatPump"), {}, 'has "Pump"'),
        (unit(meter(), name="Remains"), {}, "part of a longer word"),
        (unit(meter(), meter(inst="2")), {}, "several that could be it"),
        (unit(meter(), node("ZINV"), name="OffGrid"), {}, "may be the output of ZINV1"),
        (unit(meter("Grid"), DC_SIDE, node("ZINV")), {"pv": "MMXN1"}, "may be the output of ZINV1"),
        (site(A=[meter(), node("ZINV")], Meter=[meter()]), {"pv": "A/"}, "more than a meter"),
        (site(A=[meter(), node("ZINV")], B=[node("ZBAT")]), {}, "that of the battery ZBAT1"),
        (site("Solar", A=[meter(), node("DPVA")], B=[meter()]), {"pv": "A/"}, "Only its name"),
        (site(Grid=[meter()], Shed=[meter()]), {"grid": "Grid/"}, "several that could be it"),
    ],
)
def test_a_doubtful_role_is_a_comment_that_says_why(ied, enabled, doubt):
    found = list(devices(ied).values())
    assert [table["role"] for table in found] == list(enabled)
    assert all(enabled[table["role"]] in str(table["mms"]["power"]) for table in found)
    assert any(doubt in note for p in discover(ied).proposals if not p.enabled for note in p.notes)


def test_equipment_with_evidence_of_its_own_is_not_doubted():
    inverters = meter(), meter(inst="2"), node("ZINV"), node("ZINV", inst="2"), node("PTOV")
    assert set(devices(unit(*inverters))) == {"pv1", "pv2"}
    assert set(devices(unit(meter(), node("ZBAT"), name="Battery"))) == {"battery1"}
    assert set(devices(unit(meter(), node("PTOC"), name="PCC"))) == {"grid1"}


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
