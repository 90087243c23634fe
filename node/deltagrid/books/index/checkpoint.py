"""What the index keeps so that verifying can go on after its last block."""

import hashlib
import sqlite3
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from deltagrid_network.audit.chain import Bookmark
from deltagrid_network.audit.replay import Replay
from deltagrid_network.transaction import Versioned

from .checksums import DamagedIndexError
from .schema import pack, unpack

__all__ = ["Checkpoint", "StoredIds", "read_checkpoint", "write_checkpoint"]


class Checkpoint(NamedTuple):
    """The replay, the chain's checker and the savings, all after the same block."""

    replay: Replay
    chain: Bookmark | None
    savings: list[Any]


class StoredIds:
    """The ids that a Fabric channel has used, kept in the index instead of in memory."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def __contains__(self, transaction_id: str) -> bool:
        query = "SELECT 1 FROM used_ids WHERE id = ?"
        return self._connection.execute(query, (transaction_id,)).fetchone() is not None

    def update(self, transaction_ids: Iterable[str]) -> None:
        self._connection.executemany("REPLACE INTO used_ids VALUES (?)", zip(transaction_ids))


def write_checkpoint(
    connection: sqlite3.Connection, checkpoint: Checkpoint, changed_keys: Iterable[str]
) -> None:
    """Write it in the open transaction, so that it always fits the rest of the index."""
    replay, chain, savings = checkpoint
    for key in changed_keys:
        if entry := replay.records.get(key):
            connection.execute("REPLACE INTO records VALUES (?, ?, ?)", (key, *entry))
        else:
            connection.execute("DELETE FROM records WHERE name = ?", (key,))
    packed = pack([replay.bookmark(), chain, savings, _seal(connection, replay.records)])
    connection.execute("REPLACE INTO checkpoint VALUES (0, ?)", (packed,))


def read_checkpoint(connection: sqlite3.Connection) -> Checkpoint | None:
    """The checkpoint, or None if the index is empty. Raises DamagedIndexError."""
    stored = connection.execute("SELECT packed FROM checkpoint").fetchone()
    if not stored:
        if connection.execute("SELECT 1 FROM blocks").fetchone():
            raise DamagedIndexError("its checkpoint is missing")
        return None
    bookmark, chain, savings, seal = unpack(stored[0])
    rows = connection.execute("SELECT name, value, block FROM records")
    records = {name: (value, block) for name, value, block in rows}
    if seal != _seal(connection, records):
        raise DamagedIndexError("its records do not fit its checkpoint")
    return Checkpoint(Replay.resumed(bookmark, records), chain, savings)


def _seal(connection: sqlite3.Connection, records: Mapping[str, Versioned]) -> str:
    """A digest of the contract's state, the head and the corrections. It reveals accidents only."""
    head = connection.execute("SELECT * FROM blocks ORDER BY number DESC LIMIT 1").fetchall()
    corrections = connection.execute("SELECT * FROM corrections ORDER BY rowid").fetchall()
    digest = hashlib.sha256(repr((head, corrections)).encode())
    try:
        for key, (value, block) in sorted(records.items()):
            digest.update(f"{key} {block} {len(value)}".encode() + value)
    except TypeError:
        raise DamagedIndexError("a record is of the wrong type") from None
    return digest.hexdigest()
