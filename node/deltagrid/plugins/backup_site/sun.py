"""The power that the panels could give. Off the grid, a full battery makes them give less."""

from collections import deque
from collections.abc import Mapping
from statistics import fmean

from deltagrid.model.battery import Battery
from deltagrid.model.measurement import DEADBAND_W
from deltagrid.plugins import Measurement

from .sensors import Reading

__all__ = ["RunningMean", "is_curtailed", "weather_pv_w"]

_SYSTEM_EFFICIENCY = 0.9
_LOSS_PER_K = 0.004
_HEATING_K_PER_W_M2 = 25 / 800
_NEARLY = 0.99


def is_curtailed(battery: Battery, measured: Measurement) -> bool:
    """Tell whether an off-grid site limits its panels, because the battery takes no more."""
    if measured.power_w is None or measured.power_w < -DEADBAND_W:
        return False
    limits = (
        (measured.state_of_charge, battery.max_soc),
        (measured.power_w, battery.power_kw * 1000),
        (measured.voltage_v, battery.float_voltage_v),
    )
    return any(value and limit and value >= _NEARLY * limit for value, limit in limits)


def weather_pv_w(pv_kw: float, readings: Mapping[str, Reading]) -> float | None:
    """Estimate PV power from irradiance and panel temperature; None without the irradiance."""
    known = {name: each.value for name, each in readings.items() if each.value is not None}
    if not pv_kw or "irradiance" not in known:
        return None
    w_m2 = max(known["irradiance"], 0)
    heated_c = known.get("air_temperature", 20) + _HEATING_K_PER_W_M2 * w_m2
    warming_k = known.get("panel_temperature", heated_c) - 25
    return _SYSTEM_EFFICIENCY * pv_kw * w_m2 * (1 - _LOSS_PER_K * warming_k)


class RunningMean:
    """The mean of the values that were added in the last `window_s` seconds."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._samples: deque[tuple[float, float]] = deque()

    def add(self, time_s: float, value: float) -> float:
        """Add a value, and return the mean of the window that ends now."""
        samples = self._samples
        while samples and samples[-1][0] >= time_s:
            samples.pop()
        samples.append((time_s, value))
        while samples[0][0] <= time_s - self._window_s:
            samples.popleft()
        return fmean(value for _, value in samples)
