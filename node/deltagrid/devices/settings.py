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
    id: Name
    role: Role
    rated_kw: float = Field(gt=0, le=1000)
    resolution_wh: float = Field(default=100, ge=0, le=10_000)
    rollover_kwh: Annotated[float, Field(gt=0)] | None = None
    mms: MmsSettings | None = None
    modbus: ModbusSettings | None = None
    mqtt: MqttSettings | None = None

    @model_validator(mode="after")
    def _check_one_protocol(self) -> Self:
        if sum(table is not None for table in (self.mms, self.modbus, self.mqtt)) != 1:
            raise ValueError("give exactly one of [device.mms], [device.modbus] and [device.mqtt]")
        return self


def open_driver(
    settings: DeviceSettings, clock: Clock, poll_s: float, broker: "Broker | None"
) -> Driver:
    """Loads only the protocol that is used, since each takes memory."""
    if settings.mms:
        from .mms.driver import MmsDriver

        return MmsDriver(settings.mms, clock=clock, poll_s=poll_s)
    if settings.modbus:
        from .modbus.driver import ModbusDriver

        return ModbusDriver(settings.modbus, clock=clock, role=settings.role)
    from .mqtt.driver import MqttDriver

    assert settings.mqtt and broker
    return MqttDriver(settings.mqtt, broker=broker, clock=clock)
