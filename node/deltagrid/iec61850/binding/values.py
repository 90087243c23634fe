"""Python values and their BER form, which MMS and GOOSE share.

BOOLEAN is bool; integers and Enum are int; FLOAT32 and FLOAT64 are float; strings are str; octet
strings are bytes; Quality and Dbpos are int, and are read as the classes here; Timestamp is Unix
time in seconds; a structure or an array is a tuple.
"""

import math
import struct
from collections.abc import Iterator
from enum import IntEnum, IntFlag
from functools import cache
from typing import TypeAlias

from ..model import Attribute

__all__ = [
    "Dbpos",
    "Quality",
    "Timestamp",
    "Value",
    "decode",
    "decode_bits",
    "decode_one",
    "decode_time",
    "elements",
    "encode",
    "encode_as",
    "integer_bytes",
    "is_finite",
    "tagged",
    "time_bytes",
]

Value: TypeAlias = "bool | int | float | str | bytes | tuple[Value, ...] | None"
"""None is a part that the server would not give, or one of a type that IEC 61850 does not use."""


class Quality(IntFlag):
    """A value's quality flags. The two lowest bits are one field, so test it with `is_good`."""

    GOOD = 0
    RESERVED = 1
    INVALID = 2
    QUESTIONABLE = 3
    OVERFLOW = 4
    OUT_OF_RANGE = 8
    BAD_REFERENCE = 16
    OSCILLATORY = 32
    FAILURE = 64
    OLD_DATA = 128
    INCONSISTENT = 256
    INACCURATE = 512
    SUBSTITUTED = 1024
    TEST = 2048
    OPERATOR_BLOCKED = 4096

    @property
    def is_good(self) -> bool:
        """Whether the value is valid, and not from a test."""
        return not self._value_ & 0x803


class Dbpos(IntEnum):
    """The position of a switch, as a double-point status gives it."""

    INTERMEDIATE = 0
    OFF = 1
    ON = 2
    BAD = 3


class _Bits(int):
    """Any other bit string, such as TrgOps. Its type tells it from a measured number."""


class Timestamp(float):
    """Unix time in seconds."""

    clock_is_good = True  # its source neither failed nor lost synchronisation


_ARRAY, _STRUCTURE, _BOOLEAN, _BITS, _INTEGER, _UNSIGNED, _FLOAT = 0xA1, 0xA2, *range(0x83, 0x88)
_OCTETS, _VISIBLE, _ENTRY_TIME, _UNICODE, _TIME = 0x89, 0x8A, 0x8C, 0x90, 0x91
_FLOAT_FORMS = (5, b"\x08"), (9, b"\x0b")  # the size in bytes, and the exponent's in bits
_MAX_INTEGER_BYTES = 16
_MAX_DEPTH = 16
_ENTRY_TIME_EPOCH_S = 441_763_200  # 1984

_SIGNED_BITS = {"Enum": 8, "INT128": 64} | {f"INT{bits}": bits for bits in (8, 16, 24, 32, 64)}
_UNSIGNED_BITS = {f"INT{bits}U": bits for bits in (8, 16, 24, 32)}
_STRING_BITS = {"Dbpos": 2, "Tcmd": 2, "Check": 2, "TrgOps": 6, "OptFlds": 10, "Quality": 13}
_TEXT_BYTES = {"ObjRef": 129, "Currency": 3, "Unicode255": 255} | {
    f"VisString{size}": size for size in (32, 64, 65, 129, 255)
}
_OCTET_BYTES = {"Octet64": 64, "Octet16": 16, "Octet6": 6, "EntryID": 8}


def tagged(tag: int, content: bytes) -> bytes:
    size = len(content)
    if size < 0x80:
        return bytes((tag, size)) + content
    width = (size.bit_length() + 7) // 8
    return bytes((tag, 0x80 | width)) + size.to_bytes(width) + content


def elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each tag with its content. Raises ValueError where the data is cut short."""
    at, end = 0, len(data)
    while at < end:
        if at + 2 > end:
            raise ValueError("cut short")
        tag, size = data[at], data[at + 1]
        if size == 0x80 or tag & 0x1F == 0x1F:
            raise ValueError("an open length or a long tag, which IEC 61850 does not use")
        at += 2
        if size & 0x80:
            width = size & 0x7F
            size = int.from_bytes(data[at : at + width])
            at += width
        if at + size > end:
            raise ValueError("cut short")
        yield tag, data[at : at + size]
        at += size


def decode(data: bytes, depth: int = 0) -> tuple[Value, ...]:
    """The values that follow each other in `data`. Raises ValueError if it is malformed."""
    if depth > _MAX_DEPTH:
        raise ValueError("nested too deeply")
    return tuple([_decode(tag, content, depth) for tag, content in elements(data)])


def decode_one(data: bytes) -> Value:
    """The one value in `data`, or None if it is malformed."""
    try:
        (value,) = decode(data)
    except ValueError:
        return None
    return value


def decode_bits(data: bytes) -> str:
    """A bit string as its digits, first bit first. Raises ValueError for anything else."""
    ((tag, content),) = elements(data)
    if tag != _BITS or not content:
        raise ValueError("not a bit string")
    digits = "".join(f"{byte:08b}" for byte in content[1:])
    return digits[: len(digits) - content[0]]


def _decode(tag: int, content: bytes, depth: int) -> Value:
    if tag in (_STRUCTURE, _ARRAY):
        return decode(content, depth + 1)
    if tag == _FLOAT and (len(content), content[:1]) in _FLOAT_FORMS:
        return float(struct.unpack(">xf" if len(content) == 5 else ">xd", content)[0])
    if tag in (_INTEGER, _UNSIGNED) and 0 < len(content) <= _MAX_INTEGER_BYTES:
        return int.from_bytes(content, signed=tag == _INTEGER)
    if tag == _BITS and len(content) > 1 and content[0] < 8:
        size, bits = 8 * len(content) - 8 - content[0], int.from_bytes(content[1:]) >> content[0]
        if size in (13, 14):  # some devices add a fourteenth bit
            return _quality(bits >> size - 13)
        return Dbpos(bits) if size == 2 else _Bits(bits)
    if tag == _TIME:
        return decode_time(content)
    if tag == _BOOLEAN and len(content) == 1:
        return any(content)
    if tag == _OCTETS:
        return content
    if tag in (_VISIBLE, _UNICODE):
        return content.decode(errors="replace")
    if tag == _ENTRY_TIME and len(content) in (4, 6):
        days, ms = int.from_bytes(content[4:6]), int.from_bytes(content[:4])
        return Timestamp(_ENTRY_TIME_EPOCH_S + days * 86_400 + ms / 1000)
    return None


@cache
def _quality(bits: int) -> Quality:
    return Quality(_reversed_quality(bits))


def _reversed_quality(bits: int) -> int:
    return int(f"{bits:013b}"[::-1], 2)


def decode_time(content: bytes) -> Timestamp:
    if len(content) != 8:
        raise ValueError("a time has eight bytes")
    time_s = Timestamp(int.from_bytes(content[:7]) / 2**24)
    if content[7] & 0x60:
        time_s.clock_is_good = False
    return time_s


def time_bytes(time_s: float) -> bytes:
    accurate_bits = 10  # a millisecond
    return round(time_s * 2**24).to_bytes(7) + bytes((accurate_bits,))


def integer_bytes(number: int) -> bytes:
    return number.to_bytes((number + (number < 0)).bit_length() // 8 + 1, signed=True)


def is_finite(value: Value) -> bool:
    if isinstance(value, tuple):
        return all(map(is_finite, value))
    return not isinstance(value, float) or math.isfinite(value)


def encode(value: Value) -> bytes:
    """Encode a value as BER, by its Python type alone: a float is a FLOAT32, an int is signed."""
    if isinstance(value, tuple):
        return tagged(_STRUCTURE, b"".join(map(encode, value)))
    for python_type, basic_type in (
        (bool, "BOOLEAN"),
        (Quality, "Quality"),
        (Dbpos, "Dbpos"),
        (Timestamp, "Timestamp"),
        (int, "INT64"),
        (float, "FLOAT32"),
        (str, "VisString255"),
        (bytes, "Octet64"),
    ):
        if isinstance(value, python_type):
            return _encode_basic(basic_type, value)
    raise ValueError(f"{value!r} has no IEC 61850 type")


def encode_as(attribute: Attribute, value: Value) -> bytes:
    """Encode a value as BER, in an attribute's type. Raises ValueError if it does not fit.

    A plain number may stand for an AnalogueValue.
    """
    if not attribute.count:
        return _encode_element(attribute, value)
    if not isinstance(value, tuple) or len(value) != attribute.count:
        raise ValueError(f"{attribute.name} takes {attribute.count} values")
    return tagged(_ARRAY, b"".join([_encode_element(attribute, item) for item in value]))


def _encode_element(attribute: Attribute, value: Value) -> bytes:
    children = attribute.children
    if not children:
        return _encode_basic(attribute.type, value)
    if isinstance(value, int | float) and math.isfinite(value):
        analogue = {"i": round(value), "f": value}
        value = tuple(analogue.get(child.name) for child in children)
    if not isinstance(value, tuple) or len(value) != len(children):
        raise ValueError(f"{attribute.name} takes {len(children)} values")
    return tagged(_STRUCTURE, b"".join(map(encode_as, children, value)))


def _encode_basic(kind: str, value: Value) -> bytes:
    if isinstance(value, int | float):
        try:
            if encoded := _encode_number(kind, value):
                return encoded
        except (OverflowError, ValueError):
            pass
    elif isinstance(value, str) and len(value) <= _TEXT_BYTES.get(kind, -1) and "\0" not in value:
        if kind == "Unicode255":
            return tagged(_UNICODE, value.encode(errors="replace"))
        return tagged(_VISIBLE, value.encode("ascii", errors="replace"))
    elif isinstance(value, bytes) and len(value) <= _OCTET_BYTES.get(kind, -1):
        return tagged(_OCTETS, value)
    raise ValueError(f"{value!r} does not fit {kind}")


def _encode_number(kind: str, value: float) -> bytes | None:
    if kind == "FLOAT32":
        return struct.pack(">BBBf", _FLOAT, 5, 8, value)
    if kind == "FLOAT64":
        return struct.pack(">BBBd", _FLOAT, 9, 11, value)
    if kind == "Timestamp":
        return tagged(_TIME, time_bytes(value))
    number = int(value)
    if number != value:
        return None
    if (size := _STRING_BITS.get(kind)) and 0 <= number < 1 << size:
        bits = _reversed_quality(number) if kind == "Quality" else number
        padding = -size % 8
        return tagged(_BITS, bytes((padding,)) + (bits << padding).to_bytes((size + 7) // 8))
    if (size := _SIGNED_BITS.get(kind)) and -(1 << size - 1) <= number < 1 << size - 1:
        return tagged(_INTEGER, integer_bytes(number))
    if (size := _UNSIGNED_BITS.get(kind)) and 0 <= number < 1 << size:
        return tagged(_UNSIGNED, integer_bytes(number))
    if kind == "BOOLEAN" and number in (0, 1):
        return bytes((_BOOLEAN, 1, number))
    return None
