"""The data model of each kind of simulated IED."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ...iec61850 import cdc
from ...iec61850.model import DataSet, Ied, LogicalDevice, LogicalNode, ReportControl

__all__ = ["KINDS", "RELEASE", "REPORTED", "SITE_KINDS", "Kind", "build_model"]

RELEASE = "GGIO1.SPCSO1"
_READY = "GGIO1.Ind1"

_NAME = re.compile(r"[A-Za-z]\w{0,55}", re.ASCII)  # leaves room for the logical device's
_MILLIWATT_HOUR = cdc.WATT_HOUR._replace(multiplier=-3)  # FLOAT32 cannot hold a pulse of 0.001


class Kind(NamedTuple):
    """One kind of simulated IED, and where its values lie in its data model."""

    device: str  # the logical device
    description: str
    mapping: Mapping[str, str]  # keys of [device.mms], and data objects within the logical device
    invert: bool = False


_LOAD = {"power": "MMXU1.TotW", "forward_energy": "MMTR1.DmdWh"}
_TWO_WAY = _LOAD | {"reverse_energy": "MMTR1.SupWh"}

KINDS = {
    "meter": Kind("Grid", "Grid meter", _TWO_WAY),
    "pv": Kind("PV", "PV inverter", _LOAD | {"forward_energy": "MMTR1.SupWh"}),
    "heater": Kind(
        "Heater", "Water heater", _LOAD | {"setpoint": "DLOD1.WSpt", "release": RELEASE}
    ),
    "battery": Kind(
        "Battery",
        "Battery",
        _TWO_WAY
        | {"state_of_charge": "DSTO1.SocPct", "setpoint": "DSTO1.WSpt", "release": RELEASE},
        invert=True,  # a DER counts discharge as positive
    ),
    "switch": Kind(
        "Switch",
        "Load switch",
        _LOAD | {"position": "CSWI1.Pos", "switch": "CSWI1.Pos", "release": RELEASE},
    ),
}


def _with_sensors(base: str, description: str, **sensors: str) -> Kind:
    return KINDS[base]._replace(description=description, mapping={**KINDS[base].mapping, **sensors})


# The same, with the further sensors and controls that some assets need.
SITE_KINDS = KINDS | {
    "tie": _with_sensors("switch", "Grid tie", voltage="MMXN1.Vol"),
    "regulator": _with_sensors(
        "battery", "Charge regulator", voltage="MMDC1.Vol", current="MMDC1.Amp"
    ),
    "thermostat": _with_sensors("heater", "Thermostatic load", temperature="STMP1.Tmp"),
    "load": _with_sensors("heater", "Load", ready=_READY)._replace(device="Load"),
    "phase_meter": _with_sensors("meter", "Grid meter", current="MMXN1.Amp"),
    "inverter": _with_sensors("pv", "PV inverter", setpoint="DWMX1.WMaxSpt", release=RELEASE),
}

# What an IED reports: the functional constraint, and the attribute that holds the value.
REPORTED = {
    "power": ("MX", "mag.f"),
    "forward_energy": ("ST", "actVal"),
    "reverse_energy": ("ST", "actVal"),
    "state_of_charge": ("MX", "mag.f"),
    "position": ("ST", "stVal"),
    "voltage": ("MX", "mag.f"),
    "current": ("MX", "mag.f"),
    "temperature": ("MX", "mag.f"),
    "ready": ("ST", "stVal"),
}


def build_model(kind: str, name: str, rated_w: float) -> Ied:
    """Build the data model of a simulated IED.

    Raises ValueError for an unknown kind, or a name that IEC 61850 does not allow.
    """
    if kind not in SITE_KINDS:
        raise ValueError(f"the kind must be one of {', '.join(SITE_KINDS)}, not {kind!r}")
    if not _NAME.fullmatch(name):
        raise ValueError(f"a name is a letter and up to 55 letters, digits or _, not {name!r}")
    device, description, mapping, _ = SITE_KINDS[kind]
    members = tuple(
        (f"{device}/{mapping[key]}", fc) for key, (fc, _) in REPORTED.items() if key in mapping
    )
    counters = (
        cdc.bcr(reference.removeprefix("MMTR1."), _MILLIWATT_HOUR)
        for reference in mapping.values()
        if reference.startswith("MMTR1.")
    )
    nodes = [
        cdc.lln0(
            data_sets=(DataSet("Readings", members),),
            reports=(
                ReportControl("Unbuffered", "Readings", instances=3),
                ReportControl("Buffered", "Readings", buffered=True),
            ),
        ),
        cdc.lphd(model=f"Simulated {description}", serNum=name),
        cdc.logical_node("MMXU", cdc.mv("TotW", cdc.WATT), description=f"{description}: power"),
        cdc.logical_node("MMTR", *counters, description=f"{description}: energy"),
        *_own_nodes(kind, rated_w),
    ]
    if "release" in mapping:
        release = cdc.spc("SPCSO1", description="True returns it to local control")
        ready = [cdc.sps("Ind1", description="Plugged in or loaded")] * ("ready" in mapping)
        nodes.append(cdc.logical_node("GGIO", release, *ready, description="Release"))
    return Ied(name, (LogicalDevice(device, tuple(nodes), description),), manufacturer="deltagrid")


def _own_nodes(kind: str, rated_w: float) -> tuple[LogicalNode, ...]:
    node = cdc.logical_node
    inverter = node("ZINV", cdc.asg("WRtg", rated_w, cdc.WATT), description="Inverter")
    rating, setpoint = cdc.asg("WMaxRtg", rated_w, cdc.WATT), cdc.apc("WSpt", cdc.WATT)
    charge = cdc.mv("SocPct", cdc.PERCENT)
    own = {
        "meter": (),
        "pv": (inverter, node("DPVA", description="PV array")),
        "heater": (node("DLOD", rating, setpoint, description="Water heater"),),
        "battery": (
            inverter,
            node("ZBAT", description="Battery"),
            node("DSTO", rating, charge, setpoint, description="Storage"),
        ),
        "switch": (node("CSWI", cdc.dpc("Pos"), description="Load switch"),),
    }
    volts, amperes = cdc.mv("Vol", cdc.VOLT), cdc.mv("Amp", cdc.AMPERE)
    sensors = {
        "tie": (*own["switch"], node("MMXN", volts, description="On the grid's side")),
        "regulator": (*own["battery"], node("MMDC", volts, amperes, description="At the cells")),
        "thermostat": (*own["heater"], node("STMP", cdc.mv("Tmp", cdc.CELSIUS))),
        "load": (node("DLOD", rating, setpoint, description="Load"),),
        "phase_meter": (node("MMXN", amperes, description="Import on the fullest phase"),),
        "inverter": (*own["pv"], node("DWMX", cdc.apc("WMaxSpt", cdc.WATT), description="Limit")),
    }
    return (own | sensors)[kind]
