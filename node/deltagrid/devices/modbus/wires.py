"""What carries Modbus frames: a TCP connection or a serial port. Failures are OSError."""

import errno
import select
import socket
import time
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from deltagrid_network.addresses import Address

__all__ = ["InUseError", "Line", "Parity", "Wire", "open_wire"]

Parity = Literal["none", "even", "odd"]

_READ_BYTES = 4096
_GAP_BITS = 44  # four characters, which part two frames
_LEAST_GAP_S = 0.01  # many meters need longer than the standard gives them


class InUseError(OSError):
    """Another process holds the serial port."""


class Line(NamedTuple):
    """How frames are sent. Only a serial port uses the last three, and it is always RTU."""

    rtu: bool = False
    baud: int = 9600
    parity: Parity = "none"
    stop_bits: int = 1


class Wire(Protocol):
    def send(self, data: bytes) -> None: ...

    def receive(self, wait_s: float) -> bytes:
        """The bytes that have arrived, or none after this long."""
        ...

    def close(self) -> None: ...


def open_wire(address: Address | Path, line: Line, timeout_s: float) -> Wire:
    return _Port(address, line) if isinstance(address, Path) else _Socket(address, timeout_s)


class _Socket:
    def __init__(self, address: Address, timeout_s: float) -> None:
        self._socket = socket.create_connection(address, timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes) -> None:
        self._socket.setblocking(False)  # a full buffer means a device that reads nothing
        self._socket.sendall(data)

    def receive(self, wait_s: float) -> bytes:
        self._socket.settimeout(wait_s)
        try:
            data = self._socket.recv(_READ_BYTES)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise ConnectionResetError("the device closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()


class _Port:
    def __init__(self, path: Path, line: Line) -> None:
        import termios

        try:
            import serial
        except ImportError:
            raise OSError("a serial port needs pyserial, from deltagrid's `serial` extra") from None
        self._gap_s = max(_GAP_BITS / line.baud, _LEAST_GAP_S)
        try:
            # Exclusive, because two programs on one port would take each other's answers.
            self._port = serial.Serial(
                str(path),
                line.baud,
                parity=line.parity[0].upper(),
                stopbits=line.stop_bits,
                timeout=0,
                write_timeout=1,
                exclusive=True,
            )
        except OSError as error:
            if error.errno == errno.EAGAIN:
                raise InUseError("another program has the port, such as the running node") from None
            advice = {
                errno.EACCES: "this user may not open the port; add it to the group dialout",
                errno.ENOENT: "there is no such port",
            }
            raise OSError(advice.get(error.errno or 0, f"it is no serial port: {error}")) from None
        except (ValueError, termios.error) as error:
            raise OSError(f"the port refuses this baud, parity or stop_bits: {error}") from None

    def send(self, data: bytes) -> None:
        time.sleep(self._gap_s)
        self._port.write(data)

    def receive(self, wait_s: float) -> bytes:
        is_readable = select.select([self._port], [], [], wait_s)[0]
        return bytes(self._port.read(_READ_BYTES)) if is_readable else b""

    def close(self) -> None:
        self._port.close()
