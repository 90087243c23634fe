"""`[device.modbus]`: a SunSpec device, or any other by a map of its registers."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from deltagrid_network.addresses import Address

from ...model.measurement import Measurement
from ...model.section import KeyValueError, Section
from .words import MAX_WORDS_PER_READ, NumberType, WordOrder, encode, word_count

__all__ = ["Contact", "ModbusSettings", "Register", "SetPoint", "Switch", "Table"]

Table = Literal["holding", "input", "coil", "discrete"]


_LAST_ADDRESS = 0xFFFF


def _not_zero(scale: float) -> float:
    if scale == 0:
        raise ValueError("must not be 0")
    return scale


def _address(value: object) -> Address:
    return Address.parse(str(value))


_Word = Annotated[int, Field(ge=0, le=_LAST_ADDRESS)]


class _Number(Section):
    address: _Word  # as on the wire, counted from 0
    type: NumberType
    word_order: WordOrder = "high_first"
    scale: Annotated[float, AfterValidator(_not_zero)] = 1.0  # our units per count

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.address + word_count(self.type) - 1 > _LAST_ADDRESS:
            raise KeyValueError(["address"], f"leaves no room for a {self.type}")
        return self


class Register(_Number):
    table: Literal["holding", "input"] = "holding"
    scale_factor_address: _Word | None = None  # an int16 power of ten
    invalid: float | None = None  # before scaling

    @property
    def span(self) -> range:
        """The addresses that one request must cover."""
        factor = self.address if self.scale_factor_address is None else self.scale_factor_address
        return range(
            min(self.address, factor), max(self.address + word_count(self.type), factor + 1)
        )

    @model_validator(mode="after")
    def _one_request(self) -> Self:
        if len(self.span) > MAX_WORDS_PER_READ:
            raise KeyValueError(
                ["scale_factor_address"],
                f"must lie within {MAX_WORDS_PER_READ} registers of the value, "
                "so that one request reads both",
            )
        return self


class Contact(Section):
    """A switch's position."""

    address: _Word
    table: Table = "coil"
    on: _Word = 1
    invalid: _Word | None = None


class SetPoint(_Number):
    release: float = 0.0  # written as it is, without `scale`

    @model_validator(mode="after")
    def _release_fits(self) -> Self:
        try:
            encode(self.release, self.type, self.word_order)
        except ValueError as error:
            raise KeyValueError(["release"], str(error)) from None
        return self


class Switch(Section):
    address: _Word
    table: Literal["coil", "holding"] = "coil"
    on: _Word = 1
    off: _Word = 0
    release: _Word | None = None  # `off` unless given

    @model_validator(mode="after")
    def _values(self) -> Self:
        for key in ("on", "off", "release"):
            if self.table == "coil" and (getattr(self, key) or 0) > 1:
                raise KeyValueError([key], "must be 0 or 1 for a coil")
        if self.on == self.off:
            raise KeyValueError(["off"], "must differ from on")
        return self


class ModbusSettings(Section):
    address: Annotated[Address, PlainValidator(_address)]
    unit: int = Field(default=1, ge=0, le=255)
    timeout_s: float = Field(default=3.0, gt=0, le=60)

    sunspec: bool = False
    base_address: _Word | None = None
    meter: int | None = Field(default=None, ge=1)  # which of several, from 1
    invert: bool = False  # a meter mounted backwards: power and counters
    invert_power: bool = False  # a maker's other sign: power only
    control: bool = False  # lets the node limit a PV inverter

    power_w: Register | None = None
    forward_wh: Register | None = None
    reverse_wh: Register | None = None
    net_wh: Register | None = None
    state_of_charge: Register | None = None
    closed: Contact | None = None
    voltage_v: Register | None = None
    current_a: Register | None = None
    temperature_c: Register | None = None
    set_point: SetPoint | None = None
    switch: Switch | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        registers = [
            key for key in (*Measurement._fields, "set_point", "switch") if getattr(self, key)
        ]
        if self.sunspec:
            if registers:
                raise KeyValueError([registers[0]], "cannot be combined with sunspec = true")
            return self
        if not registers:
            raise ValueError("needs sunspec = true, or registers such as power_w")
        for key in ("base_address", "meter", "invert", "invert_power", "control"):
            if key in self.model_fields_set:
                advice = "; in a register map, use a negative scale" if "invert" in key else ""
                raise KeyValueError([key], f"applies only with sunspec = true{advice}")
        return self
