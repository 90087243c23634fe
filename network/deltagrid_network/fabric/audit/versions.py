"""Which transaction last wrote each key, and so whether another's reads still hold."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from fabric_protos.ledger.rwset.kvrwset import kv_rwset_pb2 as kv
from fabric_protos.peer import transaction_pb2 as codes

__all__ = ["Access", "Versions"]

_Version = tuple[int, int]  # a block, and a place in it

_HASH_OF_NOTHING = hashlib.sha256().digest()


class Access(NamedTuple):
    """What a transaction read and wrote in one chaincode's namespace."""

    public: kv.KVRWSet
    collections: dict[str, kv.HashedRWSet]

    @property
    def writes_metadata(self) -> bool:
        return any(part.metadata_writes for part in (self.public, *self.collections.values()))

    @property
    def written_collections(self) -> list[str]:
        return [name for name, part in self.collections.items() if part.hashed_writes]

    @property
    def writes(self) -> bool:
        return bool(self.public.writes or self.written_collections or self.writes_metadata)


class Versions:
    """The version of every key, for finding transactions whose reads are out of date."""

    def __init__(self) -> None:
        # By namespace and collection. Private keys appear as their hashes.
        self._keys: defaultdict[tuple[str, str], dict[Any, _Version]] = defaultdict(dict)

    def saved(self) -> list[Any]:
        """Every key with its version, fit for JSON."""
        return [
            [*place, [[*_spelled(key), *version] for key, version in keys.items()]]
            for place, keys in self._keys.items()
        ]

    def restore(self, saved: list[Any]) -> None:
        for namespace, collection, keys in saved:
            self._keys[namespace, collection] = {
                bytes.fromhex(key) if is_hash else key: (block, place)
                for key, is_hash, block, place in keys
            }

    def verdict(self, accesses: dict[str, Access]) -> int:
        for namespace, (public, collections) in accesses.items():
            keys = self._keys[namespace, ""]
            if any(keys.get(read.key) != _version(read) for read in public.reads):
                return int(codes.MVCC_READ_CONFLICT)
            if not all(_range_holds(keys, query) for query in public.range_queries_info):
                return int(codes.PHANTOM_READ_CONFLICT)
            for name, private in collections.items():
                keys = self._keys[namespace, name]
                if any(keys.get(read.key_hash) != _version(read) for read in private.hashed_reads):
                    return int(codes.MVCC_READ_CONFLICT)
        return int(codes.VALID)

    def apply(self, accesses: dict[str, Access], version: _Version) -> None:
        for namespace, (public, collections) in accesses.items():
            kept = {w.key: bool(w.value) and not w.is_delete for w in public.writes}
            touched = [w.key for w in public.metadata_writes]
            _write(self._keys[namespace, ""], kept, touched, version)
            for name, private in collections.items():
                kept = {
                    w.key_hash: w.value_hash not in (b"", _HASH_OF_NOTHING) and not w.is_delete
                    for w in private.hashed_writes
                }
                touched = [w.key_hash for w in private.metadata_writes]
                _write(self._keys[namespace, name], kept, touched, version)


def _spelled(key: str | bytes) -> tuple[str, bool]:
    return (key.hex(), True) if isinstance(key, bytes) else (key, False)


def _write(
    keys: dict[Any, _Version], kept: dict[Any, bool], touched: Sequence[Any], version: _Version
) -> None:
    for key, stays in kept.items():
        if stays:
            keys[key] = version
        else:
            keys.pop(key, None)
    keys.update((key, version) for key in touched if key in keys)


def _version(read: Any) -> _Version | None:
    return (read.version.block_num, read.version.tx_num) if read.HasField("version") else None


def _range_holds(keys: dict[str, _Version], query: kv.RangeQueryInfo) -> bool:
    first, end = query.start_key, query.end_key
    # A scan that was left early ends at the last key that it saw, and includes it.
    last = None if query.itr_exhausted else end
    found = sorted(
        (key, version)
        for key, version in keys.items()
        if first <= key and (not end or key < end or key == last)
    )
    if not query.HasField("reads_merkle_hashes"):
        return found == [(read.key, _version(read)) for read in query.raw_reads.kv_reads]
    summary = query.reads_merkle_hashes
    claimed = summary.max_level, list(summary.max_level_hashes)
    return summary.max_degree >= 2 and _merkle_top(found, summary.max_degree) == claimed


def _merkle_top(found: Sequence[tuple[str, _Version]], degree: int) -> tuple[int, list[bytes]]:
    """The top level of the Merkle tree with which Fabric sums up a long scan, and its hashes.

    A node is closed when it has `degree + 1` parts.
    """
    width, level = degree + 1, 1
    reads = [kv.KVRead(key=k, version=kv.Version(block_num=b, tx_num=t)) for k, (b, t) in found]
    hashes = [
        hashlib.sha256(kv.QueryReads(kv_reads=reads[n : n + width]).SerializeToString()).digest()
        for n in range(0, len(reads), width)
    ]
    while len(hashes) > degree:
        nodes = [hashes[n : n + width] for n in range(0, len(hashes), width)]
        hashes = [n[0] if len(n) == 1 else hashlib.sha256(b"".join(n)).digest() for n in nodes]
        level += 1
    return level, hashes
