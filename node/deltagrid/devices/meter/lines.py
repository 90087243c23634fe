"""The line that brings a meter's bytes: a serial port, or a TCP connection to a bridge."""

import errno
import os
import select
import socket
import time
from itertools import cycle

from deltagrid_network.addresses import Address

from ..driver import DeviceError
from .protocols import PROTOCOLS
from .settings import MeterSettings

__all__ = ["PortInUseError", "SerialLine", "TcpLine", "open_line"]

_CONNECT_S = 3
_WAIT_S = 0.2
_CHUNK_BYTES = 65_536
_NOISE_SAMPLE_BYTES = 256
_ADVICE = {
    errno.ENOENT: "; is the adapter plugged in?",
    errno.EACCES: "; add the node's user to the group dialout",
}


class PortInUseError(DeviceError):
    """Another program has locked the serial port."""


class TcpLine:
    """A connection to a bridge. Every method raises DeviceError."""

    def __init__(self, address: Address, max_age_s: float) -> None:
        self._address, self._max_age_s = address, max_age_s
        try:
            self._socket = socket.create_connection(address, _CONNECT_S)
        except (OSError, UnicodeError) as error:
            raise DeviceError(f"cannot connect to {address}: {_cause(error)}") from None
        self._socket.settimeout(_WAIT_S)
        self._heard_s = time.monotonic()

    def receive(self) -> bytes:
        """The bytes that arrive within a moment."""
        address, max_age_s = self._address, self._max_age_s
        try:
            data = self._socket.recv(_CHUNK_BYTES)
        except TimeoutError:
            # A bridge that lost its power never closes the connection.
            if time.monotonic() - self._heard_s > max_age_s:
                raise DeviceError(f"{address} has been silent for over {max_age_s:g} s") from None
            return b""
        except OSError as error:
            raise DeviceError(f"the connection to {address} broke: {_cause(error)}") from None
        if not data:
            raise DeviceError(f"{address} closed the connection; it may serve only one client")
        self._heard_s = time.monotonic()
        return data

    def note_telegram(self) -> None:
        """Nothing follows from a sound telegram, since the bridge sets the baud rate."""

    def close(self) -> None:
        self._socket.close()


class SerialLine:
    """A locked serial port, which tries the protocol's baud rates until telegrams arrive.

    It always has eight data bits and no parity. A character of 7E1 is just as long, so the parity
    arrives as data, where it can be checked. Every method raises DeviceError.
    """

    def __init__(self, settings: MeterSettings) -> None:
        import serial

        self._settings = settings
        self._protocol = PROTOCOLS[settings.protocol]
        self._bauds = cycle([settings.baud] if settings.baud else self._protocol.bauds)
        try:
            # The lock comes before any change to the port, so its holder loses no byte.
            self._port = serial.Serial(str(settings.address), next(self._bauds), exclusive=True)
        except Exception as error:  # pyserial lets termios.error and ValueError through
            number = getattr(error, "errno", None)
            if number in (errno.EAGAIN, errno.EBUSY):
                cause = f"{settings.address} is in use by another program, such as a running node"
                raise PortInUseError(cause) from None
            cause = f"{_cause(error)}{_ADVICE.get(number or 0, '')}"
            raise DeviceError(f"cannot open {settings.address} as a serial port: {cause}") from None
        self._trial_ends_s = time.monotonic() + self._settings.period_s
        self._sample = b""

    def receive(self) -> bytes:
        """The bytes that arrive within a moment."""
        try:
            self._try_next_rate_if_due()
            if not select.select([self._port], [], [], _WAIT_S)[0]:
                return b""
            data = os.read(self._port.fileno(), _CHUNK_BYTES)
        except BlockingIOError:
            return b""
        except Exception as error:
            raise DeviceError(f"{self._settings.address} failed: {_cause(error)}") from None
        if not data:
            cause = "was unplugged, or another program reads it too"
            raise DeviceError(f"{self._settings.address} {cause}")
        self._sample = (self._sample + data)[-_NOISE_SAMPLE_BYTES:]
        return data

    def note_telegram(self) -> None:
        """Keep the present baud rate, since it has brought a sound telegram."""
        self._sample = b""
        self._trial_ends_s = time.monotonic() + self._settings.max_age_s

    def close(self) -> None:
        self._port.close()

    def _try_next_rate_if_due(self) -> None:
        if self._protocol.is_noise(self._sample) or time.monotonic() > self._trial_ends_s:
            if (baud := next(self._bauds)) != self._port.baudrate:
                self._port.baudrate = baud
                self._port.reset_input_buffer()  # or the new rate is judged by the old one's bytes
            self._sample = b""
            self._trial_ends_s = time.monotonic() + self._settings.period_s


def open_line(settings: MeterSettings) -> SerialLine | TcpLine:
    if isinstance(settings.address, Address):
        return TcpLine(settings.address, settings.max_age_s)
    return SerialLine(settings)


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if isinstance(number, int) and number > 0:
        return os.strerror(number)
    return getattr(error, "strerror", None) or str(error)
