"""Sharing out the community's PV error with no leader: every home does the same sum."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import Field

from deltagrid.model.battery import clamp
from deltagrid.model.measurement import Measurement
from deltagrid.model.section import Section
from deltagrid.model.thermostat import HotWater, SpaceHeating
from deltagrid_chaincode.unpacking import unpacks_through

from .bias import Bias
from .budget import Budget, Rates
from .steering import SteeredLoad

__all__ = ["Controller", "Report", "Tuning", "period_for", "total"]

_SHORTEST_PERIOD_S = 300
_AT_REST = 0.002  # of the loads' room


class Tuning(Section):
    """How the loads are steered. Every home of a community should have the same values."""

    settlement_minutes: Literal[15, 30, 60] = 30
    """Forecast errors that cancel within an interval of this length cost nothing."""
    smoothing_minutes: float = Field(default=5, gt=0, le=1440)
    """Recent errors are averaged over about this time, to predict the next one."""
    levelling_hours: float = Field(default=12, ge=1, le=1000)
    """A load that has been shifted hands its part to loads with more room over about this time."""
    night_rebound: float = Field(default=0, ge=0, le=1)
    """At night, loads return to their targets. This is the share of that extra demand which other
    loads do not offset. A higher share brings them back sooner, and leaves more error."""
    max_cost_per_day: float = Field(default=0.005, ge=0, le=1e6)
    """Steering may add this much a day to the home's bill, on average and at the grid's prices.
    More removes more error, at this home's expense. Each home may choose its own."""


@unpacks_through("down_w")
class Report(NamedTuple):
    """What a home tells its neighbours as a period begins. The community's is the sum."""

    # Over the period that has ended:
    sun_w: float = 0  # PV or its forecast, whichever is more; 0 without either
    error_w: float = 0  # PV less its forecast
    baseline_w: float = 0
    shift_w: float = 0
    # For the one that begins:
    expected_w: float = 0  # of the error
    planned_w: float = 0  # of the shift
    resting_w: float = 0
    up_w: float = 0
    down_w: float = 0
    discounted_w: float = 0  # of the past error, as lasting bias; `expected_w` leaves it out


def total(reports: Iterable[Report]) -> Report:
    rows = ((*report, report.discounted_w) for report in reports)
    return Report(*map(math.fsum, zip(*rows, strict=True)))


def period_for(slot_seconds: int) -> int:
    return math.ceil(_SHORTEST_PERIOD_S / slot_seconds) * slot_seconds


class Controller:
    """Steers one home's loads. It acts on the reports of a period ago, which all homes have."""

    def __init__(
        self,
        loads: Mapping[str, HotWater | SpaceHeating],
        zone: ZoneInfo,
        slot_seconds: int,
        tuning: Tuning,
        pv_kw: float = 0,
    ) -> None:
        """Without the home's `pv_kw`, no error is put down to bias."""
        self.period_s = period_s = period_for(slot_seconds)
        self.bias, self.budget = Bias(pv_kw, period_s), Budget(tuning.max_cost_per_day, period_s)
        self.loads = {
            role: SteeredLoad(load, zone, slot_seconds, period_s, tuning.levelling_hours * 3600)
            for role, load in loads.items()
        }
        self._settlement_s = tuning.settlement_minutes * 60
        self._smoothing = 1 - math.exp(-period_s / (tuning.smoothing_minutes * 60))
        self._night_rebound = tuning.night_rebound
        self._expected_w = 0.0
        self._interval, self._unabsorbed_w = -1, 0.0  # summed over the interval's periods

    def step(
        self,
        time_s: int,
        pv_w: float,
        forecast_w: float,
        devices: Mapping[str, Measurement],
        community: Report,
        refusal: str = "",
        rates: Rates | None = None,
    ) -> Report:
        """Set each load's `setpoint_w` for the next period, and return this home's report.

        `pv_w` and `forecast_w` are this home's in the last period, or NaN if unknown. Without
        `rates`, only the extra energy is capped.
        """
        error_w, sun_w = pv_w - forecast_w, max(pv_w, forecast_w)
        if math.isnan(error_w):
            error_w = sun_w = 0
        discounted_w = self.bias.discounted_w(error_w)
        self._expected_w += self._smoothing * (error_w - discounted_w - self._expected_w)
        effort = self._effort(time_s, community)
        for role, load in self.loads.items():
            load.measure(time_s, devices.get(role), refusal)
        self._keep_to_budget(rates)
        baseline_w = shift_w = planned_w = resting_w = up_w = down_w = 0.0
        for load in self.loads.values():
            load.steer(effort)
            baseline_w += load.past_baseline_w
            shift_w += load.past_shift_w
            planned_w += load.planned_w
            resting_w += load.resting_w
            up_w += load.up_w
            down_w += load.down_w
        return Report(
            sun_w,
            error_w,
            baseline_w,
            shift_w,
            self._expected_w,
            planned_w,
            resting_w,
            up_w,
            down_w,
            discounted_w,
        )

    def _keep_to_budget(self, rates: Rates | None) -> None:
        loads = list(self.loads.values())
        self.budget.book(loads, rates)
        freed_w = sum(load.past_baseline_w + load.past_shift_w - load.own_w for load in loads)
        export_w = rates.export_w + freed_w if rates else 0
        for load in loads:
            less_w, more_w = self.budget.affordable_w(load, rates, export_w)
            load.limit(less_w / len(loads), more_w / len(loads))

    def _effort(self, time_s: int, community: Report) -> float | None:
        """The share of its room that every load uses; None if nothing is asked of them."""
        shift_w = self._absorbing_w(time_s, community)
        if community.sun_w <= 0:
            if abs(community.resting_w) <= _AT_REST * (community.up_w + community.down_w):
                return None
            # A rebound is error too, so loads with room take it over.
            shift_w = self._night_rebound * community.resting_w
        wanted_w = shift_w - community.resting_w
        room_w = community.up_w if wanted_w > 0 else community.down_w
        return clamp(wanted_w / room_w, -1, 1) if room_w > 0 else 0

    def _absorbing_w(self, time_s: int, community: Report) -> float:
        """The shift that absorbs the expected error, and what this interval has missed so far."""
        interval, into_s = divmod(time_s, self._settlement_s)
        if interval != self._interval:
            self._interval, self._unabsorbed_w = interval, 0
        if into_s >= 2 * self.period_s:
            self._unabsorbed_w += community.error_w - community.discounted_w - community.shift_w
        missed_w = self._unabsorbed_w
        if into_s >= self.period_s:  # the last period is not reported yet
            missed_w += community.expected_w - community.planned_w
        periods_left = math.ceil((self._settlement_s - into_s) / self.period_s)
        return community.expected_w + missed_w / periods_left
