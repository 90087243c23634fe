"""The registry of the kinds of asset that a home can have. A new kind adds one entry here."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

__all__ = ["KINDS", "Kind", "Place"]


class Place(NamedTuple):
    """What an asset may know of its home when it is built."""

    zone: ZoneInfo
    assets: Mapping[str, Any]  # the member's tables of settings, by key
    name: str = ""  # the member's id


class Kind(NamedTuple):
    """One kind of asset. Its classes are named as entry points are, so a Pi never loads the lab.

    A kind that `is_flex` is metered apart and billed as flex; any other is part of the demand.
    `cost_alone` counts only the flex of the kinds that members declare on the ledger.
    """

    key: str  # of its table in [[member]]
    settings: str  # an AssetSettings; with `power_kw` if it is flex
    control: str  # an Asset of the agent
    simulated: str  # a Part of the lab
    is_flex: bool = False
    takes_set_points: bool = True  # from plugins
    devices: tuple[str, ...] = ()  # the roles of its devices, if not one that is named as the key
    runs_once: bool = False  # for each loading, and no release or lapsed order may stop it

    @property
    def roles(self) -> tuple[str, ...]:
        return self.devices or (self.key,)

    def load(self, name: str) -> Any:
        """One of its three classes. A name that starts with a dot is within `deltagrid`."""
        return resolve_name(f"deltagrid{name}" if name.startswith(".") else name)


_THERMOSTAT = ".agent.comfort:ComfortControl", ".lab.thermal:ThermalLoad"
_APPLIANCE = (
    ".model.appliance:Appliance",
    ".agent.appliance:ApplianceControl",
    ".lab.appliance:Machine",
)

# Loads have the home's own surplus in this order, and a battery has what they leave.
# fmt: off
KINDS = [
    Kind("heater", ".model.heater:HeaterSettings", ".agent.heater:HeaterControl",
         ".lab.tank:Tank", is_flex=True),
    # Before the car, which leaves them their part of the fuse.
    *(Kind(key, *_APPLIANCE, takes_set_points=False, runs_once=True)
      for key in ("dishwasher", "washing_machine", "dryer", "appliance")),
    Kind("car", ".model.car:Car", ".agent.car:CarControl", ".lab.car:SimulatedCar", is_flex=True),
    Kind("battery", ".model.battery:Battery", ".agent.battery:BatteryControl",
         ".lab.battery:SimulatedBattery", is_flex=True, takes_set_points=False),
    Kind("backup", ".model.backup:Backup", ".agent.supply:SupplyControl",
         ".lab.switches:Switches", takes_set_points=False, devices=("tie", "shed")),
    Kind("hot_water", ".model.thermostat:HotWater", *_THERMOSTAT),
    Kind("space_heating", ".model.thermostat:SpaceHeating", *_THERMOSTAT),
    # Last, since its limit follows from what all the others take.
    Kind("curtailment", ".model.curtailment:Curtailment", ".agent.curtailment:CurtailmentControl",
         ".lab.curtailment:LimitedInverter", takes_set_points=False, devices=("pv",)),
]
# fmt: on
