"""A thermostatic load's guard: plugins may steer it only within the occupants' comfort."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

from ..devices.driver import Measurement
from ..files.thermal import Thermostat
from .proposals import Span, in_force_w

__all__ = ["ComfortControl"]


class ComfortControl:
    def __init__(self, load: Thermostat, zone: ZoneInfo, slot_seconds: int) -> None:
        self.proposals: Sequence[Span] = ()
        self._load = load

    def setpoint_w(self, time_s: float, measurement: Measurement | None) -> float | None:
        """None leaves the load to its own thermostat."""
        load, wanted_w = self._load, in_force_w(self.proposals, time_s)
        temperature_c = measurement.temperature_c if measurement else None
        if wanted_w is None or temperature_c is None or not load.min_c < temperature_c < load.max_c:
            return None
        return min(wanted_w, load.power_kw * 1000)
