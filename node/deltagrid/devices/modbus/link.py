"""Requests to one Modbus unit, with a deadline for each job and failures in plain words."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from deltagrid_network.addresses import Address

from ..driver import DeviceError
from .bus import SilenceError, bus_at
from .frames import MalformedError, Request, refusal_in
from .settings import Table
from .wires import InUseError, Line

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


class Link:
    """The way to a Modbus unit. Requests are made inside `job()`, and raise DeviceError.

    All links to one address share one connection, which closes with the last of them.
    """

    def __init__(
        self, address: Address | Path, unit: int, timeout_s: float, line: Line | None = None
    ) -> None:
        self.name = f"{address} unit {unit}"
        self.in_use = False  # another process held the port at the last request
        self._unit = unit
        self._timeout_s = timeout_s
        line = line or Line()
        self._line = line._replace(rtu=True) if isinstance(address, Path) else Line(line.rtu)
        self._bus = bus_at(address)
        self._bus.join(self)

    @contextmanager
    def job(self) -> Iterator[None]:
        """Reserve the connection for some requests, which must all end within the timeout."""
        self._bus.join(self)
        with self._bus.turn(self._line, self._timeout_s):
            yield

    def read(self, table: Table, address: int, count: int) -> list[int]:
        return self._ask(f"read {table} {address}", Request.read(self._unit, table, address, count))

    def write(self, address: int, words: list[int]) -> None:
        what = f"write holding {address}"
        try:
            self._ask(what, Request.write_registers(self._unit, address, words))
        except RefusedError as error:
            if error.code != _ILLEGAL_FUNCTION or len(words) > 1:
                raise
            self._ask(what, Request.write_register(self._unit, address, words[0]))

    def write_coil(self, address: int, value: bool) -> None:
        self._ask(f"write coil {address}", Request.write_coil(self._unit, address, value))

    def close(self) -> None:
        self._bus.leave(self)

    def _ask(self, what: str, request: Request) -> list[int]:
        self.in_use = False
        try:
            answer = self._bus.ask(request)
            if (code := refusal_in(request, answer)) is not None:
                raise RefusedError(f"{self.name} refused to {what}", code)
            return request.values(answer)
        except SilenceError as error:
            problem = f"{self.name} did not answer within {self._timeout_s:g} s"
            raise DeviceError(f"{problem}; {error}" if str(error) else problem) from None
        except (OSError, UnicodeError) as error:
            self.in_use = isinstance(error, InUseError)
            cause = getattr(error, "strerror", None) or error
            raise DeviceError(f"{self.name} cannot be reached: {cause}") from None
        except MalformedError as error:
            raise DeviceError(f"{self.name} gave a malformed answer to {what}: {error}") from None
