"""A running network, as a Chain."""

import threading
import time
from collections.abc import Iterator, Mapping

from ...audit.chain import AuditError, Block, Bookmark, UsedIds
from ...transaction import Versioned
from ..ledger import FabricLedger
from .blocks import check_link
from .checker import Checker
from .delivery import delivered_blocks

__all__ = ["LiveChain"]

_LAG_S = 3  # for which a peer may be behind the one that was read before


class LiveChain:
    """Fetches and checks the blocks of a running network.

    Each call goes on after the last block handed out, even after an UnavailableError.
    """

    def __init__(self, ledger: FabricLedger) -> None:
        self._ledger = ledger
        self._checker = Checker()

    def blocks(self) -> Iterator[Block]:
        """Yield the new blocks, up to the network's present height."""
        for block in delivered_blocks(self._ledger, self._checker.height, self._ledger.height()):
            yield self._checker.feed(block)

    def height(self) -> int:
        return self._ledger.height()

    def bookmark(self) -> Bookmark:
        return self._checker.bookmark() | {"kind": "live"}

    def resume(self, bookmark: Bookmark | None, used_ids: UsedIds) -> bool:
        """Fetch the bookmark's last block again, and trust those before it."""
        if bookmark and not (bookmark["kind"] == "live" and self._holds(bookmark)):
            return False
        self._checker.resume(bookmark, used_ids)
        return True

    def follow(self, stop: threading.Event, poll_s: float = 1) -> Iterator[Block]:
        """Every block, old and new, until `stop` is set."""
        while not stop.is_set():
            for block in self.blocks():
                yield block
                if stop.is_set():
                    return
            stop.wait(poll_s)

    def check_state(self, replayed: Mapping[str, Versioned]) -> None:
        """Do nothing, because a peer's state moves on while its blocks are read."""

    def close(self) -> None:
        """Close the ledger that the blocks come from."""
        self._ledger.close()

    def _holds(self, bookmark: Bookmark) -> bool:
        height, deadline_s = bookmark["height"], time.monotonic() + _LAG_S
        while self._ledger.height() < height:
            if time.monotonic() > deadline_s:
                return False
            time.sleep(0.2)
        [block] = delivered_blocks(self._ledger, height - 1, height)
        try:
            head = check_link(block, height - 1, block.header.previous_hash)
        except AuditError:
            return False
        return head == bytes.fromhex(bookmark["head"])
