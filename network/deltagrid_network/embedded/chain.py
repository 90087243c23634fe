"""Reading a ledger file for an audit."""

import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.signing import Kind, community_id, decode, is_signed_by

from ..audit.chain import AuditError, Block, Bookmark, Transaction, UsedIds
from ..ledger import NotALedgerError
from ..transaction import Versioned
from .storage import (
    NO_HASH,
    StoredBlock,
    block_hash,
    connect,
    decode_writes,
    is_well_formed,
    journal_files,
)

__all__ = ["EmbeddedChain", "GrowingChain"]

_COLUMN_TYPES = tuple(StoredBlock.__annotations__.values())
_RECHECKED_BLOCKS = 1000  # on resuming: as many as take a moment
_BATCH_BLOCKS = 64
_POLL_S = 0.05


class EmbeddedChain:
    """A ledger file, as a Chain.

    It shows the file as it was when `blocks` was last called, even while nodes go on writing.
    """

    def __init__(self, path: Path) -> None:
        self._height, self._head = 0, NO_HASH
        self._community = self._key = b""
        self._is_resumed = False
        self._cleanup = ExitStack()
        with self._damage_reported():
            self._connection = self._connect(path)
            self._connection.execute("BEGIN")

    def blocks(self) -> Iterator[Block]:
        with self._damage_reported():
            self._connection.execute("END")
            # SQLite would keep its pages of a file that a backup has been copied over.
            self._connection.execute("PRAGMA shrink_memory")
            self._connection.execute("BEGIN")
            query = "SELECT hash FROM blocks WHERE number = ?"
            last = self._connection.execute(query, (self._height - 1,)).fetchone()
            if self._height and last != (self._head,):
                raise AuditError(self._height - 1, "it has changed since it was checked")
            yield from map(_opened, self._checked_until(2**63 - 1))
        if self._height == 0:
            raise AuditError(0, "it is missing")

    def height(self) -> int:
        with self._damage_reported():
            (last,) = self._connection.execute("SELECT max(number) FROM blocks").fetchone()
        return last + 1 if isinstance(last, int) else 0

    def bookmark(self) -> Bookmark:
        return {"kind": "embedded", "height": self._height, "head": self._head.hex()}

    def resume(self, bookmark: Bookmark | None, used_ids: UsedIds) -> bool:
        """Check the first block and the latest ones again, and trust those between."""
        if bookmark is None or bookmark["kind"] != "embedded":
            return bookmark is None
        first = bookmark["height"] - _RECHECKED_BLOCKS
        try:
            with self._damage_reported():
                if not list(self._checked_until(0)):
                    return False
                if first > 1:
                    query = "SELECT hash FROM blocks WHERE number = ?"
                    before = self._connection.execute(query, (first - 1,)).fetchone()
                    self._height, self._head = first, before[0] if before else NO_HASH
                for _ in self._checked_until(bookmark["height"] - 1):
                    pass
        except AuditError:
            return False
        self._is_resumed = True
        return self._height == bookmark["height"] and self._head == bytes.fromhex(bookmark["head"])

    def check_state(self, replayed: Mapping[str, Versioned]) -> None:
        with self._damage_reported():
            # Otherwise a scan of the tables could show other rows than a node's look-ups find.
            if not is_well_formed(self._connection, thorough=not self._is_resumed):
                raise AuditError(self._height - 1, "the file's tables or indexes have been altered")
            rows = self._connection.execute("SELECT key, value, block FROM state").fetchall()
        stored = {key: (value, block) for key, value, block in rows}
        if any(isinstance(block, int) and block >= self._height for _, _, block in rows):
            raise AuditError(self._height, "it is missing: the stored state is of a later block")
        for key, entry in replayed.items():
            if stored.pop(key, None) != entry:
                raise AuditError(entry[1], f"the record {key!r} that it wrote has been altered")
        if stored:
            stray = next(iter(stored))
            raise AuditError(self._height - 1, f"the state holds {stray!r}, which no block left")

    def close(self) -> None:
        self._connection.close()
        self._cleanup.close()

    def _connect(self, path: Path) -> sqlite3.Connection:
        try:
            log = journal_files(path)[0]
            if path.is_file() and not os.access(path.parent, os.W_OK) and _is_unclosed(path):
                # Reading a ledger that was not closed makes SQLite write beside it.
                folder = self._cleanup.enter_context(TemporaryDirectory())
                if log.exists():
                    shutil.copyfile(log, Path(folder, log.name))
                path = shutil.copyfile(path, Path(folder, path.name))
            return connect(path, writable=False)
        except PermissionError as error:
            raise NotALedgerError(f"{path}: cannot be read: {error.strerror}") from None

    def _checked_until(self, last: int) -> Iterator[StoredBlock]:
        query = f"SELECT {', '.join(StoredBlock._fields)} FROM blocks WHERE number BETWEEN ? AND ?"
        first = self._height or -(2**63)  # nothing may hide before the first block
        for row in self._connection.execute(f"{query} ORDER BY number", (first, last)):
            stored = self._checked(StoredBlock(*row), self._head)
            if stored.number == 0:
                self._community, self._key = _founding(stored)
            signed = stored.signature, Kind.BLOCK, self._community, stored.hash
            if not is_signed_by(self._key, *signed):
                raise AuditError(stored.number, "its signature is not by the ledger's key")
            self._head, self._height = stored.hash, self._height + 1
            yield stored

    def _checked(self, stored: StoredBlock, previous_hash: bytes) -> StoredBlock:
        number = self._height
        if stored.number != number:
            raise AuditError(number, f"it is missing: block {stored.number} stands in its place")
        if tuple(map(type, stored)) != _COLUMN_TYPES or stored.hash != block_hash(*stored[:6]):
            raise AuditError(number, "its content does not match its hash")
        if stored.previous_hash != previous_hash:
            raise AuditError(number, "it does not link to the block before it")
        return stored

    @contextmanager
    def _damage_reported(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            cause = ascii(str(error)[:200])  # it may quote the file
            raise AuditError(self._height, f"the file is damaged here: {cause}") from None


class GrowingChain(EmbeddedChain):
    """A ledger file that is being written, as a Chain that ends when its writer has finished.

    `is_complete` says whether it has, and waits up to the given seconds for that.
    """

    def __init__(self, path: Path, is_complete: Callable[[float], bool]) -> None:
        super().__init__(path)
        self._is_complete = is_complete

    def blocks(self) -> Iterator[Block]:
        with self._damage_reported():
            # While a reader holds a snapshot, the writer's log cannot be emptied.
            self._connection.execute("END")
            wait_s = 0.0
            while not self._is_complete(wait_s):
                batch = list(self._checked_until(self._height + _BATCH_BLOCKS - 1))
                yield from map(_opened, batch)
                wait_s = 0 if len(batch) == _BATCH_BLOCKS else _POLL_S
            self._connection.execute("BEGIN")
        yield from super().blocks()


def _is_unclosed(path: Path) -> bool:
    if any(side.exists() for side in journal_files(path)):
        return True  # first, because opening a file that is in use would drop its locks
    with path.open("rb") as file:
        return file.read(19)[18:] == b"\x02"  # SQLite's mark of a write-ahead log


def _founding(first: StoredBlock) -> tuple[bytes, bytes]:
    """The community's identity, and the key that its founders chose for signing blocks."""
    try:
        charter = decode(pb.Signed, first.payload).body
        return community_id(charter), decode(pb.Charter, charter).ledger_key
    except RefusalError:
        raise AuditError(0, "it holds no charter") from None


def _opened(stored: StoredBlock) -> Block:
    try:
        writes = decode_writes(stored.writes)
    except ValueError:
        raise AuditError(stored.number, "its writes cannot be read") from None
    transaction = Transaction(
        stored.hash.hex(), stored.function, stored.payload, writes, stored.event
    )
    size_bytes = sum(len(part) for part in stored if isinstance(part, bytes))
    return Block(stored.number, stored.hash, size_bytes, [transaction])
