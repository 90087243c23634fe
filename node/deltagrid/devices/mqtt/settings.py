"""`[device.mqtt]`: the topics on which a device reports and takes commands."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from ...model.measurement import Measurement
from ...model.section import KeyValueError, Section
from ...model.topics import Topic

__all__ = [
    "PLACEHOLDER",
    "Availability",
    "Command",
    "Contact",
    "Message",
    "MqttSettings",
    "Quantity",
]

PLACEHOLDER = re.compile(r"\{(\w+)\}")  # never matches JSON's own braces
_PLACEHOLDERS = ("value", "until_s", "duration_s")


def _not_zero(scale: float) -> float:
    if scale == 0:
        raise ValueError("must not be 0")
    return scale


def _template(text: str) -> str:
    for name in PLACEHOLDER.findall(text):
        if name not in _PLACEHOLDERS:
            raise ValueError(f"{{{name}}} is unknown; use {{value}}, {{until_s}} or {{duration_s}}")
    return text


_Scale = Annotated[float, AfterValidator(_not_zero)]
_Template = Annotated[str, AfterValidator(_template)]


class _Source(Section):
    topic: Topic
    path: str | None = Field(default=None, min_length=1)  # into JSON, such as "ENERGY.Power"


class _Feed(_Source):
    max_age_s: float | None = Field(default=None, gt=0)  # the device's unless given
    change_only: bool = False


class Quantity(_Feed):
    scale: _Scale = 1.0  # our units per unit of the payload


class Contact(_Feed):
    on: str | None = None  # on, true or 1 unless given
    off: str | None = None


class Availability(_Source):
    online: str | None = None  # online, true or 1 unless given


class Message(Section):
    topic: Topic
    payload: str = ""


class Command(Section):
    """`on` and `off` for a switch, or `payload` for a number."""

    topic: Topic
    on: _Template | None = None
    off: _Template | None = None
    payload: _Template | None = None
    scale: _Scale = 1.0  # watts per unit of {value}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.payload is None:
            if self.on is None or self.off is None:
                raise ValueError("needs on and off, or a payload that holds {value}")
        elif self.on is not None:
            raise KeyValueError(["on"], "cannot be combined with payload")
        elif "{value}" not in self.payload:
            raise KeyValueError(["payload"], "must hold {value}")
        return self


class MqttSettings(Section):
    power_w: Quantity | None = None
    forward_wh: Quantity | None = None
    reverse_wh: Quantity | None = None
    net_wh: Quantity | None = None
    state_of_charge: Quantity | None = None
    closed: Contact | None = None
    voltage_v: Quantity | None = None
    current_a: Quantity | None = None
    temperature_c: Quantity | None = None
    max_age_s: float = Field(default=90.0, gt=0)
    availability: Availability | None = None
    refresh: Message | None = None  # asks the device to report
    timeout_s: float = Field(default=3.0, gt=0, le=60)
    command: Command | None = None
    release: Message | None = None  # a command of 0 W unless given

    @model_validator(mode="after")
    def _useful(self) -> Self:
        if not (self.command or any(getattr(self, key) for key in Measurement._fields)):
            raise ValueError("needs a topic to read, such as power_w, or a command")
        if self.release and not self.command:
            raise KeyValueError(["release"], "needs a command")
        return self
