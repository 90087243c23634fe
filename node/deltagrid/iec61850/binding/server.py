"""An MMS server for any model."""

import os
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Self

from deltagrid_network.addresses import LOOPBACK, Address

from ..model import Ied
from . import _names, _sockets
from ._association import demand_password
from ._gate import MAX_CLIENTS, Gate
from ._library import callback, lib, python_value
from ._model import Model, Part
from .handlers import Caller, Handler, Handlers
from .tls import Tls
from .values import Value, encode_as

__all__ = ["MAX_CLIENTS", "Server"]

_IDLE_TICK_S = 1
_LOOKUP_S = 1
_REPORTING_TICK_S = 0.05  # how late an integrity report may be


class Server(AbstractContextManager["Server"]):
    """An MMS server for one IED's model.

    Make it, give it handlers, then `start` it. Clients cannot change what has no handler.

    Any thread may call it. Handlers run one at a time on the server's own thread; they may call
    `update`, and refuse by raising RefusedError. Any other exception is logged and refuses too.
    They are never given NaN, an infinity or a command in test mode.
    """

    def __init__(
        self, ied: Ied, listen: Address, *, tls: Tls | None = None, password: bytes | None = None
    ) -> None:
        self.address = listen
        self._tls = tls
        self._gate: Gate | None = None
        self._lock = threading.RLock()
        self._closed = False
        self._thread: threading.Thread | None = None
        self._deferred: list[tuple[int, bytes]] = []
        self._callers: dict[int, Caller] = {}  # by the library's connection
        self._descriptors: dict[int, int] = {}  # likewise
        self._port = self._listener = self._guess = -1
        self._model = Model(ied)
        self._handle: int | None = self._model.new_server()
        self._handlers = Handlers(self._handle, self._model, self._callers)
        self._has_refused = False
        if password is not None:
            self._c_login = demand_password(self._handle, password, self._note_refusal)
        self._c_connection = callback("v:pp?p", self._connection)
        lib.IedServer_setConnectionIndicationHandler(self._handle, self._c_connection, None)
        self._wake = os.eventfd(0, os.EFD_CLOEXEC | os.EFD_NONBLOCK)

    def start(self) -> Self:
        """Start to listen. If it cannot, it raises OSError with the address; you may try again."""
        with self._open():
            if self._thread:
                return self
        try:  # outside the lock, so that a slow resolver holds up no `update`
            host = _names.look_up(self.address.host, _LOOKUP_S, or_last=True)[0]
        except OSError as error:
            raise OSError(f"cannot listen on {self.address}: {error}") from None
        address = Address(host, self.address.port)
        with self._open():
            if self._thread:
                return self
            try:
                if self._tls:
                    self._gate = Gate(address, self._tls)
                self._listen(Address(LOOPBACK, 0) if self._tls else address)
            except OSError as error:
                if self._gate:
                    self._gate.close()
                    self._gate = None
                code = error.errno or 0
                cause = os.strerror(code) if code > 0 else error.strerror or error
                raise OSError(f"cannot listen on {self.address}: {cause}") from None
            if self._gate:
                self._gate.open(self._port)
            name = f"mms on {self.address}"
            self._thread = threading.Thread(target=self._run, name=name, daemon=True)
            self._thread.start()
        return self

    def update(self, values: Mapping[str, Value]) -> None:
        """Set basic attributes, or whole arrays, by reference. A client sees all or none.

        Raises KeyError or ValueError, and sets none, if one is unknown or does not fit. Does
        nothing once the server is closed.
        """
        changes = []
        for reference, value in values.items():
            for pointer, attribute in self._parts(reference):
                try:
                    changes.append((pointer, encode_as(attribute, value)))
                except ValueError as error:
                    raise ValueError(f"{reference}: {error}") from None
        with self._lock:
            if self._closed:
                return
            self._deferred += changes
            if threading.current_thread() is self._thread:
                return  # in a handler the library holds its own lock
            self._apply()
            if self._handlers.subscribers:
                os.eventfd_write(self._wake, 1)

    def get(self, reference: str) -> Value:
        pointer = self._parts(reference)[0].pointer
        with self._open():
            return python_value(lib.IedServer_getAttributeValue(self._handle, pointer))

    def on_write(self, reference: str, handler: Handler) -> None:
        """Let a basic attribute be written. It takes the value unless `handler` refuses."""
        with self._open():
            self._handlers.on_write(reference, handler)

    def on_control(self, reference: str, handler: Handler, *, check: Handler | None = None) -> None:
        """Let a data object be commanded. `handler` gets ctlVal, and updates the status itself.

        An AnalogueValue with one part comes as a number. `check` may refuse earlier, at selection.
        """
        with self._open():
            self._handlers.on_control(reference, handler, check)

    def on_read(self, handler: Callable[[str, str, Caller], None]) -> None:
        """Call `handler` before each read.

        It gets the data object or logical node, the functional constraint, and the caller.
        """
        with self._open():
            self._handlers.on_read(handler)

    def limit_reports(self, may_subscribe: Callable[[Caller], bool]) -> None:
        """Choose which clients may take a report block. Without this call, any client may."""
        self._handlers.may_subscribe = may_subscribe

    def trust(self, tls: Tls) -> None:
        """Replace a TLS server's settings, and disconnect whoever they no longer trust."""
        with self._open():
            if self._tls is None:
                raise ValueError("the server was made without TLS")
            if self._gate:
                self._gate.trust(tls)
            self._tls = tls

    def close(self) -> None:
        with self._lock:
            if not self._closed:
                self._closed = True
                os.eventfd_write(self._wake, 1)
                if self._thread is None:
                    self._destroy()
        if self._thread and threading.current_thread() is not self._thread:
            self._thread.join()

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _open(self) -> Iterator[None]:
        with self._lock:
            if self._closed:
                raise ValueError("the server is closed")
            yield

    def _parts(self, reference: str) -> list[Part]:
        parts = self._model.attributes.get(reference)
        if not parts or (parts[0].attribute.children and not parts[0].attribute.count):
            raise KeyError(f"{reference} is not a basic attribute of the model")
        return parts

    def _listen(self, address: Address) -> None:
        # The library gives no cause, so bind first. A bound socket also keeps the port for it.
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(address)
            host, self._port = probe.getsockname()
            lib.IedServer_setLocalIpAddress(self._handle, host.encode())
            guess = _sockets.next_descriptor()
            lib.IedServer_startThreadless(self._handle, self._port)
        if not lib.IedServer_isRunning(self._handle):
            lib.IedServer_stopThreadless(self._handle)
            raise OSError("the port was taken")
        self._listener = _sockets.listening_on(self._port, host, guess)
        os.set_inheritable(self._listener, False)

    def _run(self) -> None:
        while True:
            tick_s = _REPORTING_TICK_S if self._handlers.subscribers else _IDLE_TICK_S
            descriptors = [self._wake, self._listener, *self._descriptors.values()]
            ready = _sockets.wait(descriptors, [], tick_s)
            with self._lock:
                if self._closed:
                    break
                if ready.pop(self._wake, None):
                    os.eventfd_read(self._wake)
                self._serve(ready)
        if self._gate:
            self._gate.close()
        with self._lock:
            self._destroy()

    def _serve(self, ready: Mapping[int, int]) -> None:
        if self._listener in ready:
            self._guess = _sockets.next_descriptor()
        if not ready:
            lib.IedServer_performPeriodicTasks(self._handle)
        if ready or self._handlers.subscribers:
            lib.IedServer_processIncomingData(self._handle)  # sends waiting reports first
        while self._has_refused:
            self._has_refused = False
            lib.IedServer_processIncomingData(self._handle)  # hangs up on that client
        if ready:
            lib.IedServer_performPeriodicTasks(self._handle)  # runs commands
        if self._deferred:
            self._apply()
        if ready and self._handlers.subscribers:
            os.eventfd_write(self._wake, 1)  # the request may have led to a report

    def _note_refusal(self) -> None:
        self._has_refused = True

    def _apply(self) -> None:
        changes, self._deferred = self._deferred, []
        handle = self._handle
        lib.IedServer_lockDataModel(handle)
        try:
            for attribute, encoded in changes:
                value = lib.MmsValue_decodeMmsData(encoded, 0, len(encoded), None)
                if value and lib.IedServer_getAttributeValue(handle, attribute):
                    lib.IedServer_updateAttributeValue(handle, attribute, value)
                if value:
                    lib.MmsValue_delete(value)
        finally:
            lib.IedServer_unlockDataModel(handle)

    def _connection(self, _: int, connection: int, opened: bool, __: int) -> None:
        if not opened:
            self._callers.pop(connection, None)
            self._descriptors.pop(connection, None)
            self._handlers.subscribers.discard(connection)
            return
        with suppress(OSError, ValueError):  # it has gone already, as the library is about to see
            text = lib.ClientConnection_getPeerAddress(connection) or b""
            source = Address.parse(text.decode())
            descriptor = _sockets.connected_to(source, self._port, self._guess)
            os.set_inheritable(descriptor, False)
            self._descriptors[connection] = descriptor
            caller = self._gate.caller_from(source) if self._gate else Caller(source.host)
            if caller:
                self._callers[connection] = caller
            else:
                # A local program went round the gate. The library reads a dead socket instead.
                with socket.socket() as dead:
                    os.dup2(dead.fileno(), descriptor, inheritable=False)

    def _destroy(self) -> None:
        lib.IedServer_stopThreadless(self._handle)
        lib.IedServer_destroy(self._handle)
        lib.IedModel_destroy(self._model.pointer)
        os.close(self._wake)
        self._handle = None
