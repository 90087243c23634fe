"""The files in which a peer or an orderer keeps a channel's blocks.

Each block follows its length. Fabric makes its index of them anew whenever it finds none.
"""

import io
import os
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import BinaryIO

from fabric_protos.common.common_pb2 import Block

from ..ledger import NotALedgerError

__all__ = ["BlockFiles", "varint", "write_blocks"]

_FILE_BYTES = 64 * 2**20


def varint(number: int) -> bytes:
    """A number in protobuf's form of seven bits to a byte."""
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + varint(number >> 7)


class BlockFiles:
    """Reads the blocks in one channel's folder. A block that was written in part is passed over."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def newest(self) -> Block | None:
        return self._last_up_to(2**64)

    def block(self, number: int) -> Block:
        block = self._last_up_to(number)
        if block is None or block.header.number != number:
            raise NotALedgerError(f"{self._folder}: block {number} is missing")
        return block

    def _last_up_to(self, number: int) -> Block | None:
        for path in sorted(self._folder.glob("blockfile_*"), reverse=True):
            with path.open("rb") as file:
                found = None
                for present, start, size in _places(file):
                    if present > number:
                        break
                    found = start, size
                if found:
                    file.seek(found[0])
                    try:
                        return _decoded(io.BytesIO(file.read(found[1])))
                    except (EOFError, OverflowError, ValueError):
                        raise NotALedgerError(f"{path}: is damaged") from None
        return None


def write_blocks(folder: Path, blocks: Iterable[Block]) -> None:
    """Write a channel's blocks, from the first, into a new folder."""
    folder.mkdir(parents=True)
    records = (_sized(_encoded(block)) for block in blocks)
    record = next(records, None)
    for number in count():
        if record is None:
            return
        with (folder / f"blockfile_{number:06}").open("wb") as file:
            while record is not None and file.tell() < _FILE_BYTES:
                file.write(record)
                record = next(records, None)
            file.flush()
            os.fsync(file.fileno())


def _places(file: BinaryIO) -> Iterator[tuple[int, int, int]]:
    """The number, start and size of each whole block in a file."""
    end = os.fstat(file.fileno()).st_size
    try:
        while (size := _number(file)) and (start := file.tell()) + size <= end:
            yield _number(file), start, size
            file.seek(start + size)
    except EOFError:
        return


def _number(file: BinaryIO) -> int:
    number = 0
    for shift in range(0, 64, 7):
        if not (byte := file.read(1)):
            break
        number |= (byte[0] & 0x7F) << shift
        if byte[0] < 0x80:
            return number
    raise EOFError


def _part(file: BinaryIO) -> bytes:
    size = _number(file)
    if len(part := file.read(size)) < size:
        raise EOFError
    return part


def _sized(part: bytes) -> bytes:
    return varint(len(part)) + part


def _decoded(file: BinaryIO) -> Block:
    block = Block()
    block.header.number = _number(file)
    block.header.data_hash, block.header.previous_hash = _part(file), _part(file)
    for parts in (block.data.data, block.metadata.metadata):
        parts.extend([_part(file) for _ in range(_number(file))])
    return block


def _encoded(block: Block) -> bytes:
    header = block.header
    pieces = [varint(header.number), _sized(header.data_hash), _sized(header.previous_hash)]
    for parts in (block.data.data, block.metadata.metadata):
        pieces += [varint(len(parts)), *map(_sized, parts)]
    return b"".join(pieces)
