"""A client's commands, in the four control models."""

import threading
import time
from queue import Empty, SimpleQueue
from typing import NamedTuple

from ._library import c_value, lib
from ._link import Link
from .errors import AddCause, Iec61850Error
from .values import Value

__all__ = ["Controls"]

_STATUS_ONLY, _DIRECT, _SELECT, _DIRECT_ENHANCED, _SELECT_ENHANCED = range(5)
_ORIGIN = b"deltagrid"  # short: some relays reject a long one
_AUTOMATIC_STATION = 5


class _Termination(NamedTuple):
    reference: str
    number: Value  # the ctlNum of its command
    failure: AddCause | None


class Controls:
    """Sends one client's commands, one at a time.

    A termination is negative if a LastApplError comes with it, whatever that holds. The library
    shows one that gives no cause as a success, so the server's messages are read here.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._lock = threading.Lock()
        self._objects: dict[str, int] = {}
        self._number = 0
        self._abandoned: set[tuple[str, Value]] = set()  # commands whose termination is overdue
        self._refusal: AddCause | None = None  # from the latest LastApplError
        # None says that the connection has ended.
        self._terminations: SimpleQueue[_Termination | None] = SimpleQueue()
        terminations = self._terminations
        link.on_lost = lambda: terminations.put(None)

    def operate(self, reference: str, encoded: bytes) -> None:
        with self._lock, c_value(encoded) as value:
            while not self._terminations.empty():  # of commands that we gave up on
                self._terminations.get()
            with self._link.request(reference) as handle:
                control = self._object(reference, handle)
                model = lib.ControlObjectClient_getControlModel(control)
                if model not in (_DIRECT, _SELECT, _DIRECT_ENHANCED, _SELECT_ENHANCED):
                    raise Iec61850Error(reference, "status only", AddCause.NOT_SUPPORTED)
                lib.ControlObjectClient_setCtlNum(control, self._number)  # the library adds one
                self._number = (self._number + 1) % 256
                self._abandoned.discard((reference, self._number))
                self._refusal = None
                if (model == _SELECT and not lib.ControlObjectClient_select(control)) or (
                    model == _SELECT_ENHANCED
                    and not lib.ControlObjectClient_selectWithValue(control, value)
                ):
                    raise self._failure(reference, control, AddCause.SELECT_FAILED)
                if not lib.ControlObjectClient_operate(control, value, 0):
                    raise self._failure(reference, control, AddCause.UNKNOWN)
            if model in (_DIRECT_ENHANCED, _SELECT_ENHANCED):
                self._await_termination(reference)

    def hear(self, name: str, value: Value) -> None:
        """Take a variable that the server sent unasked: a LastApplError, or a command's Oper."""
        parts = value if isinstance(value, tuple) else ()
        if name == "LastApplError":  # it ends with AddCause
            self._refusal = AddCause(parts[-1] if parts and isinstance(parts[-1], int) else 0)
        elif name.endswith("$Oper"):  # it ends with ctlNum, T, Test and Check
            reference = name.removesuffix("$Oper").replace("$CO$", "$", 1).replace("$", ".")
            failure, self._refusal = self._refusal, None
            number = parts[-4] if len(parts) > 4 else None
            self._terminations.put(_Termination(reference, number, failure))

    def _object(self, reference: str, handle: int) -> int:
        if reference not in self._objects:
            control = lib.ControlObjectClient_create(reference.encode(), handle)
            if not control:
                raise Iec61850Error(reference, self._link.lost or "not a control")
            self._link.cleanup.callback(lib.ControlObjectClient_destroy, control)
            lib.ControlObjectClient_setOrigin(control, _ORIGIN, _AUTOMATIC_STATION)
            lib.ControlObjectClient_setInterlockCheck(control, True)
            self._objects[reference] = control
        return self._objects[reference]

    def _failure(self, reference: str, control: int, otherwise: AddCause) -> Iec61850Error:
        error = self._link.error(reference, lib.ControlObjectClient_getLastError(control))
        if self._link.lost:
            return error
        cause = self._refusal or otherwise
        return Iec61850Error(reference, cause.words if cause else error.cause, cause)

    def _await_termination(self, reference: str) -> None:
        end_s = time.monotonic() + self._link.timeout_s
        try:
            while heard := self._terminations.get(timeout=max(end_s - time.monotonic(), 0)):
                if heard.reference != reference or (reference, heard.number) in self._abandoned:
                    continue
                if heard.failure is None:
                    return
                is_stated = heard.failure not in (AddCause.UNKNOWN, AddCause.NONE)
                cause = (
                    heard.failure.words if is_stated else "the command failed, for no given cause"
                )
                raise Iec61850Error(reference, cause, heard.failure)
        except Empty:
            self._abandoned.add((reference, self._number))
            raise Iec61850Error(reference, "the command was never terminated") from None
        raise Iec61850Error(reference, self._link.lost or "connection lost")
