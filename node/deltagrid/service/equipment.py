"""Opening a home's devices from its settings, and changing them while it runs."""

from typing import TYPE_CHECKING

from ..devices.device import Device
from ..devices.settings import open_driver
from ..model.local_time import Clock
from .settings import NodeSettings

if TYPE_CHECKING:
    from ..mqtt.broker import Broker

__all__ = ["open_broker", "open_devices"]


def open_broker(settings: NodeSettings, *, visitor: bool = False) -> "Broker | None":
    if settings.mqtt is None:
        return None
    from ..mqtt.broker import Broker

    return Broker(settings.mqtt, settings.member, visitor=visitor)


def open_devices(
    settings: NodeSettings, clock: Clock, broker: "Broker | None", running: list[Device]
) -> list[Device]:
    """The devices that the settings list. A running one is kept if its table has not changed."""
    timing = settings.timing
    return [
        next((device for device in running if device.settings == table), None)
        or Device(
            table,
            open_driver(table, clock, timing.poll_seconds, broker),
            clock,
            order_s=timing.order_seconds,
        )
        for table in settings.devices
    ]
