"""The node's clock, and checks of whether its time can be trusted.

A Raspberry Pi loses the time while it is off.
"""

import threading
import time
from pathlib import Path
from typing import Protocol

from ..model.local_time import Clock

__all__ = ["GuardedClock", "SteadyClock", "SystemClock"]

_EARLIEST_S = 946_684_800  # the year 2000
_LONGEST_LEAP_S = 30 * 86_400


class SteadyClock(Clock, Protocol):
    """A clock that also has a timer, which does not jump when the time is set."""

    def steady_s(self) -> float:
        """Seconds from any origin, unmoved when the time is set."""
        ...


class SystemClock:
    """The operating system's clock."""

    def time_s(self) -> float:
        return time.time()

    def steady_s(self) -> float:
        return time.monotonic()


class GuardedClock:
    """A clock that reports a problem if the time goes back, or jumps far forward."""

    def __init__(
        self, clock: SteadyClock, latest_s: float, synchronized_file: Path | None = None
    ) -> None:
        self.latest_s = latest_s  # the latest time that was believed; 0 on a new node
        self.time_s = clock.time_s
        self.steady_s = clock.steady_s
        self._synchronized_file = synchronized_file
        self.ledger_s = 0.0  # the latest time that a majority of the members has seen
        self._lock = threading.Lock()

    def problem(self) -> str | None:
        """Why the time cannot be used now, if it cannot."""
        synchronized = self._synchronized_file and self._synchronized_file.exists()
        if self._synchronized_file and not synchronized:
            return f"the clock is not synchronised yet ({self._synchronized_file} is missing)"
        with self._lock:
            now_s, known_s = self.time_s(), max(self.latest_s, self.ledger_s)
            if now_s < _EARLIEST_S:
                return "the clock has not been set"
            if now_s < known_s:
                return f"the clock is {known_s - now_s:.0f} s behind a time that has already passed"
            if self.latest_s and now_s - known_s > _LONGEST_LEAP_S and not synchronized:
                return (
                    "the clock has leapt by over 30 days, which no round confirms; "
                    "if it is right, set timing.synchronized_file"
                )
            self.latest_s = now_s
            return None

    def note_ledger_time(self, time_s: float) -> None:
        """Record a time that has surely passed, because a majority of the members has seen it."""
        self.ledger_s = max(self.ledger_s, time_s)

    def accept_step_back(self) -> None:
        with self._lock:
            self.latest_s = self.time_s()
