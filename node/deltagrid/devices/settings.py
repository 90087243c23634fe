"""A `[[device]]` table, and the driver that it asks for."""

from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from ..files.community import Name
from ..model.local_time import Clock
from ..model.measurement import Role
from ..model.section import Section
from .driver import Driver
from .mms.settings import MmsSettings
from .modbus.settings import ModbusSettings
from .mqtt.settings import MqttSettings

if TYPE_CHECKING:
    from ..mqtt.broker import Broker

__all__ = ["DeviceSettings", "open_driver"]


class DeviceSettings(Section):
    """One meter, inverter or load. It has exactly one of the tables `mms`, `modbus` and `mqtt`.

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
    mms: MmsSettings | None = None
    """The device speaks IEC 61850."""
    modbus: ModbusSettings | None = None
    """The device speaks Modbus TCP."""
    mqtt: MqttSettings | None = None
    """The device is reached through the home's broker. It needs `[mqtt]`."""

    @model_validator(mode="after")
    def _check_one_protocol(self) -> Self:
        if sum(table is not None for table in (self.mms, self.modbus, self.mqtt)) != 1:
            raise ValueError("give exactly one of [device.mms], [device.modbus] and [device.mqtt]")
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
    from .mqtt.driver import MqttDriver

    assert settings.mqtt and broker
    return MqttDriver(settings.mqtt, broker=broker, clock=clock)
