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
    """Where one sensor's value arrives.

    An example is `wind_speed = { topic = "roof/wind_km_h", scale = 0.2778 }`.
    """

    topic: Topic
    """The sensor publishes on this topic."""
    path: str | None = None
    """The value is at this place in a JSON payload. By default, the payload is a plain number."""
    scale: float = 1
    """The value is multiplied by this, to give the sensor's unit."""


class Sensors(Section):
    """The sensors of a weather station and a charge regulator. The home's page shows them all."""

    irradiance: _Source | None = None
    """This gives the sunlight on the panels' plane in W/m², which shows what they could make."""
    air_temperature: _Source | None = None
    """This gives the air's temperature in °C. ZRGL shows it, and it stands in for a missing
    `panel_temperature`."""
    panel_temperature: _Source | None = None
    """This gives the panels' temperature in °C, which corrects what they could make."""
    wind_speed: _Source | None = None
    """This gives the wind's speed in m/s."""
    wind_direction: _Source | None = None
    """This gives the wind's direction in degrees."""
    humidity: _Source | None = None
    """This gives the relative humidity in percent."""
    pressure: _Source | None = None
    """This gives the air pressure in hPa."""
    heat_sink_temperature: _Source | None = None
    """This gives the temperature of the regulator's heat sink in °C. ZRGL shows it."""
    enclosure_temperature: _Source | None = None
    """This gives the temperature in the regulator's enclosure in °C. ZRGL shows it."""
    fan_speed: _Source | None = None
    """This gives the speed of the regulator's fan in turns a second. ZRGL shows it."""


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
        """The present reading of each sensor that is set up, by its name."""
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
