"""Noticing that a node's clock has been set, and treating the slots that it cut as guesses."""

from ..agent.backlog import Backlog
from ..devices.clock import GuardedClock

__all__ = ["ClockWatch"]


class ClockWatch:
    """Compares the time with the steady timer, and with the rounds that a majority has signed."""

    def __init__(self, clock: GuardedClock, slot_seconds: int, backlog: Backlog) -> None:
        self._clock, self._slot_seconds = clock, slot_seconds
        self._least_step_s = max(slot_seconds / 2, 2)
        self._offset_s = self._agreed_offset_s = clock.time_s() - clock.steady_s()
        self._first_new_slot = self._trusted_end_slot = self._doubted_end_slot = backlog.end_slot
        self._ledger_s = 0.0
        self._is_confirmed = False
        self._guesses: range | None = None
        if clock.latest_s - clock.time_s() > self._least_step_s:  # it may have been ahead before
            backlog.doubt_times(0)

    def guess_again(self, slots: range) -> None:
        """Have these slots spread anew, once they are all metered."""
        self._guesses, self._trusted_end_slot = slots, min(self._trusted_end_slot, slots.start)

    def check(self, backlog: Backlog) -> None:
        clock, seconds = self._clock, self._slot_seconds
        has_new_round, self._ledger_s = clock.ledger_s != self._ledger_s, clock.ledger_s
        if clock.problem():  # a time that is in doubt cuts no slots
            return
        now_s = clock.time_s()
        offset_s, slot = now_s - clock.steady_s(), int(now_s // seconds)
        step_s, self._offset_s = offset_s - self._offset_s, offset_s
        if step_s > self._least_step_s and not self._is_confirmed:
            # It booted with the time at which it stopped, and has now learnt the true one.
            self.guess_again(range(self._first_new_slot, slot))
            if not self._first_new_slot:  # a new store has no reading from before the leap
                backlog.gaps.note(int((now_s - step_s) // seconds), slot + 1, lost=True)
        elif step_s > self._least_step_s > abs(offset_s - self._agreed_offset_s):
            self.guess_again(range(self._trusted_end_slot, slot))  # it had been behind
        has_stepped = abs(step_s) > self._least_step_s
        if has_stepped or abs(offset_s - self._agreed_offset_s) > self._least_step_s:
            if has_stepped or backlog.end_slot != self._doubted_end_slot:
                backlog.doubt_times(self._trusted_end_slot)
                self._doubted_end_slot = backlog.end_slot
        elif self._is_confirmed:
            self._trusted_end_slot = backlog.end_slot
        if has_new_round and 0 <= now_s - clock.ledger_s < 2 * seconds:
            self._is_confirmed, self._agreed_offset_s = True, offset_s
        if self._guesses is not None and backlog.end_slot >= self._guesses.stop:
            backlog.guess_again(self._guesses.start)
            self._guesses = None
