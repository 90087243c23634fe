"""The weather station's values, and the regulator's own, which arrive by MQTT."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from deltagrid.files.payloads import as_number, extract
from deltagrid.model.section import Section
from deltagrid.model.topics import Topic

__all__ = ["Reading", "Sensors", "Station"]

# Messages carry no time, so a station counts as dead when none of them changes.
_STALE_S = 900


class _Source(Section):
    topic: Topic
    path: str | None = None  # within a JSON payload
    scale: float = 1


class Sensors(Section):
    irradiance: _Source | None = None
    air_temperature: _Source | None = None
    panel_temperature: _Source | None = None
    wind_speed: _Source | None = None
    wind_direction: _Source | None = None
    humidity: _Source | None = None
    pressure: _Source | None = None
    heat_sink_temperature: _Source | None = None
    enclosure_temperature: _Source | None = None
    fan_speed: _Source | None = None


# The unit, and the believable range.
_TEMPERATURE = "°C", -70, 150
_QUANTITIES = {
    "irradiance": ("W/m²", -20, 2000),  # a pyranometer reads a little under zero at night
    "air_temperature": _TEMPERATURE,
    "panel_temperature": _TEMPERATURE,
    "wind_speed": ("m/s", 0, 120),
    "wind_direction": ("°", 0, 360),
    "humidity": ("%", 0, 100),
    "pressure": ("hPa", 300, 1100),
    "heat_sink_temperature": _TEMPERATURE,
    "enclosure_temperature": _TEMPERATURE,
    "fan_speed": ("1/s", 0, 1000),
}


class Reading(NamedTuple):
    unit: str
    value: float | None
    problem: str = ""


class Station:
    def __init__(self, sensors: Sensors) -> None:
        self._sources: dict[str, _Source] = {name: source for name, source in sensors if source}
        self.topics = tuple(sorted({source.topic for source in self._sources.values()}))
        self._messages: Mapping[str, bytes] = {}
        self._changed_at_s = -math.inf

    def read(self, time_s: float, messages: Mapping[str, bytes]) -> dict[str, Reading]:
        """One for each sensor that is set up, by its name."""
        if messages != self._messages or time_s < self._changed_at_s:
            self._messages, self._changed_at_s = dict(messages), time_s
        return {name: self._reading(time_s, name) for name in self._sources}

    def _reading(self, time_s: float, name: str) -> Reading:
        source, (unit, least, most) = self._sources[name], _QUANTITIES[name]
        topic = source.topic[:200]  # to fit a series' note
        if (payload := self._messages.get(source.topic)) is None:
            return Reading(unit, None, f"Nothing has come on {topic}.")
        if time_s - self._changed_at_s > _STALE_S:
            return Reading(unit, None, f"No sensor has sent anything new for {_STALE_S // 60} min.")
        if (number := as_number(extract(payload, source.path))) is None:
            return Reading(unit, None, f"The last message on {topic} holds no such number.")
        if not least <= (value := number * source.scale) <= most:
            return Reading(unit, None, f"{value:g} {unit} is not between {least} and {most}.")
        return Reading(unit, value)
