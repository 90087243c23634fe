"""When a steered tank is due to be heated against legionella."""

from datetime import datetime
from zoneinfo import ZoneInfo

from ..model.thermostat import DISINFECTING_C, HotWater

__all__ = ["LegionellaCycle"]

_HOUR_S, _DAY_S = 3600, 86_400
_HOLD_S = 2400
_EARLIEST_S, _LATEST_S = 6 * _DAY_S, 7 * _DAY_S
_QUIET_HOURS = range(4, 6)  # energy is usually cheap, and the morning uses the heat
_LUKEWARM_C, _LONGEST_LUKEWARM_S = 50, 12 * _HOUR_S
_LEAST_ATTEMPT_S = 4 * _HOUR_S
_ATTEMPT_HEAT_K = 60  # three times the way up from a lukewarm tank
_OVERDUE_S = 2 * _DAY_S


class LegionellaCycle:
    """The timer of one tank's cycle. It adds up elapsed time, so no wrong date can put it off.

    Any long enough stay at the temperature counts as a cycle, whatever heated the tank.
    """

    def __init__(self, load: HotWater, zone: ZoneInfo, slot_seconds: int) -> None:
        self.is_due = False
        self._load, self._zone, self._slot_seconds = load, zone, slot_seconds
        self._is_reachable = load.max_c - load.margin_c > DISINFECTING_C
        heating_s = _ATTEMPT_HEAT_K * load.capacity_j_per_k / (load.power_kw * 1000)
        self._attempt_s = max(heating_s + _HOLD_S, _LEAST_ATTEMPT_S)
        self._age_s: float = _EARLIEST_S  # the last cycle is unknown, so one comes within a day
        self._was_steered = self._was_hot = False
        self._hot_s = self._lukewarm_s = self._due_s = self._tried_s = 0.0

    @property
    def wants_heat(self) -> bool:
        """Whether to heat now. An attempt that fails is repeated a day later."""
        since_s = self._tried_s % (self._attempt_s + _DAY_S)
        return self.is_due and self._is_reachable and since_s < self._attempt_s

    def forget(self) -> None:
        """Assume the worst of the past, so that no series of restarts can put the cycle off."""
        self._age_s, self._hot_s = max(self._age_s, _LATEST_S), 0

    def advance(
        self, time_s: float, elapsed_s: float, reading_c: float | None, *, was_ordered: bool
    ) -> None:
        """Count the time since the last call. A reading that cannot be trusted is None."""
        watched_s = min(elapsed_s, self._slot_seconds)  # a clock's jump heats nothing
        self._was_steered |= was_ordered
        if self._was_steered:
            self._age_s += elapsed_s
        elif self._age_s < _EARLIEST_S:  # so that the first order leaves time for the quiet hours
            self._age_s = min(self._age_s + elapsed_s, _EARLIEST_S)
        if self.is_due:
            self._due_s += watched_s
            self._tried_s += watched_s * (was_ordered or not self.wants_heat)
        if self._was_steered and reading_c is not None and reading_c < _LUKEWARM_C:
            # A tank that is set this low would otherwise be heated twice a day.
            self._lukewarm_s += watched_s * (self._load.thermostat_w(_LUKEWARM_C + 1) > 0)
        is_hot = reading_c is not None and reading_c >= DISINFECTING_C
        self._hot_s = self._hot_s + watched_s if is_hot and self._was_hot else 0
        self._was_hot = is_hot
        if self._hot_s >= _HOLD_S:
            self.is_due = self._was_steered = False
            self._age_s = self._lukewarm_s = self._due_s = self._tried_s = 0
        elif self._was_steered and not self.is_due:
            self.is_due = self._lukewarm_s >= _LONGEST_LUKEWARM_S or self._is_time(time_s)

    def problem(self) -> str | None:
        if not self.is_due:
            return None
        if not self._is_reachable:
            advice = f"raise its max_c above {DISINFECTING_C + self._load.margin_c:g}"
        elif self._tried_s >= self._attempt_s:
            advice = "check its heater, and that it accepts orders above its own thermostat"
        elif self._due_s >= _OVERDUE_S:
            advice = "check its temperature sensor and its overrides"
        else:
            return None
        return (
            f"the hot water tank cannot be held at {DISINFECTING_C} C against legionella, so "
            f"plugins no longer steer it; {advice}, or set legionella_cycle = false if it is "
            "protected in another way"
        )

    def _is_time(self, time_s: float) -> bool:
        if self._age_s < _EARLIEST_S:
            return False
        hour = datetime.fromtimestamp(time_s, self._zone).hour
        return self._age_s >= _LATEST_S or hour in _QUIET_HOURS
