"""Endorsing and committing transactions in a ledger file."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.contract import execute
from deltagrid_chaincode.queries import query
from deltagrid_chaincode.roster import load_roster
from deltagrid_chaincode.signing import Kind, public_bytes, sign

from ..ledger import Committed, ConflictError, UnavailableError
from ..transaction import Trial
from .storage import NO_HASH, SCHEMA, StoredState, block_hash, connect, encode_writes, journal_files

__all__ = ["EmbeddedLedger", "Endorsed"]

_EVENTS_PER_CALL = 500
_POLL_S = 0.02  # other processes' commits give no signal


class Endorsed(NamedTuple):
    """A transaction that the contract has run, and that is not yet committed."""

    function: str
    payload: bytes
    trial: Trial
    event: pb.Event


class EmbeddedLedger:
    """A Ledger that several threads and processes may hold open. Each block is one transaction.

    A commit always survives the death of its process. With `durable` it also survives a power cut,
    at the price of one flush to disk; without, a power cut may drop the last blocks, whole.
    """

    def __init__(self, path: Path, key: Ed25519PrivateKey, *, durable: bool = True) -> None:
        self._path = path
        self._key = key
        self._lock = threading.Lock()
        with self._translated_errors():
            self._connection = connect(path, writable=True)
            self._connection.execute("PRAGMA journal_mode = WAL")
            self._connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        self._state = StoredState(self._connection)

    @classmethod
    def create(
        cls, path: Path, signed_charter: bytes, key: Ed25519PrivateKey, *, durable: bool = True
    ) -> Self:
        """Found a community whose charter names `key` as its ledger key.

        The file appears with its first block in it, or not at all.
        """
        if path.exists():
            raise FileExistsError(f"{path} already exists")
        draft = path.with_name(f".{path.name}.new")
        for leftover in (draft, *journal_files(draft), *journal_files(path)):
            leftover.unlink(missing_ok=True)
        try:
            with closing(sqlite3.connect(draft)) as connection:
                connection.executescript(SCHEMA)
            with closing(cls(draft, key, durable=durable)) as ledger:
                ledger.submit(Kind.CHARTER, signed_charter)
            draft.rename(path)
        finally:
            draft.unlink(missing_ok=True)
        return cls(path, key, durable=durable)

    def submit(self, function: str, payload: bytes) -> Committed:
        return self.commit(self.endorse(function, payload))

    def endorse(self, function: str, payload: bytes) -> Endorsed:
        """Run the contract without changing anything."""
        with self._transaction("DEFERRED"):
            trial = Trial(self._state)
            return Endorsed(function, payload, trial, execute(trial, function, payload).event)

    def commit(self, endorsed: Endorsed) -> Committed:
        function, payload, trial, event = endorsed
        with self._transaction("IMMEDIATE"):
            if trial.is_stale(self._state):
                raise ConflictError(f"another transaction changed what this {function} read")
            last = self._connection.execute(
                "SELECT number, hash FROM blocks ORDER BY number DESC LIMIT 1"
            ).fetchone()
            number, previous_hash = (last[0] + 1, last[1]) if last else (0, NO_HASH)
            self._state.apply(trial.writes, number)
            roster = load_roster(Trial(self._state))
            if roster.charter.ledger_key != public_bytes(self._key):
                raise UnavailableError(f"{self._path}: the key given is not this ledger's key")
            writes, event_bytes = encode_writes(trial.writes), event.SerializeToString()
            content = (number, previous_hash, str(function), payload, writes, event_bytes)
            digest = block_hash(*content)
            self._connection.execute(
                "INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                (*content, digest, sign(self._key, Kind.BLOCK, roster.id, digest)),
            )
        return Committed(number, event)

    def evaluate(self, name: str, *arguments: str) -> bytes:
        with self._transaction("DEFERRED"):
            return query(Trial(self._state), name, arguments)

    def events(self, after_block: int, wait_s: float = 0) -> list[Committed]:
        deadline = time.monotonic() + wait_s
        while True:
            with self._lock, self._translated_errors():
                rows = self._connection.execute(
                    "SELECT number, event FROM blocks WHERE number > ? ORDER BY number LIMIT ?",
                    (after_block, _EVENTS_PER_CALL),
                ).fetchall()
            if rows or time.monotonic() >= deadline:
                return [Committed(number, pb.Event.FromString(event)) for number, event in rows]
            time.sleep(_POLL_S)

    def height(self) -> int:
        with self._lock, self._translated_errors():
            return int(self._connection.execute("SELECT max(number) + 1 FROM blocks").fetchone()[0])

    def close(self) -> None:
        with self._lock:
            # The last to leave folds the log in, so that the file alone can be copied or read.
            with suppress(sqlite3.Error):
                self._connection.execute("PRAGMA busy_timeout = 0")
                self._connection.execute("PRAGMA journal_mode = DELETE")
            self._connection.close()

    @contextmanager
    def _transaction(self, mode: str) -> Iterator[None]:
        with self._lock, self._translated_errors():
            self._connection.execute(f"BEGIN {mode}")
            with self._connection:
                yield

    @contextmanager
    def _translated_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise UnavailableError(f"{self._path}: {error}") from error
