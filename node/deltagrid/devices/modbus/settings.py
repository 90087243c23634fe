"""`[device.modbus]`: a SunSpec device, or any other by a map of its registers."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ...model.measurement import Measurement
from ...model.section import KeyValueError, Section
from ..sources import AddressOrPort, one_or_more
from .wires import Parity
from .words import MAX_WORDS_PER_READ, NumberType, WordOrder, encode, word_count

__all__ = ["Contact", "ModbusSettings", "Register", "SetPoint", "Switch", "Table"]

Table = Literal["holding", "input", "coil", "discrete"]

_LAST_ADDRESS = 0xFFFF


def _not_zero(scale: float) -> float:
    if scale == 0:
        raise ValueError("must not be 0")
    return scale


_Word = Annotated[int, Field(ge=0, le=_LAST_ADDRESS)]


class _Number(Section):
    """A number in one or more registers."""

    address: _Word
    """The number starts at this register, counted from 0. A manual's "40001" is usually holding
    register 0."""
    type: NumberType
    """The number is stored in this form."""
    word_order: WordOrder = "high_first"
    """If the number fills several registers, they come in this order."""
    scale: Annotated[float, AfterValidator(_not_zero)] = 1.0
    """One count is this much in the unit of the key, or in W for a set-point. A negative scale
    turns the sign."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.address + word_count(self.type) - 1 > _LAST_ADDRESS:
            raise KeyValueError(["address"], f"leaves no room for a {self.type}")
        return self


class Register(_Number):
    """A number that the node reads from a Modbus device.

    An example is `power_w = { address = 12, table = "input", type = "float32" }`.
    """

    table: Literal["holding", "input"] = "holding"
    """The number is in this kind of register."""
    scale_factor_address: _Word | None = None
    """This register holds a signed power of ten, which also multiplies the number. One request of
    125 registers must reach both."""
    invalid: float | None = None
    """This value, before scaling, means that there is no reading."""
    asleep: float | None = None
    """This value, before scaling, means 0. Some inverters give it as their power at night."""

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


_Registers = Annotated[Register | tuple[Register, ...], one_or_more(Register)]


class Contact(Section):
    """Where the node reads the position of a switch."""

    address: _Word
    """The position is at this address, counted from 0."""
    table: Table = "coil"
    """The address is in this Modbus table."""
    on: _Word = 1
    """This value means that the switch is closed."""
    invalid: _Word | None = None
    """This value means that there is no reading."""


class SetPoint(_Number):
    """The holding registers to which the node writes an ordered power."""

    release: float = 0.0
    """The node writes this value, without scaling, to hand control back to the device."""

    @model_validator(mode="after")
    def _release_fits(self) -> Self:
        try:
            encode(self.release, self.type, self.word_order)
        except ValueError as error:
            raise KeyValueError(["release"], str(error)) from None
        return self


class Switch(Section):
    """The coil or register by which the node opens and closes a switch."""

    address: _Word
    """The switch is at this address, counted from 0."""
    table: Literal["coil", "holding"] = "coil"
    """The address is in this Modbus table. A coil takes only the values 0 and 1."""
    on: _Word = 1
    """The node writes this value for any power other than zero."""
    off: _Word = 0
    """The node writes this value for a power of zero. It must differ from `on`."""
    release: _Word | None = None
    """The node writes this value to hand control back to the device. The default is `off`."""

    @model_validator(mode="after")
    def _values(self) -> Self:
        for key in ("on", "off", "release"):
            if self.table == "coil" and (getattr(self, key) or 0) > 1:
                raise KeyValueError([key], "must be 0 or 1 for a coil")
        if self.on == self.off:
            raise KeyValueError(["off"], "must differ from on")
        return self


class ModbusSettings(Section):
    """A Modbus device. Either set `sunspec = true`, or map its registers yourself.

    In a map, each number may be a list of registers, which are added after their scales.
    """

    address: AddressOrPort
    """The device listens here, usually on port 502. For Modbus RTU, this is the path of a serial
    port. Devices with the same address share one connection."""
    unit: int = Field(default=1, ge=0, le=255)
    """The device has this Modbus unit id."""
    timeout_s: float = Field(default=3.0, gt=0, le=60)
    """A whole read or command may take this long, including the time to connect. It counts
    from the device's turn on the connection."""
    rtu: bool = False
    """With `true`, the node sends RTU frames to `HOST:PORT`, for a gateway that passes bytes to a
    serial line unchanged."""
    baud: int = Field(default=9600, ge=300, le=1_000_000)
    """A serial port runs at this speed."""
    parity: Parity = "none"
    """A serial port uses this parity, with 8 data bits."""
    stop_bits: int = Field(default=1, ge=1, le=2)
    """A serial port uses this many stop bits."""

    sunspec: bool = False
    """With `true`, the node finds the registers from the device's SunSpec models."""
    base_address: _Word | None = None
    """With SunSpec, the `SunS` mark is here. By default, 40000, 0 and 50000 are tried."""
    meter: int | None = Field(default=None, ge=1)
    """With SunSpec, this meter in the device's chain is read, counted from 1. The default is the
    first. If you set it for PV or a battery, their power and energy come from that meter."""
    invert: bool = False
    """With SunSpec, `true` turns the power's sign and swaps the counters, for a meter that is
    mounted backwards."""
    invert_power: bool = False
    """With SunSpec, `true` turns only the power's sign, for a maker that uses the opposite one. If
    neither this key nor `invert` is set, the node turns it for a SolarEdge grid meter."""
    pv_modules: tuple[Annotated[int, Field(ge=1)], ...] | None = Field(
        default=None, min_length=1, strict=False
    )
    """With SunSpec, these modules of model 160 are the panels, counted from 1. It is needed only
    for a hybrid inverter whose models do not show that."""
    control: bool = False
    """With SunSpec, `true` lets the node limit a PV inverter, or set the power of a battery."""

    power_w: _Registers | None = None
    """This register gives the forward power."""
    forward_wh: _Registers | None = None
    """This register counts the forward energy."""
    reverse_wh: _Registers | None = None
    """This register counts the energy in the other direction."""
    net_wh: _Registers | None = None
    """This register is one signed counter for both directions."""
    state_of_charge: _Registers | None = None
    """This register gives a battery's charge, from 0 to 1. A percentage needs `scale = 0.01`."""
    closed: Contact | None = None
    """This table says where to read whether a switch conducts."""
    voltage_v: _Registers | None = None
    """This register gives a battery's voltage, or the voltage on the grid's side of a tie."""
    current_a: _Registers | None = None
    """This register gives a battery's current, which is positive while it charges. For a grid
    meter, list the import current of each phase, and the highest counts."""
    temperature_c: _Registers | None = None
    """This register gives the temperature of a tank or a room."""
    ready: Contact | None = None
    """This table says where to read whether a car is plugged in, or an appliance is loaded."""
    set_point: SetPoint | None = None
    """This table says where the node writes an ordered power."""
    switch: Switch | None = None
    """This table says where the node opens and closes a switch."""

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if self.unit == 0 and (self.rtu or isinstance(self.address, Path)):
            raise KeyValueError(["unit"], "must not be 0 with RTU, where 0 means every device")
        return self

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
        for key in ("base_address", "meter", "invert", "invert_power", "pv_modules", "control"):
            if key in self.model_fields_set:
                advice = "; in a register map, use a negative scale" if "invert" in key else ""
                raise KeyValueError([key], f"applies only with sunspec = true{advice}")
        return self
