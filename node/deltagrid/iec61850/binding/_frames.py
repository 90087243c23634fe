"""A GOOSE message, and its bytes after the Ethernet header (IEC 61850-8-1, annexes A and C)."""

import struct
from typing import NamedTuple

from .values import Value, decode, decode_time, elements, encode, integer_bytes, tagged, time_bytes

__all__ = ["GooseMessage", "decode_frame", "encode_frame"]

_HEAD = struct.Struct(">HHHH")  # APPID, length, and two reserved words
_PDU, _ALL_DATA = 0x61, 0xAB
_CONTROL, _TIME_TO_LIVE, _DATA_SET, _GO_ID, _TIME, _ST_NUM, _SQ_NUM = range(0x80, 0x87)
_SIMULATION, _REVISION, _NEEDS_COMMISSIONING, _COUNT = range(0x87, 0x8B)
_ORDER = (*range(_CONTROL, _COUNT + 1), _ALL_DATA)
_OPTIONAL = {_GO_ID: b"", _SIMULATION: b"\0", _NEEDS_COMMISSIONING: b"\0"}


class GooseMessage(NamedTuple):
    """The content of one GOOSE frame."""

    control: str  # the control block, such as "NodeLD0/LLN0$GO$Orders"
    data_set: str
    go_id: str
    app_id: int
    revision: int
    st_num: int  # rises with each change
    sq_num: int  # counts the repeats of one
    time_s: float  # of the change, by the publisher's clock
    time_to_live_ms: int
    test: bool  # simulated, or in need of commissioning
    values: tuple[Value, ...]


def encode_frame(message: GooseMessage) -> bytes:
    fields = (
        message.control.encode("ascii"),
        integer_bytes(message.time_to_live_ms),
        message.data_set.encode("ascii"),
        message.go_id.encode("ascii"),
        time_bytes(message.time_s),
        integer_bytes(message.st_num),
        integer_bytes(message.sq_num),
        bytes((message.test,)),
        integer_bytes(message.revision),
        b"\0",  # needs no commissioning
        integer_bytes(len(message.values)),
        b"".join(map(encode, message.values)),
    )
    pdu = tagged(_PDU, b"".join(map(tagged, _ORDER, fields)))
    return _HEAD.pack(message.app_id, _HEAD.size + len(pdu), message.test << 15, 0) + pdu


def decode_frame(payload: bytes) -> GooseMessage:
    """Raises ValueError, and nothing else, if the bytes are not a whole GOOSE message."""
    if len(payload) < _HEAD.size:
        raise ValueError("cut short")
    app_id, size, reserved, _ = _HEAD.unpack_from(payload)
    if size > len(payload):
        raise ValueError("cut short")
    tag, pdu = next(elements(payload[_HEAD.size : size]), (0, b""))  # a signature may follow it
    if tag != _PDU:
        raise ValueError("not a GOOSE message")
    given = list(elements(pdu))
    fields = _OPTIONAL | dict(given)
    tags = [tag for tag, _ in given]
    expected = [tag for tag in _ORDER if tag in tags or tag not in _OPTIONAL]
    if tags[: len(expected)] != expected or len(set(tags)) < len(tags):
        raise ValueError("a field is missing, unknown or out of place")
    values = decode(fields[_ALL_DATA])
    if len(values) != _number(fields[_COUNT]):
        raise ValueError("the count of values is wrong")
    flags = _number(fields[_SIMULATION]), _number(fields[_NEEDS_COMMISSIONING]), reserved >> 15
    return GooseMessage(
        control=fields[_CONTROL].decode("ascii"),
        data_set=fields[_DATA_SET].decode("ascii"),
        go_id=fields[_GO_ID].decode("ascii"),
        app_id=app_id,
        revision=_number(fields[_REVISION]),
        st_num=_number(fields[_ST_NUM]),
        sq_num=_number(fields[_SQ_NUM]),
        time_s=decode_time(fields[_TIME]),
        time_to_live_ms=_number(fields[_TIME_TO_LIVE]),
        test=any(flags),
        values=values,
    )


def _number(content: bytes) -> int:
    if not content or (number := int.from_bytes(content)) >> 32:
        raise ValueError("a number is empty, or has over 32 bits")
    return number
