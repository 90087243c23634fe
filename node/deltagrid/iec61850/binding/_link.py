"""One association with a server: its socket, its deadlines, and a thread to feed the library."""

import math
import os
import signal
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from ctypes import byref, c_int
from typing import Any

from deltagrid_network.addresses import LOOPBACK, Address

from ..selectors import Selectors
from . import _names, _sockets
from ._association import introduce
from ._library import callback, encoded_elements, lib, python_value
from .errors import Iec61850Error
from .tls import Relay, Tls
from .values import Value

__all__ = ["CAUSES", "Link"]

_CLOSED, _CONNECTING, _CONNECTED = 0, 1, 2
# The library takes a wait that a signal interrupts for an answer, and frees what it still uses.
_HELD_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGALRM

_BAD_DATES = {9: " (it is not valid yet)", 10: " (it has expired)"}  # by OpenSSL's code

CAUSES = {
    1: "not connected",
    3: "connection lost",
    4: "service not supported",
    5: "connection rejected",
    10: "invalid argument",
    12: "invalid reference",
    13: "unexpected value",
    20: "timed out",
    21: "access denied",
    22: "no such object",
    24: "access not supported",
    25: "wrong type",
    26: "temporarily unavailable",
    27: "no such object",
    28: "invalid address",
    29: "hardware fault",
    30: "type not supported",
    31: "inconsistent attribute",
    32: "invalid value",
    33: "object invalidated",
    34: "malformed message",
    35: "constraint conflict",
}


class Link:
    """One connection to an MMS server.

    The library runs without threads of its own. This object's thread drives it, and in the end
    frees it.
    """

    def __init__(
        self,
        address: Address,
        tls: Tls | None,
        selectors: Selectors,
        password: bytes | None,
        connect_timeout_s: float,
        request_timeout_s: float,
    ) -> None:
        self.timeout_s = request_timeout_s
        self.lost: str | None = None  # the cause
        self.on_lost: Callable[[], None] = lambda: None
        # What the server sends unasked: a report as its encoded parts, or one named variable.
        self.on_report: Callable[[list[bytes]], None] = lambda _: None
        self.on_variable: Callable[[str, Value], None] = lambda *_: None
        self.cleanup = ExitStack()  # run by our thread, when no request is under way
        self._lock = threading.RLock()  # held during a request
        self._ending = threading.Lock()
        self._deadline_s = time.monotonic() + connect_timeout_s
        self._relay: Relay | None = None
        try:
            self._open(address, tls, selectors, password)
            while lib.IedConnection_getState(self._handle) != _CONNECTED:
                if not self._step():
                    raise ConnectionError("connection rejected")
        except BaseException as error:
            self.cleanup.close()
            if isinstance(error, OSError | UnicodeError):
                raise Iec61850Error(str(address), _cause(error)) from None
            raise
        self._deadline_s = math.inf
        self._thread = threading.Thread(target=self._run, name=f"mms to {address}", daemon=True)
        self._thread.start()

    def _open(
        self, address: Address, tls: Tls | None, selectors: Selectors, password: bytes | None
    ) -> None:
        keep = self.cleanup.enter_context
        is_pinned = tls is not None and tls.is_pinned
        connection = _names.connect(address, self._remaining_s(), or_last=is_pinned)
        self._outer = self._inner = keep(connection)
        _sockets.keep_alive(self._outer)
        if tls:
            self._outer.settimeout(self._remaining_s())
            self._outer = secure = keep(tls.client_context.wrap_socket(self._outer))
            if tls.name_of(secure.getpeercert(binary_form=True)) is None:
                raise ssl.SSLCertVerificationError
            self._inner, near = map(keep, socket.socketpair())
            self._relay = Relay(secure, near)
        self._inner.setblocking(False)
        self._handle = lib.IedConnection_createEx(None, False)
        handler = callback("v:pssp?", self._hear)
        self.cleanup.callback(lambda: (lib.IedConnection_destroy(self._handle), handler))
        mms = lib.IedConnection_getMmsConnection(self._handle)
        lib.MmsConnection_setInformationReportHandler(mms, handler, None)
        introduce(self._handle, selectors, password, self.cleanup)
        # The deadlines are ours, by a clock that cannot step; the library's are only a backstop.
        backstop_ms = round(1000 * min(max(self._remaining_s(), self.timeout_s) + 5, 86_400))
        lib.IedConnection_setConnectTimeout(self._handle, backstop_ms)
        lib.IedConnection_setRequestTimeout(self._handle, backstop_ms)
        # The library cannot be given a socket: it connects to a decoy, and ours takes that place.
        with socket.create_server((LOOPBACK, 0)) as decoy:
            host, port = decoy.getsockname()
            guess = _sockets.next_descriptor()
            lib.IedConnection_connectAsync(self._handle, byref(c_int()), host.encode(), port)
            _sockets.wait([decoy], [], self._remaining_s())
            descriptor = _sockets.connected_to((host, port), None, guess)
            os.dup2(self._inner.fileno(), descriptor, inheritable=False)
        lib.IedConnection_tick(self._handle)  # sends the first request

    def _hear(
        self, _: int, domain: bytes | None, name: bytes | None, value: int | None, is_list: bool
    ) -> None:
        try:
            if not is_list:
                reference = b"/".join(filter(None, (domain, name))).decode(errors="replace")
                self.on_variable(reference, python_value(value))
            elif value:
                self.on_report(encoded_elements(value))
        finally:
            if value:
                lib.MmsValue_delete(value)

    def _remaining_s(self) -> float:
        if (remaining_s := self._deadline_s - time.monotonic()) <= 0:
            raise TimeoutError
        return remaining_s

    def _step(self) -> bool:
        """Wait for bytes and pass them on. False once the library has closed the connection."""
        # A request may begin during the wait, so never wait longer than one may take.
        timeout_s = min(self._remaining_s(), self.timeout_s)
        readers, writers = self._relay.wanted() if self._relay else ([], [])
        ready = _sockets.wait([self._inner, *readers], writers, timeout_s)
        if self._inner.fileno() in ready:
            if not self._inner.recv(1, socket.MSG_PEEK):
                return False
            lib.IedConnection_tick(self._handle)
        elif self._relay:
            self._relay.carry(ready)
        return bool(lib.IedConnection_getState(self._handle) != _CLOSED)

    def _run(self) -> None:
        cause = "connection lost"
        try:
            while not self.lost and self._step():
                pass
        except TimeoutError:
            cause = "timed out"
        except OSError:
            pass
        self._end(cause)
        _sockets.hang_up(self._inner)
        self.on_lost()
        while not self._lock.acquire(timeout=0.02):
            lib.IedConnection_tick(self._handle)  # it sees the end, and fails the waiting request
        try:
            self.cleanup.close()
        finally:
            self._lock.release()

    @property
    def is_own_thread(self) -> bool:
        """Whether the caller is the thread that feeds the library, as a report's handler is."""
        return threading.current_thread() is self._thread

    @contextmanager
    def request(self, subject: str) -> Iterator[int]:
        """The library's handle, for one request. One that times out ends the connection."""
        if self.is_own_thread:
            raise Iec61850Error(subject, "a report's handler cannot make requests")
        with self._lock:
            if self.lost:
                raise Iec61850Error(subject, self.lost)
            self._deadline_s = time.monotonic() + self.timeout_s
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, ())
            try:
                signal.pthread_sigmask(signal.SIG_BLOCK, _HELD_SIGNALS)
                yield self._handle
            finally:
                self._deadline_s = math.inf
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def call(self, subject: str, function: Callable[..., Any], *arguments: object) -> Any:
        """Call a function whose first arguments are the connection and a place for its error."""
        code = c_int()
        with self.request(subject) as handle:
            result = function(handle, byref(code), *arguments)
        if code.value:
            raise self.error(subject, code.value)
        return result

    def error(self, subject: str, code: int) -> Iec61850Error:
        if code in (1, 3, 20):  # the library may see the end before our thread does
            self._end("connection lost")
        return Iec61850Error(subject, self.lost or CAUSES.get(code, f"error {code}"))

    def _end(self, cause: str) -> None:
        with self._ending:  # only the first caller may touch the socket, which is soon closed
            if not self.lost:
                self.lost = cause
                _sockets.hang_up(self._outer)

    def close(self) -> None:
        self._end("closed")
        if not self.is_own_thread:
            self._thread.join()


def _cause(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "timed out"
    if isinstance(error, ssl.SSLCertVerificationError):
        dated = _BAD_DATES.get(getattr(error, "verify_code", 0), "")
        return f"its certificate is not trusted{dated}"
    if isinstance(error, ConnectionResetError | BrokenPipeError | ssl.SSLEOFError):
        return "connection lost"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({(error.reason or 'closed').lower().replace('_', ' ')})"
    return (getattr(error, "strerror", None) or str(error)).lower()
