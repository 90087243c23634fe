"""Modbus requests as bytes, and finding the answer that belongs to each. There is no I/O here.

pymodbus frames the bytes. Its clients are not used, because they import pyserial, and because on
a serial line they take any answer from the right unit.
"""

import struct
from typing import NamedTuple, Self

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

__all__ = ["Heard", "MalformedError", "Request", "RtuFrames", "TcpFrames", "refusal_in"]

_READS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_WRITE_COIL, _WRITE_REGISTER, _WRITE_REGISTERS = 5, 6, 16
_REFUSAL = 0x80  # added to the function code
_COIL_ON = 0xFF00
_TCP_HEADER = struct.Struct(">HHH")  # transaction, protocol, and the length of what follows
_TCP_LENGTHS = range(2, 255)
_CRC_BYTES = 2
_KEPT_BYTES = 512  # two of the longest frames
_TCP, _RTU = FramerSocket(DecodePDU(is_server=False)), FramerRTU(DecodePDU(is_server=False))


class MalformedError(Exception):
    """An answer that breaks the protocol. The message says how."""


class Request(NamedTuple):
    """One request to a unit. `count_read` is the number of values that a read asks for."""

    unit: int
    pdu: bytes
    count_read: int = 0

    @classmethod
    def read(cls, unit: int, table: str, address: int, count: int) -> Self:
        return cls(unit, struct.pack(">BHH", _READS[table], address, count), count)

    @classmethod
    def write_registers(cls, unit: int, address: int, words: list[int]) -> Self:
        head = _WRITE_REGISTERS, address, len(words), 2 * len(words)
        return cls(unit, struct.pack(f">BHHB{len(words)}H", *head, *words))

    @classmethod
    def write_register(cls, unit: int, address: int, word: int) -> Self:
        return cls(unit, struct.pack(">BHH", _WRITE_REGISTER, address, word))

    @classmethod
    def write_coil(cls, unit: int, address: int, value: bool) -> Self:
        return cls(unit, struct.pack(">BHH", _WRITE_COIL, address, _COIL_ON * value))

    @property
    def shapes(self) -> tuple[tuple[bytes, int], ...]:
        """How an answer and a refusal begin, each with its length."""
        refusal = bytes([self.pdu[0] | _REFUSAL]), 2
        if not self.count_read:
            return (self.pdu[:3], 5), refusal
        return (bytes([self.pdu[0], self._data_bytes]), 2 + self._data_bytes), refusal

    def values(self, answer: bytes) -> list[int]:
        """What an answer that is no refusal holds. Raises MalformedError."""
        if answer[0] != self.pdu[0]:
            raise MalformedError(f"it has function code {answer[0]}, not {self.pdu[0]}")
        if len(answer) < 2 or len(answer) < (2 + answer[1] if self.count_read else 5):
            raise MalformedError("it is cut short")
        if not self.count_read:
            return []
        if answer[1] != self._data_bytes:
            given = answer[1] * 8 if self._reads_bits else answer[1] / 2
            raise MalformedError(f"it gave {given:g} values, not {self.count_read}")
        if self._reads_bits:
            return [answer[2 + n // 8] >> n % 8 & 1 for n in range(self.count_read)]
        return list(struct.unpack_from(f">{self.count_read}H", answer, 2))

    @property
    def _reads_bits(self) -> bool:
        return self.pdu[0] in (_READS["coil"], _READS["discrete"])

    @property
    def _data_bytes(self) -> int:
        return (self.count_read + 7) // 8 if self._reads_bits else 2 * self.count_read


def refusal_in(request: Request, answer: bytes) -> int | None:
    """The exception code, if the answer is a refusal of this request."""
    return answer[1] if len(answer) > 1 and answer[0] == request.pdu[0] | _REFUSAL else None


class Heard(NamedTuple):
    """What some received bytes completed."""

    units: frozenset[int]  # those that answered anything, however late
    answer: bytes | None  # to the latest request


class TcpFrames:
    """The frames of one Modbus TCP connection. A number ties each answer to its request."""

    def __init__(self) -> None:
        self._buffer = b""
        self._number = self._unit = self._owed = 0

    @property
    def is_mid_frame(self) -> bool:
        return bool(self._buffer)

    def frame(self, request: Request, *, again: bool = False) -> bytes:
        """The bytes to send. A request that is sent `again` keeps its number."""
        if not again:
            self._number = _TCP.next_transaction_id(self._number)
        self._unit, self._owed = request.unit, self._owed + 1
        return _TCP.encode(request.pdu, request.unit, self._number)

    def feed(self, data: bytes) -> Heard:
        """Take in bytes. After MalformedError, the connection is of no more use."""
        self._buffer += data
        units, answer = set(), None
        while len(self._buffer) >= _TCP_HEADER.size:
            _, protocol, length = _TCP_HEADER.unpack_from(self._buffer)
            if protocol or length not in _TCP_LENGTHS:
                raise MalformedError("it is not Modbus TCP; does the gateway need rtu = true?")
            used, unit, number, pdu = _TCP.decode(self._buffer)
            if not used:
                break
            self._buffer, self._owed = self._buffer[used:], max(self._owed - 1, 0)
            # Some devices number every answer 0. That is safe only if no other answer is owed.
            is_latest = number == self._number or not (number or self._owed)
            if is_latest and self._unit in (unit, 0):
                answer = pdu
                units.add(self._unit)
            units.add(unit)
        return Heard(frozenset(units), answer)


class RtuFrames:
    """The frames of one serial line. An answer is known by its unit, its shape and its CRC.

    Noise, an adapter's echo and other units' answers may come before it.
    """

    is_mid_frame = False  # each request starts afresh

    def __init__(self) -> None:
        self._buffer = b""
        self._unit = 0
        self._owed: dict[int, Request] = {}

    def frame(self, request: Request, *, again: bool = False) -> bytes:
        self._buffer, self._unit = b"", request.unit
        self._owed[request.unit] = request
        return _RTU.encode(request.pdu, request.unit, 0)

    def feed(self, data: bytes) -> Heard:
        received = self._buffer + data
        self._buffer = received[-_KEPT_BYTES:]
        found = {unit: pdu for unit, it in self._owed.items() if (pdu := _answer(it, received))}
        self._owed = {unit: it for unit, it in self._owed.items() if unit not in found}
        return Heard(frozenset(found), found.get(self._unit))


def _answer(request: Request, received: bytes) -> bytes | None:
    for head, length in request.shapes:
        start = -1
        while (start := received.find(bytes([request.unit]) + head, start + 1)) >= 0:
            frame = received[start : start + 1 + length + _CRC_BYTES]
            pdu = frame[1 : 1 + length]
            if len(pdu) == length and frame == _RTU.encode(pdu, request.unit, 0):
                return pdu
    return None
