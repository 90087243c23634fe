"""Reading a protobuf message as Fabric does, whoever encoded it.

Go and Python disagree about odd encodings: Go reads padded tags and deeply nested unknown fields,
and Python reads numbers that overflow. A member chooses the encoding of what it sends, so Go's
reading must hold here too.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError, Message

__all__ = ["BYTES", "Field", "decode", "fields", "last_bytes"]

_Message = TypeVar("_Message", bound=Message)

_VARINT, _FIXED_64, BYTES, _GROUP, _GROUP_END, _FIXED_32 = range(6)
_SIZED = FieldDescriptor.TYPE_STRING, FieldDescriptor.TYPE_BYTES, FieldDescriptor.TYPE_MESSAGE
_MOST_FIELD = 2**29 - 1
_MOST_FIELD_IN_GROUP = 2**31 - 1
_MOST_GROUPS = 10_001  # inside each other
_MOST_MESSAGES = 90  # likewise; Python stops at 100, and nothing that the audit needs is so deep


class Field(NamedTuple):
    """One field of a message. The content of a field of bytes is without its length."""

    number: int
    wire_type: int
    content: bytes


def decode(kind: type[_Message], encoded: bytes) -> _Message:
    """The message without its unknown fields. Raises DecodeError where Fabric would fail."""
    with suppress(DecodeError):
        message = kind.FromString(encoded)
        message.DiscardUnknownFields()
        if message.SerializeToString() == encoded:
            return message
    message = kind.FromString(_tidied(kind.DESCRIPTOR, encoded, 0))
    message.DiscardUnknownFields()
    return message


def last_bytes(encoded: bytes, number: int) -> bytes:
    """One field of bytes, whatever the other fields hold."""
    found = b""
    for field in fields(encoded):
        if field[:2] == (number, BYTES):
            found = field.content
    return found


def fields(encoded: bytes) -> Iterator[Field]:
    """A message's own fields, but for groups, which none of Fabric's messages has."""
    place, size = 0, len(encoded)
    groups: list[int] = []
    while place < size:
        tag, start = _varint(encoded, place)
        number, wire_type = tag >> 3, tag & 7
        if not 0 < number <= (_MOST_FIELD_IN_GROUP if groups else _MOST_FIELD):
            raise DecodeError("a field has an impossible number")
        if wire_type == BYTES:
            length, start = _varint(encoded, start)
            place = start + length
        elif wire_type == _VARINT:
            place = _varint(encoded, start)[1]
        elif wire_type in (_FIXED_64, _FIXED_32):
            place = start + (8 if wire_type == _FIXED_64 else 4)
        elif wire_type == _GROUP and len(groups) < _MOST_GROUPS:
            groups.append(number)
            place = start
            continue
        elif wire_type == _GROUP_END and groups and groups.pop() == number:
            place = start
            continue
        else:
            raise DecodeError("a field has an impossible type")
        if not groups and place <= size:
            yield Field(number, wire_type, encoded[start:place])
    if groups or place > size:
        raise DecodeError("a field is cut short")


def _tidied(descriptor: Any, encoded: bytes, depth: int) -> bytes:
    """The known fields, each in its shortest form."""
    if depth > _MOST_MESSAGES:
        raise DecodeError("messages are nested too deeply")
    known, tidy = dict(descriptor.fields_by_number), bytearray()
    entries: dict[tuple[int, bytes], bytes] = {}  # of maps, in which the last of a key counts

    def add(number: int, wire_type: int, content: bytes) -> None:
        tidy.extend(_encoded(number << 3 | wire_type))
        if wire_type == BYTES:
            if inner := known[number].message_type:
                content = _tidied(inner, content, depth + 1)
            tidy.extend(_encoded(len(content)))
        tidy.extend(content)

    for number, wire_type, content in fields(encoded):
        field = known.get(number)
        if not field or (field.type in _SIZED and wire_type != BYTES):
            continue
        if _is_map(field):
            entries[number, last_bytes(content, 1)] = content
        else:
            add(number, wire_type, content)
    for (number, _), content in entries.items():
        add(number, BYTES, content)
    return bytes(tidy)


def _is_map(field: FieldDescriptor) -> bool:
    return bool(field.message_type and field.message_type.GetOptions().map_entry)


def _varint(encoded: bytes, place: int) -> tuple[int, int]:
    """A number, and the place after it."""
    if place < len(encoded) and (first := encoded[place]) < 0x80:
        return first, place + 1
    number = 0
    for count, byte in enumerate(encoded[place : place + 10]):
        number |= (byte & 0x7F) << 7 * count
        if byte < 0x80 and number < 2**64:
            return number, place + count + 1
    raise DecodeError("a number is too long, or cut short")


def _encoded(number: int) -> bytes:
    septets = bytearray()
    while number >= 0x80:
        septets.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*septets, number])
