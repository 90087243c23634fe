"""Which transaction last wrote each key, and so whether another's reads still hold."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from fabric_protos.ledger.rwset.kvrwset import kv_rwset_pb2 as kv
from fabric_protos.peer import transaction_pb2 as codes

from .. import CHAINCODE

__all__ = ["Access", "Versions"]

_Version = tuple[int, int]  # a block, and a place in it

_HASH_OF_NOTHING = hashlib.sha256().digest()
_JUDGED = CHAINCODE, "_lifecycle", "lscc"  # the namespaces that the market's transactions read
_OWN_COLLECTION = re.compile("_implicit_org_[A-Za-z0-9_.-]+")
_MOST_PRIVATE_KEYS = 1000  # of one collection, which its owner may fill at will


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
    def writes_public(self) -> bool:
        """Whether it changes public records or their policies. No collection's name is empty."""
        return bool(
            self.public.writes or self.public.metadata_writes or "" in self.changed_collections
        )

    @property
    def changed_collections(self) -> list[str]:
        """Those whose records or policies it changes."""
        parts = self.collections.items()
        return [name for name, part in parts if part.hashed_writes or part.metadata_writes]

    @property
    def writes(self) -> bool:
        return bool(self.public.writes or self.written_collections or self.writes_metadata)


class Versions:
    """The version of every key, for finding transactions whose reads are out of date."""

    def __init__(self) -> None:
        # By namespace and collection. Private keys appear as their hashes.
        self._keys: defaultdict[tuple[str, str], dict[Any, _Version]] = defaultdict(dict)
        # Collections with writes that Fabric applies by rules of its own.
        self.unfollowed: set[tuple[str, str]] = set()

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

    def can_judge(self, accesses: dict[str, Access]) -> bool:
        """Whether `verdict` is sure to be a peer's, though one member may have made these up."""
        is_private = any(access.changed_collections for access in accesses.values())
        return all(
            namespace in _JUDGED
            and not (is_private and public.range_queries_info)
            and all(
                _OWN_COLLECTION.fullmatch(name) and (namespace, name) not in self.unfollowed
                for name, private in collections.items()
                if private.hashed_reads
            )
            for namespace, (public, collections) in accesses.items()
        )

    def unknown_write(self, namespace: str, access: Access) -> _Version | None:
        """A version that was read, and is newer than the last valid write of its key."""
        keys = self._keys.get((namespace, ""), {})
        for read in access.public.reads:
            if (version := _version(read)) and version > keys.get(read.key, version):
                return version
        return None

    def verdict(self, accesses: dict[str, Access]) -> int:
        for namespace, (public, collections) in accesses.items():
            keys = self._keys.get((namespace, ""), {})
            if any(keys.get(read.key) != _version(read) for read in public.reads):
                return int(codes.MVCC_READ_CONFLICT)
            if not all(_range_holds(keys, query) for query in public.range_queries_info):
                return int(codes.PHANTOM_READ_CONFLICT)
            for name, private in collections.items():
                keys = self._keys.get((namespace, name), {})
                if any(keys.get(read.key_hash) != _version(read) for read in private.hashed_reads):
                    return int(codes.MVCC_READ_CONFLICT)
        return int(codes.VALID)

    def apply(self, accesses: dict[str, Access], version: _Version) -> None:
        for namespace, access in accesses.items():
            if access.writes_public:
                kept = {w.key: bool(w.value) and not w.is_delete for w in access.public.writes}
                touched = [w.key for w in access.public.metadata_writes]
                _write(self._keys[namespace, ""], kept, touched, version)
            for name in filter(None, access.changed_collections):
                self._write_private((namespace, name), access.collections[name], version)

    def _write_private(
        self, place: tuple[str, str], private: kv.HashedRWSet, version: _Version
    ) -> None:
        if place in self.unfollowed:
            return
        writes, keys = private.hashed_writes, self._keys[place]
        kept = {
            w.key_hash: w.value_hash not in (b"", _HASH_OF_NOTHING) and not w.is_delete
            for w in writes
        }
        if (
            private.metadata_writes
            or len(kept) < len(writes)
            or len(keys) + len(kept) > _MOST_PRIVATE_KEYS
            or any(w.is_purge or len(w.key_hash) != len(_HASH_OF_NOTHING) for w in writes)
        ):
            self.unfollowed.add(place)
            del self._keys[place]
        else:
            _write(keys, kept, (), version)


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
