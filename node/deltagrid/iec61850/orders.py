"""Orders to a device: their form in GOOSE, and which of them a device obeys."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..model.local_time import Clock
from .binding import GooseMessage, GoosePublisher, Quality, Timestamp

__all__ = ["CONTROL_LIFE_S", "OrderInbox", "OrderPublisher", "data_set_of"]

CONTROL_LIFE_S = 600  # of an order by MMS control, which carries no expiry

_REVISION = 1
_FIRST_REPEAT_S = 0.02
_MAX_AGE_S = 120  # of an order when it is first heard
_MAX_SKEW_S = 30  # by which the sender's clock may be ahead
_LONGEST_TIME_TO_LIVE_S = 180
_ROUNDING_S = 1e-3
_FLOAT32_ERROR = 1e-6


def data_set_of(control_block: str) -> str:
    return control_block.replace("$GO$", "$")


class OrderPublisher:
    """Sends orders to one device by GOOSE.

    Raises Iec61850Error if the link fails, and ValueError for a number that does not fit.
    """

    def __init__(
        self,
        interface: str,
        *,
        control_block: str,
        app_id: int,
        mac: str,
        clock: Clock,
        heartbeat_s: float = 1,
        vlan_id: int = 0,
        vlan_priority: int = 4,
    ) -> None:
        self._clock = clock
        # Real time, which tells two runs apart even while a virtual clock stands still.
        self._run = Timestamp(time.time())
        self._publisher = GoosePublisher(
            interface,
            control=control_block,
            data_set=data_set_of(control_block),
            app_id=app_id,
            mac=mac,
            revision=_REVISION,
            first_repeat_s=_FIRST_REPEAT_S,
            heartbeat_s=heartbeat_s,
            vlan_id=vlan_id,
            vlan_priority=vlan_priority,
        )

    def order(self, power_w: float, until_s: float) -> None:
        self._publish(True, power_w, until_s)

    def release(self) -> None:
        self._publish(False, 0, 0)

    def close(self) -> None:
        self._publisher.close()

    def _publish(self, active: bool, power_w: float, until_s: float) -> None:
        values = active, float(power_w), Quality.GOOD, Timestamp(until_s), self._run
        self._publisher.publish(values, time_s=self._clock.time_s())


class _Heard(NamedTuple):
    issued_s: float
    run: float
    st_num: int
    power_w: float | None  # None releases
    until_s: float


@dataclass
class _Order:
    power_w: float
    issued_s: float
    until_s: float
    by_goose: bool
    awaited_until_s: float | None = None  # of the command that an MMS order was taken for


class OrderInbox:
    """A device's order in force: the last that came by either path. Any thread may call it.

    `obey` gives the power that the device takes for an ordered one, or None if it cannot.
    `slack_s` is real time that a stream may stay silent beyond its own time to live.
    """

    def __init__(
        self,
        *,
        control_block: str,
        app_id: int,
        clock: Clock,
        obey: Callable[[float], float | None] = lambda power_w: power_w,
        slack_s: float = 10,
        steady_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self._stream = control_block, data_set_of(control_block), app_id, _REVISION
        self._clock = clock
        self._obey = obey
        self._slack_s = slack_s
        self._steady_s = steady_s
        self._changed = threading.Condition()
        self._started_s = clock.time_s()
        self._last: _Heard | None = None
        self._sq_num = 0
        self._silent_at_s = -math.inf
        self._order: _Order | None = None

    @property
    def power_w(self) -> float | None:
        with self._changed:
            order, now_s = self._order, self._clock.time_s()
            # A clock that steps back must not prolong an order.
            if order is None or not order.issued_s - _MAX_SKEW_S <= now_s < order.until_s:
                return None
            silent = order.by_goose and self._steady_s() > self._silent_at_s
            return None if silent else order.power_w

    def hear(self, message: GooseMessage) -> bool:
        """Take a GOOSE frame; return whether it counted, as a new order or a sign of life."""
        stream = message.control, message.data_set, message.app_id, message.revision
        if stream != self._stream or message.test or not (heard := _parse(message)):
            return False
        with self._changed:
            if heard == self._last:
                if message.sq_num <= self._sq_num:
                    return False
            elif not self._take(heard):
                return False
            self._last, self._sq_num = heard, message.sq_num
            life_s = min(message.time_to_live_ms / 1000, _LONGEST_TIME_TO_LIVE_S)
            self._silent_at_s = self._steady_s() + life_s + self._slack_s
            self._changed.notify_all()
        return True

    def control(self, power_w: float) -> bool:
        """Take an order that came by MMS control. Returns False if the device cannot obey it."""
        if (taken_w := self._obey(power_w)) is None:
            return False
        with self._changed:
            now_s = self._clock.time_s()
            self._order = _Order(taken_w, now_s, now_s + CONTROL_LIFE_S, by_goose=False)
            self._changed.notify_all()
        return True

    def release(self) -> None:
        with self._changed:
            self._order = None
            self._changed.notify_all()

    def wait_for_release(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.power_w is None, timeout_s)

    def wait_for(self, power_w: float, until_s: float, timeout_s: float) -> bool:
        """Wait until this command has come. An earlier one for the same power does not count."""
        if (taken_w := self._obey(power_w)) is None:
            return False
        since_s = self._clock.time_s() - _MAX_SKEW_S
        with self._changed:
            return self._changed.wait_for(lambda: self._holds(taken_w, until_s, since_s), timeout_s)

    def _holds(self, power_w: float, until_s: float, since_s: float) -> bool:
        order = self._order
        if order is None or not math.isclose(order.power_w, power_w, rel_tol=_FLOAT32_ERROR):
            return False
        if order.by_goose:
            return abs(order.until_s - until_s) <= _ROUNDING_S
        # With no expiry to know it by, a recent control stands for the first command asked about.
        if order.awaited_until_s is None and order.issued_s >= since_s:
            order.awaited_until_s = until_s
        return order.awaited_until_s == until_s

    def _take(self, heard: _Heard) -> bool:
        now_s = self._clock.time_s()
        if now_s < self._started_s - _MAX_SKEW_S:  # the clock has stepped back
            self._started_s = now_s - _MAX_SKEW_S
        # What was issued before we started may have been withdrawn unheard.
        earliest_s = max(now_s - _MAX_AGE_S, self._started_s - _ROUNDING_S)
        if not (earliest_s <= heard.issued_s <= now_s + _MAX_SKEW_S and self._is_new(heard, now_s)):
            return False
        if heard.power_w is None:
            self._order = None
            return True
        if heard.until_s <= now_s or (taken_w := self._obey(heard.power_w)) is None:
            return False
        self._order = _Order(taken_w, heard.issued_s, heard.until_s, by_goose=True)
        return True

    def _is_new(self, heard: _Heard, now_s: float) -> bool:
        last = self._last
        if last is None:
            return True
        if heard.run == last.run:
            return heard.st_num > last.st_num
        stepped_back = last.issued_s > now_s + _MAX_SKEW_S
        return stepped_back or (heard.issued_s, heard.run) > (last.issued_s, last.run)


def _parse(message: GooseMessage) -> _Heard | None:
    match message.values:
        case (bool(active), float(power_w), Quality.GOOD, Timestamp() as until, Timestamp() as run):
            if math.isfinite(power_w) and getattr(message.time_s, "clock_is_good", True):
                ordered_w = power_w if active else None
                return _Heard(message.time_s, run, message.st_num, ordered_w, until)
    return None
