"""The server's side of one streaming gRPC call, alone on an HTTP/2 connection (RFC 9113).

A peer needs no more than this. grpcio would double the service's memory, and passes each message
through so many threads that a request to the peer costs as much as settling a round.
"""

import struct
import threading
from collections.abc import Iterator
from enum import IntEnum

from .tls import TlsConnection

__all__ = ["Call"]


class _Frame(IntEnum):
    DATA = 0
    HEADERS = 1
    RST_STREAM = 3
    SETTINGS = 4
    PING = 6
    GOAWAY = 7
    WINDOW_UPDATE = 8


_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_END_STREAM, _ACK, _END_HEADERS, _PADDED = 1, 1, 4, 8  # flags
_MAX_CONCURRENT_STREAMS, _INITIAL_WINDOW_SIZE = 3, 4  # settings
_CONNECTION = 0  # the stream number of frames about the whole connection
_31_BITS = 2**31 - 1

_MESSAGE_HEAD = struct.Struct("!?I")  # whether it is compressed, and its length
_SETTING = struct.Struct("!HI")

_FRAME_BYTES = 2**14  # the most that every implementation takes
_FIRST_WINDOW_BYTES = 2**16 - 1
_WINDOW_BYTES = 2**20  # how far the peer may send ahead
_MAX_MESSAGE_BYTES = 100 * 2**20


def _frame(kind: _Frame, flags: int, stream: int, payload: bytes = b"") -> bytes:
    return len(payload).to_bytes(3) + bytes((kind, flags)) + stream.to_bytes(4) + payload


def _window_update(stream: int, size_bytes: int) -> bytes:
    return _frame(_Frame.WINDOW_UPDATE, 0, stream, size_bytes.to_bytes(4))


def _header(name: bytes, value: bytes) -> bytes:
    """A short header as HPACK writes it without its tables (RFC 7541, 6.2.2)."""
    return b"\0%c%b%c%b" % (len(name), name, len(value), value)


_NO_TABLE = b"\x20"
_OPENING = _NO_TABLE + _header(b":status", b"200") + _header(b"content-type", b"application/grpc")
_CLOSING = _header(b"grpc-status", b"0")


class Call:
    """A client's call, once it has begun. The service has one method, so its headers are not read.

    One thread receives, and one other may send. Both get OSError if the client leaves or errs.
    """

    def __init__(self, connection: TlsConnection) -> None:
        self._connection = connection
        self._stream = 0
        self._received = bytearray()
        self._unacknowledged_bytes = 0
        self._has_ended = False
        # What may still be sent, by the client's flow control.
        self._room = threading.Condition()
        self._connection_room_bytes = self._stream_room_bytes = _FIRST_WINDOW_BYTES
        self._initial_room_bytes = _FIRST_WINDOW_BYTES

        if connection.read(len(_PREFACE)) != _PREFACE:
            raise ConnectionError("the client does not speak HTTP/2")
        settings = _SETTING.pack(_MAX_CONCURRENT_STREAMS, 1)
        settings += _SETTING.pack(_INITIAL_WINDOW_SIZE, _WINDOW_BYTES)
        connection.write(
            _frame(_Frame.SETTINGS, 0, _CONNECTION, settings)
            + _window_update(_CONNECTION, _WINDOW_BYTES - _FIRST_WINDOW_BYTES)
        )
        while not self._stream:
            self._take_frame()
        connection.write(_frame(_Frame.HEADERS, _END_HEADERS, self._stream, _OPENING))

    def receive(self) -> Iterator[bytes]:
        """The client's messages, until it has sent its last."""
        try:
            while True:
                if (message := self._whole_message()) is not None:
                    yield message
                elif self._has_ended:
                    return
                else:
                    self._take_frame()
        finally:
            with self._room:
                self._has_ended = True
                self._room.notify()

    def send(self, message: bytes) -> None:
        rest = memoryview(_MESSAGE_HEAD.pack(False, len(message)) + message)
        while rest:
            size_bytes = self._take_room(min(len(rest), _FRAME_BYTES))
            self._connection.write(_frame(_Frame.DATA, 0, self._stream, bytes(rest[:size_bytes])))
            rest = rest[size_bytes:]

    def finish(self) -> None:
        """End the call with success, and tell the client to make no other on this connection."""
        self._connection.write(
            _frame(_Frame.HEADERS, _END_HEADERS | _END_STREAM, self._stream, _CLOSING)
            + _frame(_Frame.GOAWAY, 0, _CONNECTION, self._stream.to_bytes(4) + bytes(4))
        )

    def _take_room(self, wanted_bytes: int) -> int:
        """Wait until the client takes more data, and return how much of the wanted it takes."""
        with self._room:
            while (room := min(self._connection_room_bytes, self._stream_room_bytes)) <= 0:
                if self._has_ended:
                    raise ConnectionError("the client takes no more")
                self._room.wait()
            size_bytes = min(wanted_bytes, room)
            self._connection_room_bytes -= size_bytes
            self._stream_room_bytes -= size_bytes
        return size_bytes

    def _give_room(self, stream: int, size_bytes: int) -> None:
        with self._room:
            if stream == _CONNECTION:
                self._connection_room_bytes += size_bytes
            else:
                self._stream_room_bytes += size_bytes
            self._room.notify()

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

    def _take_frame(self) -> None:
        head = self._connection.read(9)
        kind, flags, stream = head[3], head[4], int.from_bytes(head[5:]) & _31_BITS
        payload = self._connection.read(int.from_bytes(head[:3]))
        if kind == _Frame.HEADERS:
            self._stream = self._stream or stream
        if kind in (_Frame.HEADERS, _Frame.DATA):
            if stream != self._stream:
                raise ConnectionError("the client made a second call")
            if kind == _Frame.DATA:
                self._take_data(flags, payload)
            self._has_ended = bool(flags & _END_STREAM)
        elif kind == _Frame.WINDOW_UPDATE:
            self._give_room(stream, int.from_bytes(payload) & _31_BITS)
        elif kind == _Frame.PING and not flags & _ACK:
            self._connection.write(_frame(_Frame.PING, _ACK, _CONNECTION, payload))
        elif kind == _Frame.SETTINGS and not flags & _ACK:
            self._take_settings(payload)
        elif kind == _Frame.RST_STREAM:
            raise ConnectionError("the client cancelled the call")

    def _take_data(self, flags: int, payload: bytes) -> None:
        is_padded = flags & _PADDED and payload
        self._received += payload[1 : len(payload) - payload[0]] if is_padded else payload
        self._unacknowledged_bytes += len(payload)
        if (used_bytes := self._unacknowledged_bytes) >= _WINDOW_BYTES // 2:
            self._unacknowledged_bytes = 0
            updates = (_window_update(each, used_bytes) for each in (_CONNECTION, self._stream))
            self._connection.write(b"".join(updates))

    def _take_settings(self, payload: bytes) -> None:
        """Only the window matters, since nothing that is sent comes near the other limits."""
        if len(payload) % _SETTING.size:
            raise ConnectionError("the client's settings are malformed")
        with self._room:
            for setting, value in _SETTING.iter_unpack(payload):
                if setting == _INITIAL_WINDOW_SIZE:
                    self._stream_room_bytes += value - self._initial_room_bytes
                    self._initial_room_bytes = value
            self._room.notify()
        self._connection.write(_frame(_Frame.SETTINGS, _ACK, _CONNECTION))
