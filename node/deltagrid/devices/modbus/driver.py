"""The driver for Modbus devices, by TCP or on a serial line."""

import math

from ...model.local_time import Clock
from ...model.measurement import Measurement, Role
from ..driver import DeviceError
from .link import Link
from .register_map import RegisterMap
from .settings import ModbusSettings
from .sunspec import SunSpec
from .wires import Line

__all__ = ["ModbusDriver"]


class ModbusDriver:
    """A `Driver` that asks the device at every read."""

    def __init__(self, settings: ModbusSettings, *, clock: Clock, role: Role) -> None:
        self._clock = clock
        line = Line(settings.rtu, settings.baud, settings.parity, settings.stop_bits)
        self._link = link = Link(settings.address, settings.unit, settings.timeout_s, line)
        self._device = (SunSpec if settings.sunspec else RegisterMap)(settings, link, role)

    @property
    def mapped(self) -> frozenset[str]:
        return self._device.mapped

    @property
    def reads_by(self) -> str:
        return self._device.reads_by

    @property
    def commands_by(self) -> str | None:
        return self._device.commands_by

    @property
    def in_use(self) -> bool:
        """Whether the last failure was that another process holds the serial port."""
        return self._link.in_use

    def read(self, *, fresh: bool = False) -> Measurement:
        with self._link.job():
            found = self._device.read()
        if found.state_of_charge is None:
            return found
        charge = round(found.state_of_charge, 9)  # scaling can leave a full battery just above 1
        return found._replace(state_of_charge=charge if 0 <= charge <= 1 else None)

    def command(self, power_w: float, until_s: float) -> None:
        if self.commands_by is None:
            raise DeviceError(f"{self._link.name} is not set up to take commands")
        if not (math.isfinite(power_w) and math.isfinite(until_s)):
            raise DeviceError(f"{self._link.name}: {power_w} W until {until_s} is not an order")
        with self._link.job():
            if (duration_s := until_s - self._clock.time_s()) > 0:
                self._device.command(power_w, duration_s)
            else:
                self._device.release()

    def release(self) -> None:
        if self.commands_by is not None:
            with self._link.job():
                self._device.release()

    def close(self) -> None:
        self._link.close()
