"""The driver of an IEC 61850 device."""

from functools import cached_property

from ...iec61850.binding import can_use_goose
from ...model.local_time import Clock
from ...model.measurement import Measurement
from ..driver import DeviceError
from .commands import ControlCommands, GooseCommands
from .connection import Connection
from .reading import Reader
from .settings import MmsSettings

__all__ = ["MmsDriver"]

_MAX_POWER_W = 1e12
_END_OF_TIME_S = 2**32  # of an IEC 61850 timestamp


class MmsDriver:
    """A `Driver` that reads by MMS, and sends orders by GOOSE or MMS control.

    `poll_s` is how often the caller reads, and so how often a steady device must report.
    """

    def __init__(self, settings: MmsSettings, *, clock: Clock, poll_s: float) -> None:
        self.mapped = frozenset(settings.readings)
        self._settings = settings
        self._poll_s = poll_s
        self._connection = Connection(settings.address, settings.timeout_s)
        self._reader: Reader | None = None
        control = settings.control
        self._goose = GooseCommands(settings.goose, clock) if settings.goose else None
        self._control = ControlCommands(control, settings, self._connection) if control else None

    @property
    def reads_by(self) -> str:
        return self._reader.sources.method if self._reader else "MMS polling"

    @property
    def commands_by(self) -> str | None:
        goose = self._settings.goose
        if self._commands is None:
            return None
        if goose is None:
            return "MMS control (GOOSE is not configured)"
        if self._commands is self._goose:
            return f"GOOSE on {goose.interface}"
        return "MMS control (no CAP_NET_RAW)"

    def read(self, *, fresh: bool = False) -> Measurement:
        with self._connection.client() as client:
            if self._reader is None or self._reader.client is not client:
                self._reader = Reader(client, self._settings, self._poll_s)
            return self._reader.read(fresh=fresh)

    def command(self, power_w: float, until_s: float) -> None:
        if self._commands is None:
            lacking = "GOOSE needs CAP_NET_RAW, and " if self._goose else ""
            raise DeviceError(f"takes no orders: {lacking}no setpoint or switch is mapped")
        if not (abs(power_w) <= _MAX_POWER_W and 0 <= until_s < _END_OF_TIME_S):
            raise DeviceError(f"{power_w} W until {until_s} is not an order")
        self._commands.command(power_w, until_s)

    def release(self) -> None:
        if self._commands:
            self._commands.release()

    def close(self) -> None:
        if self._goose:
            self._goose.close()
        self._connection.close()

    @cached_property
    def _commands(self) -> GooseCommands | ControlCommands | None:
        return self._goose if self._goose and can_use_goose() else self._control
