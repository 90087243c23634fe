"""Sparing the contacts of a load that can only be on or off."""

import math

__all__ = ["Relay"]

_LEAST_ON_S = _LEAST_OFF_S = 300  # so it closes at most six times an hour


class Relay:
    """A relay's position, which changes only after the last one has lasted long enough."""

    def __init__(self) -> None:
        self.is_on = False
        self._moved_at_s = -math.inf

    def wait_s(self, time_s: float) -> float:
        """How long it must still stay as it is. A clock that went back ends the wait."""
        held_s = time_s - self._moved_at_s
        return max((_LEAST_ON_S if self.is_on else _LEAST_OFF_S) - held_s, 0) if held_s >= 0 else 0

    def move(self, time_s: float, *, on: bool) -> None:
        if on != self.is_on:
            self.is_on, self._moved_at_s = on, time_s
