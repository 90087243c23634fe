"""The first files of a Raft orderer that starts over: etcd's write-ahead log and snapshot.

Left to itself, an emptied orderer either founds a new cluster, or stops when the leader reminds it
of entries that it once had. These files start it in a term later than any so far. The leader then
steps down, and the next one asks afresh what each orderer has.

Blocks do not record the term. So a term made here has the ledger's height in its upper half and
the time in its lower half, while an election only ever adds one.
"""

import time
from functools import cache

from fabric_protos.common import common_pb2 as common
from fabric_protos.orderer.etcdraft.metadata_pb2 import BlockMetadata

from . import CHANNEL
from .block_files import varint
from .history import orderers_note

__all__ = ["leading_files", "listening_files"]

_METADATA, _ENTRY, _STATE, _CRC, _SNAPSHOT = range(1, 6)  # the kinds of record in the log
_CHANGE_OF_VOTERS, _ADD_VOTER = 1, 0
_LOG = f"wal/{CHANNEL}/{0:016x}-{0:016x}.wal"
# Beyond any entry in a former log, so that an orderer which still has one takes the snapshot.
_INDEX_GAP = 2**20


def listening_files(height: int) -> dict[str, bytes]:
    """The files of an orderer that can vote, but stand for leader only once it has been taught."""
    return {_LOG: _log([(_STATE, _state(height, 0))])}


def leading_files(newest: common.Block) -> dict[str, bytes]:
    """The files of an orderer that has every block up to `newest`, and can teach the others."""
    noted = common.Metadata.FromString(orderers_note(newest).consenter_metadata).value
    raft, height = BlockMetadata.FromString(noted), newest.header.number + 1
    index, term = raft.raft_index + _INDEX_GAP, height << 32
    voters = b"".join(_message(voter) for voter in raft.consenter_ids)
    snapshot = _message(newest.SerializeToString(), _message(voters, index, term))
    # Fabric notes the voters only when they change. An orderer that took the snapshot alone could
    # not teach the next one, so the log goes on by adding a voter that is there already.
    change = _message(0, _ADD_VOTER, raft.consenter_ids[0])
    records = [
        (_SNAPSHOT, _message(index, term, voters)),
        (_ENTRY, _message(_CHANGE_OF_VOTERS, term, index + 1, change)),
        (_STATE, _state(height, index + 1)),
    ]
    name = f"snapshots/{CHANNEL}/{term:016x}-{index:016x}.snap"
    return {name: _message(_crc(snapshot), snapshot), _LOG: _log(records)}


def _state(height: int, committed: int) -> bytes:
    return _message((height << 32) + int(time.time()), 0, committed)


def _log(records: list[tuple[int, bytes]]) -> bytes:
    log, crc = b"", 0
    for kind, data in [(_CRC, b""), (_METADATA, b""), (_SNAPSHOT, _message(0, 0)), *records]:
        crc = _crc(data, crc)
        record = _message(kind, crc, data)
        padding = -len(record) % 8
        size = len(record) | (0x80 | padding) << 56 if padding else len(record)
        log += size.to_bytes(8, "little") + record + bytes(padding)
    return log


def _message(*fields: int | bytes) -> bytes:
    """A protobuf message whose fields are numbered from 1."""
    return b"".join(
        varint(number << 3) + varint(field)
        if isinstance(field, int)
        else varint(number << 3 | 2) + varint(len(field)) + field
        for number, field in enumerate(fields, 1)
    )


def _crc(data: bytes, before: int = 0) -> int:
    """The CRC-32C of the data, going on from that of the data before it."""
    crc = before ^ 0xFFFFFFFF
    for byte in data:
        crc = _crc_of_byte((crc ^ byte) & 0xFF) ^ crc >> 8
    return crc ^ 0xFFFFFFFF


@cache
def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return crc
