"""The roles that a device can have in a home, and what it measures."""

from typing import TYPE_CHECKING, Literal, NamedTuple

from deltagrid_chaincode.unpacking import unpacks_through

from .kinds import KINDS

__all__ = [
    "APPLIANCE_ROLES",
    "COMMANDED_ROLES",
    "DEADBAND_W",
    "FLEX_ROLES",
    "OTHER_FLEX_ROLES",
    "Measurement",
    "Role",
]

DEADBAND_W = 5  # a smaller change is not sent to a device

APPLIANCE_ROLES = tuple(role for kind in KINDS if kind.runs_once for role in kind.roles)
# A home may have several inverters, and most are never commanded.
COMMANDED_ROLES = tuple(role for kind in KINDS for role in kind.roles if role != "pv")
FLEX_ROLES = tuple(role for kind in KINDS if kind.is_flex for role in kind.roles)
OTHER_FLEX_ROLES = tuple(role for role in FLEX_ROLES if role not in ("heater", "battery"))

if TYPE_CHECKING:
    Role = str
else:
    Role = Literal[("grid", "pv", *FLEX_ROLES, "load", "switch", *COMMANDED_ROLES)]


@unpacks_through("temperature_c")
class Measurement(NamedTuple):
    """What a device says now, scaled to these units. None is unmapped, invalid, stale or NaN.

    Forward is the role's usual direction: import for the grid meter, production for PV, charging
    for a battery, and consumption for the rest. Counters are as the device shows them, glitches
    and resets included. A device with one signed counter gives it as `net_wh`.
    """

    power_w: float | None = None
    forward_wh: float | None = None
    reverse_wh: float | None = None
    net_wh: float | None = None
    state_of_charge: float | None = None  # 0 to 1
    closed: bool | None = None  # a switch that conducts
    voltage_v: float | None = None  # a battery's, or that on the grid's side of a tie
    current_a: float | None = None  # a battery's, or the import on the grid's fullest phase
    temperature_c: float | None = None
    ready: bool | None = None  # a car is plugged in, or an appliance waits for its start or runs
