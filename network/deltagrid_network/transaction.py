"""Running the contract the way an endorser does: against a snapshot, noting reads and writes."""

from collections.abc import Iterator
from typing import Protocol

__all__ = ["Snapshot", "Trial", "Versioned", "Writes"]

Writes = dict[str, bytes | None]  # None deletes the key
Versioned = tuple[bytes, int]  # a value, and the block that wrote it


class Snapshot(Protocol):
    """The stored state at one moment, with the block that wrote each value."""

    def get(self, key: str) -> Versioned | None: ...

    def scan(self, first_key: str, end_key: str) -> list[tuple[str, Versioned]]: ...


class Trial:
    """The contract's State for one transaction. It notes reads and writes, and stores nothing."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.writes: Writes = {}
        self._snapshot = snapshot
        self._reads: dict[str, Versioned | None] = {}
        self._scans: dict[tuple[str, str], list[tuple[str, Versioned]]] = {}

    def get(self, key: str) -> bytes | None:
        entry = self._reads[key] = self._snapshot.get(key)
        return None if entry is None else entry[0]

    def scan(self, first_key: str, end_key: str) -> Iterator[tuple[str, bytes]]:
        entries = self._scans[first_key, end_key] = self._snapshot.scan(first_key, end_key)
        return ((key, value) for key, (value, _) in entries)

    def put(self, key: str, value: bytes) -> None:
        self.writes[key] = value

    def delete(self, key: str) -> None:
        self.writes[key] = None

    def is_stale(self, present: Snapshot) -> bool:
        """Whether anything that was read has been written since, or a range has gained a key."""
        return any(present.get(key) != entry for key, entry in self._reads.items()) or any(
            present.scan(*keys) != entries for keys, entries in self._scans.items()
        )
