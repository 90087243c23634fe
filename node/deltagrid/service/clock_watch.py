"""Noticing that a node's clock has been set, and treating the slots that it cut as guesses."""

from ..agent.backlog import Backlog
from ..devices.clock import GuardedClock

__all__ = ["ClockWatch"]


class ClockWatch:
    """Compares the time with the steady timer, and with the rounds that a majority has signed."""

    def __init__(self, clock: GuardedClock, slot_seconds: int, first_new_slot: int) -> None:
        self._clock, self._slot_seconds, self._first_new_slot = clock, slot_seconds, first_new_slot
        self._offset_s = self._agreed_offset_s = clock.time_s() - clock.steady_s()
        self._ledger_s = 0.0
        self._is_confirmed = False
        self._doubted_end_slot = 0
        self._guesses: range | None = None

    def guess_again(self, slots: range) -> None:
        """Have these slots spread anew, once they are all metered."""
        self._guesses = slots

    def check(self, backlog: Backlog) -> None:
        clock, seconds = self._clock, self._slot_seconds
        now_s = clock.time_s()
        offset_s, least_step_s = now_s - clock.steady_s(), max(seconds / 2, 2)
        if (leap_s := offset_s - self._offset_s) > least_step_s and not self._is_confirmed:
            # It booted with the time at which it stopped, and has now learnt the true one.
            self.guess_again(range(self._first_new_slot, int(now_s // seconds)))
            if not self._first_new_slot:  # a new store has no reading from before the leap
                backlog.gaps.note(
                    int((now_s - leap_s) // seconds), int(now_s // seconds) + 1, lost=True
                )
        moved_s = max(
            abs(offset_s - before_s) for before_s in (self._offset_s, self._agreed_offset_s)
        )
        self._offset_s, is_set = offset_s, max(moved_s, clock.latest_s - now_s) > least_step_s
        if is_set and backlog.end_slot != self._doubted_end_slot:
            backlog.doubt_times()
            self._doubted_end_slot = backlog.end_slot
        if clock.ledger_s != self._ledger_s and 0 <= now_s - clock.ledger_s < 2 * seconds:
            self._is_confirmed, self._agreed_offset_s = True, offset_s
        self._ledger_s = clock.ledger_s
        if self._guesses is not None and backlog.end_slot >= self._guesses.stop:
            backlog.guess_again(self._guesses.start)
            self._guesses = None
