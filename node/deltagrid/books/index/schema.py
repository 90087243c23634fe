"""The index's tables."""

import json
import sqlite3
import zlib
from pathlib import Path
from typing import Any

from ...model.errors import InputError
from .checksums import DamagedIndexError
from .hours import TOTAL_NAMES, Totals
from .plant import PlantRow

__all__ = [
    "SUMS",
    "connect",
    "connect_to_read",
    "is_damage",
    "pack",
    "split",
    "totals_from_sums",
    "unpack",
]

_FILE_VERSION = 4
_APPLICATION_ID = int.from_bytes(b"dgix")

# Money can outgrow SQLite's 64 bits, so it is summed in two halves.
_COLUMNS = [
    column
    for name in TOTAL_NAMES
    for column in ([f"{name}_high", f"{name}_low"] if name.endswith("pico") else [name])
]
SUMS = ", ".join(f"sum({column})" for column in _COLUMNS)

_TABLES = {
    "records": "(name TEXT PRIMARY KEY, value BLOB, block)",
    "checkpoint": "(id INTEGER PRIMARY KEY, packed BLOB)",
    "used_ids": "(id TEXT PRIMARY KEY) WITHOUT ROWID",
    "corrections": "(entry BLOB)",
    "blocks": "(number INTEGER PRIMARY KEY, hash BLOB, size_bytes, valid, invalid)",
    "transactions": "(id TEXT UNIQUE, block INTEGER, function TEXT, payload BLOB)",
    "passed_over": "(block INTEGER, id TEXT, author TEXT, why TEXT)",
    "rounds": (
        "(number INTEGER PRIMARY KEY, slot INTEGER UNIQUE, leader, block, transaction_id,"
        " settled_from_slot, settled_end_slot, result BLOB)"
    ),
    "readings": (
        "(member, end_slot, first_slot, round, PRIMARY KEY (member, end_slot)) WITHOUT ROWID"
    ),
    "price_hours": "(hour INTEGER PRIMARY KEY, slots BLOB)",
    "member_hours": "(hour, member, slots BLOB, UNIQUE (hour, member))",
    "totals": (
        f"(hour, member, {', '.join(_COLUMNS)}, checksum, PRIMARY KEY (hour, member)) WITHOUT ROWID"
    ),
    "plant_slots": f"(slot INTEGER PRIMARY KEY, {', '.join(PlantRow._fields[1:])})",
    "plant_shares": (
        "(slot, member, delivered_milliwh, band_high, band_low, call_high, call_low, checksum,"
        " PRIMARY KEY (slot, member)) WITHOUT ROWID"
    ),
}
_INDEXES = """
CREATE INDEX transactions_by_block ON transactions (block);
CREATE INDEX passed_over_by_block ON passed_over (block);
CREATE INDEX rounds_by_leader ON rounds (leader, number);
CREATE INDEX rounds_by_settlement ON rounds (settled_end_slot);
"""


def is_damage(error: BaseException) -> bool:
    """Whether an error shows that an index is damaged, and not that a disk is full, say."""
    name = getattr(error, "sqlite_errorname", "")
    is_corrupt = name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_CONSTRAINT"))
    return is_corrupt or name == "SQLITE_ERROR" or isinstance(error, DamagedIndexError | zlib.error)


def pack(value: object) -> bytes:
    """JSON, compressed. That adds a checksum too."""
    return zlib.compress(json.dumps(value, separators=(",", ":")).encode(), 1)


def unpack(packed: bytes) -> Any:
    try:
        return json.loads(zlib.decompress(packed))
    except (zlib.error, TypeError, ValueError):
        raise DamagedIndexError("a packed record cannot be read") from None


def split(totals: Totals) -> list[int]:
    amounts = zip(TOTAL_NAMES, totals.as_numbers(), strict=True)
    return [
        part
        for name, amount in amounts
        for part in (divmod(amount, 2**32) if name.endswith("pico") else [amount])
    ]


def totals_from_sums(sums: tuple[int, ...]) -> Totals:
    parts = iter(sums)
    return Totals.from_numbers(
        next(parts) * 2**32 + next(parts) if name.endswith("pico") else next(parts)
        for name in TOTAL_NAMES
    )


def connect(path: Path, *, empty: bool = False, is_ours: bool = False) -> sqlite3.Connection:
    """Open the index. It is made anew if it is missing or of another format, or if `empty`.

    Raises DamagedIndexError, or InputError for a file of another kind unless the path `is_ours`.
    """
    connection = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, check_same_thread=False, timeout=30)
        application, version = (
            connection.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version")
        )
        tables = [name for (name,) in connection.execute(_LISTING)]
        if tables and application != _APPLICATION_ID:
            raise DamagedIndexError("it is another kind of file")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = NORMAL")
        if empty or version != _FILE_VERSION:
            connection.executescript(
                f"BEGIN; PRAGMA application_id = {_APPLICATION_ID};"
                f"PRAGMA user_version = {_FILE_VERSION};"
                + "".join(f'DROP TABLE "{name}";' for name in tables)
                + "".join(f"CREATE TABLE {name} {columns};" for name, columns in _TABLES.items())
                + f"{_INDEXES} COMMIT;"
            )
    except (OSError, sqlite3.Error) as error:
        if connection:
            connection.close()
        if is_damage(error) and (is_ours or _is_marked(path)):
            raise DamagedIndexError(error) from None
        raise InputError(f"{path}: cannot be used as an index: {error}") from None
    return connection


def connect_to_read(path: Path) -> sqlite3.Connection | None:
    """Open the index and change nothing. Returns None if there is none of this format yet."""
    if not path.exists():
        return None
    uri = f"{path.resolve().as_uri()}?mode=rw"
    connection = sqlite3.connect(uri, uri=True, check_same_thread=False, timeout=30)
    try:
        connection.execute("BEGIN")
        if connection.execute("PRAGMA user_version").fetchone()[0] == _FILE_VERSION:
            return connection
    except sqlite3.Error:
        connection.close()
        raise
    connection.close()
    return None


def _is_marked(path: Path) -> bool:
    """Whether the header says that it is an index. SQLite tells nothing of a damaged file."""
    with path.open("rb") as file:
        return int.from_bytes(file.read(72)[68:]) == _APPLICATION_ID


_LISTING = "SELECT name FROM sqlite_master WHERE type = 'table'"
