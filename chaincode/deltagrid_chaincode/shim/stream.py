"""One peer's connection: its transactions run side by side, and share one stream of messages."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from queue import Empty, SimpleQueue
from typing import NamedTuple

from fabric_protos.peer.chaincode_pb2 import ChaincodeAdditionalParams, ChaincodeID, ChaincodeInput
from fabric_protos.peer.chaincode_shim_pb2 import ChaincodeMessage as _Message
from fabric_protos.peer.proposal_response_pb2 import Response
from google.protobuf.message import DecodeError, Message

from ..refusal import RefusalError
from ..state import State
from .peer_state import PeerState

__all__ = ["Handler", "PeerError", "Reply", "converse"]

_log = logging.getLogger(__name__)

_OK, _REFUSED, _FAILED = 200, 400, 500
_PEER_TIMEOUT_S = 30
_EVENT_NAME = "e"  # every block pays for its length


class Reply(NamedTuple):
    """A handler's answer: the payload of a query, or the event of a transaction."""

    payload: bytes = b""
    event: bytes | None = None


Handler = Callable[[State, Sequence[bytes]], Reply]


class PeerError(Exception):
    """The peer refused a read or a write, or is gone."""


class _Conversation:
    def __init__(self, handler: Handler, workers: Executor) -> None:
        # Messages must not interleave, so everything leaves through this queue.
        self.outbox: SimpleQueue[_Message | None] = SimpleQueue()
        self._handler = handler
        self._workers = workers
        self._inboxes: dict[tuple[str, str], SimpleQueue[_Message]] = {}
        self._batches = ChaincodeAdditionalParams()
        self._disconnected = False

    def listen(self, incoming: Iterator[_Message]) -> None:
        try:
            for message in incoming:
                self._dispatch(message)
        except (OSError, DecodeError) as error:
            _log.info("the peer has disconnected: %s", error)
        finally:
            self._disconnected = True
            self.outbox.put(None)
            for inbox in list(self._inboxes.values()):
                inbox.put(_Message(type=_Message.ERROR, payload=b"the peer has disconnected"))

    def _dispatch(self, message: _Message) -> None:
        if message.type in (_Message.TRANSACTION, _Message.INIT):
            self._workers.submit(self._run, message)
        elif message.type == _Message.READY:
            self._batches = ChaincodeAdditionalParams.FromString(message.payload)
        elif message.type == _Message.KEEPALIVE:
            self.outbox.put(message)
        elif inbox := self._inboxes.get((message.channel_id, message.txid)):
            inbox.put(message)

    def _run(self, call: _Message) -> None:
        key, inbox = (call.channel_id, call.txid), SimpleQueue[_Message]()
        done = _Message(type=_Message.COMPLETED, channel_id=call.channel_id, txid=call.txid)
        self._inboxes[key] = inbox
        try:
            state = PeerState(partial(self._ask, call, inbox), self._batches)
            reply = self._handler(state, ChaincodeInput.FromString(call.payload).args)
            state.send_writes()
            response = Response(status=_OK, payload=reply.payload)
            if reply.event is not None:
                done.chaincode_event.event_name = _EVENT_NAME
                done.chaincode_event.payload = reply.event
        except RefusalError as refusal:
            response = Response(status=_REFUSED, message=str(refusal))
        except Exception as error:  # without a reply, the caller would wait for its deadline
            _log.exception("transaction %s failed", call.txid)
            response = Response(status=_FAILED, message=f"{type(error).__name__}: {error}")
        del self._inboxes[key]
        done.payload = response.SerializeToString()
        self.outbox.put(done)

    def _ask(
        self, call: _Message, inbox: SimpleQueue[_Message], kind: int, request: Message
    ) -> bytes:
        if self._disconnected:  # or a queued transaction would hold a worker until its timeout
            raise PeerError("the peer has disconnected")
        question = _Message(channel_id=call.channel_id, txid=call.txid, type=kind)
        question.payload = request.SerializeToString()
        self.outbox.put(question)
        try:
            answer = inbox.get(timeout=_PEER_TIMEOUT_S)
        except Empty:
            raise PeerError("the peer did not answer") from None
        if answer.type != _Message.RESPONSE:
            raise PeerError(answer.payload.decode(errors="replace"))
        return bytes(answer.payload)


def converse(
    package_id: str, handler: Handler, workers: Executor, incoming: Iterator[_Message]
) -> Iterator[_Message]:
    conversation = _Conversation(handler, workers)
    threading.Thread(target=conversation.listen, args=(incoming,), daemon=True).start()
    yield _Message(type=_Message.REGISTER, payload=ChaincodeID(name=package_id).SerializeToString())
    yield from iter(conversation.outbox.get, None)
