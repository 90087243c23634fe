"""The driver of an IEC 61850 device."""

import logging
import threading
from dataclasses import dataclass
from functools import cached_property, partial

from ...iec61850.binding import Client, can_use_goose
from ...iec61850.security import Login, LoginFiles
from ...iec61850.selectors import Selectors
from ...model.local_time import Clock
from ...model.measurement import Measurement
from ..driver import DeviceError
from .commands import ControlCommands, GooseCommands
from .connection import Connection
from .goose_input import GooseInput
from .reading import Reader, Terms, measurement_from
from .settings import MmsSettings

__all__ = ["MmsDriver"]

_log = logging.getLogger(__name__)

_MAX_POWER_W = 1e12
_END_OF_TIME_S = 2**32  # of an IEC 61850 timestamp
_SLOW_HEARTBEAT_S = 12  # a steady GOOSE stream commonly repeats itself every 1 to 10 s


@dataclass
class _Order:
    power_w: float
    until_s: float
    client: Client | None  # the connection that the device had when it got the order
    has_failed: bool = False


class MmsDriver:
    """A `Driver` that reads by MMS or GOOSE, and sends orders by GOOSE or MMS control.

    `poll_s` is how often the caller reads, and so how often a steady device must report.
    """

    def __init__(self, settings: MmsSettings, *, clock: Clock, poll_s: float) -> None:
        address, control, stream = settings.address, settings.control, settings.goose_input
        self.mapped = frozenset([*settings.readings, *(stream.readings if stream else ())])
        self.patience_s = _SLOW_HEARTBEAT_S if stream else 0
        self._settings = settings
        self._clock = clock
        self._poll_s = poll_s
        self._connection = self._control = None
        if address:
            self._connection = Connection(address, settings.timeout_s, partial(_login, settings))
            if control:
                self._control = ControlCommands(control, settings, self._connection)
        self._reader: Reader | None = None
        self._readable_sets: dict[str, bool] = {}
        self._input = GooseInput(stream, settings.timeout_s) if stream else None
        self._goose = GooseCommands(settings.goose, clock) if settings.goose else None
        self._ordering = threading.Lock()
        self._order: _Order | None = None

    @property
    def reads_by(self) -> str:
        by_mms = self._reader.sources.method if self._reader else "MMS polling"
        if stream := self._settings.goose_input:
            return f"GOOSE on {stream.interface}" + f", and {by_mms}" * bool(
                self._settings.readings
            )
        return by_mms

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
        terms: Terms = {}
        if self._connection:
            with self._connection.client() as client:
                self._repeat_order(client)
                if self._reader is None or self._reader.client is not client:
                    self._reader = Reader(client, self._settings, self._poll_s, self._readable_sets)
                terms |= self._reader.terms(fresh=fresh)
        if self._input:
            terms |= self._input.read()
        return measurement_from(terms, invert=self._settings.invert)

    def command(self, power_w: float, until_s: float) -> None:
        if self._commands is None:
            lacking = "GOOSE needs CAP_NET_RAW, and " if self._goose else ""
            raise DeviceError(f"takes no orders: {lacking}no setpoint or switch is mapped")
        if not (abs(power_w) <= _MAX_POWER_W and 0 <= until_s < _END_OF_TIME_S):
            raise DeviceError(f"{power_w} W until {until_s} is not an order")
        with self._ordering:
            self._order = None  # if this one fails, the last must not come back
            client = self._connection.latest if self._connection else None
            self._commands.command(power_w, until_s)
            if isinstance(self._commands, ControlCommands):
                client = self._commands.client
            self._order = _Order(power_w, until_s, client)

    def release(self) -> None:
        with self._ordering:
            self._order = None
            if self._commands:
                self._commands.release()

    def forget_order(self) -> None:
        """Send nothing, and do not send the last order again on a new connection."""
        with self._ordering:
            order, self._order = self._order, None
            # A repeated start would start the next load too. A hold may last until it expires.
            if self._goose and not (order and order.power_w == 0):
                self._goose.fall_silent()

    def close(self) -> None:
        for part in (self._goose, self._input, self._connection):
            if part:
                part.close()

    @cached_property
    def _commands(self) -> GooseCommands | ControlCommands | None:
        return self._goose if self._goose and can_use_goose() else self._control

    def _repeat_order(self, client: Client) -> None:
        """Send the order in force again on a new connection, as the device may have restarted."""
        if not self._ordering.acquire(blocking=False):
            return  # a newer one is on its way
        try:
            order, commands = self._order, self._commands
            if not (order and commands) or order.client is client:
                return
            try:
                if self._clock.time_s() < order.until_s:
                    commands.command(order.power_w, order.until_s)
                order.client, order.has_failed = client, False
            except DeviceError as error:  # it may still be starting, so the next read tries again
                if not order.has_failed:
                    _log.warning("the order could not be sent again: %s", error)
                order.has_failed = True
        finally:
            self._ordering.release()


def _login(settings: MmsSettings) -> Login:
    tls = settings.tls
    files = (tls.ca_file, tls.certificate_file, tls.key_file) if tls else ()
    selectors = Selectors(*(getattr(settings, key) for key in Selectors._fields))
    return LoginFiles(settings.password_file, *files).read()._replace(selectors=selectors)
