"""A node's own records, written in batches to spare an SD card."""

import fcntl
import json
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..agent.backlog import Backlog, MeteredSlot
from ..devices.site import Metering
from ..model.errors import InputError

__all__ = ["STORE_FILE", "Checkpoint", "Store", "StoreInUseError", "encode"]

STORE_FILE = "node.db"

_FILE_VERSION = 2
_APPLICATION_ID = int.from_bytes(b"dgnd")
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = 1;
CREATE TABLE checkpoint (id INTEGER PRIMARY KEY CHECK (id = 1), json BLOB NOT NULL);
CREATE TABLE slots (
    slot INTEGER PRIMARY KEY,
    pv_milliwh INTEGER NOT NULL,
    demand_milliwh INTEGER NOT NULL,
    flex_milliwh INTEGER NOT NULL,
    battery_milliwh INTEGER NOT NULL,
    estimated INTEGER NOT NULL
);
COMMIT;
"""
# Version 2 keeps the backlog's slots in the table alone, and has room for further loads.
_TO_VERSION_2 = "BEGIN; ALTER TABLE slots ADD COLUMN others; PRAGMA user_version = 2; COMMIT;"
_PAGE_ROWS = 4096


class StoreInUseError(InputError):
    """Another node is using the store. Two nodes would each report the same energy."""


@dataclass
class Checkpoint:
    """A node's metering and backlog at one moment, as they are saved.

    After a restart, what followed is found again in the devices' counters and on the ledger.
    """

    member: str
    community_id: str  # in hex; empty until the ledger has been reached
    time_s: float
    metering: Metering
    backlog: Backlog
    stored_slots: int = 0  # of the backlog's last slots, which the table holds in its place
    assets: dict[str, dict[str, Any]] = field(default_factory=dict)  # their memories, by role


_CHECKPOINT = TypeAdapter(Checkpoint)


def encode(checkpoint: Checkpoint) -> bytes:
    return _CHECKPOINT.dump_json(checkpoint)


class Store:
    """A node's SQLite file, with its checkpoint and metered slots. Only one node may open it."""

    def __init__(self, folder: Path, *, durable: bool = True) -> None:
        self.path = folder / STORE_FILE
        self._lock = threading.Lock()
        with ExitStack() as opened:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                lock_file = opened.enter_context((folder / "lock").open("a"))
                fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._connection = sqlite3.connect(self.path, check_same_thread=False)
                opened.callback(self._connection.close)
                self._prepare(durable)
            except BlockingIOError:
                raise StoreInUseError(f"{folder}: another node is running on it") from None
            except (OSError, sqlite3.Error) as error:
                raise InputError(f"{self.path}: cannot be opened: {error}") from None
            self.close = opened.pop_all().close

    def load(self) -> Checkpoint | None:
        try:
            row = self._connection.execute("SELECT json FROM checkpoint").fetchone()
            saved = _CHECKPOINT.validate_json(row[0]) if row else None
            if saved and (count := saved.stored_slots):
                end_slot = saved.backlog.end_slot
                saved.backlog.slots = self.slots(end_slot - count, end_slot)
                if len(saved.backlog) != count:
                    raise sqlite3.DatabaseError("slots are missing")
            return saved
        except (sqlite3.Error, ValidationError):
            raise InputError(
                f"{self.path}: is damaged; restore a backup, or move it away to start afresh"
            ) from None

    def save(self, encoded_checkpoint: bytes, slots: Sequence[MeteredSlot]) -> None:
        rows = (
            (*m, json.dumps(it) if (it := getattr(m, "others_milliwh", 0)) else None) for m in slots
        )
        with self._lock, self._connection as connection:
            connection.execute("REPLACE INTO checkpoint VALUES (1, ?)", (encoded_checkpoint,))
            connection.executemany("REPLACE INTO slots VALUES (?, ?, ?, ?, ?, ?, ?)", rows)

    def slots(self, first_slot: int, end_slot: int) -> list[MeteredSlot]:
        """The slots in a range, as this home metered them. The ledger decides the bill."""
        return [MeteredSlot(*row) for row in self.rows(first_slot, end_slot)]

    def rows(self, first_slot: int, end_slot: int) -> Iterator[tuple[Any, ...]]:
        """The fields of those slots, read a page at a time so that a save need not wait."""
        query = "SELECT * FROM slots WHERE slot >= ? AND slot < ? ORDER BY slot LIMIT ?"
        while True:
            with self._lock:
                page = self._connection.execute(
                    query, (first_slot, end_slot, _PAGE_ROWS)
                ).fetchall()
            for row in page:
                yield *row[:5], bool(row[5]), *([json.loads(row[6])] if row[6] else ())
            if len(page) < _PAGE_ROWS:
                return
            first_slot = page[-1][0] + 1

    def _prepare(self, durable: bool) -> None:
        execute = self._connection.execute
        if not execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            self._connection.executescript(_SCHEMA)
        marks = "application_id", "user_version"
        found = [execute(f"PRAGMA {name}").fetchone()[0] for name in marks]
        if found == [_APPLICATION_ID, 1]:
            self._connection.executescript(_TO_VERSION_2)
        elif found != [_APPLICATION_ID, _FILE_VERSION]:
            raise InputError(f"{self.path}: is not a node's store of format 1 or {_FILE_VERSION}")
        execute("PRAGMA journal_mode = WAL")
        execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
