"""What an agent is given: a clock, the home's devices, and a way to reach the neighbours."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

__all__ = ["Clock", "Devices", "Neighbours", "Power", "Totals"]


class Clock(Protocol):
    def time_s(self) -> float:
        """Unix time."""
        ...


class Totals(NamedTuple):
    """The home's energy counters at one moment, from any origin.

    `net` is the grid meter's, and rises when the home exports. `estimated` says that the way here
    from the totals before was not measured as it happened.
    """

    time_s: float
    pv_milliwh: int
    net_milliwh: int
    flex_milliwh: int
    estimated: bool = False


class Power(NamedTuple):
    pv_w: float
    demand_w: float  # without flexible loads


class Devices(Protocol):
    """No call waits for a device."""

    def take_totals(self) -> Sequence[Totals]:
        """The totals measured since the last call, oldest first."""
        ...

    def power(self) -> Power | None:
        """What flows now, or None while that is not known."""
        ...

    def set_heater(self, power_w: float) -> None: ...


class Neighbours(Protocol):
    def collect(self, slot: int, members: Sequence[str]) -> Sequence[bytes]:
        """The signed readings of those among these members who answer in time."""
        ...
