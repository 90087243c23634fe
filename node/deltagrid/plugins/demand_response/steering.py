"""Steering one load: how far it can leave its baseline, and which power to ask of it."""

import math
from zoneinfo import ZoneInfo

from deltagrid.model.battery import clamp
from deltagrid.model.thermostat import HotWater, SpaceHeating
from deltagrid.plugins import ComfortControl, Leeway, Measurement

from .baseline import Baseline

__all__ = ["SteeredLoad"]

_APPROACH_S = 900  # a limit is neared this slowly, so that the loads fill evenly
_DAY_S = 86_400
_IN_SEASON = 0.1  # of its rating over a day; under that, warming a room would be waste
_REST_MARGIN = 1.05
_WORTH_ORDERING = 0.02  # of its rating


class SteeredLoad:
    """One thermostatic load under control. Call `measure` and then `steer` in each period.

    A shift is the power that the load takes above its baseline.
    """

    def __init__(
        self,
        load: HotWater | SpaceHeating,
        zone: ZoneInfo,
        slot_seconds: int,
        period_s: int,
        levelling_s: float,
    ) -> None:
        self.load = load
        self.reading_c: float | None = None
        self.setpoint_w: float | None = None
        self.leeway = Leeway()
        self.past_baseline_w = self.past_shift_w = 0.0  # over the period that has ended
        self.past_closed_kwh = 0.0
        self.own_w = 0.0  # what its thermostat would take now
        self.resting_w = self.up_w = self.down_w = 0.0  # the shift it prefers, and the room around
        self.planned_w = 0.0
        # The agent's guard cannot be asked from here, so a copy says what it will allow.
        self.guard = ComfortControl(load, zone, period_s)
        self.baseline = Baseline(load, slot_seconds)
        self._rated_w, self._capacity_j_per_k = load.power_kw * 1000, load.capacity_j_per_k
        self._period_s, self._levelling_s = period_s, levelling_s
        rest_share = load.rest_minutes / max(load.max_off_minutes, load.rest_minutes)
        self._trickle_w = self._rated_w * rest_share * _REST_MARGIN
        self._usual_w: float | None = None
        self._expected_w = self._owed_w = 0.0
        self._less_w = self._more_w = math.inf

    def measure(self, time_s: float, measurement: Measurement | None, refusal: str = "") -> None:
        leeway = self.guard.leeway(time_s, measurement)
        self.leeway = Leeway(refusal=refusal) if refusal else leeway
        self.reading_c = reading_c = measurement.temperature_c if measurement else None
        self.past_baseline_w = self.past_shift_w = self.resting_w = self.up_w = self.down_w = 0
        self.past_closed_kwh = self.own_w = 0
        self._less_w = self._more_w = math.inf
        if measurement is None or reading_c is None:
            return
        power_w = self._expected_w if measurement.power_w is None else measurement.power_w
        self.past_baseline_w = self.baseline.follow(
            self._period_s, power_w, reading_c, was_steered=self.setpoint_w is not None
        )
        self.past_shift_w = power_w - self.past_baseline_w
        self.past_closed_kwh, self.own_w = self.baseline.closed_kwh, self._own_w(reading_c)
        baseline_w = self.baseline.power_w
        usual_w = baseline_w if self._usual_w is None else self._usual_w
        self._usual_w = usual_w + (baseline_w - usual_w) * self._period_s / _DAY_S
        if self.leeway.refusal:
            self.resting_w = self.own_w - baseline_w
            return
        least_w, most_w = self._range_w(reading_c, baseline_w, self._usual_w)
        returning_w = self.baseline.added_c * self._capacity_j_per_k / self._levelling_s
        resting_w = clamp(baseline_w - returning_w, least_w, most_w)
        self.resting_w = resting_w - baseline_w
        self.up_w, self.down_w = most_w - resting_w, resting_w - least_w

    def limit(self, less_w: float, more_w: float) -> None:
        """Keep this period's order within these distances of its thermostat's power."""
        if self.leeway.refusal:
            return
        self._less_w, self._more_w = less_w, more_w
        resting_w = self.baseline.power_w + self.resting_w
        least_w, resting_w, most_w = (
            clamp(power_w, self.own_w - less_w, self.own_w + more_w)
            for power_w in (resting_w - self.down_w, resting_w, resting_w + self.up_w)
        )
        self.resting_w = resting_w - self.baseline.power_w
        self.up_w, self.down_w = most_w - resting_w, resting_w - least_w

    def steer(self, effort: float | None) -> None:
        """Set `setpoint_w`. `effort` is the share of its room to use, from -1 to 1, or None.

        None means that nothing is asked of the load.
        """
        baseline_w, wanted_w = self.baseline.power_w, None
        if not self.leeway.refusal and (effort is not None or not self.baseline.is_settled):
            effort = effort or 0
            shift_w = self.resting_w + effort * (self.up_w if effort > 0 else self.down_w)
            mean_w = max(baseline_w + shift_w, self.leeway.least_w)
            wanted_w = None if self._is_held_back(mean_w) else self._cycled_w(mean_w)
        self.setpoint_w = self.guard.grant(wanted_w, self.leeway)
        if self.reading_c is None:
            self.planned_w = 0
            return
        self._expected_w = self.own_w if self.setpoint_w is None else self.setpoint_w
        self.planned_w = self._expected_w - baseline_w
        if self.leeway.refusal:  # the others then offset a cycle against legionella too
            self.resting_w = self.planned_w

    def _is_held_back(self, power_w: float) -> bool:
        """Whether the limit leaves only its thermostat's power, which the thermostat does best."""
        crumb_w = _WORTH_ORDERING * self._rated_w
        return abs(power_w - self.own_w) < crumb_w and min(self._less_w, self._more_w) < crumb_w

    def _range_w(self, reading_c: float, baseline_w: float, usual_w: float) -> tuple[float, float]:
        w_per_k = self._capacity_j_per_k / max(_APPROACH_S, self._period_s)
        most_w = min(baseline_w + (self.guard.ceiling_c - reading_c) * w_per_k, self.leeway.most_w)
        if isinstance(self.load, SpaceHeating) and usual_w < _IN_SEASON * self._rated_w:
            most_w = min(most_w, baseline_w)
        least_w = max(
            baseline_w - (reading_c - self.guard.floor_c) * w_per_k,
            self.leeway.least_w,
            # Spread out, the rest that it is due comes as no surprise to the neighbours.
            min(self._trickle_w, self.load.thermostat_w(reading_c)),
        )
        return least_w, max(most_w, least_w)

    def _cycled_w(self, mean_w: float) -> float:
        """Give this period's power. An on/off load reaches the mean over several periods."""
        if self.load.modulating:
            return mean_w
        power_w = self._rated_w * (self._owed_w + mean_w >= self._rated_w / 2)
        self._owed_w += mean_w - power_w
        return power_w

    def _own_w(self, reading_c: float) -> float:
        return self.baseline.thermostat_w(reading_c, was_on=self._expected_w > 0)
