"""The file format: a table of hash-chained blocks, and the state that they lead to."""

import hashlib
import sqlite3
import struct
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from ..ledger import NotALedgerError
from ..transaction import Versioned, Writes

__all__ = [
    "NO_HASH",
    "SCHEMA",
    "StoredBlock",
    "StoredState",
    "block_hash",
    "connect",
    "decode_writes",
    "encode_writes",
    "is_well_formed",
    "journal_files",
]

NO_HASH = bytes(32)

_FILE_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"dgrd")
_LENGTH = struct.Struct(">I")

SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_FILE_VERSION};
CREATE TABLE blocks (
    number INTEGER PRIMARY KEY,
    previous_hash BLOB NOT NULL,
    function TEXT NOT NULL,
    payload BLOB NOT NULL,
    writes BLOB NOT NULL,
    event BLOB NOT NULL,
    hash BLOB NOT NULL,
    signature BLOB NOT NULL
);
CREATE TABLE state (
    key TEXT PRIMARY KEY,
    value BLOB NOT NULL,
    block INTEGER NOT NULL
) WITHOUT ROWID;
"""


class StoredBlock(NamedTuple):
    """A block, which holds one transaction. The charter's ledger key signs its hash."""

    number: int
    previous_hash: bytes
    function: str
    payload: bytes
    writes: bytes
    event: bytes
    hash: bytes
    signature: bytes


def _framed(parts: Iterable[bytes]) -> bytes:
    return b"".join(_LENGTH.pack(len(part)) + part for part in parts)


def block_hash(
    number: int, previous_hash: bytes, function: str, payload: bytes, writes: bytes, event: bytes
) -> bytes:
    parts = (b"%d" % number, previous_hash, function.encode(), payload, writes, event)
    return hashlib.sha256(_framed(parts)).digest()


def encode_writes(writes: Writes) -> bytes:
    """Encode writes: keys in order, each followed by `=` and its value, or nothing if deleted."""
    return _framed(
        part
        for key, value in sorted(writes.items())
        for part in (key.encode(), b"" if value is None else b"=" + value)
    )


def decode_writes(encoded: bytes) -> Writes:
    """Decode writes. Raises ValueError unless `encode_writes` gives exactly these bytes."""
    parts, start = [], 0
    while start < len(encoded):
        end = start + _LENGTH.size + int.from_bytes(encoded[start : start + _LENGTH.size])
        parts.append(encoded[start + _LENGTH.size : end])
        start = end
    pairs = zip(parts[::2], parts[1::2], strict=True)
    writes = {key.decode(): value[1:] if value else None for key, value in pairs}
    if encode_writes(writes) != encoded:
        raise ValueError("not a list of writes")
    return writes


def journal_files(path: Path) -> list[Path]:
    """SQLite's side files, which are part of a ledger that is open or whose process was killed."""
    return [path.with_name(path.name + suffix) for suffix in ("-wal", "-shm", "-journal")]


def connect(path: Path, *, writable: bool) -> sqlite3.Connection:
    """Open a ledger file, and check its format.

    Raises NotALedgerError, or sqlite3.Error for a ledger that is damaged or locked.
    """
    if not path.is_file():
        raise NotALedgerError(f"{path}: there is no such ledger file")
    uri = f"{path.resolve().as_uri()}?mode={'rw' if writable else 'ro'}"
    connection = None
    try:
        connection = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
        _check_format(connection, path)
    except BaseException as error:
        if connection is not None:
            connection.close()
        if getattr(error, "sqlite_errorname", "") in ("SQLITE_NOTADB", "SQLITE_CANTOPEN"):
            raise NotALedgerError(f"{path}: not a readable deltagrid ledger ({error})") from None
        raise
    return connection


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise NotALedgerError(f"{path}: not a deltagrid ledger")
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version != _FILE_VERSION:
        raise NotALedgerError(
            f"{path}: its format is version {version}, and this release reads {_FILE_VERSION}"
        )


def is_well_formed(connection: sqlite3.Connection, *, thorough: bool = True) -> bool:
    """Whether the file has just this format's tables, each in sound order.

    Unless `thorough`, the order of the blocks' table is not checked, which takes the longest.
    """
    scope = "1" if thorough else "state"
    listing = "SELECT type, name, sql FROM sqlite_master ORDER BY name"
    with closing(sqlite3.connect(":memory:")) as pristine:
        expected = pristine.executescript(SCHEMA).execute(listing).fetchall()
    return connection.execute(listing).fetchall() == expected and (
        connection.execute(f"PRAGMA integrity_check({scope})").fetchall() == [("ok",)]
    )


class StoredState:
    """The state table, as a Snapshot of whichever SQLite transaction is open."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute

    def get(self, key: str) -> Versioned | None:
        query = "SELECT value, block FROM state WHERE key = ?"
        entry: Versioned | None = self._execute(query, (key,)).fetchone()
        return entry

    def scan(self, first_key: str, end_key: str) -> list[tuple[str, Versioned]]:
        query = "SELECT key, value, block FROM state WHERE key >= ? AND key < ? ORDER BY key"
        rows = self._execute(query, (first_key, end_key))
        return [(key, (value, block)) for key, value, block in rows]

    def apply(self, writes: Writes, block: int) -> None:
        for key, value in writes.items():
            if value is None:
                self._execute("DELETE FROM state WHERE key = ?", (key,))
            else:
                self._execute("REPLACE INTO state VALUES (?, ?, ?)", (key, value, block))
