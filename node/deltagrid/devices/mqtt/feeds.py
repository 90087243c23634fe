"""What an MQTT device has said, and how much of it still holds."""

import math
from typing import NamedTuple

from ...files.payloads import ABSENT, as_flag, as_number, extract
from ...model.measurement import Measurement
from .settings import Contact, MqttSettings, Quantity

__all__ = ["Feeds"]


class _Heard(NamedTuple):
    value: float | bool
    time_s: float


class Feeds:
    """The last value of each of a device's fields, kept until it is too old."""

    def __init__(self, settings: MqttSettings) -> None:
        self._settings = settings
        self.sources: dict[str, Quantity | Contact] = {
            field: source for field in Measurement._fields if (source := getattr(settings, field))
        }
        self.online: bool | None = None  # by its availability topic
        self.awaited: set[str] = set()  # each field is struck off when it reports
        self._heard: dict[str, _Heard] = {}
        self._causes: dict[str, str] = {}
        self._alive_s = -math.inf

    def max_age_s(self, field: str) -> float:
        return self.sources[field].max_age_s or self._settings.max_age_s

    def forget(self) -> None:
        """Drop all that was heard, because messages may have been missed."""
        self.online = None
        self._heard.clear()
        self._causes.clear()

    def take(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        self._expire(now_s)  # first, or this sign of life would revive what had lapsed
        availability = self._settings.availability
        if availability and availability.topic == topic:
            found = extract(payload, availability.path)
            if not payload:  # a retained message being erased
                self.online = None
            elif found is not ABSENT:
                self.online = bool(as_flag(found, availability.online))
            if self.online is False:
                self._heard.clear()
        for field, source in self.sources.items():
            if source.topic == topic:
                self._take_field(field, extract(payload, source.path), retained, now_s)

    def current(self, now_s: float) -> dict[str, float | bool]:
        self._expire(now_s)
        return {field: heard.value for field, heard in self._heard.items()}

    def why_silent(self) -> str:
        causes = (
            self._causes.get(field, f"nothing has arrived on {source.topic}")
            for field, source in self.sources.items()
        )
        return "; ".join(dict.fromkeys(causes))

    def _take_field(self, field: str, found: object, retained: bool, now_s: float) -> None:
        source = self.sources[field]
        if retained:
            self._causes.setdefault(field, f"{source.topic} has only a retained message")
        elif found is ABSENT:
            self._causes[field] = f"the last message on {source.topic} has no {source.path}"
        elif (value := _convert(field, source, found)) is None:
            self._heard.pop(field, None)
            self._causes[field] = f"the last message on {source.topic} has no valid {field}"
        else:
            self._heard[field] = _Heard(value, now_s)
            self._alive_s = now_s
            self.awaited.discard(field)

    def _expire(self, now_s: float) -> None:
        for field, heard in list(self._heard.items()):
            source, max_age_s = self.sources[field], self.max_age_s(field)
            if source.change_only and self.online:
                continue
            age_s = now_s - (self._alive_s if source.change_only else heard.time_s)
            if not 0 <= age_s <= max_age_s:  # after a clock steps back, the age is unknown
                del self._heard[field]
                self._causes[field] = f"{source.topic} has been silent for over {max_age_s:g} s"


def _convert(field: str, source: Quantity | Contact, found: object) -> float | bool | None:
    if isinstance(source, Contact):
        return as_flag(found, source.on, source.off)
    if (number := as_number(found)) is None:
        return None
    value = number * source.scale
    if field == "state_of_charge":
        value = round(value, 9)  # scaling can leave a full battery just above 1
        return value if 0 <= value <= 1 else None
    return value if math.isfinite(value) else None
