"""A client's commands, in the four control models."""

import threading
from queue import Empty, SimpleQueue

from ._library import c_value, callback, lib
from ._link import Link
from .errors import AddCause, Iec61850Error

__all__ = ["Controls"]

_STATUS_ONLY, _DIRECT, _SELECT, _DIRECT_ENHANCED, _SELECT_ENHANCED = range(5)
_ORIGIN = b"deltagrid"  # short: some relays reject a long one
_AUTOMATIC_STATION = 5


class Controls:
    """Sends one client's commands, one at a time."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._lock = threading.Lock()
        self._objects: dict[str, int] = {}
        # A control object with its error and AddCause; or None, when the connection has ended.
        self._terminations: SimpleQueue[tuple[int, int, int] | None] = SimpleQueue()
        terminations = self._terminations
        link.on_lost = lambda: terminations.put(None)

    def operate(self, reference: str, encoded: bytes) -> None:
        with self._lock, c_value(encoded) as value:
            while not self._terminations.empty():  # of commands that we gave up on
                self._terminations.get()
            with self._link.request(reference) as handle:
                control = self._object(reference, handle)
                model = lib.ControlObjectClient_getControlModel(control)
                if model == _STATUS_ONLY:
                    raise Iec61850Error(reference, "status only", AddCause.NOT_SUPPORTED)
                if (model == _SELECT and not lib.ControlObjectClient_select(control)) or (
                    model == _SELECT_ENHANCED
                    and not lib.ControlObjectClient_selectWithValue(control, value)
                ):
                    raise self._failure(reference, control, AddCause.SELECT_FAILED)
                if not lib.ControlObjectClient_operate(control, value, 0):
                    raise self._failure(reference, control, AddCause.UNKNOWN)
            if model in (_DIRECT_ENHANCED, _SELECT_ENHANCED):
                self._await_termination(reference, control)

    def _object(self, reference: str, handle: int) -> int:
        if reference not in self._objects:
            control = lib.ControlObjectClient_create(reference.encode(), handle)
            if not control:
                raise Iec61850Error(reference, self._link.lost or "not a control")
            handler = self._handler()
            self._link.cleanup.callback(lambda: (lib.ControlObjectClient_destroy(control), handler))
            lib.ControlObjectClient_setOrigin(control, _ORIGIN, _AUTOMATIC_STATION)
            lib.ControlObjectClient_setInterlockCheck(control, True)
            lib.ControlObjectClient_setCommandTerminationHandler(control, handler, None)
            self._objects[reference] = control
        return self._objects[reference]

    def _handler(self) -> object:
        terminations = self._terminations

        def terminated(_: int, control: int) -> None:
            last = lib.ControlObjectClient_getLastApplError(control)
            terminations.put((control, last.error, last.add_cause))

        return callback("v:pp", terminated)

    def _failure(self, reference: str, control: int, otherwise: AddCause) -> Iec61850Error:
        error = self._link.error(reference, lib.ControlObjectClient_getLastError(control))
        if self._link.lost:
            return error
        stated = AddCause(lib.ControlObjectClient_getLastApplError(control).add_cause)
        cause = stated or otherwise
        return Iec61850Error(reference, cause.words if cause else error.cause, cause)

    def _await_termination(self, reference: str, control: int) -> None:
        try:
            while termination := self._terminations.get(timeout=self._link.timeout_s):
                terminated, error, number = termination
                if terminated != control:
                    continue
                if error or number not in (AddCause.UNKNOWN, AddCause.NONE):
                    raise Iec61850Error(reference, AddCause(number).words, AddCause(number))
                return
        except Empty:
            raise Iec61850Error(reference, "the command was never terminated") from None
        raise Iec61850Error(reference, self._link.lost or "connection lost")
