"""A simulated battery and its inverter."""

from ..devices.driver import Measurement
from ..files.assets import Battery
from ..storage import clamp, power_range_w, soc_after

__all__ = ["SimulatedBattery"]


class SimulatedBattery:
    """It obeys an order until it is quite empty or full, so the node must keep its limits."""

    def __init__(self, battery: Battery) -> None:
        self.battery = battery
        self.soc = battery.soc
        self._power_w = 0.0
        self._charged_milliwh = self._discharged_milliwh = 0

    def measurement(self) -> Measurement:
        counters_wh = self._charged_milliwh / 1000, self._discharged_milliwh / 1000
        return Measurement(self._power_w, *counters_wh, state_of_charge=self.soc)

    def run(
        self, duration_s: float, setpoint_w: float | None, surplus_w: float, *, on_grid: bool
    ) -> int:
        """The energy that it takes, in milliwatt-hours. Left to itself, it follows the surplus."""
        battery = self.battery
        if not on_grid:
            wanted_w, limits = surplus_w, (battery.hard_min_soc, battery.hard_max_soc)
        elif setpoint_w is None:
            wanted_w, limits = surplus_w, (battery.min_soc, battery.max_soc)
        else:
            wanted_w, limits = setpoint_w, (0, 1)
        power_w = clamp(wanted_w, *power_range_w(battery, self.soc, duration_s, *limits))
        taken_milliwh = int(round(power_w * duration_s / 3.6, 3))  # never beyond a limit
        self._power_w = taken_milliwh * 3.6 / duration_s
        self.soc = clamp(soc_after(battery, self.soc, self._power_w, duration_s), 0, 1)
        self._charged_milliwh += max(taken_milliwh, 0)
        self._discharged_milliwh += max(-taken_milliwh, 0)
        return taken_milliwh
