"""A `[[device]]` table, and the driver that it asks for."""

from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from ..files.community import Name
from ..model.local_time import Clock
from ..model.measurement import Role
from ..model.section import KeyValueError, Section
from .driver import Driver
from .meter.settings import MeterSettings
from .mms.settings import MmsSettings
from .modbus.settings import ModbusSettings
from .mqtt.settings import MqttSettings
from .ocpp.settings import OcppSettings
from .templates.catalogue import PROTOCOLS
from .templates.expansion import expand

if TYPE_CHECKING:
    from ..mqtt.broker import Broker

__all__ = ["DeviceSettings", "open_driver"]


class DeviceSettings(Section):
    """One meter, inverter or load. It has a `template`, or exactly one protocol table.

    *Forward* is the usual direction of its energy: import for the grid meter, production for PV,
    charging for a battery, and consumption for the rest.
    """

    id: Name
    """The node remembers the device's counters under this unique name. If you change it, the energy
    since the last read is lost."""
    role: Role
    """This says what the device is. `"grid"` decides the bill. `"tie"` and `"shed"` are a backup
    site's switches. `"load"` and `"switch"` are not billed apart. A home may have several devices
    only of the roles `"grid"`, `"pv"`, `"load"` and `"switch"`."""
    rated_kw: float = Field(gt=0, le=1000)
    """This power limits the device's orders, and the steps that its counters can make."""
    resolution_wh: float = Field(default=100, ge=0, le=10_000)
    """At low power, the device's counter rises in steps of at most this size."""
    rollover_kwh: Annotated[float, Field(gt=0)] | None = None
    """The device's counter returns to zero at this value."""
    template: str | None = None
    """This model of device fills in the protocol table, and gives defaults for `id`, `role` and a
    grid meter's `rated_kw`. Your own keys win. `deltagrid node templates` lists the models."""
    address: str | None = None
    """With `template`, the device has this host, serial port or MQTT topic."""
    invert: bool = False
    """With `template`, `true` turns the power's sign and swaps the counters, for a meter that is
    mounted the other way round."""
    mms: MmsSettings | None = None
    """The device speaks IEC 61850."""
    modbus: ModbusSettings | None = None
    """The device speaks Modbus, over TCP or a serial port."""
    mqtt: MqttSettings | None = None
    """The device is reached through the home's broker. It needs `[mqtt]`."""
    meter: MeterSettings | None = None
    """The device is the utility's meter, which sends telegrams."""
    ocpp: OcppSettings | None = None
    """The device is a wallbox that speaks OCPP. Its role must be `"car"`."""

    @model_validator(mode="before")
    @classmethod
    def _expand_template(cls, table: object) -> object:
        if isinstance(table, dict) and table.get("template") is not None:
            return expand(table)
        return table

    @model_validator(mode="after")
    def _check_one_protocol(self) -> Self:
        if sum(getattr(self, name) is not None for name in PROTOCOLS) != 1:
            tables = ", ".join(f"[device.{name}]" for name in PROTOCOLS)
            raise ValueError(f"give exactly one of {tables}, or a template")
        for key in ("address", "invert"):
            if getattr(self, key) and not self.template:
                cause = "applies only with template; without one, it belongs in the protocol table"
                raise KeyValueError([key], cause)
        if self.ocpp and self.role != "car":
            raise KeyValueError(["role"], 'must be "car" for [device.ocpp]')
        return self


def open_driver(
    settings: DeviceSettings, clock: Clock, poll_s: float, broker: "Broker | None"
) -> Driver:
    """Make a device's driver. Only its own protocol is imported, since each takes memory."""
    if settings.mms:
        from .mms.driver import MmsDriver

        return MmsDriver(settings.mms, clock=clock, poll_s=poll_s)
    if settings.modbus:
        from .modbus.driver import ModbusDriver

        return ModbusDriver(settings.modbus, clock=clock, role=settings.role)
    if settings.meter:
        from .meter.driver import MeterDriver

        return MeterDriver(settings.meter, clock=clock)
    if settings.ocpp:
        from .ocpp.driver import OcppDriver

        return OcppDriver(settings.ocpp, clock=clock)
    from .mqtt.driver import MqttDriver

    assert settings.mqtt and broker
    return MqttDriver(settings.mqtt, broker=broker, clock=clock, role=settings.role)
