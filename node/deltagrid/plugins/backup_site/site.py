"""One site's controller: from its devices to a state, and from the state to proposals."""

import datetime as dt
import math
from collections.abc import Mapping
from zoneinfo import ZoneInfo

from deltagrid.model.backup import SOC_MARGIN, Backup, State, grid_is_good
from deltagrid.model.battery import Battery
from deltagrid.model.measurement import DEADBAND_W
from deltagrid.plugins import BatteryPlan, Measurement, Switching, View

from .controller import Situation, next_state
from .sensors import Reading
from .settings import SiteSettings
from .sun import RunningMean, is_curtailed, weather_pv_w

__all__ = ["SiteControl"]

_SOC_TOLERANCE = 0.002  # the agent stops at a limit, so the charge never passes it
_SWITCHING_S = 10  # for the tie to follow a proposal, and to report it
_SILENT = Measurement()


class SiteControl:
    """Chooses a site's state from its devices, and makes the proposals for that state.

    `state` is None while it cannot be known, and `remark` then says why. At other times `remark`
    says what prevents an island, if anything does.
    """

    def __init__(
        self, settings: SiteSettings, backup: Backup, battery: Battery, pv_kw: float, zone: ZoneInfo
    ) -> None:
        self.state: State | None = None
        self.since_s = 0.0
        self.remark = ""
        self.sun_w: float | None = None
        self.mean_sun_w = 0.0
        self.sun_source = ""
        self._settings, self._backup, self._battery = settings, backup, battery
        self._pv_kw, self._zone = pv_kw, zone
        self._mean = RunningMean(settings.mean_minutes * 60)
        self._least_island_s = backup.tie_rest_seconds + _SWITCHING_S
        self._was_peak: bool | None = None
        self._switched_at_s = self._rejoined_at_s = self._left_at_s = -math.inf
        self._surplus_at_s = -math.inf

    def is_peak(self, time_s: float) -> bool:
        return self._settings.is_peak(dt.datetime.fromtimestamp(time_s, self._zone))

    def step(self, view: View, readings: Mapping[str, Reading]) -> None:
        time_s, was = view.time_s, self.state
        self._switched_at_s = min(self._switched_at_s, time_s)  # the clock may go back
        self._rejoined_at_s = min(self._rejoined_at_s, time_s)
        self._left_at_s = min(self._left_at_s, time_s)
        self._surplus_at_s = time_s if self._has_surplus(view) else min(self._surplus_at_s, time_s)
        self.sun_w, self.sun_source = self._sun_w(view.devices, readings)
        self.mean_sun_w = self._mean.add(time_s, self.sun_w or 0)
        self.state = self._next_state(view)
        if self.state is not was:
            self.since_s = time_s
        is_switched = _is_planned_island(self.state) != _is_planned_island(was)
        if is_switched and self.state is not State.BACKUP:
            self._switched_at_s = time_s
        if is_switched and _is_planned_island(self.state):
            self._left_at_s = time_s
        if _is_off_grid(was) and not _is_off_grid(self.state):
            self._rejoined_at_s = time_s

    def switching(self, view: View, until_s: float) -> tuple[Switching, ...]:
        """Propose the switches' positions. In an outage there are none: the agent handles it."""
        if self.state in (None, State.BACKUP):
            return ()
        island, shed = _is_planned_island(self.state), self.state is State.CLOUD
        return (Switching(view.time_s, until_s, island, shed),)

    def battery_plan(self, view: View, until_s: float) -> BatteryPlan:
        """Propose the battery's power. In doubt it keeps its charge, the site's reserve."""
        span = view.time_s, until_s
        if self.state is State.TRANSITION:
            return BatteryPlan(*span, (self._settings.charge_kw or self._battery.power_kw) * 1000)
        if self.state is State.DISCHARGE:
            sheddable_w = max(view.devices.get("shed", _SILENT).power_w or 0, 0)
            if self._exports(view.time_s):  # it stores the surplus first, as on an island
                return BatteryPlan(*span, least_w=-sheddable_w)
            return BatteryPlan(*span, least_w=-sheddable_w, most_w=0)
        return BatteryPlan(*span) if _is_planned_island(self.state) else BatteryPlan(*span, 0, 0)

    def _next_state(self, view: View) -> State | None:
        tie, battery = view.devices.get("tie", _SILENT), self._battery
        is_good = grid_is_good(self._backup, tie)
        soc = view.devices.get("battery", _SILENT).state_of_charge
        # The agent keeps the tie open for a while after an outage, even one between two steps.
        is_held_open = not _is_planned_island(self.state) and self._tie_differs(view)
        # It also holds a planned island for a least time, which is no outage.
        if is_held_open and view.time_s - self._left_at_s < self._least_island_s:
            is_held_open, self._rejoined_at_s = self.state is State.BACKUP, view.time_s
        is_outage = is_good is False or is_held_open
        if not is_outage and (is_good is None or soc is None):
            lacking = "the grid's voltage" if is_good is None else "the battery's charge"
            self.remark = f"Not known, for lack of {lacking}."
            return None
        soc, is_peak, sun_w = soc or 0, self.is_peak(view.time_s), self.sun_w or 0
        bar = self._bar_to_island(view, soc)
        situation = Situation(
            is_outage,
            is_peak,
            period_changed=is_peak != self._was_peak,
            is_low=soc <= battery.min_soc + _SOC_TOLERANCE,
            is_full=soc >= battery.max_soc - _SOC_TOLERANCE,
            sun_w=sun_w,
            mean_sun_w=self.mean_sun_w,
            may_island=not bar,
        )
        self._was_peak = is_peak
        thresholds = self._settings.thresholds
        state = next_state(
            State.TRANSITION if self.state is None else self.state, situation, thresholds
        )
        is_barred = bar and state is State.DISCHARGE and sun_w >= thresholds.middle_w
        self.remark = f"No island: {bar}." if is_barred else ""
        return state

    def _tie_differs(self, view: View) -> bool:
        """Tell whether the tie has had time to follow the proposal, and has not followed it."""
        closed = view.devices.get("tie", _SILENT).closed
        is_late = view.time_s - self._switched_at_s >= _SWITCHING_S
        return is_late and closed == _is_planned_island(self.state)

    def _has_surplus(self, view: View) -> bool:
        """Tell whether the panels give, or could give, more than all the site's loads take."""
        if self.state in (State.BACKUP, State.CLOUD):  # the shed loads would take it
            return False
        pv_w = view.devices.get("pv", _SILENT).power_w or 0
        battery = view.devices.get("battery", _SILENT)
        is_wasted = self.state is State.ISLAND and is_curtailed(self._battery, battery)
        return is_wasted or pv_w > _demand_w(view) + DEADBAND_W

    def _exports(self, time_s: float) -> bool:
        """Tell whether a surplus keeps the site on the grid. A passing cloud does not end it."""
        settings = self._settings
        is_recent = time_s - self._surplus_at_s < settings.mean_minutes * 60
        return is_recent and not settings.island_with_surplus

    def _bar_to_island(self, view: View, soc: float) -> str:
        battery, demand_w = self._battery, _demand_w(view)
        if demand_w > battery.power_kw * 1000 + DEADBAND_W:  # a cloud is quicker than this plugin
            return f"the battery alone could not carry {demand_w:.0f} W"
        if view.devices.get("shed") is None:
            return "the shed switch does not answer"
        if self._exports(view.time_s):
            return "there is surplus to store or export"
        if _is_planned_island(self.state):
            return "the tie stayed closed" if self._tie_differs(view) else ""
        if soc <= battery.min_soc + SOC_MARGIN:
            return "the battery is near its reserve"
        rested_s = 0 if self.state is State.BACKUP else view.time_s - self._rejoined_at_s
        return "the tie is resting" if rested_s < self._backup.tie_rest_seconds else ""

    def _sun_w(
        self, devices: Mapping[str, Measurement], readings: Mapping[str, Reading]
    ) -> tuple[float | None, str]:
        pv_w = devices.get("pv", _SILENT).power_w
        weather_w = weather_pv_w(self._pv_kw, readings)
        if pv_w is None:
            return weather_w, "The inverter gives no power, so the weather station's values count."
        closed = devices.get("tie", _SILENT).closed
        is_off_grid = _is_off_grid(self.state) if closed is None else not closed
        if not (is_off_grid and is_curtailed(self._battery, devices.get("battery", _SILENT))):
            return pv_w, "As the inverter measures it."
        if weather_w is not None:
            return max(pv_w, weather_w), "The panels are curtailed, so the weather station counts."
        enough_w = math.nextafter(self._settings.island_again_over_w, math.inf)
        return max(pv_w, enough_w), "The panels are curtailed, so the sun is taken to be enough."


def _is_planned_island(state: State | None) -> bool:
    return state is not None and state.is_planned_island


def _is_off_grid(state: State | None) -> bool:
    return state is State.BACKUP or _is_planned_island(state)


def _demand_w(view: View) -> float:
    """Give the site's demand, from the last slot if that is known.

    Live values are the second choice: devices are read one after another, so they may not add up.
    """
    if view.history.demand_w and not math.isnan(last_w := view.history.demand_w[-1]):
        return last_w
    grid_w, pv_w, heater_w, battery_w = (
        view.devices.get(role, _SILENT).power_w or 0 for role in ("grid", "pv", "heater", "battery")
    )
    return grid_w + pv_w - heater_w - battery_w
