"""Keeping an index up to date with a ledger.

The whole ledger is verified again at each start, because the index proves nothing.
"""

import logging
import threading
import time
from pathlib import Path
from typing import Literal, NamedTuple

from deltagrid_network.audit.chain import AuditError, Chain
from deltagrid_network.audit.replay import open_chain
from deltagrid_network.ledger import LedgerError

from .writer import ForkError, IndexWriter

__all__ = ["Follower", "Verification"]

_log = logging.getLogger(__name__)

_SHOW_EVERY_S = 5


class Verification(NamedTuple):
    """How far the ledger has been verified, and the problem if there is one."""

    state: Literal["verifying", "verified", "unreachable", "failed"]
    blocks: int  # that have passed since this process started
    problem: str | None = None


class Follower:
    """Verifies a ledger's new blocks, and writes them to the index."""

    def __init__(self, ledger_path: Path, index_path: Path) -> None:
        self.verification = Verification("verifying", 0)
        self._ledger_path = ledger_path
        self._index_path = index_path
        self._writer = IndexWriter(index_path)
        self._chain: Chain | None = None

    def catch_up(self, stop: threading.Event | None = None) -> None:
        """Verify and index the blocks that the ledger has now.

        Raises AuditError or LedgerError. After an AuditError, the index is emptied.
        """
        try:
            self._read(stop or threading.Event())
        except ForkError as fork:
            _log.warning("block %s is not the one that was indexed; indexing anew", fork)
            self._start_over()
            self._read(stop or threading.Event())
        except AuditError:
            self._writer.empty()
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
                blocks = self._writer.replay.blocks
                self.verification = Verification("unreachable", blocks, str(error))
            stop.wait(poll_s)

    def close(self) -> None:
        self._writer.close()
        if self._chain:
            self._chain.close()

    def _read(self, stop: threading.Event) -> None:
        writer, shown_at_s = self._writer, time.monotonic()
        chain = self._chain = self._chain or open_chain(self._ledger_path)
        first_pass = self.verification.state == "verifying"
        for block in chain.blocks():
            writer.feed(block)
            if first_pass:
                self.verification = Verification("verifying", writer.replay.blocks)
            if stop.is_set():
                return writer.commit()
            if time.monotonic() - shown_at_s > _SHOW_EVERY_S:
                writer.commit()
                shown_at_s = time.monotonic()
        if first_pass:
            writer.replay.check_end(chain)
            if writer.indexed_blocks > writer.replay.blocks:
                writer.empty()
                raise ForkError(writer.replay.blocks)
        writer.commit()
        self.verification = Verification("verified", writer.replay.blocks)
        return None

    def _start_over(self) -> None:
        self.close()
        self._writer, self._chain = IndexWriter(self._index_path), None
