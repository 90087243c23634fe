"""A battery's state of charge: its own report, or a count that is reset at float voltage.

The count follows Tradacete et al. 2021 (doi:10.3390/s21041202), in energy. Every doubt lowers it.
So the agent's floor holds, and charging goes on until the battery floats, which ends the doubt.
"""

import math

from ..model.battery import Battery, clamp, soc_after
from ..model.measurement import DEADBAND_W, Measurement

__all__ = ["ChargeCounter"]

_GAP_S = 120  # one power stands for no longer than this
_COUNTER_SLACK = 1.5  # times the rating
_VOLTAGE_TOLERANCE = 0.005
_TAIL_PER_H = 0.02  # of the capacity: a stronger charge lifts the voltage before it is full
_FLOAT_S = 300
_REST_S = 1800  # for the voltage to settle
_REST_ERROR = 0.05  # of a charge that is read from the voltage


class ChargeCounter:
    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._tail_w = _TAIL_PER_H * battery.capacity_kwh * 1000
        self._soc = 0.0
        self._last: tuple[float, Measurement] | None = None
        self._floats_since_s = self._rests_since_s = math.inf

    def soc(self, time_s: float, measurement: Measurement | None) -> float | None:
        """The charge from 0 to 1, or None while it is not known. Asking twice does no harm."""
        if measurement is None:
            return None
        if (reported := measurement.state_of_charge) is not None and 0 <= reported <= 1:
            self._soc, self._last = reported, (time_s, measurement)
            return reported
        float_v = self._battery.float_voltage_v
        power_w, voltage_v = measurement.power_w, measurement.voltage_v
        if not float_v or power_w is None or not math.isfinite(power_w):
            return None
        if voltage_v is None or not float_v / 2 < voltage_v < float_v * 2:
            return None  # nothing would then stop a low count from overcharging it
        mean_w = power_w
        if self._last:
            mean_w = self._count(time_s - self._last[0], self._last[1], measurement, power_w)
        elif power_w <= DEADBAND_W and (rested := self._rest_soc(voltage_v)) is not None:
            self._soc = rested - _REST_ERROR  # a load only makes it read lower
        self._last = time_s, measurement
        is_low = voltage_v < float_v * (1 - _VOLTAGE_TOLERANCE)
        floats = not is_low and abs(power_w) <= self._tail_w
        rests = all(-self._tail_w <= each_w <= DEADBAND_W for each_w in (power_w, mean_w))
        self._floats_since_s = min(self._floats_since_s, time_s) if floats else math.inf
        self._rests_since_s = min(self._rests_since_s, time_s) if rests else math.inf
        self._soc = clamp(self._corrected(time_s, voltage_v), 0, 1)
        return self._soc

    def _count(
        self, elapsed_s: float, before: Measurement, now: Measurement, power_w: float
    ) -> float:
        """Count a step, and return its mean power. A gap with no counter is a full discharge."""
        if elapsed_s <= 0:
            return power_w
        battery, rated_w = self._battery, self._battery.power_kw * 1000
        powers_w = [power_w]
        if elapsed_s > _GAP_S:
            powers_w = [moved_wh * 3600 / elapsed_s for moved_wh in _moved_wh(before, now)]
            if not (powers_w and sum(map(abs, powers_w)) <= _COUNTER_SLACK * rated_w):
                powers_w = [-rated_w]
        for each_w in powers_w:
            self._soc = soc_after(battery, self._soc, each_w, elapsed_s)
        self._soc -= battery.drift_per_day * elapsed_s / 86_400
        return max(powers_w, key=abs)

    def _corrected(self, time_s: float, voltage_v: float) -> float:
        battery, soc = self._battery, self._soc
        if time_s - self._floats_since_s >= _FLOAT_S:
            return battery.hard_max_soc
        if battery.cutoff_voltage_v and voltage_v <= battery.cutoff_voltage_v:
            return min(soc, battery.hard_min_soc)
        is_settled = time_s - self._rests_since_s >= _REST_S
        if is_settled and (rested := self._rest_soc(voltage_v)) is not None:
            return clamp(soc, rested - _REST_ERROR, rested + _REST_ERROR)
        return soc

    def _rest_soc(self, voltage_v: float) -> float | None:
        """The charge that a resting voltage shows; None if it is unset or a charger causes it."""
        empty_v, full_v = self._battery.empty_voltage_v, self._battery.full_voltage_v
        if not (empty_v and full_v) or voltage_v > full_v * (1 + _VOLTAGE_TOLERANCE):
            return None
        return clamp((voltage_v - empty_v) / (full_v - empty_v), 0, 1)


def _moved_wh(before: Measurement, now: Measurement) -> list[float]:
    """The energies between two readings, positive if charged; none without sound counters."""
    charged_wh, discharged_wh, net_wh = (
        math.nan if old is None or new is None else new - old
        for old, new in (
            (before.forward_wh, now.forward_wh),
            (before.reverse_wh, now.reverse_wh),
            (before.net_wh, now.net_wh),
        )
    )
    if charged_wh >= 0 and discharged_wh >= 0:
        return [charged_wh, -discharged_wh]
    return [] if math.isnan(net_wh) else [net_wh]
