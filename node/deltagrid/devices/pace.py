"""Placing the energy of a counter that moves less often than it is read."""

import math
from collections import deque
from typing import NamedTuple

from ..model.measurement import Measurement

__all__ = ["Pace", "Totals"]

_LONGEST_WAIT_S = 960  # some counters move only every quarter of an hour

_PROMPT_S = 2  # a counter that has moved within this time is up to date
_IDLE_W = 10
_LUMP_WH = 50
_COARSE_WH = 500  # a step of this size takes minutes in any home
_UNEXPLAINED_SHARE = 0.15  # of a coarse step
_UNSEEN_PERIOD_S, _LONGEST_PERIOD_S = 300, 3900  # between the steps of a counter
_LATE_FACTOR = 1.25
_REMEMBERED_STEPS = 4


class Totals(NamedTuple):
    forward_wh: float
    reverse_wh: float


class Pace:
    """Decides at each reading whether a device's slots may close, and with which totals.

    While a counter stands and energy may flow, the slots wait for its next step. If the power is
    live, they need not wait: it says what has flowed, and the next step settles the difference.
    """

    def __init__(self, role: str, slot_seconds: int) -> None:
        self.has_turned = False  # the power may have changed its direction in the last step
        self.is_lump = False  # this reading's step holds energy of slots that have closed
        self._role = role
        self._live_s, self._brisk_s = 1.5 * slot_seconds, slot_seconds / 4
        self._last = Measurement()
        self._totals = self._given = Totals(0, 0)
        self._ungiven_wh = 0.0  # by the power, since it last gave totals
        self._moved_s = self._changed_s = -math.inf
        self._stepped: tuple[bool, ...] = ()  # which of the totals made the last step
        self._flowing_s = self._unseen_wh = 0.0  # by the power, since the counter last moved
        self._steps_wh: deque[float] = deque(maxlen=_REMEMBERED_STEPS)
        self._periods_s: deque[float] = deque(maxlen=_REMEMBERED_STEPS)
        self._news_gaps_s: deque[float] = deque(maxlen=2)

    def start_over(self, now_s: float, measurement: Measurement, totals: Totals) -> None:
        """Go on from a reading that does not follow closely on the last one."""
        self._last, self._totals, self._unseen_wh = measurement, totals, 0
        self._changed_s, self._moved_s, self._flowing_s = now_s, -math.inf, 0
        self._given, self._ungiven_wh = totals, 0
        self.is_lump, self._stepped = False, ()

    def take(
        self,
        now_s: float,
        elapsed_s: float,
        measurement: Measurement,
        totals: Totals,
        resolution_wh: float,
    ) -> Totals | None:
        """The best totals for this moment, or None if it is better to wait for the counter."""
        self._ungiven_wh += abs(self._last.power_w or 0) * elapsed_s / 3600
        best = self._choose(now_s, elapsed_s, measurement, totals, resolution_wh)
        if best is not None:
            given = Totals(*map(max, best, self._given))  # the slots never give energy back
            if measurement.power_w is not None and resolution_wh >= _COARSE_WH:
                unexplained_wh = sum(given) - sum(self._given) - self._ungiven_wh
                self.is_lump = unexplained_wh > _UNEXPLAINED_SHARE * resolution_wh
            self._given, self._ungiven_wh = given, 0
        return best

    def _choose(
        self,
        now_s: float,
        elapsed_s: float,
        measurement: Measurement,
        totals: Totals,
        resolution_wh: float,
    ) -> Totals | None:
        before_w, power_w = self._last.power_w, measurement.power_w
        if measurement != self._last:
            self._news_gaps_s.append(now_s - self._changed_s)
            self._last, self._changed_s = measurement, now_s
        self._flowing_s += elapsed_s * (before_w is None or abs(before_w) >= _IDLE_W)
        self._unseen_wh += (before_w or 0) * elapsed_s / 3600
        is_overdue = self._flowing_s > _LONGEST_WAIT_S
        is_coarse = resolution_wh >= _COARSE_WH
        is_brisk = not is_coarse and max(self._periods_s, default=math.inf) <= self._brisk_s
        stepped = tuple(now != was for now, was in zip(totals, self._totals, strict=True))
        has_closed = is_overdue or (is_brisk and self._flowing_s > self._live_s)
        # A coarse step began at the same counter's step before it, which may be before the wait.
        is_older = is_coarse and stepped != self._stepped
        is_large = sum(totals) - sum(self._totals) >= _LUMP_WH
        self.is_lump = power_w is None and is_large and (has_closed or is_older)
        if any(stepped):
            self.has_turned = (before_w or 0) * (power_w or 0) <= 0
            self._note_step(now_s, totals)
            self._stepped = stepped
            return totals
        if now_s - self._moved_s <= _PROMPT_S:
            return totals
        if power_w is None:
            return totals if is_brisk or is_overdue else None
        if abs(power_w) < _IDLE_W:
            return None if self._awaits_report(now_s) else totals
        if before_w is not None and abs(before_w) < _IDLE_W:  # it has only just begun to flow
            return totals
        # The market's orders rest on the grid meter and the loads, so they need not wait for PV.
        may_not_wait = is_overdue or self._role == "pv"
        if (may_not_wait or self._is_live(now_s)) and self._is_within_a_step(resolution_wh):
            unseen_wh = self._unseen_wh
            return Totals(totals[0] + max(unseen_wh, 0), totals[1] + max(-unseen_wh, 0))
        return totals if may_not_wait else None

    def _note_step(self, now_s: float, totals: Totals) -> None:
        self._steps_wh.append(sum(totals) - sum(self._totals))
        is_cut_short = not self._stepped and self._last.power_w is None  # it would look brisk
        if self._flowing_s <= _LONGEST_PERIOD_S and not is_cut_short:
            self._periods_s.append(self._flowing_s)
        self._totals, self._unseen_wh = totals, 0
        self._moved_s, self._flowing_s = now_s, 0

    def _is_live(self, now_s: float) -> bool:
        """Whether the power is renewed in about every slot, by a device that is seen to count."""
        gaps_s = (*self._news_gaps_s, now_s - self._changed_s)
        return bool(self._steps_wh) and max(gaps_s) <= self._live_s

    def _is_within_a_step(self, resolution_wh: float) -> bool:
        """Whether the counter could still be hiding all that the power has shown."""
        step_wh = max(self._steps_wh, default=resolution_wh)
        period_s = max(self._periods_s, default=_UNSEEN_PERIOD_S * (self._role == "pv"))
        is_small = abs(self._unseen_wh) <= _LATE_FACTOR * step_wh
        return is_small or self._flowing_s <= _LATE_FACTOR * period_s

    def _awaits_report(self, now_s: float) -> bool:
        """Whether a slow grid meter's last report showed no power, and its next one is not due."""
        gap_s = self._news_gaps_s[-1] if self._news_gaps_s else 0
        is_slow = self._live_s < gap_s <= _LONGEST_WAIT_S and self._moved_s == self._changed_s
        wait_s = min(_LATE_FACTOR * gap_s, _LONGEST_WAIT_S)
        return self._role == "grid" and is_slow and now_s - self._changed_s <= wait_s
