"""`[plugin.sensor-health]`: which sensors measure the same thing."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ...model.measurement import Role
from ...model.section import KeyValueError, Section
from ...model.topics import Topic

__all__ = ["Group", "Sensor", "SensorHealthSettings", "Wear"]

_MOST_SENSORS = 14  # each can have two series, and a plugin publishes 32 at most
_Rate = Annotated[float, Field(ge=0, le=1000)]


class Sensor(Section):
    """One sensor. Give either its `topic` or its `device`."""

    name: str = Field(pattern=r"^[a-z][a-z0-9_]{0,23}$")
    """Alerts and series use this unique name. It has up to 24 small letters, digits and `_`."""
    topic: Topic | None = None
    """The sensor publishes its value on this MQTT topic."""
    path: str | None = Field(default=None, min_length=1)
    """The value is at this place in a JSON payload. By default, it is the whole payload."""
    device: Role | None = None
    """The sensor is the thermometer of the home's device with this role."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.topic is None) == (self.device is None):
            raise ValueError("needs either topic or device")
        if self.path and not self.topic:
            raise KeyValueError(["path"], "applies only with topic")
        return self


class Wear(Section):
    """How often a sensor passes from one grade to a worse one, in changes per year.

    The grades are A, B, C and F, which is failed. The rates must come from your own records.
    """

    a_to_b: _Rate
    """A sensor of grade A passes to B at this rate."""
    a_to_f: _Rate
    """A sensor of grade A fails at this rate."""
    b_to_c: _Rate
    """A sensor of grade B passes to C at this rate."""
    b_to_f: _Rate
    """A sensor of grade B fails at this rate."""
    c_to_f: _Rate
    """A sensor of grade C fails at this rate."""


class Group(Section):
    """Three or more sensors that should show the same value, such as those in one room."""

    sensors: Annotated[tuple[Sensor, ...], Field(strict=False, min_length=3)]
    """These sensors vote."""
    unit: str = Field(default="°C", pattern=r"^\P{Cc}{1,20}$")
    """Their values have this unit."""
    tolerance: float = Field(default=1.5, gt=0)
    """A sound sensor stays within this distance of the group's median."""
    patience_minutes: float = Field(default=60, gt=0, le=10_000)
    """A sensor must be wrong for this long before it fails, and right for as long to recover."""
    wear: Wear | None = None
    """With this table, the plugin also publishes each sensor's chance of failing within a year."""


class SensorHealthSettings(Section):
    """The settings of `sensor-health`."""

    roof: bool = True
    """With `true`, a home with `pv_kw` shares its daily yield per kW with the neighbours, and
    compares it with theirs."""
    group: Annotated[tuple[Group, ...], Field(strict=False)] = ()
    """Each of these tables is a group of like sensors. There may be 14 sensors in all."""

    @model_validator(mode="after")
    def _distinct_sensors(self) -> Self:
        sensors = [sensor for group in self.group for sensor in group.sensors]
        if len(sensors) > _MOST_SENSORS:
            raise KeyValueError(
                ["group"], f"has {len(sensors)} sensors; {_MOST_SENSORS} is the most"
            )
        for place, sensor in enumerate(sensors):
            for other in sensors[:place]:
                if other.name == sensor.name:
                    raise KeyValueError(["group"], f"has two sensors named {sensor.name}")
                if other.model_copy(update={"name": sensor.name}) == sensor:
                    cause = (
                        f"reads one sensor as {other.name} and {sensor.name}: it would vote twice"
                    )
                    raise KeyValueError(["group"], cause)
        return self
