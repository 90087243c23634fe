"""One place in an MQTT device's messages, and the value that was last found there."""

import math

from ...files.payloads import ABSENT, as_flag, as_number
from .settings import Contact, Quantity

__all__ = ["RISING", "Term"]

RISING = ("forward_wh", "reverse_wh")

_COUNTERS = (*RISING, "net_wh")
_FLOWS = ("power_w", "current_a")  # steady only at zero
_NO_STATE = ("unavailable", "unknown")  # Home Assistant's words


class Term:
    """A field's value, or one term of its sum.

    A value of unknown age, such as a retained one, is held back until the device shows that it is
    there. It then counts, but stays unconfirmed until its topic speaks.
    """

    def __init__(self, field: str, source: Quantity | Contact, max_age_s: float) -> None:
        self.field = field
        self.source = source
        self.max_age_s = max_age_s
        self.value: float | bool | None = None
        self.cause = f"nothing has arrived on {source.topic}"  # why it has no value
        self.is_unconfirmed = False
        self.has_spoken = False  # on this connection
        self._held: float | bool | None = None
        self._known: float | bool | None = None  # the last value, even if it has been cancelled
        self._time_s = -math.inf

    def take_live(self, found: object, now_s: float) -> bool:
        """Take what a message holds that was sent just now. Returns whether that was a value."""
        if found is ABSENT:
            self.cause = f"the last message on {self.source.topic} has no {self.source.path}"
            return False
        self.value, self._held, self._time_s = self._convert(found), None, now_s
        self.has_spoken, self.is_unconfirmed = True, False
        if self.value is not None:
            self._known = self.value
        return self.value is not None

    def take_retained(self, found: object, now_s: float) -> None:
        # The broker sends it again at each subscription, also at those of other devices.
        if self.has_spoken or found is ABSENT:
            return
        self.cause = f"{self.source.topic} has only a retained message"
        value = self._convert(found)
        if self.field in RISING and value is not None:
            # A broker that restarts may bring back an older value.
            value = self._known = max(value, self._known or 0, key=abs)
        is_wanted = self.source.change_only or self.field in _COUNTERS
        self.value, self._held, self._time_s = None, value if is_wanted else None, now_s

    def doubt(self) -> None:
        """Drop the value, since a change may have been missed.

        A counter that stands and a flow of zero are held back instead. A device that sends only
        changes would not send them again for hours.
        """
        value = self._held if self.value is None else self.value
        is_steady = self.field in _COUNTERS or (self.field in _FLOWS and value == 0)
        self.value, self._held = None, value if is_steady and self.source.change_only else None

    def review(self, now_s: float, alive_s: float, *, is_online: bool | None) -> None:
        """Let the value lapse, or let one count that was held back."""
        if self.source.change_only:
            holds = bool(is_online) or self._is_recent(alive_s, now_s)
        else:
            holds = self._is_recent(self._time_s, now_s)
        if self.value is not None and not holds:
            self.doubt()
            self.cause = f"{self.source.topic} has been silent for over {self.max_age_s:g} s"
        elif self._held is not None and holds and self._is_vouched(alive_s, is_online):
            self.value, self._held, self.is_unconfirmed = self._held, None, True

    def _is_vouched(self, alive_s: float, is_online: bool | None) -> bool:
        """Whether the device has shown enough life for the value that is held back."""
        if is_online is False:
            return False
        if not self.source.change_only:
            return bool(is_online)
        # Where power flows, some value soon changes. Until one does, the bridge may hang.
        is_moving = self.field == "voltage_v" or (self.field in _FLOWS and self._held != 0)
        return not is_moving or alive_s > -math.inf

    def _is_recent(self, time_s: float, now_s: float) -> bool:
        return 0 <= now_s - time_s <= self.max_age_s  # after a step back, the age is unknown

    def _convert(self, found: object) -> float | bool | None:
        """The value in its field's unit. If there is none, note the cause."""
        value = _converted(self.field, self.source, found)
        if value is None:
            word = f": it says {found}" if found in _NO_STATE else ""
            self.cause = f"the last message on {self.source.topic} has no valid {self.field}{word}"
        return value


def _converted(field: str, source: Quantity | Contact, found: object) -> float | bool | None:
    if isinstance(source, Contact):
        return as_flag(found, source.on, source.off)
    if (number := as_number(found)) is None:
        return None
    value = number * source.scale
    if field == "state_of_charge":
        value = round(value, 9)  # scaling can leave a full battery just above 1
        return value if 0 <= value <= 1 else None
    return value if math.isfinite(value) else None
