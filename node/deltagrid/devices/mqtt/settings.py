"""`[device.mqtt]`: the topics on which a device reports and takes commands."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from ...model.section import KeyValueError, Section
from ...model.topics import Topic
from ..sources import one_or_more

__all__ = [
    "FIELDS",
    "PLACEHOLDER",
    "Availability",
    "Command",
    "Contact",
    "Message",
    "MqttSettings",
    "Quantity",
]

FIELDS = (  # of Measurement
    *("power_w", "forward_wh", "reverse_wh", "net_wh", "state_of_charge", "closed"),
    *("voltage_v", "current_a", "temperature_c", "ready"),
)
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
    """A place in the device's messages."""

    topic: Topic
    """The device publishes the value on this topic."""
    path: str | None = Field(default=None, min_length=1)
    """The value is at this place in a JSON payload, such as `"ENERGY.Power"`, or `"ENERGY.Power.0"`
    in a list. By default, it is the whole payload."""


class _Feed(_Source):
    """A value that the device reports again and again."""

    max_age_s: float | None = Field(default=None, gt=0)
    """The value holds for this long. The default is the device's `max_age_s`."""
    change_only: bool = False
    """Set this if the device sends the value only when it changes. The value then holds while the
    device is online, or while its other values keep coming. A retained value counts too."""


class Quantity(_Feed):
    """A number that the device publishes.

    An example is `power_w = { topic = "tele/plug/SENSOR", path = "ENERGY.Power" }`. A list of
    such tables gives their sum.
    """

    scale: _Scale = 1.0
    """The number is multiplied by this, to give the unit of its key."""


def _distinct(given: Quantity | tuple[Quantity, ...]) -> Quantity | tuple[Quantity, ...]:
    places = [(term.topic, term.path) for term in given] if isinstance(given, tuple) else []
    if len(set(places)) < len(places):
        raise ValueError("lists one topic and path twice")
    return given


_Phases = Annotated[Quantity | tuple[Quantity, ...], one_or_more(Quantity)]  # maybe in both signs
_Sum = Annotated[_Phases, AfterValidator(_distinct)]


class Contact(_Feed):
    """The position of a switch, as the device publishes it."""

    on: str | None = None
    """This text means closed, in any letter case. By default, `on`, `online`, `true` and `1` do."""
    off: str | None = None
    """This text means open, in any letter case. By default, `off`, `offline`, `false` and `0`
    do."""


class Availability(_Source):
    """Where the device says whether it is online."""

    online: str | None = None
    """This text means online, and any other means offline. By default, `online`, `on`, `true` and
    `1`
    do."""


class Message(Section):
    """A fixed message that the node sends to the device."""

    topic: Topic
    """The message is sent to this topic."""
    payload: str = ""
    """The message holds this text."""


class Command(Section):
    """How the node gives an order. Give `on` and `off` for a switch, or `payload` for a power.

    Each text may hold `{value}`, `{until_s}` (Unix time) and `{duration_s}`. If the node dies, an
    order ends only if it has passed one of the last two to the device.
    """

    topic: Topic
    """Orders are sent to this topic."""
    on: _Template | None = None
    """This text is sent for any power other than zero. It cannot be combined with `payload`."""
    off: _Template | None = None
    """This text is sent for a power of zero. With `payload`, it is optional."""
    payload: _Template | None = None
    """This text is sent to order a power. It must hold `{value}`."""
    scale: _Scale = 1.0
    """One unit of `{value}` is this many W."""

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
    """The topics on which a device reports and takes orders. Give a value or a command."""

    power_w: _Sum | None = None
    """This value is the forward power."""
    forward_wh: _Sum | None = None
    """This value counts the forward energy."""
    reverse_wh: _Sum | None = None
    """This value counts the energy in the other direction."""
    net_wh: _Sum | None = None
    """This value is one signed counter for both directions."""
    state_of_charge: _Sum | None = None
    """This value is a battery's charge, from 0 to 1. A percentage needs `scale = 0.01`."""
    closed: Contact | None = None
    """This value says whether a switch conducts."""
    voltage_v: _Sum | None = None
    """This value is a battery's voltage, or the voltage on the grid's side of a tie."""
    current_a: _Phases | None = None
    """This value is a battery's current, which is positive while it charges. For a grid meter, list
    the import current of each phase; the highest counts."""
    temperature_c: _Sum | None = None
    """This value is the temperature of a tank or a room."""
    ready: Contact | None = None
    """This value says whether a car is plugged in, or an appliance is loaded."""
    max_age_s: float = Field(default=90.0, gt=0)
    """A value holds for this long. Set it to about three of the device's reporting periods."""
    availability: Availability | None = None
    """This table says where the device reports that it is online."""
    refresh: Message | None = None
    """This message makes the device report. It is sent three times in each `max_age_s`."""
    timeout_s: float = Field(default=3.0, gt=0, le=60)
    """A read that needs fresh values waits this long for them."""
    command: Command | None = None
    """This table says how the device takes orders."""
    release: Message | None = None
    """This message hands control back to the device. It needs `command`. By default, the node
    orders 0 W."""

    @model_validator(mode="after")
    def _useful(self) -> Self:
        if not (self.command or any(getattr(self, key) for key in FIELDS)):
            raise ValueError("needs a topic to read, such as power_w, or a command")
        if self.release and not self.command:
            raise KeyValueError(["release"], "needs a command")
        return self
