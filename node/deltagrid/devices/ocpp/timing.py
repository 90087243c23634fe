"""OCPP's timestamps, and how far the wallbox's clock is from the node's."""

import math
from datetime import UTC, datetime

__all__ = ["NEVER_S", "BoxClock", "is_within", "parse_stamp", "stamp"]

NEVER_S = -math.inf

_LATEST_S = 4_102_444_800  # the year 2100
_TOLERANCE_S = 10
_SAME_PACE_S = 2
_CONFIRM_S = 5
_DOUBT_S = 60


def is_within(span_s: float, since_s: float, now_s: float) -> bool:
    """Whether a moment is recent. One that the clock has stepped back over is not."""
    return 0 <= now_s - since_s < span_s


def stamp(time_s: float) -> str:
    """A Unix time in whole seconds, in the one form that every wallbox reads."""
    return f"{datetime.fromtimestamp(math.floor(time_s), UTC):%Y-%m-%dT%H:%M:%S}Z"


def parse_stamp(text: str) -> float | None:
    """The Unix time, or None if this is no timestamp. One without a zone is in UTC."""
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        return None
    time_s = time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    return time_s if 0 <= time_s < _LATEST_S else None


class BoxClock:
    """The wallbox's clock, as its timestamps show it.

    An old timestamp comes from a wrong clock, or from a message that waited in a queue. A queue
    empties faster than it filled, so only a wrong clock keeps the same distance from ours.
    """

    def __init__(self) -> None:
        self.ahead_s = 0.0
        self._doubted_ahead_s = math.inf
        self._doubted_at_s = NEVER_S

    def is_present(self, stamp_s: float, now_s: float) -> bool:
        """Learn from a timestamp that has just arrived, and say whether it means now."""
        ahead_s = stamp_s - now_s
        if abs(ahead_s) <= _TOLERANCE_S:
            self.ahead_s = 0
        elif abs(ahead_s - self.ahead_s) > _TOLERANCE_S:
            if abs(ahead_s - self._doubted_ahead_s) > _SAME_PACE_S:
                self._doubted_ahead_s, self._doubted_at_s = ahead_s, now_s
            if now_s - self._doubted_at_s < _CONFIRM_S:
                return False
            self.ahead_s = ahead_s
        self._doubted_ahead_s, self._doubted_at_s = math.inf, NEVER_S
        return True

    def is_in_doubt(self, now_s: float) -> bool:
        """Whether one more timestamp could show that the clock is wrong."""
        return is_within(_DOUBT_S, self._doubted_at_s, now_s)
