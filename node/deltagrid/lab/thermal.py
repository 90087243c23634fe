"""A simulated thermostatic load."""

from zoneinfo import ZoneInfo

from ..files.thermal import HotWater, SpaceHeating

__all__ = ["ThermalLoad"]

_CAPACITY_J_K, _LOSS_W_K = 1e6, 10


class ThermalLoad:
    def __init__(self, load: HotWater | SpaceHeating, zone: ZoneInfo) -> None:
        self.temperature_c = load.target_c
        self._load = load

    def run(self, time_s: float, duration_s: float, setpoint_w: float | None) -> int:
        """The energy that it takes, in milliwatt-hours. With None, its own thermostat decides."""
        if setpoint_w is None:
            setpoint_w = self._load.power_kw * 1000 * (self.temperature_c < self._load.target_c)
        lost_w = _LOSS_W_K * self.temperature_c
        self.temperature_c += (setpoint_w - lost_w) * duration_s / _CAPACITY_J_K
        return round(setpoint_w * duration_s / 3.6)
