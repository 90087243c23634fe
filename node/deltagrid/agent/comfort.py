"""A thermostatic load's guard: plugins may steer it only within the occupants' comfort."""

import logging
import math
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from ..model.kinds import Place
from ..model.measurement import Measurement
from ..model.proposals import Proposed, Span, in_force_w
from ..model.thermostat import Thermostat
from .asset import Asset, Step

__all__ = ["ComfortControl", "Leeway"]

_log = logging.getLogger(__name__)

_DAY_S = 86_400


class Leeway(NamedTuple):
    """The powers that are safe for one slot. There are none if it has a `refusal`."""

    least_w: float = math.inf
    most_w: float = 0
    refusal: str = ""


class ComfortControl(Asset):
    """Grants plugins' set-points while they are safe, and else lets the thermostat decide."""

    def __init__(self, load: Thermostat, zone: ZoneInfo, slot_seconds: int) -> None:
        self.proposals: Sequence[Span] = ()
        self.floor_c = load.min_c + load.margin_c + load.reserve_c
        self.ceiling_c = load.max_c - load.margin_c
        self.degree_hours = 0.0  # outside the band, whatever the cause
        self._load, self._zone, self._slot_seconds = load, zone, slot_seconds
        self._rated_w, self._capacity_j_per_k = load.power_kw * 1000, load.capacity_j_per_k
        self._override_day_seconds = load.override_day_seconds
        self._time_s: float | None = None
        self._granted_w: float | None = None
        self._is_cut = False
        self._cut_s = self._rested_s = 0.0
        self._reading_c: float | None = None
        self._unchanged_s = 0.0
        self._unseen_rise_c = self._unseen_fall_c = 0.0
        self._logged_degree_hours = 0.0

    @classmethod
    def build(cls, key: str, place: Place, slot_seconds: int) -> Self:
        control = cls(place.assets[key], place.zone, slot_seconds)
        control.role = key
        return control

    def take_proposals(self, proposed: Proposed) -> None:
        self.proposals = proposed.spans(self.role)

    def command(self, step: Step) -> None:
        power_w = self.setpoint_w(step.time_s, step.devices.measurement(self.role))
        step.devices.command(self.role, power_w if step.loads_on else 0)

    def setpoint_w(self, time_s: float, measurement: Measurement | None) -> float | None:
        """The power to command. None leaves the load to its own thermostat."""
        before = self.degree_hours
        leeway = self.leeway(time_s, measurement)
        if self._logged_degree_hours < self.degree_hours == before:
            self._log_excursion()
        return self.grant(in_force_w(self.proposals, time_s), leeway)

    def leeway(self, time_s: float, measurement: Measurement | None) -> Leeway:
        """The safe powers, after counting the time since the last call. `grant` must follow."""
        load, reading_c = self._load, measurement.temperature_c if measurement else None
        if reading_c is not None and not math.isfinite(reading_c):
            reading_c = None
        self._advance(time_s, reading_c)
        if measurement is None or reading_c is None:
            return Leeway(refusal="no temperature is measured")
        # A contact that cannot be read may be closed.
        if load.override_contact and measurement.closed is not False:
            return Leeway(refusal="the override contact is not open")
        if self._override_day_seconds and self._meets_override_hours(time_s):
            return Leeway(refusal="these are the occupants' override hours")
        if self._unchanged_s >= load.stale_minutes * 60:
            return Leeway(refusal="the temperature reading is frozen")
        above_c = reading_c - self._unseen_fall_c - self.floor_c
        below_c = self.ceiling_c - reading_c - self._unseen_rise_c
        if above_c <= 0 or below_c <= 0:
            return Leeway(refusal="the temperature is near a limit")
        # At worst it loses nothing in the slot, or as much as its heater can give.
        w_per_k = self._capacity_j_per_k / self._slot_seconds
        least_w = max(self._rated_w - above_c * w_per_k, 0)
        if self._cut_s + self._slot_seconds > load.max_off_minutes * 60:
            least_w = max(least_w, load.thermostat_w(reading_c))
        return Leeway(least_w, min(below_c * w_per_k, self._rated_w))

    def grant(self, wanted_w: float | None, leeway: Leeway) -> float | None:
        self._granted_w, self._is_cut = None, False
        if wanted_w is None or self._reading_c is None:
            return None
        if self._load.modulating:
            power_w = min(wanted_w, leeway.most_w)
        else:
            power_w = self._rated_w * (wanted_w >= self._rated_w / 2)
        if leeway.least_w <= power_w <= leeway.most_w:
            self._granted_w = power_w
            self._is_cut = power_w < self._load.thermostat_w(self._reading_c)
        return self._granted_w

    def _advance(self, time_s: float, reading_c: float | None) -> None:
        # A clock that goes back must not lengthen an interruption, so it costs a slot.
        elapsed_s = 0 if self._time_s is None else time_s - self._time_s
        elapsed_s = self._slot_seconds if elapsed_s < 0 else elapsed_s
        self._time_s, granted_w = time_s, self._granted_w
        if granted_w is not None:
            k_per_w = elapsed_s / self._capacity_j_per_k
            self._unseen_rise_c += granted_w * k_per_w
            self._unseen_fall_c += (self._rated_w - granted_w) * k_per_w
        self._count_interruption(elapsed_s)
        self._unchanged_s += elapsed_s
        if reading_c is None:
            return
        self.degree_hours += self._load.outside_c(reading_c) * elapsed_s / 3600
        if reading_c != self._reading_c:
            self._reading_c = reading_c
            self._unchanged_s = self._unseen_rise_c = self._unseen_fall_c = 0

    def _count_interruption(self, elapsed_s: float) -> None:
        """Time an interruption. Only a whole rest ends it, not a trickle or a blink of power."""
        if self._is_cut:
            self._cut_s += elapsed_s
            self._rested_s += elapsed_s * (self._granted_w or 0) / self._rated_w
        elif self._cut_s:
            self._rested_s += elapsed_s
        if self._rested_s >= self._load.rest_minutes * 60:
            self._cut_s = self._rested_s = 0

    def _meets_override_hours(self, time_s: float) -> bool:
        """Whether any part of the coming slot lies in the occupants' override hours."""
        for moment_s in (time_s, time_s + self._slot_seconds - 1):
            local = datetime.fromtimestamp(moment_s, self._zone)
            clock_s = local.hour * 3600 + local.minute * 60 + local.second
            ahead_s = time_s + self._slot_seconds - moment_s
            for from_s, until_s in self._override_day_seconds:
                length_s = (until_s - from_s) % _DAY_S or _DAY_S
                if (clock_s - from_s) % _DAY_S < length_s or (from_s - clock_s) % _DAY_S < ahead_s:
                    return True
        return False

    def _log_excursion(self) -> None:
        """Log a time outside the comfort band, once it is over, to spare the SD card."""
        load, spent = self._load, self.degree_hours - self._logged_degree_hours
        _log.warning(
            "a load spent %.3g degree-hours outside %g to %g C", spent, load.min_c, load.max_c
        )
        self._logged_degree_hours = self.degree_hours
