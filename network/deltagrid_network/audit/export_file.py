"""The file that holds a Fabric channel's blocks, as bytes.

Its header counts the blocks, and is written last: an append that is cut short changes nothing.
"""

import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from ..databases import is_database
from ..ledger import NotALedgerError
from .chain import AuditError

__all__ = ["append_records", "count_records", "is_export", "read_records", "write_records"]

_MAGIC = b"deltagrid blocks"
_FORMAT_VERSION = 1
_HEADER = struct.Struct(">16sIQI")  # magic, version, blocks, CRC-32 of those
_FRAME = struct.Struct(">II")  # a block's length and CRC-32


def is_export(path: Path) -> bool:
    try:
        if not path.is_file() or is_database(path):
            return False
        with path.open("rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC
    except OSError:
        return False


def count_records(file: BinaryIO) -> int:
    """The number of blocks, as the header gives it. This leaves the position at the first."""
    file.seek(0)
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        raise AuditError(0, "it is missing: the file is cut short")
    _, version, count, _ = _HEADER.unpack(header)
    if version != _FORMAT_VERSION:
        raise NotALedgerError(
            f"{file.name}: its format is version {version}, "
            f"and this release reads {_FORMAT_VERSION}"
        )
    if header != _header(count):
        raise AuditError(0, "the file's header is damaged")
    return int(count)


def read_records(file: BinaryIO, first: int = 0, offset_bytes: int = 0) -> Iterator[bytes]:
    """Yield each encoded block. This leaves the file's position after the last.

    To start at a later block than 0, give its place in the file too.
    """
    count = count_records(file)
    if first:
        file.seek(offset_bytes)
    size_bytes = os.fstat(file.fileno()).st_size
    for number in range(first, count):
        frame = file.read(_FRAME.size)
        if len(frame) < _FRAME.size:
            raise AuditError(number, "it is missing: the file is cut short")
        length_bytes, checksum = _FRAME.unpack(frame)
        if length_bytes > size_bytes - file.tell():
            raise AuditError(number, "the file is damaged or cut short here")
        record = file.read(length_bytes)
        if zlib.crc32(record) != checksum:
            raise AuditError(number, "the file is damaged here")
        yield record


def write_records(file: BinaryIO, records: Iterable[bytes]) -> int:
    """Fill an empty file. Returns the number of blocks."""
    file.write(_header(0))
    return append_records(file, 0, records)


def append_records(file: BinaryIO, count: int, records: Iterable[bytes]) -> int:
    """Append all the blocks or none, and return the new total.

    The file's position must be after the `count` blocks that it already holds.
    """
    end = file.tell()
    file.truncate(end)
    try:
        for record in records:
            file.write(_FRAME.pack(len(record), zlib.crc32(record)) + record)
            count += 1
        _sync(file)
    except BaseException:
        file.truncate(end)
        raise
    file.seek(0)
    file.write(_header(count))
    _sync(file)
    return count


def _header(count: int) -> bytes:
    checksum = zlib.crc32(_HEADER.pack(_MAGIC, _FORMAT_VERSION, count, 0)[:-4])
    return _HEADER.pack(_MAGIC, _FORMAT_VERSION, count, checksum)


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
