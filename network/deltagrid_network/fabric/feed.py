"""A chaincode's events, from a stream of blocks that can be resumed at another peer."""

import logging
import threading
from collections import deque

from fabric_protos.common import common_pb2 as common
from google.protobuf.message import DecodeError

from deltagrid_chaincode import records_pb2 as pb

from ..ledger import Committed, UnavailableError
from .gateway import BlockStream, Gateway
from .messages import valid_events

__all__ = ["Feed"]

_log = logging.getLogger(__name__)

_MOST_BUFFERED = 500


class Feed:
    """One stream from one peer. When it fails, open another after `taken_block`."""

    def __init__(self, gateway: Gateway, chaincode: str, after_block: int, height: int) -> None:
        self.gateway = gateway
        self.taken_block = after_block  # of the last event handed out
        self._delivered_block = after_block
        self._known_block = height - 1
        self._is_reading = False  # a block that has arrived
        self._events: deque[Committed] = deque()
        self._error: UnavailableError | None = None
        self._changed = threading.Condition()
        self._stream = gateway.blocks(after_block + 1)
        threading.Thread(target=self._receive, args=(self._stream, chaincode), daemon=True).start()

    def expect(self, block: int) -> None:
        """Note that this block exists, so that `take` waits for it."""
        self._known_block = max(self._known_block, block)

    def take(self, wait_s: float, timeout_s: float) -> list[Committed]:
        """The events so far. Raises UnavailableError if the peer fails, or withholds a block."""

        def ready() -> bool:
            return bool(self._events or self._error)

        with self._changed:
            delivered_block = self._delivered_block
            if not self._changed.wait_for(
                lambda: ready() or self._delivered_block >= self._known_block, timeout_s
            ):
                if self._is_reading or self._delivered_block > delivered_block:
                    return []  # a heap of junk, which a new stream would only begin again
                raise UnavailableError(f"{self.gateway.endpoint.address}: blocks are overdue")
            self._changed.wait_for(ready, wait_s)
            if self._error and not self._events:
                raise self._error
            taken = list(self._events)
            self._events.clear()
            self._changed.notify_all()
        if taken:
            self.taken_block = taken[-1].block
        return taken

    def close(self) -> None:
        self._fail(UnavailableError("the stream of blocks has been closed"))
        self._stream.close()

    def _receive(self, stream: BlockStream, chaincode: str) -> None:
        error = UnavailableError(f"{self.gateway.endpoint.address}: ended its stream of blocks")
        try:
            for block in stream:
                number, self._is_reading = block.header.number, True
                events = _events_in(block, chaincode)
                with self._changed:
                    self._changed.wait_for(
                        lambda: len(self._events) < _MOST_BUFFERED or self._error
                    )
                    self._events.extend(Committed(number, event) for event in events)
                    self._delivered_block, self._is_reading = number, False
                    self._changed.notify_all()
        except UnavailableError as failure:
            error = failure
        finally:
            self._fail(error)

    def _fail(self, error: UnavailableError) -> None:
        with self._changed:
            self._error = self._error or error
            self._changed.notify_all()


def _events_in(block: common.Block, chaincode: str) -> list[pb.Event]:
    events = []
    for encoded in valid_events(block, chaincode):
        try:
            events.append(pb.Event.FromString(encoded))
        except DecodeError:
            _log.warning("block %d holds an event that cannot be read", block.header.number)
    return events
