"""The grid meter against the node's own orders: a load that starts must raise the import.

This finds a wrong sign within seconds. It needs no counter, so it also finds a meter that is
mounted backwards, whose counters agree with its power.
"""

import math
from typing import NamedTuple

__all__ = ["Flows", "Response"]

_LEAST_STEP_W = 400
_SMALL_SHARE = 0.15  # of a step
_STEADY_SHARE = 0.05
_STEADY_S, _TRIAL_S = 1.5, 30
_PAUSE_S = 330  # a relay that has just closed opens after five minutes
_SUSPICION_S, _VERDICT_S = 600, 3600
_MOST_PROOFS = 3


class Flows(NamedTuple):
    """A home's powers at one moment."""

    time_s: float
    imported_w: float
    ordered_w: float  # of the loads that the node controls
    loads_w: float
    pv_w: float
    battery_w: float


class Response:
    """Watches how the grid meter answers each large change of the loads' orders.

    One wrong answer may be chance, such as a cloud. It only pauses the control, which stops the
    load again. The answer to that second step decides.
    """

    def __init__(self) -> None:
        self.is_reversed = self.is_paused = False
        self._before: Flows | None = None
        self._steady: Flows | None = None
        self._is_trial = False
        self._proofs = 0
        self._wrong_at_s = -math.inf

    def take(self, now_s: float, flows: Flows | None) -> None:
        since_wrong_s, before = now_s - self._wrong_at_s, self._before
        self.is_paused &= since_wrong_s < _PAUSE_S
        self.is_reversed &= since_wrong_s < _VERDICT_S  # then the control tries again
        if flows and before and now_s - before.time_s <= _TRIAL_S:
            self._is_trial |= abs(flows.ordered_w - before.ordered_w) >= _LEAST_STEP_W / 4
            if self._is_trial and not self._judge(before, flows):
                return
        elif self._is_trial:
            self.is_paused = False
        self._before, self._steady, self._is_trial = flows, None, False

    def _judge(self, before: Flows, now: Flows) -> bool:
        """Returns whether the trial has given its answer."""
        step_w, steady = now.loads_w - before.loads_w, self._steady
        others_w = abs(now.pv_w - before.pv_w) + abs(now.battery_w - before.battery_w)
        unordered_w = abs(step_w - (now.ordered_w - before.ordered_w))
        missed_w = abs(abs(now.imported_w - before.imported_w) - abs(step_w))
        small_w = _SMALL_SHARE * abs(step_w)
        if abs(step_w) < _LEAST_STEP_W or max(others_w, missed_w, unordered_w / 2) > small_w:
            self._steady = None
        elif not steady or abs(now.imported_w - steady.imported_w) > _STEADY_SHARE * abs(step_w):
            self._steady = now
        elif now.time_s - steady.time_s >= _STEADY_S:
            self._count(now.time_s, is_right=(now.imported_w > before.imported_w) == (step_w > 0))
            return True
        return False

    def _count(self, now_s: float, *, is_right: bool) -> None:
        if is_right:
            self._proofs, self._wrong_at_s = min(self._proofs + 1, _MOST_PROOFS), -math.inf
            self.is_reversed = self.is_paused = False
        elif self._proofs:
            self._proofs -= 1
        else:
            self.is_reversed |= now_s - self._wrong_at_s < _SUSPICION_S
            self.is_paused, self._wrong_at_s = not self.is_reversed, now_s
