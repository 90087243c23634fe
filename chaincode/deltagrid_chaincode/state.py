"""The key-value store that the contract runs on, and the keys it uses."""

from collections.abc import Iterator, Sequence
from typing import Protocol

__all__ = ["BOOKS_KEY", "COMMUNITY_KEY", "State", "read_ahead"]

COMMUNITY_KEY = "community"
BOOKS_KEY = "books"


class State(Protocol):
    """One transaction's view of the store, which behaves as Fabric's does.

    Reads never show the transaction's own writes. If anything that it read has changed by the time
    it commits, the transaction is invalid and none of its writes apply.
    """

    def get(self, key: str) -> bytes | None: ...

    def scan(self, first_key: str, end_key: str) -> Iterator[tuple[str, bytes]]:
        """Entries with `first_key <= key < end_key`, in key order."""
        ...

    def put(self, key: str, value: bytes) -> None: ...

    def delete(self, key: str) -> None: ...


def read_ahead(state: State, keys: Sequence[str]) -> None:
    """Name keys that are about to be read, for a store that can fetch them in one request.

    They count as read. Endorsers must agree on what was read, whatever their release or their
    store, so name only keys that the transaction reads for certain unless it is refused.
    """
    if fetch := getattr(state, "read_ahead", None):
        fetch(keys)
