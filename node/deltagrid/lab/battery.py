"""A simulated battery and its inverter."""

from typing import Self

from ..model.battery import Battery, clamp, power_range_w, soc_after
from ..model.kinds import Place
from ..model.measurement import Measurement
from .part import Part

__all__ = ["SimulatedBattery"]

# A made-up 48 V lead-acid string, for what the settings leave open.
_FLOAT_V = 54.0
_EMPTY_SHARE, _FULL_SHARE = 0.87, 0.945  # of the float voltage, at rest
_SAG_AT_1C, _MOST_SAG = 0.05, 0.25  # of the voltage at rest
_KNEE_S = 300  # charging meets the float voltage this long before the battery is full


class SimulatedBattery(Part):
    """A battery that obeys until it is quite empty or full, so the node must keep its limits.

    One with `float_voltage_v` hides its charge, and floats at `hard_max_soc`.
    """

    def __init__(self, battery: Battery) -> None:
        self.battery = battery
        self.soc = battery.soc
        self._power_w = 0.0
        self._charged_milliwh = self._discharged_milliwh = 0
        self._full_soc = battery.hard_max_soc if battery.float_voltage_v else 1
        self._voltage_v, self._current_a = self._rest_voltage_v(), 0.0
        self.rated_w, self.is_storage = battery.power_kw * 1000, True
        self.ied_kind = "regulator" if battery.float_voltage_v else "battery"

    @classmethod
    def build(cls, key: str, place: Place) -> Self:
        return cls(place.assets[key])

    def store(
        self, duration_s: float, order_w: float | None, surplus_w: float, on_grid: bool
    ) -> int:
        return self.run(duration_s, order_w, surplus_w, on_grid=on_grid)

    def measure(self, time_s: float, power_w: float) -> Measurement:
        return self.measurement()

    def measurement(self) -> Measurement:
        return Measurement(
            self._power_w,
            self._charged_milliwh / 1000,
            self._discharged_milliwh / 1000,
            state_of_charge=None if self.battery.float_voltage_v else self.soc,
            voltage_v=self._voltage_v,
            current_a=self._current_a,
        )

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
            wanted_w, limits = setpoint_w, (0, self._full_soc)
        power_w = clamp(wanted_w, *power_range_w(battery, self.soc, duration_s, *limits))
        taken_milliwh = int(round(power_w * duration_s / 3.6, 3))  # never beyond a limit
        self._power_w = taken_milliwh * 3.6 / duration_s
        self.soc = clamp(soc_after(battery, self.soc, self._power_w, duration_s), 0, 1)
        self._charged_milliwh += max(taken_milliwh, 0)
        self._discharged_milliwh += max(-taken_milliwh, 0)
        self._measure_cells(is_offered_charge=wanted_w > 0 and limits[1] >= self._full_soc)
        return taken_milliwh

    def _rest_voltage_v(self) -> float:
        float_v = self.battery.float_voltage_v or _FLOAT_V
        empty_v = self.battery.empty_voltage_v or _EMPTY_SHARE * float_v
        full_v = self.battery.full_voltage_v or _FULL_SHARE * float_v
        return empty_v + self.soc * (full_v - empty_v)

    def _measure_cells(self, *, is_offered_charge: bool) -> None:
        battery, rest_v = self.battery, self._rest_voltage_v()
        float_v = battery.float_voltage_v or _FLOAT_V
        soc_per_h = soc_after(battery, 0, self._power_w, 3600)
        voltage_v = rest_v * (1 + max(_SAG_AT_1C * soc_per_h, -_MOST_SAG))
        room = self._full_soc - self.soc
        if is_offered_charge and room < 1e-6:
            voltage_v = float_v
        elif soc_per_h > 0:
            voltage_v += (float_v - rest_v) * soc_per_h * _KNEE_S / 3600 / max(room, 1e-6)
        self._voltage_v = min(voltage_v, float_v)
        self._current_a = soc_per_h * battery.capacity_kwh * 1000 / self._voltage_v
