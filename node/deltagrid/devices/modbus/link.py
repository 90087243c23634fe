"""One Modbus TCP connection, with a deadline for each job and failures in plain words."""

import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from deltagrid_network.addresses import Address

from ..driver import DeviceError
from .settings import Table

__all__ = ["Link", "RefusedError"]

_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3
_CAUSES = {
    _ILLEGAL_FUNCTION: "illegal function",
    _ILLEGAL_ADDRESS: "illegal data address",
    _ILLEGAL_VALUE: "illegal data value",
    4: "device failure",
    5: "still working on it",
    6: "device busy",
    10: "gateway has no path to the unit",
    11: "the unit behind the gateway does not answer",
}


class RefusedError(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, what: str, code: int) -> None:
        super().__init__(f"{what}: {_CAUSES.get(code, 'unknown cause')} (exception {code})")
        self.code = code

    @property
    def no_such_register(self) -> bool:
        return self.code in (_ILLEGAL_ADDRESS, _ILLEGAL_VALUE)


class _LateError(Exception):
    """The deadline has passed. pymodbus would catch a TimeoutError, and log it at every poll."""


class _Client(ModbusTcpClient):
    """A pymodbus client with one deadline for a whole job.

    The original times each step apart, by the wall clock, and hides why connecting failed.
    """

    deadline_s = 0.0

    def connect(self) -> bool:
        if self.socket is None:
            address = self.comm_params.host, self.comm_params.port
            self.socket = socket.create_connection(address, self._left_s())
        self.socket.settimeout(self._left_s())
        return True

    def recv(self, size: int | None) -> bytes:
        assert self.socket is not None
        self.socket.settimeout(self._left_s())
        try:
            data = self.socket.recv(size or 4096)
        except TimeoutError:
            raise _LateError from None
        if not data:
            raise ConnectionResetError("the device closed the connection")
        return data

    def _left_s(self) -> float:
        left_s = self.deadline_s - time.monotonic()
        if left_s <= 0:
            raise _LateError
        return left_s


class Link:
    """A connection to a Modbus unit. Requests are made inside `job()`, and raise DeviceError."""

    def __init__(self, address: Address, unit: int, timeout_s: float) -> None:
        self.name = f"{address} unit {unit}"
        self._unit = unit
        self._timeout_s = timeout_s
        self._client = _Client(address.host, port=address.port, timeout=timeout_s, retries=0)
        self._lock = threading.Lock()  # many devices take only one connection

    @contextmanager
    def job(self) -> Iterator[None]:
        """Reserve the connection for some requests, which must all end within the timeout."""
        with self._lock:
            self._client.deadline_s = time.monotonic() + self._timeout_s
            yield

    def read(self, table: Table, address: int, count: int) -> list[int]:
        request = {
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
        }[table]
        what = f"read {table} {address}"
        answer = self._ask(what, lambda: request(address, count=count, device_id=self._unit))
        values = answer.bits[:count] if table in ("coil", "discrete") else answer.registers
        if len(values) != count:
            raise DeviceError(f"{self.name} gave {len(values)} values, not {count}, to {what}")
        return [int(value) for value in values]

    def write(self, address: int, words: list[int]) -> None:
        client, what = self._client, f"write holding {address}"
        try:
            self._ask(what, lambda: client.write_registers(address, words, device_id=self._unit))
        except RefusedError as error:
            if error.code != _ILLEGAL_FUNCTION or len(words) > 1:
                raise
            self._ask(what, lambda: client.write_register(address, words[0], device_id=self._unit))

    def write_coil(self, address: int, value: bool) -> None:
        client, what = self._client, f"write coil {address}"
        self._ask(what, lambda: client.write_coil(address, value, device_id=self._unit))

    def close(self) -> None:
        with self._lock:
            self._hang_up()

    def _ask(self, what: str, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        reused = self._client.connected
        try:
            answer = request()
        except (_LateError, TimeoutError):
            self._hang_up()  # or the late answer would meet the next request
            raise DeviceError(f"{self.name} did not answer within {self._timeout_s:g} s") from None
        except (OSError, UnicodeError, ConnectionException) as error:
            self._hang_up()
            if reused:  # devices drop idle connections, and every request is safe to repeat
                return self._ask(what, request)
            cause = getattr(error, "strerror", None) or error
            raise DeviceError(f"{self.name} cannot be reached: {cause}") from None
        except (ModbusException, struct.error, ValueError, IndexError) as error:
            self._hang_up()
            raise DeviceError(f"{self.name} gave a malformed answer to {what}: {error}") from None
        if answer.isError():
            raise RefusedError(f"{self.name} refused to {what}", answer.exception_code)
        return answer

    def _hang_up(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]
