"""The one connection to an address, on which all the devices and units there take turns."""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from weakref import WeakSet, WeakValueDictionary

from deltagrid_network.addresses import Address

from .frames import MalformedError, Request, RtuFrames, TcpFrames
from .wires import Line, Wire, open_wire

__all__ = ["Bus", "SilenceError", "bus_at"]

_ASK_AGAIN_S = 1.1  # Huawei's dongle drops the requests of a connection's first 1 to 2 s
_LONGEST_DEAFNESS_S = 10
_SILENT_UNITS_TURN_S = 0.5  # while others wait
_LONGEST_SETTLING_S = 1.5
_GLANCE_S = 0.05


class SilenceError(Exception):
    """No answer came in time. The message is advice, if there is any."""


class _Connection(NamedTuple):
    wire: Wire
    frames: TcpFrames | RtuFrames
    line: Line


class Bus:
    """A connection that opens when it is needed, and stays open while a unit is merely silent."""

    def __init__(self, address: Address | Path) -> None:
        self._address = address
        self._users = WeakSet[object]()
        self._queue = deque[object]()
        self._moved = threading.Condition()
        self._line, self._timeout_s, self._deadline_s = Line(), 0.0, 0.0  # of the present turn
        self._connection: _Connection | None = None
        self._has_spoken = False  # on this connection
        self._unheard_since_s = math.inf
        self._silent: set[int] = set()
        self._may_answer_late: set[int] = set()

    def join(self, user: object) -> None:
        with self._moved:
            self._users.add(user)

    def leave(self, user: object) -> None:
        """Hang up if this was the last user."""
        with self._moved:
            self._users.discard(user)
            if self._users:
                return
        with self._queued():
            self.hang_up()

    @contextmanager
    def turn(self, line: Line, timeout_s: float) -> Iterator[None]:
        """Wait for those who came earlier. The time for the requests counts from then."""
        with self._queued():
            if self._connection and self._connection.line != line:
                self.hang_up()
            self._line, self._timeout_s = line, timeout_s
            self._deadline_s = time.monotonic() + timeout_s
            yield

    def ask(self, request: Request) -> bytes:
        """The answer's PDU. Raises SilenceError, MalformedError, OSError or UnicodeError."""
        was_open = self._connection is not None
        try:
            connection = self._connection or self._connect()
            if self._line.rtu:
                self._clear_the_line(connection, request)
            return self._exchange(connection, request)
        except MalformedError:
            self.hang_up()
            raise
        except OSError:
            self.hang_up()
            if not was_open:
                raise
        return self.ask(request)  # devices drop idle connections, and any request may be repeated

    def hang_up(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.wire.close()

    @contextmanager
    def _queued(self) -> Iterator[None]:
        """First come, first served. A plain lock would let one busy thread keep the bus."""
        ticket = object()
        try:
            with self._moved:
                self._queue.append(ticket)
                self._moved.wait_for(lambda: self._queue[0] is ticket)
            yield
        finally:
            with self._moved:
                self._queue.remove(ticket)
                self._moved.notify_all()

    def _connect(self) -> _Connection:
        try:
            wire = open_wire(self._address, self._line, self._left_s())
        except TimeoutError:
            raise SilenceError from None
        frames = RtuFrames() if self._line.rtu else TcpFrames()
        self._connection = _Connection(wire, frames, self._line)
        self._has_spoken, self._unheard_since_s = False, math.inf
        return self._connection

    def _clear_the_line(self, connection: _Connection, request: Request) -> None:
        """Throw away what RTU could take for this request's answer, which carries no number.

        A unit that has missed an answer may still give it. So its next answer counts for nothing,
        and neither does anything else until the line has been quiet.
        """
        self._hear(connection, connection.wire.receive(0))
        if request.unit not in self._may_answer_late:
            return
        self._exchange(connection, request)
        self._deadline_s = time.monotonic() + self._timeout_s
        while data := connection.wire.receive(min(self._timeout_s / 2, _LONGEST_SETTLING_S)):
            self._hear(connection, data)
            self._left_s()
        self._may_answer_late.discard(request.unit)
        self._deadline_s = time.monotonic() + self._timeout_s

    def _exchange(self, connection: _Connection, request: Request) -> bytes:
        (wire, frames, line), unit = connection, request.unit
        self._left_s()
        wire.send(frames.frame(request))
        asked_s = sent_s = time.monotonic()
        self._unheard_since_s, has_bytes = min(self._unheard_since_s, asked_s), False
        while True:
            data = wire.receive(min(max(self._deadline_s - time.monotonic(), 0), _GLANCE_S))
            if (answer := self._hear(connection, data)) is not None:
                return answer
            now_s, has_bytes = time.monotonic(), has_bytes or bool(data)
            is_in_the_way = unit in self._silent and len(self._queue) > 1
            if now_s >= self._deadline_s or (
                is_in_the_way and now_s - asked_s >= _SILENT_UNITS_TURN_S
            ):
                self._note_silence(connection, unit)
                advice = "the line carried other bytes, so check baud, parity and the wiring"
                raise SilenceError(advice if line.rtu and has_bytes else "")
            if not (line.rtu or self._has_spoken) and now_s - sent_s >= _ASK_AGAIN_S:
                wire.send(frames.frame(request, again=True))
                sent_s = now_s

    def _hear(self, connection: _Connection, data: bytes) -> bytes | None:
        if not data:
            return None
        self._has_spoken, self._unheard_since_s = True, math.inf
        heard = connection.frames.feed(data)
        self._silent -= heard.units
        return heard.answer

    def _note_silence(self, connection: _Connection, unit: int) -> None:
        """Keep the connection, unless nothing at all has come over it for more than one turn."""
        self._silent.add(unit)
        if connection.line.rtu:
            self._may_answer_late.add(unit)
        patience_s = max(1.5 * self._timeout_s, 0 if self._has_spoken else _LONGEST_DEAFNESS_S)
        if connection.frames.is_mid_frame or time.monotonic() - self._unheard_since_s > patience_s:
            self.hang_up()

    def _left_s(self) -> float:
        if (left_s := self._deadline_s - time.monotonic()) <= 0:
            raise SilenceError
        return left_s


_buses = WeakValueDictionary[object, Bus]()
_buses_lock = threading.Lock()


def bus_at(address: Address | Path) -> Bus:
    """The bus of this address. Many devices serve only one client, and a port has only one."""
    is_port = isinstance(address, Path)
    key = os.path.realpath(str(address)) if is_port else str(address).casefold()
    with _buses_lock:
        return _buses.setdefault(key, Bus(address))
