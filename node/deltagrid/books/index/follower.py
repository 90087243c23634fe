"""Keeping an index up to date with a ledger.

It goes on after the last indexed block, provided that the ledger still holds that block. Whenever
the index and the ledger disagree, the index is dropped and the ledger is verified from its start.
"""

import hashlib
import logging
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from deltagrid_chaincode.unpacking import unpacks_through
from deltagrid_network.audit.chain import AuditError, Bookmark, ResumableChain
from deltagrid_network.audit.replay import Progress, is_profile, open_chain
from deltagrid_network.ledger import LedgerError

from .locking import remove_index, turn_to_write
from .reader import Index
from .schema import is_damage
from .writer import ForkError, IndexWriter

__all__ = ["Follower", "Verification"]

_log = logging.getLogger(__name__)

_SHOW_EVERY_S = 5


@unpacks_through("problem")
class Verification(NamedTuple):
    """How far the ledger has been verified, and the problem if there is one."""

    state: Literal["verifying", "verified", "unreachable", "failed"]
    blocks: int  # that have passed, now or earlier
    problem: str | None = None
    resumed_blocks: int = 0  # of those, the ones for which this process trusts the index


class Follower:
    """Verifies a ledger's new blocks, and writes them to the index.

    Several may share an index. With `is_ours`, the index's path is one that only deltagrid uses, so
    a file there is replaced even if it is too damaged to be known for an index.
    """

    def __init__(self, ledger_path: Path, index_path: Path, *, is_ours: bool = False) -> None:
        self.verification = Verification("verifying", 0)
        self._ledger_path, self._index_path, self._is_ours = ledger_path, index_path, is_ours
        self._writer: IndexWriter | None = None
        self._chain: ResumableChain | None = None
        self._source: object = None
        self._signs_with = b""
        self._head: tuple[int, bytes] | None = None  # an indexed block that is this ledger's
        self._resumed_blocks = 0
        self._is_damaged = False
        at_once = threading.Event()
        at_once.set()
        with turn_to_write(index_path, at_once) as is_free:
            if is_free:  # to refuse a file of another kind now
                self._open_index()

    def catch_up(
        self, stop: threading.Event | None = None, progress: Progress | None = None
    ) -> None:
        """Verify and index the blocks that the ledger has now.

        Raises AuditError or LedgerError. After an AuditError, the index is emptied.
        """
        stop = stop or threading.Event()
        with turn_to_write(self._index_path, stop) as is_free:
            if not is_free:
                return None
            writer = self._open_index()
            if writer.replay.blocks:
                try:
                    return self._read(writer, stop, progress)
                except Exception as error:  # the fault may be the index's, so blame nobody yet
                    if not (isinstance(error, AuditError | ForkError) or is_damage(error)):
                        raise
                    _log.info("the index does not fit the ledger; indexing anew: %s", error)
                writer = self._start_over()
            try:
                return self._read(writer, stop, progress)
            except AuditError:
                self._start_over()
                raise

    def follow(self, stop: threading.Event, poll_s: float) -> None:
        """Keep catching up until `stop` is set, or the ledger fails its audit."""
        while not stop.is_set():
            try:
                self.catch_up(stop)
            except AuditError as error:
                _log.error("%s does not verify: %s", self._ledger_path, error)
                self.verification = Verification("failed", error.block, str(error))
                return
            except LedgerError as error:
                blocks = self._head[0] + 1 if self._head else 0
                self.verification = Verification("unreachable", blocks, str(error))
            stop.wait(poll_s)

    @property
    def head(self) -> tuple[int, bytes] | None:
        """The number and hash of an indexed block that is this ledger's."""
        return self._head

    def vouches_for(self, index: Index, head: tuple[int, bytes] | None = None) -> bool:
        """Whether a view of the index is of this ledger. Another program may have refilled it.

        Another thread gives the `head` from before it opened the view, which lacks later blocks.
        """
        if not (head := head or self._head):
            return False
        return [row[:2] for row in index.blocks(limit=1, before=head[0] + 1)] == [head]

    def report_damage(self) -> None:
        """Have the next catch-up build the index anew. Any thread may call this."""
        self._is_damaged = True

    def close(self) -> None:
        if self._writer:
            self._writer.close()
        if self._chain:
            self._chain.close()
        self._writer = self._chain = None

    def _open_index(self) -> IndexWriter:
        if self._is_damaged:
            return self._start_over()
        access = self._identify_source(), self._certificate()
        if self._writer and (self._writer.is_stale() or access != (self._source, self._signs_with)):
            self.close()
        if not self._writer:
            self._source, self._signs_with = access
            try:
                self._writer = IndexWriter(self._index_path, is_ours=self._is_ours)
            except Exception as error:
                if not is_damage(error):
                    raise
                _log.warning("%s is damaged; indexing anew: %s", self._index_path, error)
                return self._start_over()
        return self._writer

    def _identify_source(self) -> object:
        """What changes when the ledger's file is replaced, or a profile is edited."""
        with suppress(OSError):
            if is_profile(self._ledger_path):
                content = bytes(self._ledger_path.resolve()) + self._ledger_path.read_bytes()
                return hashlib.sha256(content).hexdigest()
            return self._ledger_path.stat().st_ino
        return None

    def _certificate(self) -> bytes:
        """The one that a profile names. After it is renewed, the chain must be opened anew."""
        if is_profile(self._ledger_path):
            from deltagrid_network.fabric.profile import Profile

            with suppress(LedgerError):
                return Profile.read(self._ledger_path).signer.certificate_pem
        return b""

    def _read(self, writer: IndexWriter, stop: threading.Event, progress: Progress | None) -> None:
        is_first_pass = self._chain is None or self.verification.state == "verifying"
        chain = self._chain or self._resume(writer)
        height, shown_at_s = chain.height() if progress else 0, time.monotonic()
        try:
            for block in chain.blocks():
                writer.feed(block)
                if is_first_pass:
                    self._report("verifying", writer)
                if progress:
                    progress(writer.replay.blocks, height)
                if stop.is_set():
                    return self._commit(writer, chain)
                if time.monotonic() - shown_at_s > _SHOW_EVERY_S:
                    self._commit(writer, chain)
                    shown_at_s = time.monotonic()
        except LedgerError:
            self._commit(writer, chain)
            raise
        except BaseException:
            self.close()  # a block may be half indexed
            raise
        if is_first_pass:
            writer.replay.check_end(chain)
        self._commit(writer, chain)
        return self._report("verified", writer)

    def _resume(self, writer: IndexWriter) -> ResumableChain:
        replay, bookmark, chain = writer.replay, writer.bookmark, None
        head = (replay.blocks - 1, replay.head) if replay.blocks else None
        try:
            chain = open_chain(self._ledger_path)
            if (head and not bookmark) or not chain.resume(bookmark, writer.used_ids):
                raise ForkError(replay.blocks - 1)
        except BaseException as error:
            if chain:
                chain.close()
            # While a network is down, the figures that came through the same profile may stay.
            is_same = bookmark and self._source and bookmark.get("profile") == self._source
            self._head = head if is_same and isinstance(error, LedgerError) else None
            raise
        if not self._head:
            self._resumed_blocks = replay.blocks
        self._chain, self._head = chain, head
        return chain

    def _commit(self, writer: IndexWriter, chain: ResumableChain) -> None:
        if blocks := writer.replay.blocks:
            profile: Bookmark = {"profile": self._source} if isinstance(self._source, str) else {}
            writer.commit(lambda: chain.bookmark() | profile)
            self._head = blocks - 1, writer.replay.head

    def _report(self, state: Literal["verifying", "verified"], writer: IndexWriter) -> None:
        self.verification = Verification(state, writer.replay.blocks, None, self._resumed_blocks)

    def _start_over(self) -> IndexWriter:
        self.close()
        self.verification = Verification("verifying", 0)
        self._head, self._resumed_blocks, self._is_damaged = None, 0, False
        remove_index(self._index_path)
        self._source, self._writer = self._identify_source(), IndexWriter(self._index_path)
        return self._writer
