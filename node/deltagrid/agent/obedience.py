"""Whether a device does what it is told: what it was asked for, and the trust that follows."""

import math

__all__ = ["Commanded", "Trust"]

_PATIENCE_S = 120  # with a device that gives less than half of an order
_DISTRUST_S = 900
_LEAST_JUDGED_W = 100


class Commanded:
    """The energy of a power that holds from each note to the next, in this slot and the last."""

    def __init__(self, slot_seconds: int) -> None:
        self._seconds = slot_seconds
        self._energy_ws: dict[int, float] = {}
        self._power_w = self._since_s = 0.0

    def note(self, time_s: float, power_w: float) -> None:
        slot = int(time_s // self._seconds)
        self._energy_ws = {each: self._until_ws(each, time_s) for each in (slot - 1, slot)}
        self._power_w, self._since_s = power_w, time_s

    def milliwh(self, ended_slot: int) -> int:
        return round(self._until_ws(ended_slot, math.inf) / 3.6)

    def _until_ws(self, slot: int, time_s: float) -> float:
        held_s = min(time_s, (slot + 1) * self._seconds) - max(self._since_s, slot * self._seconds)
        return self._energy_ws.get(slot, 0) + self._power_w * max(held_s, 0)


class Trust:
    """A device that keeps failing its orders offers nothing for a while, so that others get them.

    The while doubles each time that it fails again, up to `longest_s`.
    """

    def __init__(self, slot_seconds: int, longest_s: float = _DISTRUST_S) -> None:
        self.failing_since_s = math.inf
        self._slot_seconds, self._longest_s = slot_seconds, longest_s
        self._failed_s = self._pause_s = 0.0
        self._paused_until_s = -math.inf

    def holds(self, time_s: float) -> bool:
        return not 0 < self._paused_until_s - time_s <= self._pause_s

    def judge(self, slot: int, asked_milliwh: int, given_milliwh: int) -> None:
        seconds = self._slot_seconds
        if asked_milliwh * 3.6 / seconds < _LEAST_JUDGED_W:
            return
        if 2 * given_milliwh >= asked_milliwh:
            self.failing_since_s, self._failed_s, self._pause_s = math.inf, 0, 0
            return
        end_s, self._failed_s = (slot + 1) * seconds, self._failed_s + seconds
        if self._failed_s >= _PATIENCE_S and self.holds(end_s - seconds):
            self.failing_since_s = min(self.failing_since_s, end_s - self._failed_s)
            self._pause_s = min(max(2 * self._pause_s, _DISTRUST_S), self._longest_s)
            self._paused_until_s, self._failed_s = end_s + self._pause_s, 0
