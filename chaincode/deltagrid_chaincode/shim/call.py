"""The server's side of one streaming gRPC call, alone on an HTTP/2 connection.

A peer needs no more than this. grpcio would double the service's memory, and passes each message
through so many threads that a request to the peer costs as much as settling a round.
"""

import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.exceptions import H2Error
from h2.settings import SettingCodes

from .tls import TlsConnection

__all__ = ["Call"]

_MESSAGE_HEAD = struct.Struct("!?I")  # whether it is compressed, and its length
_WINDOW_BYTES = 2**20  # how far the peer may send ahead
_MAX_MESSAGE_BYTES = 100 * 2**20


class Call:
    """A client's call, once it has begun. The service has one method, so its headers are not read.

    One thread receives, and one other may send. Both get OSError if the client leaves or errs.
    """

    def __init__(self, connection: TlsConnection) -> None:
        self._connection = connection
        self._http = H2Connection(
            H2Configuration(client_side=False, validate_inbound_headers=False)
        )
        self._turn = threading.Condition()  # notified when the client may have made room
        self._stream = 0
        self._received = bytearray()
        self._has_ended = False
        first = connection.read()  # which makes the handshake
        with self._speaking() as http:
            http.initiate_connection()
            http.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: _WINDOW_BYTES})
            http.increment_flow_control_window(_WINDOW_BYTES)
        self._take(first)
        while not self._stream:
            self._take(connection.read())

    def receive(self) -> Iterator[bytes]:
        """The client's messages, until it has sent its last."""
        try:
            while True:
                if (message := self._whole_message()) is not None:
                    yield message
                elif self._has_ended:
                    return
                else:
                    self._take(self._connection.read())
        finally:
            with self._turn:
                self._has_ended = True
                self._turn.notify()

    def send(self, message: bytes) -> None:
        rest = memoryview(_MESSAGE_HEAD.pack(False, len(message)) + message)
        while rest:
            with self._speaking() as http:
                while (room_bytes := http.local_flow_control_window(self._stream)) <= 0:
                    if self._has_ended:
                        raise ConnectionError("the client takes no more")
                    self._turn.wait()
                size_bytes = min(room_bytes, http.max_outbound_frame_size)
                http.send_data(self._stream, bytes(rest[:size_bytes]))
            rest = rest[size_bytes:]

    def finish(self) -> None:
        """End the call with success, and tell the client to make no other on this connection."""
        with self._speaking() as http:
            http.send_headers(self._stream, [("grpc-status", "0")], end_stream=True)
            http.close_connection()

    @contextmanager
    def _speaking(self) -> Iterator[H2Connection]:
        """Use the connection alone, and then send what that has produced."""
        with self._turn:
            try:
                yield self._http
            except H2Error as error:
                raise ConnectionError(f"HTTP/2 failed: {error!r}") from None
            if frames := self._http.data_to_send():
                self._connection.write(frames)

    def _take(self, data: bytes) -> None:
        with self._speaking() as http:
            for event in http.receive_data(data):
                if isinstance(event, events.DataReceived):
                    self._received += event.data
                    http.acknowledge_received_data(event.flow_controlled_length, self._stream)
                elif isinstance(event, events.RequestReceived):
                    if self._stream:
                        raise ConnectionError("the client made a second call")
                    self._stream = event.stream_id
                    opening = [(":status", "200"), ("content-type", "application/grpc")]
                    http.send_headers(self._stream, opening)
                elif isinstance(event, events.StreamEnded):
                    self._has_ended = True
                elif isinstance(event, events.StreamReset | events.ConnectionTerminated):
                    raise ConnectionError("the client cancelled the call")
            self._turn.notify()

    def _whole_message(self) -> bytes | None:
        if len(self._received) < _MESSAGE_HEAD.size:
            return None
        is_compressed, size_bytes = _MESSAGE_HEAD.unpack_from(self._received)
        if is_compressed or size_bytes > _MAX_MESSAGE_BYTES:
            raise ConnectionError("the client's message is compressed or too large")
        if len(self._received) < (end := _MESSAGE_HEAD.size + size_bytes):
            return None
        message = bytes(self._received[_MESSAGE_HEAD.size : end])
        del self._received[:end]
        return message
