"""The `[device.mms]` table: where an IEC 61850 device is, and which of its objects mean what."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from deltagrid_network.addresses import Address

from ...model.section import KeyValueError, Section
from ...model.wording import quoted

__all__ = ["GooseSettings", "MmsSettings", "Scales"]

_NAME = r"[A-Za-z]\w*"
_DATA_OBJECT = re.compile(rf"\w+/{_NAME}(\.{_NAME})+", re.ASCII)
_CONTROL_BLOCK = re.compile(rf"\w+/LLN0\$GO\${_NAME}", re.ASCII)
_ATTRIBUTE = re.compile(r"\.(mag|instMag|cVal|instCVal|mxVal|actVal|stVal|Oper|q|t)(\..*)?$")
_MULTICAST = re.compile(r"[0-9a-f][13579bdf]([:-][0-9a-f]{2}){5}", re.IGNORECASE)
_MAX_REFERENCE_CHARACTERS = 129  # IEC 61850-7-2

# Each key that is read, and the field of Measurement that it fills.
_FIELDS = {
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


def _address(value: object) -> Address:
    if isinstance(value, Address):
        return value
    if not isinstance(value, str):
        raise ValueError('must be text such as "192.0.2.10:102"')
    return Address.parse(value if ":" in value or not value else f"{value}:102")


def _data_object(text: str) -> str:
    if not _DATA_OBJECT.fullmatch(text) or len(text) > _MAX_REFERENCE_CHARACTERS:
        raise ValueError(f"must be a data object such as 'MeterLD0/MMXU1.TotW', not {quoted(text)}")
    if attribute := _ATTRIBUTE.search(text):
        raise ValueError(f"must name the data object: leave out {quoted(attribute[0])}")
    return text


def _several(value: object) -> tuple[str, ...]:
    parts = [value] if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or not all(isinstance(part, str) for part in parts):
        raise ValueError("must be a data object in quotes, or a list of them")
    if len(set(parts)) < len(parts):
        raise ValueError("names a data object twice, which would count it twice")
    return tuple(map(_data_object, parts))


def _control_block(text: str) -> str:
    if not _CONTROL_BLOCK.fullmatch(text) or len(text) > _MAX_REFERENCE_CHARACTERS:
        raise ValueError(f"must be a name such as 'NodeLD0/LLN0$GO$heater', not {quoted(text)}")
    return text


def _multicast(text: str) -> str:
    if not _MULTICAST.fullmatch(text):
        raise ValueError(f"must be a multicast address like 01:0c:cd:01:00:01, not {quoted(text)}")
    return text.lower().replace("-", ":")


def _interface(text: str) -> str:
    if not re.fullmatch(r"[\w.:@-]{1,15}", text, re.ASCII):
        raise ValueError(f"must be a network interface such as 'eth0', not {quoted(text)}")
    return text


_Reference = Annotated[str, AfterValidator(_data_object)]
_Sum = Annotated[tuple[str, ...], BeforeValidator(_several)]
_Scale = Annotated[float, Field(gt=0)]


class GooseSettings(Section):
    """The stream of GOOSE orders that the device subscribes to."""

    interface: Annotated[str, AfterValidator(_interface)]
    """The orders are sent on this network interface, such as `"eth0"`."""
    app_id: int = Field(ge=0, le=0x3FFF)
    """The stream has this APPID."""
    control_block: Annotated[str, AfterValidator(_control_block)]
    """The stream's control block has this name, such as `"HomeNode/LLN0$GO$Orders"`."""
    mac: Annotated[str, AfterValidator(_multicast)] = "01:0c:cd:01:00:01"
    """The orders are sent to this multicast address."""
    heartbeat_s: float = Field(default=1, ge=0.05, le=60)
    """The present order is repeated this often."""


class Scales(Section):
    """Factors that replace the units and multipliers that the device declares."""

    power: _Scale | None = None
    """One unit of the device's power is this many W. Use 1000 for kW that it does not declare."""
    energy: _Scale | None = None
    """One unit of its counters is this many Wh."""
    state_of_charge: _Scale | None = None
    """One unit of its charge is this many percent."""
    setpoint: _Scale | None = None
    """One unit of its set-point is this many W."""
    voltage: _Scale | None = None
    """One unit of its voltage is this many V."""
    current: _Scale | None = None
    """One unit of its current is this many A."""
    temperature: _Scale | None = None
    """One unit of its temperature is this many °C."""


class MmsSettings(Section):
    """Where an IEC 61850 device is, and what its data objects mean. Map at least one of them.

    Name a data object such as `"MeterLD0/MMXU1.TotW"`, not one of its attributes. The objects of a
    list are added up. MV, BCR and the like are the standard's classes of data objects.
    """

    address: Annotated[Address, PlainValidator(_address)]
    """The device listens here. The port is 102 unless you give one."""
    power: _Sum = ()
    """This MV or CMV gives the forward power. A list can add up the three phases."""
    forward_energy: _Sum = ()
    """This BCR or MV counts the forward energy."""
    reverse_energy: _Sum = ()
    """This BCR or MV counts the energy in the other direction."""
    net_energy: _Sum = ()
    """This signed counter takes the place of `forward_energy` and `reverse_energy`."""
    state_of_charge: _Reference | None = None
    """This MV or INS gives a battery's charge in percent."""
    position: _Reference | None = None
    """This DPC, SPC, DPS or SPS gives a switch's position."""
    voltage: _Reference | None = None
    """This MV or CMV gives the voltage."""
    current: _Reference | None = None
    """This MV or CMV gives the current."""
    temperature: _Reference | None = None
    """This MV or CMV gives the temperature."""
    ready: _Reference | None = None
    """This status is on while a car is plugged in, or an appliance is loaded."""
    setpoint: _Reference | None = None
    """The node orders a power through this APC. Give `setpoint` or `switch`, not both."""
    switch: _Reference | None = None
    """The node closes this DPC or SPC for any order other than zero."""
    release: _Reference | None = None
    """The node sets this SPC to true to hand control back to the device."""
    release_w: float | None = None
    """In place of `release`, the node orders this power to hand control back. With neither key, it
    orders zero."""
    invert: bool = False
    """With `true`, the device's power, net counter and set-point have the opposite sign."""
    scale: Scales = Field(default_factory=Scales)
    """This table corrects the units that the device declares."""
    reports: bool = True
    """The node uses a free report block. With `false`, it polls and leaves the blocks to others."""
    timeout_s: float = Field(default=2, ge=0.05, le=60)
    """The node waits this long to connect, and for each request."""
    goose: GooseSettings | None = None
    """With this table, orders go by GOOSE if the node has `CAP_NET_RAW`."""

    @property
    def readings(self) -> dict[str, tuple[str, ...]]:
        """The data objects behind each mapped field of Measurement."""
        given = {field: getattr(self, key) for key, field in _FIELDS.items()}
        return {
            field: (value,) if isinstance(value, str) else value
            for field, value in given.items()
            if value
        }

    @property
    def control(self) -> str | None:
        return self.setpoint or self.switch

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if not (self.readings or self.control):
            raise ValueError(f"maps nothing; give one of {', '.join(_FIELDS)}, setpoint, switch")
        if self.net_energy and (self.forward_energy or self.reverse_energy):
            cause = "stands in place of forward_energy and reverse_energy; give it or them"
            raise KeyValueError(["net_energy"], cause)
        if self.setpoint and self.switch:
            raise KeyValueError(["switch"], "a device takes a setpoint or a switch, not both")
        if self.release and self.release_w is not None:
            raise KeyValueError(["release_w"], "give release or release_w, not both")
        for key in ("release", "release_w"):
            if getattr(self, key) is not None and not self.control:
                raise KeyValueError([key], "needs a setpoint or a switch to release")
        return self
