"""Reading a record as a community's ledger format reads it.

Whatever format 3 adds to an older record has a field number from 30. An older format must treat
such a field as a release that never knew it does, even if it is malformed or displaces a `oneof`.
"""

from functools import cache
from typing import TypeVar

from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from . import records_pb2 as pb
from .signing import decode

__all__ = ["decode_known", "format_2_schema"]

_FIRST_FORMAT_3_FIELD = 30

_Record = TypeVar("_Record", bound=Message)


def decode_known(record_type: type[_Record], data: bytes, ledger_format: int) -> _Record:
    """Parse untrusted bytes, and drop every field that this ledger format does not know."""
    if ledger_format < 3:
        older = decode(_format_2_type(record_type.DESCRIPTOR.full_name), data)
        older.DiscardUnknownFields()
        return record_type.FromString(older.SerializeToString())
    record = decode(record_type, data)
    record.DiscardUnknownFields()
    return record


def format_2_schema() -> FileDescriptorProto:
    """`records.proto` without the fields that format 3 added to older records."""
    schema = FileDescriptorProto.FromString(pb.DESCRIPTOR.serialized_pb)
    for record in schema.message_type:
        kept = [field for field in record.field if field.number < _FIRST_FORMAT_3_FIELD]
        groups = [field.oneof_index + 1 for field in kept if field.HasField("oneof_index")]
        del record.field[:], record.oneof_decl[max(groups, default=0) :]
        record.field.extend(kept)
    return schema


@cache
def _format_2_type(name: str) -> type[Message]:
    pool = DescriptorPool()
    pool.AddSerializedFile(format_2_schema().SerializeToString())
    return GetMessageClass(pool.FindMessageTypeByName(name))
