"""What an agent is given: a clock, the home's devices, and a way to reach the neighbours."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

from deltagrid_chaincode.unpacking import unpacks_through

from ..model.measurement import Measurement

__all__ = ["Devices", "Neighbours", "Power", "SlotFlows"]


@unpacks_through("estimated")
class SlotFlows(NamedTuple):
    """One slot's energy. `net` is the grid meter's, and positive when the home exports."""

    slot: int
    pv_milliwh: int
    net_milliwh: int
    heater_milliwh: int = 0
    battery_milliwh: int = 0  # positive when it charges
    estimated: bool = False
    others_milliwh: Mapping[str, int] = {}  # of any further flexible loads, by role
    gap: Literal["", "estimated", "lost"] = ""  # what is known, if the grid meter was not read
    both_ways_milliwh: int = 0  # of import, and as much of export, that `net` hides


class Power(NamedTuple):
    pv_w: float
    demand_w: float  # without flexible loads
    battery_w: float = 0


class Devices(Protocol):
    """A home's devices, as its agent reads and commands them. No call waits for a device."""

    def take_slots(self) -> Sequence[SlotFlows]:
        """The slots completed since the last call, with none left out."""
        ...

    def open_heat_milliwh(self, first_slot: int) -> int:
        """What the heater has taken from this slot on, in slots that are not complete."""
        ...

    def power(self) -> Power | None:
        """What flows now, or None while that is not known."""
        ...

    def set_heater(self, power_w: float) -> None: ...

    def measurement(self, role: str) -> Measurement | None:
        """What the device of this role says now; None while it does not answer."""
        ...

    def command(self, role: str, power_w: float | None) -> None:
        """Order a power, or release the device with None. Any power but zero closes a switch."""
        ...


class Neighbours(Protocol):
    def collect(self, slot: int, members: Sequence[str]) -> Sequence[bytes]:
        """The signed readings of those among these members who answer in time."""
        ...
