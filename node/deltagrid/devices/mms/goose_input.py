"""Measurements from a device's GOOSE stream, for as long as that stream can be believed."""

import math
import threading
import time
from collections.abc import Callable, Sequence

from ...iec61850.binding import Dbpos, GooseMessage, GooseSubscriber, Iec61850Error, Quality, Value
from ..driver import DeviceError
from .input_settings import GooseInputSettings, GooseMember
from .points import POSITION_FIELDS, as_position, is_usable

__all__ = ["GooseInput"]

_SLACK_S = 0.5  # beyond a frame's time to live, since our thread may be late in taking the next
_LONGEST_LIFE_S = 180
_REOPEN_S = 30  # a socket stays deaf if its interface was removed and added again


class GooseInput:
    """Listens to one stream from the first read on, and keeps its newest frame."""

    def __init__(
        self,
        settings: GooseInputSettings,
        timeout_s: float,
        steady_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self._settings = settings
        self._timeout_s = timeout_s
        self._steady_s = steady_s
        self._heard = threading.Condition()
        self._last: GooseMessage | None = None
        self._alive_until_s = self._tested_until_s = -math.inf
        self._opening = threading.Lock()
        self._subscriber: GooseSubscriber | None = None
        self._reopen_at_s = -math.inf
        self._closed = False

    def hear(self, message: GooseMessage) -> None:
        """Take a frame of the stream. A test frame, a copy or an older frame gives no values."""
        with self._heard:
            now_s = self._steady_s()
            until_s = now_s + min(message.time_to_live_ms / 1000, _LONGEST_LIFE_S) + _SLACK_S
            if message.test:
                self._tested_until_s = until_s
            elif _is_new(message, self._last, now_s <= self._alive_until_s):
                self._last, self._alive_until_s = message, until_s
                self._heard.notify_all()

    def read(self) -> dict[str, list[float | None]]:
        """The terms of each mapped field, in our units. Raises DeviceError."""
        settings = self._settings
        try:
            self._listen()
            values = self._values()
            return {
                field: [_term(values, each, field in POSITION_FIELDS) for each in members]
                for field, members in settings.readings.items()
            }
        except (Iec61850Error, OSError, ValueError) as error:
            cause = error.cause if isinstance(error, Iec61850Error) else error
            stream = f"GOOSE {settings.control_block} on {settings.interface}"
            raise DeviceError(f"{stream}: {cause}") from None

    def close(self) -> None:
        with self._opening:
            self._closed = True
            if self._subscriber:
                self._subscriber.close()

    def _is_alive(self) -> bool:
        return self._steady_s() <= self._alive_until_s

    def _listen(self) -> None:
        settings = self._settings
        with self._opening:
            if self._closed:
                raise ValueError("closed")
            if self._subscriber and (self._is_alive() or self._steady_s() < self._reopen_at_s):
                return
            old = self._subscriber
            self._subscriber = GooseSubscriber(
                settings.interface,
                self.hear,
                control=settings.control_block,
                app_id=settings.app_id,
                mac=settings.mac,
            )
            self._reopen_at_s = self._steady_s() + _REOPEN_S
        if old:
            old.close()
        else:
            with self._heard:
                self._heard.wait_for(self._is_alive, self._timeout_s)

    def _values(self) -> Sequence[Value]:
        with self._heard:
            last, is_alive = self._last, self._is_alive()
        if last and is_alive:
            if last.revision != (revision := self._settings.revision):
                raise ValueError(
                    f"its confRev is {last.revision}, not {revision}; check the members"
                )
            return last.values
        if self._steady_s() <= self._tested_until_s:
            raise ValueError("its frames are flagged as simulated, or as needing commissioning")
        raise ValueError("it has outlived its time to live" if last else "no frame has come")


def _is_new(message: GooseMessage, last: GooseMessage | None, is_alive: bool) -> bool:
    if last is None:
        return True
    order, last_order = ((m.time_s, m.st_num, m.sq_num) for m in (message, last))
    if not is_alive:  # the publisher may have restarted, with any counters and clock
        return order != last_order
    return order > last_order or message.st_num == last.st_num + 1


def _term(values: Sequence[Value], where: GooseMember, is_position: bool) -> float | None:
    """A member's value. Raises ValueError if the set has no such value at that place."""
    path = _path(values, where.member)
    value = _position_in(path[-1]) if is_position else _number_in(path[-1])
    if value is None:
        wanted = "a position" if is_position else "one measured value or counter"
        raise ValueError(f"member {_shown(where.member)} is not {wanted}")
    if where.quality:
        qualities = [_path(values, where.quality)[-1]]
        if not isinstance(qualities[0], Quality):
            raise ValueError(f"member {_shown(where.quality)} is not a quality")
    else:  # those of the innermost structure that has any
        qualities = next(filter(None, map(_qualities_in, reversed(path))), [])
    if not all(map(is_usable, qualities)):
        return None
    return as_position(value) if is_position else value * where.scale


def _path(values: Sequence[Value], place: Sequence[int]) -> list[Value]:
    """The data set, each structure on the way to a place, and what is there."""
    path: list[Value] = [tuple(values)]
    for number in place:
        if not isinstance(holder := path[-1], tuple) or number > len(holder):
            raise ValueError(f"the data set has no member {_shown(place)}")
        path.append(holder[number - 1])
    return path


def _qualities_in(value: Value) -> list[Value]:
    return [part for part in value if isinstance(part, Quality)] if isinstance(value, tuple) else []


def _number_in(value: Value) -> float | None:
    """A number, or the one that leads an MV, CMV, BCR, INS, Vector or AnalogueValue."""
    if not isinstance(value, tuple):
        return value if isinstance(value, int | float) and type(value) in (int, float) else None
    types = [type(part) for part in value]
    if types == [int, float]:  # an AnalogueValue, whose `f` needs no scaling
        return _number_in(value[1])
    is_array = len(value) > 1 and len(set(types)) == 1 and tuple not in types
    if not value or is_array or any(map(_qualities_in, value)):  # or the phases of a WYE
        return None
    # Of instMag and mag, only the second makes the device send a new state.
    has_both = types[:2] == [tuple, tuple] and Quality in types
    return _number_in(value[1 if has_both else 0])


def _position_in(value: Value) -> int | None:
    """A position, or the first in an SPS, DPS, SPC or DPC."""
    parts = value if isinstance(value, tuple) else (value,)
    return next((part for part in parts if isinstance(part, bool | Dbpos)), None)


def _shown(place: Sequence[int]) -> str:
    return str(place[0] if len(place) == 1 else list(place))
