"""A backup site's two switches. An outage overrules every plugin."""

from collections.abc import Sequence
from typing import NamedTuple

from ..devices.driver import Measurement
from ..files.assets import Backup, Battery
from .proposals import Switching, in_force

__all__ = ["Supply", "SupplyControl"]


class Supply(NamedTuple):
    on_grid: bool = True  # the tie is to be closed
    loads_on: bool = True  # the sheddable ones


class SupplyControl:
    def __init__(self, backup: Backup, battery: Battery) -> None:
        self.proposals: Sequence[Switching] = ()
        self._backup = backup
        self._battery = battery

    def decide(
        self, time_s: float, tie: Measurement | None, soc: float | None, needs_grid: bool
    ) -> Supply | None:
        """None leaves both switches to their own control. `needs_grid` forbids a planned island."""
        if tie is None or tie.voltage_v is None:
            return None
        if tie.voltage_v < self._backup.least_grid_voltage_v:
            return Supply(on_grid=False, loads_on=False)
        wanted = in_force(self.proposals, time_s)
        if wanted is None or needs_grid or soc is None or soc <= self._battery.min_soc:
            return Supply()
        return Supply(on_grid=not wanted.island, loads_on=not wanted.shed)
