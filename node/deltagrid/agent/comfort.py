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
from ..model.thermostat import DISINFECTING_C, SCALDING_C, HotWater, Thermostat
from .asset import Asset, Step
from .backlog import MeteredSlot
from .legionella import LegionellaCycle
from .relay import Relay

__all__ = ["ComfortControl", "Leeway"]

_log = logging.getLogger(__name__)

_DAY_S = 86_400
_CYCLE_BAND_C = 0.5  # a cycle heats to between one and two of these above its temperature
_RUN_S = 300  # an on/off load starts an order only with room to keep it this long
_MISSED_SHARE = 0.25  # of its rating
_IGNORED_TOO_LONG_S = 1800


class Leeway(NamedTuple):
    """The powers that are safe for one slot. There are none if it has a `refusal`."""

    least_w: float = math.inf
    most_w: float = 0
    refusal: str = ""


class ComfortControl(Asset):
    """Grants plugins' set-points while they are safe, and else lets the thermostat decide.

    It also heats a tank that plugins steer against legionella.
    """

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
        self._cycle: LegionellaCycle | None = None
        if isinstance(load, HotWater) and load.legionella_cycle:
            self._cycle = LegionellaCycle(load, zone, slot_seconds)
        self._cycle_leeway = Leeway()
        self._relay = Relay()
        self._watched_s = self._ignored_s = 0.0
        self._has_warned = False

    @classmethod
    def build(cls, key: str, place: Place, slot_seconds: int) -> Self:
        control = cls(place.assets[key], place.zone, slot_seconds)
        control.role = key
        return control

    def take_proposals(self, proposed: Proposed) -> None:
        self.proposals = proposed.spans(self.role)

    def problem(self, time_s: float) -> str | None:
        problems = [self._cycle.problem() if self._cycle else None]
        if self._ignored_s >= _IGNORED_TOO_LONG_S:
            name = "hot water tank" if isinstance(self._load, HotWater) else "space heating"
            problems.append(
                f"the {name} ignores its orders; check its breaker, its power_kw, and that it "
                "accepts orders in place of its own thermostat"
            )
        return "; ".join(filter(None, problems)) or None

    def recall(self, today: Sequence[MeteredSlot]) -> None:
        if self._cycle:
            self._cycle.forget()

    def command(self, step: Step) -> None:
        power_w = self.setpoint_w(step.time_s, step.devices.measurement(self.role))
        if not step.loads_on:
            self._granted_w = None  # with no supply, it can neither obey nor run a cycle
        step.devices.command(self.role, power_w if step.loads_on else 0)

    def setpoint_w(self, time_s: float, measurement: Measurement | None) -> float | None:
        """The power to command. None leaves the load to its own thermostat."""
        before = self.degree_hours
        leeway = self.leeway(time_s, measurement)
        self._judge(measurement)
        if self._logged_degree_hours < self.degree_hours == before:
            self._log_excursion()
        return self.grant(in_force_w(self.proposals, time_s), leeway)

    def leeway(self, time_s: float, measurement: Measurement | None) -> Leeway:
        """The safe powers, after counting the time since the last call. `grant` must follow."""
        load, reading_c = self._load, measurement.temperature_c if measurement else None
        if reading_c is not None and not math.isfinite(reading_c):
            reading_c = None
        self._advance(time_s, reading_c)
        if not load.modulating and measurement:
            self._follow_relay(time_s, measurement.power_w)
        leeway = self._cycle_leeway = self._comfortable(time_s, measurement, reading_c)
        if self._cycle and self._cycle.is_due:
            if self._cycle.problem():
                return Leeway(refusal="its cycle against legionella cannot be completed")
            return Leeway(refusal="a cycle against legionella is due")
        return leeway

    def grant(self, wanted_w: float | None, leeway: Leeway) -> float | None:
        """The power to command for this wish. A cycle against legionella takes its place."""
        last_w, self._granted_w, self._is_cut = self._granted_w, None, False
        if (reading_c := self._reading_c) is None:
            return None
        is_cycle = bool(self._cycle and self._cycle.wants_heat)
        if is_cycle:
            wanted_w, leeway = self._cycle_w(reading_c), self._cycle_leeway
        if self._load.modulating:
            power_w = None if wanted_w is None else min(wanted_w, leeway.most_w)
        else:
            power_w = self._switched_w(wanted_w, last_w, reading_c, needs_room=not is_cycle)
        if power_w is not None and leeway.least_w <= power_w <= leeway.most_w:
            self._granted_w = power_w
            self._is_cut = power_w < self._load.thermostat_w(reading_c)
            if not self._load.modulating:
                self._relay.move(self._time_s or 0, on=power_w > 0)
        return self._granted_w

    def _comfortable(
        self, time_s: float, measurement: Measurement | None, reading_c: float | None
    ) -> Leeway:
        load = self._load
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

    def _cycle_w(self, reading_c: float) -> float:
        """The power that holds the tank just above the cycle's temperature."""
        lacking_c = DISINFECTING_C + 2 * _CYCLE_BAND_C - reading_c - self._unseen_rise_c
        if not self._load.modulating:
            power_w = self._rated_w * (lacking_c > _CYCLE_BAND_C * (not self._relay.is_on))
        else:
            power_w = max(lacking_c, 0) * self._capacity_j_per_k / self._slot_seconds
        # A thermostat that is set higher does the work by itself.
        return max(power_w, self._load.thermostat_w(reading_c, was_on=self._relay.is_on))

    def _switched_w(
        self, wanted_w: float | None, last_w: float | None, reading_c: float, *, needs_room: bool
    ) -> float | None:
        """An on/off load's order, which spares its relay. The leeway may still refuse it."""
        is_on = None if wanted_w is None else wanted_w >= self._rated_w / 2
        if is_on != self._relay.is_on and self._relay.wait_s(self._time_s or 0):
            return last_w
        if is_on is None:
            return None
        power_w = self._rated_w * is_on
        # Hysteresis: a load that a limit has stopped must first move well away from it.
        room_c = self.ceiling_c - reading_c if is_on else reading_c - self.floor_c
        run_c = self._rated_w * _RUN_S / self._capacity_j_per_k
        is_tight = room_c < max(run_c, self._load.thermostat_band_c / 2)
        return None if needs_room and is_tight and power_w != last_w else power_w

    def _follow_relay(self, time_s: float, power_w: float | None) -> None:
        """Note what the load's own thermostat has done with the relay."""
        if self._granted_w is None and self._reading_c is not None:
            if power_w is None:
                power_w = self._load.thermostat_w(self._reading_c, was_on=self._relay.is_on)
            self._relay.move(time_s - self._watched_s, on=power_w >= self._rated_w / 2)

    def _judge(self, measurement: Measurement | None) -> None:
        """Check what the last order did: whether it was obeyed, and whether it may scald."""
        load, ordered_w, reading_c = self._load, self._granted_w, self._reading_c
        if ordered_w is None or reading_c is None or measurement is None:
            return
        own_w, missed_w = load.thermostat_w(reading_c), _MISSED_SHARE * self._rated_w
        is_scalding = isinstance(load, HotWater) and reading_c >= SCALDING_C and ordered_w > own_w
        if is_scalding and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "a steered tank has passed %d C, which scalds within seconds; it needs a "
                "thermostatic mixing valve before the taps",
                SCALDING_C,
            )
        if measurement.power_w is None:
            return
        if abs(measurement.power_w - ordered_w) > missed_w:
            self._ignored_s += self._watched_s
        # Doing what its thermostat might have done anyway proves nothing.
        elif not (
            own_w - missed_w <= ordered_w <= load.thermostat_w(reading_c, was_on=True) + missed_w
        ):
            self._ignored_s = 0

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
        self._watched_s = min(elapsed_s, self._slot_seconds)
        if reading_c is not None:
            self.degree_hours += self._load.outside_c(reading_c) * elapsed_s / 3600
            if reading_c != self._reading_c:
                self._reading_c = reading_c
                self._unchanged_s = self._unseen_rise_c = self._unseen_fall_c = 0
        if self._cycle:
            trusted_c = reading_c if self._unchanged_s < self._load.stale_minutes * 60 else None
            self._cycle.advance(time_s, elapsed_s, trusted_c, was_ordered=granted_w is not None)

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
