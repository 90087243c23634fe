"""Passes a server's writes, controls and reads to Python, and refuses what has no handler."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

from ._library import FCS, callback, lib, python_value
from ._model import Model, Part
from .errors import AddCause, RefusedError
from .values import Value, is_finite

__all__ = ["Caller", "Handler", "Handlers"]

_ACCEPTED, _DENIED, _INVALID = -1, 3, 11
_FAILED, _DONE = 0, 1
_DENY = 1
_ENHANCED_MODELS = (3, 4)
_WRITABLE_FCS = ("SP", "SV", "CF", "DC", "SE", "BL")
_REPORT_BLOCKS = (2, 3)
_FC_NAMES = dict(enumerate(FCS))


class Caller(NamedTuple):
    """The client that made a request."""

    host: str
    name: str | None = None  # under which the server's Tls trusts its certificate
    certificate_der: bytes | None = None


Handler: TypeAlias = Callable[[Value, Caller], None]


class Handlers:
    """A server's handlers. The library calls them on the server's thread, which holds its lock."""

    def __init__(self, server: int, model: Model, callers: Mapping[int, Caller]) -> None:
        self.may_subscribe: Callable[[Caller], bool] = lambda _: True
        self.subscribers: set[int] = set()
        self._server = server
        self._model = model
        self._callers = callers
        self._writes: dict[int, Handler] = {}
        self._controls: dict[int, tuple[Handler, Handler | None]] = {}
        self._on_read: Callable[[str, str, Caller], None] | None = None
        self._c_write = callback("i:pppp", self._write, _DENIED)
        self._c_read = callback("i:pppipp", self._read, _DENIED)
        self._c_block = callback("?:ppippppi", self._block, False)
        self._c_check = callback("i:ppp??", self._check, _DENIED)
        self._c_before = callback("i:ppp??", self._before_answer, _FAILED)
        self._c_after = callback("i:ppp?", self._after_answer, _FAILED)
        lib.IedServer_setControlBlockAccessHandler(server, self._c_block, None)
        for fc in _WRITABLE_FCS:
            lib.IedServer_setWriteAccessPolicy(server, FCS[fc], _DENY)
        for parts in model.attributes.values():
            for part in parts:
                if part.attribute.fc == "BL":  # the policy does not reach it
                    lib.IedServer_handleWriteAccess(server, part.pointer, self._c_write, None)
        # Without a handler the library would answer that a command succeeded.
        for control in model.controls.values():
            lib.IedServer_setPerformCheckHandler(server, control, self._c_check, control)
            lib.IedServer_setWaitForExecutionHandler(server, control, self._c_before, control)
            lib.IedServer_setControlHandler(server, control, self._c_after, control)

    def on_write(self, reference: str, handler: Handler) -> None:
        parts = self._parts(reference, _WRITABLE_FCS)
        if not parts or parts[0].attribute.children:
            raise KeyError(f"{reference} is not a basic attribute that can be written")
        # Some clients write setMag where others write setMag.f.
        holders = self._parts(reference.rpartition(".")[0], _WRITABLE_FCS)
        for part in parts + [holder for holder in holders if len(holder.attribute.children) == 1]:
            self._writes[part.pointer] = handler
            lib.IedServer_handleWriteAccess(self._server, part.pointer, self._c_write, None)

    def on_control(self, reference: str, handler: Handler, check: Handler | None) -> None:
        if reference not in self._model.controls:
            raise KeyError(f"{reference} is not a control")
        self._controls[self._model.controls[reference]] = handler, check

    def on_read(self, handler: Callable[[str, str, Caller], None]) -> None:
        self._on_read = handler
        lib.IedServer_setReadAccessHandler(self._server, self._c_read, None)

    def _parts(self, reference: str, fcs: tuple[str, ...]) -> list[Part]:
        return [p for p in self._model.attributes.get(reference, ()) if p.attribute.fc in fcs]

    def _write(self, attribute: int, value: int, connection: int, _: int) -> int:
        cause = self._refusal(self._writes.get(attribute), value, connection)
        if cause is None:
            return _ACCEPTED
        return _DENIED if cause is AddCause.NO_ACCESS_AUTHORITY else _INVALID

    def _refusal(self, handler: Handler | None, pointer: int, connection: int) -> AddCause | None:
        if handler is None or connection not in self._callers:
            return AddCause.NO_ACCESS_AUTHORITY
        value = python_value(pointer)
        if not is_finite(value):
            return AddCause.INCONSISTENT_PARAMETERS
        if isinstance(value, tuple) and len(value) == 1:
            (value,) = value
        try:
            handler(value, self._callers[connection])
        except RefusedError as refusal:
            return refusal.add_cause
        return None

    def _read(self, _: int, node: int, data: int, fc: int, connection: int, __: int) -> int:
        reference = self._model.references.get(data or node)
        if reference and self._on_read:
            self._on_read(reference, _FC_NAMES.get(fc, ""), self._callers[connection])
        return _ACCEPTED

    def _block(self, _: int, connection: int, kind: int, *rest: int) -> bool:
        if not rest[-1]:  # a read
            return True
        if kind not in _REPORT_BLOCKS or not self.may_subscribe(self._callers[connection]):
            return False
        self.subscribers.add(connection)
        return True

    def _check(self, action: int, control: int, value: int, test: bool, _: bool) -> int:
        lib.ControlAction_setAddCause(action, AddCause.UNKNOWN)
        cause: AddCause | None = None
        if control not in self._controls:
            cause = AddCause.NO_ACCESS_AUTHORITY
        elif test:
            cause = AddCause.BLOCKED_BY_MODE
        elif lib.ControlAction_getControlTime(action):
            cause = AddCause.NOT_SUPPORTED
        elif value:  # a plain select has none
            check = self._controls[control][1] or (lambda *_: None)
            cause = self._refusal(check, value, lib.ControlAction_getClientConnection(action))
        if cause is None:
            return _ACCEPTED
        lib.ControlAction_setAddCause(action, cause)
        return _DENIED

    # With normal security nothing follows the answer, so a command must run before it to be able
    # to fail. With enhanced security it runs after, and its termination tells.
    def _before_answer(self, action: int, control: int, value: int, *_: bool) -> int:
        return _DONE if self._is_enhanced(control) else self._operate(action, control, value)

    def _after_answer(self, action: int, control: int, value: int, _: bool) -> int:
        return self._operate(action, control, value) if self._is_enhanced(control) else _DONE

    def _is_enhanced(self, control: int) -> bool:
        parts = self._parts(f"{self._model.references[control]}.ctlModel", ("CF",))
        return any(part.attribute.value in _ENHANCED_MODELS for part in parts)

    def _operate(self, action: int, control: int, value: int) -> int:
        # Set first, so that they stand if the handler raises.
        lib.ControlAction_setError(action, 1)
        lib.ControlAction_setAddCause(action, AddCause.UNKNOWN)
        connection = lib.ControlAction_getClientConnection(action)
        cause = self._refusal(self._controls[control][0], value, connection)
        if cause is None:
            lib.ControlAction_setError(action, 0)
            return _DONE
        lib.ControlAction_setAddCause(action, cause)
        return _FAILED
