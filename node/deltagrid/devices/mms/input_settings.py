"""The `[device.mms.goose_input]` table: a GOOSE stream, and which of its members mean what."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from ...model.section import KeyValueError, Section
from .references import ControlBlock, Interface, Multicast

__all__ = ["FIELDS", "GooseInputSettings", "GooseMember"]

# Each key that is read, and the field of Measurement that it fills.
FIELDS = {
    "power": "power_w",
    "forward_energy": "forward_wh",
    "reverse_energy": "reverse_wh",
    "net_energy": "net_wh",
    "state_of_charge": "state_of_charge",
    "position": "closed",
    "voltage": "voltage_v",
    "current": "current_a",
    "temperature": "temperature_c",
    "ready": "ready",
}


def _as_tuple(value: object) -> object:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


_Place = Annotated[
    tuple[Annotated[int, Field(ge=1)], ...], Field(min_length=1), BeforeValidator(_as_tuple)
]


class GooseMember(Section):
    """Where a value is in the stream's data set."""

    member: _Place
    """The value is the member at this place, counted from 1. `[2, 3]` is the third part of the
    second member, such as phase C of a WYE."""
    quality: _Place | None = None
    """The value's quality is at this place. Without this key, a data object's own quality counts.
    For a bare value, every quality that is a member of the set must then be good."""
    scale: float = Field(default=1, gt=0)
    """One unit of the value is this many W, Wh, percent, V, A or °C. GOOSE carries no units."""


_Members = Annotated[tuple[GooseMember, ...], BeforeValidator(_as_tuple)]


class GooseInputSettings(Section):
    """A GOOSE stream in which the device publishes measurements. It needs `CAP_NET_RAW`.

    The keys have the same meanings as in `[device.mms]`. The members of a list are added up.
    """

    interface: Interface
    """The stream arrives on this network interface, such as `"eth0"`."""
    control_block: ControlBlock
    """The stream's control block has this name, such as `"MeterLD0/LLN0$GO$Power"`."""
    revision: int = Field(ge=0, lt=2**32)
    """The places of the members are right for this `confRev`. Any other revision is an error."""
    app_id: Annotated[int, Field(ge=0, le=0xFFFF)] | None = None
    """The stream has this APPID. Give it on a busy network, so that other frames cost no time."""
    mac: Multicast | None = None
    """The stream is sent to this multicast address. Without it, the node listens to all."""
    power: _Members = ()
    """This member gives the forward power."""
    forward_energy: _Members = ()
    """This member counts the forward energy."""
    reverse_energy: _Members = ()
    """This member counts the energy in the other direction."""
    net_energy: _Members = ()
    """This signed counter takes the place of `forward_energy` and `reverse_energy`."""
    state_of_charge: GooseMember | None = None
    """This member gives a battery's charge in percent."""
    position: GooseMember | None = None
    """This member gives a switch's position."""
    voltage: GooseMember | None = None
    """This member gives the voltage."""
    current: GooseMember | None = None
    """This member gives the current."""
    temperature: GooseMember | None = None
    """This member gives the temperature."""
    ready: GooseMember | None = None
    """This member is on while a car is plugged in, or an appliance is loaded."""

    @property
    def readings(self) -> dict[str, tuple[GooseMember, ...]]:
        """The members behind each mapped field of Measurement."""
        given = {field: getattr(self, key) for key, field in FIELDS.items()}
        return {
            field: value if isinstance(value, tuple) else (value,)
            for field, value in given.items()
            if value
        }

    @model_validator(mode="after")
    def _check_members(self) -> Self:
        readings = self.readings
        if not readings:
            raise ValueError(f"maps nothing; give one of {', '.join(FIELDS)}")
        for key, field in FIELDS.items():
            places = [each.member for each in readings.get(field, ())]
            if len(set(places)) < len(places):
                raise KeyValueError([key], "names a member twice, which would count it twice")
        return self
