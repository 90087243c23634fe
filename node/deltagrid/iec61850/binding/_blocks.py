"""Borrowing a server's report control blocks, and leaving them as they were found."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Protocol, TypeAlias

from ..model import Attribute
from ._reports import Members, Report, Subscription
from .errors import Iec61850Error
from .values import Value

__all__ = ["Blocks", "Borrowed"]

_EVERY_TRIGGER = 0b011111  # changed data and quality, update, integrity, interrogation
_NAMES_DATA_SET = 0b0000100000  # of OptFlds
_RESERVED_S = 1  # after a lost connection, so that the next one soon gets the block back

_State: TypeAlias = dict[str, Value]
Borrowed: TypeAlias = dict[tuple[str, str], dict[str, tuple[Value, Value]]]
"""By block and functional constraint, each setting that we changed: its own value, then ours."""


class _Requests(Protocol):
    @property
    def connected(self) -> bool: ...
    def type_of(self, reference: str, fc: str) -> Attribute: ...
    def read_leaves(self, reference: str, fc: str) -> dict[str, Value]: ...
    def write(self, reference: str, fc: str, value: Value) -> None: ...


class Blocks:
    """The report blocks that one client holds."""

    def __init__(self, client: _Requests, borrowed: Borrowed) -> None:
        self.subscriptions: Sequence[Subscription] = ()  # replaced whole, so it needs no lock
        self._client = client
        self._borrowed = borrowed
        self._held: set[tuple[str, str]] = set()
        self._lock = threading.RLock()

    def take(
        self,
        data_set: str,
        fcs: Sequence[str],
        integrity_ms: int,
        members: Members,
        on_report: Callable[[Report], None],
    ) -> str:
        """Enable a free block of this data set, and return its reference."""
        failure = Iec61850Error(data_set, "no free report block")
        with self._lock:
            self._restore(self._borrowed.keys() - self._held)  # left by a lost connection
            for block, fc in self._candidates(data_set.partition(".")[0], fcs):
                try:
                    state = self._state(block, fc)
                    if str(state.get("DatSet")).replace("$", ".") == data_set and _is_free(state):
                        self._reserve(block, fc, state)
                        marks = self._prepare(block, fc, state, integrity_ms)
                        self._enable(block, fc, Subscription(*marks, members, on_report))
                        return block
                except Iec61850Error as error:
                    if not self._client.connected:
                        raise
                    self._restore({(block, fc)} & self._borrowed.keys() - self._held)
                    failure = error
        raise failure

    def give_back(self) -> None:
        """Stop all reports and restore the blocks. What cannot be restored stays in `borrowed`."""
        with self._lock:
            for block, fc in self._held:
                with suppress(Iec61850Error):
                    self._client.write(f"{block}.RptEna", fc, False)
            self._held, self.subscriptions = set(), ()
            self._restore(set(self._borrowed))

    def _candidates(self, node: str, fcs: Sequence[str]) -> Iterator[tuple[str, str]]:
        for fc in fcs:
            blocks: Sequence[Attribute] = ()
            with self._unless_refused():
                blocks = self._client.type_of(node, fc).children
            yield from ((f"{node}.{block.name}", fc) for block in blocks)

    def _state(self, block: str, fc: str) -> _State:
        leaves = self._client.read_leaves(block, fc)
        return {leaf.rpartition(".")[2]: value for leaf, value in leaves.items()}

    def _reserve(self, block: str, fc: str, state: _State) -> None:
        if "Resv" in state:
            self._client.write(f"{block}.Resv", fc, True)
        if "ResvTms" in state:
            with self._unless_refused():  # some devices reserve only when a block is enabled
                self._client.write(f"{block}.ResvTms", fc, _RESERVED_S)
        self._borrowed.setdefault((block, fc), {})

    def _prepare(
        self, block: str, fc: str, state: _State, integrity_ms: int
    ) -> tuple[str, str | None]:
        """Set a block up, and return the RptID and the data set's name that its reports carry."""
        self._change(block, fc, state, "TrgOps", _EVERY_TRIGGER)
        self._change(block, fc, state, "IntgPd", integrity_ms)
        report_id = str(state.get("RptID") or block.replace(".", f"${fc}$"))
        taken = {(each.report_id, each.data_set) for each in self.subscriptions}
        if (report_id, _named_set(state)) in taken:
            self._change(block, fc, state, "OptFlds", _options(state) | _NAMES_DATA_SET)
            state = self._state(block, fc)  # a device may accept a write and ignore it
            if not _named_set(state):
                raise Iec61850Error(block, "its reports cannot be told from another block's")
        if "PurgeBuf" in state:
            self._client.write(f"{block}.PurgeBuf", fc, True)
        return report_id, _named_set(state)

    def _change(self, block: str, fc: str, state: _State, name: str, value: int) -> None:
        if state.get(name, value) == value:
            return
        # Noted first, since the answer may be all that is lost.
        self._borrowed[block, fc][name] = state[name], value
        with self._unless_refused():  # a device may have fixed it
            self._client.write(f"{block}.{name}", fc, value)

    def _enable(self, block: str, fc: str, subscription: Subscription) -> None:
        before = self.subscriptions
        self.subscriptions = (*before, subscription)
        try:
            self._client.write(f"{block}.RptEna", fc, True)
        except Iec61850Error:
            self.subscriptions = before
            raise
        self._held.add((block, fc))
        with self._unless_refused():  # not every device offers interrogation
            self._client.write(f"{block}.GI", fc, True)

    def _restore(self, blocks: set[tuple[str, str]]) -> None:
        for block, fc in blocks:
            with suppress(Iec61850Error, ValueError):
                state = self._state(block, fc)
                # A setting that no longer has our value was reset, or is another client's now.
                changes = self._borrowed[block, fc].items()
                own = {name: was for name, (was, ours) in changes if state.get(name) == ours}
                if state.get("RptEna") or state.get("ResvTms", 0) not in (0, _RESERVED_S):
                    if not own:
                        del self._borrowed[block, fc]
                    continue
                self._reserve(block, fc, state)
                released: _State = {"Resv": False, "ResvTms": 0}
                for name, value in own.items():
                    self._client.write(f"{block}.{name}", fc, value)
                del self._borrowed[block, fc]
                for name in released.keys() & state.keys():
                    self._client.write(f"{block}.{name}", fc, released[name])

    @contextmanager
    def _unless_refused(self) -> Iterator[None]:
        try:
            yield
        except Iec61850Error:
            if not self._client.connected:
                raise


def _is_free(state: _State) -> bool:
    """Whether no client uses a block, has reserved it, or is its owner by configuration."""
    is_reserved = state.get("Resv") or state.get("ResvTms", 0) not in (0, _RESERVED_S)
    return not (state.get("RptEna") or is_reserved)


def _options(state: _State) -> int:
    options = state.get("OptFlds")
    return options if isinstance(options, int) else 0


def _named_set(state: _State) -> str | None:
    return str(state["DatSet"]).replace("$", ".") if _options(state) & _NAMES_DATA_SET else None
